"""The roadmap's finest lattice, without end, made tile by tile where a search goes."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.values import Array, Indices
from ccpa_ros.planning.route.roadmap import Roadmap, block, look_up, reachable, unit_moves

_TILE_SIDES = {1: 64, 2: 16, 3: 6}
"""By dimension. A tile's array operations then cost about as much as calling them."""

_KEPT_TILES = 4096

_STRIDE = 1_000_000_007
"""Between the keys of neighbouring rows. It is odd, which spreads them over a dict's slots."""


class Tile(NamedTuple):
    """The n free points of one block of the lattice.

    Attributes:
        keys: One for each point, all positive.
        places: The points in m, as plain numbers, which a search reads faster.
        moves: What to add to each key to get those of the neighbours that it may step to.
        points: The places as an array (n, d).
        corners: The roadmap's nodes round each point, shape (n, c).
        weights: Their shares in an interpolation, shape (n, c).
    """

    keys: list[int]
    places: list[tuple[float, ...]]
    moves: list[tuple[int, ...]]
    points: Array
    corners: Indices
    weights: Array


class TiledLattice:
    """Beside obstacles its points and steps are the ``roadmap``'s; elsewhere all are free."""

    def __init__(self, roadmap: Roadmap) -> None:
        self.roadmap = roadmap
        self._d = len(roadmap.origin)
        self._side = _TILE_SIDES[self._d]
        self._offsets = [self._offset(index) for index in block(self._side, self._d).tolist()]
        self._steps = [self._offset(move) for move in unit_moves(self._d).tolist()]
        self._zero = self._offset([_STRIDE // 2] * self._d)
        self._moves: dict[int, tuple[int, ...]] = {}
        self.tile = lru_cache(_KEPT_TILES)(self._tile)

    def home(self, key: int) -> tuple[int, ...]:
        """The `tile` that the point ``key`` belongs to."""
        digits = (key // _STRIDE**axis % _STRIDE for axis in range(self._d))
        return tuple((digit - _STRIDE // 2) // self._side for digit in digits)

    def links(self, point: Array) -> list[int]:
        """The keys of the points round a free ``point`` (d,) that it can step to."""
        roadmap = self.roadmap
        first = np.floor((point - roadmap.origin) / roadmap.spacing).astype(np.int64) - 1
        indices = first + block(4, self._d)
        kept, points, *_ = self._describe(indices)
        seen = reachable(roadmap.obstacles, point, points, roadmap.spacing)
        return [self._zero + self._offset(index) for index in indices[kept[seen]].tolist()]

    def _offset(self, index: list[int]) -> int:
        return sum(value * _STRIDE**axis for axis, value in enumerate(index))

    def _tile(self, home: tuple[int, ...]) -> Tile:
        first = self._side * np.array(home)
        kept, points, barred, corners, weights = self._describe(first + block(self._side, self._d))
        base = self._zero + self._offset(first.tolist())
        for bits in set(barred.tolist()) - self._moves.keys():
            self._moves[bits] = tuple(s for n, s in enumerate(self._steps) if not bits >> n & 1)
        keys = [base + self._offsets[row] for row in kept.tolist()]
        moves = [self._moves[bits] for bits in barred.tolist()]
        return Tile(keys, list(map(tuple, points.tolist())), moves, points, corners, weights)

    def _describe(self, indices: Indices) -> tuple[Indices, Array, Indices, Indices, Array]:
        """The rows of ``indices`` that are free, and for them the rest of a `Tile`."""
        roadmap, obstacles = self.roadmap, self.roadmap.obstacles
        exact = roadmap.origin + roadmap.spacing * indices
        points = np.clip(exact, obstacles.low, obstacles.high)
        within_walls = (np.abs(points - exact) < roadmap.spacing).all(axis=1)
        mapped = np.clip(indices, 0, roadmap.counts)

        keys = roadmap.key(mapped)
        fine = look_up(roadmap.levels[0].corners, keys)[1]
        rows = look_up(roadmap.keys, keys)[0]
        own = fine & (mapped == indices).all(axis=1)
        points[own] = roadmap.nodes[rows[own]]
        free, barred = fine & roadmap.free[rows], roadmap.barred[rows] * own
        corners, weights = rows[:, None], np.ones((len(rows), 1))

        cube, pending = block(2, self._d), np.flatnonzero(~fine & within_walls)
        if len(pending):
            corners, weights = (
                corners.repeat(len(cube), 1),
                weights.repeat(len(cube), 1) / len(cube),
            )
        for level in roadmap.levels[1:]:
            if not len(pending):
                break
            cells = np.minimum(mapped[pending], roadmap.counts - 1) // level.size * level.size
            found = look_up(level.clear, roadmap.key(cells))[1]
            if found.any():
                inside, cells, pending = pending[found], cells[found, None], pending[~found]
                shares = (mapped[inside, None] - cells) / level.size
                corners[inside] = look_up(roadmap.keys, roadmap.key(cells + level.size * cube))[0]
                weights[inside] = np.where(cube, shares, 1 - shares).prod(axis=2)
                free[inside] = True
        kept = np.flatnonzero(free & within_walls)
        return kept, points[kept], barred[kept], corners[kept], weights[kept]
