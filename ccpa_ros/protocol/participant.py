"""A robot's part in one session: negotiate, propose, certify and vote."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ccpa_ros.coordination.draft import Call, Draft, Table, Turn
from ccpa_ros.coordination.negotiator import Negotiator
from ccpa_ros.errors import InvalidValue
from ccpa_ros.execution.course import Course
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.protocol.events import Job, Now, Output
from ccpa_ros.protocol.messages import (
    BidReply,
    BidRequest,
    Member,
    Phase,
    PlanMessage,
    Session,
    Stage,
    Vote,
)
from ccpa_ros.protocol.proposal import Proposal, propose
from ccpa_ros.protocol.roster import parked_body
from ccpa_ros.protocol.view import View
from ccpa_ros.safety.detect import Conflict, find_conflicts
from ccpa_ros.safety.rules import Body, Rules


class Outlets(NamedTuple):
    """How a participant speaks: `Station.emit`, `Station.announce` and `Pilot.publish`."""

    emit: Callable[[Output], None]
    pass_floor: Callable[[Session, Now], None]
    publish: Callable[[Stage, Plan, Forecast, float, Now], PlanMessage]


class Participant:
    """Lives until the session is decided or the robot withdraws.

    Attributes:
        session: Its newest state; the agent keeps it up to date.
        task: Counted from the branch time.
        draft: The robot's latest.
        proposal: Made when the vote is called, if the robot has a draft.
        pending: The message that carries the proposal.
        vote: Cast once.
        objection: Why it votes no, or cannot vote yet.
        cleared: The others' plans that its yes covers.
    """

    def __init__(
        self,
        outlets: Outlets,
        view: View,
        session: Session,
        task: Task,
        course: Course,
        belief: Trajectory,
        now: Now,
    ) -> None:
        self.session, self.task = session, task
        self.draft: PlanMessage | None = None
        self.proposal: Proposal | None = None
        self.pending: PlanMessage | None = None
        self.vote, self.objection = Vote.NONE, ""
        self.cleared: list[Body] = []
        self._outlets, self._view, self._course, self._belief = outlets, view, course, belief
        self._name = view.name
        self._negotiator: Negotiator | None = None
        self._deadline = now.steady + view.scenario.tuning.time_budget
        self._expired = self._closed = self._busy = False
        self._spoken_turn = -1
        self._call: Call | None = None
        self._bids: dict[str, float] = {}
        self._called_at = float("-inf")
        self._invitation: BidRequest | None = None
        self._reply: BidReply | None = None

    @property
    def is_bound(self) -> bool:
        """Whether the robot has promised to change its plan if the leader commits."""
        return self.vote is Vote.YES and self.pending is not None

    @property
    def is_involved(self) -> bool:
        """Whether the session is about the robot's goals."""
        return self.draft is not None or self._name in self.session.applicants

    def close(self) -> None:
        """Cut short any search, and ignore its result."""
        self._expired = self._closed = True

    def receive(self, message: BidRequest | BidReply) -> None:
        """Take a message of this session's auctions."""
        if isinstance(message, BidReply):
            call = self._call
            if call and message.turn == self.session.turn and message.bidder in call.bidders:
                self._bids.setdefault(message.bidder, message.bid)
        elif self._reply is not None and self._reply.turn == message.turn:
            self._outlets.emit(self._reply)
        elif self._invitation is None or message.turn > self._invitation.turn:
            self._invitation = message

    def act(self, now: Now) -> None:
        """Take the next step, if all that it needs has arrived."""
        self._expired = self._expired or now.steady > self._deadline
        if self._busy:
            return
        phase, own = self.session.phase, self._member()
        if phase is Phase.OPENING and self._name in self.session.applicants and self.draft is None:
            self._open(now)
        elif phase is Phase.NEGOTIATING:
            self._negotiate(now)
        elif phase is Phase.VOTING and own.draft and self.pending is None:
            self._propose(now)
        elif phase is Phase.VOTING and self.vote is Vote.NONE:
            self._certify(now)

    def _member(self) -> Member:
        return next(member for member in self.session.members if member.name == self._name)

    def _run(self, work: Callable[[], Any], done: Callable[[Any, Now], None]) -> None:
        def finish(result: Any, now: Now) -> None:
            self._busy = False
            if self._closed:
                return
            if isinstance(result, Exception):
                self._fail(repr(result))
                return
            try:
                done(result, now)
            except InvalidValue as unfit_to_send:
                self._fail(str(unfit_to_send))

        self._busy = True
        self._outlets.emit(Job(lambda: None if self._closed else work(), finish))

    def _fail(self, cause: str) -> None:
        """Vote no, and do nothing more."""
        self._busy, self.vote = True, Vote.NO
        self.objection = f"{self._name} failed while planning: {cause}"

    def _consult(self, method: str, *arguments: Any) -> Callable[[], Any]:
        """A call to the negotiator, which is built on first use because that may be slow."""
        terms = self._view.terms(self.session)

        def work() -> Any:
            if self._negotiator is None:
                self._negotiator = Negotiator(self.task, terms, lambda: self._expired)
            return getattr(self._negotiator, method)(*arguments)

        return work

    def _open(self, now: Now) -> None:
        if table := self._view.table(self.session, now):
            work = self._consult("opening", table, self.session.applicants)
            self._run(work, self._publish_draft)

    def _publish_draft(self, draft: Draft, now: Now) -> None:
        self.draft = self._outlets.publish(Stage.DRAFT, draft.plan, draft.forecast, 0.0, now)

    def _negotiate(self, now: Now) -> None:
        session, invitation = self.session, self._invitation
        answered = self._reply is not None and self._reply.turn == session.turn
        invited = invitation is not None and invitation.turn == session.turn and not answered
        holds = session.token.holder == self._name
        if not (holds or invited) or (table := self._view.table(session, now)) is None:
            return
        if holds and self._spoken_turn < session.turn:
            self._spoken_turn = session.turn
            self._run(self._consult("take_turn", session.token, table), self._end_turn)
        elif holds and self._call is not None:
            self._hold_auction(self._call, table, now)
        elif invited and invitation is not None:
            work = self._consult("bid", invitation.call, session.token, table)
            self._run(work, partial(self._answer, invitation))

    def _hold_auction(self, call: Call, table: Table, now: Now) -> None:
        session = self.session
        waiting = [name for name in call.bidders if name not in self._bids]
        if now.steady - self._called_at >= self._view.settings.retry_period:
            self._called_at = now.steady
            for name in waiting:
                if name != self._name:
                    self._outlets.emit(BidRequest(self._name, name, session.id, session.turn, call))
        if self._name in waiting:
            work = self._consult("bid", call, session.token, table)
            self._run(work, lambda bid, _: self._bids.update({self._name: bid}))
        elif not waiting:
            bids = {name: self._bids[name] for name in call.bidders}
            self._run(self._consult("award", call, bids, session.token, table), self._end_turn)

    def _answer(self, request: BidRequest, bid: float, now: Now) -> None:
        self._reply = BidReply(request.caller, self._name, request.session, request.turn, bid)
        self._outlets.emit(self._reply)

    def _end_turn(self, turn: Turn | Call, now: Now) -> None:
        self._call, self._bids, self._called_at = None, {}, float("-inf")
        if isinstance(turn, Call):
            self._call = turn
            return
        if turn.draft is not None:
            self._publish_draft(turn.draft, now)
        own = self._member()._replace(draft=self.draft.version if self.draft else 0)
        members = tuple(own if m.name == self._name else m for m in self.session.members)
        passed = replace(
            self.session, turn=self.session.turn + 1, members=members, token=turn.token
        )
        self._outlets.pass_floor(passed, now)

    def _propose(self, now: Now) -> None:
        if self.draft is None or self.draft.version != self._member().draft:
            self._fail("the session names a draft that is not its latest")
            return
        plan, start = self.draft.plan, self.session.branch_time
        tolerance = self._view.scenario.goal_tolerance

        work = partial(
            propose, self.task, self._course, self._belief, plan, start, now.time, tolerance
        )

        def done(proposal: Proposal, now: Now) -> None:
            course, self.proposal = proposal.course, proposal
            self.pending = self._outlets.publish(
                Stage.PROPOSAL, course.plan, course.forecast, start, now
            )
            if proposal.flaw:
                self.vote, self.objection = Vote.NO, proposal.flaw

        self._run(work, done)

    def _certify(self, now: Now) -> None:
        """Prove our own plan safe against the exact versions that everyone else would follow."""
        session, view = self.session, self._view
        self.objection = view.mismatch(session, now)
        if self.objection:
            return
        bodies = {member.name: self._body_after_commit(member, now) for member in session.members}
        if not all(bodies.values()):
            return
        rules, movers = view.terms(session).rules, session.movers
        others = [body for name, body in bodies.items() if body and name != self._name]
        if self._name not in movers:
            # What does not change is not up for the vote.
            others = [body for body in others if body.name in movers]
            rules = Rules(rules.criterion, timing_slack=rules.timing_slack)
        checked = [body for body in (bodies[self._name], *others) if body]

        def done(conflicts: list[Conflict], now: Now) -> None:
            if conflicts:
                found = replace(conflicts[0], t=conflicts[0].t - session.branch_time)
                self.vote, self.objection = Vote.NO, str(found)
            elif not view.mismatch(session, now):
                self.vote, self.cleared = Vote.YES, others

        self._run(
            partial(find_conflicts, checked, rules, self._name, session.branch_time, 1e-2), done
        )

    def _body_after_commit(self, member: Member, now: Now) -> Body | None:
        if not member.basis:
            gone = self._view.roster.departure(member.name, now)
            return parked_body(gone) if gone else None
        if member.name == self._name and self.pending is not None:
            return self.pending.body
        version = member.basis
        if member.draft:
            status = self._view.status_in(self.session, member.name)
            version = status.pending if status else 0
        plan = self._view.plan(member, version)
        return plan.body if plan else None
