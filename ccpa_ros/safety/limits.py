"""Proof that a mean keeps its limits on speed and acceleration for all time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_ros.model.motion import halves
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths

_TOLERANCE = 1e-7
"""Relative. A ramp at exactly the limit must pass, although the mean's speed tends to it."""

_STEP_TIME = 1e-6
"""In s. Rounding may step the velocity, in all, by as much as the limit gives in this time."""

_MAX_DEPTH = 60
_FEW_INTERVALS, _MAX_INTERVALS = 100, 500_000


def speeding_time(trajectory: Trajectory, limit: float | None) -> float | None:
    """A time in s at which the mean cannot be shown to keep ``limit`` m/s; None if it keeps it."""
    return None if limit is None else _unproved_time(trajectory, trajectory.speed_bound, limit)


def accelerating_time(
    trajectory: Trajectory, limit: float | None, from_rest: bool = True
) -> float | None:
    """As `speeding_time`, for ``limit`` m/s². A step in the velocity breaks any limit.

    Unless ``from_rest``, the robot arrives as the plan's first setpoint would have it move.
    """
    if limit is None:
        return None
    times, steps = trajectory.breakpoints, lengths(trajectory.rates.jumps)
    if from_rest:
        steps[0] = lengths(trajectory.velocity(times[0]))
    stepped = ~(np.cumsum(steps) <= limit * _STEP_TIME)
    if stepped.any():
        return float(times[stepped][0])
    return _unproved_time(trajectory, trajectory.acceleration_bound, limit)


def broken_limit(task: Task, plan: Plan) -> str | None:
    """The key of a limit that ``plan`` cannot be shown to keep; None if it keeps both."""
    robot, trajectory = task.robot, task.follow(plan)
    if speeding_time(trajectory, robot.max_speed) is not None:
        return "max_speed"
    if accelerating_time(trajectory, robot.max_acceleration, task.from_rest) is not None:
        return "max_acceleration"
    return None


def _unproved_time(
    trajectory: Trajectory, bound: Callable[[Array, Array], Array], limit: float
) -> float | None:
    allowed = limit * (1 + _TOLERANCE)
    starts = trajectory.breakpoints
    ends = np.append(starts[1:], np.inf)
    for _ in range(_MAX_DEPTH):
        unproved = ~(bound(starts, ends) <= allowed)
        if not unproved.any():
            return None
        starts, ends = starts[unproved], ends[unproved]
        broken = ~(bound(starts, starts) <= allowed)
        if broken.any():
            return float(starts[broken].min())
        if len(starts) > _MAX_INTERVALS:
            break
        # A pass over a few intervals costs no more if they are cut finer.
        for _ in range(3 if len(starts) < _FEW_INTERVALS else 1):
            middles = halves(starts, ends, np.full_like(starts, trajectory.plan.end))
            starts, ends = np.concatenate([starts, middles]), np.concatenate([middles, ends])
    return float(starts.min())
