"""Where to stop, when the goal itself is a little too close to something."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.constraints import box_normal
from ccpa_ros.planning.route.moving_obstacles import MovingObstacles
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.tracks import FOR_EVER

USABLE_TOLERANCE = 0.9
"""The share of the goal tolerance by which a robot may stop beside its goal."""

_ROUNDS = 8


def clear_of_obstacles(goals: Array, tolerance: float, obstacles: InflatedObstacles) -> Array:
    """``goals`` (m, d), each moved by less than ``tolerance`` m if that gives it more room."""
    return _within(obstacles.pushed_out(goals, np.inf)[0], goals, USABLE_TOLERANCE * tolerance)


def clear_of_parked(
    goal: Array,
    spot: Array,
    tolerance: float,
    obstacles: InflatedObstacles,
    traffic: MovingObstacles,
) -> Array:
    """``spot`` (d,), or a point within ``tolerance`` m of ``goal`` where no other robot ends up."""
    reach, end = USABLE_TOLERANCE * tolerance, np.array([FOR_EVER / 2])
    parked = traffic.segments(traffic.pairs(goal[None], goal[None], end, end, tolerance)[1])
    for _ in range(_ROUNDS):
        distances, normals = box_normal(spot[:, None] - parked.starts, parked.halves)
        depths = parked.radii + 1.5 * obstacles.margin - distances
        depths[depths > 2 * reach] = 0.0
        if depths.max(initial=0.0) <= 1e-6:
            break
        moved = spot + normals[:, depths.argmax()] * depths.max()
        spot = _within(obstacles.pushed_out(moved[None], np.inf)[0][0], goal, reach)
    return spot


def _within(points: Array, goals: Array, reach: float) -> Array:
    shares = reach / np.maximum(lengths(points - goals), reach)
    return np.asarray(goals + (points - goals) * shares[..., None])
