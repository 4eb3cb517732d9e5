"""What the user allows a test drive. Each field is a parameter of the node."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccpa_ros.connection.drive import Drive, as_driven, top_speed
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.bag import DEFAULT_GAIN
from ccpa_ros.measuring.pattern import Pattern
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import finite_array, positive

_STEERED_SHARE = 0.95
"""Of the limits on velocity commands, what the pattern asks for. Feedback needs the rest."""

_LONGEST = 3600.0


def _option(default: Any, description: str) -> Any:
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class Brief:
    """Each field's metadata holds its description."""

    area: tuple[float, ...] = _option((1.0, 1.0), "Sides in m of a box centred on the robot.")
    max_speed: float = _option(0.1, "Of the pattern, in m/s.")
    max_acceleration: float = _option(0.1, "Of the pattern, in m/s².")
    gain: float = _option(DEFAULT_GAIN, "For a robot that takes velocities, in 1/s.")
    duration: float = _option(120.0, "Of the pattern, in s.")

    def __post_init__(self) -> None:
        sides = finite_array("area", self.area)
        if sides.shape not in ((2,), (3,)) or sides.min() <= 0:
            raise InvalidValue("area", "needs 2 sides above zero, or 3 for a drone")
        for key in ("max_speed", "max_acceleration", "gain", "duration"):
            positive(key, getattr(self, key))
        if self.duration > _LONGEST:
            raise InvalidValue("duration", f"must be at most {_LONGEST:g} s")

    def pattern_for(self, options: CommandOptions) -> Pattern:
        """Within the connection's own limits too."""
        speed, acceleration, lead = self.max_speed, self.max_acceleration, 0.0
        if options.is_velocity:
            speed = _STEERED_SHARE * min(speed, top_speed(options))
            acceleration, lead = _STEERED_SHARE * acceleration, 1 / self.gain
        return Pattern(np.array(self.area), speed, acceleration, options.offset, lead)

    def drive_for(self, options: CommandOptions, name: str) -> Drive | None:
        """The planner's own controller, for a robot that takes velocities."""
        if not options.is_velocity:
            return None
        d, limit = len(self.area), min(options.max_speed or self.max_speed, self.max_speed)
        # The body's size is unknown, and matters only as the distance between the wheels.
        width = options.wheel_separation or 2 * options.look_ahead
        robot = Robot(name, Plant(d, self.gain), width, np.zeros(d))
        robot = replace(robot, max_acceleration=self.max_acceleration)
        driven = replace(robot, diameter=as_driven(robot, options).diameter)
        return Drive(driven, replace(options, max_speed=limit))
