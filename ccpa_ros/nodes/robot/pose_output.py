"""Publishes where a robot was measured, in the shared frame, for RViz and `ccpa status`."""

from __future__ import annotations

import math

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from ccpa_ros.connection import names
from ccpa_ros.connection.frames import Pose
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.common.clock import set_stamp

_PERIOD = 0.09
"""Steady seconds: often enough for the markers' ten pictures a second."""


class PoseOutput:
    """Only the planner knows the robot's state topic and its frame. Idles while nobody listens."""

    def __init__(self, node: Node, robot: str, frame_id: str) -> None:
        topic = names.of_robot(robot, graph.MEASURED_POSE)
        self._publisher = node.create_publisher(PoseStamped, topic, graph.RELIABLE)
        self._message = PoseStamped()
        self._message.header.frame_id = frame_id
        self._due = -math.inf

    def show(self, pose: Pose, steady: float) -> None:
        """``pose`` is of the body, and its position is finite."""
        if steady < self._due:
            return
        self._due = steady + _PERIOD
        if self._publisher.get_subscription_count():
            at, turn = self._message.pose.position, self._message.pose.orientation
            at.x, at.y, at.z = pose.position.tolist()
            yaw = pose.yaw if math.isfinite(pose.yaw) else 0.0
            turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
            set_stamp(self._message.header.stamp, pose.time)
            self._publisher.publish(self._message)
