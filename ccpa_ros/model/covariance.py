"""The covariance of a plant over time, which no setpoint affects."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.flow import lyapunov
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.values import ROUNDING, Array


class CovarianceCurve:
    """``C(t) = C∞ + exp(F t) (C(0) - C∞) exp(F t)ᵀ``, with t in seconds since the start."""

    def __init__(self, plant: Plant, initial: Array) -> None:
        self._flow = plant.flow
        self._dimension = plant.dimension
        self._steady = plant.steady_covariance
        self._excess = initial - self._steady
        self._initial = initial
        self._state_noise = plant.state_noise
        self._yardstick: tuple[Array, Array] | None = None

    def state(self, elapsed: Array) -> Array:
        """The covariance of the whole state at k times, shape (k, n, n)."""
        return self._steady + self._transient(elapsed)

    def upper_bound(self, starts: Array, ends: Array) -> Array:
        """Bound the position covariance on k intervals, in the Loewner order; shape (k, d, d)."""
        d = self._dimension
        steady = self._steady[:d, :d]
        if not self._excess.any():
            return np.broadcast_to(steady * (1 + 1e-9), (len(starts), d, d))
        endless = np.isinf(ends)
        ends = np.where(endless, starts, ends)
        first, last = self._transient(starts), self._transient(ends)
        if self._flow.is_diagonal and not np.any(self._excess - np.diag(np.diag(self._excess))):
            # Only the variances change, each in one direction.
            highest = np.maximum(first, np.where(endless[:, None, None], 0.0, last))
            return steady + highest + ROUNDING * np.abs(self._excess) + 1e-9 * steady

        shape, whiten = self._reference()
        matrix = self._flow.matrix
        rate = matrix @ first + first @ matrix.T
        bend = matrix @ rate + rate @ matrix.T
        chord_gap = (ends - starts) ** 2 / 8 * _size(whiten @ bend @ whiten.T)
        whole = _size(whiten @ first @ whiten.T)

        rises, axes = np.linalg.eigh((last - first)[:, :d, :d])
        growth = (axes * np.maximum(rises, 0)[:, None, :]) @ axes.transpose(0, 2, 1)
        near_chord = first[:, :d, :d] + growth + chord_gap[:, None, None] * shape[:d, :d]
        use_whole = (endless | (chord_gap > whole))[:, None, None]
        bound = steady + np.where(use_whole, whole[:, None, None] * shape[:d, :d], near_chord)
        return bound + 1e-9 * shape[:d, :d] + ROUNDING * np.trace(shape) * np.eye(d)

    def _transient(self, elapsed: Array) -> Array:
        transitions = self._flow.transitions(elapsed)
        return transitions @ self._excess @ transitions.transpose(0, 2, 1)

    def _reference(self) -> tuple[Array, Array]:
        """A matrix R that the flow never enlarges, and W with ``W R Wᵀ = I``.

        If ``±M ≼ λ R`` now, the same holds for ``exp(F t) M exp(F t)ᵀ`` ever after. R is nearly
        as singular as the covariance, so noise on one axis does not blur the others.
        """
        if self._yardstick is None:
            source = self._state_noise + 2 * self._flow.decay_rate * self._initial
            source = source + 1e-7 * np.trace(source) * np.eye(len(source))
            shape = lyapunov(self._flow.matrix, source)
            sizes, axes = np.linalg.eigh(shape)
            sizes = np.maximum(sizes, ROUNDING * sizes[-1])
            self._yardstick = (axes * sizes) @ axes.T, (axes / np.sqrt(sizes)).T
        return self._yardstick


def _size(matrices: Array) -> Array:
    """Frobenius norms, which bound the eigenvalues, rounded up."""
    return np.sqrt(np.einsum("kij,kij->k", matrices, matrices)) * (1 + 1e-6)
