"""Turn a rough polygon into a short, smooth and early one that keeps its distance.

A primal-dual interior-point method on the spline's corners. Each constraint touches only the
corners of one ramp, so each step is one banded solve. The constraints are elastic: where they
cannot all hold, the result violates them as little as their weights allow. Lengths are in units
of the longest side that the speed limit permits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from ccpa_ros.model.values import Array, Indices, lengths
from ccpa_ros.planning.route.gait import Gait
from ccpa_ros.planning.route.keepout import Traffic, box_distance, box_normal, epochs_of, norms
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.planning.route.terrain import Terrain

_ITERATIONS = 32
_TETHERS = (0.0, 0.01, 0.1, 1.0)
"""For each pass, the weight on moving at all, so that the last ones must come to rest."""

_LOOKOUT = 1.5
"""Things farther than this from the path get no constraint, until the path moves."""

_SPEED_WEIGHT = 3e4
_TERRAIN_WEIGHT = 1e3
_MAX_ROBOT_WEIGHT = 100.0
_HOPELESS_DEPTH = 0.75
_CREEP = 0.05
_EVENNESS = 0.1
_LAST_BARRIER = 3e-4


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


class _Clearances(NamedTuple):
    """c constraints: a sample of the mean stays outside a rounded box. Vectors are (d, c)."""

    samples: Indices
    centres: Array
    halves: Array
    radii: Array
    weights: Array


def refine(polygon: Array, setting: Setting) -> Array:
    """Improve ``polygon`` (m, d), whose first and last ``degree`` corners stay where they are."""
    degree, side = setting.spline.degree, setting.side
    for tether in _TETHERS:
        arrival = len(_trimmed(polygon, degree, side, 0.02 * side)) - degree
        spare = 3 + arrival // 16
        polygon = np.vstack([polygon[: arrival + degree], *[polygon[-1]] * spare])
        origin, before = polygon[-1], polygon
        clearances = _clearances(polygon, setting)
        polygon = origin + side * _solve((polygon - origin) / side, clearances, setting, tether)
        last_side = lengths(polygon[-degree - 1] - origin)
        if lengths(polygon - before).max() < _LOOKOUT * side and last_side < 0.5 * side:
            break
    # The last millimetres would be crept for seconds; cut them short where nothing is near.
    gaps, _ = box_normal(-clearances.centres, clearances.halves)
    parked = len(_trimmed(polygon, degree, side, _CREEP * side)) - 2 * degree
    late = clearances.samples >= parked * setting.samples
    room = (gaps - clearances.radii)[late].min(initial=_CREEP)
    tolerance = _CREEP * side if room >= 0 else setting.gait.margin / 2
    return _trimmed(_slowed(polygon, degree, side), degree, side, tolerance)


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


def _clearances(polygon: Array, setting: Setting) -> _Clearances:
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
    return _Clearances(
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


def _prices(squares: Array, haste: float) -> Array:
    """Each side's price per length, which climbs through the arrival: to move late is dear."""
    moving = np.flatnonzero(squares > 0.1)
    arrival = moving[-1] if len(moving) else 0
    return 1 + haste * np.maximum((np.arange(len(squares)) - arrival) / 3 + 1, 0.0) ** 1.5


