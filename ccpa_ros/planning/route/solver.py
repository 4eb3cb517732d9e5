"""A primal-dual interior-point method for the corners of a spline.

Each constraint touches only the corners of one ramp, so each step is one banded solve, and the
work grows in proportion to the path. The constraints are elastic: each is ``value + excess =
slack`` with both added terms positive, and its dual is capped by its weight. Where they cannot
all hold, the result therefore violates them as little as the weights allow.

Lengths are in units of the longest side that the speed limit permits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from ccpa_ros.model.values import Array, Indices, Mask
from ccpa_ros.planning.route.stencil import Stencil

NO_BEND_LIMIT = 2.0
"""Two sides no longer than 1 cannot differ by more."""

_ITERATIONS = 32
_LIMIT_WEIGHT = 3e4
"""Above every clearance's: a plan that breaks a limit is of no use to a negotiation."""

_SIDE_SHARE, _BEND_SHARE = 0.998, 0.94
"""Of the squared limits. The rest covers what the last iteration leaves unsettled."""

_ROUNDING = 0.003
"""Of the length's kink at zero. A robot at its stop creeps by about this much in each ramp."""

_EVENNESS = 0.1
"""The weight on squared sides, which makes a robot slow down rather than stop and go."""

FIRST_BARRIER, _LAST_BARRIER, _BARRIER_DECAY = 0.01, 5e-4, 0.45
"""The barrier slows every side a little, so a higher one would set a long path far back."""

_RESUMED_BARRIER = 0.003

_TRUST = 0.6
"""The farthest that a corner moves in one iteration: less than any obstacle is thick."""

_BEND_DAMPING = 0.6
"""Added to each bend's dual in the Hessian alone. A slack bend has almost none, and a step would
overshoot its limit many times over."""

_STRAINED, _STRAINED_ITERATIONS = 0.8, 10
"""The share of its weight, and the iterations in a row, at which a clearance is found to fail."""

_BROKEN = 0.05
_SETTLED_MOVE, _SETTLED_VIOLATION = 0.1, 1e-3


class Clearances(NamedTuple):
    """c constraints, each on one of the ``samples`` of the mean, with ``weights`` on violations.

    ``margins`` takes each one's sample (d, c), and returns the values (c,) and gradients (d, c).
    They are all that matter as long as no corner moves farther than ``leash``. The solver gives
    up early if one of those that ``may_fail`` cannot be kept.
    """

    samples: Indices
    weights: Array
    may_fail: Mask
    margins: Callable[[Array], tuple[Array, Array]]
    leash: float


class Objective(NamedTuple):
    """Weights, beside 1 for the length: on arriving late, on bending, and on moving a corner."""

    time: float
    stiffness: float
    proximal: float


class Termination(Enum):
    """Why the solver stopped."""

    CONVERGED = auto()
    LEASHED = auto()
    """A corner has moved so far that the constraints must be collected again."""

    INFEASIBLE = auto()
    """A clearance that may fail has pushed with all its weight for long, and in vain."""

    STALLED = auto()
    """The iterations ran out, or a step could not be computed."""


class Solution(NamedTuple):
    """The ``corners`` (m, d), the ``exit``, and the ``barrier`` weight at which to resume.

    If it is infeasible, ``failing`` (c,) says which clearances are to blame.
    """

    corners: Array
    exit: Termination
    barrier: float
    failing: Mask | None = None


