"""Moves a drone's setpoint straight up from the ground, and straight down to it."""

from __future__ import annotations

from enum import Enum

_PRESS = 0.1
"""Metres that the setpoint goes below the ground. Held at the ground itself, a drone keeps its
hovering thrust and skids, and PX4 takes off again as soon as its estimate dips."""

_TOUCH = 0.05
"""Metres above the ground within which a drone counts as standing on it."""

_NEARLY = 0.01
"""Metres that are left when the setpoint stops easing towards the top, and steps there."""

_DWELL = 0.5
"""Seconds that a drone must stay at the top, so that it is at rest and not passing through."""

_SETTLING = 4.0
"""Time constants after which a drone that follows its setpoint has come as far as it will."""


class Height(Enum):
    """Where a drone is on its way."""

    GROUNDED = "on the ground"
    CLIMBING = "taking off"
    AIRBORNE = "in the air"
    DESCENDING = "landing"


class Lift:
    """Waits for the drone, not for a clock: it may be armed late, and spin up for seconds.

    All heights are in m in the shared frame.

    Attributes:
        ground: Of the drone's measured point, when it stands there.
        top: Where the climb ends, or the descent began.
        state: AIRBORNE while something else sets the height.
        setpoint: The height to command in any other state.
    """

    def __init__(self, ground: float, speed: float, rate: float, doubt: float = 0.0) -> None:
        """``speed`` is in m/s, ``rate`` is the plant's slowest decay in 1/s, and ``doubt`` is how
        far in m the drone may stay above its setpoint, by its lasting errors.
        """
        self.ground = self.top = self.setpoint = ground
        self.state = Height.AIRBORNE
        self._speed, self._rate, self._doubt = speed, rate, doubt
        self._tolerance = self._waited = 0.0

    def is_on_ground(self, height: float) -> bool:
        """Whether a drone that is measured at ``height`` has surely landed."""
        return height <= self.ground + _TOUCH

    def stand(self, height: float, top: float) -> None:
        """The drone is found at ``height``, too low to be flying a plan."""
        self.state, self.top, self.setpoint = Height.GROUNDED, top, height
        if self.is_on_ground(height):
            self.setpoint = self._bottom

    def climb(self, height: float, tolerance: float) -> None:
        """Rise from ``height`` until the drone is measured within ``tolerance`` m of the top."""
        self.state, self.setpoint = Height.CLIMBING, min(max(height, self.ground), self.top)
        self._tolerance, self._waited = tolerance, 0.0

    def descend(self, top: float) -> None:
        """Sink to the ground; from ``top``, if the drone is airborne."""
        if self.state is Height.AIRBORNE:
            self.top = self.setpoint = top
        self.state, self._waited = Height.DESCENDING, 0.0

    @property
    def descent_time(self) -> float:
        """The seconds in which a drone that obeys has landed from the top."""
        return (self.top - self._bottom) / self._speed + _SETTLING / self._rate

    def advance(self, measured: float | None, seconds: float) -> None:
        """Go on for ``seconds``, given the drone's height if it is known."""
        if self.state is Height.CLIMBING:
            if measured is not None:
                self._rise(measured, seconds)
        elif self.state is not Height.AIRBORNE:
            self._sink(measured, seconds)

    @property
    def _bottom(self) -> float:
        return self.ground - _PRESS - self._doubt

    def _rise(self, measured: float, seconds: float) -> None:
        # Easing in no faster than the plant settles leaves no overshoot. A drone that is armed late
        # meets a step, but of half the way at most, so that even its overshoot stays below the top.
        left = self.top - self.setpoint
        step = left if left < _NEARLY else min(self._speed, self._rate * left) * seconds
        leash = max(measured, self.ground) + (self.top - self.ground) / 2
        self.setpoint = max(self.setpoint, min(self.setpoint + step, leash, self.top))
        is_up = left < _NEARLY and measured >= self.top - self._tolerance
        self._waited = self._waited + seconds if is_up else 0.0
        if self._waited >= _DWELL:
            self.state = Height.AIRBORNE

    def _sink(self, measured: float | None, seconds: float) -> None:
        self.setpoint = max(self.setpoint - self._speed * seconds, self._bottom)
        if self.setpoint > self._bottom:
            return
        self._waited += seconds
        if self._waited * self._rate >= _SETTLING:
            is_down = measured is None or self.is_on_ground(measured - self._doubt)
        else:
            is_down = measured is not None and self.is_on_ground(measured)
        if is_down:
            self.state = Height.GROUNDED
