"""Reading and writing a scenario's bounds, obstacles and maps."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files import limits
from ccpa_ros.files.fields import Field
from ccpa_ros.files.maps import map_to_data, read_maps
from ccpa_ros.model.world import Box, Disc, Polygon, World

WORLD_KEYS = ("bounds", "obstacles", "map")

PointReader = Callable[[Field], list[float]]


def read_world(entries: dict[str, Field], point: PointReader, folder: Path) -> World:
    """The world of a scenario's ``entries``. Paths count from ``folder``."""
    listed = entries.get("obstacles", Field([])).items("obstacles", limits.OBSTACLES)
    bounds = _box(entries["bounds"], point) if "bounds" in entries else None
    maps = read_maps(entries["map"], folder) if "map" in entries else []
    return World([_obstacle(each, point) for each in listed], bounds, maps)


def world_to_data(world: World) -> dict[str, Any]:
    """The entries from which `read_world` rebuilds it. Keep-outs are written as further maps."""
    if world.keepouts and not world.maps:
        raise InvalidValue("map", "keep-outs can be written only as layers over a map")
    data = {
        "bounds": world.bounds and _shape(world.bounds),
        "obstacles": [_shape(each) for each in world.obstacles],
        "map": [map_to_data(each) for each in (*world.maps, *world.keepouts)],
    }
    return {key: value for key, value in data.items() if value}


def _obstacle(field: Field, point: PointReader) -> Box | Disc | Polygon:
    given = field.entries(("center", "radius", "min", "max", "polygon"))
    if "polygon" in given:
        if len(given) > 1:
            raise field.error("a polygon takes no other key; begin each obstacle with its own '- '")
        return _polygon(field, given)
    if "min" in given or "max" in given:
        if "center" in given or "radius" in given:
            raise field.error("give either center and radius, or min and max, not both")
        return _box(field, point)
    center = point(field.require(given, "center", "[0, 2]"))
    with field.blamed(given):
        return Disc(center, field.require(given, "radius", "0.5").number())


def _box(field: Field, point: PointReader) -> Box:
    given = field.entries(("min", "max"))
    corners = [point(field.require(given, key, "[1, 2]")) for key in ("min", "max")]
    with field.blamed(given):
        return Box(*corners)


def _polygon(field: Field, given: dict[str, Field]) -> Polygon:
    corners = given["polygon"].items("corners", limits.CORNERS)
    for corner in corners:
        if not isinstance(corner.value, list | tuple) or len(corner.value) != 2:
            raise corner.error(
                "a corner must be [x, y], also in 3-D, as in polygon: [[0, 0], [4, 0], [0, 3]]"
            )
    with field.blamed(given):
        return Polygon([corner.point() for corner in corners])


def _shape(shape: Box | Disc | Polygon) -> dict[str, Any]:
    if isinstance(shape, Polygon):
        return {"polygon": shape.corners.tolist()}
    if isinstance(shape, Disc):
        return {"center": shape.center.tolist(), "radius": shape.radius}
    return {"min": shape.min.tolist(), "max": shape.max.tolist()}
