"""The topic /ccpa/keepout, on which areas are closed and reopened."""

from __future__ import annotations

import math
from collections.abc import Callable

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.nodes.common import graph


def listen_for_keepouts(
    node: Node,
    frame: str,
    dimension: int,
    apply: Callable[[OccupancyMap], None],
    drop: Callable[[str, object], None],
) -> None:
    """``apply`` each grid in the shared ``frame``. One that is unfit leaves the last in force."""

    def take(grid: OccupancyGrid) -> None:
        try:
            layer = layer_from_ros(grid, frame, dimension)
        except InvalidValue as error:
            drop(graph.KEEPOUT, error)
            return
        node.get_logger().info(f"keep-out areas: {int(layer.blocked.sum())} cells are closed")
        apply(layer)

    node.create_subscription(OccupancyGrid, graph.KEEPOUT, take, graph.LATCHED_OUT)


def layer_from_ros(grid: OccupancyGrid, frame: str, dimension: int) -> OccupancyMap:
    """The closed cells. An empty frame_id stands for the shared frame."""
    info, turn = grid.info, grid.info.origin.orientation
    if dimension < 2:
        raise InvalidValue("keepout", "a 1-D scenario has no areas")
    if grid.header.frame_id.lstrip("/") not in ("", frame):
        raise InvalidValue("frame_id", f"must be {frame}, not {grid.header.frame_id[:80]!a}")
    if not math.hypot(turn.x, turn.y) <= 1e-3 * math.hypot(turn.z, turn.w):
        raise InvalidValue("origin", "the grid must lie flat: it may only be turned about z")
    origin = info.origin.position.x, info.origin.position.y, 2 * math.atan2(turn.z, turn.w)
    return OccupancyMap.from_occupancy(grid.data, info.width, info.height, info.resolution, origin)
