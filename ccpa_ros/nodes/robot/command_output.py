"""Publishes a robot's commands, in the type and the frame that its stack takes."""

from __future__ import annotations

import math

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from rclpy.node import Node

from ccpa_ros.connection.drive import Velocity
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.model.values import Array
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.common.clock import set_stamp
from ccpa_ros.nodes.robot.crazyflie import Handover


class CommandOutput:
    """Reuses one message, because building one costs more than publishing it."""

    def __init__(self, node: Node, robot: str, options: CommandOptions) -> None:
        self._type, self._landing_speed = options.type, options.climb_speed
        self._handover = Handover(node, robot) if options.type == "crazyflie" else None
        self._is_streaming = False
        if self._handover is not None:
            kind = self._handover.position_type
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
        self._is_streaming = True
        if self._handover is not None:
            self._handover.cancel()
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
        twist, self._is_streaming = self._message, True
        if self._type == "twist_stamped":
            set_stamp(self._message.header.stamp, time)
            twist = self._message.twist
        twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z = velocity
        self._publisher.publish(self._message)

    def repeat(self) -> None:
        """Send the last command again, unless control has been handed back since."""
        if self._is_streaming:
            self._publisher.publish(self._message)

    def hand_back(self, ground: float = 0.0) -> None:
        """After the last command. A Crazyflie is landed on ``ground``, in m in its own frame."""
        if self._is_streaming and self._handover is not None:
            self._handover.start(self._message.z, ground, self._landing_speed)
        self._is_streaming = False

    def close(self) -> None:
        """Before the node is destroyed."""
        if self._handover is not None:
            self._handover.finish()
