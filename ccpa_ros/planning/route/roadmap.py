"""Distances round the obstacles, from a lattice whose blocked points are pushed into free space.

Pushing puts points in every door and corridor, however little room the robot has there.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from ccpa_ros.model.values import Array, Indices, Mask
from ccpa_ros.planning.route.keepout import box_distance, box_normal, norms
from ccpa_ros.planning.route.terrain import Terrain
from ccpa_ros.safety.rules import Rules

_MAX_NODES = 120_000
_NEARBY = 4
"""Obstacles remembered at each lattice point."""


class Roadmap:
    """A graph over the free space between the corners ``low`` and ``high``, each (d,) in m.

    Attributes:
        spacing: Of the lattice, in m.
        nodes: Positions in m, shape (d, n). Only those with an edge mean anything.
        graph: Edge lengths in m, symmetric, shape (n, n).
    """

    def __init__(self, terrain: Terrain, low: Array, high: Array) -> None:
        self.terrain = terrain
        extent = np.maximum(high - low, 1e-9)
        self.spacing = 0.9 * terrain.clearance
        while np.prod(np.ceil(extent / self.spacing) + 1) > _MAX_NODES:
            self.spacing *= 1.1
        self._shape = tuple(np.ceil(extent / self.spacing).astype(int) + 1)
        self._low, self._pitch = low[:, None], (extent / (np.array(self._shape) - 1))[:, None]
        self._ids = np.arange(np.prod(self._shape)).reshape(self._shape)
        lattice = self._low + self._pitch * np.indices(self._shape).reshape(len(low), -1)
        self._nearby, self._gaps = self._nearest_obstacles(lattice)
        self.nodes, free = self.push_out(lattice, rounds=6)
        free &= norms(self.nodes - lattice) < 0.9 * self.spacing
        self.graph = self._connect(free)
        self._parts = connected_components(self.graph, directed=False)[1]
        linked = (np.diff(self.graph.indptr) > 0).reshape(self._shape)
        nearest = distance_transform_edt(~linked, return_distances=False, return_indices=True)
        self._stand_ins = self._ids[tuple(nearest)].ravel()

    def cells(self, points: Array) -> Indices:
        """The lattice point nearest to each of ``points`` (d, m)."""
        steps = ((points - self._low) / self._pitch + 0.5).astype(np.intp)
        return np.ravel_multi_index(tuple(steps), self._shape, mode="clip")

    def node_near(self, point: Array) -> int:
        """The node that stands for a ``point`` (d,): the nearest one in sight, if any is."""
        distances = norms(self.nodes - point[:, None])
        distances[self._stand_ins != self._ids.ravel()] = np.inf
        count = min(12, len(distances))
        close = np.argpartition(distances, count - 1)[:count]
        close = close[np.lexsort((close, distances[close]))]
        ends = np.broadcast_to(point[:, None], (len(point), count))
        return int(close[self._passable(ends, self.nodes[:, close]).argmax()])

    def connects(self, start: Array, goal: Array) -> bool:
        """Whether the graph has a way between two points."""
        return bool(self._parts[self.node_near(start)] == self._parts[self.node_near(goal)])

    def push_out(self, points: Array, rounds: int = 3) -> tuple[Array, Mask]:
        """Move ``points`` (d, m) out of the obstacles and walls, and say for which that worked."""
        terrain = self.terrain
        low, high = terrain.low[:, None], terrain.high[:, None]
        points = np.minimum(np.maximum(points, low), high)
        cells = self.cells(points)
        rows = np.flatnonzero(self._gaps[cells] < self.spacing)
        shapes = self._nearby[:, cells[rows]]
        for attempt in range(rounds + 1):
            offsets = points.take(rows, axis=1)[:, None] - terrain.centres.take(shapes, axis=1)
            gaps = (
                box_distance(offsets, terrain.halves.take(shapes, axis=1)) - terrain.radii[shapes]
            )
            inside = np.flatnonzero(gaps.min(axis=0) < -2e-3 * terrain.clearance)
            rows, shapes = rows[inside], shapes[:, inside]
            if attempt == rounds or not len(rows):
                break
            worst = gaps[:, inside].argmin(axis=0)
            deepest = shapes[worst, np.arange(len(rows))]
            distances, normals = box_normal(offsets[:, worst, inside], terrain.halves[:, deepest])
            moved = points[:, rows] + normals * (terrain.radii[deepest] - distances)
            points[:, rows] = np.minimum(np.maximum(moved, low), high)
        free = np.ones(points.shape[1], dtype=bool)
        free[rows] = False
        return points, free

    def field(self, goal: Array) -> Field:
        """The way to ``goal`` (d,) from everywhere."""
        target = self.node_near(goal)
        reach, onward = dijkstra(self.graph, indices=target, return_predecessors=True)
        onward = np.where(onward < 0, target, onward)
        nodes = self.nodes.copy()
        nodes[:, target] = goal
        # Measuring over several edges at once removes most of the lattice's zigzag.
        ahead = onward[onward]
        distances, jump = norms(nodes - nodes[:, ahead]), ahead
        while (jump != target).any():
            distances, jump = distances + distances[jump], jump[jump]
        anchors = ahead[self._stand_ins]
        beyond = np.where(np.isfinite(reach[self._stand_ins]), distances[anchors], np.inf)
        return Field(goal, self, nodes[:, anchors], beyond, onward)

    def _nearest_obstacles(self, lattice: Array) -> tuple[Indices, Array]:
        terrain = self.terrain
        slots = min(_NEARBY, len(terrain.radii))
        nearby = np.zeros((max(slots, 1), lattice.shape[1]), dtype=np.intp)
        gaps = np.full(nearby.shape, np.inf)
        reach = terrain.halves + terrain.radii + 2 * self.spacing
        firsts = np.maximum(np.ceil((terrain.centres - reach - self._low) / self._pitch), 0)
        lasts = np.maximum(np.floor((terrain.centres + reach - self._low) / self._pitch) + 1, 0)
        for shape in range(len(terrain.radii)):
            window = map(slice, firsts[:, shape].astype(int), lasts[:, shape].astype(int))
            ids = self._ids[tuple(window)].ravel()
            offsets = lattice[:, ids] - terrain.centres[:, shape, None]
            gap = box_distance(offsets, terrain.halves[:, shape, None]) - terrain.radii[shape]
            slot = gaps[:, ids].argmax(axis=0)
            closer = gap < gaps[slot, ids]
            nearby[slot[closer], ids[closer]], gaps[slot[closer], ids[closer]] = shape, gap[closer]
        return nearby, gaps.min(axis=0)

    def _connect(self, free: Mask) -> csr_matrix:
        d = len(self._shape)
        moves = [move for move in itertools.product((-1, 0, 1), repeat=d) if move > (0,) * d]
        if d == 2:
            moves += [(1, 2), (2, 1), (1, -2), (2, -1)]
        pairs = []
        for move in moves:
            here = tuple(
                slice(max(-m, 0), n - max(m, 0)) for m, n in zip(move, self._shape, strict=True)
            )
            there = tuple(
                slice(max(m, 0), n - max(-m, 0)) for m, n in zip(move, self._shape, strict=True)
            )
            ends = np.array([self._ids[here].ravel(), self._ids[there].ravel()])
            ends = ends[:, free[ends].all(axis=0)]
            kept = self._gaps[ends].min(axis=0) > self.spacing * np.linalg.norm(move) / 2
            kept[~kept] = self._passable(*(self.nodes[:, end] for end in ends[:, ~kept]))
            pairs.append(ends[:, kept].astype(np.int32))
        first, second = np.hstack(pairs)
        lengths = norms(self.nodes[:, first] - self.nodes[:, second]) + 1e-6 * self.spacing
        graph = csr_matrix((lengths, (first, second)), shape=(len(free), len(free)))
        return (graph + graph.T).tocsr()

    def _passable(self, starts: Array, ends: Array) -> Mask:
        """Whether each segment, pushed out of the obstacles, is still an unbroken way."""
        clearance = self.terrain.clearance
        longest = norms(ends - starts).max(initial=0.0)
        count = int(np.clip(np.ceil(longest / (0.3 * clearance)), 2, 64))
        points = starts[:, None] + np.arange(count + 1)[:, None] / count * (ends - starts)[:, None]
        pushed, free = self.push_out(points.reshape(len(points), -1))
        unbroken = norms(np.diff(pushed.reshape(points.shape), axis=1)) < 0.7 * clearance
        return np.asarray((unbroken & free.reshape(points.shape[1:])[1:]).all(axis=0))


@dataclass(frozen=True, eq=False)
class Field:
    """The way to ``goal``: straight, unless there is a ``roadmap``."""

    goal: Array
    roadmap: Roadmap | None = None
    _anchors: Array | None = None
    _beyond: Array | None = None
    _onward: Indices | None = None

    def ahead(self, points: Array) -> tuple[Array, Array]:
        """For points (d, m): the vector to head along, and the distance left in m, or inf."""
        if self.roadmap is None or self._anchors is None or self._beyond is None:
            headings = self.goal[:, None] - points
            return headings, norms(headings)
        cells = self.roadmap.cells(points)
        headings = self._anchors[:, cells] - points
        return headings, norms(headings) + self._beyond[cells]

    def path(self, start: Array) -> Array:
        """A polyline (m, d) from ``start`` to the goal."""
        if self.roadmap is None or self._onward is None:
            return np.array([start, self.goal])
        chain = [self.roadmap.node_near(start)]
        while self._onward[chain[-1]] != chain[-1]:
            chain.append(int(self._onward[chain[-1]]))
        return np.vstack([start, self.roadmap.nodes[:, chain[1:-1]].T, self.goal])


def roadmap_for(rules: Rules, diameter: float, covariance: Array, points: Array) -> Roadmap:
    """A roadmap that covers the obstacles and ``points`` (m, d). Like robots share one."""
    spread = tuple(float(f"{value:.3g}") for value in covariance.ravel())
    terrain = _terrain(rules, diameter, spread)
    reach = (terrain.halves + terrain.radii).T
    corners = np.vstack([points, terrain.centres.T - reach, terrain.centres.T + reach])
    block = 16 * terrain.clearance
    low = np.maximum(np.floor(corners.min(axis=0) / block - 0.3) * block, terrain.low)
    high = np.minimum(np.ceil(corners.max(axis=0) / block + 0.3) * block, terrain.high)
    return _roadmap(terrain, tuple(low), tuple(high))


@lru_cache(maxsize=8)
def _terrain(rules: Rules, diameter: float, spread: tuple[float, ...]) -> Terrain:
    d = round(len(spread) ** 0.5)
    return Terrain.of(rules, diameter, np.reshape(spread, (d, d)))


@lru_cache(maxsize=4)
def _roadmap(terrain: Terrain, low: tuple[float, ...], high: tuple[float, ...]) -> Roadmap:
    return Roadmap(terrain, np.array(low), np.array(high))
