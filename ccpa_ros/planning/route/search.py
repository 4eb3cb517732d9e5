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
from heapq import heapify, heappop, heappush
from math import acos, cos, dist, inf, pi
from operator import add, sub
from typing import Any, NamedTuple

import numpy as np

from ccpa_ros.planning.resolver import Expired
from ccpa_ros.planning.route.arrival import arrival_bound, staying
from ccpa_ros.planning.route.discretisation import Pace
from ccpa_ros.planning.route.legs import LENGTH_PRICE, STRAIGHT, Leg, Origin, Stop
from ccpa_ros.planning.route.timed_graph import GOAL, START, TimedGraph, Timetable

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

_CHORD_STEPS = 4.0
"""How far back a straight line may begin. It stays within about a step of the points checked."""

_ZIGZAG, _TURN_PRICE = 0.25, 0.85
"""In radians, what a lattice adds to the turn of a step; and the share of `Pace.turn_time` that
each radian beyond costs. A sharp right angle then costs what braking for it does."""

_ROUNDED_SHARE = 0.6
"""Of the turn that a step allows at full speed. A tight corner leaves no room to spread it."""

_LINGERING = 0.15
"""The share of a robot's price that each further step within its room costs."""

_GAPS = 16
"""Gaps in the traffic that a step may wait for, beside the last. A patrol leaves hundreds."""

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
    straight, turn_time = STRAIGHT + 0.04 * (len(origin[0]) == 3), pace.turn_time
    free_turn = max(_ROUNDED_SHARE * spacing * slowness / max(turn_time, 1e-9), _ZIGZAG)
    free_cosine = cos(min(free_turn, pi))
    reopening = _WORTH_REOPENING * spacing * slowness
    soonest, quiet = arrival_bound(query.stop, goal, timetable)
    parking = soonest(quiet) - quiet if quiet < inf else 0.0
    # The cost-to-go knows nothing of braking for turns, so it is worth less where that is slow.
    greed = _GREED * (1 + turn_time * pace.speed / span)
    weight, patience = LENGTH_PRICE + greed, _patience(query, origin[2] * pace.speed / spacing)
    if query.stop.stay == inf and prices[goal[4] - 1] > _HOPELESS_PRICE:
        patience = _SHORT_PATIENCE

    # An entry: estimate, serial, state, key, time, toll, line, time of departure, entry before.
    # A line: the place and time at which the present straight line began, the length walked
    # since, and the last three places.
    state = bisect_right(opens, query.origin.begins, origin[3], origin[4]) - 1
    behind = tuple(query.origin.behind.tolist())
    walked = dist(behind, origin[0])
    line = behind, query.origin.begins - walked * slowness, walked, (behind,) * 3
    heap: list[tuple[Any, ...]] = [
        (0.0, 0, state, START, query.origin.begins, 0.0, line, 0.0, None)
    ]
    best: dict[int, float] = {}
    least, serial, fuse = best.get, 0, patience
    while heap:
        entry = heappop(heap)
        _, _, state, key, now, toll, line, _, _ = entry
        if key == _ARRIVED:
            return _leg(entry, graph, query.stop, per_metre)
        if (spent := now + toll) > least(state, inf):
            continue
        best[state] = spent - reopening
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
            heappush(heap, (total, serial, state, _ARRIVED, now, toll + rest, line, now, entry))
        if state + 1 < end:
            later, ahead = max(now, latest), prices[state + 1]
            paid = toll + max(ahead - price, 0.0) + _LINGERING * ahead
            if later + paid < least(state + 1, inf):
                best[state + 1], serial = later + paid, serial + 1
                estimate = paid + soonest(later + left) + weight * left
                held = here, later, 0.0, (here,) * 3
                heappush(heap, (estimate, serial, state + 1, key, later, paid, held, now, entry))

        anchor, since, walked, (oldest, older, old) = line
        chord_before, following = dist(anchor, here), (older, old, here)
        # The turn of a step is that of the chord of the last three.
        heading = dist(oldest, here) if turn_time else 0.0
        straight_on = tuple(map(add, older, map(sub, here, oldest))) if heading else here
        for move in moves:
            if (node := graph[key + move]) is None:
                continue
            there, _, left, other, end = node
            if end - other > 1:
                other = bisect_right(opens, now, other, end) - 1
            # Only if that interval closes first can waiting here lead to another.
            to_beat = least(other, inf) if closes[other] >= latest else inf
            if to_beat <= spent:
                continue
            step, chord = dist(here, there), dist(anchor, there)
            if is_straight := walked < span and walked + step <= straight * chord:
                arrives, paid = since + chord * slowness, toll + (chord - chord_before) * per_metre
            else:
                arrives, paid = now + step * slowness, toll + step * per_metre
            if to_beat <= arrives + paid:
                continue
            delay = 0.0
            if heading and (sizes := heading * (onwards := dist(older, there))) > 1e-12:
                aside = dist(straight_on, there)
                cosine = (heading * heading + onwards * onwards - aside * aside) / (2 * sizes)
                if cosine < free_cosine:
                    turn = acos(cosine if cosine > -1 else -1.0) - free_turn
                    delay = turn_time * min(_TURN_PRICE * turn, 1.0)
                    arrives += delay
            # Each end of a step must be safe for its half of it.
            if (middle := (now + arrives) / 2) > latest:
                continue
            while closes[other] <= middle:
                other += 1
            leaves, gaps = now, 0
            if is_straight:
                line = anchor, since + delay, walked + step, following
            else:
                line = here, now + delay, step, following
            while True:
                if ahead := prices[other]:
                    paid += (ahead - price if ahead > price else 0.0) + _LINGERING * ahead
                if arrives + paid < least(other, inf):
                    best[other], serial, eta = arrives + paid, serial + 1, arrives + left
                    eta = soonest(eta) if eta < quiet else eta + parking
                    estimate = paid + weight * left + eta
                    heappush(
                        heap,
                        (estimate, serial, other, key + move, arrives, paid, line, leaves, entry),
                    )
                # Waiting is for a cheaper interval only.
                gaps += 1
                other = other + 1 if gaps < _GAPS else max(other + 1, end - 1)
                while other < end and prices[other] >= prices[other - 1]:
                    other += 1
                if other >= end or opens[other] > latest:
                    break
                half = step * slowness / 2
                leaves = max(opens[other] - half, now + delay)
                rested = (here,) * 3 if leaves > now + turn_time else following
                arrives, line = leaves + 2 * half, (here, leaves, step, rested)
                paid = toll + step * per_metre + _LINGERING * price
    return None


def _patience(query: Query, steps: float) -> int:
    """Expansions between two rises of the greed; fewer in 3-D, where each has more moves."""
    share = 1 / 3 if len(query.stop.position) == 3 else 1.0
    return int(share * query.patience * (_PATIENCE + _PATIENCE_PER_STEP * steps))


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
