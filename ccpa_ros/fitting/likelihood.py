"""The exact likelihood of one axis of a log, under a plant with a noisy sensor.

Subtracting from each sample what the ``order`` samples before it predict leaves residuals that
are correlated only with their neighbours. Their covariance is banded, so one banded Cholesky
factor does the work of a Kalman filter, at any spacing of the samples.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from ccpa_ros.model.values import Array, Mask


class Parameters(NamedTuple):
    """One axis of a plant and its sensor.

    Attributes:
        gain: In 1/s, or with damping 1/s².
        noise: In m²/s, or with damping m²/s³.
        sensor: The variance of a measurement, in m².
        lead: A log does not say when between two samples the setpoint changed. This is the share
            of an interval for which the later sample's setpoint applied.
        damping: In 1/s; None for a first-order plant.
    """

    gain: float
    noise: float
    sensor: float
    lead: float
    damping: float | None = None


class Residuals(NamedTuple):
    """``values = Σ taps[j] * positions[j : j + m] - inputs``, for m = k - order.

    Attributes:
        values: Shape (m,).
        taps: Shape (order + 1, m).
        bands: Of their covariance, in LAPACK's lower form; shape (order + 1, m).
    """

    values: Array
    taps: Array
    bands: Array

    def whitened(self) -> tuple[Array, float]:
        """The errors of one-step predictions in standard deviations, and -log likelihood."""
        factor = cholesky_banded(self.bands, lower=True, check_finite=False)
        errors = dtbtrs(factor, self.values, uplo="L")[0]
        return errors, float(errors @ errors / 2 + np.log(factor[0] / np.abs(self.taps[-1])).sum())

    def deviations(self) -> Array:
        """The positions less the mean that the setpoints alone predict, in m; shape (m,)."""
        bands = np.array([np.roll(tap, -lag) for lag, tap in enumerate(self.taps[::-1])])
        return np.asarray(dtbtrs(bands, self.values, uplo="L")[0])


def gaps(intervals: Array) -> Mask:
    """Which of the ``intervals`` in s are so long that anything may have been commanded."""
    return np.asarray(intervals > max(10 * np.median(intervals), 0.25))


def sudden_changes(intervals: Array, changes: Array) -> Array:
    """The part of each change that neither neighbour shares: a step, at an unknown moment."""
    slopes = np.pad(changes / intervals, 1)
    steady = np.median([slopes[:-2], slopes[1:-1], slopes[2:]], axis=0)
    return np.asarray(changes - steady * intervals)


class Axis:
    """The ``times``, ``setpoints`` and measured ``positions`` of one axis, each of shape (k,)."""

    def __init__(self, times: Array, setpoints: Array, positions: Array) -> None:
        self.times, self.intervals = times, np.diff(times)
        origin = np.median(positions)
        self.setpoints, self.positions = setpoints - origin, positions - origin
        self._changes = np.diff(setpoints)
        self._timing_variance = sudden_changes(self.intervals, self._changes) ** 2 / 12
        self._gaps = gaps(self.intervals)
        self._timing_variance[self._gaps] += np.ptp(setpoints) ** 2

    def residuals(self, parameters: Parameters) -> Residuals:
        """What the plant leaves unexplained."""
        held = self.setpoints[:-1] + parameters.lead * self._changes
        model = self._first_order if parameters.damping is None else self._second_order
        taps, inputs, bands = model(parameters, held)
        order, count = len(taps) - 1, len(inputs)
        values = sum(tap * self.positions[j : j + count] for j, tap in enumerate(taps)) - inputs
        for lag in range(order + 1):
            shared = (taps[lag:, : count - lag] * taps[: order + 1 - lag, lag:]).sum(axis=0)
            bands[lag, : count - lag] += parameters.sensor * shared
        bands[0] *= 1 + 1e-12
        return Residuals(values, taps, bands)

    def _first_order(self, parameters: Parameters, held: Array) -> tuple[Array, Array, Array]:
        pull = -np.expm1(-parameters.gain * self.intervals)
        bands = np.zeros((2, len(pull)))
        bands[0] = parameters.noise * pull * (2 - pull) / (2 * parameters.gain)
        bands[0] += pull**2 * self._timing_variance
        return np.array([pull - 1, np.ones_like(pull)]), pull * held, bands

    def _second_order(self, parameters: Parameters, held: Array) -> tuple[Array, Array, Array]:
        """Two samples give the velocity at the first, and the residual is its next change."""
        gain, damping = parameters.gain, parameters.damping or 0.0
        # Past a quarter of a swing, two positions no longer tell the velocity.
        longest = np.pi / 2 / np.sqrt(max(gain - damping**2 / 4, (damping / 20) ** 2))
        h = np.minimum(self.intervals, longest)
        lost = (self._gaps | (self.intervals > longest)) * (np.ptp(self.positions) / h) ** 2
        blind = self._timing_variance
        xx, xv, vx, vv = _transition(gain, damping, h)
        # Gauss-Legendre quadrature of the noise, which a difference of covariances would lose.
        nodes, weights = np.polynomial.legendre.leggauss(3)
        _, to_x, _, to_v = _transition(gain, damping, h * (nodes[:, None] + 1) / 2)
        weights = parameters.noise * h * weights[:, None] / 2
        # Each interval's noise enters its own residual (late) and the one before (early).
        early, late = to_x / xv, to_v - vv * to_x / xv
        push_early, push_late = (1 - xx) / xv, -vx - vv * (1 - xx) / xv
        early_variance = (weights * early**2).sum(axis=0) + push_early**2 * blind + lost
        late_variance = (weights * late**2).sum(axis=0) + push_late**2 * blind + lost
        shared = (weights * early * late).sum(axis=0) + push_early * push_late * blind

        taps = np.array([(vv * xx / xv - vx)[:-1], -(xx / xv)[1:] - (vv / xv)[:-1], 1 / xv[1:]])
        inputs = (push_early * held)[1:] + (push_late * held)[:-1]
        bands = np.array([early_variance[1:] + late_variance[:-1], shared[1:], 0 * inputs])
        return taps, inputs, bands


def _transition(gain: float, damping: float, seconds: Array) -> tuple[Array, Array, Array, Array]:
    """The entries of exp(F t), row by row, for F = [[0, 1], [-gain, -damping]]."""
    decay, squared = np.exp(-damping * seconds / 2), damping**2 / 4 - gain
    rate = max(abs(squared) ** 0.5, 1e-12)
    even, odd = (np.cosh, np.sinh) if squared > 0 else (np.cos, np.sin)
    both, cross = decay * even(rate * seconds), decay * odd(rate * seconds) / rate
    return both + damping / 2 * cross, cross, -gain * cross, both - damping / 2 * cross
