"""The clearances that bind a path, or soon may: each ties one sample of the mean to one thing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.parts import Parts
from ccpa_ros.model.values import Array, Indices, Mask, lengths
from ccpa_ros.planning.route.moving_obstacles import MovingObstacles, norms
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.roundabout import Roundabout

_OBSTACLE_WEIGHT = 1e3
_ROBOT_WEIGHT = 100.0
"""Below an obstacle's, so that a robot which cannot clear both leaves a conflict to negotiate."""

_HOPELESS_WEIGHT = 0.3
"""Enough to lean away from a robot that cannot be cleared, too little to kink the path."""

_SECTOR = 1.3
"""Scales a unit normal so that rounding it sorts the plane's directions into eight sectors."""

_ALL_HEIGHTS = 1e6


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a path keeps clear of.

    Attributes:
        obstacles: The world.
        traffic: The other robots.
        surplus: Rows of times in s, and of the room in m that the robot's own noise then needs
            beyond its lasting one.
        island: The middle of a roundabout, if the robot takes one.
        until: The time in s by which the robot has left its stop, so that traffic is no matter.
    """

    obstacles: InflatedObstacles
    traffic: MovingObstacles
    surplus: Array
    island: Roundabout | None = None
    until: float = np.inf


class Capsules:
    """Boxes with the half-widths ``halves`` that sweep segments; all in m, shape (d, k)."""

    def __init__(self, starts: Array, steps: Array, halves: Array) -> None:
        self.starts, self.steps, self.halves = starts, steps, halves
        self._is_boxy, self._rates = bool(halves.any()), None
        if steps.any():
            self._rates = steps / np.maximum(np.add.reduce(steps * steps), 1e-18)

    def distances(self, points: Array) -> tuple[Array, Array]:
        """The signed distance from each of ``points`` (d, k), and its gradient."""
        offsets, boxy, rates = points - self.starts, self._is_boxy, self._rates
        if rates is not None:
            aims = nearest = offsets
            # The nearest point of the box and that of the segment are found in turn.
            for _ in range(4 if boxy else 1):
                shares = np.minimum(np.maximum(np.add.reduce(aims * rates), 0.0), 1.0)
                nearest = offsets - shares * self.steps
                if boxy:
                    aims = offsets - np.clip(nearest, -self.halves, self.halves)
            offsets = nearest
        if boxy:
            return box_normal(offsets, self.halves)
        distances = norms(offsets)
        return distances, offsets / np.maximum(distances, 1e-300)


class Constraints:
    """Those within ``lookout`` m of a path's ``means`` (m, d) at ``times`` (m,) in s.

    Of the things that lie in about one direction from a sample, only the nearest is kept. Each
    radius grows by enough that the chord between two samples stays outside too.

    Attributes:
        hopeless: Which passers the path is not held clear of. In its place may be given the share
            of a passer's room by which the path must run into it to count so.
        samples: The row of ``means`` that each of the c constraints binds.
        weights: What a violation of each costs, for each unit of length.
        is_firm: Which are not those of a hopeless passer.
        may_fail: Which of those keep the path clear of a robot, which could yield instead.
    """

    def __init__(
        self,
        means: Array,
        times: Array,
        surroundings: Surroundings,
        lookout: float,
        hopeless: Mask | float,
    ) -> None:
        self._obstacles = obstacles = surroundings.obstacles
        spare = obstacles.margin + np.interp(times, *surroundings.surplus)
        lookout += float(spare.max())
        steps = lengths(np.diff(means, axis=0, prepend=means[:1], append=means[-1:]))
        hops = np.maximum(steps[:-1], steps[1:])

        rows, parts = obstacles.near(means, lookout)
        gaps, normals = obstacles.gaps(means[rows], parts)
        kept = _nearest_by_sector(rows, gaps, normals.T, gaps < lookout)
        self._parts: Parts = parts[kept]
        self._fixed = rows[kept]
        sag = np.hypot(obstacles.clearance, hops[self._fixed] / 2) - obstacles.clearance
        if obstacles.has_sharp_corners:
            sag += _corner_cut(np.gradient(means, axis=0)[self._fixed], normals[kept])

        found = _passers(means, times, hops, surroundings, lookout, hopeless)
        rows, capsules, radii, weights, owners, self.hopeless = found
        self._owners = np.append(np.full(len(kept), -1), owners)
        self._moving, self._capsules = rows, capsules
        self._needs = np.concatenate([spare[self._fixed] + sag, radii + spare[rows]])
        self.samples = np.concatenate([self._fixed, rows])
        self.weights = np.append(np.full(len(kept), _OBSTACLE_WEIGHT), weights)
        self.is_firm = self.weights > _HOPELESS_WEIGHT
        self.may_fail = self.weights == _ROBOT_WEIGHT

    def given_up(self, failing: Mask) -> Mask:
        """The `hopeless` passers, and those whose constraints (c,) are ``failing``."""
        hopeless = self.hopeless.copy()
        hopeless[self._owners[failing]] = True
        return hopeless

    def __call__(self, means: Array) -> tuple[Array, Array]:
        """Each one's margin (c,) in m for these ``means`` (m, d), and its gradient (d, c)."""
        return self.at(means.T.take(self.samples, axis=1))

    def at(self, points: Array) -> tuple[Array, Array]:
        """The same, from each one's own sample; shape (d, c)."""
        distances, gradients = np.empty(points.shape[1]), np.empty_like(points)
        fixed = len(self._fixed)
        if fixed:
            distances[:fixed], gradients.T[:fixed] = self._obstacles.gaps(
                points.T[:fixed], self._parts
            )
        if len(self._moving):
            distances[fixed:], gradients[:, fixed:] = self._capsules.distances(points[:, fixed:])
        return distances - self._needs, gradients


