"""One robot's planner, as a state machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.states import Halt, HaltCause
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array
from ccpa_ros.protocol import placement
from ccpa_ros.protocol.admission import refusal
from ccpa_ros.protocol.events import Ending, Job, Measurement, Now, Report, Result
from ccpa_ros.protocol.guard import Guard
from ccpa_ros.protocol.messages import (
    NO_SESSION,
    BidReply,
    BidRequest,
    Cause,
    Departure,
    Message,
    Phase,
    PlanMessage,
    Session,
    Stage,
    Vote,
)
from ccpa_ros.protocol.mission import Mission
from ccpa_ros.protocol.participant import Outlets, Participant
from ccpa_ros.protocol.report import describe
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.protocol.station import Station

LEFT = "the robot has left the fleet"
_REPLACED = "a new goal took its place"


class Agent(Station):
    """A `Station` with a robot: it takes goals, joins sessions, and guards its committed plan."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        incarnation: int,
        settings: Settings,
        sim_time: bool = False,
    ) -> None:
        super().__init__(scenario, name, incarnation, settings, sim_time)
        self.pilot = Pilot(scenario, name, settings)
        self.committed: PlanMessage | None = None
        self._version = 0
        self._guard = Guard(self.view)
        self._mission = Mission(0, scenario.goals_of(self.pilot.robot))
        self._participant: Participant | None = None
        self._joined = NO_SESSION
        self._queued: Mission | None = None
        self._served: Mission | None = None
        self._departure: Departure | None = None
        self._departed_in: object = None
        self._has_left = False
        self._withdrawal = ""
        self._requests = self._rounds = 0
        self._resting_until = self._resent_at = float("-inf")

    @property
    def plan(self) -> Plan | None:
        """The setpoints to stream, if any may be. Call `tick` first: the clock may have jumped."""
        return self.pilot.plan

    def setpoint(self, time: float) -> Array | None:
        """`plan` at ``time``; shape (d,)."""
        plan = self.plan
        return None if plan is None else plan.setpoint(time)

    def must_stand_still(self, now: Now) -> bool:
        """Whether a velocity command must be zero, whatever the setpoint."""
        braked = self.stop.stopped and not self.pilot.is_braking(now)
        return braked or self.pilot.must_stand_still(now)

    def receive(self, message: Message, now: Now) -> bool:
        """See `Station.receive`. A `BidRequest` is answered later, by a `BidReply` in `drain`."""
        if not isinstance(message, BidRequest | BidReply):
            return super().receive(message, now)
        addressee = message.bidder if isinstance(message, BidRequest) else message.caller
        part = self._participant
        if part is None or addressee != self.view.name or message.session != part.session.id:
            return False
        part.receive(message)
        return True

    def observe(self, measured: Measurement, now: Now) -> bool:
        """Take odometry. True calls for a `tick`."""
        return self.pilot.observe(measured, now, self.view.clock.pace)

    def finish(self, job: Job, result: Any, now: Now) -> None:
        """Take a job's result, or the exception that it raised; then call `tick`."""
        job.done(result, now)

    def request(self, goals: Sequence[Goal], now: Now) -> int:
        """Head for ``goals`` in place of the present ones, and return the request's number.

        Its `Ending` comes out of `drain`. A refusal changes nothing. It comes at once, unless the
        place is taken: then its occupant has `Settings.goal_patience` to be sent elsewhere.
        """
        self._requests += 1
        self._drop_queued(Result.PREEMPTED, _REPLACED)
        if self._has_left:
            self.emit(Ending(self._requests, Result.SHUT_DOWN, LEFT))
        else:
            patience = now.steady + self.view.settings.goal_patience
            self._queued = Mission(self._requests, tuple(goals), resume_at=patience)
            self._admit(self._queued, now)
        return self._requests

    def cancel(self, now: Now) -> None:
        """Give up the present goals, and stop on a certified plan. An ended request stays so."""
        self._drop_queued(Result.CANCELLED, "")
        if self._mission.ending is not None:
            return
        self._end(Result.CANCELLED, "")
        must_stop = self.pilot.is_under_way(now) or self._is_bound()
        old = self._mission
        self._replace_mission(Mission(old.request, (), must_stop, old.ending), now)

    def leave(self, now: Now) -> None:
        """Leave the fleet for good, parked. Go on calling `tick` briefly, so that it is heard."""
        self._drop_queued(Result.SHUT_DOWN, LEFT)
        self._end(Result.SHUT_DOWN, LEFT)
        self._mission.give_up()
        self._withdraw(LEFT)
        self._brake(LEFT, now)
        self._has_left = True
        self._depart(now)

    def remove(self, name: str, now: Now) -> str:
        """Take the operator's word that a silent robot is off the floor. Returns why not, or ""."""
        return self.view.roster.remove(name, now)

    def obstruction(self, now: Now, downwash: float | None = None) -> str:
        """Why its committed course, with ``downwash`` m if given, is not proved clear, or ""."""
        if (own := self.committed) is None:
            return self.pilot.unplaced
        swept = own if downwash is None else replace(own, downwash=downwash)
        roster = self.view.roster
        others = [name for name in roster.names(now) if not roster.departure(name, now)]
        doubts = filter(None, (roster.doubt(name, now) for name in others if name != own.robot))
        return next(doubts, "") or Guard(self.view).threat(swept, now)

    def report(self, now: Now) -> Report:
        """The robot's state, and why it is holding."""
        hindrance = self._hindrance(now) or self.view.roster.first_hindrance(now)
        held = self.pilot.fault or (hindrance if self.stop.stopped else "")
        if not held and not self._is_able(now):
            held = self.pilot.halt_reason or LEFT
        return describe(self.pilot, self._mission, hindrance, held, self._rounds, now)

    def _act(self, now: Now) -> None:
        pilot = self.pilot
        if self._queued is not None:
            self._admit(self._queued, now)
        pilot.settings = self.view.settings
        self._place(now)
        if pilot.course is None:
            return
        if self._has_left:
            self._depart(now)
        self._on_halt(halt := pilot.watch(now), now)
        if halt is not None and halt.cause is HaltCause.OFF_TUBE:
            self._rest(halt.was_under_way, now)
        self._watch_orders(now)
        if self._participant is not None:
            self._take_part(self._participant, now)
        guarded = self.committed if pilot.is_under_way(now) else None
        if guarded and (threat := self._guard.threat(guarded, now)):
            self._brake(threat, now)
        self._stop_unaided(now)
        if pilot.is_observed and (outcome := self._mission.outcome(now.time)):
            self._end(*outcome)
        self._resend(now)

    def _stop_unaided(self, now: Now) -> None:
        """A cancelled robot that can get no vote on its stop brakes, if a slack covers that."""
        mission, view = self._mission, self.view
        cancelled = mission.wanting and not mission.goals and not self._is_bound()
        if cancelled and view.scenario.timing_slack and (why := view.roster.first_hindrance(now)):
            self._brake(f"its goal was cancelled while {why}", now)

    def _depart(self, now: Now) -> None:
        """Say where the body stays, and again at rest: a wide ball could trap a neighbour."""
        pilot = self.pilot
        state = pilot.course, pilot.is_moving(now)
        if pilot.course is not None and self._status is not None and state != self._departed_in:
            self._departed_in = state
            self._departure = placement.departure(self._status, pilot.robot, pilot.course, now)

    def _admit(self, queued: Mission, now: Now) -> None:
        refused = refusal(self.pilot.robot, queued.goals, self.view, now)
        if refused is None:
            self._end(Result.PREEMPTED, _REPLACED)
            self._queued, queued.resume_at = None, now.steady
            self.pilot.allow_anchoring()
            self._replace_mission(queued, now)
        elif refused[0] is not Result.TAKEN or now.steady >= queued.resume_at:
            self._drop_queued(*refused)

    def _drop_queued(self, result: Result, reason: str) -> None:
        if self._queued is not None:
            self.emit(Ending(self._queued.request, result, reason))
            self._queued = None

    def _rest(self, was_under_way: bool, now: Now) -> None:
        """After leaving the tube, stand for a while as an obstacle that the others go round."""
        settings, mission = self.view.settings, self._mission
        mission.strays += was_under_way
        delay = settings.recovery_delay * 2 ** max(mission.strays - 1, 0)
        self._resting_until = max(self._resting_until, now.steady + delay)
        if mission.strays > settings.max_retries:
            self._end(Result.OFF_COURSE, f"{self.pilot.halt_reason}, {mission.strays} times over")
            mission.give_up()
            self._resting_until = float("inf")

    def _on_halt(self, halt: Halt | None, now: Now) -> None:
        if halt is not None:
            self._withdraw(halt.reason)
            self._mission.interrupt(now.time)
            self._hold(now)

    def _brake(self, reason: str, now: Now, start: float | None = None) -> None:
        self._on_halt(self.pilot.brake(reason, now, start), now)

    def _hold(self, now: Now) -> None:
        course = self.pilot.course
        assert course is not None
        self.committed = self._publish(
            Stage.HOLD, course.plan, course.forecast, course.start_time, now
        )

    def _publish(
        self, stage: Stage, plan: Plan, forecast: Forecast, start_time: float, now: Now
    ) -> PlanMessage:
        self._version += 1
        view, robot = self.view, self.pilot.robot
        sender = view.name, view.incarnation, self._version
        message = PlanMessage(
            *sender, stage, robot.diameter, start_time, plan, forecast, robot.downwash
        )
        view.roster.keep(message, now)
        self.emit(message)
        return message

    def _place(self, now: Now) -> None:
        """Of two nodes with one name, the younger stands down, so that only one commands."""
        view, pilot = self.view, self.pilot
        if not pilot.commits and any(rival < view.incarnation for rival in self._rivals(now)):
            pilot.stand_down()
            self.committed, pilot.unplaced = None, f"two nodes claim the name {view.name}"
            self._withdraw(pilot.unplaced)
            self._mission.interrupt(now.time)
        elif pilot.course is None and (trouble := view.clock.trouble(now, view.roster.silence)):
            pilot.unplaced = trouble
        elif pilot.course is None:
            vouched = any(view.name in s.vouches for s in view.roster.live_statuses(now))
            if pilot.place(now, vouched, view.roster.has_listened(view.name, now)):
                self._hold(now)
            elif not pilot.unplaced:
                pilot.unplaced = "listening for other robots"

    def _watch_orders(self, now: Now) -> None:
        view = self.view
        if not self.pilot.is_under_way(now):
            return
        if trouble := view.clock.trouble(now, view.roster.silence):
            self._on_halt(self.pilot.freeze(trouble, now), now)
        elif self.stop.stopped:
            soon = now.time + view.settings.retry_period * view.clock.pace
            self._brake("the fleet is stopped", now, min(max(self.stop.time, now.time), soon))
        elif self._rivals(now):
            self._brake(f"two nodes claim the name {view.name}", now)

    def _rivals(self, now: Now) -> list[int]:
        view = self.view
        runs = view.roster.claimants(view.name, now)
        return [
            s.incarnation for run in runs if (s := run.status) and s.incarnation != view.incarnation
        ]

    def _on_clock_jump(self, jump: float, now: Now) -> None:
        super()._on_clock_jump(jump, now)
        self._mission.shift(jump)
        self._on_halt(self.pilot.brake_after_jump(jump, now), now)

    def _on_lapse(self, since: float, now: Now) -> None:
        if halt := self.pilot.after_lapse(since, now):
            self._mission.interrupt(since)
            self._on_halt(halt, now)

    def _is_bound(self) -> bool:
        return self._participant is not None and self._participant.is_bound

    def _on_session(self, session: Session, now: Now) -> None:
        if self._participant is not None and self._participant.session.id != session.id:
            self._withdraw("a later session was opened")
        if (part := self._participant) is not None:
            part.session = session
        us = self.view.name, self.view.incarnation
        own = next((member for member in session.members if member[:2] == us), None)
        if session.phase is Phase.COMMITTED:
            self._rounds = session.token.rounds
            if part is not None and part.is_bound:
                self._commit(part, now)
        if session.is_over:
            self._withdraw("")
            if session.phase is Phase.ABORTED and own is not None and own.wanting:
                self._count_setback(session, now)
        elif own is None:
            self._withdraw("the session no longer lists it")
        elif session.id != self._joined:
            self._join(session, own.basis, now)

    def _join(self, session: Session, basis: int, now: Now) -> None:
        self._joined, self._withdrawal = session.id, "its plan has changed"
        course, committed, mission = self.pilot.course, self.committed, self._mission
        if course is None or committed is None or committed.version != basis:
            return
        start = session.branch_time
        # With no goals it stays where its plan ends or, if cancelled, where it can stop.
        stop = course.forecast.end
        if mission.wanting and not mission.goals:
            stop = start + 2 * course.overrun(start, self.view.settings)
        goals = mission.remaining(start) or (Goal(course.forecast.mean(stop)),)
        task, belief = self.pilot.task(start, goals)
        outlets = Outlets(self.emit, self.announce, self._publish)
        self._participant = Participant(outlets, self.view, session, task, course, belief, now)
        self._served, self._withdrawal = mission, ""

    def _take_part(self, part: Participant, now: Now) -> None:
        session, roster = part.session, self.view.roster
        leader = roster.peer(session.id.leader)
        led = leader and leader.status and leader.status.incarnation == session.id.incarnation
        if session.phase is Phase.VOTING and now.time >= self.view.doubt_time(session):
            self._doubt(part, now)
        elif not part.is_bound and not (leader and led and roster.is_live(leader, now)):
            self._withdraw(f"the leader, {session.id.leader}, is silent or has restarted")
        elif part.vote is Vote.NO and session.phase < Phase.VOTING:
            self._withdraw(part.objection)
        else:
            part.act(now)

    def _doubt(self, part: Participant, now: Now) -> None:
        """The decision has not come in time. Both plans agree up to the branch, so stop there."""
        reason = "the decision on the new plans did not arrive in time"
        if part.is_bound and len(part.session.movers) > 1:
            self._brake(reason, now)
        self._withdraw(reason)

    def _commit(self, part: Participant, now: Now) -> None:
        proposal, session = part.proposal, part.session
        assert proposal is not None and part.pending is not None
        if now.time >= self.view.doubt_time(session):
            self._doubt(part, now)
            return
        self.pilot.commit(proposal.course)
        self.committed = replace(part.pending, stage=Stage.CERTIFIED)
        self.emit(self.committed)
        self._guard.restart(session, part.cleared)
        if self._mission is self._served:
            self._mission.planned(session.branch_time, proposal.arrivals, proposal.finish_time)

    def _withdraw(self, reason: str) -> None:
        if self._participant is not None:
            self._participant.close()
            self._participant, self._withdrawal = None, reason

    def _count_setback(self, session: Session, now: Now) -> None:
        mission, name = self._mission, self.view.name
        if mission is not self._served or not mission.wanting:
            return
        result = mission.set_back(session, name, now.steady, self.view.settings)
        failed = session.cause is Cause.NO_PLAN
        if failed and session.is_launch and not mission.request:
            # The scenario stands or falls as a whole.
            result = Result.UNREACHABLE, session.reason
        elif result and failed and mission.goals:
            result = refusal(self.pilot.robot, mission.goals, self.view, now) or result
        if result is not None:
            if not mission.goals:
                self._brake("no certified way to stop was found", now)
            self._end(*result)
            mission.give_up()

    def _end(self, result: Result, reason: str) -> None:
        if self._mission.ending is None:
            self._mission.ending = Ending(self._mission.request, result, reason)
            self.emit(self._mission.ending)

    def _replace_mission(self, mission: Mission, now: Now) -> None:
        self._mission = mission
        self._resting_until = min(
            self._resting_until, now.steady + self.view.settings.recovery_delay
        )
        part = self._participant
        if part is not None and not part.is_bound and part.is_involved:
            self._withdraw("its goal has changed")

    def _resend(self, now: Now) -> None:
        view, part = self.view, self._participant
        if now.steady - self._resent_at < view.settings.retry_period:
            return
        self._resent_at = now.steady
        if any(view.name in status.missing for status in view.roster.live_statuses(now)):
            for message in (self.committed, part and (part.pending or part.draft)):
                if message:
                    self.emit(message)

    def _hindrance(self, now: Now) -> str:
        return self.pilot.unplaced or super()._hindrance(now)

    def _is_able(self, now: Now) -> bool:
        pilot = self.pilot
        placed = pilot.course is not None and not pilot.fault
        return placed and now.steady >= self._resting_until and not self._has_left

    def _describe(self, now: Now) -> dict[str, Any]:
        part, mission, able = self._participant, self._mission, self._is_able(now)
        sitting_out = now.steady < mission.resume_at if mission.wanting else bool(self._queued)
        fields = super()._describe(now)
        fields.update(
            committed=self.committed.version if self.committed else 0,
            wanting=able and (mission.wanting or self._queued is not None),
            movable=able and not sitting_out,
            engaged=part is not None,
            objection=part.objection if part else self._withdrawal,
            vouches=placement.vouches(self.view, now),
        )
        if part is not None:
            fields.update(
                pending=part.pending.version if part.pending else 0,
                draft=part.draft.version if part.draft else 0,
                vote=part.vote,
            )
        if self.committed is None and (measured := self.pilot.tracker.latest) is not None:
            fields["position"] = tuple(measured.position.tolist())
        if self._departure is not None:
            fields["departures"] = (self._departure,)
        return fields
