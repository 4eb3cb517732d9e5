"""Listens to TF, where tf2_ros is installed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.time import Time

from ccpa_ros.connection import names
from ccpa_ros.connection.frames import Frame
from ccpa_ros.nodes.common.clock import seconds

_MOVING = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Transforms:
    """The robot's own tree, on /<robot>/tf as Nav2 has it, and else the common one on /tf.

    They are kept apart, because in its own tree every robot calls its frame ``odom``.
    """

    def __init__(self, node: Node, robot: str) -> None:
        self._node, self._robot = node, robot
        self._trees: list[Any] = []

    def listen(self) -> bool:
        """Subscribe; False if tf2_ros is missing."""
        try:
            import tf2_ros
            from tf2_msgs.msg import TFMessage
        except ImportError:
            return False
        self._failure = tf2_ros.TransformException
        subscribe = partial(self._node.create_subscription, TFMessage)
        for topic in (names.of_robot(self._robot, "tf"), "/tf"):
            self._trees.append(tree := tf2_ros.Buffer())
            subscribe(topic, partial(_store, tree.set_transform), _MOVING)
            subscribe(f"{topic}_static", partial(_store, tree.set_transform_static), _STATIC)
        return True

    def lookup(self, frame: str, shared: str) -> tuple[Frame, float | None] | None:
        """The newest pose of ``frame`` in ``shared``, and its time in s unless it is static."""
        for tree in self._trees:
            try:
                found = tree.lookup_transform(shared, frame, Time())
            except self._failure:
                continue
            at, turn = found.transform.translation, found.transform.rotation
            placed = Frame.from_quaternion((at.x, at.y, at.z), (turn.w, turn.x, turn.y, turn.z))
            return placed, seconds(found.header.stamp) or None
        return None


def _store(keep: Callable[[Any, str], None], message: Any) -> None:
    for transform in message.transforms:
        keep(transform, "a publisher")
