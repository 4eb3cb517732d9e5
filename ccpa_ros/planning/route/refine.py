"""Turn a rough polygon into a short, smooth and early one that keeps its distance.

Each pass collects the constraints near the path and solves for the corners, in units of the
longest side that the speed limit permits. A path that has moved far needs another pass.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.gait import Gait
from ccpa_ros.planning.route.keepout import Traffic, box_distance, box_normal, epochs_of, norms
from ccpa_ros.planning.route.solver import Clearances, Objective, solve
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.planning.route.terrain import Terrain

_TETHERS = (0.0, 0.01, 0.1, 1.0)
"""For each pass, the weight on moving at all, so that the last ones must come to rest."""

_LOOKOUT = 1.5
"""Things farther than this from the path get no constraint, until the path moves."""

_TERRAIN_WEIGHT = 1e3
_MAX_ROBOT_WEIGHT = 100.0
_HOPELESS_DEPTH = 0.75
_CREEP = 0.05
"""In sides: nearer to the stop than this, a corner counts as there."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays fixed while a polygon is refined.

    Attributes:
        spline: Maps the polygon to the mean.
        gait: The robot's margin and stiffness.
        terrain: Obstacles and walls.
        traffic: The other robots.
        begins: The time at which the first ramp begins, in s.
        side: The longest side that the speed limit permits, in m.
        samples: Instants in each ramp at which clearances are kept.
        haste: What arriving one ramp later costs, in sides of path length.
        surplus: In m for each epoch: the clearance from obstacles beyond the terrain's own.
        bend: The longest second difference that the limit on acceleration permits, in m.
    """

    spline: Spline
    gait: Gait
    terrain: Terrain
    traffic: Traffic
    begins: float
    side: float
    samples: int
    haste: float
    surplus: Array
    bend: float


def refine(polygon: Array, setting: Setting) -> Array:
    """Improve ``polygon`` (m, d), whose first and last ``degree`` corners stay where they are."""
    degree, side = setting.spline.degree, setting.side
    basis = setting.spline.basis(setting.samples)
    bend = min(setting.bend / side, 2.0)
    if bend < 1:
        polygon = _eased(polygon, degree, round(1 / bend))
    for tether in _TETHERS:
        arrival = len(_trimmed(polygon, degree, side, 0.02 * side)) - degree
        spare = 3 + arrival // 16 + int(1.5 / bend)
        polygon = np.vstack([polygon[: arrival + degree], *[polygon[-1]] * spare])
        origin, before = polygon[-1], polygon
        clearances = _clearances(polygon, setting)
        objective = Objective(setting.haste, setting.gait.stiffness, tether)
        corners = solve((polygon - origin) / side, basis, clearances, objective, bend)
        polygon = origin + side * corners
        last_side = lengths(polygon[-degree - 1] - origin)
        stopped = last_side < 0.5 * side * min(bend, 1.0)
        kept = _sharpest(polygon[degree - 2 :]) <= setting.bend
        if lengths(polygon - before).max() < _LOOKOUT * side and stopped and kept:
            break
    # The last millimetres would be crept for seconds; cut them short where nothing is near.
    gaps, _ = box_normal(-clearances.centres, clearances.halves)
    parked = len(_trimmed(polygon, degree, side, _CREEP * side)) - 2 * degree
    late = clearances.samples >= parked * setting.samples
    room = (gaps - clearances.radii)[late].min(initial=_CREEP)
    tolerance = _CREEP * side if room >= 0 else setting.gait.margin / 2
    if bend == 2:
        return _trimmed(_slowed(polygon, degree, side), degree, side, tolerance)
    for count in range(len(_trimmed(polygon, degree, side, tolerance)) - degree, len(polygon)):
        cut = np.vstack([polygon[:count], *[polygon[-1]] * degree])
        if _sharpest(cut[count - 2 :]) <= setting.bend:
            break
    return cut


def _sharpest(polygon: Array) -> float:
    return float(lengths(np.diff(polygon, 2, axis=0)).max())


def _eased(polygon: Array, degree: int, window: int) -> Array:
    """The same path, with each change of speed spread over ``window`` ramps."""
    path = polygon[degree - 1 :]
    steps = lengths(np.diff(path, axis=0))
    before = lengths(polygon[degree - 1] - polygon[degree - 2])
    speeds = np.concatenate([np.full(window - 1, before), steps, np.zeros(window)])
    marks = np.cumsum(np.convolve(speeds, np.full(window, 1 / window), "valid"))
    covered = np.append(0.0, np.cumsum(steps))
    eased = np.column_stack([np.interp(marks, covered, values) for values in path.T])
    return np.vstack([polygon[:degree], eased, *[polygon[-1]] * degree])


def _trimmed(polygon: Array, degree: int, side: float, tolerance: float) -> Array:
    """Drop the corners at the end that are within ``tolerance`` m of the last, but ``degree``."""
    distances = lengths(polygon - polygon[-1])
    away = np.flatnonzero(distances > tolerance)
    count = max(away[-1] + 1 if len(away) else 0, degree)
    if count < len(polygon) and distances[count - 1] > side:
        count += 1
    return np.vstack([polygon[:count], *[polygon[-1]] * degree])


def _slowed(polygon: Array, degree: int, side: float) -> Array:
    """Make sure that no side is too long, by falling behind where one is."""
    if lengths(np.diff(polygon[degree - 1 :], axis=0)).max() <= side:
        return polygon
    corners, index = list(polygon[:degree]), degree
    while index < len(polygon) or (corners[-1] != polygon[-1]).any():
        target = polygon[min(index, len(polygon) - 1)]
        distance = float(lengths(target - corners[-1]))
        corners.append(
            target if distance <= side else corners[-1] + (target - corners[-1]) * side / distance
        )
        index += 1
    return np.array(corners)


def _clearances(polygon: Array, setting: Setting) -> Clearances:
    """The constraints near the polygon's path, in the solver's units.

    Each radius grows by enough that the chord between two samples stays outside too.
    """
    terrain, traffic, side = setting.terrain, setting.traffic, setting.side
    means = setting.spline.means(polygon, setting.samples).T
    d, count = means.shape
    times = setting.begins + np.arange(1, count + 1) * setting.spline.step / setting.samples
    epochs = epochs_of(times)
    surplus = setting.surplus[epochs]
    lookout = (_LOOKOUT + 0.2) * side + surplus.max()

    near = terrain.near(means, lookout)
    rows, at = np.nonzero(terrain.gaps(means, near) < lookout)
    shapes = near[rows]
    radii = np.hypot(terrain.radii[shapes], _hops(means)[at] / 2) + surplus[at]
    parts = [
        (
            at,
            terrain.centres[:, shapes],
            terrain.halves[:, shapes],
            radii,
            np.full(len(at), _TERRAIN_WEIGHT),
        )
    ]

    # A wall is a box so large that only one face is ever near.
    size = 4 * (np.ptp(means, axis=1).max() + 10 * side)
    for sign, walls in ((-1, terrain.low), (1, terrain.high)):
        axes, at = np.nonzero(sign * (walls[:, None] - means) < lookout)
        centres = means[:, at]
        centres[axes, np.arange(len(at))] = walls[axes] + sign * size
        parts.append(
            (
                at,
                centres,
                np.full((d, len(at)), size),
                surplus[at],
                np.full(len(at), _TERRAIN_WEIGHT),
            )
        )

    centres = traffic.positions(times)
    offsets = means[:, None, :] - centres
    reach = (traffic.radii + norms(traffic.halves)).max(axis=1, initial=0.0)
    copies, at = np.nonzero(norms(offsets) < reach[:, None] + lookout)
    before, after = np.maximum(at - 1, 0), np.minimum(at + 1, count - 1)
    hops = np.maximum(
        *(norms(offsets[:, copies, at] - offsets[:, copies, other]) for other in (before, after))
    )
    radii = np.hypot(traffic.radii[copies, epochs[at]], hops / 2)
    # Where the path goes right through a robot, no small change helps, and trying only kinks it.
    halves = traffic.halves[:, copies, epochs[at]]
    depths = (radii - box_distance(offsets[:, copies, at], halves)) / (radii + halves.min(axis=0))
    weights = np.minimum(traffic.weights, _MAX_ROBOT_WEIGHT)
    weights[copies[depths > _HOPELESS_DEPTH]] = 0.3
    parts.append((at, centres[:, copies, at], halves, radii, weights[copies]))

    at, centres, halves, radii, weights = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    return Clearances(
        at,
        (centres - polygon[-1][:, None]) / side,
        halves / side,
        (radii + setting.gait.margin) / side,
        weights,
    )


def _hops(points: Array) -> Array:
    """The longer of the steps to each point's two neighbours."""
    steps = np.concatenate([[0.0], norms(np.diff(points, axis=1)), [0.0]])
    return np.maximum(steps[:-1], steps[1:])
