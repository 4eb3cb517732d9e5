"""A graph of the free space: a lattice that is fine beside obstacles and coarse in the open.

Cells are halved until they are clear or have the finest spacing. Blocked corners of the finest
cells are pushed into free space, which puts nodes in every door that the robot fits. A push finds
its way because the spacing is small enough for some corner to lie outside the obstacle itself.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ccpa_ros.errors import CcpaError
from ccpa_ros.model.values import Array, Indices, Mask, lengths
from ccpa_ros.planning.route.obstacles import InflatedObstacles

MAX_CELLS = 700_000
"""Of one size. It keeps a roadmap within about 1 GB and a few seconds."""

_WIDEST = 1 << 13
"""In lattice steps: of a cell, and of the open border. It keeps the keys within `_KEY_BITS`."""

_KEY_BITS = 62


class RoadmapTooLarge(CcpaError):
    """There would be more than `MAX_CELLS` cells."""


class Focus(NamedTuple):
    """Only what lies within ``reach`` m of the polyline ``path`` (m, d) is mapped finely."""

    path: Array
    reach: float

    def covers(self, centres: Array, radius: float) -> Mask:
        """Which balls meet it."""
        covered = np.zeros(len(centres), bool)
        for start, step in zip(self.path, np.diff(self.path, axis=0), strict=False):
            shares = np.clip((centres - start) @ step / max(step @ step, 1e-12), 0.0, 1.0)
            covered |= lengths(centres - start - shares[:, None] * step) < self.reach + radius
        return covered


class Level(NamedTuple):
    """The cells ``size`` lattice steps wide, as sorted keys: the clear ones, and all corners."""

    size: int
    clear: Indices
    corners: Indices


class Roadmap:
    """Its lattice has a point at ``origin + spacing * index``, in m, for each whole index (d,).

    Attributes:
        counts: The highest index that is mapped, shape (d,). All beyond is open, but for walls.
        levels: Finest first.
        is_whole: Whether no cell was left out for lying beyond a `Focus`.
        keys: One for each node, sorted; see `key`.
        nodes: Their positions in m, shape (n, d).
        free: Which of them the robot can be at.
        barred: For each node, a bit for each of the `unit_moves` that an obstacle forbids.
        places: The positions of the f free nodes in m, shape (f, d).
        ranks: Each node's row in ``places``, or f if it is not free.
        graph: The lengths of the edges between ``places`` in m, shape (f, f).
    """

    def __init__(
        self, obstacles: InflatedObstacles, spacing: float, focus: Focus | None = None
    ) -> None:
        self.obstacles, self.spacing, self.is_whole = obstacles, spacing, True
        d = len(obstacles.low)
        near = np.where(np.isfinite(obstacles.low), obstacles.low, 0.0)
        low, high = obstacles.world.clutter(d) or (near, near)
        border = min(float((high - low).max()), _WIDEST * spacing) + 4 * spacing
        self.origin = np.clip(low - border, obstacles.low, obstacles.high)
        extent = np.clip(high + border, obstacles.low, obstacles.high) - self.origin
        self.counts = np.maximum(np.ceil(extent / spacing), 1).astype(np.int64)
        top = min(1 << max(int(self.counts.max()).bit_length() - 2, 1), _WIDEST)
        widths = self.counts + 6 * top
        if np.log2(widths).sum() > _KEY_BITS or np.prod(self.counts / top + 1) > MAX_CELLS:
            raise RoadmapTooLarge
        self._strides, self._shift = np.cumprod([1, *widths[:-1]]), 2 * top
        self.levels = self._subdivide(top, focus)

        self.keys = np.unique(np.concatenate([level.corners for level in self.levels]))
        indices = self.keys[:, None] // self._strides % widths - self._shift
        push = 0.53 * spacing * d**0.5
        self.nodes, self.free = obstacles.pushed_out(self.origin + spacing * indices, push)
        self.barred = np.zeros(len(self.keys), np.int32)
        self.places = self.nodes[self.free]
        self.ranks = np.where(self.free, np.cumsum(self.free) - 1, len(self.places))
        first, second = self.ranks[np.hstack([self._edges(level) for level in self.levels])]
        spans = lengths(self.places[first] - self.places[second]) + 1e-6 * spacing
        graph = csr_matrix((spans, (first, second)), shape=(len(self.places),) * 2)
        self.graph = (graph + graph.T).tocsr()

    def key(self, indices: Indices) -> Indices:
        """One number for each index (..., d) that is within two of the largest cells of the map."""
        return np.asarray((indices + self._shift) @ self._strides)

    def links(self, point: Array) -> tuple[Indices, Array]:
        """The ``places`` that a free ``point`` (d,) can reach directly, and how far, in m."""
        d = len(point)
        place = np.clip((point - self.origin) / self.spacing, 0, self.counts)
        sizes = np.array([level.size for level in self.levels])[:, None, None]
        around = ((place // sizes).astype(np.int64) + block(4, d) - 1) * sizes
        rows, found = look_up(self.keys, np.unique(self.key(around)))
        rows = rows[found & self.free[rows]]
        rows = rows[reachable(self.obstacles, point, self.nodes[rows], self.spacing)]
        return self.ranks[rows], lengths(self.nodes[rows] - point)

    def _subdivide(self, size: int, focus: Focus | None) -> list[Level]:
        d, reach = len(self.counts), self.obstacles.reach + self.obstacles.margin
        # Walls are left out: what they enclose is convex, so no way bends round them.
        solid = replace(self.obstacles.world, bounds=None)
        cells, levels = size * np.indices(tuple(-(-self.counts // size))).reshape(d, -1).T, []
        while size:
            cells = cells[(cells < self.counts).all(axis=1)]
            if len(cells) > MAX_CELLS:
                raise RoadmapTooLarge
            clear = split = np.zeros(len(cells), bool)
            if size > 1:
                radius = self.spacing * size * d**0.5 / 2
                centres = self.origin + self.spacing * (cells + size / 2)
                distances = solid.clearance(centres, radius + reach)
                clear = distances >= radius + reach
                split = ~clear & (distances > -radius)
                if focus is not None:
                    wanted = focus.covers(centres, radius)
                    self.is_whole &= not (split & ~wanted).any()
                    split &= wanted
            corners = np.unique(self.key(cells)[:, None] + size * block(2, d) @ self._strides)
            levels.append(Level(size, np.sort(self.key(cells[clear])), corners))
            size //= 2
            cells = (cells[split, None] + size * block(2, d)).reshape(-1, d)
        return levels[::-1]

    def _edges(self, level: Level) -> Indices:
        """Pairs of nodes, shape (2, e): neighbours, and in the plane also a knight's move apart."""
        rows = np.searchsorted(self.keys, level.corners)
        moves = unit_moves(len(self.counts))
        forward = moves[len(moves) // 2 :]
        others, exist = look_up(
            level.corners, level.corners + (level.size * forward @ self._strides)[:, None]
        )
        free = self.free[rows]
        valid = exist & free & free[others]
        way, own = np.nonzero(valid)
        starts, ends = self.nodes[rows[own]], self.nodes[rows[others[way, own]]]
        if level.size > 1:
            valid[way, own] = self.obstacles.are_clear(starts, ends)
        else:
            valid[way, own] = self._passable(rows, own, others[way, own], starts, ends)
            for number, shut in enumerate(exist & ~valid):
                self.barred[rows[shut]] |= 1 << (len(forward) + number)
                self.barred[rows[others[number, shut]]] |= 1 << (len(forward) - 1 - number)
        onward = {
            tuple(move): np.where(ok, to, -1)
            for move, ok, to in zip(forward, valid, others, strict=True)
        }
        ends_of = list(onward.values())
        if len(self.counts) == 2:
            backward = np.full(len(rows), -1)
            backward[others[0, valid[0]]] = np.flatnonzero(valid[0])
            onward[0, -1] = backward
            for side, diagonal in itertools.product((-1, 1), (0, 1)):
                one, two = onward[1, side], onward[(1, 0) if diagonal else (0, side)]
                both = (one >= 0) & (two >= 0) & (one[two] == two[one])
                ends_of.append(np.where(both, one[two], -1))
        return np.hstack([[rows[to >= 0], rows[to[to >= 0]]] for to in ends_of])

    def _passable(
        self, rows: Indices, first: Indices, second: Indices, starts: Array, ends: Array
    ) -> Mask:
        """As `InflatedObstacles.are_passable`, sparing the steps whose ends have ample room."""
        obstacles, room = self.obstacles, np.zeros(len(rows))
        free = self.free[rows]
        room[free] = obstacles.room(self.nodes[rows[free]], self.spacing / 2)[0]
        nearest = np.minimum(room[first], room[second]) + obstacles.clearance
        passable = nearest**2 - lengths(ends - starts) ** 2 / 4 > obstacles.reach**2
        passable[~passable] = obstacles.are_passable(starts[~passable], ends[~passable])
        return np.asarray(passable)


def reachable(obstacles: InflatedObstacles, point: Array, nodes: Array, spacing: float) -> Mask:
    """Which ``nodes`` (m, d) a ``point`` sees; if none, the close ones just round a corner."""
    starts = np.broadcast_to(point, nodes.shape)
    seen = obstacles.are_clear(starts, nodes)
    close = lengths(nodes - point) < 1.5 * spacing
    if not seen[close].any():
        seen[close] = obstacles.are_passable(starts[close], nodes[close])
    return seen


def block(side: int, d: int) -> Indices:
    """Every index from 0 to ``side`` - 1 on each of d axes; shape (side^d, d)."""
    return np.indices((side,) * d).reshape(d, -1).T


def unit_moves(d: int) -> Indices:
    """The steps (3^d - 1, d) to a lattice point's neighbours. Reversing them negates them."""
    return np.delete(block(3, d) - 1, 3**d // 2, axis=0)


def look_up(known: Indices, keys: Indices) -> tuple[Indices, Mask]:
    """Where ``keys`` stand among the sorted ``known``, and which of them are there at all."""
    if not len(known):
        return np.zeros_like(keys), np.zeros(keys.shape, bool)
    rows = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return rows, known[rows] == keys
