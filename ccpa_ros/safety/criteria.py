"""Criterion functions: a positive value proves a collision probability below delta.

Every criterion picks a unit vector u and returns ``gap(u) - contact - spread(u)``: how far the
mean lies beyond a shape along u, less the distance at which bodies touch, less an allowance for
noise. Any u is sound, so the choice of u affects only how much can be certified.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ccpa_ros.model.parts import Parts, box_gap
from ccpa_ros.model.region import Region, best_by_row
from ccpa_ros.model.scenario import CRITERIA, check_choice, check_delta
from ccpa_ros.model.values import Array, Indices, lengths
from ccpa_ros.safety.directions import best_axis, best_normal, deviation, feature_normals, is_oval


@dataclass(frozen=True)
class Criterion:
    """One of `CRITERIA` at the bound ``delta``, per pair and per instant.

    In the methods, ``points`` (k, d) are means in m, relative to the other robot's mean or else
    absolute; ``lows`` and ``highs`` (k, d) are the corners of the box to stay clear of, zero
    between robots; ``own`` and ``other`` (k, d, d) are covariances in m², zero for an obstacle.
    No margin rises when a covariance grows, so an upper bound may stand in for one.

    Under ``tube`` the covariances are those of `Envelope`s, which are the tubes themselves, and
    ``delta`` plays no part.
    """

    name: str = "cantelli"
    delta: float = 0.05

    def __post_init__(self) -> None:
        check_choice("criterion", self.name, CRITERIA)
        check_delta(self.delta)

    @cached_property
    def kappa(self) -> float:
        """The number of standard deviations that one tail exceeds with probability delta."""
        if self.name == "tube":
            return 1.0
        if self.name == "gaussian":
            return max(float(-ndtri(self.delta)), 0.0)
        return math.sqrt((1 - self.delta) / self.delta)

    @property
    def is_axis_aligned(self) -> bool:
        """Whether u must be a coordinate axis, as in the paper."""
        return self.name in ("chebyshev", "whittle")

    def margin(
        self, offsets: ArrayLike, own: ArrayLike, other: ArrayLike, contact: ArrayLike
    ) -> Array:
        """The criterion in m for two robots whose means differ by ``offsets`` (..., d).

        They touch at the centre distance ``contact``. All arguments broadcast.
        """
        return self.box_margin(offsets, 0.0, 0.0, own, other, contact)

    def box_margin(
        self,
        points: ArrayLike,
        lows: ArrayLike,
        highs: ArrayLike,
        own: ArrayLike,
        other: ArrayLike,
        contact: ArrayLike,
    ) -> Array:
        """The criterion in m against everything within ``contact`` of a box; all broadcast."""
        vectors = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (points, lows, highs)))
        shape, d = vectors[0].shape[:-1], vectors[0].shape[-1]
        at, low, high = (vector.reshape(-1, d) for vector in vectors)
        first, second = (
            np.broadcast_to(np.asarray(matrix, dtype=float), (*shape, d, d)).reshape(-1, d, d)
            for matrix in (own, other)
        )
        towards = self.direction(at, low, high, first, second)
        clearance = box_gap(towards, at, low, high) - self.spread(towards, first, second)
        return clearance.reshape(shape) - np.asarray(contact, dtype=float)

    def region_margins(
        self,
        region: Region,
        points: Array,
        covariances: ArrayLike,
        radius: ArrayLike,
        within: float = 0.0,
    ) -> tuple[Array, Indices]:
        """The criterion in m against all of ``region``, for bodies of ``radius`` at m points.

        Also returns whose part gives it. A margin above ``within`` is given as that, with -1.
        """
        count, d = points.shape
        own = np.broadcast_to(np.asarray(covariances, dtype=float), (count, d, d))
        radius = np.broadcast_to(np.asarray(radius, dtype=float), count)
        total = points.sum(axis=1) + own.sum(axis=(1, 2)) + radius
        if region.layers and not (known := np.isfinite(total)).all():
            # A NaN must not make a point look far from everything.
            margins, owners = np.full(count, -np.inf), np.zeros(count, np.intp)
            rest = points[known], own[known], radius[known], within
            margins[known], owners[known] = self.region_margins(region, *rest)
            return margins, owners
        limit = np.full(count, float(within))
        if within > 0:
            # No margin exceeds the clearance, so parts far beyond the nearest cannot matter.
            limit = np.maximum(region.clearance(points, within + radius), 0.0) - radius
        rows, parts = region.near(points, points, self.reach(own, np.maximum(radius + limit, 0)))
        margins, owners = np.full(count, float(within)), np.full(count, -1, np.intp)
        if len(rows):
            own, still = own[rows], np.zeros((len(rows), d, d))
            normals, gaps = self.planes(points[rows], parts, own, still)
            values = gaps - radius[rows] - self.spread(normals, own, still)
            best = best_by_row(rows, values)
            best = best[values[best] <= within]
            margins[rows[best]], owners[rows[best]] = values[best], parts.owners[best]
        return margins, owners

    def reach(self, covariances: Array, radius: Array) -> Array:
        """The distance in m beyond which a body of ``radius`` (k,) has a positive margin."""
        if self.is_axis_aligned:
            return lengths(self.radii(covariances) + radius[:, None])
        return radius + lengths(self.radii(covariances))

    def radii(self, covariances: Array) -> Array:
        """One robot's allowance along each axis, in m; shape (..., d).

        Along an axis, `spread` is at most the sum of two robots' radii.
        """
        variances = np.maximum(np.einsum("...ii->...i", covariances), 0.0)
        if self.name == "chebyshev":
            return np.sqrt(2 * variances / self.delta)
        if self.name != "whittle":
            return self.kappa * np.sqrt(variances)
        # Whittle's bound is for the plane. Elsewhere we use its value for uncorrelated axes.
        uncorrelated = np.ones_like(variances)
        if variances.shape[-1] == 2:
            product = np.maximum(variances.prod(axis=-1), 1e-300)
            uncorrelated *= np.maximum(1 - covariances[..., 0, 1] ** 2 / product, 0.0)[..., None]
        whittle = np.sqrt((1 + np.sqrt(uncorrelated)) / (2 * self.delta))
        # As printed, the radius is unsound for strong correlation; Cantelli's is the least.
        return np.maximum(whittle, self.kappa) * np.sqrt(variances)

    def spread(self, directions: Array, own: Array, other: Array) -> Array:
        """The allowance for noise along each unit vector, in m; shape (k,)."""
        if self.is_axis_aligned:
            return np.asarray((np.abs(directions) * (self.radii(own) + self.radii(other))).sum(-1))
        if self.name == "tube":
            return deviation(directions, own) + deviation(directions, other)
        return self.kappa * deviation(directions, own + other)

    def joint_radii(self, own: Array, other: Array) -> Array:
        """Two robots' `spread` along each axis, in m; shape (..., d)."""
        if self.is_axis_aligned or self.name == "tube":
            return self.radii(own) + self.radii(other)
        return self.radii(own + other)

    def joint_shape(self, own: Array, other: Array) -> Array:
        """An ellipsoid S in m² with ``spread(u) ≤ √(uᵀ S u)``, unless `is_axis_aligned`.

        It is exact, except between two tubes of unlike shapes.
        """
        if self.name != "tube":
            return self.kappa**2 * (own + other)
        first, second = (
            np.sqrt(np.maximum(np.einsum("...ii->...", each), 1e-200))[..., None, None]
            for each in (own, other)
        )
        return (first + second) * (own / first + other / second)

    def planes(self, points: Array, parts: Parts, own: Array, other: Array) -> tuple[Array, Array]:
        """For each point and its part: u (k, d), and the gap (k,) in m along it."""
        local = parts.local(points)
        if parts.turns is None:
            normals = self.direction(points, parts.lows, parts.highs, own, other)
        else:
            normals = self._slanted_direction(local, parts, own, other)
        return parts.shared(normals), parts.gaps(normals, local) - parts.radii

    def _slanted_direction(self, local: Array, parts: Parts, own: Array, other: Array) -> Array:
        """As `direction`, in the local axes of parts that may be turned or halved."""
        best = parts.local_normals(local)
        rows = np.arange(len(best))
        if not self.is_axis_aligned:
            rows = rows[is_oval(self.joint_shape(own, other))]
        if len(rows) == 0:
            return best
        parts, local, own, other = parts[rows], local[rows], own[rows], other[rows]
        axes = np.eye(local.shape[1])[:, None, :] + np.zeros_like(local)
        if self.is_axis_aligned:
            # No axis is normal to a slanted wall. The box of `radii` is sound along any u.
            further = parts.local(np.concatenate([axes, -axes]))
        else:
            turn = parts.local(axes).transpose(1, 2, 0)
            shapes = turn @ self.joint_shape(own, other) @ turn.transpose(0, 2, 1)
            further = feature_normals(local, parts.lows, parts.highs, shapes, best[rows])
        candidates = np.concatenate([best[None, rows], parts.faces(), further])
        margins = parts.gaps(candidates, local) - self.spread(parts.shared(candidates), own, other)
        best[rows] = candidates[margins.argmax(axis=0), np.arange(len(rows))]
        if self.is_axis_aligned and (upright := parts.is_upright).any():
            radii = self.radii(own[upright]) + self.radii(other[upright])
            box = parts.lows[upright], parts.highs[upright]
            best[upright] = best_axis(local[upright], *box, radii)
        return best

    def direction(
        self, points: Array, lows: Array, highs: Array, own: Array, other: Array
    ) -> Array:
        """The unit vectors that give the largest margin wherever it is positive; shape (k, d)."""
        if self.is_axis_aligned:
            return best_axis(points, lows, highs, self.radii(own) + self.radii(other))
        outside = points - np.clip(points, lows, highs)
        distances = lengths(outside)
        inside = distances < 1e-150
        best = outside / np.where(inside, 1.0, distances)[:, None]
        if inside.any():
            best[inside] = best_axis(points[inside], lows[inside], highs[inside], 0.0)

        shapes = self.joint_shape(own, other)
        oval = is_oval(shapes)
        if oval.any():
            best[oval] = best_normal(
                points[oval], lows[oval], highs[oval], shapes[oval], best[oval]
            )
        return best
