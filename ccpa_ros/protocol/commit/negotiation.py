"""A member's part before the vote: it drafts a plan, takes its turns, and bids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

from ccpa_ros.coordination.draft import Call, Draft, Table, Turn
from ccpa_ros.coordination.negotiator import Negotiator
from ccpa_ros.execution.course import Course
from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.task import Task
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.world import World
from ccpa_ros.protocol.commit.table import member_drafts, outsider_draft, terms_of
from ccpa_ros.protocol.commit.transaction import BidReply, BidRequest, Phase, Transaction
from ccpa_ros.protocol.events import Job, Output
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Presence
from ccpa_ros.protocol.messages import PlanMessage, Stage
from ccpa_ros.protocol.reservation.claimant import Claimant


@dataclass(frozen=True, eq=False)
class Assignment:
    """What a robot brings to a transaction.

    Attributes:
        task: Counted from the switch time.
        switch_time: As it was when the robot joined.
        course: Which the new plan branches off.
        belief: The course's moments, widened by the last measurement.
        world: With the areas that are closed to it.
        outsiders: Where the robots that take no part may be, each under a name of its own.
    """

    task: Task
    switch_time: float
    course: Course
    belief: Trajectory
    world: World
    outsiders: dict[str, Presence]


class Chore(Enum):
    """What the planning thread is doing for a negotiation. Each ends in NONE."""

    NONE = auto()
    OPENING = auto()
    TAKING_TURN = auto()
    BIDDING_FOR_CALLER = auto()
    BIDDING_AS_CALLER = auto()
    AWARDING = auto()


class Negotiation:
    """Drives a `Negotiator`, whose calls are jobs.

    Attributes:
        draft: The robot's latest.
        job: The one that is running.
    """

    def __init__(
        self,
        view: View,
        claimant: Claimant,
        outbox: list[Output],
        transaction: Transaction,
        assignment: Assignment,
        now: Now,
    ) -> None:
        self.chore = Chore.NONE
        self.draft: PlanMessage | None = None
        self.job: Job | None = None
        self._view, self._claimant, self._outbox = view, claimant, outbox
        self._search = _Planning(view, transaction, assignment)
        self._budget_ends = now.steady + view.scenario.tuning.time_budget
        self._spoken_turn = -1
        self._call: Call | None = None
        self._bids: dict[str, float] = {}
        self._called_at = float("-inf")
        self._invitation: BidRequest | None = None
        self._reply: BidReply | None = None

    def close(self) -> None:
        """Cut short any search."""
        self._search.is_expired = self._search.is_closed = True

    def hear(self, message: BidRequest | BidReply, transaction: Transaction) -> None:
        """Take a message of this transaction's auctions."""
        if isinstance(message, BidReply):
            call = self._call
            if call and message.turn == transaction.turn and message.bidder in call.bidders:
                self._bids.setdefault(message.bidder, message.bid)
        elif self._reply is not None and self._reply.turn == message.turn:
            self._outbox.append(self._reply)
        elif self._invitation is None or message.turn > self._invitation.turn:
            self._invitation = message

    def step(self, transaction: Transaction, now: Now) -> None:
        """Start the next chore, if all that it needs has arrived."""
        self._search.is_expired |= now.steady > self._budget_ends
        if self.chore is not Chore.NONE:
            return
        name, token, invitation = self._view.name, transaction.token, self._invitation
        if transaction.phase is Phase.OPENING:
            if self.draft is None and name in transaction.applicants:
                self._run(Chore.OPENING, transaction, _opening(transaction.applicants))
        elif token.holder == name and self._spoken_turn < transaction.turn:
            self._run(Chore.TAKING_TURN, transaction, lambda n, t: n.take_turn(token, t))
        elif token.holder == name and self._call is not None:
            self._hold_auction(self._call, transaction, now)
        elif invitation and invitation.turn == transaction.turn != self._answered_turn():
            call = invitation.call
            self._run(Chore.BIDDING_FOR_CALLER, transaction, lambda n, t: n.bid(call, token, t))

    def finish(self, result: Any, transaction: Transaction, now: Now) -> Transaction | None:
        """Take the job's result. If that ends our turn, return the transaction to pass on."""
        chore, self.chore, self.job = self.chore, Chore.NONE, None
        name = self._view.name
        if chore is Chore.OPENING:
            self._publish(result, transaction, now)
        elif chore is Chore.BIDDING_AS_CALLER:
            self._bids[name] = BidReply(name, name, transaction.id, transaction.turn, result).bid
        elif chore is Chore.BIDDING_FOR_CALLER and (asked := self._invitation):
            self._reply = BidReply(asked.caller, name, asked.transaction, asked.turn, result)
            self._outbox.append(self._reply)
        else:
            self._spoken_turn, self._bids, self._called_at = transaction.turn, {}, float("-inf")
            self._call = result if isinstance(result, Call) else None
            return self._end_turn(result, transaction, now) if self._call is None else None
        return None

    def _answered_turn(self) -> int:
        return -1 if self._reply is None else self._reply.turn

    def _hold_auction(self, call: Call, transaction: Transaction, now: Now) -> None:
        name, token = self._view.name, transaction.token
        waiting = [bidder for bidder in call.bidders if bidder not in self._bids]
        if now.steady - self._called_at >= self._view.settings.retry_period:
            self._called_at = now.steady
            self._outbox += [
                BidRequest(name, bidder, transaction.id, transaction.turn, call)
                for bidder in waiting
                if bidder != name
            ]
        if name in waiting:
            self._run(Chore.BIDDING_AS_CALLER, transaction, lambda n, t: n.bid(call, token, t))
        elif not waiting:
            bids = {bidder: self._bids[bidder] for bidder in call.bidders}
            self._run(Chore.AWARDING, transaction, lambda n, t: n.award(call, bids, token, t))

    def _end_turn(self, turn: Turn, transaction: Transaction, now: Now) -> Transaction:
        if turn.draft is not None:
            self._publish(turn.draft, transaction, now)
        version = self.draft.version if self.draft else 0
        members = tuple(
            member._replace(draft=version) if member.name == self._view.name else member
            for member in transaction.members
        )
        return replace(transaction, turn=transaction.turn + 1, members=members, token=turn.token)

    def _publish(self, draft: Draft, transaction: Transaction, now: Now) -> None:
        robot, self._search.own = self._search.assignment.task.robot, draft
        self.draft = self._claimant.write(robot, Stage.DRAFT, draft.plan, draft.forecast, 0.0, now)
        if transaction.names != [transaction.id.leader]:
            self._outbox.append(self.draft)

    def _run(
        self, chore: Chore, transaction: Transaction, work: Callable[[Negotiator, Table], Any]
    ) -> None:
        if (drafts := member_drafts(self._view, transaction)) is not None:
            search, self.chore = self._search, chore
            is_alone = len(transaction.members) == 1 and chore is Chore.TAKING_TURN
            self.job = Job(lambda: search.run(work, drafts), is_alone and not transaction.turn)
            self._outbox.append(self.job)


class _Planning:
    """What lives on the planning thread. It is built on first use, because that may be slow."""

    def __init__(self, view: View, transaction: Transaction, assignment: Assignment) -> None:
        self.assignment = assignment
        self.own: Draft | None = None
        self.is_expired = self.is_closed = False
        self._terms = terms_of(view, transaction, assignment.outsiders, assignment.world)
        self._times = transaction.switch_time, view.scenario.timing_slack

    def run(
        self, work: Callable[[Negotiator, Table], Any], drafts: Callable[[], dict[str, Draft]]
    ) -> Any:
        if self.is_closed:
            return None
        own = {} if self.own is None else {self.own.robot: self.own}
        return work(self._negotiator, drafts() | own | self._outsiders)

    @cached_property
    def _negotiator(self) -> Negotiator:
        return Negotiator(self.assignment.task, self._terms, lambda: self.is_expired)

    @cached_property
    def _outsiders(self) -> dict[str, Draft]:
        outsiders = self.assignment.outsiders.items()
        return {alias: outsider_draft(alias, each, *self._times) for alias, each in outsiders}


def _opening(applicants: list[str]) -> Callable[[Negotiator, Table], Draft]:
    return lambda negotiator, table: negotiator.opening(table, applicants)
