"""A primal-dual interior-point method for the corners of a spline.

Each constraint touches only the corners of one ramp, so each step is one banded solve, and the
work grows in proportion to the path. The constraints are elastic: each is ``value + excess =
slack`` with both added terms positive, and its dual is capped by its weight. Where they cannot
all hold, the result therefore violates them as little as the weights allow.

Lengths are in units of the longest side that the speed limit permits.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from ccpa_ros.model.values import Array, Indices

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

_BROKEN = 0.05
_SETTLED_MOVE, _SETTLED_VIOLATION = 0.1, 1e-3

_BEND_PRODUCTS = ((0, 0, 1), (0, 1, 4), (0, 2, 1), (1, 0, -2), (1, 1, -2), (2, 0, 1))
"""The outer product of (1, -2, 1): each entry's band, first corner and value."""


class Clearances(NamedTuple):
    """c constraints, each on one of the ``samples`` of the mean, with ``weights`` on violations.

    ``margins`` takes all the samples (m, d), and returns the values (c,) and gradients (d, c).
    They are all that matter as long as no corner moves farther than ``leash``.
    """

    samples: Indices
    weights: Array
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

    STALLED = auto()
    """The iterations ran out, or a step could not be computed."""


class Solution(NamedTuple):
    """The ``corners`` (m, d), the ``exit``, and the ``barrier`` weight at which to resume."""

    corners: Array
    exit: Termination
    barrier: float


