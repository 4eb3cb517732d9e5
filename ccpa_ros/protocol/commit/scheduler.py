"""Opens the transactions that a node leads, and sees that their members hear of each step.

In auction mode a robot leads those for its own goals. Under priorities the coordinator leads all.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from ccpa_ros.coordination.draft import COORDINATOR, Token
from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.commit import agenda
from ccpa_ros.protocol.commit.leader import LONGEST_LEAD, Leader
from ccpa_ros.protocol.commit.table import is_at_rest
from ccpa_ros.protocol.commit.transaction import Cause, Member, Phase, Transaction, TransactionId
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import Status

_MOST_DOUBLINGS = 5

_HEADROOM = 1.3
"""A transaction is allowed this many times as long as the last ones took."""

_MEMORY = 0.7
"""The share of an earlier duration that still counts after a quicker transaction."""


@dataclass
class _History:
    """Of one applicant. Durations are in steady seconds."""

    alone: float = 0.0
    in_group: float = 0.0
    disturbances: int = 0
    not_before: float = float("-inf")


class Scheduler:
    """Holds a `Leader` for each open transaction, by its applicant."""

    def __init__(self, view: View) -> None:
        self.leaders: dict[str, Leader] = {}
        self._view = view
        self._number = 0
        self._histories: dict[str, _History] = defaultdict(_History)
        self._free_since: dict[str, float] = {}
        self._decided: dict[str, Transaction] = {}
        self._repeated_at = float("-inf")

    def hear(self, transaction: Transaction) -> bool:
        """Take a state of a transaction; False unless it is one that we lead."""
        for leader in self.leaders.values():
            if leader.transaction.id == transaction.id:
                leader.hear(transaction)
                return True
        return False

    def step(self, now: Now) -> list[Transaction]:
        """The new states to announce."""
        news = []
        for applicant, leader in list(self.leaders.items()):
            if leader.transaction.is_over or leader.step(now):
                news.append(leader.transaction)
            if leader.transaction.is_over:
                self._close(applicant, now)
        return news or self._open(now)

    def abort_all(self, reason: str) -> None:
        """Decide against every open transaction; the next `step` announces it."""
        for leader in self.leaders.values():
            leader.abort(reason)

    def repeats(self, now: Now) -> list[Transaction]:
        """The states that some member still lacks, at most once in a retry period."""
        view = self._view
        if now.steady - self._repeated_at < view.settings.retry_period:
            return []
        self._repeated_at, live = now.steady, view.membership.live
        found = {leader.transaction.id: leader.transaction for leader in self.leaders.values()}
        lacking = {key: each for key, each in found.items() if is_lacking(each, view)}
        for status in live.values():
            is_ours = status.engaged and status.transaction[1:] == (view.name, view.incarnation)
            if is_ours and status.transaction not in found:
                lacking[status.transaction] = self._decision_for(status)
        return list(lacking.values())

    def _decision_for(self, status: Status) -> Transaction:
        decided = self._decided.get(status.robot)
        if decided is not None and decided.id == status.transaction:
            return decided
        # A later one has listed the robot, so it can only have joined this one after its end.
        member = Member(status.robot, status.incarnation, status.committed, False)
        return Transaction(status.transaction, Phase.ABORTED, 0, (member,), 0.0, 0.0, Token(""))

    def _open(self, now: Now) -> list[Transaction]:
        view, robots = self._view, self._view.membership.sound
        is_central = view.scenario.coordination == "priority"
        if is_central != (view.name == COORDINATOR) or view.membership.veto:
            return []
        busy = {name for leader in self.leaders.values() for name in leader.transaction.names}
        ours = robots.values() if is_central else filter(None, [robots.get(view.name)])
        self._free_since = {
            each.robot: self._free_since.get(each.robot, now.steady)
            for each in ours
            if agenda.is_asking(each) and not (each.engaged or each.not_ready or each.robot in busy)
        }
        if not self._free_since:
            return []
        waited = {name: now.steady - since for name, since in self._free_since.items()}
        return [
            self._lead(item, now)
            for item in agenda.due(view, busy, waited, now)
            if item.applicant in waited and now.steady >= self._histories[item.applicant].not_before
        ]

    def _lead(self, item: agenda.Item, now: Now) -> Transaction:
        view, history = self._view, self._histories[item.applicant]
        robots = [view.membership.sound[n] for n in view.membership.names if n in item.names]
        lead, taken = view.settings.planning_lead, history.in_group if robots[1:] else history.alone
        # While nobody moves, a switch time that has to be put off spoils nothing.
        if taken * _HEADROOM > lead and not is_at_rest(view, view.membership.members, now.time):
            lead = min(taken * _HEADROOM, LONGEST_LEAD * lead)
        self._number += 1
        identity = TransactionId(self._number, view.name, view.incarnation)
        leader = self.leaders[item.applicant] = Leader(
            view, identity, robots, lead, item.is_launch, now
        )
        return leader.transaction

    def _close(self, applicant: str, now: Now) -> None:
        """Allow the next transaction as long as this one needed, or pause after a disturbance."""
        leader, history = self.leaders.pop(applicant), self._histories[applicant]
        ended, pause = leader.transaction, 0.0
        self._decided.update(dict.fromkeys(ended.names, ended))
        if ended.cause is Cause.DISTURBED:
            pause = self._view.settings.retry_period * 2**history.disturbances
            history.disturbances = min(history.disturbances + 1, _MOST_DOUBLINGS)
        elif ended.cause is not Cause.NO_PLAN and not ended.is_launch:
            taken = (now.time - leader.opened.time) / self._view.clock.pace
            taken = 2 * leader.lead / _HEADROOM if ended.cause is Cause.LATE else taken
            if len(ended.members) > 1:
                history.in_group = max(taken, _MEMORY * history.in_group)
            else:
                history.alone = max(taken, _MEMORY * history.alone)
            history.disturbances = 0
        if ended.phase is Phase.COMMITTED:
            # A stream of goals must not keep the whole fleet busy with one robot's plans.
            pause = self._view.settings.planning_lead / 2
        history.not_before = now.steady + pause


def is_lacking(transaction: Transaction, view: View) -> bool:
    """Whether some member that still matters has yet to hear this state."""
    names = transaction.movers if transaction.phase is Phase.VOTING else transaction.names
    return any(
        status.transaction != transaction.id or status.progress < transaction.progress
        for status in filter(None, map(view.membership.live.get, names))
    )
