"""A primal-dual interior-point method for the corners of a spline.

Each constraint touches only the corners of one ramp, so each step is one banded solve, and the
work grows in proportion to the path. The constraints are elastic: each is ``value + excess =
slack`` with both added terms positive, and its force is capped by its weight. Where they cannot
all hold, the result therefore violates them as little as the weights allow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from ccpa_ros.model.values import Array, Indices
from ccpa_ros.planning.route.keepout import box_normal

_ITERATIONS = 32
_SPEED_WEIGHT = 3e4
_EVENNESS = 0.1
_LAST_BARRIER = 3e-4
_BEND_PRODUCTS = ((0, 0, 1), (0, 1, 4), (0, 2, 1), (1, 0, -2), (1, 1, -2), (2, 0, 1))


class Clearances(NamedTuple):
    """c constraints: a sample of the mean stays outside a rounded box. Vectors are (d, c)."""

    samples: Indices
    centres: Array
    halves: Array
    radii: Array
    weights: Array


class Objective(NamedTuple):
    """Weights, beside 1 for the length: on arriving late, on bending, and on moving a corner."""

    haste: float
    stiffness: float
    tether: float


def solve(
    corners: Array, basis: Array, clearances: Clearances, objective: Objective, bend: float
) -> Array:
    """Minimise the priced length plus the bending of ``corners`` (m, d), which end at zero.

    ``basis`` is `Spline.basis`. No side may be longer than 1, and both ends stay where they are.
    """
    (count, d), samples = corners.shape, len(basis)
    degree = basis.shape[2] // d - 1
    haste, stiffness, tether = objective
    ramps, width, size = count - degree, (degree + 1) * d, count * d
    free = slice(degree * d, size - degree * d)
    to_means = basis.reshape(samples * d, width).T.copy()
    windows = d * np.arange(ramps)[:, None] + np.arange(width)

    # One row of the Jacobian for each ramp's speed limit, then one for each clearance.
    shares = np.einsum("sjcj->cs", basis.reshape(samples, d, degree + 1, d)) / d
    newest_side = np.append(np.zeros(degree - 1), [-1.0, 1.0])
    turns = ramps if bend < 2 else 0
    newest_bend = np.append(np.zeros(degree - 2), [1.0, -2.0, 1.0])
    shares = np.hstack(
        [
            np.tile(newest_side[:, None], ramps),
            np.tile(newest_bend[:, None], turns),
            shares[:, clearances.samples % samples],
        ]
    )
    owners = np.concatenate([np.arange(ramps), np.arange(turns), clearances.samples // samples])
    columns = windows[owners].T.copy()
    lower, upper = np.tril_indices(width)
    cells = ((lower - upper)[:, None] * size + columns[upper]).ravel()
    ceilings = np.append(np.full(ramps + turns, _SPEED_WEIGHT), clearances.weights)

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
        changes = sides[1:] - sides[:-1]
        limited = changes[len(changes) - turns :] / bend
        values = np.concatenate(
            [
                (0.998 - squares[degree - 1 :]) / 2,
                (0.94 - np.einsum("ij,ij->i", limited, limited)) / 2,
                distances - clearances.radii,
            ]
        )
        normals = np.concatenate([-sides[degree - 1 :].T, -limited.T / bend, normals], axis=1)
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
            prices = _prices(squares, haste)
        tension = prices / np.sqrt(squares + (0.003 + barrier) ** 2) + _EVENNESS
        pulls = tension[:, None] * sides
        bends = stiffness * changes
        pulls[1:] += bends
        pulls[:-1] -= bends
        pushes = jacobian * (forces + firmness * shortfall)
        descent = np.bincount(columns.ravel(), pushes.ravel(), size) + tether * (initial - flat)
        descent[:-d] += pulls.ravel()
        descent[d:] -= pulls.ravel()
        tension[degree - 1 :] += forces[:ramps]
        springs = np.repeat(tension, d)
        products = (jacobian * firmness)[lower] * jacobian[upper]
        band = bending + np.bincount(cells, products.ravel(), width * size).reshape(width, size)
        band[0, :-d] += springs
        band[0, d:] += springs
        band[d, :-d] -= springs
        if turns:
            curbs = np.repeat(forces[ramps : 2 * ramps], d) / bend**2
            for row, corner, factor in _BEND_PRODUCTS:
                first = (degree - 2 + corner) * d
                band[row * d, first : first + len(curbs)] += factor * curbs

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
        settled = barrier <= _LAST_BARRIER and longest < 0.04
        if pace == 1.0 or iteration > _ITERATIONS // 2:
            barrier = max(barrier * 0.45, _LAST_BARRIER)
    return corners


def _prices(squares: Array, haste: float) -> Array:
    """Each side's price per length, which climbs through the arrival: to move late is dear."""
    moving = np.flatnonzero(squares > 0.1)
    arrival = moving[-1] if len(moving) else 0
    return 1 + haste * np.maximum((np.arange(len(squares)) - arrival) / 3 + 1, 0.0) ** 1.5
