"""Where to stop, when the goal itself is a little too close to something."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.keepout import Traffic, box_normal
from ccpa_ros.planning.route.terrain import Terrain

USABLE_TOLERANCE = 0.9
"""The share of the goal tolerance by which a robot may stop beside its goal."""


def parking_spot(
    goal: Array, tolerance: float, terrain: Terrain, traffic: Traffic | None, margin: float
) -> Array:
    """``goal`` (d,), or a point within ``tolerance`` m of it with more room.

    Room is ``margin`` m from the terrain and from where the traffic ends up.
    """
    reach = USABLE_TOLERANCE * tolerance
    spot = goal
    parked = None if traffic is None else traffic.positions(np.array([1e12]))[:, :, 0]
    for _ in range(8):
        before = spot
        if traffic is not None and parked is not None:
            boxes = parked, traffic.halves[:, :, -1], traffic.radii[:, -1] + margin
            spot = _pushed(spot, *boxes, 2 * reach)
        spot = _pushed(spot, terrain.centres, terrain.halves, terrain.radii + margin, np.inf)
        inset = np.minimum(margin, (terrain.high - terrain.low) / 2)
        spot = np.clip(spot, terrain.low + inset, terrain.high - inset)
        if np.array_equal(spot, before):
            break
        spot = goal + (spot - goal) * min(1.0, reach / max(float(lengths(spot - goal)), 1e-300))
    return spot


def _pushed(point: Array, centres: Array, halves: Array, radii: Array, limit: float) -> Array:
    """Out of the rounded box that it is deepest in, unless that is deeper than ``limit``."""
    distances, normals = box_normal(point[:, None] - centres, halves)
    depths = np.where(radii - distances < limit, radii - distances, 0.0)
    if depths.max(initial=0.0) <= 1e-6:
        return point
    return point + normals[:, depths.argmax()] * depths.max()
