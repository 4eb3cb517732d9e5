"""The unforced motion ``z' = F z`` of a stable linear system, and bounds on it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import matrix_balance, solve_continuous_lyapunov

from ccpa_ros.model.values import ROUNDING, Array, lengths

_TAYLOR_TERMS = 13
_RADIX = 256

_LEAST_CONDITION = 1e-12
"""Least ratio of a Lyapunov function's eigenvalues at which its inverse is trusted."""


def lyapunov(matrix: Array, source: Array) -> Array:
    """Return the symmetric X with ``matrix X + X matrixᵀ + source = 0``."""
    # A stiff plant's velocities dwarf its positions, and unbalanced the solver loses the latter.
    balanced, units = _balanced(matrix)
    squares = np.outer(units, units)
    solution = solve_continuous_lyapunov(balanced, -source / squares) * squares
    return np.asarray((solution + solution.T) / 2, dtype=float)


def _balanced(matrix: Array) -> tuple[Array, Array]:
    """``U⁻¹ matrix U`` with rows and columns of like size, and U's diagonal: powers of two."""
    balanced, (units, _) = matrix_balance(matrix, permute=False, separate=True)
    return balanced, units


class Flow:
    """``exp(F t)`` for many t at once, for a state whose first d entries are the position.

    Attributes:
        matrix: F, shape (n, n), with all eigenvalues in the left half-plane.
        decay_rate: Of the slowest mode, in 1/s.
        is_diagonal: Whether the axes move independently.
        brief: The longest duration that `integrate` takes, in s.
        amplification: About the most that an offset in position grows before it decays.
        sensitivity: How much ``exp(F t)`` may magnify rounding errors; 0 if it is diagonal.
    """

    def __init__(self, matrix: Array, dimension: int) -> None:
        self.matrix, self._dimension = matrix, dimension
        self.decay_rate = float(-np.linalg.eigvals(matrix).real.max())
        self.is_diagonal = not np.any(matrix - np.diag(np.diag(matrix)))
        identity = np.eye(len(matrix))

        self._diagonal = np.diag(matrix)
        self._step = 0.25 / float(np.abs(matrix).sum(axis=0).max())
        self.brief = self._step
        terms = [identity]
        for order in range(1, _TAYLOR_TERMS):
            terms.append(terms[-1] @ matrix * (self._step / order))
        self._taylor = np.reshape(terms, (_TAYLOR_TERMS, -1))

        self.amplification, self.sensitivity = 1.0, 0.0
        if not self.is_diagonal:
            times = np.geomspace(self._step, 30 / self.decay_rate, 200)
            with np.errstate(all="ignore"):
                largest = np.abs(self.transitions(times)[:, :dimension, :dimension]).max()
            self.amplification = max(float(np.nan_to_num(largest, nan=1e100, posinf=1e100)), 1.0)
            stiffness = float(np.abs(matrix).max()) / self.decay_rate
            self.sensitivity = stiffness * min(self.amplification, 1e100) ** 2

    def transitions(self, durations: Array) -> Array:
        """Return ``exp(F t)``, shape (k, n, n), for k durations in seconds."""
        size = len(self.matrix)
        if self.is_diagonal:
            return np.exp(durations[:, None] * self._diagonal)[:, :, None] * np.eye(size)
        # scipy's expm takes a stack one matrix at a time, which is too slow for the detector.
        # A series covers the part of a step, and tables cover each digit of the whole steps.
        steps, part = np.divmod(np.clip(durations, 0.0, 200 / self.decay_rate), self._step)
        result = self._series(part / self._step)
        digits = steps.astype(np.int64)
        for table in self._tables:
            if not digits.any():
                break
            result = table[digits % _RADIX] @ result
            digits //= _RADIX
        return result

    def advance(self, states: Array, durations: Array) -> Array:
        """Return ``exp(F t) z``, shape (k, n), for k states and their k durations."""
        if self.is_diagonal:
            return np.exp(durations[:, None] * self._diagonal) * states
        return np.einsum("kij,kj->ki", self.transitions(durations), states)

    def integrate(self, pushes: Array, durations: Array) -> Array:
        """Return ``∫ exp(F u) du`` times each of k pushes, without cancellation; shape (k, n)."""
        orders = np.arange(_TAYLOR_TERMS)
        weights = durations[:, None] * (durations[:, None] / self._step) ** orders / (orders + 1)
        integrals = (weights @ self._taylor).reshape(-1, *self.matrix.shape)
        return np.einsum("kij,kj->ki", integrals, pushes)

    def chord_gap(self, states: Array, durations: Array) -> Array:
        """How far ``w = exp(F t) z`` strays from its chord: h²/8 |w''| and 2 |w| at most; (k,)."""
        bend = self.peak(states @ (self.matrix @ self.matrix).T)
        whole = 2 * self.peak(states)
        endless = np.isinf(durations)
        curved = np.where(endless, 0.0, durations) ** 2 / 8 * bend
        return np.where(endless, whole, np.minimum(curved, whole))

    def peak(self, states: Array) -> Array:
        """Bound the length of the position part of ``exp(F t) z`` over all t ≥ 0; shape (k,)."""
        return lengths(states @ self._to_peak)

    @property
    def is_provably_stable(self) -> bool:
        """Whether rounding has left the Lyapunov function behind `peak` a true one."""
        return bool(np.isfinite(self._to_peak).all())

    @cached_property
    def _to_peak(self) -> Array:
        """zᵀ P z never grows along the flow if Fᵀ P + P F is negative definite."""
        identity, d = np.eye(len(self.matrix)), self._dimension
        if np.linalg.eigvalsh(self.matrix + self.matrix.T)[-1] < 0:
            return identity
        balanced, units = _balanced(self.matrix)
        energy = lyapunov(balanced.T, identity)
        sizes = np.linalg.eigvalsh(energy)
        growth = np.linalg.eigvalsh(balanced.T @ energy + energy @ balanced)[-1]
        if not (growth < -0.5 and sizes[0] > _LEAST_CONDITION * sizes[-1]):
            return np.full_like(identity, np.inf)
        reach = np.linalg.eigvalsh((np.linalg.inv(energy) * np.outer(units, units))[:d, :d])[-1]
        allowance = 1 + 1e-6 + ROUNDING * sizes[-1] / sizes[0]
        return np.asarray(
            np.linalg.cholesky(energy) / units[:, None] * math.sqrt(reach) * allowance
        )

    def _series(self, shares: Array) -> Array:
        """``exp(F t)`` for k shares of one step."""
        powers = np.ones((_TAYLOR_TERMS, len(shares)))
        powers[1:] = shares
        return (powers.cumprod(axis=0).T @ self._taylor).reshape(-1, *self.matrix.shape)

    @cached_property
    def _tables(self) -> list[Array]:
        """Entry j of table i is ``exp(F t)`` for ``j * _RADIX**i`` steps."""
        tables: list[Array] = []
        power = self._series(np.ones(1))[0]
        while _RADIX ** len(tables) * self._step <= 201 / self.decay_rate:
            table = np.eye(len(power))[None]
            while len(table) < _RADIX:
                table, power = np.concatenate([table, table @ power]), power @ power
            tables.append(table)
        return tables
