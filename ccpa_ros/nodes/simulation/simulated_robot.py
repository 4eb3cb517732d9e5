"""One simulated robot's topics and parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from ccpa_ros.connection import names
from ccpa_ros.connection.options import COMMAND_TOPICS, STATE_TOPICS
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.scenario import check_choice
from ccpa_ros.model.values import LARGEST, at_least_zero, finite_array
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.simulation.physics import BASES, Fleet, Hardware

_ODOMETRY_MODES = ("normal", "silent", "nan", "zero")
_HARDWARE = {
    "base": "plant follows position setpoints; holonomic and differential take velocities.",
    "start_yaw": "Heading at the start, in rad, in the shared frame.",
    "max_speed": "Speed in m/s at which the robot saturates; 0 for never.",
    "wheel_separation": "Of a differential drive, in m.",
    "max_wheel_speed": "Speed in m/s at which a wheel's rim saturates; 0 for never.",
    "look_ahead": "How far in m ahead of the axle the scenario's point is.",
    "command_timeout": "Seconds after which a velocity command lapses; 0 for never.",
}


class SimulatedRobot:
    """Turns commands in the robot's own frame into the fleet's, and the fleet's state back."""

    def __init__(self, node: Node, name: str, frame_id: str) -> None:
        self.name, self._node = name, node
        self.hardware = Hardware(
            **{
                key.name: self._declare(
                    key.name, key.default, _HARDWARE[key.name], BASES if key.name == "base" else ()
                )
                for key in fields(Hardware)
            }
        )
        driven = self.hardware.base != "plant"
        kinds = ("twist", "twist_stamped") if driven else ("pose", "crazyflie")
        self._command_type = self._declare("command_type", kinds[0], "What it obeys.", kinds)
        self._state_type = self._declare(
            "state_type", "odometry", "What it reports.", tuple(STATE_TOPICS)
        )
        self._command_topic = self._declare(
            "command_topic", names.of_robot(name, COMMAND_TOPICS[self._command_type]), "Its input."
        )
        self._state_topic = self._declare(
            "state_topic", names.of_robot(name, STATE_TOPICS[self._state_type]), "Its output."
        )
        frame = self._declare(
            "frame", [0.0] * 4, "Its own frame in the shared one: x, y, z in m, yaw in rad."
        )
        *self._origin, self._frame_yaw = _numbers("frame", frame, 4)
        self._frame_id = self._declare("frame_id", frame_id, "What it calls its own frame.")
        self._faults = {
            key: declare(node, f"{name}.{key}", default, description, read_only=False)
            for key, default, description in (
                ("speed_factor", 1.0, "Fault: 0.5 is half speed, 0 a stall."),
                ("push", [0.0] * 3, "Fault: moves it by x, y, z in m, each time this is set."),
                ("odometry", "normal", f"Fault: one of {', '.join(_ODOMETRY_MODES)}."),
            )
        }

    def connect(self, fleet: Fleet, index: int, heard: Callable[[str, int | None], None]) -> None:
        """Become robot ``index`` of ``fleet``; tell ``heard`` of each command's stamp in ns."""
        self._fleet, self._index, self._heard = fleet, index, heard
        for key, value in self._faults.items():
            self.fault(key, value)()

        self._state = Odometry() if self._state_type == "odometry" else PoseStamped()
        self._state.header.frame_id = self._frame_id
        if self._state_type == "odometry":
            self._state.child_frame_id = f"{self.name}/base_link"
        # Reliable, which also suits best-effort subscribers; commands the other way round.
        self._publisher = self._node.create_publisher(type(self._state), self._state_topic, 10)
        self._node.create_subscription(
            self._command_message(), self._command_topic, self._obey, qos_profile_sensor_data
        )

    def fault(self, key: str, value: Any) -> Callable[[], None]:
        """Check a fault parameter's value, and return the action that applies it."""
        if key == "push":
            offset = _numbers(key, value, 3)
            return lambda: self._fleet.push(self._index, offset)
        if key == "odometry":
            check_choice(key, str(value), _ODOMETRY_MODES)
            return lambda: self._faults.update(odometry=value)
        if not isinstance(value, int | float) or at_least_zero(key, value) > 1:
            raise InvalidValue(key, f"must be a number from 0 to 1, not {value!a}")
        return lambda: self._fleet.speed_factors.put(self._index, value)

    def publish(self, stamp: Any, state: list[float]) -> None:
        """Report ``state``: x, y, z, yaw and their rates, in the shared frame."""
        mode = self._faults["odometry"]
        if mode == "silent":
            return
        x, y, z, yaw, vx, vy, vz, yaw_rate = state
        x, y = _turned(x - self._origin[0], y - self._origin[1], -self._frame_yaw)
        z -= self._origin[2]
        if mode != "normal":
            x = y = z = 0.0 if mode == "zero" else math.nan
        message = self._state
        message.header.stamp = stamp
        pose = message.pose.pose if self._state_type == "odometry" else message.pose
        pose.position.x, pose.position.y, pose.position.z = x, y, z
        half = (yaw - self._frame_yaw) / 2
        pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
        if self._state_type == "odometry":
            twist = message.twist.twist
            twist.linear.x, twist.linear.y = _turned(vx, vy, -yaw)
            twist.linear.z, twist.angular.z = vz, yaw_rate
        self._publisher.publish(message)

    def _obey(self, message: Any) -> None:
        if self._command_type == "pose":
            at, q = message.pose.position, message.pose.orientation
            yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
            command = [at.x, at.y, at.z, yaw]
        elif self._command_type == "crazyflie":
            command = [message.x, message.y, message.z, math.radians(message.yaw)]
        else:
            twist = getattr(message, "twist", message)
            command = [twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z]

        if not all(abs(number) <= LARGEST for number in command):
            self._node.get_logger().warning(
                f"{self.name} ignores a command that is not finite", throttle_duration_sec=5.0
            )
        elif self.hardware.base == "plant":
            x, y = _turned(command[0], command[1], self._frame_yaw)
            setpoint = np.add([x, y, command[2]], self._origin)
            self._fleet.command_position(self._index, setpoint, command[3] + self._frame_yaw)
        else:
            self._fleet.command_velocity(self._index, command)
        stamp = None if self._command_type == "twist" else message.header.stamp
        self._heard(self.name, stamp and stamp.sec * 1_000_000_000 + stamp.nanosec)

    def _command_message(self) -> Any:
        if self._command_type != "crazyflie":
            return {"pose": PoseStamped, "twist": Twist, "twist_stamped": TwistStamped}[
                self._command_type
            ]
        try:
            from crazyflie_interfaces.msg import Position
        except ImportError:
            raise InvalidValue(
                f"{self.name}.command_type", "crazyflie needs Crazyswarm2's crazyflie_interfaces"
            ) from None
        return Position

    def _declare(
        self, key: str, default: Any, description: str, choices: tuple[str, ...] = ()
    ) -> Any:
        return declare(self._node, f"{self.name}.{key}", default, description, choices)


def _numbers(key: str, value: Any, count: int) -> list[float]:
    numbers = finite_array(key, value)
    if numbers.shape != (count,):
        raise InvalidValue(key, f"must be a list of {count} numbers")
    return numbers.tolist()


def _turned(x: float, y: float, angle: float) -> tuple[float, float]:
    cosine, sine = math.cos(angle), math.sin(angle)
    return cosine * x - sine * y, sine * x + cosine * y
