"""The velocity and acceleration of a mean, and bounds on them."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.values import ROUNDING, Array, Indices, lengths


class Rates:
    """The rate y of the mean state obeys ``y' = F y + G r`` on a ramp of velocity r.

    It is integrated by itself: differentiating the mean would lose its digits on a steep ramp or
    far from the origin. The methods take k segments of the plan, and seconds into each.

    Attributes:
        jumps: How the velocity steps at each of the plan's times, in m/s; shape (k, d). The first
            is measured from the velocity that the plan's first setpoint would give.
    """

    def __init__(self, plant: Plant, plan: Plan, initial_mean: Array) -> None:
        flow, d = plant.flow, plant.dimension
        self._flow, self._dimension = flow, d
        self._pushes = plan.velocities @ plant.input_matrix.T
        self._limits = plan.velocities @ plant.equilibrium.T
        kicks = (plan.origins - plan.positions) @ plant.input_matrix.T
        self.jumps = kicks[:, :d]

        durations = np.diff(plan.times)
        gains = self._forced(np.arange(len(durations)), durations) + kicks[1:]
        settled = plant.equilibrium @ plan.origins[0]
        rates = [flow.matrix @ (initial_mean - settled)]
        for transition, gain in zip(flow.transitions(durations), gains, strict=True):
            rates.append(transition @ rates[-1] + gain)
        self._rates = np.array(rates)
        self._accelerations = self._rates @ flow.matrix.T + self._pushes

        # Each segment may add a rounding error, and none grows afterwards.
        brief = np.append(durations < flow.brief, False)[:, None]
        forced = np.where(brief, self._pushes * np.append(durations, 0.0)[:, None], self._limits)
        sizes = (np.abs(self._rates) + np.abs(forced) + np.abs(kicks)) * (1 + flow.sensitivity)
        if plant.drift.any():
            sizes[0] += np.abs(flow.matrix) @ np.abs(settled)
        each_state = np.eye(len(flow.matrix))
        errors = ROUNDING * np.cumsum(sizes, axis=0)
        self._speed_rounding = errors @ flow.peak(each_state)
        self._acceleration_rounding = errors @ flow.peak(flow.matrix.T) + ROUNDING * (
            1 + flow.sensitivity
        ) * np.abs(self._pushes) @ flow.peak(each_state)

    def velocity(self, segments: Indices, elapsed: Array) -> Array:
        """In m/s, shape (k, d)."""
        return self._rate(segments, elapsed)[:, : self._dimension]

    def acceleration(self, segments: Indices, elapsed: Array) -> Array:
        """In m/s², shape (k, d)."""
        return self._flow.advance(self._accelerations[segments], elapsed)[:, : self._dimension]

    def speed_bound(self, segments: Indices, since: Array, until: Array, spans: Array) -> Array:
        """In m/s, on k intervals that last ``spans`` s; an endless one has ``until == since``."""
        first, d = self._rate(segments, since), self._dimension
        ends = np.maximum(lengths(first[:, :d]), lengths(self.velocity(segments, until)))
        gap = self._flow.chord_gap(first - self._limits[segments], spans)
        return ends + gap + self._speed_rounding[segments]

    def acceleration_bound(
        self, segments: Indices, since: Array, until: Array, spans: Array
    ) -> Array:
        """In m/s², as `speed_bound`. It leaves out the ``jumps``."""
        first, d = self._flow.advance(self._accelerations[segments], since), self._dimension
        ends = np.maximum(lengths(first[:, :d]), lengths(self.acceleration(segments, until)))
        bound = np.minimum(ends + self._flow.chord_gap(first, spans), self._flow.peak(first))
        return bound + self._acceleration_rounding[segments]

    def _rate(self, segments: Indices, elapsed: Array) -> Array:
        return self._flow.advance(self._rates[segments], elapsed) + self._forced(segments, elapsed)

    def _forced(self, segments: Indices, elapsed: Array) -> Array:
        """What each ramp has added to y."""
        limits = self._limits[segments]
        forced = limits - self._flow.advance(limits, elapsed)
        if (brief := elapsed < self._flow.brief).any():
            forced[brief] = self._flow.integrate(self._pushes[segments[brief]], elapsed[brief])
        return forced
