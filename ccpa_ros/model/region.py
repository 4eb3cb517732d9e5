"""Questions about blocked space, answered exactly and for many points at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccpa_ros.model.box_tree import BoxTree, least_by_row
from ccpa_ros.model.parts import Parts, turned
from ccpa_ros.model.values import Array, Indices

_QUERIES = 4096
"""Points or segments that go through a tree together: enough to keep its arrays in the cache."""

_TILE = {1: 64, 2: 16, 3: 6}
"""By dimension, the side of a block of a raster's points that share one query."""

_TILES, _TILE_PAIRS = 256, 512
"""Blocks that are queried together, and pairs of a block and a part that are measured together."""

_SHARP = 1e-6
"""In m: a radius this small only allows for rounding, so the index may take the part for a box."""


class Layer:
    """Parts and their index. Planar parts reach through all heights.

    Args:
        parts: At least one.
        turn: The local x axis (2,), if all the parts share it. They are then indexed upright.
    """

    def __init__(self, parts: Parts, turn: Array | None = None) -> None:
        self.parts, self._turn, self._d = parts, turn, parts.lows.shape[1]
        if turn is not None:
            self.parts = replace(parts, turns=np.broadcast_to(turn, (len(parts), 2)))
        outer, rounded = parts.bounds(), parts.radii.max() > _SHARP
        if parts.turns is not None:
            corner = np.clip(parts.shared(parts.lows), *outer)
            self._tree = BoxTree(outer, (corner, corner))
        else:
            self._tree = BoxTree(outer, (parts.lows, parts.highs) if rounded else None)

    def along(self, starts: Array, ends: Array, reach: Array) -> tuple[Indices, Indices]:
        """As `BoxTree.along`, in the shared frame."""
        return self._tree.along(self._indexed(starts), self._indexed(ends), reach)

    def around(self, points: Array, within: Array) -> tuple[Indices, Indices]:
        """As `BoxTree.around`, in the shared frame."""
        return self._tree.around(self._indexed(points), within)

    def _indexed(self, points: Array) -> Array:
        points = points[:, : self._d]
        return points if self._turn is None else turned(points, self._turn * [1, -1])


class Nearest(NamedTuple):
    """For m points.

    Attributes:
        distances: To the nearest blocked point, in m; zero or less inside. Shape (m,).
        normals: Unit vectors that lead away from it, shape (m, d); zero if nothing is in range.
        owners: Its obstacle's index in `World.names`, or -1.
    """

    distances: Array
    normals: Array
    owners: Indices


