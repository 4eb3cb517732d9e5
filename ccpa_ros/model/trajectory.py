"""Closed-form moments of a plant that follows a plan."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.covariance import CovarianceCurve
from ccpa_ros.model.motion import Enclosure
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant, State
from ccpa_ros.model.rates import Rates
from ccpa_ros.model.values import ROUNDING, Array, Indices, lengths


class Trajectory:
    """The mean and covariance of ``plant`` under ``plan``, from ``initial`` at the plan's start.

    u seconds into a segment whose setpoint is ``s + r u``, the mean state is
    ``equilibrium (s + r u) + lag r + exp(F u) w``, where the transient w makes it continuous.
    Times before the plan's start give the values at its start.
    """

    def __init__(self, plant: Plant, plan: Plan, initial: State) -> None:
        if plan.positions.shape[1] != plant.dimension:
            raise InvalidValue(
                "position", f"setpoints need {plant.dimension} coordinates, as the start has"
            )
        self.plant, self.plan, self.initial = plant, plan, initial
        self._covariance = CovarianceCurve(plant, initial.covariance)
        self._anchors = plan.origins @ plant.equilibrium.T + plan.velocities @ plant.lag.T
        self._drifts = plan.velocities @ plant.equilibrium.T

        durations = np.diff(plan.times)
        jumps = self._anchors[:-1] + self._drifts[:-1] * durations[:, None] - self._anchors[1:]
        transients = [initial.mean - self._anchors[0]]
        for transition, jump in zip(plant.flow.transitions(durations), jumps, strict=True):
            transients.append(transition @ transients[-1] + jump)
        self._transients = np.array(transients)

        # Each segment may add a rounding error to the transient, and none grows afterwards.
        sizes = plant.flow.peak(np.abs(self._transients)) + lengths(self._anchors)
        sizes = sizes + lengths(plan.positions) * np.abs(plant.equilibrium).max()
        squaring = plant.flow.sensitivity * plant.flow.peak(self._transients)
        self._rounding = ROUNDING * (np.cumsum(sizes + squaring) + sizes.max())

    @property
    def breakpoints(self) -> Array:
        """The plan's times."""
        return self.plan.times

    @cached_property
    def rates(self) -> Rates:
        """The mean's derivatives."""
        return Rates(self.plant, self.plan, self.initial.mean)

    def mean(self, times: ArrayLike) -> Array:
        """The mean position in m at one time or at k times; shape (d,) or (k, d)."""
        at = np.asarray(times, dtype=float)
        states, _ = self._states(*self._locate(at.ravel()))
        return states[:, : self.plant.dimension].reshape(*at.shape, self.plant.dimension)

    def velocity(self, times: ArrayLike) -> Array:
        """The mean's velocity in m/s just after each time; shape (d,) or (k, d)."""
        at = np.asarray(times, dtype=float)
        rates = self.rates.velocity(*self._locate(at.ravel()))
        return rates.reshape(*at.shape, self.plant.dimension)

    def acceleration(self, times: ArrayLike) -> Array:
        """The mean's acceleration in m/s² just after each time; shape (d,) or (k, d)."""
        at = np.asarray(times, dtype=float)
        rates = self.rates.acceleration(*self._locate(at.ravel()))
        return rates.reshape(*at.shape, self.plant.dimension)

    def covariance(self, times: ArrayLike) -> Array:
        """The position covariance in m²; shape (d, d) or (k, d, d)."""
        at, d = np.asarray(times, dtype=float), self.plant.dimension
        elapsed = np.maximum(at.ravel() - self.plan.times[0], 0.0)
        return self._covariance.state(elapsed)[:, :d, :d].reshape(*at.shape, d, d)

    def state(self, time: float) -> State:
        """The moments of the whole state at ``time``."""
        at = np.array([max(time, self.plan.times[0])])
        states, _ = self._states(*self._locate(at))
        return State(states[0], self._covariance.state(at - self.plan.times[0])[0])

    def enclose(self, starts: Array, ends: Array) -> Enclosure:
        """See `Motion.enclose`."""
        d, origin = self.plant.dimension, self.plan.times[0]
        segments, since, until = self._spans(starts, ends)
        first, transients = self._states(segments, since)
        last, error = first, self._rounding[segments]
        if (starts != ends).any():
            last, _ = self._states(segments, until)
            error = error + self.plant.flow.chord_gap(transients, ends - starts)
        covariance = self._covariance.upper_bound(
            *np.maximum([starts - origin, ends - origin], 0.0)
        )
        return Enclosure(first[:, :d], last[:, :d], error, covariance)

    def speed_bound(self, starts: Array, ends: Array) -> Array:
        """Bound the mean's speed in m/s on k intervals, each within one piece; shape (k,)."""
        return self.rates.speed_bound(*self._spans(starts, ends), ends - starts)

    def acceleration_bound(self, starts: Array, ends: Array) -> Array:
        """As `speed_bound`, in m/s². Steps in the velocity, between pieces, are left out."""
        return self.rates.acceleration_bound(*self._spans(starts, ends), ends - starts)

    def _locate(self, times: Array) -> tuple[Indices, Array]:
        segments = np.maximum(np.searchsorted(self.plan.times, times, side="right") - 1, 0)
        return segments, np.maximum(times - self.plan.times[segments], 0.0)

    def _spans(self, starts: Array, ends: Array) -> tuple[Indices, Array, Array]:
        segments, since = self._locate(starts)
        return segments, since, np.where(np.isinf(ends), since, ends - self.plan.times[segments])

    def _states(self, segments: Indices, elapsed: Array) -> tuple[Array, Array]:
        transients = self.plant.flow.advance(self._transients[segments], elapsed)
        steady = self._anchors[segments] + self._drifts[segments] * elapsed[:, None]
        return steady + transients, transients
