"""When each point is safe, and what it costs to be there at other times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.model.values import Array, Indices
from ccpa_ros.planning.route.moving_obstacles import MovingObstacles, Segments, norms
from ccpa_ros.planning.route.tracks import FOR_EVER


class Intervals(NamedTuple):
    """All of time, cut for each of m points into intervals of constant price; a safe one has 0.

    Attributes:
        firsts: Point i has the intervals from ``firsts[i]`` up to ``firsts[i + 1]``.
        opens: When each begins, in s.
        closes: When it ends.
        prices: The sum over the robots that are too close meanwhile, in s.
    """

    firsts: Indices
    opens: Array
    closes: Array
    prices: Array


class Caution(NamedTuple):
    """What a search leaves spare round a robot, because the final path is not quite the same.

    Attributes:
        distance: In m.
        chord: Half the length of a step in m, whose middle must be clear if its ends are.
        time: Before and after it passes, in s.
        berth_time: More of the same, for each unit of the robot's berth.
    """

    distance: float
    chord: float
    time: float
    berth_time: float


def intervals_at(
    points: Array, traffic: MovingObstacles, since: float, caution: Caution
) -> Intervals:
    """The intervals at ``points`` (m, d). Whatever ends before ``since`` s is left out."""
    count = len(points)
    widest = float(traffic.berths.max(initial=0.0)) if caution.chord else 0.0
    lookout = caution.distance + caution.chord / 3 + widest * traffic.reach
    times = np.full(count, since - caution.time), np.full(count, np.inf)
    at, rows = traffic.pairs(points, points, *times, lookout)
    if not len(at):
        endless = np.full(count, np.inf)
        return Intervals(np.arange(count + 1), -endless, endless, np.zeros(count))
    other = traffic.segments(rows)
    berths, sizes = traffic.berths[other.owners], other.radii + other.halves.min(axis=0)
    radii = other.radii + caution.distance
    if caution.chord:
        # A moving robot is never missed between two steps, but a parked one can be.
        parked = other.durations + other.slacks > FOR_EVER / 2
        radii = radii + parked * (np.hypot(sizes, caution.chord) - sizes) + berths * sizes
    enters, leaves = _passage(points.T.take(at, axis=1) - other.starts, other, radii)
    spare = other.slacks + caution.time + caution.berth_time * berths
    hit = np.flatnonzero(enters < leaves)
    opens = (other.begins + enters * other.durations - spare)[hit]
    closes = (other.begins + leaves * other.durations + spare)[hit]
    at, owners = at[hit], other.owners[hit]

    # One robot's segments come in order, so its visit is a run of them.
    begun = np.ones(len(hit), bool)
    begun[1:] = (at[1:] != at[:-1]) | (owners[1:] != owners[:-1]) | (opens[1:] > closes[:-1] + 1e-6)
    ended = np.append(begun[1:], True)[: len(hit)]
    visits = at[begun], opens[begun], closes[ended], traffic.prices[owners[begun]]
    return _swept(count, *visits)


def _swept(count: int, at: Indices, opens: Array, closes: Array, prices: Array) -> Intervals:
    """Sum visits that may overlap."""
    points = np.concatenate([np.arange(count), at, at])
    times = np.concatenate([np.full(count, -np.inf), opens, closes])
    order = np.lexsort((times, points))
    totals = np.cumsum(np.concatenate([np.zeros(count), prices, -prices])[order])
    kept = times[order] < FOR_EVER / 2
    points, times, totals = points[order[kept]], times[order[kept]], totals[kept]
    firsts = np.searchsorted(points, np.arange(count + 1))
    ends = np.append(times[1:], np.inf)
    ends[firsts[1:] - 1] = np.inf
    return Intervals(firsts, times, ends, np.where(totals > 1e-3, totals, 0.0))


def _passage(offsets: Array, other: Segments, radii: Array) -> tuple[Array, Array]:
    """The shares of each segment between which it is too close to its point.

    A rounded box is taken as what a ball, an upright cylinder and a box round it have in common.
    """
    if not other.halves.any():
        return _through_ball(offsets, other.steps, radii)
    d = len(offsets)
    spans = [slice(0, d), slice(0, 2), *(slice(axis, axis + 1) for axis in range(d))]
    enters, leaves = zip(
        *(
            _through_ball(offsets[axes], other.steps[axes], radii + norms(other.halves[axes]))
            for axes in spans
        ),
        strict=True,
    )
    return np.max(enters, axis=0), np.min(leaves, axis=0)


def _through_ball(offsets: Array, steps: Array, radii: Array) -> tuple[Array, Array]:
    squares = np.maximum(np.einsum("ik,ik->k", steps, steps), 1e-18)
    middles = np.einsum("ik,ik->k", offsets, steps) / squares
    misses = offsets - middles * steps
    depths = radii**2 - np.einsum("ik,ik->k", misses, misses)
    halves = np.sqrt(np.maximum(depths, 0.0) / squares)
    return np.maximum(middles - halves, 0.0), np.minimum(middles + halves, 1.0)
