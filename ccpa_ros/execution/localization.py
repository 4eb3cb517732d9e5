"""Holds a robot's `localization_error` against the uncertainty that it states itself."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import Array

DERIVED_SIGMAS = 5.0
"""Standard deviations in a derived bound. A planar Gaussian passes it 4 times in a million."""

LOST_SIGMAS = 3.0
"""A bound that holds fewer than these is passed too often, 1% of the time, to be one."""

_LEAST_DERIVED = 0.02
"""In m. A filter that has just started states almost nothing, and soon states more."""

_LARGEST_SIGMA = 0.5
"""In m. From here on, a statement is more likely a placeholder or a first guess than a fix."""

_IF_PLACEHOLDER = "if its covariance is a placeholder, set state.use_covariance to false"


def stated_sigma(covariance: Array) -> float:
    """The standard deviation in m along the worst direction."""
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0)) if covariance.any() else 0.0


def with_derived_error(robot: Robot, sigma: float) -> Robot:
    """``robot`` with the bound that ``sigma`` m calls for; with none, if none can be derived."""
    bound = max(math.ceil(DERIVED_SIGMAS * sigma * 1000 - 1e-6) / 1000, _LEAST_DERIVED)
    return replace(robot, localization_error=bound if 0 < sigma < _LARGEST_SIGMA else None)


def why_lost(robot: Robot, sigma: float) -> str:
    """Why a robot that states ``sigma`` m cannot be relied on to be where it says, or ""."""
    bound = robot.localization_error
    if LOST_SIGMAS * sigma <= (bound or 0.0) * (1 + 1e-9):
        return ""
    stated = f"{robot.name} is lost: it states a standard deviation of {sigma:.2g} m"
    if bound is None:
        return f"{stated}, and has no localization_error; give it one or, {_IF_PLACEHOLDER}"
    short = f"{stated}, more than a third of its localization_error of {bound:.3g} m"
    return f"{short}; {_IF_PLACEHOLDER}" if sigma >= _LARGEST_SIGMA else short
