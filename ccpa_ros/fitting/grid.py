"""A log on even steps of time, cut into stretches that can be replayed side by side."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.ndimage import maximum_filter1d

from ccpa_ros.files.log import Log
from ccpa_ros.fitting.likelihood import gaps, sudden_changes
from ccpa_ros.fitting.replica import Observations, Playback, Replicas, follow
from ccpa_ros.model.values import Array, Indices, lengths

_LEAD_IN = 1.5
"""Seconds in which a replica catches up with the robot, at the start and after a gap."""

_CATCH_UP = 6.0
"""In 1/s, the pull of the measurements meanwhile."""

_LEAST_JUMP, _ALONE = 0.01, 0.25
"""In m and s. Jumps that are smaller or closer together are a sampled stream, or noise."""


class LogGrid:
    """n steps of a log whose gaps have been shortened.

    Attributes:
        step: In s.
        interval: Between the log's samples as a rule, in s.
        times: Of the log's own k samples, on this grid's clock; shape (k,).
        samples: Their positions, about the same origin as the rest; shape (k, d).
        setpoints: The mean over each step, in m; shape (n, d).
        positions: As each step begins, in m; shape (n, d).
        is_known: Whether the log tells what led up to each step; shape (n,).
        is_sampled: Whether, besides, a sample lies within half a step; shape (n,).
    """

    def __init__(self, log: Log, step: float) -> None:
        intervals = np.diff(log.times)
        is_gap = gaps(intervals)
        self.step, self.interval = step, float(np.median(intervals))
        self.times = np.append(0.0, np.cumsum(np.where(is_gap, _LEAD_IN, intervals)))
        origin = np.median(log.setpoints, axis=0)
        setpoints, self.samples = log.setpoints - origin, log.positions - origin
        self._edges: Array = step * np.arange(self.times[-1] // step + 1, dtype=float)
        self._jumps = _jumps_of(self.times, setpoints)
        setpoints[1:] -= np.cumsum(self._jumps, axis=0)
        areas = np.diff(self.times)[:, None] * (setpoints[1:] + setpoints[:-1]) / 2
        sums = np.vstack([0 * areas[0], np.cumsum(areas, axis=0)])
        integral = CubicHermiteSpline(self.times, sums, setpoints)(self._edges)
        self._smooth, self._jumped = np.diff(integral, axis=0) / step, self.jumps_if(0.5)
        self.setpoints = self._smooth + self._jumped
        self.positions = resampled(self._edges[:-1], self.times, self.samples)

        cell = self.times.searchsorted(self._edges[:-1], side="right") - 1
        blind = is_gap[cell]
        blind[:1] = True
        self.is_known = ~recent_peak(blind, round(_LEAD_IN / step))
        nearest = np.minimum(np.round(self.times / step).astype(int), len(blind) - 1)
        self.is_sampled = self.is_known & (np.bincount(nearest, minlength=len(blind)) > 0)

    def jumps_if(self, lead: float) -> Array:
        """The jumps' part (n, d), if each came that share of an interval before its sample."""
        rows = np.flatnonzero(self._jumps.any(axis=1))
        moments = (self.times[rows + 1] - lead * np.diff(self.times)[rows]) / self.step
        cells, changes = moments.astype(int), np.zeros((len(self._edges) + 1, self._jumps.shape[1]))
        np.add.at(changes, cells, (1 + cells - moments)[:, None] * self._jumps[rows])
        np.add.at(changes, cells + 1, (moments - cells)[:, None] * self._jumps[rows])
        return np.asarray(np.cumsum(changes, axis=0)[:-2])

    def follow(
        self, replicas: Replicas, steps: Indices, pull: float, predicts: bool, lead: float = 0.5
    ) -> Playback:
        """Replay those ``steps`` (m, s). `Observations` explains ``pull`` and ``predicts``."""
        catch_up = np.where(cut(self.is_known[:, None], steps), 0.0, _CATCH_UP)
        catch_up[: round(_LEAD_IN / 2 / self.step)] = _CATCH_UP
        seen = Observations(cut(self.positions, steps), catch_up, pull, predicts)
        if not self._jumps.any():
            return follow(replicas, cut(self.setpoints, steps), self.step, seen)
        jumps = cut(self._jumped if lead == 0.5 else self.jumps_if(lead), steps)
        return follow(replicas, cut(self._smooth, steps) + jumps, self.step, seen, jumps)

    def stretches(self, warm_up: float, length: float) -> tuple[Indices, int]:
        """Steps (m, s) that cover the log, and how many of each stretch's only warm it up.

        A step may lie before or after the log; `cut` then repeats the nearest one.
        """
        first, body = math.ceil(warm_up / self.step), math.ceil(length / self.step)
        return np.arange(-first, body)[:, None] + np.arange(0, len(self.positions), body), first


def _jumps_of(times: Array, setpoints: Array) -> Array:
    """Each interval's change (k - 1, d), where it is a jump that stands alone, and else zero."""
    intervals, changes = np.diff(times), np.diff(setpoints, axis=0)
    sudden = np.column_stack([sudden_changes(intervals, axis) for axis in changes.T])
    sizes = lengths(sudden)
    sums = np.append(0.0, np.cumsum(sizes))
    first, last = times.searchsorted(times[:-1] - _ALONE), times.searchsorted(times[1:] + _ALONE)
    others = sums[np.minimum(last, len(sizes))] - sums[first] - sizes
    return np.asarray(sudden * (sizes > np.maximum(2 * others, _LEAST_JUMP))[:, None])


def cut(rows: np.ndarray, steps: Indices) -> np.ndarray:
    """``rows`` (n, d) at the ``steps`` (m, s); shape (m, d, s)."""
    return np.ascontiguousarray(rows[np.clip(steps, 0, len(rows) - 1)].transpose(0, 2, 1))


def resampled(at: Array, times: Array, rows: Array) -> Array:
    """``rows`` (k, d), interpolated from their ``times`` to the m times ``at``; shape (m, d)."""
    return np.column_stack([np.interp(at, times, axis) for axis in rows.T])


def recent_peak(values: np.ndarray, count: int) -> np.ndarray:
    """The largest of each entry and about ``count`` entries before it."""
    half = count // 2
    return np.asarray(maximum_filter1d(values, 2 * half + 1, origin=half, mode="nearest"))
