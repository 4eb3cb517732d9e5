"""How fast a differential drive turns, and the plans that leave it the time to.

The axle trails the planned point by the look-ahead L. When a plan doubles back, the point crosses
the disc of radius L round the axle, and meanwhile the base turns on the spot. It must have turned
and set off again before the point is L away on the other side.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.model.robot import Robot

AIMED = 1.0
"""In rad. A base that is this close to its new heading can set off, and finish the turn rolling."""

SPARE = 0.8
"""Of a limit, what a manoeuvre counts on. The rest makes up for the lag of the base."""

_USABLE = 0.85
"""Of the disc's width. The crossing is timed for this much."""

_MOST_PLANNED = 0.6
"""Of the base's acceleration. Following a point that sets off sideways takes 1.6 times its own."""


@dataclass(frozen=True)
class Agility:
    """A differential drive's limits; inf where none is known.

    Attributes:
        acceleration: Of the axle, in m/s².
        yaw_rate: In rad/s.
        yaw_acceleration: In rad/s².
        look_ahead: In m.
        may_reverse: Whether it may drive backwards, and so never turns more than a quarter.
    """

    acceleration: float
    yaw_rate: float
    yaw_acceleration: float
    look_ahead: float
    may_reverse: bool

    @classmethod
    def of(cls, options: CommandOptions, acceleration: float | None, width: float) -> Agility:
        """Wheels that give ``acceleration``, and lie within ``width`` m, also turn the body."""
        linear, track = acceleration or math.inf, options.wheel_separation or width
        rates = (options.max_yaw_rate, 2 * options.max_wheel_speed / track)
        return cls(
            linear,
            min(filter(None, rates), default=math.inf),
            options.max_yaw_acceleration or 2 * linear / track,
            options.look_ahead,
            options.allow_reverse,
        )

    def planned_limits(self, robot: Robot, speed: float) -> tuple[float, float]:
        """The speed, at most ``speed``, and the acceleration that plans for ``robot`` may use."""
        angle = math.pi / 2 if self.may_reverse else math.pi
        room = _USABLE * 2 * self.look_ahead * math.sin(angle / 2)
        if robot.max_acceleration is None:
            # Such a plan may reverse at full speed.
            turn = self._turning_time(angle, 0.0)
            return min(speed, room / turn if turn else math.inf), math.inf
        delay, own = self._turning_time(angle, AIMED), SPARE * self.acceleration
        # The base sets off late at ``own``, and lags most when it has matched the plan's speed.
        planned = 2 * room * own / (own * delay**2 + 2 * room)
        if planned * own * delay > speed * (own - planned):
            excess = speed * delay + speed**2 / (2 * own) - room
            planned = speed**2 / (2 * excess) if excess > 0 else math.inf
        return speed, min(planned, _MOST_PLANNED * self.acceleration)

    def _turning_time(self, angle: float, left: float) -> float:
        """Seconds into a turn from rest to rest, when ``left`` rad of it remain."""
        acceleration = SPARE * self.yaw_acceleration
        rate = min(self.yaw_rate, math.sqrt(angle * acceleration))
        if math.isinf(rate):
            return 0.0
        slowing = rate / acceleration
        tail = min(left, rate * slowing / 2)
        return (angle - left + tail) / rate + slowing - math.sqrt(2 * tail / acceleration)
