"""Maximum-likelihood estimates for one axis, with standard errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ccpa_ros.evaluation.likelihood import Axis, Parameters
from ccpa_ros.model.values import Array

LEAST_VARIANCE = 1e-12
"""Noise and sensor variance are sought down to here, a micrometre squared."""


class Estimate(NamedTuple):
    """The likeliest ``parameters``, and by name the standard errors of their logarithms."""

    parameters: Parameters
    errors: dict[str, float]


def estimate(axis: Axis, order: int) -> Estimate:
    """Fit a plant of the first or second ``order``."""

    def cost(point: Array) -> float:
        try:
            value = axis.residuals(_parameters(point)).whitened()[1]
        except np.linalg.LinAlgError:
            return 1e30
        return value if np.isfinite(value) else 1e30

    def search(start: Array) -> Array:
        variance, rate = np.log([LEAST_VARIANCE, 1e4]), np.log([1e-3, 1e4])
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
        names = {"gain": 0, "noise": 1, "sensor": 2} | ({"damping": 4} if order == 2 else {})
        errors = _standard_errors(cost, best, list(names.values()))
    return Estimate(_parameters(best), dict(zip(names, errors.tolist(), strict=True)))


def _parameters(point: Array) -> Parameters:
    gain, noise, sensor, _, *damping = np.exp(point).tolist()
    return Parameters(gain, noise, sensor, float(point[3]), *damping)


def _starts(axis: Axis, order: int) -> list[Array]:
    """A coarse grid of rates, each with the variances that its residuals suggest."""
    starts, interval = [], float(np.median(axis.intervals))
    for rate in (0.3, 1.0, 3.0, 10.0):
        damping = [1.4 * rate] * (order - 1)
        residuals = axis.residuals(Parameters(rate**order, 1.0, 0.0, 0.5, *damping))
        typical = max(float(np.median(residuals.values**2)) / 0.455, LEAST_VARIANCE)
        sensor = typical / np.median((residuals.taps**2).sum(axis=0))
        for share in (0.5, 0.02):
            start = np.log([rate**order, share * typical / interval, sensor / 2, 1.0, *damping])
            start[3] = 0.5
            starts.append(start)
    return starts


def _standard_errors(cost: Callable[[Array], float], point: Array, free: list[int]) -> Array:
    """From the likelihood's curvature. What the log cannot pin down gets an error of about 3."""
    size = 2e-3
    steps = size * np.eye(len(point))[free]
    curvature = np.empty((len(free), len(free)))
    for i, a in enumerate(steps):
        for j, b in enumerate(steps[: i + 1]):
            twist = cost(point + a + b) - cost(point + a - b) - cost(point - a + b)
            curvature[i, j] = curvature[j, i] = (twist + cost(point - a - b)) / (4 * size**2)
    values, axes = np.linalg.eigh(curvature)
    return np.asarray(np.sqrt(axes**2 @ (1 / np.maximum(values, 0.1))))
