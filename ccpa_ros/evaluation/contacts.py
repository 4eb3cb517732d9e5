"""Geometry for the Monte Carlo. It shares nothing with the detector that it is there to check."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, Indices, lengths


class Pairs(NamedTuple):
    """k pairs, each of which touches if own less other is within ``contact`` of a box.

    Attributes:
        own: Robots' numbers, shape (k,).
        other: Later robots' numbers, or the number of robots plus an obstacle's; shape (k,).
        lows: In m, zero between robots; shape (k, d).
        highs: Likewise.
        contact: In m, shape (k,).
    """

    own: Indices
    other: Indices
    lows: Array
    highs: Array
    contact: Array


class Contacts:
    """Which bodies of a scenario may touch. Robots are numbered first, then obstacles."""

    def __init__(self, scenario: Scenario) -> None:
        shapes, d = scenario.world.shapes, scenario.dimension
        self.robots = len(scenario.robots)
        self.names = (*scenario.names, *shapes.names)
        self._radii = np.append([robot.diameter / 2 for robot in scenario.robots], shapes.radii)
        self._lows, self._highs = (
            np.vstack([np.zeros((self.robots, d)), corners.reshape(-1, d)])
            for corners in (shapes.lows, shapes.highs)
        )

    def near(self, first: Array, last: Array, stray: Array) -> Pairs:
        """Every pair that can touch while robots stay within ``stray`` (N,) of their segments."""
        count = self.robots
        middles = (first + last) / 2
        reach = (self._radii[:count] + stray + lengths(last - first) / 2) * (1 + 1e-9) + 1e-8
        own, other = cKDTree(middles).query_pairs(2 * reach.max(), output_type="ndarray").T
        close = lengths(middles[own] - middles[other]) <= reach[own] + reach[other]
        own, other = own[close], other[close]
        if len(self.names) > count:
            gaps = lengths(beyond(middles[:, None], self._lows[count:], self._highs[count:]))
            robots, obstacles = np.nonzero(gaps <= reach[:, None] + self._radii[count:])
            own, other = np.append(own, robots), np.append(other, count + obstacles)
        return self.pairs(own, other)

    def pairs(self, own: Indices, other: Indices) -> Pairs:
        """The pairs with these numbers."""
        contact = self._radii[own] + self._radii[other]
        return Pairs(own, other, self._lows[other], self._highs[other], contact)

    def of_other(self, values: Array, pairs: Pairs) -> Array:
        """The rows of ``values`` (N, ...) for each pair's other body; zero for an obstacle."""
        rows = values[np.minimum(pairs.other, self.robots - 1)]
        rows[pairs.other >= self.robots] = 0.0
        return rows

    def relative(self, values: Array, pairs: Pairs) -> Array:
        """Own less other, for ``values`` of shape (N, ...)."""
        return values[pairs.own] - self.of_other(values, pairs)

    def summed(self, values: Array, pairs: Pairs) -> Array:
        """Own plus other, for ``values`` of shape (N, ...)."""
        return values[pairs.own] + self.of_other(values, pairs)


def beyond(points: Array, lows: Array, highs: Array) -> Array:
    """The vector from a box's nearest point to each point; all broadcast."""
    return points - np.minimum(np.maximum(points, lows), highs)


def closest_approach(first: Array, last: Array, lows: Array, highs: Array) -> tuple[Array, Array]:
    """Where k segments come closest to k boxes: the share of the way (k,), and `beyond` there."""
    steps = last - first
    if (lows == highs).all():
        squares = np.maximum(np.einsum("ki,ki->k", steps, steps), 1e-300)
        share = np.clip(np.einsum("ki,ki->k", lows - first, steps), 0.0, squares) / squares
    else:
        share = _share_for_boxes(first, steps, lows, highs)
    return share, beyond(first + share[:, None] * steps, lows, highs)


def _share_for_boxes(first: Array, steps: Array, lows: Array, highs: Array) -> Array:
    """The squared distance is convex, and its slope is linear between crossings of the faces."""
    safe = np.where(np.abs(steps) < 1e-150, 1e-150, steps)
    ends = np.broadcast_to([0.0, 1.0], (len(first), 2))
    knots = np.sort(np.hstack([ends, (lows - first) / safe, (highs - first) / safe]).clip(0, 1))
    points = first[:, None] + knots[..., None] * steps[:, None]
    slopes = np.einsum("kji,ki->kj", beyond(points, lows[:, None], highs[:, None]), steps)
    rows = np.arange(len(first))
    after = np.clip((slopes < 0).sum(axis=1), 1, knots.shape[1] - 1)
    falling, rising = slopes[rows, after - 1], slopes[rows, after]
    span = np.maximum(rising - falling, 1e-300)
    part = np.clip(-falling, 0.0, span) / span
    return knots[rows, after - 1] + part * (knots[rows, after] - knots[rows, after - 1])
