"""From rough legs to a plan that keeps the robot's limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.constraints import Surroundings
from ccpa_ros.planning.route.discretisation import Pace, begun_at, first_setpoint
from ccpa_ros.planning.route.legs import Leg, Origin, Stop
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.polygon import ControlPolygon
from ccpa_ros.planning.route.refine import Setting
from ccpa_ros.planning.route.repertoire import Repertoire
from ccpa_ros.planning.route.solver import Objective
from ccpa_ros.planning.route.spline import spline_for
from ccpa_ros.planning.route.stretches import between_runs, between_waits
from ccpa_ros.safety.limits import accelerating_time, speeding_time

_CUTS = (0.004, 0.01, 0.03, 0.08, 0.15, 0.3)
"""After each attempt that breaks a limit, the share of it given up beyond the excess seen."""

_TIME_WEIGHT, _TIME_WEIGHT_NEAR_DEADLINE = 3.0, 90.0
"""What arriving one ramp later costs, in sides of path."""

_HOP_SPEED = 0.9
"""The share of its speed at which a robot hops, so that no retry can upset a knot's timetable."""

_SAMPLE_SPACING = 0.5
"""In clearances. The chord between two samples then cuts an arc by 3% of a clearance."""

_MOST_SAMPLES = 8

_SETTLING_RAMPS = 16
"""Beyond what accelerating takes, the ramps after which a refined path runs steadily."""


class BuiltLeg(NamedTuple):
    """A ``leg``, and the ``polygon`` up to its end, from which another plan may go on."""

    leg: Leg
    polygon: ControlPolygon


