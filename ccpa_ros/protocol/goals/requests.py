"""A robot's requests for goals: the one in force, and one that waits for its place to be freed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ccpa_ros.execution.inputs import Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.states import PilotState
from ccpa_ros.model.robot import Goal
from ccpa_ros.protocol.commit.transaction import Transaction
from ccpa_ros.protocol.events import Ending, Output, Result
from ccpa_ros.protocol.goals import admission
from ccpa_ros.protocol.goals.mission import Mission, Need
from ccpa_ros.protocol.goals.retries import Failure, Pause
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import NOT_YET

LEFT = "the robot has left the fleet"
_REPLACED = "a new goal took its place"

_PATIENCE = 3.0
"""In steady seconds."""


class Requests:
    """Every request gets one `Ending`.

    Attributes:
        mission: The one in force.
        resting_until: In steady seconds, until when the robot stands after leaving its tube.
    """

    def __init__(self, view: View, pilot: Pilot, outbox: list[Output]) -> None:
        self.mission = Mission(0, view.scenario.goals_of(pilot.robot), 0.0)
        self.resting_until = float("-inf")
        self._view, self._pilot, self._outbox = view, pilot, outbox
        self._count = 0
        self._replaced_at = 0.0
        self._queued: tuple[Mission, float] | None = None
        self._occupants: tuple[object, list[str]] = None, []

    def submit(self, goals: Sequence[Goal], has_left: bool, now: Now) -> int:
        """See `Agent.request`."""
        self._count += 1
        self._drop_queued(Result.PREEMPTED, _REPLACED)
        if has_left:
            self._outbox.append(Ending(self._count, Result.SHUT_DOWN, LEFT))
        elif self.mission.is_repeated_by(goals) and not self._pilot.fault:
            self.end(Result.PREEMPTED, _REPLACED)
            self.mission.request, self.mission.ending = self._count, None
        else:
            patience = now.steady + self._view.settings.goal_patience
            self._queued = Mission(self._count, tuple(goals), now.time), patience
            self._admit(now)
        return self._count

    def cancel(self, must_stop: bool, now: Now) -> None:
        """Give up the present goals. An ended request stays so."""
        self._drop_queued(Result.CANCELLED, "")
        if self.mission.ending is None:
            self.end(Result.CANCELLED, "")
            need, old = Need.WANTING if must_stop else Need.DROPPED, self.mission
            self._replace(Mission(old.request, (), now.time, need, old.ending), now)

    def close(self) -> None:
        """The robot leaves the fleet."""
        self._drop_queued(Result.SHUT_DOWN, LEFT)
        self.fail((Result.SHUT_DOWN, LEFT))

    def end(self, result: Result, reason: str) -> None:
        """End the request in force, unless it has ended."""
        if self.mission.ending is None:
            self.mission.ending = Ending(self.mission.request, result, reason)
            self._outbox.append(self.mission.ending)

    def fail(self, failure: Failure) -> None:
        """End it, and drop its goals."""
        self.end(*failure)
        self.mission.give_up()

    def step(self, now: Now) -> None:
        """Admit the queued request, end pauses, and end the request in force if it is done."""
        self._admit(now)
        mission, pilot = self.mission, self._pilot
        if mission.is_wanting:
            mission.retries.update(self._in_the_way(), self._view, now)
            if pilot.held and pilot.course and not (mission.request or pilot.robot.goals):
                self.fail((Result.REACHED, ""))
        elif pilot.is_observed and (outcome := mission.outcome(now.time)):
            self.end(*outcome)

    def rest(self, was_under_way: bool, now: Now) -> None:
        """After leaving the tube, stand for a while as an obstacle that the others go round."""
        pilot, recovery = self._pilot, self.mission.recovery
        assert pilot.tracker.latest is not None
        place = pilot.tracker.latest.position
        delay = recovery.after_stray(place, was_under_way, now.steady, self._view.settings)
        if delay is None:
            self.fail((Result.OFF_COURSE, f"{pilot.halt_reason}, {recovery.strays} times over"))
        self.resting_until = max(self.resting_until, now.steady + (delay or float("inf")))

    def found_no_plan(self, ended: Transaction, now: Now) -> Failure | None:
        """Count a failed negotiation for the request in force."""
        mission, view = self.mission, self._view
        mission.waiting_since = mission.waiting_since or now.time
        staying = [n for n in self._in_the_way() if not admission.is_leaving_its_place(n, view)]
        staying = [name for name in staying if name not in view.membership.troubles]
        failure = mission.retries.found_no_plan(ended, staying, view, now)
        # Of robots that were launched together, the negotiation's own reason says more.
        if failure and mission.goals and not (ended.is_launch and {*staying} <= {*ended.names}):
            return admission.refusal(self._pilot.robot, mission.goals, view) or failure
        return failure

    def is_overdue(self, now: Now) -> bool:
        """Whether the request in force has waited long enough for a search begun before it came.

        In a stream of goals none ever has, so that each search gets to its end.
        """
        return now.steady - self._replaced_at > _PATIENCE

    def is_able(self, now: Now) -> bool:
        """Whether the robot can follow a new plan."""
        pilot = self._pilot
        return pilot.course is not None and not pilot.fault and now.steady >= self.resting_until

    def describe(self, now: Now) -> dict[str, Any]:
        """Its fields of the robot's status."""
        mission, retries, pilot = self.mission, self.mission.retries, self._pilot
        is_able = self.is_able(now)
        # A robot that is only resting or held keeps its place in the queue.
        is_well = pilot.is_observed and pilot.state in (PilotState.HOLDING, PilotState.FOLLOWING)
        is_asking = is_well and retries.pause is Pause.NONE
        if not mission.is_wanting or retries.pause is Pause.SITTING_OUT:
            is_queued = self._queued is not None
            return {"replan_requested": is_queued and is_able, "movable": is_able and not is_queued}
        leaving = [n for n in self._in_the_way() if admission.is_leaving_its_place(n, self._view)]
        return {
            "replan_requested": True,
            "waiting_since": mission.waiting_since if is_asking else NOT_YET,
            "movable": is_able,
            "blockers": tuple(sorted({*retries.blockers, *leaving})),
            "rivals": tuple(sorted(retries.rivals)),
        }

    def _in_the_way(self) -> list[str]:
        """The robots that park on the last goal."""
        view, mission = self._view, self.mission
        key = mission, view.ledger.changes, len(view.membership.names)
        if key != self._occupants[0] and mission.goals:
            place = mission.goals[-1].position
            self._occupants = key, admission.occupants(self._pilot.robot, place, view)
        return self._occupants[1] if mission.goals else []

    def _admit(self, now: Now) -> None:
        if self._queued is None:
            return
        (queued, patience), robot, view = self._queued, self._pilot.robot, self._view
        refused = admission.refusal(robot, queued.goals, view)
        refused = refused or admission.claimed_by_the_silent(robot, queued.goals[-1], view, now)
        if refused is None:
            self.end(Result.PREEMPTED, _REPLACED)
            self._queued = None
            self._pilot.allow_anchoring()
            self._replace(queued, now)
        elif refused[0] is not Result.TAKEN or now.steady >= patience:
            self._drop_queued(*refused)

    def _replace(self, mission: Mission, now: Now) -> None:
        old, self.mission, self._replaced_at = self.mission, mission, now.steady
        if old.is_wanting and old.waiting_since and mission.goals:
            # A stream of goals must not keep sending its robot to the back of the queue.
            mission.waiting_since, mission.retries.rivals = old.waiting_since, old.retries.rivals
        longest = now.steady + self._view.settings.recovery_delay
        self.resting_until = min(self.resting_until, longest)

    def _drop_queued(self, result: Result, reason: str) -> None:
        if self._queued is not None:
            self._outbox.append(Ending(self._queued[0].request, result, reason))
            self._queued = None
