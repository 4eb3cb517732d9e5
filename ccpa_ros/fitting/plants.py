"""The linear plants that could be printed for a log, each rounded towards caution."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from ccpa_ros.fitting.estimate import Estimate
from ccpa_ros.fitting.replay import Replay
from ccpa_ros.fitting.replica import nearest_plant
from ccpa_ros.model.values import Array

_CAUTION = 1.645
"""Standard errors by which each value is moved: a one-sided 95% bound."""

_LEAST_INERTIA = 0.02
"""Of c₁². With less, a second-order plant is first order in all but its stiffness."""

_ALIKE = 1.03


class PlantKeys(NamedTuple):
    """As in a scenario; each has the shape (d,)."""

    gain: Array
    damping: Array | None
    noise: Array

    @property
    def variances(self) -> Array:
        """Of the position once it has settled, in m²."""
        return self.noise / (2 * self.gain * (1.0 if self.damping is None else self.damping))


def likeliest(found: list[Estimate]) -> PlantKeys:
    """The estimates for each axis, less gain and damping and more noise by their uncertainty."""

    def cautious(key: str, sign: int) -> Array:
        logs = np.log([getattr(each.parameters, key) for each in found])
        return _cautious(logs, np.array([each.errors[key] for each in found]), sign)

    damping = None if found[0].parameters.damping is None else cautious("damping", -1)
    return PlantKeys(cautious("gain", -1), damping, cautious("noise", +1))


def matched(values: Array, replay: Replay, order: int, gain: float | None = None) -> PlantKeys:
    """The plant that moves as a replica's ``values`` do in slow motion, or else has ``gain``.

    Its noise gives the variance that the replica leaves over.
    """
    behind, inertia = nearest_plant(values)
    behind, damping = np.maximum(behind, 1e-3), None
    if gain is not None:
        gains = np.full(len(behind), gain)
    elif order == 1:
        gains = _pooled(1 / behind)
    else:
        gains = _pooled(1 / np.maximum(inertia, _LEAST_INERTIA * behind**2))
        damping = _pooled(behind * gains)
    noise = replay.variances / PlantKeys(gains, damping, 1 + 0 * gains).variances
    return PlantKeys(gains, damping, _cautious(np.log(noise), replay.uncertainty, +1))


def rounded(value: float, sign: int) -> float:
    """Up or down, to three digits."""
    rounding = ROUND_CEILING if sign > 0 else ROUND_FLOOR
    return float(Context(prec=3, rounding=rounding).create_decimal(repr(float(value))))


def _pooled(values: Array) -> Array:
    """One value for all axes unless they differ; the tracking error then covers the difference."""
    if values.max() < _ALIKE * values.min():
        values = np.full(len(values), values.mean())
    return np.array([rounded(each, -1) for each in values])


def _cautious(logs: Array, errors: Array, sign: int) -> Array:
    """The values moved up or down by their relative errors; one for all axes unless they differ."""
    errors = np.clip(errors, 1e-3, 1.0)
    pooled = np.average(logs, weights=errors**-2)
    bounds = logs + sign * _CAUTION * errors
    if (np.abs(logs - pooled) <= np.maximum(1.7 * errors, 0.02)).all():
        bound = pooled + sign * _CAUTION / math.sqrt((errors**-2).sum())
        # Axes that differ a little still count as one, but the worse of them sets the value.
        bounds[:] = sign * max(sign * bound, *(sign * logs - errors))
    return np.array([rounded(each, sign) for each in np.exp(bounds)])
