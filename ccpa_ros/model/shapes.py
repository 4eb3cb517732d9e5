"""The obstacles that a scenario can list."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.parts import Parts, turned
from ccpa_ros.model.values import (
    ROUNDING,
    Array,
    at_least_zero,
    finite_array,
    lengths,
    position,
    set_fields,
)


@dataclass(frozen=True, eq=False, init=False)
class Disc:
    """A round obstacle (a ball in 3-D): ``center`` (d,) and ``radius``, in m."""

    center: Array
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        set_fields(self, center=position("center", center), radius=at_least_zero("radius", radius))


@dataclass(frozen=True, eq=False, init=False)
class Box:
    """An axis-aligned box between the corners ``min`` and ``max``, each (d,), in m."""

    min: Array
    max: Array

    def __init__(self, min: ArrayLike, max: ArrayLike) -> None:
        low, high = position("min", min), position("max", max)
        if low.shape != high.shape:
            raise InvalidValue("max", f"needs {len(low)} coordinates, as min has")
        if (low > high).any():
            raise InvalidValue("max", "must not be below min on any axis")
        set_fields(self, min=low, max=high)


@dataclass(frozen=True, eq=False, init=False)
class Polygon:
    """A simple polygon with the ``corners`` (n, 2) in m. In 3-D it reaches through all heights."""

    corners: Array

    def __init__(self, corners: ArrayLike) -> None:
        points = finite_array("polygon", corners)
        if points.ndim != 2 or points.shape[1] != 2 or len(np.unique(points, axis=0)) < 3:
            raise InvalidValue(
                "polygon", "needs at least 3 different corners, as in [[0, 0], [4, 0], [0, 3]]"
            )
        _refuse_crossings(points)
        set_fields(self, corners=points)

    def trapezoids(self) -> Array:
        """The polygon, cut along verticals; shape (k, 4, 2), counter-clockwise from bottom left."""
        ends = np.stack([self.corners, np.roll(self.corners, 1, axis=0)], axis=1)
        ends = np.where(ends[:, :1, :1] > ends[:, 1:, :1], ends[:, ::-1], ends)
        (x0, x1), (y0, y1) = ends.T

        def height(sides: ArrayLike, x: ArrayLike) -> Array:
            i = np.asarray(sides)
            return np.asarray(y0[i] + (x - x0[i]) / (x1[i] - x0[i]) * (y1[i] - y0[i]))

        spans: dict[tuple[int, int], list[list[float]]] = {}
        for left, right in pairwise(np.unique(self.corners[:, 0]).tolist()):
            sides = np.flatnonzero((x0 <= left) & (x1 >= right))
            sides = sides[np.argsort(height(sides, left) + height(sides, right))]
            # Going up, the sides lead in and out by turns.
            for below, above in sides.reshape(-1, 2).tolist():
                known = spans.setdefault((below, above), [])
                if known and known[-1][1] == left:
                    known[-1][1] = right
                else:
                    known.append([left, right])
        pairs = np.array([pair for pair, known in spans.items() for _ in known])[:, [0, 0, 1, 1]]
        xs = np.array([span for known in spans.values() for span in known])[:, [0, 1, 1, 0]]
        return np.stack([xs, height(pairs, xs)], axis=-1)

    def parts(self) -> Parts:
        """Boxes and right triangles whose union is the polygon, grown to allow for rounding."""
        quads = self.trapezoids()
        level = (quads[:, 0, 1] == quads[:, 1, 1]) & (quads[:, 2, 1] == quads[:, 3, 1])
        several = [Parts.boxes(quads[level].min(axis=1), quads[level].max(axis=1))]
        if not level.all():
            several.append(_right_triangles(quads[~level][:, [[0, 1, 2], [0, 2, 3]]]))
        parts = Parts.joined(several)
        return replace(parts, radii=np.full(len(parts), ROUNDING * lengths(self.corners).max()))


def _right_triangles(triangles: Array) -> Parts:
    """Cut triangles (..., 3, 2) in two, along the height on the longest side."""
    triangles = triangles.reshape(-1, 3, 2)
    longest = lengths(np.roll(triangles, -1, axis=1) - triangles).argmax(axis=1)
    a, b, c = (triangles[np.arange(len(triangles)), (longest + i) % 3] for i in range(3))
    base = lengths(b - a)
    along = (b - a) / base[:, None]
    ahead, height = turned(c - a, along * [1, -1]).T
    ahead = np.clip(ahead, 0.0, base)
    foot = a + ahead[:, None] * along
    # Each half's local axes are its legs, so the second is turned a further quarter.
    turns = np.vstack([along, along[:, ::-1] * [-1, 1]])
    legs = np.vstack([np.column_stack([base - ahead, height]), np.column_stack([height, ahead])])
    lows = turned(np.vstack([foot, foot]), turns * [1, -1])
    highs = lows + np.maximum(legs, 0.0)
    # What has no area is kept as a line, so that no sliver is lost to rounding.
    halved = (highs - lows > 1e-100).all(axis=1)
    return replace(Parts.boxes(lows, highs), turns=turns, halved=halved)


def _refuse_crossings(corners: Array) -> None:
    # Imported late: most worlds have no polygon, and every node process loads this module.
    from shapely import geometry, validation

    outline = geometry.Polygon(corners)
    if not outline.is_valid:
        place = re.search(r"\[(\S+) (\S+)\]", validation.explain_validity(outline))
        where = f" at [{float(place[1]):g}, {float(place[2]):g}]" if place else ""
        raise InvalidValue(
            "polygon",
            f"its sides cross or touch{where}; list the corners in order round the outline, "
            "or split it into two polygons",
        )