class Region:
    """A union of convex parts. Points have the shape (m, d), and all lengths are in m.

    Every answer is capped at ``within``, and comes sooner if that is small.

    Args:
        layers: Each with the number to add to the owners of its parts.
    """

    def __init__(self, layers: Sequence[tuple[Layer, int]]) -> None:
        self._layers = layers

    @property
    def layers(self) -> Sequence[tuple[Layer, int]]:
        """As given."""
        return self._layers

    def near(self, starts: Array, ends: Array, reach: ArrayLike) -> tuple[Indices, Parts]:
        """Sorted rows of the segments, each with a part: all within ``reach``, and a few more."""
        found = list(self._along(starts, ends, _each(reach, starts)))
        if not found:
            return np.empty(0, np.intp), Parts.boxes(starts[:0], starts[:0])
        if len(found) == 1:
            return found[0]
        rows = np.concatenate([rows for rows, _ in found])
        order = np.argsort(rows, kind="stable")
        return rows[order], Parts.joined([parts for _, parts in found])[order]

    def clearance(self, points: ArrayLike, within: ArrayLike = np.inf) -> Array:
        """The distance from each point to anything blocked, zero or less inside; shape (m,)."""
        points = np.asarray(points, dtype=float)
        least = _each(within, points).copy()
        for rows, parts in self._around(points, least):
            which, values = least_by_row(rows, parts.distances(list(points[rows].T)))
            least[which] = np.minimum(least[which], values)
        return least

    def nearest(self, points: ArrayLike, within: ArrayLike = np.inf) -> Nearest:
        """The `clearance`, with the way to increase it and the obstacle that limits it."""
        points = np.asarray(points, dtype=float)
        least = _each(within, points).copy()
        normals, owners = np.zeros_like(points), np.full(len(points), -1, np.intp)
        for rows, parts in self._around(points, least):
            distances, away = parts.separation(points[rows])
            best = best_by_row(rows, distances)
            best = best[distances[best] < least[rows[best]]]
            which = rows[best]
            least[which], normals[which] = distances[best], away[best]
            owners[which] = parts.owners[best]
        return Nearest(least, normals, owners)

    def segment_clearance(self, starts: ArrayLike, ends: ArrayLike, within: ArrayLike) -> Array:
        """The least `clearance` along each segment, shape (m,)."""
        starts, ends = np.asarray(starts, dtype=float), np.asarray(ends, dtype=float)
        least = _each(within, starts).copy()
        if np.isinf(least).any():
            least = self.clearance(starts, least)
        for rows, parts in self._along(starts, ends, np.maximum(least, 0.0)):
            which, values = least_by_row(rows, parts.closest_approach(starts[rows], ends[rows])[1])
            least[which] = np.minimum(least[which], values)
        return least

    def raster(
        self, low: ArrayLike, spacing: float, shape: Sequence[int], within: float
    ) -> NDArray[np.float32]:
        """The `clearance` at ``low + index * spacing``, for each index of an array of ``shape``."""
        d, side = len(shape), _TILE[len(shape)]
        counts = [-(-size // side) for size in shape]
        corners = np.asarray(low) + np.indices(counts).reshape(d, -1).T * side * spacing
        middles, spread = corners + (side - 1) * spacing / 2, (side - 1) * spacing / 2 * d**0.5
        at_middles = self.clearance(middles, within + spread)
        busy = np.flatnonzero(at_middles < within + spread)
        reach = np.minimum(np.maximum(at_middles[busy], 0.0) + spread, within) + spread
        tiles = np.full((len(corners), *[side] * d), within, np.float32)
        steps = np.ix_(*[np.arange(side) * spacing] * d)
        for rows, parts in self._along(middles[busy], middles[busy], reach, _TILES):
            for first in range(0, len(rows), _TILE_PAIRS):
                some = slice(first, first + _TILE_PAIRS)
                owners = busy[rows[some]]
                points = [step[..., None] + corners[owners, i] for i, step in enumerate(steps)]
                values = np.moveaxis(parts[some].distances(points), -1, 0)
                which, values = least_by_row(owners, values)
                tiles[which] = np.minimum(tiles[which], values)
        interleaved = [axis for i in range(d) for axis in (i, d + i)]
        whole = tiles.reshape(*counts, *[side] * d).transpose(interleaved)
        return whole.reshape([n * side for n in counts])[tuple(map(slice, shape))]

    def _along(
        self, starts: Array, ends: Array, reach: Array, batch: int = _QUERIES
    ) -> Iterator[tuple[Indices, Parts]]:
        for first in range(0, len(starts), batch):
            some = slice(first, first + batch)
            for number, (layer, _) in enumerate(self.layers):
                rows, items = layer.along(starts[some], ends[some], reach[some])
                if len(rows):
                    yield rows + first, self._selected(number, items, starts.shape[1])

    def _around(self, points: Array, within: Array) -> Iterator[tuple[Indices, Parts]]:
        """Candidates for the nearest part. The caller may lower ``within`` as it goes."""
        for first in range(0, len(points), _QUERIES):
            some = slice(first, first + _QUERIES)
            for number, (layer, _) in enumerate(self.layers):
                rows, items = layer.around(points[some], within[some])
                if len(rows):
                    yield rows + first, self._selected(number, items, points.shape[1])

    def _selected(self, number: int, items: Indices, d: int) -> Parts:
        layer, first_owner = self.layers[number]
        parts = layer.parts[items]
        lows, highs = parts.lows, parts.highs
        if lows.shape[1] < d:
            endless = np.full((len(items), 1), np.inf)
            lows, highs = np.hstack([lows, -endless]), np.hstack([highs, endless])
        owners, ids = parts.owners + first_owner, items * len(self.layers) + number
        return Parts(lows, highs, parts.radii, owners, ids, parts.turns, parts.halved)


def best_by_row(rows: Indices, values: Array) -> Indices:
    """For each distinct one of the sorted ``rows``, the position of its least value."""
    order = np.lexsort((values, rows))
    return np.asarray(order[np.diff(rows, prepend=-1) > 0])


def _each(value: ArrayLike, points: Array) -> Array:
    return np.broadcast_to(np.asarray(value, dtype=float), len(points))
