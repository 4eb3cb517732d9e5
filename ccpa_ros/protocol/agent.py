"""One robot's planner: its machines, and the wiring between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ccpa_ros.execution.braking import longest_overrun
from ccpa_ros.execution.course import Course
from ccpa_ros.execution.inputs import Measurement, Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.states import Halt, HaltCause
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.scenario import Scenario, Tuning
from ccpa_ros.model.values import Array
from ccpa_ros.protocol.commit.participant import Closure, Participant, Parting, Role
from ccpa_ros.protocol.commit.transaction import BidReply, BidRequest, Transaction
from ccpa_ros.protocol.events import Job, Message, Report
from ccpa_ros.protocol.goals.applicant import Applicant
from ccpa_ros.protocol.goals.keepout import KeepOut
from ccpa_ros.protocol.goals.report import describe
from ccpa_ros.protocol.goals.requests import LEFT as LEFT
from ccpa_ros.protocol.goals.requests import Requests
from ccpa_ros.protocol.guarding import placement
from ccpa_ros.protocol.guarding.guard import Guard
from ccpa_ros.protocol.guarding.lookout import Lookout
from ccpa_ros.protocol.guarding.neighbours import Neighbours
from ccpa_ros.protocol.knowledge.whereabouts import Whereabouts
from ccpa_ros.protocol.messages import Departure, PlanMessage, Stage, Status
from ccpa_ros.protocol.reservation.claims import Heartbeat
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.protocol.voter import Voter


class Agent(Voter):
    """A `Voter` with a robot: it takes goals, joins transactions, and guards its plan."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        incarnation: int,
        settings: Settings,
        sim_time: bool = False,
    ) -> None:
        super().__init__(scenario, name, incarnation, settings, sim_time)
        view, outbox = self.view, self._outbox
        self.pilot = pilot = Pilot(scenario, name, settings)
        self._areas, self._whereabouts = KeepOut(view), Whereabouts(view)
        self._neighbours = Neighbours(view, outbox)
        self._guard = Guard(view, self._whereabouts, self._neighbours)
        self._lookout = Lookout(view, pilot, self._guard, self._whereabouts, self._areas)
        self._participant = Participant(view, self._claimant, self._whereabouts, outbox)
        self._requests = Requests(view, pilot, outbox)
        self._applicant = Applicant(
            view, pilot, self._requests, self._areas, self._whereabouts, outbox
        )
        self._has_left = False
        self._departure: tuple[object, Departure] | None = None
        self._rounds = 0
        self.configure(settings, scenario.tuning)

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

    def configure(self, settings: Settings, tuning: Tuning) -> None:
        """See `ProtocolNode.configure`."""
        super().configure(settings, tuning)
        self.pilot.settings = settings
        self.view.timing.configure(settings, longest_overrun(self.pilot.robot, settings))

    def inherit(self, former: Agent) -> None:
        """Take over the orders that an earlier agent of this robot had been given."""
        self.stop = former.stop
        self._areas.replace(former._areas.layer)
        for gone in former.view.membership.departed.values():
            self.view.membership.note_departure(gone)

    def receive(self, message: Message, now: Now) -> bool:
        """See `ProtocolNode.receive`. A `BidRequest` is answered later, through `drain`."""
        if isinstance(message, BidRequest | BidReply):
            return self._participant.hear_auction(message)
        is_due = super().receive(message, now)
        if isinstance(message, Heartbeat):
            self._neighbours.hear(message, now)
        elif isinstance(message, Status):
            self._participant.hear_status(message)
        return (isinstance(message, Transaction) and self._participant.hear(message)) or is_due

    def observe(self, measured: Measurement, now: Now) -> bool:
        """Take odometry. True calls for a `tick`."""
        return self.pilot.observe(measured, now, self.view.clock.pace)

    def finish(self, job: Job, result: Any, now: Now) -> None:
        """Take a job's result, or the exception that it raised; then call `tick`."""
        self._applicant.finish(job, result)
        if passed := self._participant.finish(job, result, now):
            self._announce(passed, now)

    def request(self, goals: Sequence[Goal], now: Now) -> int:
        """Head for ``goals`` in place of the present ones, and return the request's number.

        Its `Ending` comes out of `drain`. A refusal changes nothing. It comes at once, unless the
        place is taken: then its occupant has `Settings.goal_patience` to be sent elsewhere.
        """
        self.view.membership.refresh(now)
        return self._requests.submit(goals, self._has_left, now)

    def cancel(self, now: Now) -> None:
        """Give up the present goals, and stop on a certified plan. An ended request stays so."""
        self._requests.cancel(self.pilot.is_under_way(now), now)
        if self._applicant.is_outdated and not self._participant.is_bound:
            self._participant.withdraw("its goal was cancelled", now)

    def close_areas(self, layer: OccupancyMap | None, now: Now) -> None:
        """Keep out of the blocked cells of ``layer`` in place of any earlier one."""
        if self._areas.replace(layer):
            self._requests.mission.retries.wake()
            self._check_areas(now)

    def leave(self, now: Now) -> None:
        """Leave the fleet for good, parked. Go on calling `tick` briefly, so that it is heard."""
        self._has_left = True
        self._requests.close()
        self._participant.withdraw(LEFT, now)
        self._on_halt(self.pilot.brake(LEFT, now), now)

    def obstruction(self, now: Now, downwash: float | None = None) -> str:
        """Why the committed course, with that downwash, is not proved clear of the others."""
        own = self.committed
        if own is None or not self._claimant.is_caught_up:
            return self.pilot.unplaced or "it has not caught up with the fleet"
        body = own.body if downwash is None else replace(own.body, downwash=downwash)
        return self.view.membership.veto or self._whereabouts.obstruction(body, now)

    def report(self, now: Now) -> Report:
        """The robot's state, and why it is holding."""
        held = self.pilot.fault or (self.not_ready(now) if self.stop.stopped else "")
        if not held and (self._has_left or not self._requests.is_able(now)):
            held = self.pilot.halt_reason or LEFT
        trouble = next(iter(self.view.membership.troubles.values()), "")
        reasons = self.not_ready(now), held, trouble
        found = describe(self.pilot, self._requests.mission, *reasons, self._rounds, now)
        if self.pilot.is_braking(now) and (clock := self.clock_trouble(now)):
            # Whatever made it brake, the stop cannot end until the clock goes on.
            found = replace(found, reason=clock)
        return replace(found, is_stopped=self.stop.stopped)

    def not_ready(self, now: Now) -> str:
        """See `ProtocolNode.not_ready`."""
        return self.pilot.unplaced or (LEFT if self._has_left else super().not_ready(now))

    def _act(self, now: Now) -> None:
        pilot = self.pilot
        self._requests.step(now)
        if self._lookout.must_stand_down(now):
            self._participant.withdraw(pilot.unplaced, now)
            self._claimant.stand_down()
        elif pilot.course is None and self._lookout.place(now):
            self._hold(now)
        if pilot.course is None:
            self._participant.invitation = None
            return
        self._on_halt(pilot.watch(now), now)
        if self._has_left:
            self._depart(pilot.course, now)
        else:
            self._keep_claim(now)
        self._take_part(now)
        assert self.committed is not None
        self._on_halt(self._lookout.watch(self.committed, self.stop, now), now)
        self._stop_unaided(now)
        self._neighbours.step(pilot.is_under_way(now), now)

    def _depart(self, course: Course, now: Now) -> None:
        """Say where the body stays, and again at rest: a wide ball could trap a neighbour."""
        state = course, self.pilot.is_moving(now), self.pilot.robot
        if self._departure is None or self._departure[0] != state:
            self._claimant.revise(now)
            version = self.view.ledger.version(self.name)
            self._departure = state, placement.departure(version, self.pilot.robot, course, now)

    def _take_part(self, now: Now) -> None:
        participant = self._participant
        if participant.role is Role.IDLE:
            self._applicant.wait_if_closed(now)
        elif not participant.is_bound and (reason := self._reason_to_withdraw(now)):
            participant.withdraw(reason, now)
        if (invitation := participant.invitation) is not None:
            member, own = invitation.member(self.name), self.committed
            is_current = member and own and member[1:3] == (own.incarnation, own.version)
            objection = self.not_ready(now) if is_current else "its plan has changed"
            answer = objection or self._applicant.assign(invitation, now)
            participant.decline(answer) if isinstance(answer, str) else participant.join(
                answer, now
            )
        if (parting := participant.step(now)) is None:
            return
        if parting.closure is Closure.COMMITTED and self._is_barred(parting, now):
            self._claimant.retract(now)
        elif parting.closure is Closure.COMMITTED:
            self._commit(parting, now)
        elif parting.closure is Closure.IN_DOUBT:
            self._on_halt(self.pilot.brake(parting.transaction.reason, now), now)
        elif failure := self._applicant.aborted(parting, now):
            if not self._requests.mission.goals:
                self._on_halt(self.pilot.brake("no certified way to stop was found", now), now)
            self._requests.fail(failure)

    def _reason_to_withdraw(self, now: Now) -> str:
        if self._applicant.is_outdated and self._requests.is_overdue(now):
            return "its goal has changed"
        return self.not_ready(now) or self.pilot.fault

    def _is_barred(self, parting: Parting, now: Now) -> bool:
        """Whether a lone mover keeps its old plan, because it could only brake on the new one.

        A group is told early enough to stop short of the switch. A lone mover is not.
        """
        proposer, plan = parting.proposer, self._claimant.pending
        assert proposer is not None and plan is not None
        return not proposer.partners and (
            self._applicant.enters_a_new_area(plan, now)
            or self._guard.would_brake(plan, proposer.cleared, now)
        )

    def _commit(self, parting: Parting, now: Now) -> None:
        transaction, proposer = parting.transaction, parting.proposer
        assert proposer is not None and proposer.proposal is not None
        was_under_way = self.pilot.is_under_way(now)
        self.pilot.commit(proposer.proposal.course)
        self._claimant.commit(now)
        self._guard.restart(
            proposer.cleared, proposer.partners, transaction.deadline, was_under_way
        )
        self._applicant.committed(transaction, proposer.proposal, now)
        self._rounds, self._lookout.braked_at = transaction.token.rounds, None
        if not self._applicant.knew_the_areas:
            self._check_areas(now)
        elif self._areas.meets_at >= transaction.switch_time:
            self._areas.meets_at = math.inf

    def _check_areas(self, now: Now) -> None:
        """Ask for a new plan if the present one runs into a keep-out area."""
        self._areas.meets_at = math.inf
        if self.committed is not None and self.pilot.is_under_way(now):
            self._areas.check(self.pilot.robot, self.committed, now.time)
            if math.isfinite(self._areas.meets_at) and not self._requests.mission.is_wanting:
                self._requests.mission.replan(now.time)

    def _stop_unaided(self, now: Now) -> None:
        """A cancelled robot that can get no vote on its stop brakes, if a slack covers that."""
        mission = self._requests.mission
        is_cancelled = mission.is_wanting and not mission.goals and not self._participant.is_bound
        if not (is_cancelled and self.view.scenario.timing_slack):
            return
        patience = (self.silence + self.settings.planning_lead) * self.pace
        is_late = now.time > mission.waiting_since + patience
        if why := self.not_ready(now) or ("no stop could be agreed in time" if is_late else ""):
            self._on_halt(self.pilot.brake(f"its goal was cancelled while {why}", now), now)

    def _on_halt(self, halt: Halt | None, now: Now) -> None:
        if halt is None:
            return
        self._hold(now)
        self._participant.withdraw(halt.reason, now)
        self._requests.mission.interrupt(now.time)
        self._areas.meets_at = math.inf
        self._lookout.braked_at = now.time if halt.cause is HaltCause.ORDERED else None
        if halt.cause is HaltCause.OFF_TUBE:
            self._requests.rest(halt.was_under_way, now)

    def _hold(self, now: Now) -> None:
        course = self.pilot.course
        assert course is not None
        timed = course.plan, course.forecast, course.start_time
        self._claimant.hold(self._claimant.write(self.pilot.robot, Stage.HOLD, *timed, now), now)
        self._hurry()

    def _on_clock_jump(self, jump: float, now: Now) -> None:
        super()._on_clock_jump(jump, now)
        self._requests.mission.shift(jump)
        self._on_halt(self.pilot.brake_after_jump(jump, now), now)

    def _on_lapse(self, since: float, now: Now) -> None:
        if halt := self.pilot.after_lapse(since, now):
            self._requests.mission.interrupt(since)
            self._on_halt(halt, now)

    def _reincarnate(self, incarnation: int, now: Now) -> None:
        self._on_halt(self.pilot.brake(f"two nodes claim the name {self.name}", now), now)
        self._participant.withdraw("it has restarted", now)
        self._lookout.former_runs.add(self.view.incarnation)
        super()._reincarnate(incarnation, now)
        if self.pilot.course is not None:
            self._hold(now)

    def _latest_offer(self) -> PlanMessage | None:
        negotiation = self._participant.negotiation
        return super()._latest_offer() or (negotiation.draft if negotiation else None)

    def _is_interested(self) -> bool:
        is_busy = self._participant.role is not Role.IDLE or bool(self._scheduler.leaders)
        return is_busy or self._requests.mission.is_wanting

    def _is_awaited(self) -> bool:
        ours = self._participant.transaction if self._participant.role is not Role.IDLE else None
        has_company = ours is not None and ours.names != [ours.id.leader]
        return has_company or self._has_left or super()._is_awaited()

    def _missing_drafts(self) -> list[str]:
        return self._participant.missing()

    def _describe(self, now: Now) -> dict[str, Any]:
        fields = super()._describe(now) | self._participant.describe()
        fields["vouches"] = placement.vouches(self.view, now)
        if not self._claimant.is_caught_up and (measured := self.pilot.tracker.latest) is not None:
            fields["position"] = tuple(measured.position.tolist())
        if self._departure is not None:
            fields["departures"] += (self._departure[1],)
        return fields if self._has_left else fields | self._requests.describe(now)