def _corner_cut(steps: Array, normals: Array) -> Array:
    """How deep ``steps`` (k, d) can cut a right-angled corner that has a side with that normal."""
    across = np.abs(np.einsum("ki,ki->k", steps, normals))
    along = np.sqrt(np.maximum(lengths(steps) ** 2 - across**2, 0.0))
    return np.asarray(across * along / np.maximum(across + along, 1e-300))


def _passers(
    means: Array,
    times: Array,
    hops: Array,
    surroundings: Surroundings,
    lookout: float,
    hopeless: Mask | float,
) -> tuple[Indices, Capsules, Array, Array, Indices, Mask]:
    """The others within their slack: samples, capsules, radii, weights, owners, hopeless ones."""
    due = slice(0, np.searchsorted(times, surroundings.until) + 1)
    rows, other = surroundings.traffic.along(
        means[due], means[due], times[due], times[due], lookout
    )
    window = times[rows] - other.begins + np.array([-other.slacks, other.slacks])
    first, last = np.clip(window / other.durations, 0.0, 1.0)
    capsules = other.starts + first * other.steps, (last - first) * other.steps, other.halves
    interval = times[1] - times[0]
    own = np.gradient(means, axis=0).T.take(rows, axis=1)
    passing = norms(own - other.steps * (interval / other.durations) * (other.slacks < 1e6))
    radii = np.hypot(other.radii, np.maximum(passing, hops[rows] * (other.slacks > 0)) / 2)
    distances, normals = Capsules(*capsules).distances(means.T.take(rows, axis=1))
    gaps = distances - radii

    if not isinstance(hopeless, np.ndarray):
        deep = -gaps > hopeless * (radii + other.halves.min(axis=0))
        hopeless = np.zeros(len(surroundings.traffic.passers), bool)
        hopeless[other.owners[deep]] = True
    lost = hopeless[other.owners]
    kept = _nearest_by_sector(2 * rows + lost, gaps, normals, gaps < lookout)
    weights = np.where(lost, _HOPELESS_WEIGHT, _ROBOT_WEIGHT)
    columns: list[np.ndarray] = [
        each.take(kept, -1) for each in (rows, *capsules, radii, weights, other.owners)
    ]

    if (island := surroundings.island) is not None:
        at = np.flatnonzero(lengths(means[:, :2] - island.centre) < island.radius + lookout)
        d, each = means.shape[1], np.ones(len(at))
        centre, tall = np.array([[*island.centre, 0.0], [0.0, 0.0, _ALL_HEIGHTS]])[:, :d, None]
        ring = at, centre * each, 0 * centre * each, tall * each, island.radius * each
        added = *ring, _OBSTACLE_WEIGHT * each, np.full(len(at), -1)
        columns = [np.concatenate(pair, axis=-1) for pair in zip(columns, added, strict=True)]
    return columns[0], Capsules(*columns[1:4]), columns[4], columns[5], columns[6], hopeless


def _nearest_by_sector(rows: Indices, gaps: Array, normals: Array, wanted: Mask) -> Indices:
    """Of the ``wanted``, the one with the least gap for each row and direction (d, k)."""
    chosen = np.flatnonzero(wanted)
    sectors = 3 ** np.arange(len(normals)) @ (np.rint(_SECTOR * normals[:, chosen]) + 1)
    groups = 27 * rows[chosen] + sectors
    # One key sorts much faster than two, and arctan keeps each gap within its group.
    order = np.argsort(4 * groups + np.arctan(gaps[chosen]))
    return np.asarray(chosen[order[np.diff(groups[order], prepend=-1) > 0]])


def box_normal(offsets: Array, halves: Array) -> tuple[Array, Array]:
    """The signed distance to boxes and its gradient, from offsets (d, k) to their centres."""
    beyond = np.abs(offsets) - halves
    outward = np.maximum(beyond, 0.0)
    distances = norms(outward)
    outward /= np.maximum(distances, 1e-300)
    inside = np.flatnonzero(distances == 0)
    if len(inside):
        axes = beyond[:, inside].argmax(axis=0)
        outward[axes, inside] = 1.0
        distances[inside] = beyond[axes, inside]
    return distances, np.copysign(outward, offsets)
