"""Route's drafts for one robot: a rough answer to a table, and the checked plan that follows it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_ros.coordination.draft import Draft, Table
from ccpa_ros.coordination.negotiation_conflicts import conflicts_of
from ccpa_ros.coordination.party import cause_of
from ccpa_ros.coordination.prices import FIXED
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route.builder import BuiltLeg
from ccpa_ros.planning.route.impossible import Impossibility, against_the_world
from ccpa_ros.planning.route.legs import LENGTH_PRICE, Leg, cost_of
from ccpa_ros.planning.route.moving_obstacles import MovingObstacles, Passer
from ccpa_ros.planning.route.roadmap import RoadmapTooLarge
from ccpa_ros.planning.route.roundabout import Roundabout
from ccpa_ros.planning.route.router import Route
from ccpa_ros.planning.route.tracks import simplified, travelled
from ccpa_ros.safety.detect import Conflict

_START = 4.0
"""In s: the price of crossing another robot's start before it could have left. Such a robot cannot
give way, and two that cross each other's starts both fail to."""

_GETAWAY, _HEAD_START = 2.0, 1.0
"""In clearances: how far a robot is let get if it has yet to choose its way, and if it has one."""

_BERTHS = (0.0, 0.08, 0.2, 0.4)
"""A passer's berth, by how often a refined plan has come too close to it against expectation."""

_ATTEMPTS = 3
"""Past that, a conflict is cheaper to negotiate than to plan round."""


class Question(NamedTuple):
    """What a robot plans against.

    Attributes:
        table: The others' plans.
        prices: Of running into each, in s. One that has none is ignored.
        outlines: The drafts of robots that have yet to plan.
        effort: See `Route.search`.
        kept: The first legs of an earlier answer, which have no conflict and stay as they are.
    """

    table: Table
    prices: Mapping[str, float]
    outlines: Table
    effort: int = 0
    kept: Sequence[BuiltLeg] = ()


class Answer(NamedTuple):
    """A ``draft``, its ``conflicts`` with the table, and its ``cost`` in s without their prices."""

    draft: Draft
    conflicts: list[Conflict]
    cost: float
    built: Sequence[BuiltLeg] = ()

    def before(self, time: float) -> Sequence[BuiltLeg]:
        """The legs that need not change for a conflict at ``time`` s: all but two up to then."""
        return self.built[: max(sum(each.polygon.time < time for each in self.built[:-1]) - 1, 0)]


