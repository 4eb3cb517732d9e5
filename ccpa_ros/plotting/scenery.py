"""A world's obstacles, walls and maps on matplotlib axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.colors import to_rgba
from matplotlib.transforms import Affine2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ccpa_ros.model.occupancy import rectangles
from ccpa_ros.model.values import Array, Mask
from ccpa_ros.model.world import Box, Disc, OccupancyMap, Polygon, World

View = tuple[Array, Array]

_GREY = "#9aa0a6"
_MAP_COLOURS = ("#80868b", "#e8b4ae")
"""Of the first map, and of the layers over it."""

_MOST_CELLS = {2: 700, 3: 120}
"""By dimension, along a side of the view. Finer maps are pooled, so that no thin wall is lost."""


def draw_world(axes: Any, world: World, view: View, until: float) -> None:
    """Draw what lies between the corners ``view``. One dimension is drawn up to ``until`` s."""
    for number, grid in enumerate((*world.maps, *world.keepouts)):
        _map(axes, grid, view, first=number == 0 and bool(world.maps))
    for obstacle in world.obstacles:
        _obstacle(axes, obstacle, view)
    if world.bounds is not None:
        _walls(axes, world.bounds, until)


def corners(world: World, d: int) -> list[Array]:
    """The low and high corners of everything worth showing; NaN for an endless height."""
    found = []
    for shape in (*world.obstacles, *filter(None, [world.bounds])):
        if isinstance(shape, Disc):
            found += [shape.center - shape.radius, shape.center + shape.radius]
        elif isinstance(shape, Box):
            found += [shape.min, shape.max]
        else:
            found += [shape.corners.min(axis=0), shape.corners.max(axis=0)]
    for grid in world.maps[:1]:
        # A scanned map is mostly unknown, so show just what is free.
        spans = [np.flatnonzero(~grid.blocked.all(axis=axis)) for axis in (0, 1)]
        if len(spans[0]):
            xs, ys = ([span[0], span[-1] + 1] for span in spans)
            points = grid.points([[x, y] for x in xs for y in ys])
            found += [points.min(axis=0), points.max(axis=0)]
    return [np.append(each, [np.nan] * (d - len(each))) for each in found]


def ball(axes: Any, center: Array, radius: float, colour: Any, alpha: float) -> Any:
    """Draw a disc, or a ball in 3-D."""
    if len(center) == 2:
        disc = patches.Circle(tuple(center), radius, color=colour, alpha=alpha, lw=0, zorder=3)
        return axes.add_artist(disc)
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 13), np.linspace(0, np.pi, 9))
    unit = np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])
    surface = center[:, None, None] + radius * unit
    return axes.plot_surface(*surface, color=colour, alpha=alpha, lw=0)


def _map(axes: Any, grid: OccupancyMap, view: View, first: bool) -> None:
    cells, corner, pooled = _visible_cells(grid, view, first)
    colour = _MAP_COLOURS[not first]
    if len(view[0]) == 3:
        # Walls through all heights would hide the robots, so the map lies on the bottom.
        middles = grid.points(
            corner + pooled * (np.moveaxis(np.indices(cells.shape)[::-1], 0, -1) + 0.5)
        )
        cells = cells & ((middles >= view[0][:2]) & (middles <= view[1][:2])).all(axis=-1)
        boxes = rectangles(cells)[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]
        tiles = grid.points(corner + pooled * boxes)
        if len(tiles):
            flat = Poly3DCollection(_at_height(tiles, view[0][2]), facecolors=colour, alpha=0.4)
            axes.add_collection(flat, autolim=False)
        return
    place = Affine2D().translate(*corner / pooled).scale(pooled * grid.resolution)
    place = place.rotate(grid.origin[2]).translate(*grid.origin[:2])
    # Clear pixels keep the colour, so that smoothing leaves no dark fringe.
    pixels = np.array([to_rgba(colour, 0.0), to_rgba(colour)], np.float32)[cells.astype(int)]
    extent = (0, cells.shape[1], 0, cells.shape[0])
    axes.imshow(pixels, origin="lower", extent=extent, transform=place + axes.transData, zorder=0)


def _visible_cells(grid: OccupancyMap, view: View, outside: bool) -> tuple[Mask, Array, int]:
    """Blocks of n by n cells that cover the view: which hold a blocked one, their corner, and n."""
    (left, bottom), (right, top) = view[0][:2], view[1][:2]
    seen = grid.cells([[left, bottom], [right, bottom], [right, top], [left, top]])
    n = int(np.ptp(seen, axis=0).max() / _MOST_CELLS[len(view[0])]) + 1
    low, high = np.floor(seen.min(axis=0) / n), np.floor(seen.max(axis=0) / n) + 1
    blocks = grid.blocked
    for axis in (0, 1):
        blocks = np.logical_or.reduceat(blocks, np.arange(0, blocks.shape[axis], n), axis=axis)
    blocks = np.pad(blocks, 1, constant_values=outside)
    columns, rows = (
        (np.arange(low[i], high[i]) + 1).clip(0, blocks.shape[1 - i] - 1).astype(int)
        for i in (0, 1)
    )
    return blocks[np.ix_(rows, columns)], low * n, n


def _obstacle(axes: Any, shape: Box | Disc | Polygon, view: View) -> None:
    d = len(view[0])
    if isinstance(shape, Polygon):
        if d == 2:
            axes.add_artist(patches.Polygon(shape.corners, color=_GREY, lw=0.5))
            return
        low, high = (_at_height(shape.corners, corner[2]) for corner in view)
        sides = np.stack([low, np.roll(low, 1, axis=0), np.roll(high, 1, axis=0), high], axis=1)
        prism = Poly3DCollection(sides, facecolors=_GREY, edgecolors=_GREY, alpha=0.2, lw=0.4)
        axes.add_collection(prism, autolim=False)
        return
    if isinstance(shape, Disc) and d > 1:
        ball(axes, shape.center, shape.radius, _GREY, 1.0 if d == 2 else 0.3)
        return
    if isinstance(shape, Disc):
        shape = Box(shape.center - shape.radius, shape.center + shape.radius)
    size = shape.max - shape.min
    if d == 1:
        axes.axhspan(shape.min[0], shape.max[0], color=_GREY)
    elif d == 2:
        axes.add_artist(patches.Rectangle(tuple(shape.min), *size, color=_GREY, lw=0.5))
    else:
        axes.bar3d(*shape.min, *size, color=_GREY, alpha=0.2, edgecolor=_GREY, lw=0.4)


def _walls(axes: Any, bounds: Box, until: float) -> None:
    size = bounds.max - bounds.min
    if len(size) == 1:
        axes.hlines([*bounds.min, *bounds.max], 0, until, color="0.3")
    elif len(size) == 2:
        axes.add_artist(patches.Rectangle(tuple(bounds.min), *size, fill=False, color="0.3"))
    else:
        ends = np.indices((2, 2, 2)).reshape(3, -1).T
        edges = [(a, b) for a in ends for b in ends if (b >= a).all() and sum(b - a) == 1]
        frame = Line3DCollection(bounds.min + size * np.array(edges), colors="0.5", lw=0.6)
        axes.add_collection(frame, autolim=False)


def _at_height(points: Array, height: float) -> Array:
    return np.concatenate([points, np.full((*points.shape[:-1], 1), height)], axis=-1)
