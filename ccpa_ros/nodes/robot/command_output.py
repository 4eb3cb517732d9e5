"""Publishes a robot's commands, in the type and the frame that its stack takes."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from rclpy.node import Node

from ccpa_ros.connection import names
from ccpa_ros.connection.drive import Velocity
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.values import Array
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.common.clock import set_stamp


class CommandOutput:
    """Reuses one message, because building one costs more than publishing it."""

    def __init__(self, node: Node, robot: str, options: CommandOptions) -> None:
        self._type = options.type
        self._relax: Any = None
        if options.type == "crazyflie":
            kind, service = _crazyflie_interfaces()
            self._relax = node.create_client(
                service, names.of_robot(robot, "notify_setpoints_stop")
            )
        else:
            kind = {"pose": PoseStamped, "twist": Twist, "twist_stamped": TwistStamped}[self._type]
        self._message = kind()
        # Reliable, which suits subscribers of either kind.
        self._publisher = node.create_publisher(kind, options.topic_of(robot), graph.RELIABLE)

    def send_position(self, point: Array, yaw: float, frame_id: str, time: float) -> None:
        """``point`` (3,) in m and ``yaw`` in rad are in the robot's own frame."""
        message = self._message
        message.header.frame_id = frame_id
        set_stamp(message.header.stamp, time)
        if self._type == "crazyflie":
            message.x, message.y, message.z = point.tolist()
            # The server hands it to the firmware as it is, and the firmware reads degrees.
            message.yaw = math.degrees(yaw)
        else:
            at, turn = message.pose.position, message.pose.orientation
            at.x, at.y, at.z = point.tolist()
            turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
        self._publisher.publish(message)

    def send_velocity(self, velocity: Velocity, time: float) -> None:
        """In the body frame."""
        twist = self._message
        if self._type == "twist_stamped":
            set_stamp(self._message.header.stamp, time)
            twist = self._message.twist
        twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z = velocity
        self._publisher.publish(self._message)

    def repeat(self) -> None:
        """Send the last command again."""
        self._publisher.publish(self._message)

    def hand_back(self) -> None:
        """After the last command: a Crazyflie ignores `land` until it is told of that."""
        if self._relax is not None and self._relax.service_is_ready():
            self._relax.call_async(self._relax.srv_type.Request(remain_valid_millisecs=100))


def _crazyflie_interfaces() -> tuple[Any, Any]:
    try:
        from crazyflie_interfaces.msg import Position
        from crazyflie_interfaces.srv import NotifySetpointsStop
    except ImportError:
        raise InvalidValue(
            "command.type", "crazyflie needs Crazyswarm2's crazyflie_interfaces: source it first"
        ) from None
    return Position, NotifySetpointsStop
