"""A robot's side of two-phase commit. It takes part in one transaction at a time."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

from ccpa_ros.errors import InvalidValue
from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.commit.negotiation import Assignment, Negotiation
from ccpa_ros.protocol.commit.proposer import Proposer, Readiness
from ccpa_ros.protocol.commit.scheduler import is_lacking
from ccpa_ros.protocol.commit.table import missing_drafts
from ccpa_ros.protocol.commit.transaction import (
    MAX_ROBOTS,
    BidReply,
    BidRequest,
    Cause,
    Phase,
    Transaction,
    Vote,
)
from ccpa_ros.protocol.events import Job, Output
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Whereabouts
from ccpa_ros.protocol.messages import Status
from ccpa_ros.protocol.reservation.claimant import Claimant

MISSED_DECISION = "the decision on the new plans did not arrive in time"

_FARTHEST_SWITCH = 3000.0
"""In s. A leader that asks for a longer wait has a clock or a message that is wrong."""

_VOTES = {Readiness.PREPARED: Vote.YES, Readiness.REFUSED: Vote.NO, Readiness.OVERTAKEN: Vote.NO}


class Role(Enum):
    """Every state can return to IDLE, on the decision or by withdrawing."""

    IDLE = auto()
    NEGOTIATING = auto()
    VOTING = auto()  # Its `Proposer` is at work, or has voted.
    EXPIRED = auto()  # The deadline has passed. The leader may call a new vote.


class Closure(Enum):
    """How a robot's part in a transaction ended."""

    COMMITTED = auto()
    ABORTED = auto()  # By the leader, or by our withdrawal.
    IN_DOUBT = auto()  # It voted yes with others, and must stop short of the switch time.


class Parting(NamedTuple):
    """The ``closure`` of a transaction, with its last state, and our last proposer if any."""

    closure: Closure
    transaction: Transaction
    assignment: Assignment
    proposer: Proposer | None


