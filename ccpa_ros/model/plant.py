"""A feedback-controlled linear SDE."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.flow import Flow, lyapunov
from ccpa_ros.model.values import Array, covariance_matrix, set_fields, square_matrix

_MAX_AMPLIFICATION = 100.0

_MAX_STIFFNESS = 1e7
"""Largest ratio of the system's size to its slowest decay; past it, rounding would dominate."""


@dataclass(frozen=True, eq=False)
class State:
    """What is known of a plant at one instant.

    Attributes:
        mean: Position in m, then velocity in m/s for a second-order plant; shape (n,).
        covariance: Of that vector, shape (n, n).
    """

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False, init=False)
class Plant:
    """``dx = (A x + K (s - x)) dt + B dW`` for a setpoint s, in 1 to 3 dimensions.

    With damping D it is second order: ``dv = (A x + K (s - x) - D v) dt + B dW``.
    Either way it is stored as ``dz = (F z + G s) dt + noise``, with z of length n = d or 2d.
    Each argument is a number, a list per axis, or a (d, d) matrix.

    Attributes:
        gain: K, in 1/s (second order: 1/s²).
        noise: B Bᵀ, in m²/s (second order: m²/s³).
        drift: A, in the units of K.
        damping: D in 1/s, or None for a first-order plant.
        flow: The unforced motion under F.
        input_matrix: G, shape (n, d).
        state_noise: The noise on z, shape (n, n).
        equilibrium: Maps a held setpoint to the state where the mean settles, shape (n, d).
        lag: Maps a ramp's velocity to the mean's steady offset from equilibrium, shape (n, d).
        steady_covariance: The limit of the covariance of z, shape (n, n).
    """

    dimension: int
    gain: Array
    noise: Array
    drift: Array
    damping: Array | None
    flow: Flow
    input_matrix: Array
    state_noise: Array
    equilibrium: Array
    lag: Array
    steady_covariance: Array

    def __init__(
        self,
        dimension: int,
        gain: ArrayLike,
        noise: ArrayLike = 0.0,
        drift: ArrayLike = 0.0,
        damping: ArrayLike | None = None,
    ) -> None:
        if dimension not in (1, 2, 3):
            raise InvalidValue("dimension", f"must be 1, 2 or 3, not {dimension}")
        gain = square_matrix("gain", gain, dimension)
        noise = covariance_matrix("noise", noise, dimension)
        drift = square_matrix("drift", drift, dimension)
        identity, zero = np.eye(dimension), np.zeros((dimension, dimension))
        if damping is None:
            matrix, input_matrix, state_noise = drift - gain, gain, noise
        else:
            damping = square_matrix("damping", damping, dimension)
            matrix = np.block([[zero, identity], [drift - gain, -damping]])
            input_matrix = np.vstack([zero, gain])
            state_noise = np.block([[zero, zero], [zero, noise]])
        _require_stable(matrix, damping)
        flow = Flow(matrix, dimension)
        if flow.amplification > _MAX_AMPLIFICATION:
            raise InvalidValue(
                "gain",
                f"the plant magnifies an offset over {_MAX_AMPLIFICATION:g} times before it "
                "settles, which is too close to unstable to certify: couple the axes less",
            )
        if not flow.is_provably_stable:
            raise InvalidValue(
                "gain",
                "the plant's rates are too far apart to certify in double precision: bring the "
                "gains, and any damping, closer together",
            )

        # Written so that it is exactly the identity without drift.
        settles_at = identity + np.linalg.solve(gain - drift, drift)
        equilibrium = settles_at if damping is None else np.vstack([settles_at, zero])
        set_fields(
            self,
            dimension=dimension,
            gain=gain,
            noise=noise,
            drift=drift,
            damping=damping,
            flow=flow,
            input_matrix=input_matrix,
            state_noise=state_noise,
            equilibrium=equilibrium,
            lag=np.linalg.solve(matrix, equilibrium),
            steady_covariance=lyapunov(matrix, state_noise),
        )

    def at_rest(self, position: Array, covariance: Array | None = None) -> State:
        """The state at ``position`` (d,) with no velocity and the given (d, d) covariance."""
        size, d = len(self.equilibrium), self.dimension
        mean, spread = np.zeros(size), np.zeros((size, size))
        mean[:d] = position
        if covariance is not None:
            spread[:d, :d] = covariance
        return State(mean, spread)

    def setpoint_for(self, position: Array) -> Array:
        """The setpoint that parks the mean at ``position``, shape (d,) or (k, d).

        It is the position itself unless the plant drifts.
        """
        if not self.drift.any():
            return position
        return position @ np.linalg.pinv(self.equilibrium[: self.dimension]).T


def _require_stable(matrix: Array, damping: Array | None) -> None:
    growth = np.linalg.eigvals(matrix).real.max()
    if -growth * _MAX_STIFFNESS > max(np.abs(matrix).max(), 1e-2):
        return
    undamped = damping is not None and np.linalg.eigvals(damping).real.min() <= 0
    verdict = "unstable" if growth >= 0 else "too close to unstable to certify"
    raise InvalidValue(
        "damping" if undamped else "gain",
        f"the plant is {verdict} (its slowest mode has the rate {growth:+.3g} 1/s): the gain "
        "must exceed the drift on every axis, and any damping must be above zero",
    )
