"""The `planner` executable: one robot's node, or several robots' nodes in one process."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.task import Future

from ccpa_ros.connection.names import namespace as fleet_namespace
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.nodes.common import runtime
from ccpa_ros.nodes.common.parameters import declare, refuse_unknown
from ccpa_ros.nodes.common.worker import Worker
from ccpa_ros.nodes.fleet.host import Host
from ccpa_ros.nodes.fleet.keepout_input import listen_for_keepouts
from ccpa_ros.nodes.planning.robot_planner import RobotPlanner, Workers
from ccpa_ros.nodes.robot.streamer import Streamer
from ccpa_ros.protocol.commit.agenda import LARGEST_GROUP
from ccpa_ros.protocol.events import Now

_KEEP_ALIVE_PERIOD = 0.02
_LONGEST_EXIT, _LONGEST_LANDING = 15.0, 40.0
_CLOCK_ENDED = 3.0
"""Seconds without a step, after which simulated time is not expected to go on."""
_FAREWELL = 0.2
"""Seconds in which the last commands and the departure get out, with a repeat or two."""
_NO_SLACK = (
    "timing_slack is 0 on a real clock: the certificate leaves no room for latency, clock skew "
    "or braking. Set it in the scenario; 1.0 suits most fleets"
)


class Planners:
    """The robots of this process. The first one's node holds what they share."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        scenario, nodes = _make_nodes()
        first = next(iter(nodes.values()))
        self._host = Host(first, executor)
        self._workers = Workers(Worker(executor), Worker(executor))
        self._robots = [
            RobotPlanner(node, scenario, name, self._host, self._workers)
            for name, node in nodes.items()
        ]
        for node in nodes.values():
            refuse_unknown(
                node, ("state", "frame", "command", "flight", "nav2", "protocol", "tuning")
            )
        self._host.guests += self._robots
        self._connect(first, scenario, list(nodes))
        if scenario.timing_slack == 0 and not self._host.clock.is_simulated:
            first.get_logger().warning(_NO_SLACK)
        self._streamers: list[Streamer] = []
        self._start_streams()
        for node in nodes.values():
            executor.add_node(node)

    def close(self) -> None:
        """Brake, tell the fleet, and stop the robots' motors or streams."""
        try:
            self._wait_for([robot.leave(self._host.now()) for robot in self._robots])
            runtime.spin_for(self._executor, _FAREWELL)
        finally:
            for streamer in self._streamers:
                streamer.close()
            if any(robot.driver.in_control for robot in self._robots):
                for robot in self._robots:
                    robot.driver.hand_back(self._host.clock.now())
                time.sleep(_FAREWELL)
            for worker in self._workers:
                worker.close()
            for robot in self._robots:
                robot.destroy()

    def _wait_for(self, leaving: list[Future]) -> None:
        """A landing takes its time on the fleet's clock, unless the simulator has ended too."""
        clock = self._host.clock
        began = stepped = clock.now()
        while not all(each.done() for each in leaving):
            now = clock.now()
            stepped = stepped if now.time == stepped.time else now
            elapsed, longest = now.steady - began.steady, _LONGEST_EXIT
            if any(robot.is_landing for robot in self._robots):
                elapsed = now.time - began.time if clock.is_simulated else elapsed
                longest = _LONGEST_LANDING
            if elapsed > longest or now.steady - stepped.steady > _CLOCK_ENDED:
                return
            runtime.spin_for(self._executor, 0.02)

    def _connect(self, node: Node, scenario: Scenario, ours: list[str]) -> None:
        """In a large fleet few pairs ever bid, so their clients are made when they are needed."""
        host, is_small = self._host, len(scenario.names) <= LARGEST_GROUP
        for name in scenario.names:
            host.link.address(name)
            if is_small and scenario.coordination == "auction" and ours != [name]:
                host.bidders.expect(name)
        frame = self._robots[0].driver.input.shared
        listen_for_keepouts(node, frame, scenario.dimension, self._close_areas, host.link.drop)

    def _close_areas(self, layer: OccupancyMap) -> None:
        for robot in self._robots:
            robot.close_areas(layer)

    def _start_streams(self) -> None:
        if self._host.clock.is_simulated:
            self._host.on_clock.append(self._command_those_due)
            self._host.every(_KEEP_ALIVE_PERIOD, self._keep_alive)
            return
        by_period = defaultdict(list)
        for robot in self._robots:
            by_period[robot.driver.period, robot.driver.options.is_velocity].append(robot)
        for (period, is_velocity), robots in by_period.items():
            if is_velocity:
                # These close a loop over the main thread's odometry; the streamer only fills in.
                self._host.every(period, partial(self._command, robots))
            self._streamers.append(Streamer(robots, period, self._host))

    def _command(self, robots: list[RobotPlanner]) -> None:
        now = self._host.now()
        for robot in robots:
            robot.driver.command(robot.agent, now)

    def _command_those_due(self, now: Now) -> None:
        for robot in self._robots:
            if robot.driver.is_due(now):
                robot.driver.command(robot.agent, now)

    def _keep_alive(self) -> None:
        now = self._host.now()
        for robot in self._robots:
            robot.driver.keep_alive(robot.agent, now)


def _make_nodes() -> tuple[Scenario, dict[str, Node]]:
    """A node for each robot that this process is asked to host."""
    # Only a node can read parameters. This one stays if it is in a robot's namespace already.
    asked = Node("planner")
    try:
        source, names = _declare_fleet(asked)
        if not source:
            raise InvalidValue("scenario", "give the fleet's file: --ros-args -p scenario:=PATH")
        scenario, namespace = load_scenario(source), asked.get_namespace()
        if not names and namespace in ("/", fleet_namespace()):
            raise InvalidValue(
                "robots", f"name the robot to plan for: -p robots:=[{scenario.names[0]}]"
            )
        names = [scenario.robot(name).name for name in names or [namespace.rpartition("/")[2]]]
    except BaseException:
        asked.destroy_node()
        raise
    if len(names) == 1 and namespace not in ("/", fleet_namespace()):
        return scenario, {names[0]: asked}
    nodes: dict[str, Node] = {}
    for name in dict.fromkeys(names):
        # The first node's clock serves them all. Each further one would decode /clock again.
        overrides = [Parameter("use_sim_time", value=False)] if nodes else []
        arguments = ["--ros-args", "-r", f"__ns:={fleet_namespace()}/{name}"]
        nodes[name] = Node("planner", cli_args=arguments, parameter_overrides=overrides)
        _declare_fleet(nodes[name])
    asked.destroy_node()
    return scenario, nodes


def _declare_fleet(node: Node) -> tuple[str, list[str]]:
    source = declare(node, "scenario", "", "The fleet's scenario: a file, or a shipped name.")
    names = declare(
        node, "robots", [""], "The robots of this process. Empty: the one named by the namespace."
    )
    return source, [name for name in names if name]


def main() -> int:
    """Run until SIGINT or SIGTERM."""

    def build(executor: Executor) -> Callable[[], None]:
        return Planners(executor).close

    return runtime.run(build)