class Participant:
    """It follows the leader's phases, and its `Role` says how far it has come.

    Attributes:
        transaction: The last that it was asked to join.
        invitation: One that it has yet to `join` or `decline`.
        negotiation: Its part in the present one.
    """

    def __init__(
        self, view: View, claimant: Claimant, whereabouts: Whereabouts, outbox: list[Output]
    ) -> None:
        self.role = Role.IDLE
        self.transaction: Transaction | None = None
        self.invitation: Transaction | None = None
        self.negotiation: Negotiation | None = None
        self._joined = Now(0.0, 0.0)
        self._view, self._claimant, self._whereabouts = view, claimant, whereabouts
        self._outbox = outbox
        self._assignment: Assignment | None = None
        self._proposer: Proposer | None = None
        self._called_turn = -1
        self._objection = self._failure = ""
        self._seen: dict[str, tuple[int, int]] = {}
        self._passed: tuple[Transaction, float] | None = None

    @property
    def is_bound(self) -> bool:
        """Whether the robot has promised to change its plan if the leader commits."""
        proposer = self._proposer if self.role is Role.VOTING else None
        return proposer is not None and proposer.state is Readiness.PREPARED

    def hear(self, transaction: Transaction) -> bool:
        """Take a state of a transaction; False if it is no news, or no concern of ours."""
        ours, (number, leader, incarnation) = self.transaction, transaction.id
        if ours is not None and ours.id == transaction.id:
            is_news = not ours.is_over and transaction.progress > ours.progress
            self.transaction = transaction if is_news else ours
            return is_news
        seen = self._seen.get(leader, (0, 0))
        if not transaction.member(self._view.name) or (
            seen[0] == incarnation and number <= seen[1]
        ):
            return False
        if transaction.phase is not Phase.OPENING:
            self._note(transaction)
            if self.invitation and self.invitation.id == transaction.id:
                self.invitation = None
        elif self.role is Role.IDLE and self.invitation is None:
            self.invitation = transaction
        return self.invitation is transaction

    def hear_status(self, status: Status) -> None:
        """Another mover may tell of the commit before the leader does."""
        ours = self.transaction
        if status.phase is Phase.COMMITTED and ours and status.transaction == ours.id:
            self.hear(replace(ours, phase=Phase.COMMITTED, turn=status.turn))

    def hear_auction(self, message: BidRequest | BidReply) -> bool:
        """Take a message of the present transaction's auctions."""
        addressee = message.bidder if isinstance(message, BidRequest) else message.caller
        ours, negotiation = self.transaction, self.negotiation
        if not (ours and negotiation) or (addressee, message.transaction) != (
            self._view.name,
            ours.id,
        ):
            return False
        negotiation.hear(message, ours)
        return True

    def join(self, assignment: Assignment, now: Now) -> None:
        """Accept the invitation."""
        transaction = self._answer("")
        self.role, self._joined, self._assignment = Role.NEGOTIATING, now, assignment
        self.negotiation = Negotiation(
            self._view, self._claimant, self._outbox, transaction, assignment, now
        )

    def decline(self, reason: str) -> None:
        """Refuse the invitation."""
        self._answer(reason)

    def withdraw(self, reason: str, now: Now) -> None:
        """Leave the present transaction, and give up any proposal."""
        if self.role is not Role.IDLE:
            self._claimant.retract(now)
            self._leave(reason)

    def finish(self, job: Job, result: Any, now: Now) -> Transaction | None:
        """Take a job's result. If that passes the token on, return the transaction's new state."""
        ours, negotiation, proposer = self.transaction, self.negotiation, self._proposer
        is_search = negotiation is not None and job is negotiation.job
        if ours is None or not (is_search or (proposer and job is proposer.job)):
            return None
        try:
            if isinstance(result, Exception):
                self._failure = repr(result)
            elif proposer is not None and not is_search:
                proposer.finish(result, now)
            elif negotiation is not None and (passed := negotiation.finish(result, ours, now)):
                self._passed = passed, now.steady
                return passed
        except InvalidValue as unfit_to_send:
            self._failure = str(unfit_to_send)
        return None

    def step(self, now: Now) -> Parting | None:
        """Take the next step, and say so if that ends our part."""
        ours = self.transaction
        if self.role is Role.IDLE or ours is None or self.negotiation is None:
            return None
        is_promised = self.is_bound and ours.turn == self._called_turn
        if is_promised and now.time > ours.deadline and ours.phase is not Phase.ABORTED:
            return self._expire(ours, now)
        if ours.is_over:
            is_ours = is_promised and ours.phase is Phase.COMMITTED
            return self._part(Closure.COMMITTED if is_ours else Closure.ABORTED, ours, now)
        if not is_promised and (reason := self._reason_to_withdraw(ours, now)):
            given_up = replace(ours, phase=Phase.ABORTED, cause=Cause.DISTURBED, reason=reason)
            return self._part(Closure.ABORTED, given_up, now)
        if ours.phase is Phase.VOTING:
            self._vote(ours, self.negotiation, now)
        else:
            self.negotiation.step(ours, now)
            self._repeat_pass(ours, now)
        return None

    def describe(self) -> dict[str, Any]:
        """Its fields of the robot's status."""
        if (ours := self.transaction) is None:
            return {}
        proposer = self._proposer if self._called_turn == ours.turn else None
        draft = self.negotiation and self.negotiation.draft
        return {
            "transaction": ours.id,
            "phase": ours.phase,
            "turn": ours.turn,
            "engaged": self.role is not Role.IDLE,
            "draft": draft.version if draft else 0,
            "vote": _VOTES.get(proposer.state, Vote.NONE) if proposer else Vote.NONE,
            "objection": proposer.objection if proposer else self._objection,
        }

    def missing(self) -> list[str]:
        """The members whose drafts have not arrived."""
        ours = self.transaction if self.role is Role.NEGOTIATING else None
        return missing_drafts(self._view, ours) if ours else []

    def _vote(self, ours: Transaction, negotiation: Negotiation, now: Now) -> None:
        if ours.turn != self._called_turn:
            member, draft = ours.member(self._view.name), negotiation.draft
            if member is None or not member.draft:
                self._leave("it keeps its plan")
                return
            if draft is None or draft.version != member.draft or self._assignment is None:
                self._failure = "the transaction names a draft that is not its latest"
                return
            self._claimant.retract(now)
            self.role, self._called_turn = Role.VOTING, ours.turn
            machines = self._view, self._claimant, self._whereabouts, self._outbox
            self._proposer = Proposer(*machines, ours, self._assignment)
            self._proposer.start(draft.plan, now)
        if self._proposer is not None:
            self._proposer.step(now)
            if _VOTES.get(self._proposer.state) is Vote.NO:
                self._claimant.retract(now)

    def _expire(self, ours: Transaction, now: Now) -> Parting | None:
        """Too late to switch. The old and the new plan agree up to the switch time."""
        assert self._assignment is not None
        if len(ours.movers) > 1 and self._assignment.course.rest_time > now.time:
            return self._part(Closure.IN_DOUBT, replace(ours, reason=MISSED_DECISION), now)
        self._claimant.retract(now)
        self.role, self._proposer = Role.EXPIRED, None
        return None

    def _reason_to_withdraw(self, ours: Transaction, now: Now) -> str:
        view, leader = self._view, self._view.membership.live.get(ours.id.leader)
        if self._failure:
            return f"{view.name} failed while planning: {self._failure}"
        if self._proposer is not None and self._proposer.state is Readiness.UNANSWERED:
            return self._proposer.objection
        if leader is None or leader.incarnation != ours.id.incarnation:
            return f"the leader, {ours.id.leader}, is silent or has restarted"
        if ours.switch_time - now.time > _FARTHEST_SWITCH * view.clock.pace:
            return "the switch time is too far ahead"
        if now.steady - self._joined.steady > view.longest_transaction:
            return "the transaction ran out of time"
        return "" if ours.member(view.name) else "the transaction no longer lists it"

    def _repeat_pass(self, ours: Transaction, now: Now) -> None:
        """The leader repeats only what it has heard, so the token is ours to deliver."""
        passed, at = self._passed or (None, 0.0)
        if passed is ours and now.steady - at >= self._view.settings.retry_period:
            self._passed = ours, now.steady
            if is_lacking(ours, self._view) or ours.token.holder not in ours.names:
                self._outbox.append(ours)

    def _part(self, how: Closure, last: Transaction, now: Now) -> Parting:
        assert self._assignment is not None
        parting = Parting(how, last, self._assignment, self._proposer)
        if how is not Closure.COMMITTED:
            self._claimant.retract(now)
        self._leave(last.reason)
        return parting

    def _answer(self, objection: str) -> Transaction:
        assert self.invitation is not None
        self.transaction, self.invitation, self._objection = self.invitation, None, objection
        self._note(self.transaction)
        return self.transaction

    def _note(self, transaction: Transaction) -> None:
        number, leader, incarnation = transaction.id
        if len(self._seen) < MAX_ROBOTS:
            self._seen[leader] = incarnation, number

    def _leave(self, objection: str) -> None:
        if self.negotiation is not None:
            self.negotiation.close()
        self.role, self._objection, self._failure, self._called_turn = Role.IDLE, objection, "", -1
        self.negotiation = self._proposer = self._assignment = self._passed = None
