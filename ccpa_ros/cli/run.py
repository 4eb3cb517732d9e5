"""`ccpa run`: coordinate and execute a scenario with ROS 2 nodes."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccpa_ros.cli import options
from ccpa_ros.cli.console import (
    BAD_INPUT,
    NO_SUCCESS,
    SUCCESS,
    counted,
    print_json,
    print_list,
    tell,
    warn,
)
from ccpa_ros.cli.fleet import require_ros
from ccpa_ros.connection import names
from ccpa_ros.coordination.offline import foreseen_misses
from ccpa_ros.errors import CcpaError
from ccpa_ros.files.plan import missed_goal_data, plan_from_data, save_plan
from ccpa_ros.files.text import plain
from ccpa_ros.launching.network import private_domain
from ccpa_ros.launching.processes import MOST_PLANNER_PROCESSES, REPORT, Options, prepare
from ccpa_ros.launching.supervisor import RunEnd, supervise
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.certificate import certify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_scenario_arguments(parser)
    options.add_json_argument(parser)
    add, positive = parser.add_argument, options.positive_number
    add("--no-sim", action="store_true", help="drive real robots: start no simulator")
    add("--stay", action="store_true", help="keep running for new goals, until Ctrl-C")
    add("--robot", metavar="NAME", help="start only this robot's nodes, and no simulator")
    add("--params-file", metavar="YAML", help="a ROS parameter file for every node")
    add("--rviz", action="store_true", help="start RViz too")
    add("--network", action="store_true", help="let a simulated run's DDS leave this machine")
    add("--real-time-factor", type=positive, metavar="X", help="the simulator's speed (default 1)")
    add("--timeout", type=positive, metavar="SECONDS", help="end the run after this long")
    add(
        "--processes",
        type=options.whole_number(1, MOST_PLANNER_PROCESSES),
        metavar="N",
        help="how many processes the planners share (default: one each, up to 12 robots)",
    )


def run(args: argparse.Namespace) -> int:
    """Succeed if certified plans were executed to every goal with no collision."""
    scenario = options.scenario_from(args)
    require_ros("run")
    for miss in foreseen_misses(scenario):
        warn(miss)
    how = Options(
        simulate=not args.no_sim,
        robot=args.robot,
        stay=args.stay,
        network=args.network,
        rviz=args.rviz,
        params_file=args.params_file,
        real_time_factor=args.real_time_factor,
        planner_processes=args.processes,
        namespace=names.namespace(),
    )
    ending, report = _execute(scenario, how, args.timeout)
    if ending.process is not None and ending.status == BAD_INPUT:
        raise CcpaError(f"{ending.process} refused its parameters; its message is above")

    if ending.process is None and ending.status is None:
        if not report["success"]:
            report["problems"].insert(0, f"the time limit of {args.timeout:g} s passed")
    elif ending.process not in (None, "monitor") or not report["results"]:
        cause = f"{ending.process} exited with status {ending.status}"
        report["problems"].insert(0, cause if ending.process else "interrupted")
    report["success"] = not report["problems"]
    plan = report.pop("plan", None)
    if args.output is not None and plan is not None:
        _save(args.output, plan, report)
    if args.json:
        print_json(report)
    else:
        _print(scenario, report)
    if report["success"]:
        return SUCCESS
    return ending.status if ending.process is None and ending.status else NO_SUCCESS


def _execute(
    scenario: Scenario, how: Options, timeout: float | None
) -> tuple[RunEnd, dict[str, Any]]:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ccpa-")))
        confined = how.simulated and not how.network
        if confined and not os.environ.get("ROS_DOMAIN_ID"):
            how = replace(how, domain=stack.enter_context(private_domain()))
        defaults = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] [{name}] {message}"}
        if how.simulated:
            defaults["ROS_LOG_DIR"] = str(folder)
        processes = [
            replace(process, environment=defaults | process.environment)
            for process in prepare(scenario, how, folder)
        ]
        domain = processes[0].environment.get("ROS_DOMAIN_ID") or 0
        tell(
            f"starting {how.robot or counted(len(scenario.robots), 'robot')} "
            f"({scenario.coordination}, {scenario.resolution}) with ROS_DOMAIN_ID={domain}"
            f"{', on this machine only' if confined else ''}"
        )
        if how.stay:
            tell(f"in another terminal, try: {_settings(processes[0].environment)}ccpa status")
        ending = supervise(processes, folder, timeout)
        if (folder / REPORT).exists():
            return ending, json.loads((folder / REPORT).read_text("utf-8"))
    return ending, {"success": False, "certified": False, "problems": [], "results": {}}


def _settings(variables: dict[str, str]) -> str:
    """What another process needs in its environment to find the run, as a shell takes it."""
    needed = ("ROS_DOMAIN_ID", "ROS_LOCALHOST_ONLY", names.VARIABLE)
    return "".join(f"{name}={variables[name]} " for name in needed if variables.get(name))


def _save(path: str, data: dict[str, Any], report: dict[str, Any]) -> None:
    """The file is certified anew: it lacks the measurements from which robots planned again."""
    scenario, plans = plan_from_data(data)
    certificate = certify(scenario, plans)
    missed = [
        (robot.name, index)
        for robot in scenario.robots
        for index, time in enumerate(
            arrival_times(
                robot.follow(plans[robot.name]), scenario.goals_of(robot), scenario.goal_tolerance
            )
        )
        if time is None
    ]
    save_plan(
        path,
        scenario,
        plans,
        certified=certificate.certified,
        rounds=report["rounds"],
        planning_seconds=report["seconds_to_certified"],
        missed_goals=missed_goal_data(scenario, missed),
    )
    tell(f"wrote {plain(path)}")
    if not certificate.certified:
        warn(f"replayed from the starts alone, it is uncertified: {certificate.problems[0]}")


def _print(scenario: Scenario, report: dict[str, Any]) -> None:
    if report["certified"]:
        print(
            f"certified: {counted(len(scenario.robots), 'robot')} ({scenario.standard}), "
            f"{counted(report['rounds'], 'round')}"
        )
    if not report["success"]:
        print("the run did not succeed:")
        print_list([plain(problem) for problem in report["problems"]])
        return
    arrived = all(result == "reached" for result in report["results"].values())
    outcome = "every robot reached its goal" if arrived else "the fleet ran until it was ended"
    if report["collisions"] is None:
        print(f"{outcome}; without the simulator, collisions are not observed")
    else:
        gap = report["min_clearance"]
        closest = "" if gap is None else f" (smallest clearance {gap:.2f} m)"
        print(f"{outcome}, with no collision{closest}")
