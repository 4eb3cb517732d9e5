"""What a differential drive does where following the planned point would make it reverse.

The certified disc holds the body wherever the axle is within the look-ahead of the mean, so the
base is free to stand and turn inside it. Points of the plane are complex numbers here.
"""

from __future__ import annotations

import cmath
import math
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from ccpa_ros.connection.turning import AIMED, SPARE, Agility

PREVIEW = 0.1 * np.arange(80)
"""Seconds from now at which the mean is looked at."""

_BEYOND = 0.03
"""Look-aheads. The mean has left the disc once it is this far out, and has gone that far."""

_DIP = 0.08
"""Look-aheads. A mean that comes less than this much closer is simply waited for."""

_COMMITTED = 0.5
"""In rad. A turn that has begun goes on, unless the other way round is this much shorter."""

_ALIGNED = 0.02
"""In rad: a turn on the spot is done."""

_ARRIVED = 0.03
"""Look-aheads: a drive across the disc is done."""

_CREEP_GAIN = 3.5
"""In 1/s, for the last of a turn or a drive. It allows the base 0.29 s to respond."""

Points = NDArray[np.complex128]


class Manoeuvre(Enum):
    """The states of `Steering`."""

    TRAILING = auto()  # The point ahead of the axle follows the plant's own law.
    TURNING = auto()  # The mean crosses the disc, and the base turns to meet it.
    AIMING = auto()  # At the end of a plan: to face the place where the axle belongs,
    CROSSING = auto()  # to drive there,
    FACING = auto()  # and to take the final heading.