def solve(
    corners: Array,
    stencil: Stencil,
    clearances: Clearances,
    objective: Objective,
    bend: float,
    barrier: float,
) -> Solution:
    """Minimise the priced length plus the bending of ``corners`` (m, d), which end at zero.

    No side may be longer than 1 or differ from the one before by more than ``bend``, and both ends
    stay where they are.
    """
    (count, d), samples, degree = corners.shape, stencil.samples, stencil.degree
    ramps, size = count - degree, count * d
    limits = ramps * (2 if bend < NO_BEND_LIMIT else 1)
    free = slice(degree * d, size - degree * d)
    windows = np.arange((degree + 1) * d)[:, None] + d * np.arange(ramps)

    # The constraints are each ramp's speed, then its acceleration, then the clearances.
    ramp, sample = np.divmod(clearances.samples, samples)
    sampled = (2 + sample) * ramps + ramp
    probed = np.append(np.arange(limits), sampled)
    probes = (2 + samples) * ramps
    cells = (probes * np.arange(stencil.terms)[:, None] + probed).ravel()
    ceilings = np.append(np.full(limits, _LIMIT_WEIGHT), clearances.weights)
    scales = np.repeat([-1.0, -1.0 / bend**2], ramps)[:limits]
    rooms = np.repeat([_SIDE_SHARE / 2, _BEND_SHARE / 2], ramps)[:limits]
    springs = np.full(2 * ramps, objective.stiffness)
    terms = np.empty((stencil.terms, len(probed)))

    damping = np.repeat([0.0, _BEND_DAMPING], ramps)[:limits]
    yielding = _STRAINED * np.where(clearances.may_fail, clearances.weights, np.inf)

    settled, strained = False, 0
    initial, corners = corners.ravel(), corners.copy()
    flat, move = corners.reshape(-1), np.zeros(size)
    for iteration in range(_ITERATIONS):
        vectors = (stencil.probes @ flat.take(windows)).reshape(d, probes)
        limited = vectors[:, :limits]
        squares = np.add.reduce(limited * limited)
        margins, away = clearances.margins(vectors.take(sampled, axis=1))
        values = np.concatenate([rooms + squares * scales / 2, margins])
        gradients = np.concatenate([limited * scales, away], axis=1)
        if iteration == 0:
            slack = np.maximum(values, 0.0) + 0.05
            duals = np.minimum(barrier / slack, ceilings / 2)
            excess = barrier / (ceilings - duals)
        eased = values + excess
        worst = eased.min()
        if settled and worst > -_SETTLED_VIOLATION:
            return Solution(corners, Termination.CONVERGED, _RESUMED_BARRIER)
        if worst < -_BROKEN:
            # What the path has run into must hold at once, or the path would go through.
            broken = (eased < -_BROKEN).nonzero()[0]
            slack[broken] = np.minimum(slack[broken], barrier)
            duals[broken] = np.maximum(duals[broken], np.minimum(ceilings[broken] / 2, 1.0))
        headroom = ceilings - duals
        ideal_slack, ideal_excess = barrier / duals, barrier / headroom
        slack_rate, excess_rate = slack / duals, excess / headroom
        hessian = 1 / (slack_rate + excess_rate)
        shortfall = ideal_slack - ideal_excess - values
        np.multiply(gradients, duals + hessian * shortfall, terms[:d])
        stiffened = gradients * hessian
        for row, (first, second) in enumerate(stencil.pairs, d):
            np.multiply(stiffened[first], gradients[second], terms[row])
        loads: np.ndarray = np.bincount(cells, terms.ravel(), stencil.terms * probes).reshape(
            -1, probes
        )

        # The length is bounded above by a quadratic, whose stiffness the limits add to.
        if barrier > _LAST_BARRIER or iteration % 4 == 0:
            prices = _prices(squares[:ramps], objective.time, bend)
        rounding = (_ROUNDING + barrier) * min(2 * bend, 1.0)
        springs[:ramps] = prices / np.sqrt(squares[:ramps] + rounding**2) + _EVENNESS
        loads[:d, : 2 * ramps] -= springs * vectors[:, : 2 * ramps]
        loads[d : 2 * d, : 2 * ramps] += springs
        loads[d : 2 * d, :limits] -= (duals[:limits] + damping) * scales

        band, descent = stencil.assemble(loads, count)
        if objective.proximal:
            band[:, 0] += objective.proximal
            descent += objective.proximal * (initial - flat)
        _, move[free], failed = dpbsv(band[free].T, descent[free], lower=1)
        if failed:
            break
        shifts = (stencil.probes @ move.take(windows)).reshape(d, probes).take(probed, axis=1)
        change = hessian * (shortfall - np.add.reduce(gradients * shifts))
        longest = np.abs(move).max()
        stride = min(1.0, _TRUST / (longest + 1e-12))
        flat += stride * move
        # Each variable stops short of its own bound, so that no single one stalls the rest.
        towards = ideal_slack - slack_rate * change - slack
        slack = np.maximum(slack + stride * towards, 0.1 * slack)
        towards = ideal_excess + excess_rate * change - excess
        excess = np.maximum(excess + stride * towards, 0.1 * excess)
        duals = np.maximum(duals + stride * change, 0.1 * duals)
        duals = np.minimum(duals, ceilings - 0.1 * headroom)
        settled = barrier <= _LAST_BARRIER and longest < _SETTLED_MOVE
        if stride == 1.0 or iteration > _ITERATIONS // 2:
            barrier = max(barrier * _BARRIER_DECAY, _LAST_BARRIER)
        failing = duals[limits:] > yielding
        strained = strained + 1 if failing.any() else 0
        if strained > _STRAINED_ITERATIONS:
            return Solution(corners, Termination.INFEASIBLE, _RESUMED_BARRIER, failing)
        if np.abs(flat - initial).max() > clearances.leash:
            return Solution(corners, Termination.LEASHED, max(barrier, _RESUMED_BARRIER))
    return Solution(corners, Termination.STALLED, _RESUMED_BARRIER)


def _prices(squares: Array, time_weight: float, bend: float) -> Array:
    """Each side's price per length, which climbs through the arrival: to move late is dear."""
    moving = (squares > 0.1 * min(squares.max(), 1.0)).nonzero()[0]
    arrival = int(moving[-1]) if len(moving) else 0
    lead = max(3.0, 1 / bend)
    prices, first = np.ones(len(squares)), max(math.ceil(arrival - lead), 0)
    prices[first:] += (
        time_weight * (np.arange(first - arrival, len(squares) - arrival) / lead + 1) ** 1.5
    )
    return prices
