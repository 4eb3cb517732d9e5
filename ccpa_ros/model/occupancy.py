"""Occupancy grids: a site's map, or a keep-out mask."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.parts import Parts, turned
from ccpa_ros.model.region import Layer
from ccpa_ros.model.values import LARGEST, ROUNDING, Array, Indices, Mask, finite_array, set_fields

MOST_CELLS = 100_000_000
"""500 m by 500 m at 5 cm."""

CLOSED = 50
"""The least value of an OccupancyGrid's cell that closes it."""

_FINEST = 1e-6
"""In m: the least resolution."""


@dataclass(frozen=True, eq=False, init=False)
class OccupancyMap:
    """A grid of square cells in the plane. In 3-D they reach through all heights.

    Attributes:
        blocked: Shape (rows, columns). Row 0 is at the origin, and rows run along the grid's y.
        resolution: A cell's side, in m.
        origin: x and y in m of the outer corner of cell [0, 0], and the grid's yaw in rad.
        name: For messages.
    """

    blocked: Mask
    resolution: float
    origin: Array
    name: str

    def __init__(
        self, blocked: ArrayLike, resolution: float, origin: ArrayLike = (0, 0, 0), name: str = ""
    ) -> None:
        cells, pose = np.array(blocked, dtype=bool), finite_array("origin", origin)
        if cells.ndim != 2 or not 0 < cells.size <= MOST_CELLS:
            raise InvalidValue("map", f"must have rows of cells, from 1 to {MOST_CELLS:,} in all")
        if not _FINEST <= resolution <= LARGEST / max(cells.shape):
            raise InvalidValue(
                "resolution", f"must be a cell's side in m, such as 0.05, not {resolution:g}"
            )
        if pose.shape != (3,):
            raise InvalidValue("origin", "must be x, y and yaw, such as [-10.0, -10.0, 0.0]")
        cells.flags.writeable = False
        set_fields(self, blocked=cells, resolution=float(resolution), origin=pose, name=name)

    @classmethod
    def from_occupancy(
        cls, data: ArrayLike, width: int, height: int, resolution: float, origin: ArrayLike
    ) -> OccupancyMap:
        """The closed cells of an OccupancyGrid's ``data``. A grid without cells closes nothing."""
        values = np.asarray(data)
        if min(width, height) < 0 or values.size != width * height:
            raise InvalidValue("data", f"has {values.size} cells, not {width} x {height}")
        if values.size == 0:
            return cls([[False]], 1.0)
        return cls(values.reshape(height, width) >= CLOSED, resolution, origin)

    @cached_property
    def digest(self) -> str:
        """Equal for equal cells in equal places, whatever the name."""
        layout = np.array([*self.blocked.shape, self.resolution, *self.origin], "<f8") + 0.0
        return hashlib.sha256(layout.tobytes() + np.packbits(self.blocked).tobytes()).hexdigest()

    @property
    def corners(self) -> Array:
        """Of the whole grid, counter-clockwise from the origin; shape (4, 2)."""
        rows, columns = self.blocked.shape
        return self.points(np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]]))

    def points(self, cells: ArrayLike) -> Array:
        """Where the grid coordinates (..., 2), column then row, lie in the shared frame."""
        return self.origin[:2] + turned(np.asarray(cells) * self.resolution, self._turn)

    def cells(self, points: ArrayLike) -> Array:
        """The inverse of `points`, for points (..., 2 or 3)."""
        offsets = np.asarray(points, dtype=float)[..., :2] - self.origin[:2]
        return turned(offsets, self._turn * [1, -1]) / self.resolution

    def covers(self, points: ArrayLike, outside: bool = False) -> Mask:
        """Whether each point (..., 2 or 3) is in a blocked cell; ``outside`` if it is in none."""
        cells = np.floor(self.cells(points))
        within = np.asarray(((cells >= 0) & (cells < self.blocked.shape[::-1])).all(axis=-1))
        index = np.where(within[..., None], cells, 0).astype(np.intp)
        return np.where(within, self.blocked[index[..., 1], index[..., 0]], outside)

    @cached_property
    def layer(self) -> Layer | None:
        """The blocked cells, if there are any."""
        return self._layer(rectangles(self.blocked)) if self.blocked.any() else None

    @cached_property
    def enclosed_layer(self) -> Layer:
        """The blocked cells, and all that lies outside the grid."""
        (rows, columns), far = self.blocked.shape, np.inf
        outside = [[-far, -far, 0, far], [columns, -far, far, far]]
        outside += [[-far, -far, far, 0], [-far, rows, far, far]]
        return self._layer(np.vstack([rectangles(self.blocked), outside]))

    @property
    def _turn(self) -> Array:
        return np.array([math.cos(self.origin[2]), math.sin(self.origin[2])])

    def _layer(self, boxes: Array | Indices) -> Layer:
        origin = turned(self.origin[:2], self._turn * [1, -1])
        lows, highs = (
            origin + self.resolution * side.astype(float) for side in np.hsplit(boxes, 2)
        )
        del boxes  # On a dense map it is as large as the index.
        parts = Parts.boxes(lows, highs, ROUNDING * float(np.abs(self.corners).max()))
        return Layer(parts, self._turn if self.origin[2] else None)


def rectangles(cells: Mask) -> Indices:
    """Rows (left, bottom, right, top) of rectangles that cover exactly the true ``cells``.

    Each is a run of cells in one row, joined with the equal runs in the next rows.
    """
    height, width = cells.shape
    changes = np.flatnonzero(np.diff(cells, axis=1, prepend=False, append=False))
    if len(changes) == 0:
        return np.empty((0, 4), np.intp)
    row, left = np.divmod(changes[0::2], width + 1)
    # With a spare row in the code, consecutive codes are the same run in consecutive rows.
    codes = np.sort((left * (width + 1) + changes[1::2] % (width + 1)) * (height + 1) + row)
    firsts = np.flatnonzero(np.diff(codes, prepend=-2) != 1)
    run, bottom = np.divmod(codes[firsts], height + 1)
    left, right = np.divmod(run, width + 1)
    return np.column_stack([left, bottom, right, bottom + np.diff(firsts, append=len(codes))])
