"""One robot's route planner: for each goal in turn, a search and then a refinement."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.cost import plan_cost
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route import gait
from ccpa_ros.planning.route.keepout import Traffic, epoch_covariances, top_speed
from ccpa_ros.planning.route.parking import parking_spot
from ccpa_ros.planning.route.refine import Setting, refine
from ccpa_ros.planning.route.refuge import find_refuge
from ccpa_ros.planning.route.roadmap import Field, Roadmap, roadmap_for
from ccpa_ros.planning.route.roundabout import Roundabout
from ccpa_ros.planning.route.search import Leg, search
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.planning.route.terrain import Terrain, resample
from ccpa_ros.safety.rules import Body
from ccpa_ros.safety.speed import speeding_time

FIRM = 100.0
"""The weight of a robot that must be avoided if there is any way."""

TIME_VALUE = 2.0
"""A second until arrival costs as much as this many seconds' worth of path at full speed."""

_EFFORTS = ((2, 80), (1, 250), (1, 800))
"""Ramps to a step of the search, and the width of its beam."""


class Stop(NamedTuple):
    """A ``position`` (d,) in m, when it is ``due`` (inf: as soon as possible), and the time in s
    until which the robot must ``stay``."""

    position: Array
    due: float
    stay: float


Sketch = Callable[[Array, float, Stop], Array]
"""From a leg's first corner, its time and its stop, a rough polygon from there to the stop."""


