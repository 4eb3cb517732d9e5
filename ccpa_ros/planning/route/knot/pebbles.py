"""Pebble motion: bring each robot to its place on a graph, moving one at a time.

Every move can be undone, so the goals can be won one after another without ever losing the
puzzle. While one is won, the robots whose turn has not come count as alike, which leaves a small
fraction of the states. Each stage is a best-first search, and complete if given the work.
"""

from __future__ import annotations

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import shortest_path

from ccpa_ros.planning.resolver import Expired

Edges = Sequence[Sequence[tuple[int, int]]]
"""For each place: each neighbour, and a bit for each place that must be empty to go there."""

_ALL_AT_ONCE = 4000
"""Expansions for a first try with every robot told apart, whose answers are shorter."""

_GREED = 3
"""The weight on the distance left."""

_STALE = 6
"""Is added to the estimate of a state that shows nothing new, which ends plateaus sooner."""

_FAR = 10_000


class PebbleMove(NamedTuple):
    """The ``robot`` goes from the place ``source`` to its neighbour ``target``."""

    robot: int
    source: int
    target: int


def solve_pebbles(
    edges: Edges, tours: Sequence[Sequence[int]], work: int, expired: Expired
) -> list[list[PebbleMove]] | None:
    """Moves by which each robot goes through the places of its tour, and stays at the last.

    They come in stages: one for each place in the middle of a tour, robot by robot for each
    position in the tours, and then one more. Returns None if ``work`` expansions find none.
    """
    puzzle = _Puzzle(edges, [tour[0] for tour in tours], work, expired)
    goals = {robot: tour[-1] for robot, tour in enumerate(tours)}
    if any(puzzle.distances[tour[0]][place] >= _FAR for tour in tours for place in tour):
        return None
    stages = []
    for robot, position in calls(tours):
        if (moves := puzzle.bring({robot: tours[robot][position]})) is None:
            return None
        stages.append(_without_detours(moves, edges))
    if (moves := puzzle.bring(goals, _ALL_AT_ONCE)) is None:
        # The goals farthest from the middle are won first, so that they are seldom in the way.
        middle = max(range(len(edges)), key=lambda p: puzzle.openness(p, tours[0][0]))
        order, moves = sorted(goals, key=lambda r: -puzzle.distances[middle][goals[r]]), []
        for count in range(1, len(order) + 1):
            if (more := puzzle.bring({robot: goals[robot] for robot in order[:count]})) is None:
                return None
            moves += more
    return [*stages, _without_detours(moves, edges)]


def calls(tours: Sequence[Sequence[object]]) -> list[tuple[int, int]]:
    """The robot and the position in its tour of each call on the way, one for each stage."""
    middles = [(r, at) for r, tour in enumerate(tours) for at in range(1, len(tour) - 1)]
    return sorted(middles, key=lambda call: call[::-1])


class _Puzzle:
    def __init__(self, edges: Edges, places: list[int], work: int, expired: Expired) -> None:
        self._edges, self._places, self._work, self._expired = edges, places, work, expired
        pairs = [(source, target) for source, out in enumerate(edges) for target, _ in out]
        graph = csr_matrix((np.ones(len(pairs)), np.reshape(pairs, (-1, 2)).T), (len(edges),) * 2)
        steps = np.minimum(shortest_path(graph, unweighted=True), _FAR)
        self.distances: list[list[int]] = steps.astype(int).tolist()

    def openness(self, place: int, home: int) -> float:
        """Is high where many places are close, in the part of the graph that has ``home``."""
        row = self.distances[place]
        return sum(0.5**steps for steps in row) if row[home] < _FAR else 0.0

    def bring(self, goals: dict[int, int], limit: int | None = None) -> list[PebbleMove] | None:
        """Make the moves that put these robots on these places together, wherever the rest end."""
        tables = [self.distances[goal] for goal in goals.values()]
        named = tuple(self._places[robot] for robot in goals)
        first = named, sum(1 << place for place in self._places)
        left = sum(table[place] for table, place in zip(tables, named, strict=True))
        heap, seen = [(0, 0, left, first)], set()
        before: dict[tuple[tuple[int, ...], int], tuple | None] = {first: None}
        for expansion in range(self._work if limit is None else limit):
            if not heap or (expansion % 1024 == 1023 and self._expired()):
                break
            _, steps, left, state = heappop(heap)
            if left == 0:
                return self._replayed(state, before)
            self._work -= limit is None
            named, occupied = state
            rest = occupied
            while rest:
                bit = rest & -rest
                rest, source, others = rest ^ bit, bit.bit_length() - 1, occupied ^ bit
                who = named.index(source) if source in named else -1
                for target, needed in self._edges[source]:
                    if needed & others:
                        continue
                    after, remaining = named, left
                    if who >= 0:
                        after = (*named[:who], target, *named[who + 1 :])
                        remaining += tables[who][target] - tables[who][source]
                    if (successor := (after, others | 1 << target)) in before:
                        continue
                    before[successor] = state, source, target
                    feature = remaining, who, target, after[-1]
                    estimate = steps + _GREED * remaining + _STALE * (feature in seen)
                    seen.add(feature)
                    heappush(heap, (estimate, steps + 1, remaining, successor))
        return None

    def _replayed(self, state: tuple, before: dict) -> list[PebbleMove]:
        steps, moves = [], []
        while before[state] is not None:
            state, *step = before[state]
            steps.append(step)
        for source, target in reversed(steps):
            moves.append(PebbleMove(self._places.index(source), source, target))
            self._places[moves[-1].robot] = target
        return moves


def _without_detours(moves: list[PebbleMove], edges: Edges) -> list[PebbleMove]:
    """Leave out each round trip from a place that nobody else needed meanwhile."""
    needs = {(p, q): needed for p, out in enumerate(edges) for q, needed in out}
    index = 0
    while index < len(moves):
        (robot, home, _), back = moves[index], None
        for later in range(index + 1, len(moves)):
            if moves[later].robot == robot and moves[later].target == home:
                back = later
            elif moves[later].robot != robot and needs[moves[later][1:]] >> home & 1:
                break
        if back is None:
            index += 1
        else:
            between = [move for move in moves[index : back + 1] if move.robot != robot]
            moves, index = moves[:index] + between + moves[back + 1 :], 0
    return moves
