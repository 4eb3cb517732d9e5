"""How a planner is wired to its robot. Each field is a parameter of the node."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ccpa_ros.connection import names
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.values import at_least_zero, finite_array, positive

MEASURED = "measured"
"""In place of a number: keep the value that the robot had when the planner took control."""

COMMAND_TOPICS = {
    "pose": "setpoint",
    "crazyflie": "cmd_position",
    "twist": "cmd_vel",
    "twist_stamped": "cmd_vel",
}
STATE_TOPICS = {"odometry": "odom", "pose": "pose"}


def _option(default: Any, description: str, *choices: str) -> Any:
    return field(default=default, metadata={"description": description, "choices": choices})


@dataclass(frozen=True)
class StateOptions:
    """Where the robot says it is."""

    type: str = _option("odometry", "nav_msgs/Odometry or PoseStamped.", *STATE_TOPICS)
    topic: str = _option("", "Under /<robot>/ unless it starts with /. Empty: odom, or pose.")
    use_stamp: bool = _option(True, "False takes each message as measured when it arrives.")
    use_covariance: bool = _option(True, "False ignores the covariance in the odometry.")
    sigma: float = _option(0.0, "Standard deviation in m of a measurement, beyond what it states.")

    def __post_init__(self) -> None:
        at_least_zero("sigma", self.sigma)

    def topic_of(self, robot: str) -> str:
        """The full name of the topic."""
        return _under(robot, self.topic or STATE_TOPICS[self.type])


@dataclass(frozen=True)
class FrameOptions:
    """Where the robot's own frame, that of its state and position commands, is in the fleet's."""

    source: str = _option(
        "fixed",
        "fixed: at position and rpy. start: at the scenario's start, turned by rpy. tf: from TF.",
        "fixed",
        "start",
        "tf",
    )
    position: tuple[float, ...] = _option((0.0, 0.0, 0.0), "Its origin: x, y and z in m.")
    rpy: tuple[float, ...] = _option((0.0, 0.0, 0.0), "Its roll, pitch and yaw in rad.")
    id: str = _option("", "Its name. Empty takes the frame_id of the robot's state.")
    shared: str = _option("map", "The name of the fleet's frame.")
    max_age: float = _option(0.0, "From TF: seconds after which its pose is stale; 0 for never.")

    def __post_init__(self) -> None:
        at_least_zero("max_age", self.max_age)
        for key in ("position", "rpy"):
            if finite_array(key, getattr(self, key)).shape != (3,):
                raise InvalidValue(key, "must be a list of 3 numbers, such as [1.0, 2.0, 0.0]")
        if self.source != "fixed" and any(self.position):
            raise InvalidValue("position", f"has no effect with the source {self.source}")
        if self.source == "tf" and any(self.rpy):
            raise InvalidValue("rpy", "has no effect with the source tf")
        if not self.shared:
            raise InvalidValue("shared", "must name a frame, such as map")


@dataclass(frozen=True)
class CommandOptions:
    """What the robot is sent."""

    type: str = _option(
        "pose", "PoseStamped, Crazyswarm2's Position, Twist or TwistStamped.", *COMMAND_TOPICS
    )
    topic: str = _option(
        "", "Under /<robot>/ unless it starts with /. Empty: setpoint, cmd_position or cmd_vel."
    )
    rate: float = _option(50.0, "Commands per second.")
    yaw: float | str = _option(MEASURED, "The heading to hold, in rad in the shared frame.")
    altitude: float | str = _option(MEASURED, "For a planar plan, z in m in the shared frame.")
    climb_speed: float = _option(0.5, "In m/s, at which the setpoint moves to that altitude.")
    base: str = _option("holonomic", "What takes the velocities.", "holonomic", "differential")
    max_speed: float = _option(0.0, "Limit in m/s on a velocity command; 0 for none.")
    max_yaw_rate: float = _option(0.0, "Limit in rad/s on a velocity command; 0 for none.")
    look_ahead: float = _option(0.1, "Differential: the steered point's distance from the axle, m.")
    wheel_separation: float = _option(0.0, "Differential: in m. Needed with max_wheel_speed.")
    max_wheel_speed: float = _option(0.0, "Differential: in m/s at the rim; 0 for no limit.")
    max_yaw_acceleration: float = _option(
        0.0, "Differential: in rad/s²; 0 derives it from the robot's max_acceleration."
    )
    allow_reverse: bool = _option(False, "Differential: whether it may drive backwards.")
    final_heading: bool = _option(False, "Velocities: whether to end at a goal's heading.")

    def __post_init__(self) -> None:
        if not 1 <= self.rate <= 1000:
            raise InvalidValue("rate", f"must be from 1 to 1000, not {self.rate:g}")
        for key in ("yaw", "altitude"):
            value = getattr(self, key)
            if isinstance(value, str) and value != MEASURED:
                raise InvalidValue(key, f"must be a number or {MEASURED}, not {value!a}")
        for key in ("climb_speed", "look_ahead"):
            positive(key, getattr(self, key))
        for key in ("max_speed", "max_yaw_rate", "wheel_separation", "max_wheel_speed"):
            at_least_zero(key, getattr(self, key))
        at_least_zero("max_yaw_acceleration", self.max_yaw_acceleration)
        if self.final_heading and not self.is_velocity:
            raise InvalidValue("final_heading", "needs the type twist or twist_stamped")
        if self.max_wheel_speed and not self.wheel_separation:
            raise InvalidValue("wheel_separation", "is needed with max_wheel_speed")
        if self.is_differential and not self.is_velocity:
            raise InvalidValue("type", "a differential base takes twist or twist_stamped")
        for key in ("max_wheel_speed", "max_yaw_acceleration", "allow_reverse"):
            if getattr(self, key) and not self.is_differential:
                raise InvalidValue(key, "applies only to the base differential")

    @property
    def is_velocity(self) -> bool:
        """Whether the planner closes the position loop itself."""
        return self.type in ("twist", "twist_stamped")

    @property
    def is_differential(self) -> bool:
        """Whether the robot cannot move sideways."""
        return self.base == "differential"

    @property
    def offset(self) -> float:
        """How far in m ahead of the measured position the planned point is."""
        return self.look_ahead if self.is_differential else 0.0

    def topic_of(self, robot: str) -> str:
        """The full name of the topic."""
        return _under(robot, self.topic or COMMAND_TOPICS[self.type])


def _under(robot: str, topic: str) -> str:
    topic = topic.replace("<robot>", robot)
    return topic if topic.startswith("/") else names.of_robot(robot, topic)
