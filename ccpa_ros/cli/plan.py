"""`ccpa plan`: coordinate a scenario in memory."""

from __future__ import annotations

import argparse
import math
import time
from typing import Any

from ccpa_ros.cli import options, verdict
from ccpa_ros.cli.console import (
    NO_SUCCESS,
    SUCCESS,
    Progress,
    counted,
    print_json,
    print_list,
    tell,
    warn,
)
from ccpa_ros.connection.params_file import as_connected
from ccpa_ros.coordination.offline import Outcome, foreseen_misses, plan
from ccpa_ros.files.plan import missed_goal_data, save_plan
from ccpa_ros.files.text import plain
from ccpa_ros.model.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_scenario_arguments(parser)
    parser.add_argument(
        "--params-file",
        metavar="YAML",
        help="plan for the bodies and limits that planners with these ROS parameters would use",
    )
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed if the plans are certified and meet every goal."""
    scenario = options.scenario_from(args)
    if args.params_file is not None:
        if args.output is not None:
            options.check_output(args.output, args.params_file)
        scenario = as_connected(scenario, args.params_file)
    for miss in foreseen_misses(scenario):
        warn(miss)
    began = time.perf_counter()
    with Progress() as progress:
        fleet = counted(len(scenario.robots), "robot")
        progress(f"planning {fleet}: {scenario.coordination}, {scenario.resolution}")
        outcome = plan(scenario, progress)
    facts = _facts(scenario, outcome, time.perf_counter() - began)

    if args.output is not None and outcome.plans:
        save_plan(args.output, scenario, outcome.plans, certified=outcome.certified, **facts)
        tell(f"wrote {plain(args.output)}")
    if args.json:
        print_json(_data(scenario, outcome) | facts)
        if outcome.failure:
            tell(f"no plan: {outcome.failure}")
    else:
        _print_outcome(scenario, outcome, facts)
    return SUCCESS if outcome.certified and not outcome.missed_goals else NO_SUCCESS


def _facts(scenario: Scenario, outcome: Outcome, seconds: float) -> dict[str, Any]:
    facts: dict[str, Any] = {"rounds": outcome.rounds, "planning_seconds": round(seconds, 3)}
    if math.isfinite(outcome.social_cost):
        facts["social_cost"] = outcome.social_cost
    facts["missed_goals"] = missed_goal_data(scenario, outcome.missed_goals)
    return facts


def _data(scenario: Scenario, outcome: Outcome) -> dict[str, Any]:
    data: dict[str, Any] = {"status": "certified" if outcome.certified else "uncertified"}
    if outcome.certificate is None:
        return data | {"certified": False, "failure": outcome.failure}
    data |= verdict.certificate_data(scenario, outcome.certificate)
    return data | {"arrivals": dict(outcome.arrivals)}


def _print_outcome(scenario: Scenario, outcome: Outcome, facts: dict[str, Any]) -> None:
    if outcome.certificate is None:
        print(f"no plan: {outcome.failure}")
        return
    verdict.print_certificate(scenario, outcome.certificate)
    if missed := facts["missed_goals"]:
        print(f"{counted(len(missed), 'goal')} missed:")
        print_list([_miss(**each) for each in missed])
    else:
        last = max(time or 0.0 for times in outcome.arrivals.values() for time in times)
        print(f"every goal is met, the last at t = {last:.2f} s")
    print(
        f"{counted(outcome.rounds, 'round')}, social cost {outcome.social_cost:.6g}, "
        f"planned in {facts['planning_seconds']:.2f} s"
    )


def _miss(robot: str, goal: int, position: list[float], by: float | None) -> str:
    due = "" if by is None else f" by t = {by:g} s"
    return f"{robot} does not reach its goal {position}{due}"
