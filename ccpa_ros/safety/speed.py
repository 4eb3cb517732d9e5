"""Proof that a mean keeps its speed limit for all time."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.motion import halves
from ccpa_ros.model.trajectory import Trajectory

_TOLERANCE = 1e-7
"""Relative. A ramp at exactly the limit must pass, although the mean's speed tends to it."""

_MAX_DEPTH = 60
_MAX_INTERVALS = 500_000


def speeding_time(trajectory: Trajectory, limit: float | None) -> float | None:
    """A time in s at which the mean cannot be shown to keep ``limit`` m/s; None if it keeps it."""
    if limit is None:
        return None
    allowed = limit * (1 + _TOLERANCE)
    starts = trajectory.breakpoints
    ends = np.append(starts[1:], np.inf)
    for _ in range(_MAX_DEPTH):
        unproved = ~(trajectory.speed_bound(starts, ends) <= allowed)
        if not unproved.any():
            return None
        starts, ends = starts[unproved], ends[unproved]
        too_fast = ~(trajectory.speed_bound(starts, starts) <= allowed)
        if too_fast.any():
            return float(starts[too_fast].min())
        if len(starts) > _MAX_INTERVALS:
            break
        middles = halves(starts, ends, np.full_like(starts, trajectory.plan.end))
        starts, ends = np.concatenate([starts, middles]), np.concatenate([middles, ends])
    return float(starts.min())
