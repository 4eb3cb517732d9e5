"""The search for a whole trip, leg by leg."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.resolver import Expired
from ccpa_ros.planning.route.atlas import Atlas
from ccpa_ros.planning.route.discretisation import Pace
from ccpa_ros.planning.route.legs import Leg, Origin, Stop
from ccpa_ros.planning.route.moving_obstacles import MovingObstacles
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.safe_intervals import Caution
from ccpa_ros.planning.route.search import Query, search
from ccpa_ros.planning.route.timed_graph import TimedGraph, Timetable
from ccpa_ros.planning.route.tracks import FOR_EVER

_OFF_SCHEDULE = 0.15
"""The share of `Pace.turn_time` by which easing can put a robot ahead of its leg, or behind."""

_SAG = 0.04
"""In clearances: the room that refinement keeps between its samples, from a wall and a passer."""

_BERTH_TIME = 4.0
"""In clearances at full speed: the time that a unit of berth adds on either side of a passer."""

_TRAPS = 3
"""After so many legs in a row that run into someone, letting it by first is no longer tried."""

_KEPT_GRAPHS = 8
"""Of the latest legs, for a patrol that comes round again."""

_LONG_LEG = 2000
"""In clearances. From here on, trying the shortest way first saves more than it costs."""


def shortest_way(
    obstacles: InflatedObstacles, atlas: Callable[[], Atlas], start: Array, goal: Array
) -> Array | None:
    """A polyline (m, d) round the obstacles, not yet taut; None if they leave no way."""
    ends = np.array([start, goal])
    if obstacles.are_clear(ends[:1], ends[1:])[0]:
        return ends
    first, last = (atlas().terminal(end).position for end in ends)
    path = atlas().cost_to_go(last).path(first)
    return None if path is None else np.vstack([start, path, goal])


@contextmanager
def _without_collection() -> Iterator[None]:
    """A search makes many tuples and no cycles. Looking for them takes a seventh of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class TripSearch:
    """The searches of one robot through one state of the ``traffic``, which share safe intervals.

    The ``atlas`` is asked for only when a straight line will not do.
    """

    def __init__(
        self,
        obstacles: InflatedObstacles,
        atlas: Callable[[], Atlas],
        traffic: MovingObstacles,
        pace: Pace,
        patience: float,
        expired: Expired,
    ) -> None:
        self._obstacles, self._atlas, self._traffic = obstacles, atlas, traffic
        self._pace, self._patience, self._expired = pace, patience, expired
        self._timetable: Timetable | None = None
        self._graphs: dict[bytes, TimedGraph] = {}

    @_without_collection()
    def legs(self, origin: Origin, stops: Sequence[Stop]) -> list[Leg] | None:
        """One for each of ``stops``; None if the time has run out, or there is no way."""
        legs: list[Leg] = []
        origins, trapped = [origin], 0
        for stop in stops:
            leg = self._unhindered(origins[-1], stop) or self._searched(origins[-1], stop)
            if leg is None:
                return None
            if leg.toll and legs and legs[-1].stop.due == np.inf and trapped < _TRAPS:
                legs[-1], leg = self._out_of_the_trap(origins[-2], legs[-1], leg)
                origins[-1] = legs[-1].sequel(self._pace)
            trapped = trapped + 1 if leg.toll else 0
            legs.append(leg)
            origins.append(leg.sequel(self._pace))
        return legs

    def _out_of_the_trap(self, origin: Origin, before: Leg, leg: Leg) -> tuple[Leg, Leg]:
        """Two legs of which the second runs into someone, or cheaper ones that let it by first."""
        patient = before.stop._replace(stay=max(leg.times[-1], before.stop.stay))
        if (later := self._searched(origin, patient)) is not None:
            later = later._replace(stop=before.stop)
            onward = self._searched(later.sequel(self._pace), leg.stop)
            present = before.toll + leg.toll + leg.times[-1]
            if onward is not None and later.toll + onward.toll + onward.times[-1] < present:
                return later, onward
        return before, leg

    def _unhindered(self, origin: Origin, stop: Stop) -> Leg | None:
        """The shortest way at full speed, if that is quickly found and meets nobody."""
        obstacles, pace = self._obstacles, self._pace
        path: Array | None = np.array([origin.position, stop.position])
        far = lengths(stop.position - origin.position) > _LONG_LEG * obstacles.clearance
        if far or not self._traffic.passers:
            path = shortest_way(obstacles, self._atlas, origin.position, stop.position)
        elif not obstacles.are_clear(origin.position[None], stop.position[None])[0]:
            path = None
        if path is None:
            return None
        leg = Leg.along(obstacles.pulled_taut(path), origin.begins, pace.speed, stop)
        times = np.append(leg.times, min(leg.sequel(pace).begins, FOR_EVER / 2))
        drift = _OFF_SCHEDULE * pace.turn_time * pace.speed
        room = obstacles.margin + drift + 2 * lengths(origin.position - origin.behind)
        met = self._traffic.met_by(times, np.vstack([leg.points, stop.position]), room)
        return None if len(met) else leg

    def _searched(self, origin: Origin, stop: Stop) -> Leg | None:
        atlas, obstacles, pace = self._atlas(), self._obstacles, self._pace
        if self._timetable is None:
            berth_time = _BERTH_TIME * obstacles.clearance / pace.speed + pace.turn_time
            times = _OFF_SCHEDULE * pace.turn_time, berth_time
            room = obstacles.margin + _SAG * obstacles.clearance
            caution = Caution(room, atlas.roadmap.spacing / 2, *times)
            self._timetable = Timetable(atlas.lattice, self._traffic, origin, pace.speed, caution)
        ends = atlas.terminal(origin.position), atlas.terminal(stop.position)
        first, last = (end.position for end in ends)
        key = first.tobytes() + last.tobytes()
        if (graph := self._graphs.pop(key, None)) is None:
            graph = TimedGraph(self._timetable, atlas.cost_to_go(last), *ends, pace.speed)
        self._graphs = {**dict([*self._graphs.items()][-_KEPT_GRAPHS:]), key: graph}
        origin = origin._replace(behind=origin.behind - origin.position + first)
        query = Query(origin, stop, self._patience)
        leg = search(query, graph, self._timetable, pace, self._expired)
        if leg is not None or self._expired():
            return leg
        # A place can be in sight of the roadmap and still be hidden from the points round it.
        path = shortest_way(obstacles, self._atlas, origin.position, stop.position)
        return None if path is None else Leg.along(path, origin.begins, pace.speed, stop)
