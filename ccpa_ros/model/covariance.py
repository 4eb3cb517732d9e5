"""The covariance of a plant over time, which no setpoint affects."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ccpa_ros.model.flow import lyapunov
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.values import ROUNDING, Array

_NEGLIGIBLE = 1e-9
"""Relative to the covariance: the allowance for rounding, and a transient that has died out."""


class CovarianceCurve:
    """``C(t) = C∞ + exp(F t) (C(0) - C∞) exp(F t)ᵀ``, with t in seconds since the start."""

    def __init__(self, plant: Plant, initial: Array) -> None:
        self._flow = plant.flow
        self._dimension = plant.dimension
        self._steady = plant.steady_covariance
        self._excess = _symmetric(initial - self._steady)
        self._initial = initial
        self._state_noise = plant.state_noise
        self._only_variances_change = not self._excess.any() or (
            self._flow.is_diagonal and not np.any(self._excess - np.diag(np.diag(self._excess)))
        )

    def state(self, elapsed: Array) -> Array:
        """The covariance of the whole state at k times, shape (k, n, n)."""
        return self._steady + self._transient(elapsed)

    def upper_bound(self, starts: Array, ends: Array) -> Array:
        """Bound the position covariance on k intervals, in the Loewner order; shape (k, d, d)."""
        if self._only_variances_change:
            return self._monotonic_bound(starts, ends)
        settled, final = self._final_bound
        bounds = np.repeat(final, len(starts), axis=0)
        if (early := starts < settled).any():
            bounds[early] = self._chord_bound(starts[early], ends[early])
        return _symmetric(bounds)

    def _transient(self, elapsed: Array) -> Array:
        transitions = self._flow.transitions(elapsed)
        return _symmetric(transitions @ self._excess @ transitions.transpose(0, 2, 1))

    def _monotonic_bound(self, starts: Array, ends: Array) -> Array:
        """Each variance moves in one direction, so it is highest at one end."""
        d = self._dimension
        steady, excess = self._steady[:d, :d], self._excess.diagonal()[:d]
        highest = np.where(excess > 0, starts[:, None], ends[:, None])
        rates = 2 * self._flow.matrix.diagonal()[:d] if excess.any() else -1.0
        variances = excess * np.exp(rates * highest) + ROUNDING * np.abs(excess)
        return steady * (1 + _NEGLIGIBLE) + variances[:, :, None] * np.eye(d)

    def _chord_bound(self, starts: Array, ends: Array) -> Array:
        """The start, plus the rise to the end, plus h²/8 times a bound on the second derivative."""
        d, matrix = self._dimension, self._flow.matrix
        shape, whiten = self._reference
        floor = (
            self._steady[:d, :d] + (_NEGLIGIBLE + ROUNDING * self._flow.sensitivity) * shape[:d, :d]
        )
        floor = floor + ROUNDING * np.trace(shape) * np.eye(d)
        first = self._transient(starts)
        if (starts == ends).all():
            return floor + first[:, :d, :d]

        endless = np.isinf(ends)
        ends = np.where(endless, starts, ends)
        rate = matrix @ first + first @ matrix.T
        bend = matrix @ rate + rate @ matrix.T
        chord_gap = (ends - starts) ** 2 / 8 * _size(whiten @ bend @ whiten.T)
        whole = _size(whiten @ first @ whiten.T)

        rises, axes = np.linalg.eigh((self._transient(ends) - first)[:, :d, :d])
        growth = (axes * np.maximum(rises, 0)[:, None, :]) @ axes.transpose(0, 2, 1)
        near_chord = first[:, :d, :d] + growth + chord_gap[:, None, None] * shape[:d, :d]
        use_whole = (endless | (chord_gap > whole))[:, None, None]
        return floor + np.where(use_whole, whole[:, None, None] * shape[:d, :d], near_chord)

    @cached_property
    def _final_bound(self) -> tuple[float, Array]:
        """A time by which the transient has died out, and a bound (1, d, d) from then on."""
        times = np.array([12.0, 16.0, 24.0, 48.0, 100.0]) / self._flow.decay_rate
        whiten = self._reference[1]
        alive = _size(whiten @ self._transient(times[:-1]) @ whiten.T) > _NEGLIGIBLE
        settled = times[int(alive.sum())]
        return float(settled), self._chord_bound(np.array([settled]), np.array([np.inf]))

    @cached_property
    def _reference(self) -> tuple[Array, Array]:
        """A matrix R that the flow never enlarges, and W with ``W R Wᵀ = I``.

        If ``±M ≼ λ R`` now, the same holds for ``exp(F t) M exp(F t)ᵀ`` ever after. R is nearly
        as singular as the covariance, so noise on one axis does not blur the others.
        """
        source = self._state_noise + 2 * self._flow.decay_rate * self._initial
        source = source + (1e-7 * np.trace(source) + 1e-100) * np.eye(len(source))
        sizes, axes = np.linalg.eigh(lyapunov(self._flow.matrix, source))
        sizes = np.maximum(sizes, ROUNDING * sizes[-1])
        return (axes * sizes) @ axes.T, (axes / np.sqrt(sizes)).T


def _symmetric(matrices: Array) -> Array:
    """Undoes the skew of rounding, which is large beside a small difference of large matrices."""
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def _size(matrices: Array) -> Array:
    """Frobenius norms, which bound the eigenvalues, rounded up."""
    return np.sqrt(np.einsum("kij,kij->k", matrices, matrices)) * (1 + 1e-6)
