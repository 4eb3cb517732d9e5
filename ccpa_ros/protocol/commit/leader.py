"""The leader of one transaction, in two-phase commit's words its coordinator.

It proves nothing and plans for nobody. It sets the switch time, passes the token under priorities,
calls the vote, and commits only on every mover's yes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ccpa_ros.coordination.draft import COORDINATOR, Token, Verdict
from ccpa_ros.coordination.negotiator import chair, first_token
from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.commit.table import is_at_rest, member_drafts, terms_of
from ccpa_ros.protocol.commit.transaction import (
    Cause,
    Member,
    Phase,
    Transaction,
    TransactionId,
    Vote,
)
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import Status

LONGEST_LEAD = 32
"""The most time that is allowed for a negotiation or a vote, in `planning_lead`s."""

_TICKS = 0.1
"""Seconds in which a robot surely acts on what it knows."""

_VOTERS_PER_LEAD = 8


class _Margins(NamedTuple):
    """How long before the switch time the movers must know the decision, and the leader make it."""

    notice: float
    decision: float


class Leader:
    """Its transaction's phase is its state.

    Attributes:
        transaction: Its newest state.
        lead: The steady seconds that were allowed until the decision.
        opened: When it was opened.
    """

    def __init__(
        self,
        view: View,
        identity: TransactionId,
        robots: Sequence[Status],
        lead: float,
        is_launch: bool,
        now: Now,
    ) -> None:
        self._view, self.lead, self.opened = view, lead, now
        members = tuple(
            Member(each.robot, each.incarnation, each.committed, each.replan_requested)
            for each in robots
        )
        names = [member.name for member in members]
        ready = now.time + lead * view.clock.pace
        is_known = all(view.plan(m.name, m.incarnation, m.base_version) for m in members)
        self._is_at_rest = is_known and is_at_rest(view, names, ready)
        self._vote_lead = view.settings.planning_lead * max(len(names) / _VOTERS_PER_LEAD, 1.0)
        margins = self._margins(names)
        switch_time = ready + margins.decision
        since = min(each.waiting_since for each in robots)
        times = switch_time, switch_time - margins.notice
        self.transaction = Transaction(
            identity, Phase.OPENING, 0, members, *times, Token(""), since, is_launch
        )

    def hear(self, passed: Transaction) -> None:
        """Take the token as a member has passed it on."""
        ours = self.transaction
        is_later = passed.phase is ours.phase is Phase.NEGOTIATING and passed.turn > ours.turn
        if is_later and [m[:4] for m in passed.members] == [m[:4] for m in ours.members]:
            self.transaction = replace(
                ours, turn=passed.turn, members=passed.members, token=passed.token
            )

    def step(self, now: Now) -> bool:
        """Move the transaction on, if it can be; True if it was."""
        following = self._next(self.transaction, now)
        self.transaction = following or self.transaction
        return following is not None

    def abort(self, reason: str) -> None:
        """Decide against it."""
        self.transaction = _aborted(self.transaction, Cause.DISTURBED, reason)

    def _next(self, transaction: Transaction, now: Now) -> Transaction | None:
        if transaction.token.verdict is Verdict.FAILED:
            return _aborted(transaction, Cause.NO_PLAN, transaction.token.reason)
        if reason := self._disturbance(transaction, now):
            return _aborted(transaction, Cause.DISTURBED, reason)
        if transaction.phase is Phase.VOTING:
            return self._count_votes(transaction, now)
        if not self._is_at_rest and self._time_left(transaction, now) < 0:
            reason = "the negotiation did not end before the switch time"
            return _aborted(transaction, Cause.LATE, reason)
        if transaction.phase is Phase.OPENING:
            return self._start_negotiation(transaction)
        if transaction.token.verdict is Verdict.AGREED:
            needed = self._vote_lead / 2 if len(transaction.movers) > 1 else _TICKS
            is_tight = self._time_left(transaction, now) < needed * self._view.clock.pace
            return self._call_vote(transaction, now, is_put_off=is_tight and self._is_at_rest)
        if transaction.token.holder == COORDINATOR:
            return self._chair(transaction)
        return None

    def _start_negotiation(self, transaction: Transaction) -> Transaction | None:
        members = []
        for member in transaction.members:
            status = self._status_in(transaction, member.name)
            if status is None or (member.is_applicant and not status.draft):
                return None
            members.append(member._replace(draft=status.draft))
        token = first_token(terms_of(self._view, transaction), transaction.applicants)
        return replace(transaction, phase=Phase.NEGOTIATING, members=tuple(members), token=token)

    def _chair(self, transaction: Transaction) -> Transaction | None:
        if (drafts := member_drafts(self._view, transaction)) is None:
            return None
        token = chair(transaction.token, drafts(), terms_of(self._view, transaction))
        return replace(transaction, turn=transaction.turn + 1, token=token)

    def _call_vote(self, transaction: Transaction, now: Now, is_put_off: bool) -> Transaction:
        """Drafts that start from rest hold good for a later switch time too."""
        margins, switch_time = self._margins(transaction.movers), transaction.switch_time
        if is_put_off:
            switch_time = now.time + self._vote_lead * self._view.clock.pace + margins.decision
        return replace(
            transaction,
            phase=Phase.VOTING,
            turn=transaction.turn + 1,
            switch_time=switch_time,
            deadline=switch_time - margins.notice,
        )

    def _count_votes(self, transaction: Transaction, now: Now) -> Transaction | None:
        lacking = []
        for name in transaction.movers:
            status = self._status_in(transaction, name)
            if status is None or status.progress != transaction.progress or not status.vote:
                lacking.append(name)
            elif status.vote is Vote.NO:
                return _aborted(transaction, Cause.REFUSED, status.objection)
        if self._time_left(transaction, now) >= 0:
            return None if lacking else replace(transaction, phase=Phase.COMMITTED)
        if self._is_at_rest:
            longest = LONGEST_LEAD * self._view.settings.planning_lead
            self._vote_lead = min(2 * self._vote_lead, max(longest, self._vote_lead))
            return self._call_vote(transaction, now, is_put_off=True)
        reason = f"{lacking[0]} did not vote in time" if lacking else "the votes came too late"
        return _aborted(transaction, Cause.LATE, reason)

    def _disturbance(self, transaction: Transaction, now: Now) -> str:
        view, membership = self._view, self._view.membership
        age = now.steady - self.opened.steady
        if age > view.longest_transaction:
            return "the transaction ran out of time"
        token, names = transaction.token, transaction.names
        if not {token.holder, *token.queue} <= {"", COORDINATOR, *names}:
            return "the token names a robot that is no member"
        for member in transaction.members:
            name, status = member.name, membership.sound.get(member.name)
            if transaction.phase is Phase.VOTING and not member.draft:
                continue
            if status is None:
                return membership.troubles.get(name, f"{name} has left")
            if (status.incarnation, status.committed) != (member.incarnation, member.base_version):
                return f"{name} has restarted or changed its plan"
            if status.transaction == transaction.id:
                if not status.engaged:
                    return f"{name} withdrew: {status.objection}"
            elif status.engaged:
                return f"{name} is busy with another transaction"
            elif transaction.phase is not Phase.OPENING or age > view.timing.far_silence:
                return f"{name} does not hear {view.name}"
        return ""

    def _status_in(self, transaction: Transaction, name: str) -> Status | None:
        status = self._view.membership.sound.get(name)
        return status if status and status.transaction == transaction.id else None

    def _time_left(self, transaction: Transaction, now: Now) -> float:
        movers = transaction.movers or transaction.applicants
        return transaction.switch_time - self._margins(movers).decision - now.time

    def _margins(self, movers: Sequence[str]) -> _Margins:
        """A group leaves time to notice a mover that has missed the decision, and to stop short."""
        view, pace = self._view, self._view.clock.pace
        latency, ticks = view.settings.max_latency * pace, _TICKS * pace
        if len(movers) <= 1:
            return _Margins(ticks, ticks if list(movers) == [view.name] else ticks + latency)
        claims = [view.ledger.entries[name].claim for name in movers]
        overrun = max(claim.overrun for claim in claims)
        notice = max(
            latency, (view.settings.brake_time / 2 if self._is_at_rest else overrun) + ticks
        )
        silence = max(claim.silence for claim in claims) * pace
        return _Margins(notice, latency + max(silence, latency + notice + ticks))


def _aborted(transaction: Transaction, cause: Cause, reason: str) -> Transaction:
    return replace(transaction, phase=Phase.ABORTED, cause=cause, reason=reason)
