"""A beam search in space and time for the way to one goal through traffic.

A cloud of points advances one step at a time, at any angle and at full speed, and slides along
obstacles. Overlapping another robot has a price instead of being forbidden, so there is always
an answer, and it shows whom the robot cannot avoid. Costs are in seconds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccpa_ros.model.values import Array, Indices
from ccpa_ros.planning.resolver import Expired
from ccpa_ros.planning.route.keepout import Traffic, box_distance, epochs_of, norms
from ccpa_ros.planning.route.roadmap import Field
from ccpa_ros.planning.route.terrain import Terrain

_LATENESS_PRICE = 50.0
_MAX_WAIT = 2000
"""In steps."""

_GRAZE = 0.15
"""The share of the price that the slightest overlap costs."""


@dataclass(frozen=True, eq=False)
class Leg:
    """One trip to ``field.goal``.

    Attributes:
        field: The way there.
        start: In m, shape (d,).
        begins: When the robot is at the start, in s.
        due: When it should have arrived, in s; inf for as soon as possible.
        stay: Until when it must stay at the goal, in s.
        length_price: Of each second spent at full speed, on top of the time itself.
    """

    field: Field
    start: Array
    begins: float
    due: float
    stay: float
    length_price: float


def search(
    leg: Leg,
    terrain: Terrain,
    traffic: Traffic,
    stride: float,
    tick: float,
    beam: int,
    expired: Expired,
) -> Array | None:
    """Positions (k, d), ``tick`` s and at most about ``stride`` m apart, from start to goal.

    ``beam`` points survive each step. Returns None if none of them gets past the obstacles
    before the time has ``expired``.
    """
    points, goal, roadmap = leg.start[:, None], leg.field.goal[:, None], leg.field.roadmap
    headings, left = leg.field.ahead(points)
    if not np.isfinite(left[0]):
        return None
    busy = max(traffic.end - leg.begins, 0.0) / tick
    steps = int(min(busy, _MAX_WAIT) + 2.5 * left[0] / stride) + 40
    timetable = _Timetable(leg, traffic, tick, steps)
    moves, tolls = _moves(len(goal))
    per_metre = leg.length_price * tick / stride
    costs = np.zeros(1)
    trail: list[tuple[Array, Indices]] = [(points, np.zeros(1, dtype=np.intp))]
    best, ending = np.inf, None
    if left[0] < 1e-3 * stride:
        best, ending = timetable.arrival[0], (0, 0)

    for step in range(steps):
        # Ranks of points, each a row, by moves, each a column.
        reached = points[:, :, None] + stride * (_frames(headings) @ moves)
        home = np.flatnonzero(left <= stride)
        reached[:, home, 0] = goal
        shape = reached.shape
        if roadmap is None:
            flat = np.clip(
                reached.reshape(len(goal), -1), terrain.low[:, None], terrain.high[:, None]
            )
        else:
            flat, free = roadmap.push_out(reached.reshape(len(goal), -1))
        reached = flat.reshape(shape)
        travelled = norms(reached - points[:, :, None])
        totals = costs[:, None] + per_metre * travelled + tick * tolls
        timetable.charge(step, points, reached, stride, totals)
        if len(home):
            row = home[totals[home, 0].argmin()]
            if totals[row, 0] + timetable.arrival[step + 1] < best:
                best, ending = totals[row, 0] + timetable.arrival[step + 1], (step, int(row))

        onward, remaining = leg.field.ahead(flat)
        if roadmap is not None:
            # A leap in the distance left means that the move went through something.
            leap = (
                np.abs(remaining.reshape(shape[1:]) - left[:, None])
                > stride + 1.5 * roadmap.spacing
            )
            totals[leap | (travelled > 1.15 * stride) | ~free.reshape(shape[1:])] = np.inf
        totals = totals.ravel()
        hopes = totals + per_metre * remaining + timetable.soonest(step + 1 + remaining / stride)
        alive = np.flatnonzero(hopes < best - 0.05 * tick)
        if not len(alive) or expired():
            break
        alive = _thin(alive[np.argsort(hopes[alive], kind="stable")], flat, remaining, stride, beam)
        points, headings, left, costs = (
            flat[:, alive],
            onward[:, alive],
            remaining[alive],
            totals[alive],
        )
        trail.append((points, alive // shape[2]))

    if ending is None:
        return None
    path, row = [goal[:, 0]], ending[1]
    for points, parents in trail[ending[0] :: -1]:
        path.append(points[:, row])
        row = parents[row]
    return np.array(path[::-1])


class _Timetable:
    """The traffic at each step, and the cost of arriving then."""

    def __init__(self, leg: Leg, traffic: Traffic, tick: float, steps: int) -> None:
        times = leg.begins + tick * np.arange(steps + 1)
        self._traffic, self._tick = traffic, tick
        self._epochs = epochs_of(times)
        self._boxy = bool(traffic.halves.any())
        self._sizes = traffic.radii + traffic.halves.min(axis=0)
        self._reach = traffic.radii + norms(traffic.halves)
        self._centres = traffic.positions(times)
        self._motions = np.diff(self._centres, axis=2)
        self._hops = norms(self._motions)

        copies = np.arange(len(traffic.weights))[:, None]
        offsets = leg.field.goal[:, None, None] - self._centres[:, :, :-1]
        parked = self._overlap(offsets, -self._motions, copies, self._epochs[1:]).sum(axis=0)
        # An overlap that never ends is the same whenever the robot arrives.
        parked = np.maximum(parked - parked[-1], 0.0) * (times[:-1] < leg.stay)
        self.arrival = np.append(np.cumsum(parked[::-1])[::-1], 0.0) + times - leg.begins
        self.arrival += _LATENESS_PRICE * np.maximum(times - leg.due, 0.0)
        self._soonest = np.minimum.accumulate(self.arrival[::-1])[::-1]
        self._steps = np.arange(steps + 1.0)

    def soonest(self, steps: Array) -> Array:
        """The least cost of arriving at these steps or later."""
        return np.interp(steps, self._steps, self._soonest, right=np.inf)

    def charge(
        self, step: int, points: Array, reached: Array, stride: float, totals: Array
    ) -> None:
        """Add to ``totals`` (m, n) the price of each move from points (d, m) to (d, m, n)."""
        epoch, centres = self._epochs[step + 1], self._centres[:, :, step]
        reach = self._reach[:, epoch] + self._hops[:, step] + stride
        offsets = points[:, :, None] - centres[:, None, :]
        rows, copies = np.nonzero(norms(offsets) < reach)
        if not len(rows):
            return
        motions = reached[:, rows] - (points[:, rows] + self._motions[:, copies, step])[:, :, None]
        prices = self._overlap(
            offsets[:, rows, copies][:, :, None], motions, copies[:, None], epoch
        )
        firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
        totals[rows[firsts]] += np.add.reduceat(prices, firsts, axis=0)

    def _overlap(self, offsets: Array, motions: Array, copies: Indices, epochs: Indices) -> Array:
        """The price of the closest approach, as each offset changes by its motion."""
        traffic = self._traffic
        closing = -np.einsum("i...,i...->...", offsets, motions)
        share = closing / (np.einsum("i...,i...->...", motions, motions) + 1e-300)
        closest = offsets + np.minimum(np.maximum(share, 0.0), 1.0) * motions
        if self._boxy:
            distances = box_distance(closest, traffic.halves[:, copies, epochs])
        else:
            distances = norms(closest)
        depths = (traffic.radii[copies, epochs] - distances) / self._sizes[copies, epochs]
        return np.where(depths > 0, depths + _GRAZE, 0.0) * (traffic.weights[copies] * self._tick)


def _thin(ranked: Indices, points: Array, left: Array, stride: float, beam: int) -> Indices:
    """Keep the best point in each small cell; of those, the ``beam`` best and a few others.

    The others are the best at each distance from the goal. They carry the search through a
    blockade that it cannot wait out, and back to a refuge that lies behind.
    """
    chosen = points[:, ranked]
    cells = ((chosen - chosen.min(axis=1, keepdims=True)) * (2.2 / stride)).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells), tuple(cells.max(axis=1) + 1))
    ranked = ranked[np.sort(np.unique(keys, return_index=True)[1])]
    if len(ranked) <= beam:
        return ranked
    bands = (left[ranked[beam:]] * (2 / stride)).astype(np.int64)
    scouts = np.unique(bands, return_index=True)[1][: beam // 2]
    return np.concatenate([ranked[:beam], ranked[beam + scouts]])


def _frames(headings: Array) -> Array:
    """Forward, left and up for each heading (d, m); shape (d, m, d)."""
    sizes = norms(headings)
    forward = headings / np.maximum(sizes, 1e-12)
    forward[0, sizes < 1e-12] = 1.0
    if len(forward) == 1:
        return forward[:, :, None]
    if len(forward) == 2:
        return np.stack([forward, forward[::-1] * [[-1.0], [1.0]]], axis=2)
    x, y, z = forward
    level = np.hypot(x, y)
    cos, sin = np.where(level > 1e-9, forward[:2] / np.maximum(level, 1e-9), [[1.0], [0.0]])
    return np.stack([forward, [-sin, cos, 0 * z], [-z * cos, -z * sin, level]], axis=2)


@lru_cache
def _moves(dimension: int) -> tuple[Array, Array]:
    """Steps (d, n) in the frame of the heading, straight on first, and a small toll on each.

    The toll is on turning left, so that robots which meet head-on all keep right.
    """
    forward = np.eye(dimension)[0]
    moves = [forward, 0 * forward, 0.55 * forward, -forward]
    if dimension == 2:
        turns = np.radians([14, 32, 58, 90, 130])
        moves += [
            np.array([np.cos(turn), side * np.sin(turn)]) for turn in turns for side in (-1, 1)
        ]
    if dimension == 3:
        for degrees, count in ((22, 4), (50, 8), (90, 8), (135, 4)):
            turn = np.radians(degrees)
            moves += [
                np.array([np.cos(turn), np.sin(turn) * np.cos(roll), np.sin(turn) * np.sin(roll)])
                for roll in np.arange(count) * 2 * np.pi / count
            ]
    steps = np.array(moves).T
    return steps, 0.004 * np.maximum(steps[1], 0.0) if dimension > 1 else np.zeros(len(moves))
