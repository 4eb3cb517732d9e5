"""One robot's route planner."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.cost import plan_cost
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route.gait import choose_gait
from ccpa_ros.planning.route.itinerary import Itinerary, Stop
from ccpa_ros.planning.route.keepout import Traffic, top_speed
from ccpa_ros.planning.route.parking import parking_spot
from ccpa_ros.planning.route.refuge import find_refuge
from ccpa_ros.planning.route.roadmap import Field, Roadmap, roadmap_for
from ccpa_ros.planning.route.roundabout import Roundabout
from ccpa_ros.planning.route.search import Leg, search
from ccpa_ros.planning.route.terrain import Terrain, resample
from ccpa_ros.safety.rules import Body

FIRM = 100.0
"""The weight of a robot that must be avoided if there is any way."""

_EFFORTS = ((2, 80), (1, 250), (1, 800))
"""Ramps to a step of the search, and the width of its beam."""

_LENGTH_PRICE = 0.5


class Route:
    """The `Resolver` that plans ramped setpoints. Its plans are proposals, not proofs."""

    def __init__(
        self, task: Task, terms: Terms, rng: np.random.Generator, expired: Expired
    ) -> None:
        self._task, self._terms, self._rng, self._expired = task, terms, rng, expired
        robot, d = task.robot, task.robot.plant.dimension
        self._steady = robot.plant.steady_covariance[:d, :d]
        self._terrain = Terrain.of(terms.rules, robot.diameter, self._steady)
        self._gait = choose_gait(task, self._terrain.clearance, terms.goal_tolerance)
        self._itinerary = Itinerary(task, terms.rules.criterion, self._gait)
        self._fields: dict[bytes, Field] = {}
        self._paddings = [0.2, 0.1]
        self._opening: Plan | None = None

    def cost(self, plan: Plan) -> float:
        """See `plan_cost`."""
        return plan_cost(self._task, plan, self._terms.tuning, self._terms.goal_tolerance)

    def missed_deadlines(self, plan: Plan) -> int:
        """How many goals with a time ``plan`` does not meet."""
        timed = [goal for goal in self._task.goals if goal.by is not None]
        if not timed:
            return 0
        means = self._task.follow(plan).mean([goal.by or 0.0 for goal in timed])
        misses = lengths(means - [goal.position for goal in timed])
        return int((misses > self._terms.goal_tolerance).sum())

    def opening(self) -> Plan:
        """The plan that the robot would follow if it were alone."""
        if self._opening is None:
            empty = self._traffic((), {})
            stops = self._stops(empty)
            self._opening = self._itinerary.plan(stops, self._shortest, self._terrain, empty, 0)
        return self._opening

    def avoid(self, plan: Plan, others: Sequence[Body]) -> Plan | None:
        """The best plan found that clears ``others``, or that comes closest to it."""
        return self.respond(others, {body.name: FIRM for body in others})

    def respond(
        self,
        others: Sequence[Body],
        weights: Mapping[str, float],
        effort: int = 0,
        via: Stop | None = None,
    ) -> Plan:
        """The cheapest plan found, where a second of full overlap costs ``weights`` seconds.

        More ``effort`` searches more finely, and past the finest it varies the search by chance.
        The robot calls at ``via`` before its last goal.
        """
        traffic = self._traffic(others, weights)
        ramps, beam = _EFFORTS[min(effort, len(_EFFORTS) - 1)]
        price = _LENGTH_PRICE * (self._rng.uniform(0.1, 3.0) if effort >= len(_EFFORTS) else 1.0)

        def searched(start: Array, begins: float, stop: Stop, side: float) -> Array:
            leg = Leg(self._field(stop.position), start, begins, stop.due, stop.stay, price)
            stride, tick = ramps * side, ramps * self._gait.step
            path = search(leg, self._terrain, traffic, stride, tick, beam, self._expired)
            if path is None:
                return self._shortest(start, begins, stop, side)
            marks = np.arange((len(path) - 1) * ramps + 1) / ramps
            return np.column_stack([np.interp(marks, np.arange(len(path)), x) for x in path.T])

        stops = self._stops(traffic)
        if via is not None:
            stops.insert(len(self._task.goals) - 1, via)
        return self._itinerary.plan(stops, searched, self._terrain, traffic, min(effort, 2))

    def refuge(self, diameter: float, rival: Forecast, time: float) -> Stop | None:
        """Somewhere to wait for a ``rival`` that is in the way at ``time`` s, if there is room."""
        radius = self._task.robot.diameter / 2
        width = radius + diameter / 2 + np.sqrt(2) * (self._terrain.clearance - radius)
        meeting = rival.mean(time)
        found = find_refuge(self._roadmap, meeting, width, self._rng)
        if found is None:
            return None
        speed = min(self._gait.speed, top_speed(rival) or np.inf)
        approach = lengths(np.array([self._task.position, rival.mean(0.0)]) - meeting).max()
        distance = approach + found[1] + width * self._rng.uniform(3, 10)
        spot = parking_spot(found[0], width, self._terrain, None, 4 * self._gait.margin)
        return Stop(spot, np.inf, distance / speed + 2 * self._terms.rules.timing_slack)

    def circle(
        self, roundabout: Roundabout, wait: float, others: Sequence[Body] = ()
    ) -> Plan | None:
        """The plan that takes ``roundabout``, unless there are other goals or there is no room.

        A robot at rest first waits ``wait`` s. It bends round ``others`` if a small change will do.
        """
        traffic = self._traffic(others, {body.name: FIRM for body in others})
        stops = self._stops(traffic)
        path = roundabout.path(self._task.position, stops[0].position)
        if len(self._task.goals) > 1 or path is None or not self._terrain.is_clear(path):
            return None

        def round_it(start: Array, begins: float, stop: Stop, side: float) -> Array:
            corners = path[1:] if stop is stops[0] else [stop.position]
            return resample(np.vstack([start, corners]), side)

        pause = [Stop(self._task.position, np.inf, wait)] if wait and self._is_at_rest() else []
        terrain = roundabout.added_to(self._terrain)
        return self._itinerary.plan([*pause, *stops], round_it, terrain, traffic, 0)

    def obstruction(self) -> int | None:
        """The index of the first goal to which the obstacles leave no way, if there is one."""
        if not self._terms.rules.world.obstacles:
            return None
        stops = self._stops(self._traffic((), {}))
        points = np.array([self._task.position, *(stop.position for stop in stops)])
        for index in range(len(self._task.goals)):
            ends = points[index : index + 2]
            if not self._terrain.is_clear(ends) and not self._roadmap.connects(*ends):
                return index
        return None

    def shun_tight_gaps(self) -> bool:
        """Search as a slightly larger robot from now on, if that leaves a way; say if it does.

        The roadmap can overlook a short pinch between two corners that is barely too narrow.
        """
        if not self._paddings or not self._terms.rules.world.obstacles:
            return False
        padding = self._paddings.pop() * self._terrain.clearance
        roadmap = self._roadmap_for(self._task.robot.diameter + 2 * padding)
        if not all(roadmap.connects(self._task.position, g.position) for g in self._task.goals):
            return False
        self._roadmap, self._fields = roadmap, {}
        return True

    def _is_at_rest(self) -> bool:
        velocity = self._task.follow(Plan.hold(self._task.setpoint)).velocity(0.0)
        return bool(lengths(velocity) < 0.1 * self._gait.speed)

    def _stops(self, traffic: Traffic) -> list[Stop]:
        def spot(position: Array, among: Traffic | None) -> Array:
            tolerance = self._terms.goal_tolerance
            return parking_spot(position, tolerance, self._terrain, among, self._gait.margin)

        *earlier, last = self._task.goals
        stops = [
            Stop(spot(goal.position, None), np.inf if goal.by is None else goal.by, goal.by or 0.0)
            for goal in earlier
        ]
        home = spot(last.position, traffic)
        # Once a last goal with a time has been met, the robot may step aside and come back.
        timed = [] if last.by is None else [Stop(home, last.by, last.by)]
        return [*stops, *timed, Stop(home, np.inf, np.inf)]

    @cached_property
    def _roadmap(self) -> Roadmap:
        return self._roadmap_for(self._task.robot.diameter)

    def _roadmap_for(self, diameter: float) -> Roadmap:
        points = np.array([self._task.position, *(goal.position for goal in self._task.goals)])
        return roadmap_for(self._terms.rules, diameter, self._steady, points)

    def _field(self, goal: Array) -> Field:
        if not self._terms.rules.world.obstacles:
            return Field(goal)
        if goal.tobytes() not in self._fields:
            if len(self._fields) > min(len(self._task.goals), 12) + 2:
                self._fields.clear()
            self._fields[goal.tobytes()] = self._roadmap.field(goal)
        return self._fields[goal.tobytes()]

    def _traffic(self, others: Sequence[Body], weights: Mapping[str, float]) -> Traffic:
        diameter, covariances = self._task.robot.diameter, self._itinerary.covariances
        rules, downwash = self._terms.rules, self._task.robot.downwash
        return Traffic.around(diameter, covariances, others, weights, rules, downwash)

    def _shortest(self, start: Array, begins: float, stop: Stop, side: float) -> Array:
        path = np.array([start, stop.position])
        if self._terms.rules.world.obstacles and not self._terrain.is_clear(path):
            path = self._terrain.pulled_taut(self._field(stop.position).path(start))
        return resample(path, side)
