"""A trip as the search and the refinement hand it to each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.model.values import Array
from ccpa_ros.planning.route.discretisation import Pace
from ccpa_ros.planning.route.tracks import travelled

LENGTH_PRICE = 0.25
"""Of a second at full speed, on top of the second itself: a robot rather waits than wanders."""

STRAIGHT = 1.09
"""A lattice's zigzag along a line is at most this much longer than the line, in the plane."""

_LATENESS_PRICE = 50.0
"""Of each second past a deadline: more than any detour, less than a collision."""


class Stop(NamedTuple):
    """A place at which the robot comes to rest.

    Attributes:
        position: In m, shape (d,).
        due: In s; inf for as soon as possible.
        stay: The time in s until which the robot remains there.
    """

    position: Array
    due: float
    stay: float

    def cost(self, arrival: float) -> float:
        """Of getting there at ``arrival``, in s."""
        return arrival + _LATENESS_PRICE * max(arrival - self.due, 0.0)


class Origin(NamedTuple):
    """A leg ``begins`` at ``position`` (d,) in m. The robot comes from ``behind``, if it moves."""

    behind: Array
    position: Array
    begins: float


class Leg(NamedTuple):
    """A rough way to a ``stop``, for a robot that could change its speed at once.

    Attributes:
        times: Not decreasing, in s; shape (m,).
        points: In m, shape (m, d).
        stop: Where it ends.
        toll: The prices of the robots that it runs into, in s.
    """

    times: Array
    points: Array
    stop: Stop
    toll: float = 0.0

    @classmethod
    def along(cls, path: Array, begins: float, speed: float, stop: Stop) -> Leg:
        """Follow ``path`` (m, d) at ``speed`` m/s, from ``begins`` s on."""
        return cls(begins + travelled(path) / speed, path, stop)

    def sequel(self, pace: Pace) -> Origin:
        """Where and when the next leg begins."""
        rested = self.stop.stay + pace.start_time
        return Origin(
            self.stop.position, self.stop.position, max(self.times[-1] + pace.dwell, rested)
        )


def cost_of(legs: list[Leg], speed: float) -> float:
    """What a search minimises, in s: the last arrival, the length, lateness and tolls."""
    length = sum(travelled(leg.points)[-1] for leg in legs)
    extras = sum(leg.toll + leg.stop.cost(leg.times[-1]) - leg.times[-1] for leg in legs)
    # A robot that never leaves its last stop has been there since it first came.
    moved = [leg.times[-1] for leg in legs if np.ptp(leg.points, axis=0).any()]
    return float(max(moved, default=0.0) + LENGTH_PRICE * length / speed + extras)
