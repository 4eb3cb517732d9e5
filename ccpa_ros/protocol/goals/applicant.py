"""Joins a robot's goals to its transactions: what it brings to one, and what the outcome means."""

from __future__ import annotations

import math
from enum import Enum, auto
from functools import partial
from typing import Any

from ccpa_ros.execution.inputs import Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.model.world import World
from ccpa_ros.protocol.commit.negotiation import Assignment
from ccpa_ros.protocol.commit.participant import Parting
from ccpa_ros.protocol.commit.proposal import Proposal
from ccpa_ros.protocol.commit.proposer import Readiness
from ccpa_ros.protocol.commit.table import terms_of
from ccpa_ros.protocol.commit.transaction import Cause, Transaction
from ccpa_ros.protocol.events import Job, Output, Result
from ccpa_ros.protocol.goals import keepout
from ccpa_ros.protocol.goals.keepout import KeepOut
from ccpa_ros.protocol.goals.mission import Mission
from ccpa_ros.protocol.goals.requests import Requests
from ccpa_ros.protocol.goals.retries import Failure, Pause, culprits_of
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Whereabouts, aliased
from ccpa_ros.protocol.messages import PlanMessage

_RECHECK = 10.0
"""Steady seconds after which a way that an area has closed is tried again, if nothing reopens."""

_DEAF_FOR = 5.0
"""Steady seconds for which plans keep off the whole path of a robot that did not answer."""


class Purpose(Enum):
    """Why a robot is in a transaction."""

    GOALS = auto()  # To plan for its mission.
    WAY_OUT = auto()  # To leave a keep-out area first.
    MAKING_WAY = auto()  # For another robot's sake.


