"""The processes of a run. `ccpa run` and the launch files both start exactly these."""

from __future__ import annotations

import json
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ccpa_ros.errors import CcpaError, InvalidValue
from ccpa_ros.files.export import scenario_to_data, to_json
from ccpa_ros.files.text import FileError
from ccpa_ros.launching import environment, rviz
from ccpa_ros.launching.network import on_localhost
from ccpa_ros.model.scenario import Scenario

REPORT = "report.json"
"""The file in the run's folder where the monitor keeps the outcome."""

MOST_PLANNER_PROCESSES = 24
"""Discovery on localhost finds only 32 processes, and the user's own tools need some of those."""

GRACE = 15.0
"""Seconds in which a process must exit. A planner brakes and stops its motors first."""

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

    @property
    def simulated(self) -> bool:
        """Whether the run has a simulator."""
        return self.simulate and self.robot is None


class Process(NamedTuple):
    """A process to start."""

    name: str
    command: list[str]
    environment: dict[str, str]
    essential: bool = True

    def ends_run(self, status: int) -> bool:
        """Whether its exit ends the run. Status 2 is bad input, which the user must mend."""
        return self.essential or status == 2


def share_out(names: tuple[str, ...], processes: int | None = None) -> list[tuple[str, ...]]:
    """The robots of each planner process: one each in a small fleet, else a process per core."""
    if processes is None:
        cores = min(max(os.cpu_count() or 1, 2), _OWN_PROCESS_UP_TO)
        processes = len(names) if len(names) <= _OWN_PROCESS_UP_TO else cores
    if not 1 <= processes <= MOST_PLANNER_PROCESSES:
        raise InvalidValue("processes", f"must be from 1 to {MOST_PLANNER_PROCESSES}")
    return [names[first::processes] for first in range(min(processes, len(names)))]


def prepare(scenario: Scenario, options: Options, folder: Path) -> list[Process]:
    """Write the run's files into ``folder``, and return the processes to start there."""
    _check(scenario, options)
    scenario_file = folder / "scenario.json"
    scenario_file.write_text(to_json(scenario_to_data(scenario)), encoding="utf-8")
    variables = _variables(environment.for_nodes(), options)

    def node(executable: str, essential: bool, robot: str | None = None, **given: Any) -> Process:
        command = [sys.executable, "-m", "ccpa_ros.launching.start", executable, "--ros-args"]
        if robot is not None:
            command += ["-r", f"__ns:=/{robot}"]
        if options.params_file is not None:
            command += ["--params-file", os.path.abspath(options.params_file)]
        for key, value in {"scenario": str(scenario_file), **given}.items():
            if value is not None:
                command += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
        return Process(executable, command, variables, essential)

    # Without our simulator, the parameter file says which clock to use.
    clock: dict[str, Any] = {"use_sim_time": True} if options.simulated else {}
    own = scenario.names if options.robot is None else (options.robot,)
    groups = share_out(own, options.planner_processes)
    # A fleet in service outlives the loss of a process, as it would on separate computers.
    needed = not options.stay

    processes = []
    if options.simulated:
        processes.append(node("simulator", True, real_time_factor=options.real_time_factor))
    for number, robots in enumerate(groups, start=1):
        alone = robots[0] if len(robots) == 1 else None
        planner = node("planner", needed or len(groups) == 1, alone, robots=robots, **clock)
        processes.append(planner._replace(name=f"planner_{alone or number}"))
    # The fleet has one of each, so they go with its first robot.
    if scenario.names[0] in own:
        if scenario.coordination == "priority":
            processes.append(node("coordinator", needed, **clock))
        markers = node("markers", False, **clock)
        # On a busy machine the planners come first.
        politely = ["nice", "-n", "5"] if shutil.which("nice") else []
        processes.append(markers._replace(command=politely + markers.command))
    outcome = {"report": str(folder / REPORT), "simulated": options.simulated, "stay": options.stay}
    processes.append(node("monitor", needed, options.robot, **outcome))
    if options.rviz:
        command = ["rviz2", "-d", str(rviz.write_config(scenario, folder))]
        # RViz belongs to the user's ROS installation, so it must not see the wheels.
        processes.append(Process("rviz", command, _variables(rviz.environment(), options), False))
    return processes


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
    return variables
