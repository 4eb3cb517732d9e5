"""When a trajectory meets its goals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_ros.model.forecast import TOLERANCE, Forecast
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths

_FIRST_LOOK = 256
"""Pieces of a forecast: most legs of a patrol have fewer."""


def arrival_times(
    trajectory: Trajectory,
    goals: Sequence[Goal],
    tolerance: float,
    forecast: Forecast | None = None,
) -> list[float | None]:
    """For each goal in order, the time in s at which the mean meets it, or None if it misses.

    A goal with a time is met if the mean is within ``tolerance`` m at that time. One without is
    met on first coming that close after the goal before, and before the next timed goal. The
    last must also be where the robot parks, and if untimed is met when the mean stays for good.
    The trajectory's usual ``forecast`` may be given, to save time.
    """
    if forecast is None or tolerance / 50 < TOLERANCE:
        forecast = Forecast.of(trajectory, min(TOLERANCE, tolerance / 50))
    arrivals: list[float | None] = []
    since = float(forecast.times[0])
    for index, goal in enumerate(goals):
        is_last = index == len(goals) - 1
        arrival: float | None
        if is_last and lengths(forecast.means[-1] - goal.position) > tolerance:
            arrival = None
        elif goal.by is not None:
            near = lengths(trajectory.mean(goal.by) - goal.position) <= tolerance
            arrival = goal.by if near else None
        elif is_last:
            arrival = max(since, settling_time(forecast, goal.position, tolerance))
        else:
            arrival = _next_entry(forecast, since, goal.position, tolerance)
            deadline = next((later.by for later in goals[index:] if later.by is not None), np.inf)
            arrival = None if arrival is None or arrival > deadline else arrival
        arrivals.append(arrival)
        since = since if arrival is None else arrival
    return arrivals


def settling_time(forecast: Forecast, position: Array, tolerance: float) -> float:
    """The time in s from which the mean stays within ``tolerance`` m of ``position``, or inf."""
    offsets = forecast.means - position
    outside = np.flatnonzero(lengths(offsets) > tolerance)
    if len(outside) == 0:
        return float(forecast.times[0])
    entry = _first_entry(forecast.times[outside[-1] :], offsets[outside[-1] :], tolerance)
    return np.inf if entry is None else entry


def _next_entry(forecast: Forecast, since: float, position: Array, radius: float) -> float | None:
    """As `_first_entry`, from ``since`` s on. It looks no farther ahead than it must."""
    first = int(np.searchsorted(forecast.times, since, side="right"))
    count = _FIRST_LOOK
    while True:
        times = np.append(since, forecast.times[first : first + count])
        means = np.vstack([forecast.mean(since), forecast.means[first : first + count]])
        entry = _first_entry(times, means - position, radius)
        if entry is not None or first + count >= len(forecast.times):
            return entry
        count *= 4


def _first_entry(times: Array, offsets: Array, radius: float) -> float | None:
    """When a polyline first comes within ``radius`` of the origin."""
    if lengths(offsets[0]) <= radius:
        return float(times[0])
    steps = np.diff(offsets, axis=0)
    squared = np.maximum(lengths(steps) ** 2, 1e-300)
    closest = -np.einsum("ki,ki->k", offsets[:-1], steps) / squared
    inside = lengths(offsets[:-1] + np.clip(closest, 0, 1)[:, None] * steps) <= radius
    if not inside.any():
        return None
    piece = int(np.argmax(inside))
    miss = lengths(offsets[piece] + closest[piece] * steps[piece])
    share = closest[piece] - np.sqrt(max(radius**2 - miss**2, 0.0) / squared[piece])
    return float(times[piece] + np.clip(share, 0, 1) * (times[piece + 1] - times[piece]))
