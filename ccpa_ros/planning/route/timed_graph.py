"""The lattice with each point's safe intervals, loaded tile by tile as a search asks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.cost_to_go import CUT_OFF, CostToGo
from ccpa_ros.planning.route.lattice import TiledLattice
from ccpa_ros.planning.route.legs import Origin
from ccpa_ros.planning.route.moving_obstacles import MovingObstacles
from ccpa_ros.planning.route.safe_intervals import Caution, intervals_at
from ccpa_ros.planning.route.tracks import FOR_EVER

START, GOAL = -1, -2
"""The keys of a leg's own two points."""

Place = tuple[float, ...]

Node = tuple[Place, tuple[int, ...], float, int, int]
"""A point's place and moves, its seconds to the goal, and the range of its intervals."""


class Terminal(NamedTuple):
    """The ``position`` (d,) in m at which a leg begins or ends, and its `TiledLattice.links`."""

    position: Array
    links: list[int]


class Timetable:
    """Every interval that has been looked at. A search's state is an index into these lists.

    Attributes:
        opens: In s.
        closes: In s.
        prices: In s; 0 for a safe interval.
    """

    def __init__(
        self,
        lattice: TiledLattice,
        traffic: MovingObstacles,
        origin: Origin,
        speed: float,
        caution: Caution,
    ) -> None:
        self.lattice, self._traffic, self._caution = lattice, traffic, caution
        self._origin, self._speed = origin, speed
        self.opens: list[float] = []
        self.closes: list[float] = []
        self.prices: list[float] = []
        self._tiles: dict[tuple[int, ...], list[int]] = {}

    def of_tile(self, home: tuple[int, ...]) -> list[int]:
        """The first interval of each point of a tile, and one past the last."""
        if home not in self._tiles:
            self._tiles[home] = self._add(self.lattice.tile(home).points, self._caution)
        return self._tiles[home]

    def of_terminals(self, points: Array) -> list[int]:
        """The same for ``points`` (m, d) at which the robot has to be, and has no room to spare."""
        return self._add(points, self._caution._replace(distance=0.0, chord=0.0))

    def _add(self, points: Array, caution: Caution) -> list[int]:
        # Whatever is over before the robot could be there is of no interest.
        nearest = lengths(points - self._origin.position).min(initial=FOR_EVER)
        found = intervals_at(
            points, self._traffic, self._origin.begins + nearest / self._speed, caution
        )
        firsts: list[int] = (found.firsts + len(self.opens)).tolist()
        self.opens += found.opens.tolist()
        self.closes += found.closes.tolist()
        self.prices += found.prices.tolist()
        return firsts


class TimedGraph(dict[int, "Node | None"]):
    """One leg's nodes by key; None where the robot cannot be, or could not reach the goal."""

    def __init__(
        self,
        timetable: Timetable,
        cost_to_go: CostToGo,
        start: Terminal,
        goal: Terminal,
        speed: float,
    ) -> None:
        self._timetable, self._cost_to_go, self._speed = timetable, cost_to_go, speed
        self._loaded: set[tuple[int, ...]] = set()
        for key in goal.links:
            if node := self[key]:
                self[key] = (node[0], (*node[1], GOAL - key), *node[2:])
        first, second, end = timetable.of_terminals(np.array([start.position, goal.position]))
        leaving = tuple(key - GOAL for key in goal.links)
        self[GOAL] = tuple(goal.position.tolist()), leaving, 0.0, second, end

        moves = tuple(key - START for key in start.links)
        spacing = timetable.lattice.roadmap.spacing
        if np.linalg.norm(goal.position - start.position) < spacing / 2:
            moves += (GOAL - START,)
        onward = [node for move in moves if (node := self[START + move])]
        ways = [n[2] + float(np.linalg.norm(start.position - n[0])) / speed for n in onward]
        place = tuple(start.position.tolist())
        self[START] = (place, moves, min(ways), first, second) if ways else None

    def __missing__(self, key: int) -> Node | None:
        lattice = self._timetable.lattice
        if (home := lattice.home(key)) not in self._loaded:
            self._loaded.add(home)
            tile, firsts = lattice.tile(home), self._timetable.of_tile(home)
            distances = self._cost_to_go.over(tile)
            seconds = (distances / self._speed).tolist()
            nodes = zip(tile.places, tile.moves, seconds, firsts, firsts[1:], strict=False)
            self.update(zip(tile.keys, nodes, strict=True))
            for row in np.flatnonzero(distances > CUT_OFF * 1e-6):
                self[tile.keys[row]] = None
        return self.setdefault(key, None)
