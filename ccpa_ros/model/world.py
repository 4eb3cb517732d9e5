"""Walls, discs and boxes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.values import Array, at_least_zero, position, set_fields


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


class Shapes(NamedTuple):
    """k obstacles in one form: the points within ``radii`` of a box, whose sides may be endless.

    Attributes:
        names: Such as "obstacle 2" (counted from 1) and "wall x min".
        lows: In m, shape (k, d).
        highs: In m, shape (k, d).
        radii: In m, shape (k,).
    """

    names: tuple[str, ...]
    lows: Array
    highs: Array
    radii: Array


@dataclass(frozen=True, eq=False)
class World:
    """Fixed obstacles, and optional walls at the sides of ``bounds``."""

    obstacles: tuple[Disc | Box, ...] = ()
    bounds: Box | None = None

    def __post_init__(self) -> None:
        set_fields(self, obstacles=tuple(self.obstacles))
        if len({len(low) for _, low, _, _ in self._rows()}) > 1:
            raise InvalidValue("obstacles", "all need the same number of coordinates as the bounds")

    @cached_property
    def shapes(self) -> Shapes:
        """The obstacles, then the walls as half-spaces. An empty world has arrays of length 0."""
        rows = self._rows()
        if not rows:
            return Shapes((), np.empty((0, 1)), np.empty((0, 1)), np.empty(0))
        names, lows, highs, radii = zip(*rows, strict=True)
        return Shapes(names, np.array(lows), np.array(highs), np.array(radii))

    def _rows(self) -> list[tuple[str, Array, Array, float]]:
        rows = [
            (f"obstacle {number}", each.center, each.center, each.radius)
            if isinstance(each, Disc)
            else (f"obstacle {number}", each.min, each.max, 0.0)
            for number, each in enumerate(self.obstacles, start=1)
        ]
        if self.bounds is not None:
            everywhere = np.full(len(self.bounds.min), np.inf)
            for name, axis in zip("xyz", np.eye(len(everywhere), dtype=bool), strict=False):
                below = np.where(axis, self.bounds.min, everywhere)
                above = np.where(axis, self.bounds.max, -everywhere)
                rows.append((f"wall {name} min", -everywhere, below, 0.0))
                rows.append((f"wall {name} max", above, everywhere, 0.0))
        return rows
