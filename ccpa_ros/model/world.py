"""All that robots must keep clear of, but each other."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.parts import Parts
from ccpa_ros.model.region import Layer, Region
from ccpa_ros.model.shapes import Box, Disc, Polygon
from ccpa_ros.model.values import Array, set_fields

__all__ = ["KEEPOUT", "Box", "Disc", "OccupancyMap", "Polygon", "World"]

KEEPOUT = "keep-out area"
"""The name of every keep-out layer."""


@dataclass(frozen=True, eq=False)
class World(Region):
    """What is blocked. `Region` has the queries.

    Attributes:
        obstacles: As the scenario lists them.
        bounds: There are walls at its sides.
        maps: Their blocked cells count, and so does all that lies outside the first.
        keepouts: Areas that are closed while the fleet runs. Only their blocked cells count.
    """

    obstacles: Sequence[Disc | Box | Polygon] = ()
    bounds: Box | None = None
    maps: Sequence[OccupancyMap] = ()
    keepouts: Sequence[OccupancyMap] = ()

    def __post_init__(self) -> None:
        for key in ("obstacles", "maps", "keepouts"):
            set_fields(self, **{key: tuple(getattr(self, key))})
        if len({len(low) for _, low, _, _ in self._boxes}) > 1:
            raise InvalidValue("obstacles", "all need the same number of coordinates as the bounds")

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to hit."""
        return not self.layers

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Such as "obstacle 2" (counted from 1), "wall x min" and "map depot", in that order."""
        axes = "xyz"[: len(self.bounds.min)] if self.bounds else ""
        return (
            *(f"obstacle {number + 1}" for number in range(len(self.obstacles))),
            *(f"wall {axis} {side}" for axis in axes for side in ("min", "max")),
            *(f"map {each.name or number + 1}" for number, each in enumerate(self.maps)),
            *[KEEPOUT] * len(self.keepouts),
        )

    @cached_property
    def digest(self) -> str:
        """Equal for equal obstacles, bounds and maps, in any order but for the first map."""
        rows = [np.hstack([low, high, radius]) for _, low, high, radius in self._boxes]
        entries = [b"box" + (row + 0.0).astype("<f8").tobytes() for row in rows]
        entries += [(each.corners + 0.0).astype("<f8").tobytes() for _, each in self._polygons]
        entries += [f"{number > 0}{each.digest}".encode() for number, each in enumerate(self.maps)]
        hashes = sorted(hashlib.sha256(entry).digest() for entry in entries)
        return hashlib.sha256(b"".join(hashes)).hexdigest()

    def with_keepouts(self, *keepouts: OccupancyMap) -> World:
        """This world with these keep-out layers in place of its own. No index is rebuilt."""
        world = replace(self, keepouts=keepouts)
        set_fields(world, _listed=self._listed, digest=self.digest)
        return world

    def check_dimension(self, d: int, whose: str) -> None:
        """Refuse a world that does not suit points with d coordinates, as ``whose`` have."""
        if self._boxes and len(self._boxes[0][1]) != d:
            key = "obstacles" if self._boxes[0][0] < len(self.obstacles) else "bounds"
            raise InvalidValue(key, f"need {d} coordinates, as {whose} have")
        if d == 1 and (self._polygons or self.maps or self.keepouts):
            key = "obstacles" if self._polygons else "map"
            raise InvalidValue(key, f"polygons and maps are planar; give {whose} 2 coordinates")

    def extent(self, d: int) -> tuple[Array, Array]:
        """The corners (d,) of a box that holds all free space; infinite where that is open."""
        low, high = np.full(d, -np.inf), np.full(d, np.inf)
        if self.maps:
            low[:2], high[:2] = self.maps[0].corners.min(axis=0), self.maps[0].corners.max(axis=0)
        if self.bounds is not None:
            low, high = np.maximum(low, self.bounds.min), np.minimum(high, self.bounds.max)
        return low, high

    def clutter(self, d: int) -> tuple[Array, Array] | None:
        """The corners (d,) of a box round the obstacles and grids; planar ones count at z = 0."""
        flat = [each.corners for _, each in self._polygons]
        flat += [each.corners for each in (*self.maps, *self.keepouts)]
        corners = [np.pad(each, ((0, 0), (0, d - 2))) for each in flat]
        for owner, low, high, radius in self._boxes:
            if owner < len(self.obstacles):
                corners += [low - radius, high + radius]
        return (np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)) if corners else None

    def only(self, owner: int) -> Region:
        """Just what ``names[owner]`` blocks."""
        layers = [(layer, first) for layer, first in self._grids if first == owner]
        for layer in self._listed:
            if (own := layer.parts.owners == owner).any():
                layers.append((Layer(layer.parts[own]), 0))
        return Region(layers)

    @cached_property
    def layers(self) -> Sequence[tuple[Layer, int]]:
        """As in `Region`."""
        return [*((layer, 0) for layer in self._listed), *self._grids]

    @property
    def _grids(self) -> list[tuple[Layer, int]]:
        layers: list[Layer | None] = [each.enclosed_layer for each in self.maps[:1]]
        layers += [each.layer for each in (*self.maps[1:], *self.keepouts)]
        first = len(self.names) - len(layers)
        return [(layer, first + n) for n, layer in enumerate(layers) if layer is not None]

    @cached_property
    def _listed(self) -> list[Layer]:
        """A layer for the discs, boxes and walls, and one for the polygons, which are planar."""
        layers = []
        if self._boxes:
            owners, lows, highs, radii = map(np.array, zip(*self._boxes, strict=True))
            layers.append(Layer(replace(Parts.boxes(lows, highs, radii), owners=owners)))
        if several := [(owner, each.parts()) for owner, each in self._polygons]:
            owned = [replace(parts, owners=parts.owners + owner) for owner, parts in several]
            layers.append(Layer(Parts.joined(owned)))
        return layers

    @property
    def _polygons(self) -> list[tuple[int, Polygon]]:
        return [(n, each) for n, each in enumerate(self.obstacles) if isinstance(each, Polygon)]

    @cached_property
    def _boxes(self) -> list[tuple[int, Array, Array, float]]:
        """The owner, corners and radius of each disc and box, then of each wall's half-space."""
        rows = []
        for owner, each in enumerate(self.obstacles):
            if isinstance(each, Disc):
                rows.append((owner, each.center, each.center, each.radius))
            elif isinstance(each, Box):
                rows.append((owner, each.min, each.max, 0.0))
        if self.bounds is not None:
            everywhere = np.full(len(self.bounds.min), np.inf)
            for number, axis in enumerate(np.eye(len(everywhere), dtype=bool)):
                owner = len(self.obstacles) + 2 * number
                below = np.where(axis, self.bounds.min, everywhere)
                above = np.where(axis, self.bounds.max, -everywhere)
                rows += [(owner, -everywhere, below, 0.0), (owner + 1, above, everywhere, 0.0)]
        return rows
