"""The paper's searches that only sample one pair's criterion, on a finite span of time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.region import Region
from ccpa_ros.model.values import LARGEST, Array
from ccpa_ros.safety import direct
from ccpa_ros.safety.detect import ZERO
from ccpa_ros.safety.rules import Body, Rules, downwash_box

MAX_SAMPLES = 2**21
"""Per pair. A grid that needs more leaves the pair undecided."""

_CHUNK = 20_000


class Sampled(NamedTuple):
    """The time in s of a conflict, if any; whether that only means undecided; distinct samples."""

    t: float | None
    undecided: bool
    evaluations: int


@dataclass(frozen=True)
class Curve:
    """The criterion on [0, ``until``] between a body and another, or the obstacle of that index."""

    own: Body
    other: Body | int
    rules: Rules
    until: float

    @property
    def slack(self) -> float:
        """How far the two times may differ, in s."""
        return min(self.rules.timing_slack, self.until) if isinstance(self.other, Body) else 0.0

    def at(self, times: Array, delays: Array, blur: float = 0.0) -> Array:
        """The criterion in m, with the other ``delays`` s on and variances ``blur`` m² larger."""
        criterion = self.rules.criterion
        means, _, errors, covariances = self.own.motion.enclose(times, times)
        extra = blur * np.eye(means.shape[1])
        reach = self.own.diameter / 2 + errors
        if not isinstance(self.other, Body):
            spreads = covariances + extra
            return criterion.region_margins(self._region, means, spreads, reach, np.inf)[0]
        others = np.clip(times + delays, 0.0, self.until)
        other = self.other.motion.enclose(others, others)
        reach = reach + self.other.diameter / 2 + other.error
        box = downwash_box(self.own.downwash, self.other.downwash, means.shape[1])
        return criterion.box_margin(
            means - other.first, *box, covariances + extra, other.covariance + extra, reach
        )

    @cached_property
    def _region(self) -> Region:
        assert not isinstance(self.other, Body)
        return self.rules.world.only(self.other)

    def lattice_size(self, intervals: int) -> tuple[int, int]:
        """How many times and delays it takes to space both at ``until / intervals`` or closer."""
        return intervals + 1, 2 * math.ceil(self.slack * intervals / self.until) + 1

    def lowest(self, intervals: int, blur: float = 0.0) -> tuple[float, float]:
        """The value and time of the lattice's first violation, or else of its minimum."""
        best = (math.inf, 0.0)
        for times, delays in self._lattice(intervals):
            values = np.nan_to_num(self.at(times, delays, blur), nan=-np.inf)
            index = int(np.maximum(values, ZERO).argmin())
            best = min(best, (float(values[index]), float(times[index])))
            if best[0] <= ZERO:
                break
        return best

    def _lattice(self, intervals: int) -> Iterator[tuple[Array, Array]]:
        rows, columns = self.lattice_size(intervals)
        delays = np.linspace(-self.slack, self.slack, columns)
        for first in range(0, rows * columns, _CHUNK):
            row, column = np.divmod(np.arange(first, min(first + _CHUNK, rows * columns)), columns)
            yield self.until * row / intervals, delays[column]


def naive_grid(curve: Curve, lipschitz: float, covariance_rate: float = 0.0) -> Sampled:
    """Algorithm 1: halve the spacing Δ until a sample fails, or all exceed ``lipschitz`` Δ.

    A deviation that starts at zero has no Lipschitz number, but its variance has. With
    ``covariance_rate``, ``lipschitz`` need cover only the means, and the variances are widened.
    """
    intervals, evaluations, time = 1, 0, 0.0
    while (size := math.prod(curve.lattice_size(intervals))) <= MAX_SAMPLES:
        step, evaluations = curve.until / intervals, size
        value, time = curve.lowest(intervals)
        if value <= ZERO:
            return Sampled(time, False, evaluations)
        if covariance_rate and value > lipschitz * step:
            value, time = curve.lowest(intervals, covariance_rate * step)
        if value > lipschitz * step + ZERO:
            return Sampled(None, False, evaluations)
        intervals *= 2
    return Sampled(time, True, evaluations)


def fixed_lattice(curve: Curve, intervals: int) -> Sampled:
    """Sample once, on ``intervals`` equal intervals."""
    size = math.prod(curve.lattice_size(intervals))
    if size > MAX_SAMPLES:
        return Sampled(0.0, True, 0)
    value, time = curve.lowest(intervals)
    return Sampled(time if value <= ZERO else None, False, size)


def minimise(curve: Curve, budget: int) -> Sampled:
    """Look for a violation with DIRECT, in about ``budget`` samples, and at both ends."""
    ends = fixed_lattice(curve, 1)
    if ends.t is not None:
        return ends

    def values(points: Array) -> Array:
        found = curve.at(points[:, 0] * curve.until, (2 * points[:, -1] - 1) * curve.slack)
        return np.nan_to_num(found, nan=-LARGEST).clip(-LARGEST, LARGEST)

    point, value, samples = direct.minimise(values, 2 if curve.slack else 1, budget)
    time = None if value > ZERO else float(point[0] * curve.until)
    return Sampled(time, False, ends.evaluations + samples)


def miss_probability(prior: Sequence[float], intervals: int) -> float:
    """Bound the chance that a lattice misses a conflict, if ``prior[n]`` is that of n sign changes.

    The changes are taken to fall independently and uniformly. They go unseen only if they pair up
    within intervals, and n of them can be paired in (n - 1)(n - 3)...1 ways.
    """
    total, chance = 0.0, 1.0
    for count in range(2, len(prior), 2):
        chance *= (count - 1) / intervals
        total += prior[count] * min(chance, 1.0)
    return total
