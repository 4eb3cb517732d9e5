"""Distances to cells and polygons by routes that share nothing with the package."""

import numpy as np
from shapely import geometry

from ccpa_ros.model.world import OccupancyMap, Polygon


def rotation(yaw):
    return np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])


def cell_distances(grid, points, enclosed):
    """From points (m, 2 or 3) to the blocked cells one by one, and perhaps to the outside."""
    local = (points[:, :2] - grid.origin[:2]) @ rotation(grid.origin[2])
    centres = (np.argwhere(grid.blocked)[:, ::-1] + 0.5) * grid.resolution
    beyond = np.maximum(np.abs(local[:, None] - centres) - grid.resolution / 2, 0)
    least = np.linalg.norm(beyond, axis=2).min(axis=1, initial=np.inf)
    size = np.array(grid.blocked.shape[::-1]) * grid.resolution
    inside = np.minimum(local, size - local).min(axis=1).clip(0)
    return np.minimum(least, inside) if enclosed else least


def world_distances(world, points):
    """To a world of maps, keep-outs and polygons; zero inside."""
    found = [
        cell_distances(grid, points, enclosed=number == 0 and bool(world.maps))
        for number, grid in enumerate((*world.maps, *world.keepouts))
    ]
    for each in world.obstacles:
        outline = geometry.Polygon(each.corners - each.corners[0])
        found.append([outline.distance(geometry.Point(p)) for p in points[:, :2] - each.corners[0]])
    return np.min(found, axis=0)


def random_map(random, offset=0.0, turned=True, blocked=0.012):
    """About 10 m by 8 m round ``offset``: specks, and a solid block."""
    cells = random.random((32, 40)) < blocked
    row, column = random.integers(0, 24, 2)
    cells[row : row + 7, column : column + 9] = True
    yaw = random.uniform(-4, 4) if turned else 0.0
    return OccupancyMap(cells, 0.25, [*(offset - rotation(yaw) @ [5, 4]), yaw], "site")


def random_polygon(random, offset=0.0):
    """A jagged star or a spiral, in either winding."""
    if random.random() < 0.3:
        corners = [[0, 0], [5, 0], [5, 5], [1, 5], [1, 2], [3, 2], [3, 3], [2, 3], [2, 4], [4, 4]]
        corners = np.array([*corners, [4, 1], [0, 1]]) - 2.5
        corners = corners @ rotation(random.choice([0, np.pi / 2, random.uniform(0, 7)]))
    else:
        count = random.integers(4, 14)
        angles = (np.arange(count) + random.uniform(0, 0.9, count)) * 2 * np.pi / count
        corners = random.uniform(0.3, 3, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    return Polygon(offset + corners[:: random.choice([1, -1])])
