"""What is worked out once for a world and a size of robot, and shared by all such robots."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.model.world import World
from ccpa_ros.planning.route.cost_to_go import CostToGo
from ccpa_ros.planning.route.lattice import TiledLattice
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.roadmap import Focus, Roadmap, RoadmapTooLarge
from ccpa_ros.planning.route.timed_graph import Terminal
from ccpa_ros.planning.route.tracks import travelled
from ccpa_ros.safety.criteria import Criterion

_SPACING = {1: 1.2, 2: 1.2, 3: 1.1}
"""By dimension, in clearances. Below 2/√d, every free point has a lattice point to push out."""

_KEPT_GOALS = 32
"""Costs-to-go that are remembered, beside one for each robot: it needs its own again to search."""

_KEPT_PLACES = 150_000_000
"""Bounds them all to 1.2 GB."""

_KEPT_TERMINALS = 4096

_FIRST_FOCUS = 16.0
"""In lattice steps."""


class Atlas:
    """A ``roadmap``, its lattice, and the ways on it that were asked for lately."""

    def __init__(self, roadmap: Roadmap) -> None:
        self.roadmap, self.lattice = roadmap, TiledLattice(roadmap)
        self._terminal = lru_cache(_KEPT_TERMINALS)(self._joined)
        self._robots = 0
        self.serve(1)

    def serve(self, robots: int) -> None:
        """Remember enough for a fleet of so many, which may all plan in this process."""
        if robots > self._robots:
            self._robots, roadmap = robots, self.roadmap
            kept = int(np.clip(_KEPT_PLACES // (len(roadmap.places) + 1), 2, _KEPT_GOALS + robots))
            self._cost_to_go = lru_cache(kept)(lambda goal: CostToGo(roadmap, np.array(goal)))

    def cost_to_go(self, goal: Array) -> CostToGo:
        """To a free point (d,)."""
        return self._cost_to_go(tuple(goal))

    def terminal(self, position: Array) -> Terminal:
        """The free point nearest to ``position`` (d,), joined to the lattice."""
        return self._terminal(tuple(position))

    def _joined(self, place: tuple[float, ...]) -> Terminal:
        position = self.roadmap.obstacles.pushed_out(np.array([place]), np.inf)[0][0]
        return Terminal(position, self.lattice.links(position))


def obstacles_for(
    world: World, criterion: Criterion, radius: float, covariance: Array
) -> InflatedObstacles:
    """The same object for like robots, so that they share its atlases too."""
    spread = tuple(float(f"{value:.9g}") for value in covariance.ravel())
    return _obstacles(world, criterion, radius, spread)


def atlas_for(obstacles: InflatedObstacles, trip: Array, fineness: int = 1) -> Atlas:
    """An atlas on which the points ``trip`` (m, d) are joined, if they can be.

    A world that is too large to map whole is mapped along the trip, ever more widely.

    Raises:
        RoadmapTooLarge: If that grows too large before it finds a way.
    """
    spacing = _SPACING[trip.shape[1]] * obstacles.clearance / fineness
    if atlas := _whole_atlas(obstacles, spacing):
        return atlas
    trip = obstacles.pushed_out(trip, np.inf)[0]
    reach, joined = _FIRST_FOCUS * spacing, None
    while True:
        try:
            atlas = Atlas(Roadmap(obstacles, spacing, Focus(trip, reach)))
        except RoadmapTooLarge:
            if joined is None:
                raise
            return joined
        paths = [atlas.cost_to_go(goal).path(start) for start, goal in pairwise(trip)]
        detours = [np.inf if p is None else travelled(p)[-1] - lengths(p[-1] - p[0]) for p in paths]
        # A long detour may be for want of a door that lies beyond the focus.
        if atlas.roadmap.is_whole or max(detours) < reach:
            return atlas
        reach, joined = 2 * reach, atlas if max(detours) < np.inf else None


@lru_cache(maxsize=16)
def _obstacles(
    world: World, criterion: Criterion, radius: float, spread: tuple[float, ...]
) -> InflatedObstacles:
    d = round(len(spread) ** 0.5)
    return InflatedObstacles(world, criterion, radius, np.reshape(spread, (d, d)))


@lru_cache(maxsize=8)
def _whole_atlas(obstacles: InflatedObstacles, spacing: float) -> Atlas | None:
    try:
        return Atlas(Roadmap(obstacles, spacing))
    except RoadmapTooLarge:
        return None
