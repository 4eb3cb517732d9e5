"""Whether a log contradicts a fitted plant by more than chance, and by enough to matter."""

from __future__ import annotations

import math

import numpy as np

from ccpa_ros.fitting.likelihood import Axis, Parameters

_NEGLIGIBLE = 1e-3
"""In m. A misfit below this matters to no robot, though a noiseless log would show it."""

_LAGS = 10
_GLITCH = 10.0
"""In standard deviations."""


def misfit(axis: Axis, parameters: Parameters) -> str | None:
    """What is wrong, in words; None if the plant explains the log."""
    residuals = axis.residuals(parameters)
    errors, deviations = residuals.whitened()[0], residuals.deviations()
    if math.sqrt(np.mean(deviations**2)) < _NEGLIGIBLE:
        return None

    # The certificate rests on this: the robot stays as near its mean as the plant says.
    excess = math.sqrt(np.mean(deviations**2 / residuals.deviation_variances()))
    time_constants = (axis.times[-1] - axis.times[0]) * parameters.decay_rate
    if excess > 1.2 + min(3 / math.sqrt(2 * time_constants), 0.5):
        return f"the robot strays {excess:.1f} times as far from its path as the model allows"

    memory = max(abs(errors[lag:] @ errors[:-lag]) for lag in range(1, _LAGS)) / (errors @ errors)
    if memory > 0.15 + 3 / math.sqrt(len(errors)):
        return f"successive errors are correlated by {memory:.2f}, which noise would not be"

    pull = np.abs(axis.setpoints - axis.positions)[: len(errors)]
    by_pull = errors[np.argsort(pull)] ** 2
    tenth = len(errors) // 10
    if by_pull[-tenth:].mean() > (5 + 10 / math.sqrt(tenth)) * by_pull[:-tenth].mean():
        return "the errors are far larger in fast moves, as with a delay or a speed limit"
    return None


def glitch_time(axis: Axis, parameters: Parameters) -> float | None:
    """The time in s of the worst sudden jump, if it is far beyond the rest of the noise."""
    errors = np.abs(axis.residuals(parameters).whitened()[0])
    return float(axis.times[-len(errors) :][errors.argmax()]) if errors.max() > _GLITCH else None