class PlanBuilder:
    """Builds one robot's plans.

    Attributes:
        pace: With what the robot's limits add to turns and stops.
    """

    def __init__(self, task: Task, pace: Pace) -> None:
        self._task = task
        self._spline = spline = spline_for(task.robot.plant, pace.step)
        self._setpoint = first_setpoint(task)
        self._head = spline.head(task.state.mean, self._setpoint)
        self._side, limit = pace.speed * pace.step, task.robot.max_acceleration
        self._bend = np.inf if limit is None else 0.995 * limit / spline.peak_acceleration
        self._repertoire = Repertoire()
        turn_time = 2 * self._begun().lag
        dwell = turn_time + spline.degree * pace.step
        self.pace = pace._replace(turn_time=turn_time, dwell=dwell, start_time=self._begun().clock)

    def departure(self, obstacles: InflatedObstacles) -> Origin:
        """Of the first leg: a free point at which the robot could stop, or as near as there is."""
        polygon = self._begun()
        here = obstacles.pushed_out(polygon.last[-1:], np.inf)[0][0]
        ahead = here + (polygon.braking() - polygon.last[-1])
        if np.array_equal(ahead[-1], here):
            return Origin(here, here, polygon.clock)
        clear = obstacles.are_clear(np.broadcast_to(here, ahead.shape), ahead)
        return Origin(here, np.vstack([here, ahead[clear]])[-1], polygon.clock)

    def standstill(self) -> tuple[Array, float]:
        """Where the robot stands if it brakes at once, and from what time in s."""
        polygon = self._begun()
        polygon.extend(polygon.braking())
        return polygon.last[-1], polygon.time

    def hop_pace(self) -> tuple[float, float]:
        """A hop takes no longer than its length at this speed in m/s, plus this time in s."""
        return 0.99 * _HOP_SPEED * self.pace.speed, self.pace.dwell + self.pace.step

    def refined(
        self, legs: Sequence[Leg], surroundings: Surroundings, care: int, kept: Sequence[BuiltLeg]
    ) -> tuple[Plan, list[BuiltLeg]]:
        """A smooth plan along ``legs``, the first of which are ``kept``, and each leg as built.

        More ``care`` keeps the clearances at more instants.
        """
        closing = (self.pace.speed + surroundings.traffic.top_speed) / 2 * self.pace.step
        spacing = _SAMPLE_SPACING * surroundings.obstacles.clearance
        samples = min(math.ceil(max(closing, self._side) / spacing), _MOST_SAMPLES) + 2 * care
        built = list(kept)

        def follow(polygon: ControlPolygon) -> None:
            del built[len(kept) :]
            if kept:
                polygon.resume(kept[-1].polygon)
            for leg in legs[len(kept) :]:
                self._follow(leg, surroundings, samples, polygon)
                built.append(BuiltLeg(leg, polygon.copy()))

        if (plan := self._within_limits(follow)) is not None:
            return plan, built
        # Stopping at every corner is slow, but needs no solver.
        taut = [(surroundings.obstacles.pulled_taut(leg.points), leg.stop) for leg in legs]
        stops = [
            each
            for path, stop in taut
            for each in (*(Stop(corner, np.inf, 0.0) for corner in path[:-1]), stop)
        ]
        return self.hopping(stops), []

    def hopping(self, stops: Sequence[Stop]) -> Plan:
        """Brake, and then go straight from each of ``stops`` to the next."""

        def hop(polygon: ControlPolygon) -> None:
            polygon.extend(polygon.braking())
            polygon.side *= _HOP_SPEED
            for stop in stops:
                polygon.hop(stop.position)
                polygon.rest_until(stop.stay)

        return self._within_limits(hop) or self._drawn(hop, self._begun())

    def _begun(self) -> ControlPolygon:
        return ControlPolygon(self._spline, self._head, self._side, self._bend)

    def _drawn(self, draw: Callable[[ControlPolygon], None], polygon: ControlPolygon) -> Plan:
        draw(polygon)
        return begun_at(self._task.setpoint, polygon.plan(self._setpoint))

    def _within_limits(self, draw: Callable[[ControlPolygon], None]) -> Plan | None:
        """The plan for the polygon that ``draw`` makes, once it is proved to keep the limits.

        Axes that respond differently can make the mean a little faster than its polygon, and so
        can an initial acceleration. The first is mended by slowing down, the second by braking.
        """
        task, spline, robot = self._task, self._spline, self._task.robot
        head, side, bend = self._head, self._side, self._bend
        for cut in _CUTS:
            plan = self._drawn(draw, ControlPolygon(spline, head, side, bend))
            trajectory = task.follow(plan)
            speeding = speeding_time(trajectory, robot.max_speed)
            jerking = accelerating_time(trajectory, robot.max_acceleration, task.from_rest)
            # No plan can mend a limit that is broken at t = 0.
            if not speeding and not jerking:
                return plan
            braking, stride = self._begun().braking(), self._head[-1] - self._head[-2]
            early = (speeding or jerking or 0.0) < (spline.degree + 1) * spline.step
            if early and lengths(stride) > side / 2 and head is self._head:
                easing = min(0.3, 0.9 * bend / float(lengths(stride)))
                head = np.vstack([head, head[-1] + (1 - easing) * stride])
            elif jerking or (early and lengths(stride) > side / 2):
                head, bend = np.vstack([self._head, braking]), bend * (1 - cut)
            else:
                instants = (plan.times[:, None] + spline.step * np.arange(16) / 8).ravel()
                ratio = self.pace.speed / lengths(trajectory.velocity(instants)).max()
                side *= (1 - cut) * min(max(ratio, 0.9), 1.0)
        return None

    def _follow(
        self, leg: Leg, surroundings: Surroundings, samples: int, polygon: ControlPolygon
    ) -> None:
        step, alone = self._spline.step, not surroundings.traffic.passers
        lead = _SETTLING_RAMPS + 3 * polygon.window
        for part, leaves in between_waits(leg, self.pace):
            *earlier, last = between_runs(part, self.pace, lead * step, surroundings)
            for piece, following in zip(earlier, [*earlier[1:], last], strict=False):
                corners = self._refined(piece, surroundings, samples, polygon, alone)
                steady = lengths(corners - corners[-1]) > lead / 2 * polygon.side
                polygon.extend(corners[: np.flatnonzero(steady)[-1]])
                heading = following.points[0] - polygon.last[-1]
                behind = heading / lengths(heading) * polygon.lag * self.pace.speed
                polygon.run(following.points[0] - behind, 0.0 if alone else following.times[0])
            polygon.extend(self._refined(last, surroundings, samples, polygon, alone))
            polygon.rest_until(leaves - self.pace.start_time)
        polygon.rest_until(leg.stop.stay)

    def _refined(
        self,
        leg: Leg,
        surroundings: Surroundings,
        samples: int,
        polygon: ControlPolygon,
        alone: bool,
    ) -> Array:
        """The corners that ``leg`` adds to ``polygon``."""
        if (
            np.ptp([*polygon.last, *leg.points, leg.stop.position], axis=0).max()
            < 1e-7 * polygon.side
        ):
            return polygon.last[:0]
        guess = polygon.guess(leg, alone, surroundings.obstacles.clearance)
        pressed = polygon.time + 1.2 * len(guess) * self.pace.step > leg.stop.due
        weight = _TIME_WEIGHT_NEAR_DEADLINE if pressed else _TIME_WEIGHT
        objective = Objective(weight, self.pace.stiffness, 0.0)
        limits = polygon.side, polygon.bend
        leaves = polygon.time + (len(guess) - self._spline.degree) * self.pace.step
        surroundings = replace(surroundings, until=max(leaves, leg.stop.stay))
        setting = Setting(self._spline, surroundings, polygon.time, *limits, samples, objective)
        return self._repertoire.refined(guess, setting, leg.toll > 1e-3)[self._spline.degree :]