class Drafter:
    """Lives for one negotiation, and learns whom it must give a wider berth.

    Attributes:
        route: The robot's planner.
    """

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        self._task, self._terms, self._name = task, terms, task.robot.name
        self.route, self._expired = Route(task, terms, expired), expired
        self._scrapes: Counter[str] = Counter()

    @cached_property
    def impossibility(self) -> Impossibility | None:
        """Why the robot could not reach its goals even if it were alone."""
        task, terms = self._task, self._terms
        if impossibility := against_the_world(task, terms.rules, terms.goal_tolerance):
            return impossibility
        try:
            reached = len(self.route.shortest)
        except RoadmapTooLarge:
            reason = "the world is too large to search for a robot this small; split the trip"
            return Impossibility((self._name,), f"{self._name} has no plan: {reason}")
        if reached >= len(task.goals):
            return None
        goal = "its goal" if len(task.goals) == 1 else f"goal {reached + 1}"
        reason = f"{self._name} cannot reach {goal}: the obstacles leave no gap wide enough"
        return Impossibility((self._name,), reason)

    @cached_property
    def least_cost(self) -> float:
        """About what the trip would cost if the robot were alone, in s."""
        return self.cost(self.route.shortest)

    def cost(self, legs: list[Leg]) -> float:
        """In s, tolls included."""
        return cost_of(legs, self.route.builder.pace.speed)

    def cost_of_draft(self, draft: Draft) -> float:
        """The same for a draft that came from no search of this negotiation."""
        length = travelled(draft.forecast.means)[-1]
        return last_move(draft) + LENGTH_PRICE * length / self.route.builder.pace.speed

    def hold(self) -> Draft:
        """The draft that says, by having only one setpoint, that the robot has no plan."""
        return self.drafted(Plan.hold(self._task.setpoint))

    def outline(self) -> Draft:
        """A sketch of the robot's way if it were alone, which nobody could follow as it stands."""
        legs, task, (diameter, downwash, covariance) = (
            self.route.shortest,
            self._task,
            self.route.footprint,
        )
        times, points = [np.zeros(1)], [task.position[None]]
        for leg in legs:
            rest = leg.sequel(self.route.builder.pace).begins
            times += [leg.times, np.array([rest if rest < np.inf else leg.times[-1]])]
            points += [leg.points, leg.points[-1:]]
        at, means = np.concatenate(times), np.vstack(points)
        at += 1e-6 * np.arange(len(at))
        kept, _ = simplified(at, means, self.route.obstacles.clearance / 2)
        at, means = at[kept], means[kept]
        forecast = Forecast(at, means, np.zeros(len(at)), np.tile(covariance, (len(at), 1, 1)))
        plan = Plan(at, np.vstack([task.setpoint, task.robot.plant.setpoint_for(means[1:])]), True)
        return Draft(self._name, diameter, plan, forecast, downwash=downwash)

    def sketch(self, question: Question) -> list[Leg] | None:
        """The rough legs that answer ``question``; None if the time has run out."""
        return self.route.search(self._traffic(question), question.effort, question.kept)

    def answer(self, question: Question, legs: list[Leg] | None = None) -> Answer | None:
        """A refined and checked answer, from these ``legs`` if they are already known.

        If the plan runs into more than its legs did, the search is repeated with more room.
        """
        best, least, attempt = None, np.inf, 0
        while attempt < _ATTEMPTS:
            traffic = self._traffic(question)
            if not (legs := legs or self.route.search(traffic, question.effort, question.kept)):
                break
            toll = sum(leg.toll for leg in legs)
            plan, built = self.route.plan(legs, traffic, attempt, question.kept)
            answer = self.judged(plan, question.table, self.cost(legs) - toll)._replace(built=built)
            prices = [self._price(conflict, question) for conflict in answer.conflicts]
            if answer.cost + sum(prices) < least:
                best, least = answer, answer.cost + sum(prices)
            if sum(prices) <= toll + 1e-3 or self._expired():
                break
            self._scrapes.update(map(cause_of, answer.conflicts))
            if attempt and any(conflict.obstacle for conflict in answer.conflicts):
                self.route.shun_tight_gaps()
            # Each leg of a long patrol has attempts of its own.
            kept = max(answer.before(answer.conflicts[0].t), question.kept, key=len)
            attempt = 1 if len(kept) > len(question.kept) else attempt + 1
            legs, question = None, question._replace(kept=kept)
        return best

    def circling(self, roundabout: Roundabout, question: Question) -> Answer | None:
        """The answer that takes ``roundabout``, if that fits and has no conflict."""
        route = self.route
        legs = roundabout.taken(route.shortest, route.obstacles, route.builder.pace)
        if legs is None:
            return None
        # Alone first: leaning on the robots ahead would crowd the last ones off the ring.
        for traffic in (route.traffic(), self._traffic(question._replace(outlines={}))):
            plan, _ = route.plan(legs, traffic, island=roundabout)
            answer = self.judged(plan, question.table, self.cost(legs))
            if not answer.conflicts:
                return answer
        return None

    def judged(self, plan: Plan, table: Table, cost: float) -> Answer:
        """``plan`` as an answer to ``table``."""
        draft = self.drafted(plan)
        return Answer(draft, conflicts_of(draft, table, self._terms.rules), cost)

    def drafted(self, plan: Plan) -> Draft:
        """``plan`` with its forecast."""
        robot, forecast = self._task.robot, Forecast.of(self._task.follow(plan))
        return Draft(self._name, robot.diameter, plan, forecast, downwash=robot.downwash)

    def _price(self, conflict: Conflict, question: Question) -> float:
        return FIXED if conflict.obstacle else question.prices.get(conflict.robots[1], 0.0)

    def _traffic(self, question: Question) -> MovingObstacles:
        """The robots that have a price, and then the starts that are kept free."""
        passers = [
            Passer(question.table[name].body, price, _BERTHS[min(self._scrapes.get(name, 0), 3)])
            for name, price in question.prices.items()
        ]
        passers += self._starts(question.outlines.values(), _GETAWAY)
        if self._task.from_rest:
            passers += self._starts(map(question.table.__getitem__, question.prices), _HEAD_START)
        return self.route.traffic(passers)

    def _starts(self, drafts: Iterable[Draft], clearances: float) -> list[Passer]:
        """The robots nearby, standing where they begin until they could have gone that far."""
        pace, clearance = self.route.builder.pace, self.route.obstacles.clearance
        until = pace.start_time + clearances * clearance / pace.speed
        reach = (until + self._terms.rules.timing_slack) * pace.speed + 4 * clearance
        here = self._task.position.tolist()
        return [
            Passer(draft.standing, _START, 0.0, until)
            for draft in drafts
            if math.dist(draft.start, here) < reach and draft.movable
        ]


def last_move(draft: Draft) -> float:
    """The time in s from which the draft's mean stays within a millimetre of its end."""
    times, means = draft.forecast.times, draft.forecast.means
    away = np.flatnonzero(np.linalg.norm(means - means[-1], axis=1) > 1e-3)
    return float(times[away[-1] + 1]) if len(away) else 0.0