def _solve(corners: Array, clearances: _Clearances, setting: Setting, tether: float) -> Array:
    """Minimise the priced length plus the bending of ``corners`` (m, d), which end at zero."""
    degree, samples = setting.spline.degree, setting.samples
    count, d = corners.shape
    ramps, width, size = count - degree, (degree + 1) * d, count * d
    free = slice(degree * d, size - degree * d)
    basis = setting.spline.basis(samples)
    to_means = basis.reshape(samples * d, width).T.copy()
    windows = d * np.arange(ramps)[:, None] + np.arange(width)

    # One row of the Jacobian for each ramp's speed limit, then one for each clearance.
    shares = np.einsum("sjcj->cs", basis.reshape(samples, d, degree + 1, d)) / d
    newest_side = np.append(np.zeros(degree - 1), [-1.0, 1.0])
    shares = np.hstack(
        [np.tile(newest_side[:, None], ramps), shares[:, clearances.samples % samples]]
    )
    columns = windows[np.append(np.arange(ramps), clearances.samples // samples)].T.copy()
    lower, upper = np.tril_indices(width)
    cells = ((lower - upper)[:, None] * size + columns[upper]).ravel()
    ceilings = np.append(np.full(ramps, _SPEED_WEIGHT), clearances.weights)

    stiffness = setting.gait.stiffness
    bending = np.zeros((width, size))
    for offset, products in enumerate(([1, 4, 1], [-2, -2], [1])):
        diagonal = np.convolve(np.ones(count - 2), products)
        bending[offset * d, : len(diagonal) * d] = stiffness * np.repeat(diagonal, d)

    barrier, settled = 0.1, False
    bending[0] += tether
    initial, corners = corners.ravel(), corners.copy()
    flat = corners.reshape(-1)
    for iteration in range(_ITERATIONS):
        sides = corners[1:] - corners[:-1]
        squares = np.einsum("ij,ij->i", sides, sides)
        means = (flat[windows] @ to_means).reshape(-1, d).T
        distances, normals = box_normal(
            means[:, clearances.samples] - clearances.centres, clearances.halves
        )
        values = np.concatenate([(0.998 - squares[degree - 1 :]) / 2, distances - clearances.radii])
        normals = np.concatenate([-sides[degree - 1 :].T, normals], axis=1)
        jacobian = (shares[:, None, :] * normals).reshape(width, -1)
        if iteration == 0:
            slack = np.maximum(values, 0.0) + 0.05
            forces = np.minimum(barrier / slack, ceilings / 2)
            excess = barrier / (ceilings - forces)
        elif settled and (values + excess).min() > -1e-3:
            break
        headroom = ceilings - forces
        firmness = 1 / (slack / forces + excess / headroom)
        shortfall = barrier / forces - barrier / headroom - values

        # The length is bounded above by a quadratic, whose stiffness the speed limit adds to.
        if barrier > _LAST_BARRIER or iteration % 4 == 0:
            prices = _prices(squares, setting.haste)
        tension = prices / np.sqrt(squares + (0.003 + barrier) ** 2) + _EVENNESS
        pulls = tension[:, None] * sides
        bends = stiffness * (sides[1:] - sides[:-1])
        pulls[1:] += bends
        pulls[:-1] -= bends
        descent = np.bincount(
            columns.ravel(), (jacobian * (forces + firmness * shortfall)).ravel(), size
        )
        descent += tether * (initial - flat)
        descent[:-d] += pulls.ravel()
        descent[d:] -= pulls.ravel()
        tension[degree - 1 :] += forces[:ramps]
        springs = np.repeat(tension, d)
        products = (jacobian * firmness)[lower] * jacobian[upper]
        band = bending + np.bincount(cells, products.ravel(), width * size).reshape(width, size)
        band[0, :-d] += springs
        band[0, d:] += springs
        band[d, :-d] -= springs

        move = np.zeros(size)
        _, move[free], failed = dpbsv(band[:, free], descent[free], lower=1)
        if failed:
            break
        change = firmness * (shortfall - np.einsum("ij,ij->j", jacobian, move[columns]))
        longest = np.abs(move).max()
        pace = min(1.0, 0.6 / (longest + 1e-12))
        flat += pace * move
        # Each variable stops short of its own bound, so that no single one stalls the rest.
        slack = np.maximum(
            slack + pace * ((barrier - slack * change) / forces - slack), 0.1 * slack
        )
        excess = np.maximum(
            excess + pace * ((barrier + excess * change) / headroom - excess), 0.1 * excess
        )
        forces = np.minimum(
            np.maximum(forces + pace * change, 0.1 * forces), ceilings - 0.1 * headroom
        )
        STATS[0] += 1
        settled = barrier <= _LAST_BARRIER and longest < 0.04
        if pace == 1.0 or iteration > _ITERATIONS // 2:
            barrier = max(barrier * 0.45, _LAST_BARRIER)
    STATS[1] += 1
    STATS[2] += iteration == _ITERATIONS - 1
    return corners


STATS = [0, 0, 0]
