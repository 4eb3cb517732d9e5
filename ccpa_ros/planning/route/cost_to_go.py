"""The distance to one goal from everywhere, round the obstacles."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.lattice import Tile
from ccpa_ros.planning.route.roadmap import Roadmap

CUT_OFF = 1e15
"""In m: stands for the distance from where there is no way. Unlike inf, it can be interpolated."""


class CostToGo:
    """The shortest ways on ``roadmap`` to a free point ``goal`` (d,), in m."""

    def __init__(self, roadmap: Roadmap, goal: Array) -> None:
        self.goal, self._roadmap = goal, roadmap
        graph, (rows, spans) = roadmap.graph, roadmap.links(goal)
        count = len(roadmap.places)
        columns = np.append(graph.indices, rows.astype(graph.indices.dtype))
        firsts = np.append(graph.indptr, len(columns)).astype(graph.indptr.dtype)
        joined = csr_matrix(
            (np.append(graph.data, spans + 1e-9), columns, firsts), (count + 1,) * 2
        )
        distances, self._onward = dijkstra(joined, indices=count, return_predecessors=True)
        # Beyond the straight line. That is small, so single precision serves at any distance.
        detours = np.minimum(distances[:-1], CUT_OFF) - lengths(roadmap.places - goal)
        self._detours = np.append(detours, CUT_OFF).astype(np.float32)

    def over(self, tile: Tile) -> Array:
        """The distance from each point of ``tile``.

        Only the detour is interpolated, so the straight part is exact within a large cell.
        """
        detours = (self._detours[self._roadmap.ranks[tile.corners]] * tile.weights).sum(axis=1)
        return lengths(tile.points - self.goal) + detours

    def path(self, start: Array) -> Array | None:
        """A polyline (m, d) from a free point ``start`` to the goal; None if there is no way."""
        rows, spans = self._roadmap.links(start)
        totals = spans + lengths(self._roadmap.places[rows] - self.goal) + self._detours[rows]
        if totals.min(initial=CUT_OFF) > CUT_OFF / 2:
            return None
        chain = [rows[totals.argmin()]]
        while (following := self._onward[chain[-1]]) < len(self._roadmap.places):
            chain.append(following)
        return np.vstack([start, self._roadmap.places[chain], self.goal])
