"""A spline's polygon as it grows, with the moves that need no solver."""

from __future__ import annotations

import copy
import math

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.easing import eased
from ccpa_ros.planning.route.legs import STRAIGHT, Leg
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.planning.route.tracks import interpolated, travelled

_USED_BEND = 0.96
"""The share of the limit that the solver uses too."""

_KINK = 1.5
"""In clearances: the length over which a guess rounds a kink. It cuts a corner by a tenth."""


class ControlPolygon:
    """Begins with the corners ``head`` (m, d). Lengths are in m and times in s.

    Attributes:
        side: The longest side that the speed limit permits.
        bend: The most that a side may differ from the one before; inf for no limit.
        window: The ramps that it takes to reach full speed.
        lag: How far that leaves the robot behind a `Leg`, which starts at once.
        last: The newest ``degree`` corners, from which the polygon goes on.
        time: At which the next ramp begins.
    """

    def __init__(self, spline: Spline, head: Array, side: float, bend: float) -> None:
        self._spline, self.side, self.bend = spline, side, bend
        self.window = max(math.ceil(side / (_USED_BEND * bend)), 1)
        self.lag = (self.window - 1) / 2 * spline.step
        self.last, self.time = head[: spline.degree], 0.0
        self._corners, self._times = [self.last], [np.zeros(1)]
        self.extend(head[spline.degree :])

    @property
    def clock(self) -> float:
        """The time on a `Leg` that matches the newest corner."""
        return self.time + self._spline.delay * self._spline.step + self.lag

    def copy(self) -> ControlPolygon:
        """One that grows by itself from here on."""
        twin = copy.copy(self)
        twin._corners, twin._times = self._corners[:], self._times[:]
        return twin

    def resume(self, earlier: ControlPolygon) -> None:
        """Take over the corners of another."""
        self._corners, self._times = earlier._corners[:], earlier._times[:]
        self.last, self.time = earlier.last, earlier.time

    def extend(self, corners: Array) -> None:
        """Add a ramp for each of ``corners`` (k, d)."""
        self._add(corners, self.time + self._spline.step * np.arange(1, len(corners) + 1))

    def rest_until(self, time: float) -> None:
        """At rest, one ramp may last any time."""
        if self.time + 1e-6 < time < np.inf:
            self._add(self.last[-1:], np.array([time]))

    def braking(self) -> Array:
        """The corners (k, d) that would bring the robot to rest in a straight line, soonest."""
        stride = self.last[-1] - self.last[-2]
        share = min(_USED_BEND * self.bend / max(float(lengths(stride)), 1e-12), 1.0)
        sides = np.append(np.arange(1.0, 0.0, -share)[1:], np.zeros(self._spline.degree - 1))
        return np.asarray(self.last[-1] + np.cumsum(sides)[:, None] * stride)

    def hop(self, target: Array) -> None:
        """From rest to rest in a straight line."""
        offset = target - self.last[-1]
        if (distance := float(lengths(offset))) < 1e-9:
            return
        bend = _USED_BEND * self.bend
        count = math.ceil(max(distance / (0.999 * self.side), math.sqrt(distance / bend)))
        window = max(math.ceil(distance / (count * bend)), 1)
        shares = np.cumsum(np.convolve(np.ones(count), np.ones(window)))[:-1] / (count * window)
        self.extend(
            np.vstack([self.last[-1] + shares[:, None] * offset, *[target] * len(self.last)])
        )

    def run(self, target: Array, soonest: float) -> None:
        """Go on at speed to ``target``, and pass it no earlier than ``soonest`` on the `clock`."""
        stride, offset = self.last[-1] - self.last[-2], target - self.last[-1]
        fastest = float(lengths(offset)) / (0.999 * self.side) + self.window
        count = math.ceil(max(fastest, (soonest - self.clock) / self._spline.step))
        blend = np.minimum(np.arange(1, count + 1) / (self.window + 1), 1.0)
        change = (offset - count * stride) / blend.sum()
        shares = np.arange(1, count + 1)[:, None], np.cumsum(blend)[:, None]
        self.extend(self.last[-1] + shares[0] * stride + shares[1] * change)

    def guess(self, leg: Leg, at_once: bool, clearance: float) -> Array:
        """Corners (m, d) that follow ``leg`` from the `last` ones, roughly within the limits.

        If the polygon is late the leg's waits make that up. If it is early it keeps to the leg's
        times, unless it may go ``at_once``. It takes the leg's zigzag too fast, as the search did:
        falling behind would put it on the wrong side of the robots that it meets later.
        """
        step, window, covered = self._spline.step, self.window, travelled(leg.points)
        late = self.clock - leg.times[0]
        waited = np.append(0.0, np.cumsum(np.diff(leg.times) * (np.diff(covered) == 0)))
        times = leg.times + (late if at_once else np.maximum(late - waited, 0.0))
        count = math.ceil((times[-1] - self.clock) / step) + window
        marks = np.interp(self.clock + step * np.arange(2 - window, count + 1), times, covered)
        marks = np.convolve(marks, np.full(window, 1 / window), "valid")
        if window > 1:
            limits = STRAIGHT * self.side, _USED_BEND * self.bend
            corners = eased(leg.points, marks, *limits, _KINK * clearance)
        else:
            corners = interpolated(marks, covered, leg.points)
        # A moving robot's leg begins where it could stop, so its braking is added to its start.
        braking = max(len(self.braking()) - len(self.last) + 2, 1)
        left = np.maximum(1 - np.arange(1, len(corners) + 1) / braking, 0.0) ** 2
        corners += left[:, None] * (self.last[-1] - leg.points[0])
        return np.vstack([self.last, corners, *[leg.stop.position] * len(self.last)])

    def plan(self, setpoint: Array) -> Plan:
        """The ramps from ``setpoint``, and one more at rest."""
        corners = np.vstack([*self._corners, self.last[-1]])
        times = np.concatenate([*self._times, [self.time + self._spline.step]])
        return self._spline.plan(corners, times, setpoint)

    def _add(self, corners: Array, times: Array) -> None:
        if len(corners):
            self._corners.append(corners)
            self._times.append(times)
            self.last, self.time = np.vstack([self.last, corners])[-len(self.last) :], times[-1]
