"""Maximum-likelihood estimates for one axis, with standard errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from ccpa_ros.fitting.likelihood import Axis, Parameters
from ccpa_ros.model.values import Array

_LEAST_VARIANCE = 1e-12
"""Noise and sensor variance are sought down to here, a micrometre squared."""

_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""

_LEAD_SPREAD = 0.4
_NAMES = ("gain", "noise", "sensor", "lead", "damping")


class Estimate(NamedTuple):
    """The likeliest ``parameters``, and by name their relative standard errors."""

    parameters: Parameters
    errors: dict[str, float]


def estimate(axis: Axis, order: int) -> Estimate:
    """Fit a plant of the first or second ``order``."""

    def cost(point: Array) -> float:
        try:
            value = axis.residuals(_parameters(point)).whitened()[1]
        except np.linalg.LinAlgError:
            return 1e30
        # Under smooth setpoints the lead trades against the gain; this keeps both in bounds.
        value += (point[3] - 0.5) ** 2 / (2 * _LEAD_SPREAD**2)
        return value if np.isfinite(value) else 1e30

    def search(start: Array) -> Array:
        variance, rate = np.log([_LEAST_VARIANCE, 1e4]), np.log([1e-3, 1e4])
        bounds = np.array([rate, variance, variance, (0.0, 1.0), rate][: len(start)])
        found = minimize(
            lambda point: cost(point) / len(axis.times),
            np.clip(start, *bounds.T),
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-11, "gtol": 1e-6, "eps": 1e-6, "maxiter": 150},
        )
        return np.asarray(found.x)

    with np.errstate(all="ignore"):
        starts = sorted(_starts(axis, order), key=cost)
        best = min(map(search, starts[:2]), key=cost)
        errors = _standard_errors(cost, best)
    return Estimate(_parameters(best), dict(zip(_NAMES, errors.tolist(), strict=False)))


def _parameters(point: Array) -> Parameters:
    gain, noise, sensor, _, *damping = np.exp(point).tolist()
    return Parameters(gain, noise, sensor, float(point[3]), *damping)


def _starts(axis: Axis, order: int) -> list[Array]:
    """The rate whose mean path is nearest the log, with some splits of the leftover variance."""

    def plant(log_rate: float) -> Parameters:
        rate = float(np.exp(log_rate))
        return Parameters(rate**order, 1.0, 0.0, 0.5, *[1.4 * rate] * (order - 1))

    def distance(log_rate: float) -> float:
        return float(np.abs(axis.residuals(plant(log_rate)).deviations()).mean())

    rough = min(np.linspace(-3, 4, 8), key=distance)
    guess = plant(minimize_scalar(distance, bounds=(rough - 1, rough + 1), method="bounded").x)
    residuals = axis.residuals(guess)
    typical = max(float(np.median(residuals.values**2)) / _MEDIAN_SQUARE, _LEAST_VARIANCE)
    noise = typical / np.median(axis.intervals)
    sensor = typical / np.median((residuals.taps**2).sum(axis=0))
    rest = [] if guess.damping is None else [np.log(guess.damping)]
    return [
        np.array([*np.log([guess.gain, share * noise, (1 - share) * sensor]), 0.5, *rest])
        for share in (0.9, 0.3, 0.02, 1e-3)
    ]


def _standard_errors(cost: Callable[[Array], float], point: Array) -> Array:
    """From the likelihood's curvature. What the log cannot pin down gets an error of about 3."""
    size = 2e-3
    steps = size * np.eye(len(point))
    curvature = np.empty_like(steps)
    for i, a in enumerate(steps):
        for j, b in enumerate(steps[: i + 1]):
            twist = cost(point + a + b) - cost(point + a - b) - cost(point - a + b)
            curvature[i, j] = curvature[j, i] = (twist + cost(point - a - b)) / (4 * size**2)
    values, axes = np.linalg.eigh(curvature)
    return np.asarray(np.sqrt(axes**2 @ (1 / np.maximum(values, 0.1))))
