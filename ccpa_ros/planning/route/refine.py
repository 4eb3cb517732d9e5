"""Turn a rough polygon into a short, smooth and early one that keeps its distance.

Each pass collects the constraints near the path and solves for the corners. Another pass follows
if the solver did not converge, or if the path has moved into something that was not collected.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.values import Array, Mask, lengths
from ccpa_ros.planning.route.constraints import Constraints, Surroundings
from ccpa_ros.planning.route.solver import (
    FIRST_BARRIER,
    NO_BEND_LIMIT,
    Clearances,
    Objective,
    Termination,
    solve,
)
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.planning.route.tracks import interpolated, simplified

_PROXIMAL_WEIGHTS = (0.0, 0.01, 0.1, 1.0, 3.0)
"""For each pass, the weight on moving at all, so that the last ones must come to rest."""

_LONG, _ANCHORING = 300, 0.01
"""From so many corners on, a path among other robots has this least proximal weight. Sliding all
of it along would gain under 1%, and take several times the work."""

_LOOKOUT = 2.0
"""In clearances. Things farther than this from the path get no constraint, until it moves."""

_SLIDES, _SLIDES_UNDER_A_BEND_LIMIT = 2, 4
"""How many passes may just follow a path that keeps gaining time. More gain little, but a
limit on acceleration puts the first guess farther off."""

_GRAZE, _TOUCH = 0.35, 0.05
"""Shares of a passer's room: an overlap that a small change may mend, and one that counts."""

_CREEP = 0.05
"""In sides: nearer to the stop than this, a corner counts as there."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays fixed while a polygon is refined.

    Attributes:
        spline: Maps the polygon to the mean.
        surroundings: What it keeps clear of.
        begins: The time at which the first ramp begins, in s.
        side: The longest side that the speed limit permits, in m.
        bend: The most that a side may differ from the one before, in m; inf for no limit.
        samples: Instants in each ramp at which clearances are kept.
        objective: The weights of the first pass.
    """

    spline: Spline
    surroundings: Surroundings
    begins: float
    side: float
    bend: float
    samples: int
    objective: Objective

    def constraints(self, polygon: Array, hopeless: Mask | float) -> tuple[Constraints, Array]:
        """Those near the path of ``polygon``, and their margins in m."""
        means = self.spline.means(polygon, self.samples)
        times = self.begins + np.arange(1, len(means) + 1) * self.spline.step / self.samples
        lookout = _LOOKOUT * self.surroundings.obstacles.clearance
        constraints = Constraints(means, times, self.surroundings, lookout, hopeless)
        return constraints, constraints(means)[0]


def refine(polygon: Array, setting: Setting, tolled: bool) -> Array:
    """Improve ``polygon`` (m, d), whose first and last ``degree`` corners stay where they are.

    If the search paid a toll for it, the robots that it runs well into are left to the negotiation.
    """
    degree, side, margin = (
        setting.spline.degree,
        setting.side,
        setting.surroundings.obstacles.margin,
    )
    stencil, origin = setting.spline.stencil(setting.samples), polygon[-1]
    bend = min(setting.bend / side, NO_BEND_LIMIT)
    polygon = _with_spare_time(polygon, degree, side, bend)
    constraints, _ = setting.constraints(polygon, _GRAZE if tolled else np.inf)
    leash, barrier = _LOOKOUT * setting.surroundings.obstacles.clearance / side, FIRST_BARRIER
    proximals, slides = list(_PROXIMAL_WEIGHTS), _SLIDES if bend > 1 else _SLIDES_UNDER_A_BEND_LIMIT
    is_anchored = len(polygon) > _LONG and setting.surroundings.traffic.passers
    stalls, anchoring = 0, _ANCHORING if is_anchored else 0.0
    while proximals:

        def margins(points: Array, constraints: Constraints = constraints) -> tuple[Array, Array]:
            values, gradients = constraints.at(origin[:, None] + side * points)
            return values / side, gradients

        clearances = Clearances(
            constraints.samples, constraints.weights, constraints.may_fail, margins, leash
        )
        objective = setting.objective._replace(proximal=max(proximals[0], anchoring))
        solution = solve((polygon - origin) / side, stencil, clearances, objective, bend, barrier)
        solved, barrier = origin + side * solution.corners, solution.barrier
        known = constraints(setting.spline.means(solved, setting.samples))[0]
        foreseen = constraints.weights @ np.minimum(known + margin / 2, 0.0)
        hurried = lengths(solution.corners[-degree - 1]) > 0.5 * min(bend, 1.0)

        polygon = _with_spare_time(solved, degree, side, bend)
        # A robot that cannot be cleared after all would keep the solver from settling the limits.
        stalls += solution.exit is Termination.STALLED
        hopeless = _TOUCH if stalls > 1 else constraints.hopeless
        if solution.failing is not None:
            hopeless = constraints.given_up(solution.failing)
        constraints, values = setting.constraints(polygon, hopeless)
        surprised = constraints.weights @ np.minimum(values + margin / 2, 0.0) < 1.1 * foreseen
        if solution.exit is Termination.INFEASIBLE:
            continue
        if (solution.exit is Termination.LEASHED or hurried) and slides:
            slides -= 1
        elif surprised or not (
            solution.exit is Termination.CONVERGED or _keeps_limits(solved, setting)
        ):
            del proximals[0]
        else:
            break
    if bend == NO_BEND_LIMIT:
        solved = _slowed(solved, degree, side)
    return _straightened(_without_creep(solved, constraints, setting), setting)


