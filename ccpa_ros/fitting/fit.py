"""A robot's scenario keys from a log, rounded towards caution, and whether to trust them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from ccpa_ros.files.log import Log
from ccpa_ros.fitting.estimate import Estimate, estimate
from ccpa_ros.fitting.likelihood import Axis
from ccpa_ros.fitting.misfit import glitch_time, misfit

_FEWEST_SAMPLES = 50
_MOST_SAMPLES = 60_000
_CAUTION = 1.645
"""Standard errors by which each value is moved: a one-sided 95% bound."""

_LOOSEST_GAIN = 0.06
"""The largest relative standard error at which a gain is worth having."""

_MOVE_MORE = "log a minute or more of setpoint changes that are several times the robot's jitter"


@dataclass
class Fit:
    """What a log says of a robot.

    Attributes:
        keys: ``gain``, ``noise`` and perhaps ``damping``: each a number, or a list per axis if
            the axes differ. Empty if the log says nothing.
        sensor_noise: The standard deviation of a measurement on each axis, in m.
        problems: Reasons not to rely on ``keys``.
        notes: What else the user should know.
    """

    keys: dict[str, float | list[float]] = field(default_factory=dict)
    sensor_noise: list[float] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def fit(log: Log, order: int = 1) -> Fit:
    """Estimate a plant of the first or second ``order`` whose axes move independently."""
    if len(log.times) < _FEWEST_SAMPLES:
        count = len(log.times)
        return Fit(problems=[f"the log has too little motion, in {count} samples; {_MOVE_MORE}"])
    result = Fit()
    moved = np.ptp(log.setpoints, axis=0) > 0
    if not moved.any():
        return Fit(problems=[f"the log has too little motion: the setpoint is fixed; {_MOVE_MORE}"])
    if len(moved) == 3 and not moved[2]:
        result.notes.append("the setpoint's z never changes, so this is a fit in the plane")
        moved = moved[:2]

    stride = math.ceil(len(log.times) / _MOST_SAMPLES)
    if stride > 1:
        result.notes.append(f"the log is long, so one sample in {stride} is used")

    estimates: dict[Axis, Estimate] = {}
    for index, name in enumerate("xyz"[: len(moved)]):
        axis = Axis(
            log.times[::stride], log.setpoints[::stride, index], log.positions[::stride, index]
        )
        if np.ptp(axis.positions) == 0:
            result.problems.append(f"the log has too little motion: {name} is fixed; {_MOVE_MORE}")
            continue
        estimates[axis] = estimate(axis, order)
        if problem := _problem(name, axis, estimates[axis]):
            result.problems.append(problem)
        if (time := glitch_time(axis, estimates[axis].parameters)) is not None:
            result.notes.append(f"{name} jumps {time:.2f} s into the log; cut any sensor glitch")

    if not estimates:
        return result

    found = list(estimates.values())
    sizes = [each.parameters.sensor**0.5 for each in found]
    result.sensor_noise = [_rounded(size, ROUND_CEILING) for size in sizes]
    coupling = _coupling(estimates)
    if coupling > 1:
        result.notes.append(f"the axes' noise is correlated, so it is raised {coupling:.2f} times")
    result.keys["gain"] = _cautious(found, "gain", -1)
    if order == 2:
        result.keys["damping"] = _cautious(found, "damping", -1)
        if all((each.parameters.damping or 0) ** 2 > 50 * each.parameters.gain for each in found):
            result.notes.append("this robot shows no inertia; a fit without --order 2 is enough")
    result.keys["noise"] = _cautious(found, "noise", +1, coupling)
    return result


def _cautious(
    found: list[Estimate], key: str, sign: int, scale: float = 1.0
) -> float | list[float]:
    """The value moved up or down by its uncertainty; one for all axes unless they differ."""
    logs = np.log([getattr(each.parameters, key) for each in found])
    errors = np.clip([each.errors[key] for each in found], 1e-3, 1.0)
    pooled = np.average(logs, weights=errors**-2)
    rounding = ROUND_CEILING if sign > 0 else ROUND_FLOOR
    if (np.abs(logs - pooled) <= np.maximum(1.7 * errors, 0.02)).all():
        bound = pooled + sign * _CAUTION / math.sqrt((errors**-2).sum())
        # Axes that differ a little still count as one, but the worse of them sets the value.
        return _rounded(
            scale * math.exp(sign * max(sign * bound, *(sign * logs - errors))), rounding
        )
    return [_rounded(scale * bound, rounding) for bound in np.exp(logs + sign * _CAUTION * errors)]


def _rounded(value: float, rounding: str) -> float:
    return float(Context(prec=3, rounding=rounding).create_decimal(repr(float(value))))


def _problem(name: str, axis: Axis, found: Estimate) -> str | None:
    parameters = found.parameters
    # A robot that follows small setpoints with large moves has the wrong unit, not little motion.
    (commanded, shared), (_, measured) = np.cov(axis.setpoints, axis.positions)
    is_still = commanded < measured / 16 and shared**2 <= commanded * measured / 4
    if not is_still and (fault := misfit(axis, parameters)):
        remedy = ", and try --order 2 if it overshoots or starts slowly"
        return (
            f"the model fits badly along {name}: {fault}. Check that setpoint and position share "
            "a frame and a clock, keep the robot below its speed limit"
            f"{remedy if parameters.damping is None else ''}"
        )
    if is_still or commanded < parameters.variance:
        return f"the log has too little motion along {name}; {_MOVE_MORE}"
    if found.errors["gain"] > _LOOSEST_GAIN:
        return (
            f"the log has too little motion along {name}: the gain is uncertain by "
            f"{min(2 * found.errors['gain'], 1):.0%}; {_MOVE_MORE}"
        )
    return None


def _coupling(estimates: dict[Axis, Estimate]) -> float:
    """The factor by which noise per axis must grow to cover the noise in every direction."""
    errors = np.array([a.residuals(e.parameters).whitened()[0] for a, e in estimates.items()])
    # Sums of several errors carry more of the plant's noise, and less of the sensor's.
    blocks = errors.shape[1] // 10
    if len(errors) == 1 or blocks < 30 or not errors.std(axis=1).all():
        return 1.0
    sums = errors[:, : blocks * 10].reshape(len(errors), blocks, 10).sum(axis=2)
    largest = float(np.linalg.eigvalsh(np.corrcoef(sums))[-1])
    return largest if largest > 1 + 4.5 / math.sqrt(blocks) else 1.0