class Route:
    """The `Resolver` that plans ramped setpoints. Its plans are proposals, not proofs."""

    def __init__(
        self, task: Task, terms: Terms, rng: np.random.Generator, expired: Expired
    ) -> None:
        self._task, self._terms, self._rng, self._expired = task, terms, rng, expired
        robot, d = task.robot, task.robot.plant.dimension
        self._steady = robot.plant.steady_covariance[:d, :d]
        self._terrain = Terrain.of(terms.rules, robot.diameter, self._steady)
        self._fields: dict[bytes, Field] = {}
        self._opening: Plan | None = None
        self._gait = gait.choose(task, self._terrain.clearance)
        self._spline = Spline(robot.plant, self._gait.step)
        self._side = self._gait.speed * self._gait.step

    def cost(self, plan: Plan) -> float:
        """The same cost as under the other methods."""
        return plan_cost(self._task, plan, self._terms.tuning, self._terms.goal_tolerance)

    def opening(self) -> Plan:
        """The plan that the robot would follow if it were alone."""
        self._opening = self._opening or self._plan(
            self._stops, self._traffic((), {}), self._shortest
        )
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
        The robot calls at ``via`` before its last stop.
        """
        traffic = self._traffic(others, weights)
        stride, beam = _EFFORTS[min(effort, len(_EFFORTS) - 1)]
        length_price = 1 / TIME_VALUE
        if effort >= len(_EFFORTS):
            length_price *= self._rng.uniform(0.1, 3.0)

        def searched(start: Array, begins: float, stop: Stop) -> Array:
            leg = Leg(
                self._field(stop.position), start, begins, stop.due, stop.stay, 50.0, length_price
            )
            path = search(
                leg, self._terrain, traffic, stride * self._side, stride * self._gait.step, beam
            )
            if path is None:
                return self._shortest(start, begins, stop)
            marks = np.arange((len(path) - 1) * stride + 1) / stride
            return np.stack(
                [np.interp(marks, np.arange(len(path)), axis) for axis in path.T], axis=1
            )

        stops = (
            self._stops
            if via is None
            else [
                *self._stops[: len(self._task.goals) - 1],
                via,
                *self._stops[len(self._task.goals) - 1 :],
            ]
        )
        return self._plan(stops, traffic, searched, care=min(effort, 2))

    def refuge(self, diameter: float, rival: Forecast, time: float) -> Stop | None:
        """Somewhere to wait for a ``rival`` that is in the way at ``time`` s, if there is room."""
        width = (
            self._terrain.clearance
            + (diameter + self._task.robot.diameter) / 2
            - self._task.robot.diameter / 2
        )
        width += 0.4 * (self._terrain.clearance - self._task.robot.diameter / 2)
        meeting = rival.mean(time)
        found = find_refuge(self._roadmap, meeting, width, self._rng)
        if found is None:
            return None
        speed = min(self._gait.speed, top_speed(rival) or np.inf)
        approach = lengths(np.array([self._task.position, rival.mean(0.0)]) - meeting).max()
        distance = approach + found[1] + width * self._rng.uniform(3, 10)
        return Stop(found[0], np.inf, distance / speed + 2 * self._terms.rules.timing_slack)

    def circle(self, roundabout: Roundabout) -> Plan | None:
        """The plan that takes ``roundabout``, unless the robot has other stops or there is no room."""
        if len(self._task.goals) > 1:
            return None
        path = roundabout.path(self._task.position, self._stops[0].position)
        if path is None or not self._terrain.is_clear(path):
            return None

        def round_it(start: Array, begins: float, stop: Stop) -> Array:
            if lengths(start - stop.position) < self._side:
                return self._shortest(start, begins, stop)
            return resample(np.vstack([start, path[1:]]), self._side)

        return self._plan(
            self._stops, self._traffic((), {}), round_it, roundabout.added_to(self._terrain)
        )

    def obstruction(self) -> int | None:
        """The index of the first goal to which the obstacles leave no way, if there is one."""
        points = [self._task.position, *(stop.position for stop in self._stops)]
        for index in range(len(self._task.goals)):
            ends = np.array(points[index : index + 2])
            if not self._terrain.is_clear(ends) and not self._roadmap.connects(*ends):
                return index
        return None

    @cached_property
    def _stops(self) -> list[Stop]:
        stops, reach = [], self._terms.goal_tolerance
        for goal in self._task.goals:
            position = parking_spot(goal.position, reach, self._terrain, None, self._gait.margin)
            stops.append(
                Stop(position, *((np.inf, 0.0) if goal.by is None else (goal.by, goal.by)))
            )
        # Once its last goal has been met, a robot may step aside and come back.
        last = [Stop(stops[-1].position, np.inf, np.inf)]
        return stops[:-1] + last if np.isinf(stops[-1].due) else stops + last

    @cached_property
    def _roadmap(self) -> Roadmap:
        points = np.array([self._task.position, *(goal.position for goal in self._task.goals)])
        return roadmap_for(self._terms.rules, self._task.robot.diameter, self._steady, points)

    @cached_property
    def _covariances(self) -> Array:
        """For each epoch; no plan affects them."""
        return epoch_covariances(self._task.follow(Plan.hold(self._task.setpoint)))

    def _field(self, goal: Array) -> Field:
        if not self._terms.rules.world.obstacles:
            return Field(goal)
        if goal.tobytes() not in self._fields:
            if len(self._fields) > len(self._stops) + 2:
                self._fields.clear()
            self._fields[goal.tobytes()] = self._roadmap.field(goal)
        return self._fields[goal.tobytes()]

    def _traffic(self, others: Sequence[Body], weights: Mapping[str, float]) -> Traffic:
        diameter = self._task.robot.diameter
        return Traffic.around(diameter, self._covariances, others, weights, self._terms.rules)

    def _shortest(self, start: Array, begins: float, stop: Stop) -> Array:
        path = np.array([start, stop.position])
        if self._terms.rules.world.obstacles and not self._terrain.is_clear(path):
            path = self._field(stop.position).path(start)
        return resample(path, self._side)

    def _plan(
        self,
        stops: list[Stop],
        traffic: Traffic,
        sketch: Sketch,
        terrain: Terrain | None = None,
        care: int = 0,
    ) -> Plan:
        """Plan every leg, and slow down a little for as long as the mean breaks its limit."""
        task = self._task
        setpoint = gait.first_setpoint(task)
        for _ in range(5):
            polygon = self._polygon(
                setpoint, stops, traffic, sketch, terrain or self._terrain, care
            )
            plan = gait.begun_at(task.setpoint, self._spline.plan(polygon, setpoint))
            trajectory = task.follow(plan)
            if speeding_time(trajectory, task.robot.max_speed) is None:
                break
            times = np.linspace(0.0, plan.end, 8 * len(polygon))
            ratio = self._gait.speed / lengths(trajectory.velocity(times)).max()
            self._side *= 0.996 * min(max(ratio, 0.9), 1.0)
        return plan

    def _polygon(
        self,
        setpoint: Array,
        stops: list[Stop],
        traffic: Traffic,
        sketch: Sketch,
        terrain: Terrain,
        care: int,
    ) -> Array:
        spline, step, margin = self._spline, self._gait.step, self._gait.margin
        degree, radii = spline.degree, self._terms.rules.criterion.radii
        surplus = np.maximum(radii(self._covariances) - radii(self._steady), 0.0).max(axis=1)
        closing = (self._gait.speed + traffic.top_speed) * step
        samples = min(math.ceil(closing / (0.7 * terrain.clearance)), 8) + 2 * care
        samples = max(samples, math.ceil(self._side / (0.35 * terrain.clearance)))
        polygon = spline.head(self._task.state.mean, setpoint)
        for stop in stops:
            begins = (len(polygon) - degree) * step
            reach = self._terms.goal_tolerance
            stop = (
                stop._replace(position=parking_spot(stop.position, reach, terrain, traffic, margin))
                if stop.stay > 0
                else stop
            )
            rough = sketch(polygon[-1], begins + spline.delay * step, stop)
            leg = np.vstack([polygon[-degree:], rough[1:], *[stop.position] * degree])
            pressed = begins + 1.2 * len(leg) * step > stop.due
            haste = (30.0 if pressed else 1.0) * (TIME_VALUE + 1)
            if np.ptp(leg, axis=0).max() > 1e-9 * self._side:
                setting = Setting(
                    spline,
                    terrain,
                    traffic,
                    begins,
                    self._side,
                    margin,
                    samples,
                    haste,
                    self._gait.stiffness,
                    surplus,
                )
                polygon = np.vstack([polygon[:-degree], refine(leg, setting)])
            if stop.stay < np.inf:
                waits = math.ceil(stop.stay / step - 1e-9) - (len(polygon) - degree)
                polygon = np.vstack([polygon, np.tile(polygon[-1], (max(waits, 0), 1))])
        return np.vstack([polygon, polygon[-1]])