def holds(polygon: Array, setting: Setting, tolled: bool) -> bool:
    """Whether a ``polygon`` that was refined for another setting will do for this one too."""
    if not _keeps_limits(polygon, setting):
        return False
    constraints, values = setting.constraints(polygon, _GRAZE if tolled else np.inf)
    return bool((values[constraints.is_firm] > -setting.surroundings.obstacles.margin / 2).all())


def _without_creep(polygon: Array, constraints: Constraints, setting: Setting) -> Array:
    """The last millimetres would be crept for seconds; cut them short where nothing is near."""
    degree, stop, tolerance = setting.spline.degree, polygon[-1], _CREEP * setting.side
    parked = (_arrival(polygon, degree, tolerance) - degree) * setting.samples
    at_rest = np.broadcast_to(stop, (constraints.samples.max(initial=0) + 1, len(stop)))
    if constraints(at_rest)[0][constraints.samples >= parked].min(initial=0.0) < 0:
        tolerance = setting.surroundings.obstacles.margin / 2
    for count in range(_arrival(polygon, degree, tolerance), len(polygon) - degree):
        cut = np.vstack([polygon[:count], *[stop] * degree])
        if _keeps_limits(cut[count - degree :], setting):
            return cut
    return polygon


def _keeps_limits(polygon: Array, setting: Setting) -> bool:
    """Whether the corners after the first ``degree`` do."""
    sides = np.diff(polygon[setting.spline.degree - 2 :], axis=0)
    changes = lengths(np.diff(sides, axis=0))
    return bool((lengths(sides[1:]) <= setting.side).all() and (changes <= setting.bend).all())


def _arrival(polygon: Array, degree: int, tolerance: float) -> int:
    """How many corners, ``degree`` or more, precede those within ``tolerance`` m of the last."""
    away = np.flatnonzero(lengths(polygon - polygon[-1]) > tolerance)
    return max(int(away[-1]) + 1 if len(away) else 0, degree)


def _with_spare_time(polygon: Array, degree: int, side: float, bend: float) -> Array:
    """``polygon`` with enough corners at its stop for the solver to arrive later, and to brake."""
    arrival = _arrival(polygon, degree, side * min(0.2 * bend, 0.02))
    spare = 3 + min(arrival // 16, 6) + int(1.5 / bend)
    return np.vstack([polygon[:arrival], np.tile(polygon[-1], (degree + spare, 1))])


def _slowed(polygon: Array, degree: int, side: float) -> Array:
    """Make sure that no side is too long, by falling behind where one is."""
    if lengths(np.diff(polygon[degree - 1 :], axis=0)).max() <= side:
        return polygon
    corners, index = list(polygon[:degree]), degree
    while index < len(polygon) or (corners[-1] != polygon[-1]).any():
        target = polygon[min(index, len(polygon) - 1)]
        share = 0.9999 * side / max(float(lengths(target - corners[-1])), 1e-300)
        corners.append(target if share >= 1 else corners[-1] + (target - corners[-1]) * share)
        index += 1
    return np.array([*corners, *[corners[-1]] * (degree - 1)])


def _straightened(polygon: Array, setting: Setting) -> Array:
    """Make the nearly steady stretches exactly so. Each then needs only one setpoint."""
    first, last = setting.spline.degree - 1, len(polygon) - setting.spline.degree
    if last - first < 3:
        return polygon
    steps, inner = np.arange(last - first + 1.0), polygon[first : last + 1]
    tolerance = min(setting.surroundings.obstacles.margin / 5, setting.bend / 100)
    kept, _ = simplified(steps, inner, tolerance)
    middle = interpolated(steps, steps[kept], inner[kept])
    result = np.vstack([polygon[:first], middle, polygon[last + 1 :]])
    return result if _keeps_limits(result, setting) else polygon
