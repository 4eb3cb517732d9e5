"""The fixed world as one robot sees it: obstacles grown, and walls drawn in, by its clearance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.values import Array, Indices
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

    def near(self, points: Array, distance: float) -> Indices:
        """The obstacles that may be within ``distance`` m of the box around ``points`` (d, m)."""
        reach = self.halves + self.radii + distance
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        return np.flatnonzero(((self.centres + reach > low) & (self.centres - reach < high)).all(0))

    def gaps(self, points: Array, obstacles: Indices) -> Array:
        """The signed distance from ``points`` (d, m) to k of the obstacles, shape (k, m)."""
        offsets = points[:, None, :] - self.centres[:, obstacles, None]
        return box_distance(offsets, self.halves[:, obstacles, None]) - self.radii[obstacles, None]

    def is_clear(self, path: Array) -> bool:
        """Whether a polyline (m, d) misses every obstacle and wall, judged at close samples."""
        if (path < self.low).any() or (path > self.high).any():
            return False
        near = self.near(path.T, 0.0)
        if not len(near):
            return True
        points = resample(path, max(self.clearance / 4, np.ptp(path, axis=0).max() / 2e4)).T
        chunks = np.array_split(points, points.shape[1] // 256 + 1, axis=1)
        return all((self.gaps(chunk, near) > -0.01 * self.clearance).all() for chunk in chunks)

    def pulled_taut(self, path: Array) -> Array:
        """A polyline (m, d) without the corners that a straight line can skip."""
        kept = [0]
        while kept[-1] < len(path) - 1:
            here, seen, hidden = kept[-1], kept[-1] + 1, len(path)
            while hidden - seen > 1:
                trial = min(2 * seen - here, (seen + hidden) // 2)
                seen, hidden = (
                    (trial, hidden) if self.is_clear(path[[here, trial]]) else (seen, trial)
                )
            kept.append(seen)
        return path[kept]


def resample(path: Array, spacing: float) -> Array:
    """Points ``spacing`` m apart along a polyline (m, d), from its start, and then its end."""
    covered = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    marks = np.append(np.arange(0.0, covered[-1] - 1e-9, spacing), covered[-1])
    return np.stack([np.interp(marks, covered, values) for values in path.T], axis=1)
