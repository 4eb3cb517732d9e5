"""The processes of a run. `ccpa run` and the launch files both start exactly these."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ccpa_ros.connection import names
from ccpa_ros.errors import CcpaError, InvalidValue
from ccpa_ros.files.export import scenario_to_data, to_json
from ccpa_ros.files.text import FileError
from ccpa_ros.launching import environment, rviz
from ccpa_ros.launching.network import on_localhost
from ccpa_ros.launching.program import Program
from ccpa_ros.model.scenario import Scenario

REPORT = "report.json"
"""The file in the run's folder where the monitor keeps the outcome."""

MOST_PLANNER_PROCESSES = 24
"""Discovery on localhost finds only 32 processes, and the user's own tools need some of those."""

_OWN_PROCESS_UP_TO = 12


@dataclass(frozen=True)
class Options:
    """How to run a scenario.

    Attributes:
        simulate: Start the simulator, and run on its clock.
        robot: Start only this robot's nodes, and no simulator.
        stay: Keep running for new goals.
        network: Let a simulated run's DDS leave this machine.
        rviz: Start RViz.
        params_file: A ROS parameter file for every node.
        real_time_factor: The simulator's, if not its default.
        planner_processes: How many processes the planners share, if not the default.
        domain: The DDS domain, if not the environment's.
        namespace: Of the whole fleet: empty, or such as ``/site``.
        use_sim_time: None for true in a simulated run, and else for what the parameter file says.
    """

    simulate: bool = True
    robot: str | None = None
    stay: bool = False
    network: bool = False
    rviz: bool = False
    params_file: str | None = None
    real_time_factor: float | None = None
    planner_processes: int | None = None
    domain: int | None = None
    namespace: str = ""
    use_sim_time: bool | None = None

    @property
    def simulated(self) -> bool:
        """Whether the run has a simulator."""
        return self.simulate and self.robot is None


def share_out(robots: tuple[str, ...], processes: int | None = None) -> list[tuple[str, ...]]:
    """The robots of each planner process: one each in a small fleet, else a process per core."""
    if processes is None:
        cores = min(max(os.cpu_count() or 1, 2), _OWN_PROCESS_UP_TO)
        processes = len(robots) if len(robots) <= _OWN_PROCESS_UP_TO else cores
    if not 1 <= processes <= MOST_PLANNER_PROCESSES:
        raise InvalidValue("processes", f"must be from 1 to {MOST_PLANNER_PROCESSES}")
    return [robots[first::processes] for first in range(min(processes, len(robots)))]


def prepare(scenario: Scenario, options: Options, folder: Path) -> list[Program]:
    """Write the run's files into ``folder``, and return the programs to start there."""
    _check(scenario, options)
    scenario_file = folder / "scenario.json"
    scenario_file.write_text(to_json(scenario_to_data(scenario)), encoding="utf-8")
    variables = _variables(environment.for_nodes(), options)

    def node(executable: str, essential: bool, robot: str | None = None, **given: Any) -> Program:
        given = {"scenario": str(scenario_file), **given}
        return Program(
            executable,
            [sys.executable, "-m", "ccpa_ros.launching.start", executable],
            variables,
            essential,
            namespace=f"{options.namespace}/{robot}" if robot else options.namespace,
            parameter_file=options.params_file and os.path.abspath(options.params_file),
            parameters={key: value for key, value in given.items() if value is not None},
        )

    sim_time = options.use_sim_time
    if sim_time is None and options.simulated:
        sim_time = True
    clock: dict[str, Any] = {} if sim_time is None else {"use_sim_time": sim_time}
    own = scenario.names if options.robot is None else (options.robot,)
    groups = share_out(own, options.planner_processes)
    # A fleet in service outlives the loss of a process, as it would on separate computers.
    needed = not options.stay

    programs = []
    if options.simulated:
        own_clock = None if sim_time else False
        speed = options.real_time_factor
        simulator = node("simulator", True, real_time_factor=speed, publish_clock=own_clock)
        # Robots brake, and drones land, as their planners end.
        programs.append(replace(simulator, ends_last=True))
    for number, robots in enumerate(groups, start=1):
        alone = robots[0] if len(robots) == 1 else None
        planner = node("planner", needed or len(groups) == 1, alone, robots=list(robots), **clock)
        programs.append(replace(planner, name=f"planner_{alone or number}"))
    # The fleet has one of each, so they go with its first robot.
    if scenario.names[0] in own:
        if scenario.coordination == "priority":
            programs.append(node("coordinator", needed, **clock))
        markers = node("markers", False, **clock)
        # On a busy machine the planners come first.
        politely = ["nice", "-n", "5"] if shutil.which("nice") else []
        programs.append(replace(markers, arguments=politely + markers.arguments))
    outcome = {"report": str(folder / REPORT), "simulated": options.simulated, "stay": options.stay}
    # It reads no time, so it is spared /clock unless the user asks.
    programs.append(
        node("monitor", needed, options.robot, use_sim_time=options.use_sim_time, **outcome)
    )
    if options.rviz:
        command = ["rviz2", "-d", str(rviz.write_config(scenario, options.namespace, folder))]
        # RViz belongs to the user's ROS installation, so it must not see the wheels.
        own_ros = _variables(rviz.environment(), options)
        programs.append(
            Program("rviz", command, own_ros, False, options.namespace, parameters=clock)
        )
    return programs


def _check(scenario: Scenario, options: Options) -> None:
    if options.robot is not None:
        scenario.robot(options.robot)
    if options.params_file is not None and not os.path.isfile(options.params_file):
        raise FileError(options.params_file, "is not a file; give a ROS parameter file")
    if options.real_time_factor is not None and not options.simulated:
        raise InvalidValue("real_time_factor", "applies only to a simulated run")
    if options.rviz and not shutil.which("rviz2"):
        raise CcpaError("rviz2 is not on the PATH; install it and source ROS 2, or leave it out")


def _variables(variables: dict[str, str], options: Options) -> dict[str, str]:
    if options.simulated and not options.network:
        variables = on_localhost(variables)
    if options.domain is not None:
        variables = variables | {"ROS_DOMAIN_ID": str(options.domain)}
    return variables | {names.VARIABLE: options.namespace}
