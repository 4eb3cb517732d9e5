"""The test pattern: moves from rest to rest between the corners of a box, ever more briskly."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array, lengths

_FILLED = 0.7
"""Of the area's size. The rest is for overshoot and noise."""

_CRUISE = 1.5
"""Seconds at the top speed. A longer move would show nothing more."""

_EFFORTS = (0.4, 0.55, 0.7, 0.85, 1.0)
"""Shares of both limits, for the first moves. The last one is kept."""

_BACK_OFF, _LEAST_EFFORT = 0.75, 0.2
_PAUSES = (2.0, 0.0)
"""In s, in turn. Standing shows the noise, and turning back at once shows the most acceleration."""

_CORNERS = (1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j)
_LAPS = [(corner, 1) for corner in range(9)] + [(2 - corner, -1) for corner in range(9)]
"""A differential drive's corners, each with the side to which it turns there: 1 is left."""

_POINTS, _PERIOD = 200, 0.02

_Path = tuple[Array, Array]
"""Points (k, d) from the present one on, and the curvature in 1/m between them (k - 1,)."""


class PatternMove(NamedTuple):
    """A ``plan`` from t = 0, which covers ``length`` m and then rests for ``pause`` s."""

    plan: Plan
    length: float
    pause: float


class Pattern:
    """About the origin. A robot with a turning radius only ever drives forward.

    Attributes:
        reach: How far the pattern goes from the origin along each axis, in m; shape (d,).
        lead: By how many seconds the setpoint runs ahead of the path; 0 if that is unknown.
        effort: The share of the limits that the latest move uses.
    """

    def __init__(
        self, area: Array, speed: float, acceleration: float, radius: float, lead: float
    ) -> None:
        """``area`` (d,) and ``radius`` are in m."""
        self._speed, self._acceleration, self._radius, self.lead = (
            speed,
            acceleration,
            radius,
            lead,
        )
        least = 4 * radius / _FILLED
        if area.min() < least:
            side = math.ceil(10 * least) / 10
            raise InvalidValue("area", f"this robot needs at least {side:g} m each way to turn")
        side = max(speed**2 / acceleration + _CRUISE * speed, 2 * radius)
        self._half = np.minimum(_FILLED * area / 2 - radius, side / 2)
        self.reach = self._half + radius
        self.effort, self._ceiling, self._count = _EFFORTS[0], 1.0, 0
        self._at, self._heading = np.zeros(len(area)), 0.0
        self._paths = self._laps() if radius else self._shuttles()

    @property
    def top_speed(self) -> float:
        """What the shortest side leaves room for, in m/s."""
        return min(self._speed, math.sqrt(2 * self._half.min() * self._acceleration))

    @property
    def is_cramped(self) -> bool:
        """Whether the area keeps the pattern from its speed."""
        return self.top_speed < self._speed

    @property
    def can_return(self) -> bool:
        """Whether there is a move to the origin, which may lie within a robot's turn."""
        return not self._radius

    def face(self, heading: float) -> None:
        """Before the first move: where the robot looks, in rad."""
        self._heading = heading

    def back_off(self) -> bool:
        """Stay below the present effort for good; False if it is the least already."""
        self._ceiling = max(_BACK_OFF * self.effort, _LEAST_EFFORT)
        return self._ceiling < self.effort

    def next_move(self, homeward: bool = False) -> PatternMove:
        """From where the last one ended; to the origin if ``homeward``."""
        self.effort = min(_EFFORTS[min(self._count, len(_EFFORTS) - 1)], self._ceiling)
        points, bends = self._straight_to(0 * self._at) if homeward else next(self._paths)
        times, speeds = _timed(
            points, bends, self.effort * self._speed, self.effort * self._acceleration
        )
        pause = _PAUSES[0 if homeward else self._count % len(_PAUSES)]
        self._at, self._count = points[-1], self._count + 1

        ticks = _PERIOD * np.arange(math.ceil(times[-1] / _PERIOD) + 1)
        rates = np.interp(ticks, times, speeds)
        covered = np.append(0.0, np.cumsum(rates[1:] + rates[:-1]))
        along = np.append(0.0, np.cumsum(lengths(np.diff(points, axis=0))))
        covered *= along[-1] / covered[-1]
        path, tangents = (
            np.column_stack([np.interp(covered, along, axis) for axis in each.T])
            for each in (points, np.gradient(points, along, axis=0))
        )
        setpoints = path + self.lead * rates[:, None] * tangents
        return PatternMove(Plan(ticks, setpoints, True), float(along[-1]), pause)

    def _shuttles(self) -> Iterator[_Path]:
        """There and back along each axis in turn, and then across the box to a new corner."""
        corner, d = self._half, len(self._half)
        flips = 1 - 2 * np.eye(d)
        rounds = [*np.repeat(flips, 2, axis=0), -np.ones(d), flips[0]]
        for flip in itertools.chain([np.ones(d)], itertools.cycle(rounds)):
            yield self._straight_to(corner := corner * flip)

    def _straight_to(self, target: Array) -> _Path:
        return np.linspace(self._at, target, _POINTS), np.zeros(_POINTS - 1)

    def _laps(self) -> Iterator[_Path]:
        """Like a belt round pulleys in the corners: twice one way, across, and twice the other."""
        (x, y), radius = self._half.tolist(), self._radius
        pulleys = [complex(x * each.real, y * each.imag) for each in _CORNERS]
        own = 1j * radius * cmath.exp(1j * self._heading)
        turns = [(cmath.phase(each - own) - self._heading) % math.tau for each in pulleys]
        first, side = turns.index(min(turns)), 1
        for corner, next_side in itertools.cycle(_LAPS):
            target, at = pulleys[(first + corner) % 4], complex(*self._at)
            crossing = math.asin((side - next_side) * radius / abs(target - own))
            final = cmath.phase(target - own) + crossing
            turn = (side * (final - self._heading)) % math.tau + 1e-6
            arc = own + (at - own) * np.exp(1j * side * np.linspace(0, turn, _POINTS // 4))
            end = target - 1j * next_side * radius * cmath.exp(1j * final)
            whole = np.append(arc, np.linspace(arc[-1], end, _POINTS)[1:])
            own, side, self._heading = target, next_side, final
            bends = (np.arange(len(whole) - 1) < len(arc) - 1) / radius
            yield np.column_stack([whole.real, whole.imag]), bends


def _timed(points: Array, bends: Array, speed: float, acceleration: float) -> tuple[Array, Array]:
    """The time in s and the speed in m/s at each point, as quick as the limits allow."""
    steps = lengths(np.diff(points, axis=0))
    # In a bend the acceleration is shared equally between turning and changing speed.
    usable = acceleration * np.where(bends > 0, math.sqrt(0.5), 1.0)
    caps = np.minimum(speed**2, usable / np.maximum(bends, 1e-12))
    squares = np.minimum(np.append(0.0, caps), np.append(caps, 0.0))
    gains = np.append(0.0, np.cumsum(2 * usable * steps))
    squares = np.minimum.accumulate(squares - gains) + gains
    squares = np.minimum.accumulate((squares + gains)[::-1])[::-1] - gains
    speeds = np.sqrt(np.maximum(squares, 0.0))
    return np.append(0.0, np.cumsum(2 * steps / (speeds[1:] + speeds[:-1]))), speeds