class Steering:
    """Chooses the manoeuvre, and gives its forward speed and yaw rate.

    Attributes:
        gear: 1, or -1 while the base drives backwards and its steered point is behind the axle.
    """

    def __init__(self, agility: Agility, period: float) -> None:
        self.manoeuvre, self.gear = Manoeuvre.TRAILING, 1
        self._agility, self._period = agility, period
        self._berth, self._heading, self._sense = 0j, 0.0, 1.0

    @property
    def is_parking(self) -> bool:
        """Whether it is on its way to where `park` sent it."""
        return self.manoeuvre not in (Manoeuvre.TRAILING, Manoeuvre.TURNING)

    def park(self, axle: complex, yaw: float, goal: complex, heading: float | None) -> None:
        """Put the point ahead of the axle on ``goal``, with the body at ``heading`` if given."""
        reach, forward = self._agility.look_ahead, cmath.rect(1, yaw)
        if heading is None:
            if self.manoeuvre is Manoeuvre.TRAILING and self.gear == 1:
                return
            # The shortest way to the disc's rim is along the heading.
            way = -forward if self._agility.may_reverse else forward
            offset = (axle - goal) / way
            rim = complex(math.sqrt(max(reach**2 - offset.imag**2, 0.0)), offset.imag)
            heading = cmath.phase(-rim * way)
        self._berth, self._heading = goal - cmath.rect(reach, heading), heading
        self.manoeuvre, self.gear = Manoeuvre.AIMING, 1

    def cancel_parking(self) -> None:
        """Go back to the mean, from wherever in the disc the axle is."""
        if self.is_parking:
            self.manoeuvre = Manoeuvre.TURNING

    def steer(
        self, axle: complex, yaw: float, speed: float, means: Points
    ) -> tuple[float, float] | None:
        """The speed and yaw rate to command, or None to trail. ``means`` are those at `PREVIEW`."""
        if self.is_parking:
            return self._park(axle, yaw)
        offsets = (means - axle) / self._agility.look_ahead
        distances = np.abs(offsets)
        leaves, exit_point = _exit(offsets, distances)
        ahead = offsets[0] / cmath.rect(self.gear, yaw)
        is_receding = distances[1] > distances[0] + 1e-3
        dips = distances[: leaves + 1].min() < min(distances[0], 1.0) - _DIP
        if ahead.real < 0 or (dips and not is_receding):
            self.manoeuvre = Manoeuvre.TURNING
        elif not dips and ahead.real > 1 - _DIP and abs(cmath.phase(ahead)) < AIMED / 3:
            self.manoeuvre = Manoeuvre.TRAILING
        if self.manoeuvre is Manoeuvre.TRAILING:
            return None
        if distances[leaves] < 1 / 2:
            return 0.0, 0.0
        error = self._aim(exit_point, yaw)
        speed = self._pursuit(distances, leaves, speed * self.gear) if abs(error) < AIMED else 0.0
        return self.gear * speed, self._yaw_rate(error)

    def _pursuit(self, distances: NDArray[np.float64], leaves: int, speed: float) -> float:
        """Set off as late as still keeps the mean within the look-ahead."""
        agility, times = self._agility, np.maximum(PREVIEW, 2 * PREVIEW[1])
        nearest = int(distances[: leaves + 1].argmin())
        needs = ((distances - 1) * agility.look_ahead)[nearest:]
        needed = float((2 * (needs - speed * times[nearest:]) / times[nearest:] ** 2).max())
        if math.isinf(agility.acceleration):
            return max(float(needs[:2].max() / times[0]), 0.0) if nearest == 0 else 0.0
        if speed <= 0 and needed < SPARE * agility.acceleration / 2 and distances[0] < 1 + _DIP:
            return 0.0
        return max(speed + needed * self._period, 0.0)

    def _park(self, axle: complex, yaw: float) -> tuple[float, float] | None:
        way, reach = self._berth - axle, self._agility.look_ahead
        if self.manoeuvre is Manoeuvre.AIMING:
            error = self._aim(way, yaw)
            if abs(way) > 3 * _ARRIVED * reach and abs(error) > _ALIGNED:
                return 0.0, self._yaw_rate(error)
            self.manoeuvre = Manoeuvre.CROSSING
        if self.manoeuvre is Manoeuvre.CROSSING:
            ahead = way / cmath.rect(self.gear, yaw)
            if ahead.real > _ARRIVED * reach:
                speed = self._approach(ahead.real, self._agility.acceleration / 2, _CREEP_GAIN)
                return self.gear * speed, speed * ahead.imag / reach**2
            self.manoeuvre, self.gear = Manoeuvre.FACING, 1
        error = math.remainder(self._heading - yaw, math.tau)
        if abs(error) > _ALIGNED:
            return 0.0, self._yaw_rate(error)
        self.manoeuvre = Manoeuvre.TRAILING
        return None

    def _aim(self, way: complex, yaw: float) -> float:
        """The turn in rad that points the nearer permitted end of the base along ``way``."""
        ahead = way / cmath.rect(1, yaw)
        self.gear = -1 if self._agility.may_reverse and ahead.real < 0 else 1
        return cmath.phase(ahead * self.gear)

    def _yaw_rate(self, error: float) -> float:
        agility = self._agility
        if error * self._sense < 0 and abs(error) > math.pi - _COMMITTED / 2:
            error += self._sense * math.tau
        self._sense, gain = math.copysign(1, error), _CREEP_GAIN
        if math.isinf(agility.acceleration):
            # Its plans may reverse at full speed, and leave no time for a slow last part.
            gain = min(max(gain, 2 * agility.yaw_rate), 0.4 / self._period)
        rate = self._approach(abs(error), agility.yaw_acceleration, gain)
        return math.copysign(min(rate, agility.yaw_rate), error)

    @staticmethod
    def _approach(distance: float, acceleration: float, gain: float) -> float:
        """The rate from which ``distance`` suffices to stop, and which tends to gain times it."""
        if math.isinf(acceleration):
            return gain * distance
        knee = SPARE * acceleration / gain
        return math.sqrt(knee**2 + 2 * SPARE * acceleration * distance) - knee


def _exit(offsets: Points, distances: NDArray[np.float64]) -> tuple[int, complex]:
    """The first sample at which the mean has left the unit disc, and the point where it does.

    The last sample, if it never leaves.
    """
    excess = distances - np.maximum(np.minimum.accumulate(distances), 1.0) - _BEYOND
    if not (excess > 0).any():
        return len(offsets) - 1, complex(offsets[-1])
    after = int((excess > 0).argmax())
    share = excess[after] / (excess[after] - excess[after - 1])
    return after, complex(offsets[after] + share * (offsets[after - 1] - offsets[after]))
