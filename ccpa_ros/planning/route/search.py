"""Safe-interval path planning (SIPP): A* over pairs of a lattice point and an interval of time.

A wait of any length is one step. Three things are added to the published method:

- An unsafe interval has a price instead of being forbidden, so there is always an answer, and it
  shows whom the robot cannot avoid.
- Steps that form a nearly straight line take the time of that line, as in Theta*, so the robot
  moves at any angle.
- The search grows greedier the longer it runs, which bounds its work but never its reach.

All costs are in seconds.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from math import acos, dist, inf
from typing import Any, NamedTuple

import numpy as np

from ccpa_ros.planning.resolver import Expired
from ccpa_ros.planning.route.arrival import arrival_bound, staying
from ccpa_ros.planning.route.discretisation import Pace
from ccpa_ros.planning.route.legs import LENGTH_PRICE, Leg, Origin, Stop
from ccpa_ros.planning.route.timed_graph import GOAL, START, Place, TimedGraph, Timetable

_GREED = 0.08
"""The first weight on the cost-to-go, beyond 1. Less floods the lattice round every delay."""

_GREED_GROWTH = (3.0, 30.0)
"""Below and above a weight of 2, past which the quality is lost anyway."""

_UTTER_GREED = 1e14
"""Outweighs any price."""

_PATIENCE = 1200
"""Expansions between two rises of the greed, beside `_PATIENCE_PER_STEP` for each of the way."""

_PATIENCE_PER_STEP = 4

_HOPELESS_PRICE, _SHORT_PATIENCE = 1e6, 40
"""If so dear a robot keeps the goal for ever, no patience finds a way that avoids it."""

_STRAIGHT = 1.09
"""A lattice's zigzag along a line is at most this much longer than the line, in the plane."""

_CHORD_STEPS = 4.0
"""How far back a straight line may begin. It stays within about a step of the points checked."""

_ZIGZAG, _TURN_PRICE = 0.25, 0.85
"""In radians, what a lattice adds to the turn of a step; and the share of `Pace.turn_time` that
each radian beyond costs. A sharp right angle then costs what braking for it does."""

_LINGERING = 0.15
"""The share of a robot's price that each further step within its room costs."""

_WORTH_REOPENING = 0.7
"""In steps. A state that was expanded is taken up again only if reached this much cheaper."""

_ARRIVED = -3


class Query(NamedTuple):
    """A leg from ``origin`` to ``stop``. More ``patience`` puts off each rise of the greed."""

    origin: Origin
    stop: Stop
    patience: float