class Applicant:
    """Remembers the purpose of the present transaction, and the mission that it serves."""

    def __init__(
        self,
        view: View,
        pilot: Pilot,
        requests: Requests,
        areas: KeepOut,
        whereabouts: Whereabouts,
        outbox: list[Output],
    ) -> None:
        self._view, self._pilot, self._requests, self._areas = view, pilot, requests, areas
        self._whereabouts, self._outbox = whereabouts, outbox
        self._purpose, self._served = Purpose.MAKING_WAY, requests.mission
        self._world_then = areas.world
        self._caught: Array | None = None
        self._deaf: dict[str, float] = {}
        self._probe: tuple[Job, Mission, str] | None = None

    @property
    def is_outdated(self) -> bool:
        """Whether the robot has had new goals since it joined."""
        return self._served is not self._requests.mission

    @property
    def knew_the_areas(self) -> bool:
        """Whether the keep-out areas are still those of when it joined."""
        return self._world_then is self._areas.world

    def enters_a_new_area(self, plan: PlanMessage, now: Now) -> bool:
        """Whether an area has closed across ``plan`` since the robot joined."""
        if self.knew_the_areas:
            return False
        return self._areas.entry_time(self._pilot.robot, plan, now.time, self._caught) < math.inf

    def wait_if_closed(self, now: Now) -> None:
        """Pause a mission whose goals lie in a keep-out area, unless the robot is inside one."""
        mission, pilot, areas = self._requests.mission, self._pilot, self._areas
        if (
            areas.layer
            and pilot.course
            and mission.is_wanting
            and mission.retries.pause is Pause.NONE
        ):
            places = [goal.position for goal in mission.remaining(now.time)]
            if places and areas.closes(pilot.robot, places) and self._caught_at(now) is None:
                mission.retries.wait(_RECHECK, keepout.CLOSED_GOAL, now)

    def assign(self, invitation: Transaction, now: Now) -> Assignment | str:
        """What the robot brings to that transaction, or why it cannot join."""
        view, mission, course = self._view, self._requests.mission, self._pilot.course
        is_applicant, start = view.name in invitation.applicants, invitation.switch_time
        is_asking = mission.is_wanting and mission.retries.pause is not Pause.SITTING_OUT
        if course is None or not self._requests.is_able(now):
            return "it cannot move"
        if is_applicant != is_asking:
            return "its goal has changed"
        self._caught = self._caught_at(now)
        if self._caught is not None and not is_applicant:
            return "it may not move about inside a keep-out area"
        self._served, self._world_then = mission, self._areas.world
        self._purpose = Purpose.GOALS if is_applicant else Purpose.MAKING_WAY
        goals = mission.remaining(start) if is_applicant or not mission.is_wanting else ()
        if not goals:
            # It stays where its plan ends or, if cancelled, where it can stop.
            stop = start + 2 * course.overrun(start, view.settings) if is_applicant else None
            goals = (Goal(course.forecast.mean(stop or course.forecast.end)),)
        goals, world = self._round_the_areas(goals)
        if not goals:
            mission.retries.wait(_RECHECK, keepout.NO_WAY_OUT, now)
            return keepout.NO_WAY_OUT
        outsiders = aliased(
            presence
            for name in view.membership.names
            if invitation.member(name) is None
            for presence in self._whereabouts.of(name, self._will_answer(name, now))
        )
        task, belief = self._pilot.task(start, goals)
        return Assignment(task, start, course, belief, world, outsiders)

    def committed(self, transaction: Transaction, proposal: Proposal, now: Now) -> None:
        """The robot has switched to ``proposal``."""
        mission, start = self._requests.mission, transaction.switch_time
        self._areas.leaving = self._caught
        if self.is_outdated:
            # The next plan may follow at once, but a stream of goals must leave others their turn.
            mission.waiting_since, mission.retries.rivals = now.time, frozenset()
            if mission.ending and mission.ending.result is Result.CANCELLED:
                mission.stop(now.time)
        elif self._purpose is Purpose.WAY_OUT:
            seconds = (proposal.finish_time - now.time) / self._view.clock.pace
            mission.retries.wait(seconds, "it is leaving a keep-out area", now)
        elif self._purpose is Purpose.GOALS or (mission.goals and not mission.is_wanting):
            mission.planned(start, proposal.arrivals, proposal.finish_time)

    def aborted(self, parting: Parting, now: Now) -> Failure | None:
        """Count a setback against the mission that it was for; the failure, if it was the last."""
        ended, proposer, mission = parting.transaction, parting.proposer, self._requests.mission
        state = proposer.state if proposer else None
        if proposer and state is Readiness.UNANSWERED:
            self._deaf = dict.fromkeys(proposer.obstacles, now.steady + _DEAF_FOR)
        if self._purpose is Purpose.MAKING_WAY or not mission.is_wanting:
            return None
        if proposer and state is Readiness.OVERTAKEN:
            mission.retries.overtaken(proposer.obstacles)
        elif self.is_outdated or not self.knew_the_areas or ended.cause in (Cause.NONE, Cause.LATE):
            pass
        elif ended.cause is not Cause.NO_PLAN:
            is_refusal = ended.cause is Cause.REFUSED and (
                ended.is_launch or state is Readiness.REFUSED
            )
            return mission.retries.aborted(ended.reason, is_refusal, self._view)
        elif self._areas.layer and culprits_of(ended) == {self._view.name}:
            self._blame_the_areas(parting, now)
        else:
            return self._requests.found_no_plan(ended, now)
        return None

    def finish(self, job: Job, result: Any) -> None:
        """Take the verdict on a goal for which no plan was found while areas were closed."""
        if self._probe is not None and job is self._probe[0]:
            _, mission, reason = self._probe
            if result is False and mission is self._requests.mission and mission.is_wanting:
                self._requests.fail((Result.UNREACHABLE, reason))

    def _blame_the_areas(self, parting: Parting, now: Now) -> None:
        """Wait for an area to open, unless the goal is out of reach in any case."""
        mission, ended = self._requests.mission, parting.transaction
        mission.waiting_since = mission.waiting_since or now.time
        mission.retries.searches += 1
        if self._purpose is Purpose.WAY_OUT:
            mission.retries.exits += 1
            mission.retries.wait(min(mission.retries.exits, _RECHECK), keepout.NO_WAY_OUT, now)
            return
        mission.retries.wait(_RECHECK, keepout.CLOSED_AHEAD, now)
        if self._probe is None or self._probe[1] is not mission:
            terms = terms_of(self._view, ended)
            job = Job(partial(keepout.is_possible_alone, parting.assignment.task, terms))
            self._probe = job, mission, ended.reason
            self._outbox.append(job)

    def _round_the_areas(self, goals: tuple[Goal, ...]) -> tuple[tuple[Goal, ...], World]:
        """A robot that is caught inside an area may stay there, or take the nearest way out."""
        pilot, areas = self._pilot, self._areas
        if (place := self._caught) is None:
            return goals, areas.world
        tolerance = self._view.scenario.goal_tolerance
        if any(lengths(goal.position - place) > tolerance for goal in goals):
            way_out = areas.way_out(pilot.robot, place, self._served.retries.exits)
            self._purpose, goals = Purpose.WAY_OUT, (way_out,) if way_out else ()
        return goals, areas.opened_at(pilot.robot, place)

    def _caught_at(self, now: Now) -> Array | None:
        """Where the robot stands or is stopping, if that is inside an area."""
        pilot = self._pilot
        if pilot.course is None or pilot.is_under_way(now):
            return None
        place: Array = pilot.course.forecast.means[-1]
        return place if self._areas.is_caught(pilot.robot, place) else None

    def _will_answer(self, name: str, now: Now) -> bool:
        return name in self._view.membership.sound and now.steady >= self._deaf.get(name, 0.0)
