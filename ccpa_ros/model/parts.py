"""The one form in which every obstacle is proved, planned round and simulated: convex parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccpa_ros.model.values import Array, Indices, Mask, lengths

TOUCHING = 1e-150
"""In m: a shorter vector has no direction, because its square is lost."""


@dataclass(frozen=True, eq=False)
class Parts:
    """k convex shapes, each the points within a radius of a box, whose sides may be endless.

    A box may be turned about the vertical axis through the origin, and then has its corners in
    its own, *local* axes. It may also be halved: cut along a diagonal to the right triangle at its
    low corner. Methods take one point or segment for each part, with shape (..., k, d).

    Attributes:
        lows: In m, shape (k, d).
        highs: In m, shape (k, d).
        radii: In m, shape (k,).
        owners: Whose each is, as an index into `World.names`.
        ids: Tell the parts of one world apart.
        turns: The local x axes as unit vectors, shape (k, 2); None if none is turned or halved.
        halved: Shape (k,); None if none is.
    """

    lows: Array
    highs: Array
    radii: Array
    owners: Indices
    ids: Indices
    turns: Array | None = None
    halved: Mask | None = None

    @classmethod
    def boxes(cls, lows: Array, highs: Array, radii: ArrayLike = 0.0) -> Parts:
        """Upright boxes, all with the owner 0."""
        count = len(lows)
        sizes = np.broadcast_to(np.asarray(radii, dtype=float), count)
        return cls(lows, highs, sizes, np.broadcast_to(np.intp(0), count), np.arange(count))

    @classmethod
    def joined(cls, several: Sequence[Parts]) -> Parts:
        """One after the other."""
        if len(several) == 1:
            return several[0]
        turns = halved = None
        if any(each.turns is not None for each in several):
            turns = np.concatenate(
                [np.tile([1.0, 0.0], (len(p), 1)) if p.turns is None else p.turns for p in several]
            )
        if any(each.halved is not None for each in several):
            halved = np.concatenate(
                [np.zeros(len(p), bool) if p.halved is None else p.halved for p in several]
            )
        lows, highs, radii, owners, ids = (
            np.concatenate([getattr(each, name) for each in several])
            for name in ("lows", "highs", "radii", "owners", "ids")
        )
        return cls(lows, highs, radii, owners, ids, turns, halved)

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, rows: Indices | Mask | slice) -> Parts:
        columns = self.lows, self.highs, self.radii, self.owners, self.ids, self.turns, self.halved
        return Parts(*(None if each is None else _rows(each, rows) for each in columns))  # type: ignore[arg-type]

    @property
    def is_upright(self) -> Mask:
        """Which are neither turned nor halved."""
        upright = np.ones(len(self), bool)
        if self.turns is not None:
            upright &= (self.turns == [1, 0]).all(axis=1)
        return upright if self.halved is None else upright & ~self.halved

    def local(self, vectors: Array) -> Array:
        """Points or directions in each part's own axes."""
        return vectors if self.turns is None else turned(vectors, self.turns * [1, -1])

    def shared(self, vectors: Array) -> Array:
        """The inverse of `local`."""
        return vectors if self.turns is None else turned(vectors, self.turns)

    def bounds(self) -> tuple[Array, Array]:
        """The corners (k, d) of an upright box round each. A turned part must be finite."""
        lows, highs = self.lows, self.highs
        if self.turns is not None:
            axes = np.eye(lows.shape[1])[:, None, :] + np.zeros_like(lows)
            lows = self.gaps(self.local(-axes), np.zeros_like(lows)).T
            highs = -self.gaps(self.local(axes), np.zeros_like(lows)).T
        return lows - self.radii[:, None], highs + self.radii[:, None]

    def distances(self, coordinates: Sequence[Array]) -> Array:
        """From points given axis by axis, as d arrays (..., k) that broadcast; in m, ≤ 0 inside."""
        if self.turns is not None:
            (cos, sin), (x, y, *rest) = self.turns.T, coordinates
            coordinates = [cos * x + sin * y, cos * y - sin * x, *rest]
        squares = sum(offset * offset for offset in self._offsets(coordinates))
        return np.asarray(np.sqrt(squares) - self.radii)

    def offsets(self, points: Array) -> Array:
        """The vector to each point from the nearest point of its box, whatever the radius."""
        if self.turns is None:
            return points - np.minimum(np.maximum(points, self.lows), self.highs)
        return self.shared(self._local_offsets(self.local(points)))

    def separation(self, points: Array) -> tuple[Array, Array]:
        """For points (k, d): signed distances in m, and the unit normals that lead away."""
        local = self.local(points)
        normals = self.local_normals(local)
        return self.gaps(normals, local) - self.radii, self.shared(normals)

    def local_normals(self, local: Array) -> Array:
        """As `separation`, in local axes. From inside, the way out is through the nearest face."""
        offsets = self._local_offsets(local)
        sizes = lengths(offsets)
        normals = offsets / np.maximum(sizes, TOUCHING)[:, None]
        if (inside := sizes < TOUCHING).any():
            entered = self[inside]
            faces = entered.faces()
            best = entered.gaps(faces, local[inside]).argmax(axis=0)
            normals[inside] = faces[best, np.arange(len(best))]
        return normals

    def faces(self) -> Array:
        """The outward unit normals of the faces, in local axes; shape (f, k, d)."""
        axes = np.eye(self.lows.shape[1])
        normals = np.concatenate([axes, -axes])[:, None, :] + np.zeros_like(self.lows)
        if self.halved is None:
            return normals
        diagonal = normals[0].copy()
        across = self._legs(self.halved)[self.halved, ::-1]
        diagonal[self.halved, :2] = across / lengths(across)[:, None]
        return np.concatenate([normals, diagonal[None]])

    def gaps(self, directions: Array, local: Array) -> Array:
        """How far points lie beyond their boxes along unit vectors, all in local axes; in m."""
        gaps = box_gap(directions, local, self.lows, self.highs)
        if self.halved is None:
            return gaps
        cut = np.maximum((directions[..., :2] * self._legs(self.halved)).min(axis=-1), 0.0)
        return np.asarray(gaps + cut * self.halved)

    def closest_approach(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Where k segments come closest: the share of the way, and the distance in m; each (k,)."""
        first, steps = self.local(starts), self.local(ends - starts)
        if (self.lows == self.highs).all():
            shares = _share_for_points(first, steps, self.lows)
        else:
            shares = _share_for_boxes(first, steps, self.lows, self.highs)
        if self.halved is not None and (rows := self.halved).any():
            shares[rows] = self[rows]._share_for_triangles(first[rows], steps[rows])
        return shares, lengths(self._local_offsets(first + shares[:, None] * steps)) - self.radii

    def _legs(self, halved: Mask) -> Array:
        """The triangles' width and height, shape (k, 2); ones for the other parts."""
        return np.where(halved[:, None], self.highs[:, :2] - self.lows[:, :2], 1.0)

    def _local_offsets(self, local: Array) -> Array:
        return np.stack(self._offsets([local[..., i] for i in range(local.shape[-1])]), axis=-1)

    def _offsets(self, local: Sequence[Array]) -> list[Array]:
        sides = zip(local, self.lows.T, self.highs.T, strict=True)
        nearest = [np.minimum(np.maximum(at, low), high) for at, low, high in sides]
        if self.halved is not None:
            width, height = self._legs(self.halved).T
            left, bottom = np.where(self.halved, self.lows.T[:2], 0.0)
            # Where the box's nearest point is cut away, the triangle's lies on the diagonal.
            cut = (nearest[0] - left) * height + (nearest[1] - bottom) * width > width * height
            cut &= self.halved
            along = (local[0] - left) * width - (local[1] - bottom - height) * height
            share = np.clip(along / (width * width + height * height), 0.0, 1.0)
            nearest[0] = np.where(cut, left + share * width, nearest[0])
            nearest[1] = np.where(cut, bottom + (1 - share) * height, nearest[1])
        return [at - near for at, near in zip(local, nearest, strict=True)]

    def _share_for_triangles(self, first: Array, steps: Array) -> Array:
        """A segment is nearest at an end, abreast of a corner, or where it crosses a side."""
        lows, highs, flat = self.lows[:, :2], self.highs[:, :2], steps[:, :2]
        corners = np.stack([lows, lows, lows])
        corners[1, :, 0], corners[2, :, 1] = highs.T
        sides = (np.roll(corners, 1, axis=0) - corners)[..., ::-1] * [1, -1]
        rates = (sides * flat).sum(axis=-1)
        ahead = (sides * (corners - first[:, :2])).sum(axis=-1)
        crossings = np.clip(ahead / np.where(np.abs(rates) < TOUCHING, 1.0, rates), 0.0, 1.0)
        ends = np.broadcast_to([[0.0], [1.0]], (2, len(first)))
        shares = np.vstack([ends, crossings, _share_for_points(first[:, :2], flat, corners)])
        misses = lengths(self._local_offsets(first + shares[..., None] * steps))
        return np.asarray(shares[misses.argmin(axis=0), np.arange(len(first))])


def _rows(column: NDArray[Any], rows: Indices | Mask | slice) -> NDArray[Any]:
    """``column[rows]``, by the quicker `take` where that would not copy the whole column."""
    if isinstance(rows, slice) or rows.dtype == bool or not column.flags.c_contiguous:
        return column[rows]
    return column.take(rows, axis=0)


def turned(vectors: Array, turns: Array) -> Array:
    """Vectors (..., d), turned about the vertical as the x axis is turned to ``turns`` (..., 2)."""
    result = np.array(vectors, dtype=float)
    x, y, cos, sin = vectors[..., 0], vectors[..., 1], turns[..., 0], turns[..., 1]
    result[..., 0], result[..., 1] = cos * x - sin * y, sin * x + cos * y
    return result


def box_gap(directions: Array, points: Array, lows: Array, highs: Array) -> Array:
    """How far each point lies beyond its box along its direction, in m; all broadcast."""
    beyond = points - np.where(directions > 0, highs, lows)
    return np.einsum("...i,...i->...", directions, np.where(directions == 0, 0.0, beyond))


def _share_for_points(first: Array, steps: Array, points: Array) -> Array:
    squares = np.maximum((steps * steps).sum(axis=-1), TOUCHING**2)
    return np.asarray(np.clip(((points - first) * steps).sum(axis=-1), 0.0, squares) / squares)


def _share_for_boxes(first: Array, steps: Array, lows: Array, highs: Array) -> Array:
    """The squared distance is convex, and its slope is linear between crossings of the faces."""
    safe = np.where(np.abs(steps) < TOUCHING, TOUCHING, steps)
    ends = np.broadcast_to([0.0, 1.0], (len(first), 2))
    knots = np.sort(np.hstack([ends, (lows - first) / safe, (highs - first) / safe]).clip(0, 1))
    points = first[:, None] + knots[..., None] * steps[:, None]
    outside = points - np.minimum(np.maximum(points, lows[:, None]), highs[:, None])
    slopes = np.einsum("kji,ki->kj", outside, steps)
    rows = np.arange(len(first))
    after = np.clip((slopes < 0).sum(axis=1), 1, knots.shape[1] - 1)
    falling, rising = slopes[rows, after - 1], slopes[rows, after]
    span = np.maximum(rising - falling, TOUCHING**2)
    part = np.clip(-falling, 0.0, span) / span
    return knots[rows, after - 1] + part * (knots[rows, after] - knots[rows, after - 1])
