"""Carries a pose forward by the velocities that have been commanded since it was measured."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccpa_ros.connection.frames import Pose
from ccpa_ros.model.values import Array

_MEMORY = 15.0
"""Seconds of commands that are kept, so that even a long stop can be finished blind."""

_LONGEST_GAP = 5
"""Periods. A longer step between commands is a jump of the clock, or a pause that the base's own
time-out has ended.
"""


class Velocity(NamedTuple):
    """In the body frame (x forward, y left, z up), in m/s and rad/s."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw: float = 0.0


class Reckoner:
    """Keeps a clock of its own that never jumps. Call `advance`, then `note`, for each command.

    Attributes:
        latest: The last command.
        before: The last one for an earlier time. A slow simulated clock repeats each time.
        step: Seconds since that one.
    """

    def __init__(self, period: float) -> None:
        self.latest = self.before = Velocity()
        self.step = self._period = period
        self._sent: deque[tuple[float, Velocity]] = deque(maxlen=int(_MEMORY / period))
        self._time, self._own_time = math.nan, 0.0
        self._pose: Pose | None = None
        self._measured_at = 0.0

    def advance(self, time: float) -> None:
        """The next command is for ``time``, in s on the shared clock."""
        if step := time - self._time:
            self._sent.append((self._own_time, self.latest))
            self.step = step if 0 < step < _LONGEST_GAP * self._period else self._period
            self._time, self._own_time, self.before = time, self._own_time + self.step, self.latest

    def note(self, velocity: Velocity) -> Velocity:
        """Keep that command, and return it."""
        self.latest = velocity
        return velocity

    def carried_on(self, measured: Pose) -> tuple[Array, float]:
        """The position (3,) and heading by now, so that slow or late odometry adds no lag."""
        if measured is not self._pose:
            self._pose, self._measured_at = measured, self._own_time + measured.time - self._time
        (x, y, z), heading = measured.position.tolist(), measured.yaw
        while len(self._sent) > 1 and self._sent[1][0] <= self._measured_at:
            self._sent.popleft()
        for (since, velocity), (until, _) in pairwise([*self._sent, (self._own_time, Velocity())]):
            held = max(until - max(since, self._measured_at), 0.0)
            middle = heading + velocity.yaw * held / 2
            cos, sin = math.cos(middle), math.sin(middle)
            x += held * (cos * velocity.x - sin * velocity.y)
            y += held * (sin * velocity.x + cos * velocity.y)
            z += held * velocity.z
            heading += held * velocity.yaw
        return np.array([x, y, z]), heading
