"""How wide a tube must be for a robot to stay in it for a whole run.

Let S(t) be the steady covariance plus what is left of the start covariance. In one window of h
seconds the n states leave the ellipsoid of z deviations of S with probability at most

    (x e^(1 - x))^(n / 2),   x = z² / (n e^(λ h)) > 1,

where λ is the rate at which noise renews the steady covariance. docs/guarantee.md proves it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plant import Plant

HOUR = 3600.0

_WELL_CONDITIONED = 1e-7
"""Least ratio of the steady covariance's eigenvalues at which its inverse is trusted."""

_GROWTHS = np.geomspace(1e-4, 0.5, 120)
"""The values of λ h that are tried. The best is near 2 / z²."""

_BISECTIONS = 60


@dataclass(frozen=True)
class Tube:
    """A plant's tube for one risk.

    Attributes:
        sigmas: Its radius z, in standard deviations.
        window: The length h of a window, in s; an hour is a whole number of them.
        window_risk: Bounds the probability of leaving the tube within any one window.
    """

    sigmas: float
    window: float
    window_risk: float

    def risk(self, duration: float) -> float:
        """Bound the probability of leaving the tube at any moment of ``duration`` seconds."""
        return min(max(math.ceil(duration / self.window), 1) * self.window_risk, 1.0)


@lru_cache(maxsize=1024)
def tube_for(plant: Plant, risk_per_hour: float) -> Tube:
    """The narrowest tube that ``plant`` leaves within an hour with less than that probability."""
    check_risk(risk_per_hour)
    states, rate = len(plant.state_noise), renewal_rate(plant)
    windows = np.ceil(HOUR * rate / _GROWTHS)
    # One window is spare, so that rounding cannot take an hour's risk over the bound.
    risks = risk_per_hour / (windows + 1)
    exponent = -2 * np.log(risks) / states
    # Solves x - 1 - ln x = exponent from above, which is the safe side.
    low, high = np.ones_like(exponent), 2 * exponent + 4
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = middle - 1 - np.log(middle) >= exponent
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    sigmas = np.sqrt(high * states * np.exp(rate * HOUR / windows)) * (1 + 1e-9)
    best = int(sigmas.argmin())
    return Tube(float(sigmas[best]), HOUR / float(windows[best]), float(risks[best]))


def renewal_rate(plant: Plant) -> float:
    """A λ in 1/s with ``noise ≼ λ P`` for the steady covariance P.

    The generalised eigenvalues sum to -2 tr F at most, which serves where P is singular.
    """
    total = -2 * float(np.trace(plant.flow.matrix)) * (1 + 1e-9)
    variances = np.linalg.eigvalsh(plant.steady_covariance)
    if variances[0] <= _WELL_CONDITIONED * variances[-1]:
        return total
    largest = eigh(plant.state_noise, plant.steady_covariance, eigvals_only=True)[-1]
    return min(float(largest) * (1 + 1e-3), total)


def check_risk(risk_per_hour: float) -> None:
    """Refuse a risk that is not a probability strictly between 0 and 1."""
    if not 1e-100 < risk_per_hour < 1:
        raise InvalidValue(
            "risk_per_hour",
            f"must be a probability between 0 and 1, such as 1e-6, not {risk_per_hour:g}",
        )