def search(
    query: Query, graph: TimedGraph, timetable: Timetable, pace: Pace, expired: Expired
) -> Leg | None:
    """The cheapest way found; None if the obstacles leave none, or if time has ``expired``."""
    origin, goal = graph[START], graph[GOAL]
    if origin is None or goal is None:
        return None
    opens, closes, prices = timetable.opens, timetable.closes, timetable.prices
    slowness, spacing = 1 / pace.speed, timetable.lattice.roadmap.spacing
    per_metre, span = LENGTH_PRICE * slowness, _CHORD_STEPS * spacing
    straight, turn_time = _STRAIGHT + 0.04 * (len(origin[0]) == 3), pace.turn_time
    free_turn = max(spacing * slowness / max(turn_time, 1e-9), _ZIGZAG)
    reopening = _WORTH_REOPENING * spacing * slowness
    soonest, quiet = arrival_bound(query.stop, goal, timetable)
    parking = soonest(quiet) - quiet if quiet < inf else 0.0
    # The cost-to-go knows nothing of braking for turns, so it is worth less where that is slow.
    greed = _GREED * (1 + turn_time * pace.speed / span)
    weight, patience = LENGTH_PRICE + greed, _patience(query, origin[2] * pace.speed / spacing)
    if query.stop.stay == inf and prices[goal[4] - 1] > _HOPELESS_PRICE:
        patience = _SHORT_PATIENCE

    # An entry: estimate, serial, state, key, time, toll; the place and time at which the present
    # straight line began and the length walked since; the last three places; the time of
    # departure; the entry before.
    state = bisect_right(opens, query.origin.begins, origin[3], origin[4]) - 1
    behind = tuple(query.origin.behind.tolist())
    walked = dist(behind, origin[0])
    line = behind, query.origin.begins - walked * slowness, walked, (behind,) * 3
    heap: list[tuple[Any, ...]] = [
        (0.0, 0, state, START, query.origin.begins, 0.0, *line, 0.0, None)
    ]
    best: dict[int, float] = {}
    serial, fuse = 0, patience
    while heap:
        entry = heappop(heap)
        _, _, state, key, now, toll, anchor, since, walked, trail, _, _ = entry
        if key == _ARRIVED:
            return _leg(entry, graph, query.stop, per_metre)
        if now + toll > best.get(state, inf):
            continue
        best[state] = now + toll - reopening
        if not (fuse := fuse - 1):
            if expired():
                return None
            rise, fuse = min(greed * _GREED_GROWTH[greed > 2], _UTTER_GREED) - greed, patience
            greed, weight = greed + rise, weight + rise
            heap = [
                (e[0] + rise * (graph[e[3]] or goal)[2], *e[1:]) if e[3] != _ARRIVED else e
                for e in heap
            ]
            heapify(heap)

        here, moves, left, _, end = graph[key]  # type: ignore[misc]
        latest, price = closes[state], prices[state]
        if key == GOAL:
            rest = staying(state, end, max(query.stop.stay, now + pace.dwell), timetable)
            total = toll + query.stop.cost(now) + rest
            serial += 1
            heappush(heap, (total, serial, state, _ARRIVED, now, toll + rest, *line, now, entry))
        if state + 1 < end:
            later, ahead = max(now, latest), prices[state + 1]
            paid = toll + max(ahead - price, 0.0) + _LINGERING * ahead
            if later + paid < best.get(state + 1, inf):
                best[state + 1], serial = later + paid, serial + 1
                estimate = paid + soonest(later + left) + weight * left
                held = here, later, 0.0, (here,) * 3
                heappush(heap, (estimate, serial, state + 1, key, later, paid, *held, now, entry))

        chord_before, spent = dist(anchor, here), now + toll
        following = (*trail[1:], here)
        for move in moves:
            if (node := graph[key + move]) is None:
                continue
            there, _, left, other, end = node
            if end - other > 1:
                other = bisect_right(opens, now, other, end) - 1
            if closes[other] >= latest and best.get(other, inf) <= spent:
                continue
            step, chord = dist(here, there), dist(anchor, there)
            delay = _turning(trail, here, there, turn_time, free_turn) if turn_time else 0.0
            if walked < span and walked + step <= straight * chord:
                arrives = since + delay + chord * slowness
                onward = anchor, since + delay, walked + step, following
                paid = toll + (chord - chord_before) * per_metre
            else:
                arrives = now + delay + step * slowness
                onward = here, now + delay, step, following
                paid = toll + step * per_metre
            # Each end of a step must be safe for its half of it.
            middle = (now + arrives) / 2
            if middle > latest:
                continue
            while closes[other] <= middle:
                other += 1
            leaves = now
            while True:
                fee = paid
                if ahead := prices[other]:
                    fee += max(ahead - price, 0.0) + _LINGERING * ahead
                if arrives + fee < best.get(other, inf):
                    best[other], serial, eta = arrives + fee, serial + 1, arrives + left
                    estimate = (
                        fee + weight * left + (soonest(eta) if eta < quiet else eta + parking)
                    )
                    reached = other, key + move, arrives, fee, *onward, leaves, entry
                    heappush(heap, (estimate, serial, *reached))
                # Waiting is for a cheaper interval only.
                other += 1
                while other < end and prices[other] >= prices[other - 1]:
                    other += 1
                if other >= end or opens[other] > latest:
                    break
                half = step * slowness / 2
                leaves = max(opens[other] - half, now + delay)
                rested = (here,) * 3 if leaves > now + turn_time else following
                arrives, onward = leaves + 2 * half, (here, leaves, step, rested)
                paid = toll + step * per_metre + _LINGERING * price
    return None


def _patience(query: Query, steps: float) -> int:
    """Expansions between two rises of the greed; fewer in 3-D, where each has more moves."""
    share = 1 / 3 if len(query.stop.position) == 3 else 1.0
    return int(share * query.patience * (_PATIENCE + _PATIENCE_PER_STEP * steps))


def _turning(trail: Sequence[Place], here: Place, there: Place, most: float, free: float) -> float:
    """The time lost to a step, by how far it turns the chord of the last three beyond ``free``."""
    sizes = dist(trail[0], here) * dist(trail[1], there)
    if sizes < 1e-12:
        return 0.0
    inner = sum(
        (b - a) * (d - c) for a, b, c, d in zip(trail[0], here, trail[1], there, strict=True)
    )
    turn = acos(max(min(inner / sizes, 1.0), -1.0))
    return most * min(_TURN_PRICE * max(turn - free, 0.0), 1.0)


def _leg(entry: tuple[Any, ...], graph: TimedGraph, stop: Stop, per_metre: float) -> Leg:
    """Follow the entries back from the one that has arrived."""
    toll, entry = entry[5], entry[-1]
    times, places = [], []
    while entry is not None:
        node, before = graph[entry[3]], entry[-1]
        times.append(entry[4])
        places.append(node[0])  # type: ignore[index]
        if before is not None and entry[-2] > before[4]:
            times.append(entry[-2])
            places.append(graph[before[3]][0])  # type: ignore[index]
        entry = before
    points = np.array(places[::-1])
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    return Leg(
        np.maximum.accumulate(times[::-1]), points, stop, max(toll - per_metre * length, 0.0)
    )
