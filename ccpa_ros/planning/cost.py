"""The paper's cost of a plan, collisions aside."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Tuning
from ccpa_ros.model.task import Task
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths

METRES_PER_SECOND = 1.0
"""The paper's goals all have a time. For one without, a second counts as this much path."""

_SAMPLES, _FEWEST_SAMPLES, _TOTAL_SAMPLES = 200, 12, 5_000
"""For each setpoint, and for a plan. One with many setpoints has only short, gentle ramps."""

_SETTLING = 15.0


def plan_cost(task: Task, plan: Plan, tuning: Tuning, tolerance: float) -> float:
    """``w1 (length of the mean path) + w2 Σ (distance to each goal when it is due)²``.

    A goal without a time is due when the mean is nearest to it. If it is the last, the time
    until the mean stays within ``tolerance`` m of it is added to the length.
    """
    trajectory = task.follow(plan)
    times = sample_times(trajectory)
    path = trajectory.mean(times)
    length, misses = float(lengths(np.diff(path, axis=0)).sum()), 0.0
    for goal in task.goals:
        if goal.by is not None:
            misses += float(lengths(trajectory.mean(goal.by) - goal.position)) ** 2
    if calls := [goal.position for goal in task.goals[:-1] if goal.by is None]:
        misses += float((cKDTree(path).query(calls)[0] ** 2).sum())
    if task.goals and task.goals[-1].by is None:
        distances = lengths(path - task.goals[-1].position)
        misses += float(distances[-1]) ** 2
        if (outside := np.flatnonzero(distances > tolerance)).size:
            edge = [min(outside[-1] + 1, len(times) - 1), outside[-1]]
            length += METRES_PER_SECOND * float(np.interp(tolerance, distances[edge], times[edge]))
    return tuning.path_weight * length + tuning.miss_weight * misses


def sample_times(trajectory: Trajectory) -> Array:
    """Times in s that trace the whole mean path: each setpoint's, and its transient's."""
    times, rate = trajectory.plan.times, trajectory.plant.flow.decay_rate
    spans = np.minimum(np.append(np.diff(times), np.inf), _SETTLING / rate)
    count = min(max(_TOTAL_SAMPLES // len(times), _FEWEST_SAMPLES), _SAMPLES)
    return (times[:, None] + spans[:, None] * np.linspace(0, 1, count) ** 2).ravel()
