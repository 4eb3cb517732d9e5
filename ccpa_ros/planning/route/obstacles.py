"""The fixed world as one robot sees it: every obstacle inflated by its radius and its noise."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.parts import TOUCHING, Parts
from ccpa_ros.model.region import best_by_row
from ccpa_ros.model.values import Array, Indices, Mask, lengths
from ccpa_ros.model.world import World
from ccpa_ros.safety.criteria import Criterion

_PUSHES = 5
"""Enough to leave a concave corner, or to settle between the two sides of a ragged door."""

_BENDS = 3
"""Halvings of a step round a corner. After three, a chord cuts the arc by less than the margin."""

_BATCH = 20_000
"""Queries whose parts are held in memory together."""


class InflatedObstacles:
    """Where the mean of a robot with this ``radius`` in m and ``covariance`` (d, d) may be.

    A *gap* is the distance to an obstacle less what the criterion needs there. All lengths are in
    m, and points have the shape (m, d).

    Attributes:
        clearance: The least distance that is kept from an obstacle.
        reach: The greatest, which differs if the noise is not round.
        has_sharp_corners: Whether an obstacle's corners stay sharp when it is inflated.
        margin: The gap that plans aim for, to cover the errors of forecasts.
        low: The corner (d,) of the box that the walls leave; -inf where there is none.
        high: The opposite corner.
    """

    def __init__(
        self, world: World, criterion: Criterion, radius: float, covariance: Array
    ) -> None:
        self.world, self._criterion = world, criterion
        self._radius, self._covariance = radius, covariance
        inset = radius + criterion.radii(covariance)
        self.clearance = float(inset.min())
        least, most = np.linalg.eigvalsh(covariance)[[0, -1]]
        self.has_sharp_corners = criterion.is_axis_aligned
        self._is_round = not criterion.is_axis_aligned and most - least <= 1e-6 * most
        oval = float(criterion.reach(covariance[None], np.array([radius]))[0])
        self.reach = self.clearance if self._is_round else oval
        self.margin = 2.5e-3 + 5e-3 * self.clearance
        low, high = world.extent(len(covariance))
        spare = np.clip((high - low) / 2 - inset, 0.0, self.margin)
        self.low, self.high = low + inset + spare, high - inset - spare
        self._least_gap = 0.25 * self.margin

    def gaps(self, points: Array, parts: Parts) -> tuple[Array, Array]:
        """Each point's gap (m,) to its own part, and the unit normal that widens it."""
        if self._is_round:
            offsets = parts.offsets(points)
            if (sizes := lengths(offsets)).min(initial=1.0) > TOUCHING:
                return sizes - parts.radii - self.clearance, offsets / sizes[:, None]
            distances, normals = parts.separation(points)
            return distances - self.clearance, normals
        own = np.broadcast_to(self._covariance, (len(points), *self._covariance.shape))
        if self._criterion.is_axis_aligned:
            normals, distances = self._criterion.planes(points, parts, own, 0 * own)
        else:
            distances, normals = parts.separation(points)
        return distances - self._radius - self._criterion.spread(normals, own, 0 * own), normals

    def near(self, points: Array, lookout: float) -> tuple[Indices, Parts]:
        """Sorted rows of ``points``, each with a part whose gap may be below ``lookout``."""
        return self.world.near(points, points, self.reach + lookout)

    def room(self, points: Array, within: float) -> tuple[Array, Array]:
        """Each point's least gap (m,), capped at ``within``, and its normal."""
        if self._is_round:
            distances, normals, owners = self.world.nearest(points, self.clearance + within)
            return np.where(owners < 0, within, distances - self.clearance), normals
        least, normals = np.full(len(points), within), np.zeros_like(points)
        for first in range(0, len(points), _BATCH):
            rows, parts = self.near(points[first : first + _BATCH], within)
            if len(rows):
                gaps, away = self.gaps(points[first + rows], parts)
                best = best_by_row(rows, gaps)
                least[first + rows[best]] = np.minimum(gaps[best], within)
                normals[first + rows[best]] = away[best]
        return least, normals

    def pushed_out(self, points: Array, limit: Array | float) -> tuple[Array, Mask]:
        """``points`` moved into free space, and for which that took no more than ``limit``."""
        origins = np.minimum(np.maximum(points, self.low), self.high)
        points, free = origins.copy(), np.zeros(len(points), bool)
        rows, limits = np.arange(len(points)), np.broadcast_to(limit, len(points))
        for attempt in range(_PUSHES + 1):
            gaps, normals = self.room(points[rows], self.margin)
            settled = gaps >= (self._least_gap if attempt else 0.99 * self.margin)
            free[rows[settled]] = True
            # Later pushes are shorter, so as not to bounce between the sides of a narrow door.
            wanted = self.margin if attempt < 2 else 1.5 * self._least_gap
            moved = np.clip(points[rows] + normals * (wanted - gaps)[:, None], self.low, self.high)
            going = ~settled & (lengths(moved - origins[rows]) <= limits[rows])
            rows = rows[going]
            points[rows] = moved[going]
            if not len(rows):
                break
        return points, free

    def least_gaps(self, starts: Array, ends: Array) -> Array:
        """The least gap (m,) along each segment, capped at the margin."""
        least = np.full(len(starts), self.margin)
        for first in range(0, len(starts), _BATCH):
            some = slice(first, first + _BATCH)
            rows, parts = self.world.near(starts[some], ends[some], self.reach + self.margin)
            if len(rows):
                begin, end = starts[first + rows], ends[first + rows]
                shares, gaps = parts.closest_approach(begin, end)
                gaps = gaps - self.clearance
                if not self._is_round:
                    # The worst point need not be the nearest, so its neighbours are tried too.
                    aside = self.clearance / 2 / np.maximum(lengths(end - begin), 1e-12)
                    tried = np.clip([shares - aside, shares, shares + aside], 0, 1)[..., None]
                    gaps = np.min(
                        [self.gaps(at, parts)[0] for at in begin + tried * (end - begin)], 0
                    )
                best = best_by_row(rows, gaps)
                least[first + rows[best]] = np.minimum(gaps[best], self.margin)
        return least

    def are_clear(self, starts: Array, ends: Array) -> Mask:
        """Which segments the mean may follow."""
        return np.asarray(self.least_gaps(starts, ends) >= 0)

    def are_passable(self, starts: Array, ends: Array, bends: int = _BENDS) -> Mask:
        """Which short steps between free points are clear, at least when bent round a corner."""
        gaps, spans = self.least_gaps(starts, ends), lengths(ends - starts)
        passable = gaps >= 0
        sag = spans**2 / (5 * self.clearance) if self._is_round else spans / 2
        rows = np.flatnonzero(~passable & (-gaps < np.minimum(sag, 0.9 * self.clearance)))
        if bends and len(rows):
            middles, free = self.pushed_out((starts[rows] + ends[rows]) / 2, spans[rows] / 2)
            rows, middles = rows[free], middles[free]
            halves = np.vstack([starts[rows], middles]), np.vstack([middles, ends[rows]])
            passable[rows] = self.are_passable(*halves, bends - 1).reshape(2, -1).all(axis=0)
        return np.asarray(passable)

    def pulled_taut(self, path: Array) -> Array:
        """A polyline (m, d) without the corners that a straight line can skip."""
        stalls, parity = 0, 0
        while stalls < 2 and len(path) > 2:
            corners = np.arange(1 + parity, len(path) - 1, 2)
            skipped = corners[self.are_clear(path[corners - 1], path[corners + 1])]
            path = np.delete(path, skipped, axis=0)
            stalls, parity = 0 if len(skipped) else stalls + 1, 1 - parity
        return path
