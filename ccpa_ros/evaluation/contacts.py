"""Which bodies may touch, for the Monte Carlo and the referee. No criterion plays a part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros.model.parts import TOUCHING, Parts
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, Indices, lengths


@dataclass(frozen=True)
class Pairs:
    """k rows, each of which touches if own less other is within ``radii`` of a convex part.

    A robot and a map or polygon may take several rows, which then follow each other.

    Attributes:
        own: Robots' numbers, shape (k,).
        other: Later robots' numbers, or the number of robots plus an obstacle's; shape (k,).
        parts: Between robots, the other's body and both downwashes.
        radii: The own robots', in m; shape (k,).
    """

    own: Indices
    other: Indices
    parts: Parts
    radii: Array

    def __getitem__(self, rows: Indices) -> Pairs:
        return Pairs(self.own[rows], self.other[rows], self.parts[rows], self.radii[rows])

    @property
    def firsts(self) -> Indices:
        """The first row of each pair."""
        return np.flatnonzero(np.diff(self.own, prepend=-1) | np.diff(self.other, prepend=-1))

    def clearances(self, offsets: Array) -> Array:
        """In m, for ``offsets`` (k, d, ...) of own less other; shape (k, ...)."""
        coordinates = list(np.moveaxis(offsets, (0, 1), (-1, 0)))
        return np.moveaxis(self.parts.distances(coordinates) - self.radii, -1, 0)

    def closest(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        """Where k segments come closest: the share of the way, the clearance, and the normal."""
        shares, distances = self.parts.closest_approach(first, last)
        offsets = self.parts.offsets(first + shares[:, None] * (last - first))
        normals = offsets / np.maximum(lengths(offsets), TOUCHING)[:, None]
        return shares, distances - self.radii, normals


class Contacts:
    """The bodies of a scenario. Robots are numbered first, then obstacles.

    To be in another robot's downwash counts as touching it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.robots, self._world = len(scenario.robots), scenario.world
        self.names = (*scenario.names, *scenario.world.names)
        self._radii = np.array([robot.diameter / 2 for robot in scenario.robots])
        self._downwashes = np.array([robot.downwash for robot in scenario.robots])

    @property
    def pair_count(self) -> int:
        """Of two robots, or of a robot and an obstacle."""
        return self.robots * (self.robots - 1) // 2 + self.robots * len(self._world.names)

    def near(self, first: Array, last: Array, stray: Array) -> Pairs:
        """Every pair that can touch while robots stay within ``stray`` (N,) of their segments."""
        middles = (first + last) / 2
        reach = (self._radii + stray + lengths(last - first) / 2) * (1 + 1e-9) + 1e-8
        wide = reach + self._downwashes
        own, other = cKDTree(middles).query_pairs(2 * wide.max(), output_type="ndarray").T
        close = lengths(middles[own] - middles[other]) <= wide[own] + wide[other]
        own, other = own[close], other[close]
        lows, highs = np.zeros((2, len(own), middles.shape[1]))
        lows[:, -1], highs[:, -1] = -self._downwashes[other], self._downwashes[own]
        parts = Parts.boxes(lows, highs, self._radii[other])
        robots, fixed = self._world.near(middles, middles, reach)
        if len(robots):
            order = np.lexsort((fixed.owners, robots))
            own, other = (
                np.append(own, robots[order]),
                np.append(other, fixed.owners[order] + self.robots),
            )
            parts = Parts.joined([parts, fixed[order]])
        return Pairs(own, other, parts, self._radii[own])

    def of_other(self, values: Array, pairs: Pairs) -> Array:
        """The rows of ``values`` (N, ...) for each pair's other body; zero for an obstacle."""
        rows = values[np.minimum(pairs.other, self.robots - 1)]
        rows[pairs.other >= self.robots] = 0.0
        return rows

    def relative(self, values: Array, pairs: Pairs) -> Array:
        """Own less other, for ``values`` of shape (N, ...)."""
        return values[pairs.own] - self.of_other(values, pairs)

    def summed(self, values: Array, pairs: Pairs) -> Array:
        """Own plus other, for ``values`` of shape (N, ...)."""
        return values[pairs.own] + self.of_other(values, pairs)
