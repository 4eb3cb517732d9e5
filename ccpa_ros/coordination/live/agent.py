"""One robot's planner, as a state machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ccpa_ros.coordination.live import checks
from ccpa_ros.coordination.live.course import Course
from ccpa_ros.coordination.live.events import (
    Activity,
    Ending,
    Job,
    Measurement,
    Now,
    Output,
    Report,
    Result,
)
from ccpa_ros.coordination.live.guard import Guard
from ccpa_ros.coordination.live.messages import (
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
from ccpa_ros.coordination.live.mission import Mission
from ccpa_ros.coordination.live.participant import Participant
from ccpa_ros.coordination.live.settings import Settings
from ccpa_ros.coordination.live.station import Station
from ccpa_ros.coordination.live.tracking import Tracker
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths

_EXTRA_HISTORY = 3.0
"""Seconds of the past that a plan covers beyond the timing slack, for peers whose clocks lag."""


class Agent(Station):
    """A `Station` with a robot. It always has one committed course, and follows nothing else.

    The course changes in two ways only: by a commit on everyone's vote, or by a halt, which the
    others' guards answer within the timing slack.

    Attributes:
        committed: The course as published; None until the robot knows where it is.
    """

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        incarnation: int,
        settings: Settings,
        sim_time: bool = False,
    ) -> None:
        super().__init__(scenario, name, incarnation, settings, sim_time)
        self.committed: PlanMessage | None = None
        self._robot = scenario.robot(name)
        self._course: Course | None = None
        self._mission = Mission(0, scenario.goals_of(self._robot))
        self._tracker, self._guard = Tracker(scenario.dimension), Guard(self.view)
        self._participant: Participant | None = None
        self._served: Mission | None = None
        self._departure: Departure | None = None
        self._waiting_at: Array | None = None
        self._started: float | None = None
        self._unplaced = self._blind = self._halt_reason = self._withdrawal = ""
        self._version = self._requests = self._rounds = self._commits = self._halts = 0
        self._resting_until = self._resent_at = float("-inf")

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
        forecast = self._course.forecast if self._course else None
        self._tracker.observe(measured, forecast, now, self.view.settings, self.view.clock.pace)
        return self._tracker.is_off_tube

    def finish(self, job: Job, result: Any, now: Now) -> None:
        """Take a job's result, or the exception that it raised; then call `tick`."""
        job.done(result, now)

    def setpoint(self, time: float) -> Array | None:
        """What to command at ``time``, shape (d,); None if nothing may be commanded.

        Call `tick` first if the clock may have jumped.
        """
        plan = self.plan
        return None if plan is None else plan.setpoint(time)

    @property
    def plan(self) -> Plan | None:
        """The setpoints to stream; None before any odometry, and in a second node for one robot."""
        if self._course is not None:
            return self._course.plan
        return None if self._waiting_at is None else Plan.hold(self._waiting_at)

    def request(self, goals: Sequence[Goal], now: Now) -> int:
        """Head for ``goals`` in place of the present ones, and return the request's number.

        Its `Ending` comes out of `drain`. A refusal comes at once and changes nothing.
        """
        self._requests += 1
        refusal = checks.refusal(self._robot, goals, self.view, now)
        if self._departure is not None:
            refusal = Result.SHUT_DOWN, "the robot has left the fleet"
        if refusal is not None:
            self.emit(Ending(self._requests, *refusal))
        else:
            self._end(Result.PREEMPTED, "a new goal took its place")
            self._replace_mission(Mission(self._requests, tuple(goals)), now)
        return self._requests

    def cancel(self, now: Now) -> None:
        """Give up the present goals, and stop on a certified plan."""
        self._end(Result.CANCELLED, "")
        stop = Mission(self._mission.request, (), ending=self._mission.ending)
        self._replace_mission(stop, now)
        stop.wanting = self._is_moving(now) or self._is_bound()

    def leave(self, now: Now) -> None:
        """Leave the fleet for good, parked. Call `tick` for a little longer, so that it is heard."""
        self._end(Result.SHUT_DOWN, "the robot has left the fleet")
        self._mission.give_up()
        self._brake("the robot has left the fleet", now)
        if self._course is not None and self._status is not None and self._departure is None:
            self._departure = checks.departure(self._status, self._robot, self._course, now)

    def remove(self, name: str, now: Now) -> str:
        """Take the operator's word that a silent robot is off the floor. Returns why not, or ""."""
        roster = self.view.roster
        if name not in roster.names(now):
            return f"no robot is named {name!a}"
        if any(not run.is_leaving for run in roster.claimants(name, now)):
            return f"the planner of {name} is still running: stop it first"
        last = roster.departures.get(name) or roster.status(name)
        removal = (
            Departure(name, last.incarnation, last.sequence) if last else Departure(name, 0, 0)
        )
        roster.note_departure(removal, now)
        return ""

    def report(self, now: Now) -> Report:
        """The robot's state, and why it is holding."""
        activity, reason = self._activity(now)
        ahead = self._course.forecast.after(now.time).means if self._course else np.zeros((1, 1))
        finish = self._mission.finish_time
        return Report(
            activity,
            reason,
            self._rounds,
            self._commits,
            self._halts,
            float(lengths(np.diff(ahead, axis=0)).sum()),
            0.0 if finish is None else max(finish - now.time, 0.0),
            self._mission.ending,
        )

    def emit(self, output: Output) -> None:
        """See `Host`."""
        self._outputs.append(output)

    def pass_floor(self, session: Session, now: Now) -> None:
        """See `Host`."""
        self._announce(session, now)

    def publish(
        self, stage: Stage, plan: Plan, forecast: Forecast, start_time: float, now: Now
    ) -> PlanMessage:
        """See `Host`."""
        self._version += 1
        view, diameter = self.view, self._robot.diameter
        message = PlanMessage(
            view.name, view.incarnation, self._version, stage, diameter, start_time, plan, forecast
        )
        view.roster.keep(message, now)
        self.emit(message)
        return message

    def _act(self, now: Now) -> None:
        self._started = now.steady if self._started is None else self._started
        if self._course is None:
            self._place(now)
            return
        self._watch_self(now)
        if self._participant is not None:
            self._take_part(self._participant, now)
        if self._is_under_way(now) and self.committed is not None:
            if threat := self._guard.threat(self.committed, now):
                self._brake(threat, now)
        if not self._blind and (outcome := self._mission.outcome(now.time)):
            self._end(*outcome)
        self._resend(now)

    def _place(self, now: Now) -> None:
        """Commit to "stay here", once the robot is where it is expected."""
        view, measured = self.view, self._tracker.latest
        blindness = self._tracker.blindness(now, view.settings.odometry_timeout)
        self._unplaced = view.clock.trouble(now, view.roster.silence) or blindness
        if self._unplaced or measured is None:
            return
        if len(view.roster.claimants(view.name, now)) > 1:
            self._unplaced, self._waiting_at = f"two nodes claim the name {view.name}", None
            return
        # A robot that is being carried to its start must not be pulled back.
        hold = self._robot.plant.setpoint_for(measured.position)
        if (
            self._waiting_at is None
            or lengths(hold - self._waiting_at) > view.settings.start_tolerance
        ):
            self._waiting_at = hold
        self._unplaced = checks.misplacement(self._robot, measured, view, now)
        if not self._unplaced:
            history = view.scenario.timing_slack + _EXTRA_HISTORY
            self._follow(Course.parked(self._robot, measured, now.time, history), now)

    def _watch_self(self, now: Now) -> None:
        view, settings, measured = self.view, self.view.settings, self._tracker.latest
        assert self._course is not None and measured is not None
        was_blind, self._blind = (
            self._blind,
            self._tracker.blindness(now, settings.odometry_timeout),
        )
        if self._blind and not was_blind:
            self._withdraw(self._blind, now)
            if self._is_moving(now):
                course = self._course.braked(now.time, settings.brake_time, now.time)
                self._halt(course.unobserved_since(measured.time), self._blind, now)
        elif not self._blind and self._tracker.is_off_tube:
            self._stray(measured, now)
        elif was_blind and not self._blind and self._halt_reason:
            anchored = self._course.anchored(measured, settings.brake_time, now.time)
            self._halt(anchored, self._halt_reason, now)
        if not self._is_under_way(now):
            return
        if trouble := view.clock.trouble(now, view.roster.silence):
            self._halt(self._course.frozen(now.time, now.time), trouble, now)
        elif self.stop.stopped:
            soon = now.time + settings.retry_period * view.clock.pace
            self._brake("the fleet is stopped", now, min(max(self.stop.time, now.time), soon))
        elif len(view.roster.claimants(view.name, now)) > 1:
            self._brake(f"two nodes claim the name {view.name}", now)

    def _stray(self, measured: Measurement, now: Now) -> None:
        assert self._course is not None and self.committed is not None
        settings, mission = self.view.settings, self._mission
        reason = f"{self.view.name} left its predicted tube, by {self._tracker.distance:.2f} m"
        mission.strays += self.committed.stage is Stage.CERTIFIED and mission.ending is None
        self._tracker.reset()
        self._halt(self._course.anchored(measured, settings.brake_time, now.time), reason, now)
        self._resting_until = now.steady + settings.recovery_delay * 2 ** max(mission.strays - 1, 0)
        if mission.strays > settings.max_retries:
            self._end(Result.OFF_COURSE, f"{reason}, {mission.strays} times over")
            mission.give_up()
            self._resting_until = float("inf")

    def _on_clock_jump(self, jump: float, now: Now) -> None:
        super()._on_clock_jump(jump, now)
        if self._course is not None:
            self._mission.shift(jump)
            frozen = self._course.frozen(now.time - jump, now.time)
            self._halt(frozen, f"the clock jumped by {jump:+.2f} s", now)

    def _is_moving(self, now: Now) -> bool:
        return self._course is not None and now.time < self._course.rest_time

    def _is_under_way(self, now: Now) -> bool:
        """Moving, or about to, on a certified plan: not already braking."""
        certified = self.committed is not None and self.committed.stage is Stage.CERTIFIED
        return certified and self._is_moving(now)

    def _brake(self, reason: str, now: Now, start: float | None = None) -> None:
        self._withdraw(reason, now)
        if self._course is not None and self._is_under_way(now):
            braked = self._course.braked(start or now.time, self.view.settings.brake_time, now.time)
            self._halt(braked, reason, now)

    def _halt(self, course: Course, reason: str, now: Now) -> None:
        self._withdraw(reason, now)
        self._halts += 1
        self._halt_reason = reason
        self._mission.interrupt(now.time)
        self._follow(course, now)

    def _follow(self, course: Course, now: Now) -> None:
        self._course = course
        self.committed = self.publish(
            Stage.HOLD, course.plan, course.forecast, course.start_time, now
        )

    def _is_bound(self) -> bool:
        return self._participant is not None and self._participant.is_bound

    def _on_session(self, session: Session, now: Now) -> None:
        part = self._participant
        if part is not None and part.session.id != session.id:
            self._withdraw("a later session was opened", now)
        elif part is not None:
            part.session = session
        if session.phase is Phase.COMMITTED:
            self._rounds = session.floor.rounds
            if part is not None and part is self._participant and part.is_bound:
                self._commit(part, now)
        own = next(
            (m for m in session.members if m[:2] == (self.view.name, self.view.incarnation)), None
        )
        if session.is_over:
            self._withdraw("", now)
            if session.phase is Phase.ABORTED and own is not None and own.wanting:
                self._count_setback(session, now)
        elif own is not None and own.basis and session.id != self._joined:
            self._join(session, own.basis, now)

    _joined: object = None

    def _join(self, session: Session, basis: int, now: Now) -> None:
        self._joined, self._withdrawal = session.id, "its plan has changed"
        if self._course is None or self.committed is None or self.committed.version != basis:
            return
        course, start = self._course, session.branch_time
        belief = course.belief(None if self._blind else self._tracker.latest)
        stopping = self._mission.wanting and not self._mission.goals
        place = (
            belief.mean(start + self.view.settings.brake_time)
            if stopping
            else course.forecast.means[-1]
        )
        goals = self._mission.remaining(start) or (Goal(place),)
        task = Task(self._robot, belief.state(start), course.plan.setpoint(start), goals)
        self._participant = Participant(self, self.view, session, task, course, belief, now)
        self._served, self._withdrawal = self._mission, ""

    def _take_part(self, part: Participant, now: Now) -> None:
        session, roster = part.session, self.view.roster
        if session.phase is Phase.VOTING and now.time >= self.view.doubt_time(session):
            self._doubt(part, now)
            return
        leader = roster.peer(session.id.leader)
        led = leader and leader.status and leader.status.incarnation == session.id.incarnation
        if not part.is_bound and leader and not (led and roster.is_live(leader, now)):
            self._withdraw(f"the leader, {session.id.leader}, is silent or has restarted", now)
        elif part.vote is Vote.NO and session.phase < Phase.VOTING:
            self._withdraw(part.objection, now)
        else:
            part.act(now)

    def _doubt(self, part: Participant, now: Now) -> None:
        """The decision has not come in time. Up to the branch point both plans agree: stop there."""
        reason = "the decision on the new plans did not arrive in time"
        if part.is_bound and len(part.session.movers) > 1:
            self._brake(reason, now)
        self._withdraw(reason, now)

    def _commit(self, part: Participant, now: Now) -> None:
        assert part.proposal is not None and part.pending is not None
        if now.time >= self.view.doubt_time(part.session):
            self._doubt(part, now)
            return
        self._course, self._halt_reason = part.proposal.course, ""
        self.committed = replace(part.pending, stage=Stage.CERTIFIED)
        self._commits += 1
        self.emit(self.committed)
        self._guard.restart(part.session, part.cleared)
        mission, proposal = self._mission, part.proposal
        if mission is self._served:
            count = len(part.task.goals) if mission.goals else 0
            arrivals = proposal.arrivals[:count]
            mission.planned(part.session.branch_time, count, arrivals, proposal.finish_time)

    def _withdraw(self, reason: str, now: Now) -> None:
        if self._participant is not None:
            self._participant.close()
            self._participant, self._withdrawal = None, reason

    def _count_setback(self, session: Session, now: Now) -> None:
        mission, settings = self._mission, self.view.settings
        if mission is not self._served or not mission.wanting:
            return
        blame = checks.blame(session, self.view.name)
        mission.failures += blame
        mission.aborts += not blame
        at_launch = session.cause is Cause.NO_PLAN and not self._commits and not mission.request
        refusal = checks.refusal(self._robot, mission.goals, self.view, now) if blame else None
        if at_launch and all(member.movable or not member.basis for member in session.members):
            # The scenario stands or falls as a whole.
            self._fail(Result.UNREACHABLE, session.reason, now)
        elif mission.goals and refusal is not None and mission.request:
            self._fail(*refusal, now)
        elif mission.failures > settings.max_retries:
            self._fail(Result.UNREACHABLE, session.reason, now)
        elif mission.aborts >= settings.max_attempts:
            self._fail(
                Result.NO_AGREEMENT, f"{mission.aborts} attempts failed: {session.reason}", now
            )
        elif session.cause is not Cause.LATE:
            # Rivals for one place retry at different times, so that one of them gets it.
            rank = (
                sorted(session.floor.culprits).index(self.view.name)
                if self.view.name in session.floor.culprits
                else 0
            )
            mission.pause(session.reason, now.steady, mission.aborts + mission.failures + 3 * rank)

    def _fail(self, result: Result, reason: str, now: Now) -> None:
        stopping = not self._mission.goals
        self._end(result, reason)
        if stopping:
            self._brake("no certified way to stop was found", now)
        self._mission.give_up()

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
        if part is not None and not part.is_bound and part.draft is not None:
            self._withdraw("its goal has changed", now)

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
        if self._course is None:
            return self._unplaced
        assert self._started is not None
        listening = now.steady - self._started < self.view.settings.discovery_time
        if listening and len(self.view.roster.names(now)) == 1:
            return "listening for other robots"
        return super()._hindrance(now)

    def _is_able(self, now: Now) -> bool:
        rested = now.steady >= self._resting_until
        return self._course is not None and rested and not self._blind and not self._departure

    def _describe(self, now: Now) -> dict[str, Any]:
        part, mission, able = self._participant, self._mission, self._is_able(now)
        fields = super()._describe(now)
        fields.update(
            committed=self.committed.version if self.committed else 0,
            wanting=able and mission.wanting and now.steady >= mission.resume_at,
            movable=able,
            engaged=part is not None,
            objection=part.objection if part else self._withdrawal,
            vouches=checks.vouches(self.view, now),
        )
        if part is not None:
            fields.update(
                pending=part.pending.version if part.pending else 0,
                draft=part.draft.version if part.draft else 0,
                vote=part.vote,
            )
        if self._course is None and self._tracker.latest is not None:
            fields["position"] = tuple(self._tracker.latest.position.tolist())
        if self._departure is not None:
            fields["departures"] = (self._departure,)
        return fields

    def _activity(self, now: Now) -> tuple[Activity, str]:
        mission = self._mission
        if self._course is None:
            return Activity.STARTING, self._unplaced
        hindrance = self._hindrance(now) or self.view.roster.first_hindrance(now)
        waiting = hindrance if mission.wanting else ""
        if self._is_under_way(now) and (mission.ending is None or mission.finish_time is None):
            return Activity.MOVING, waiting
        if mission.ending and mission.ending.result not in (Result.REACHED, Result.CANCELLED):
            return Activity.HOLDING, mission.ending.reason
        if self._blind or self.stop.stopped:
            return Activity.HOLDING, self._blind or hindrance
        if not self._is_able(now):
            return Activity.HOLDING, self._halt_reason
        if waiting:
            stopped = self._halt_reason if not self._halt_reason.startswith(waiting) else ""
            return (
                Activity.HOLDING,
                f"{waiting} (it stopped because {stopped})" if stopped else waiting,
            )
        if mission.wanting:
            return Activity.PLANNING, mission.setback or self._halt_reason
        return (Activity.MOVING, "") if mission.ending is None else (Activity.IDLE, hindrance)
