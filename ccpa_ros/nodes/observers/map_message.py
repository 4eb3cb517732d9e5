"""The scenario's maps as one OccupancyGrid, for RViz."""

from __future__ import annotations

import array
import math

import numpy as np
from nav_msgs.msg import OccupancyGrid

from ccpa_ros.model.values import Mask
from ccpa_ros.model.world import OccupancyMap, World

_BLOCKED = 100


def map_message(world: World, frame: str) -> OccupancyGrid | None:
    """On the first map's grid: 100 where any map blocks, and else 0. None if there is no map."""
    if not world.maps:
        return None
    base, *layers = world.maps
    blocked = base.blocked.copy()
    for layer in layers:
        _paint(blocked, base, layer)
    message = OccupancyGrid()
    message.header.frame_id = frame
    info, (x, y, yaw) = message.info, base.origin.tolist()
    info.resolution, (info.height, info.width) = base.resolution, blocked.shape
    info.origin.position.x, info.origin.position.y = x, y
    info.origin.orientation.z, info.origin.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    message.data = array.array("b", (blocked * np.int8(_BLOCKED)).tobytes())
    return message


def _paint(blocked: Mask, base: OccupancyMap, layer: OccupancyMap) -> None:
    """Mark the cells of ``base`` whose centre ``layer`` blocks, or that hold a blocked centre."""
    columns = np.arange(blocked.shape[1]) + 0.5
    for row, cells in enumerate(blocked):
        cells |= layer.covers(
            base.points(np.column_stack([columns, np.full_like(columns, row + 0.5)]))
        )
    for row, cells in enumerate(layer.blocked):
        columns = np.flatnonzero(cells) + 0.5
        found = base.cells(
            layer.points(np.column_stack([columns, np.full_like(columns, row + 0.5)]))
        )
        inside = ((found >= 0) & (found < blocked.shape[::-1])).all(axis=1)
        blocked[tuple(found[inside, ::-1].astype(int).T)] = True
