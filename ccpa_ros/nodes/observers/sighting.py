"""Where one robot was last measured, and what it last said about itself."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from ccpa_ros.connection import names
from ccpa_ros.model.values import Array
from ccpa_ros.nodes.common import graph

OK, WARN, ERROR = range(3)
"""The levels of /diagnostics."""

_POSE_LIFETIME = 1.0
_STATUS_LIFETIME = 5.0
"""In steady seconds. A planner repeats its status once a second."""


class Sighting:
    """The planner's measured pose comes first. Without a planner, /<robot>/odom may serve."""

    def __init__(self, node: Node, robot: str, frame_id: str) -> None:
        self._node, self._frame_id = node, frame_id
        self._position, self._seen = np.zeros(3), -math.inf
        self._odometry, self._odometry_at = b"", -math.inf
        self._facts: Mapping[str, str] = {}
        self._level, self._reported = ERROR, -math.inf
        measured, odom = (names.of_robot(robot, name) for name in (graph.MEASURED_POSE, "odom"))
        node.create_subscription(PoseStamped, measured, self._on_pose, graph.NEWEST)
        node.create_subscription(Odometry, odom, self._on_odometry, graph.NEWEST, raw=True)

    def position(self) -> Array | None:
        """Shape (3,), in m in the shared frame; None unless it is fresh."""
        now = time.monotonic()
        if now < self._seen + _POSE_LIFETIME:
            return self._position
        # Once a planner has spoken, the name of the odometry's frame is known to prove nothing.
        if self._seen == -math.inf and now < self._odometry_at + _POSE_LIFETIME:
            odometry = deserialize_message(self._odometry, Odometry)
            if odometry.header.frame_id == self._frame_id:
                return _finite(odometry.pose.pose.position)
        return None

    def hear(self, status: Any) -> None:
        """Take its entry on /diagnostics."""
        self._facts = {each.key: each.value for each in status.values}
        self._level, self._reported = min(ord(status.level), ERROR), time.monotonic()

    def summary(self) -> tuple[str, int]:
        """Its state with the reason, and how serious that is."""
        if time.monotonic() > self._reported + _STATUS_LIFETIME:
            return "no word from its planner", ERROR
        facts, level = self._facts, self._level
        reason = facts.get("reason") or facts.get("result_reason")
        if not reason and facts.get("refusal"):
            reason, level = f"goal refused, {facts['refusal']}", max(level, WARN)
        return ": ".join(filter(None, [facts.get("state"), reason])), level

    def localization_error(self) -> float | None:
        """In m, as its planner has it; it may have been derived from the robot's own covariance."""
        with contextlib.suppress(KeyError, ValueError):
            if 0 <= (error := float(self._facts["localization_error"])) < math.inf:
                return error
        return None

    def _on_pose(self, message: Any) -> None:
        if (position := _finite(message.pose.position)) is not None:
            self._position, self._seen = position, time.monotonic()

    def _on_odometry(self, raw: bytes) -> None:
        self._odometry, self._odometry_at = raw, time.monotonic()


def _finite(point: Any) -> Array | None:
    position = np.array([point.x, point.y, point.z])
    return position if np.isfinite(position).all() else None