def solve(
    corners: Array,
    basis: Array,
    clearances: Clearances,
    objective: Objective,
    bend: float,
    barrier: float,
) -> Solution:
    """Minimise the priced length plus the bending of ``corners`` (m, d), which end at zero.

    ``basis`` is `Spline.basis`. No side may be longer than 1 or differ from the one before by
    more than ``bend``, and both ends stay where they are.
    """
    (count, d), samples = corners.shape, len(basis)
    degree = basis.shape[2] // d - 1
    ramps, width, size = count - degree, (degree + 1) * d, count * d
    turns = ramps if bend < NO_BEND_LIMIT else 0
    free = slice(degree * d, size - degree * d)
    to_means = basis.reshape(samples * d, width).T.copy()
    windows = d * np.arange(ramps)[:, None] + np.arange(width)

    # The Jacobian has a row for each ramp's speed, then for its acceleration, then each clearance.
    blend = np.einsum("sjcj->cs", basis.reshape(samples, d, degree + 1, d)) / d
    newest_side = np.append(np.zeros(degree - 1), [-1.0, 1.0])
    newest_bend = np.append(np.zeros(degree - 2), [1.0, -2.0, 1.0])
    limits = np.tile(newest_side[:, None], ramps), np.tile(newest_bend[:, None], turns)
    shares = np.hstack([*limits, blend[:, clearances.samples % samples]])[:, None, :]
    owners = np.concatenate([np.arange(ramps), np.arange(turns), clearances.samples // samples])
    columns = windows[owners].T.copy()
    lower, upper = np.tril_indices(width)
    cells = ((lower - upper)[:, None] * size + columns[upper]).ravel()
    ceilings = np.append(np.full(ramps + turns, _LIMIT_WEIGHT), clearances.weights)
    constant = np.zeros((width, size))
    _add_bending(constant, np.full(count - 2, objective.stiffness), 0, d)
    constant[0] += objective.proximal

    settled = False
    initial, corners = corners.ravel(), corners.copy()
    flat = corners.reshape(-1)
    for iteration in range(_ITERATIONS):
        sides = corners[1:] - corners[:-1]
        changes = sides[1:] - sides[:-1]
        squares = np.einsum("ij,ij->i", sides, sides)
        margins, away = clearances.margins((flat[windows] @ to_means).reshape(-1, d))
        pieces = [(_SIDE_SHARE - squares[degree - 1 :]) / 2, margins]
        gradients = [-sides[degree - 1 :].T, away]
        if turns:
            limited = changes[degree - 2 :] / bend
            pieces.insert(1, (_BEND_SHARE - np.einsum("ij,ij->i", limited, limited)) / 2)
            gradients.insert(1, limited.T / -bend)
        values = np.concatenate(pieces)
        jacobian = (shares * np.concatenate(gradients, axis=1)).reshape(width, -1)
        if iteration == 0:
            slack = np.maximum(values, 0.0) + 0.05
            duals = np.minimum(barrier / slack, ceilings / 2)
            excess = barrier / (ceilings - duals)
        elif settled and (values + excess).min() > -_SETTLED_VIOLATION:
            return Solution(corners, Termination.CONVERGED, _RESUMED_BARRIER)
        # A constraint that the path has run into must hold at once, or the path would go through.
        broken = np.flatnonzero(values + excess < -_BROKEN)
        slack[broken] = np.minimum(slack[broken], barrier)
        duals[broken] = np.maximum(duals[broken], np.minimum(ceilings[broken] / 2, 1.0))
        headroom = ceilings - duals
        hessian = 1 / (slack / duals + excess / headroom)
        shortfall = barrier / duals - barrier / headroom - values

        # The length is bounded above by a quadratic, whose stiffness the limits add to.
        if barrier > _LAST_BARRIER or iteration % 4 == 0:
            prices = _prices(squares, objective.time, bend)
        rounding = (_ROUNDING + barrier) * min(2 * bend, 1.0)
        tension = prices / np.sqrt(squares + rounding**2) + _EVENNESS
        pulls = tension[:, None] * sides
        changes *= objective.stiffness
        pulls[1:] += changes
        pulls[:-1] -= changes
        pushes = jacobian * (duals + hessian * shortfall)
        descent = np.bincount(columns.ravel(), pushes.ravel(), size).astype(float, copy=False)
        descent[:-d] += pulls.ravel()
        descent[d:] -= pulls.ravel()
        if objective.proximal:
            descent += objective.proximal * (initial - flat)
        tension[degree - 1 :] += duals[:ramps]
        springs = np.repeat(tension, d)
        products = (jacobian * hessian)[lower] * jacobian[upper]
        band = np.bincount(cells, products.ravel(), width * size).reshape(width, size) + constant
        band[0, :-d] += springs
        band[0, d:] += springs
        band[d, :-d] -= springs
        if turns:
            _add_bending(band, duals[ramps : 2 * ramps] / bend**2, degree - 2, d)

        move = np.zeros(size)
        _, move[free], failed = dpbsv(band[:, free], descent[free], lower=1)
        if failed:
            break
        change = hessian * (shortfall - np.einsum("ij,ij->j", jacobian, move[columns]))
        longest = np.abs(move).max()
        stride = min(1.0, _TRUST / (longest + 1e-12))
        flat += stride * move
        # Each variable stops short of its own bound, so that no single one stalls the rest.
        towards = (barrier - slack * change) / duals - slack
        slack = np.maximum(slack + stride * towards, 0.1 * slack)
        towards = (barrier + excess * change) / headroom - excess
        excess = np.maximum(excess + stride * towards, 0.1 * excess)
        duals = np.maximum(duals + stride * change, 0.1 * duals)
        duals = np.minimum(duals, ceilings - 0.1 * headroom)
        settled = barrier <= _LAST_BARRIER and longest < _SETTLED_MOVE
        if stride == 1.0 or iteration > _ITERATIONS // 2:
            barrier = max(barrier * _BARRIER_DECAY, _LAST_BARRIER)
        if np.abs(flat - initial).max() > clearances.leash:
            return Solution(corners, Termination.LEASHED, max(barrier, _RESUMED_BARRIER))
    return Solution(corners, Termination.STALLED, _RESUMED_BARRIER)


def _add_bending(band: np.ndarray, weights: Array, first: int, d: int) -> None:
    """Add the Hessian of the weighted squared second differences from the corner ``first`` on."""
    each = np.repeat(weights, d)
    for row, corner, factor in _BEND_PRODUCTS:
        start = (first + corner) * d
        band[row * d, start : start + len(each)] += factor * each


def _prices(squares: Array, time_weight: float, bend: float) -> Array:
    """Each side's price per length, which climbs through the arrival: to move late is dear."""
    moving = np.flatnonzero(squares > 0.1 * min(squares.max(), 1.0))
    arrival = moving[-1] if len(moving) else 0
    lead = max(3.0, 1 / bend)
    return 1 + time_weight * np.maximum((np.arange(len(squares)) - arrival) / lead + 1, 0.0) ** 1.5
