"""The fixed world as one robot sees it: obstacles grown, and walls drawn in, by its clearance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.values import Array
from ccpa_ros.planning.route.keepout import allowance, box_distance
from ccpa_ros.safety.rules import Rules


@dataclass(frozen=True, eq=False)
class Terrain:
    """Rounded boxes that the mean must stay out of, and a box that it must stay in; all in m.

    Attributes:
        centres: Shape (d, k).
        halves: Shape (d, k).
        radii: Shape (k,).
        low: The corner of the walls, shape (d,); -inf if there are none.
        high: The opposite corner.
        clearance: The least distance kept from anything.
    """

    centres: Array
    halves: Array
    radii: Array
    low: Array
    high: Array
    clearance: float

    @classmethod
    def of(cls, rules: Rules, diameter: float, covariance: Array) -> Terrain:
        """For a robot whose position has this ``covariance`` (d, d) in m²."""
        d, world, criterion = len(covariance), rules.world, rules.criterion
        count, shapes = len(world.obstacles), world.shapes
        lows, highs = (corner[:count].reshape(count, d) for corner in (shapes.lows, shapes.highs))
        halves, radii = allowance(
            criterion,
            np.broadcast_to(covariance, (count, d, d)),
            0 * covariance,
            diameter / 2 + shapes.radii[:count],
        )
        inset = diameter / 2 + criterion.radii(covariance)
        endless = np.full(d, np.inf)
        low, high = (world.bounds.min, world.bounds.max) if world.bounds else (-endless, endless)
        return cls(
            ((lows + highs) / 2).T.copy(),
            ((highs - lows) / 2 + halves).T.copy(),
            radii,
            low + inset,
            high - inset,
            float(inset.min()),
        )

    def gaps(self, points: Array) -> Array:
        """The signed distance from m points (d, m) to each obstacle, shape (k, m)."""
        offsets = points[:, None, :] - self.centres[:, :, None]
        return box_distance(offsets, self.halves[:, :, None]) - self.radii[:, None]

    def is_clear(self, path: Array) -> bool:
        """Whether a polyline (m, d) misses every obstacle and wall, judged at close samples."""
        if (path < self.low).any() or (path > self.high).any():
            return False
        points = resample(path, self.clearance / 4).T
        return all(
            (self.gaps(points[:, first : first + 256]) > 0).all()
            for first in range(0, points.shape[1], 256)
        )


def resample(path: Array, spacing: float) -> Array:
    """Points ``spacing`` m apart along a polyline (m, d), from its start, and then its end."""
    covered = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    marks = np.append(np.arange(0.0, covered[-1] - 1e-9, spacing), covered[-1])
    return np.stack([np.interp(marks, covered, values) for values in path.T], axis=1)
