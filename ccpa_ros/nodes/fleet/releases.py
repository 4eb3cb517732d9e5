"""Finds planners of the first release, which some middlewares keep us from hearing at all.

Their message types differ from ours, so their topics may never match. But the graph shows them:
they offer a bid service, and take no heartbeats.
"""

from __future__ import annotations

from rclpy.node import Node

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.robot import check_name
from ccpa_ros.nodes.common import graph
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import Status

LOOK_PERIOD = 2.0
"""Steady seconds between looks at the graph; shorter than the time after which a node is silent."""

_LOOKS = 3
"""In a row, because a planner's ends are not all discovered at once."""


class ReleaseWatch:
    """Speaks for such planners, with a status without terms, so that they are refused by name."""

    def __init__(self, node: Node, sim_time: bool) -> None:
        self._node, self._sim_time = node, sim_time
        self._suspects: dict[str, int] = {}
        self._sequence = 0

    def look(self, heard: set[str], now: Now) -> list[Status]:
        """A status for each earlier planner that is not among the robots that are ``heard``."""
        # A client's ends are listed as a service too, so each node is asked for its own.
        services = {
            name
            for node in self._node.get_node_names_and_namespaces()
            if node[0] == "planner" and node[1].rpartition("/")[2] not in heard
            for name in self._services_of(*node)
        }
        robots = {name.split("/")[-2] for name in services if name.endswith("/bid")} - heard
        self._suspects = {
            robot: self._suspects.get(robot, 0) + 1
            for robot in robots
            if graph.bid_service(robot) in services and self._is_earlier(robot)
        }
        self._sequence += 1
        return [
            Status(robot, 0, self._sequence, now.time, self._sim_time, terms="")
            for robot, looks in self._suspects.items()
            if looks >= _LOOKS
        ]

    def _services_of(self, name: str, namespace: str) -> list[str]:
        try:
            offered = self._node.get_service_names_and_types_by_node(name, namespace)
        except RuntimeError:
            # It has just ended.
            return []
        return [service for service, _ in offered]

    def _is_earlier(self, robot: str) -> bool:
        try:
            topic = graph.heartbeats(check_name(robot))
        except InvalidValue:
            return False
        return not self._node.count_subscribers(topic)
