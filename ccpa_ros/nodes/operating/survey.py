"""A short-lived node that learns what a running fleet is doing, from what the fleet publishes."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ccpa_ros.connection import names
from ccpa_ros.errors import CcpaError, NoAnswer
from ccpa_ros.nodes.common import graph

_REPORT_PERIOD = 1.2
"""Seconds within which every node that has been discovered reports."""

_SILENCE = 10.0
"""Seconds without a report after which a planner is taken to be gone, and not just busy."""


@contextmanager
def operator_node() -> Iterator[Node]:
    """A node in a ROS context of its own. Ctrl-C stays a `KeyboardInterrupt`."""
    context = rclpy.Context()
    try:
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        node = Node(
            f"_ccpa_{os.getpid()}",
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
        )
    except (RuntimeError, ValueError) as error:
        raise CcpaError(f"ROS did not start: {error}") from None
    try:
        yield node
    finally:
        node.destroy_node()
        context.try_shutdown()


class Survey:
    """Make it after the node's clients.

    A process learns of our subscriptions and clients in the order in which they were made. So once
    a robot's report has come, its replies will come too; before that, Fast DDS would drop them.

    Attributes:
        robots: The newest keys of each robot's diagnostics.
        others: Likewise for the coordinator and the simulator, each with its ``message``.
        positions: As last measured, in m in the shared frame, of the robots given to `locate`.
    """

    def __init__(self, node: Node) -> None:
        self.robots: dict[str, dict[str, str]] = {}
        self.others: dict[str, dict[str, str]] = {}
        self.positions: dict[str, tuple[float, float, float]] = {}
        self._node, self._executor = node, SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._heard: dict[str, float] = {}
        node.create_subscription(DiagnosticArray, graph.DIAGNOSTICS, self._on_report, graph.REPORTS)

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Spin until ``condition`` holds; False if it has not within ``seconds``."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=0.05)
        return True

    def call_the_roll(self, seconds: float) -> None:
        """Listen until every robot has reported. An error if none has within ``seconds``."""
        if not self.wait(lambda: self.robots, seconds):
            raise _no_fleet()
        self.wait(lambda: False, _REPORT_PERIOD)
        # Discovery may be slow to find a planner that the others hear well.
        deadline = time.monotonic() + max(seconds, _REPORT_PERIOD)
        while time.monotonic() < deadline and self._expected() - self.robots.keys():
            self.wait(lambda: False, 0.1)

    def locate(self, robot: str) -> None:
        """Keep its place in `positions` from now on."""
        topic = names.of_robot(robot, graph.MEASURED_POSE)
        keep = partial(self._on_pose, robot)
        self._node.create_subscription(PoseStamped, topic, keep, graph.NEWEST)

    def is_silent(self, robot: str) -> bool:
        """Whether its reports have stopped, or never began."""
        return time.monotonic() > self._heard.get(robot, -math.inf) + _SILENCE

    def named(self, key: str) -> set[str]:
        """The robots that any report lists under ``key``: as ``heard``, or as ``silent``."""
        listed = {name for facts in self.robots.values() for name in facts.get(key, "").split()}
        return {name for name in listed if not name.startswith("/")}

    def members(self) -> set[str]:
        """Every robot that is known to belong to the fleet."""
        return self.named("silent") | self._expected() | self.robots.keys()

    def unheard(self) -> list[str]:
        """The members of the fleet that do not report to us."""
        return in_order(filter(self.is_silent, self.members()))

    def _expected(self) -> set[str]:
        # A robot that has left is in nobody's list, and a dead one stays in the graph for a while.
        return self.named("heard") | (self._advertised() - self.named("silent"))

    def _advertised(self) -> set[str]:
        pattern = re.compile(names.of_robot(r"(\w+)", graph.MEASURED_POSE))
        topics = (pattern.fullmatch(name) for name, _ in self._node.get_topic_names_and_types())
        return {found[1] for found in topics if found and self._node.count_publishers(found[0])}

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            if not status.name.startswith("ccpa/"):
                continue
            name = status.name.removeprefix("ccpa/")
            facts = {each.key: each.value for each in status.values}
            if "result" not in facts:
                self.others[name] = facts | {"message": status.message}
                continue
            self.robots[name], self._heard[name] = facts, time.monotonic()

    def _on_pose(self, robot: str, message: Any) -> None:
        at = message.pose.position
        self.positions[robot] = at.x, at.y, at.z


def _no_fleet() -> NoAnswer:
    place = f" in the namespace {names.namespace()}" if names.namespace() else ""
    return NoAnswer(
        f"no fleet answers on ROS_DOMAIN_ID={os.environ.get('ROS_DOMAIN_ID') or 0}{place}. "
        "A simulated `ccpa run` takes a domain of its own, and prints it: set that here too"
    )


def in_order(robots: Iterable[str]) -> list[str]:
    """Sorted so that r2 comes before r10."""
    return sorted(robots, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
