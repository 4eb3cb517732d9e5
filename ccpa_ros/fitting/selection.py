"""The part of a log that is worth fitting."""

from __future__ import annotations

import math

import numpy as np

from ccpa_ros.files.log import Log
from ccpa_ros.fitting.likelihood import gaps

_FEWEST_SAMPLES, _MOST_SAMPLES = 50, 60_000
_FEWEST_SECONDS = 10.0

_ON_GROUND, _ALOFT = 0.1, 0.3
"""In m above a log's lowest point."""

_LEVEL = 0.5
"""A flight whose setpoint keeps one height for this share of the log, in one piece, is planar."""


def selected(log: Log, notes: list[str]) -> Log:
    """Without a drone's time on the ground, an idle z, or more samples than are needed."""
    if log.setpoints.shape[1] == 3 and len(log.times):
        log = _without_height(_aloft(log, notes), notes)
    if (stride := math.ceil(len(log.times) / _MOST_SAMPLES)) > 1:
        notes.append(f"the log is long, so one sample in {stride} is used")
        log = log.part(slice(None, None, stride))
    return log


def lack_of_motion(log: Log) -> str:
    """What rules out any fit, as the end of a sentence; "" if nothing does."""
    if len(log.times) < _FEWEST_SAMPLES:
        return f", in {len(log.times)} samples"
    if not np.ptp(log.setpoints, axis=0).any():
        return ": the setpoint is fixed"
    intervals = np.diff(log.times)
    if (seconds := intervals[~gaps(intervals)].sum()) < _FEWEST_SECONDS:
        return f", in {seconds:.1f} s"
    is_fixed = np.ptp(log.positions, axis=0) == 0
    return f": {'xyz'[is_fixed.argmax()]} is fixed" if is_fixed.any() else ""


def _aloft(log: Log, notes: list[str]) -> Log:
    """A drone that waits on the ground for its motors does not follow its setpoint."""
    heights = log.positions[:, 2] - log.positions[:, 2].min()
    aloft = np.flatnonzero(heights > _ALOFT)
    if len(aloft) == 0:
        return log
    first = aloft[0] if heights[0] < _ON_GROUND else 0
    last = aloft[-1] if heights[-1] < _ON_GROUND else len(heights) - 1
    if last - first + 1 < len(heights):
        span = f"{log.times[first]:.1f} to {log.times[last]:.1f} s"
        notes.append(f"the log may begin or end on the ground, so only {span} is used")
    return log.part(slice(first, last + 1))


def _without_height(log: Log, notes: list[str]) -> Log:
    heights = log.setpoints[:, 2]
    level = np.flatnonzero(np.abs(heights - np.median(heights)) < 1e-4)
    if len(level) <= _LEVEL * len(heights) or np.ptp(level) >= len(level):
        return log
    planar = log.part(slice(level[0], level[-1] + 1), 2)
    if not np.ptp(planar.setpoints, axis=0).any():
        return log
    during = "" if len(level) == len(heights) else " between the climb and the descent"
    notes.append(f"the setpoint's z never changes{during}, so this is a fit in the plane")
    return planar
