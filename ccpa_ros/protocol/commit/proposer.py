"""A mover's answer to one call to vote: the prepare step of two-phase commit.

It votes yes once a quorum has recorded its proposal, and the proposal is proved clear of all that
the other robots may then be doing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Any

from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.plan import Plan
from ccpa_ros.protocol.commit.negotiation import Assignment
from ccpa_ros.protocol.commit.proposal import Proposal, propose
from ccpa_ros.protocol.commit.table import is_at_rest
from ccpa_ros.protocol.commit.transaction import Transaction
from ccpa_ros.protocol.events import Job, Output
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Basis, Presence, Whereabouts, conflicts
from ccpa_ros.protocol.messages import PlanMessage, Stage
from ccpa_ros.protocol.reservation import quorum
from ccpa_ros.protocol.reservation.claimant import Claimant
from ccpa_ros.safety.detect import Conflict

Findings = tuple[Proposal, list[Presence], dict[Presence, Conflict]]
"""The proposal, what it was checked against, and the conflicts."""


class Readiness(Enum):
    """A proposer begins in the first state, and ends in one of the last four."""

    BUILDING = auto()  # The proposal is worked out and checked, before it troubles anyone.
    RESERVING = auto()  # It is claimed, and waits for a quorum and for the remaining checks.
    PREPARED = auto()  # Yes: the robot will switch if the leader commits.
    REFUSED = auto()  # No: the proposal itself cannot be certified.
    OVERTAKEN = auto()  # No: the other robots' plans have changed since the search.
    UNANSWERED = auto()  # Too few have acknowledged it.


class Proposer:
    """Lives for one turn of the voting phase.

    Attributes:
        objection: Why it does not vote yes.
        obstacles: The robots whose plans or silence are to blame for that.
        cleared: What the proposal is proved to clear.
        partners: The other movers' proposals.
        job: The one that is running.
    """

    def __init__(
        self,
        view: View,
        claimant: Claimant,
        whereabouts: Whereabouts,
        outbox: list[Output],
        transaction: Transaction,
        assignment: Assignment,
    ) -> None:
        self.state = Readiness.BUILDING
        self.proposal: Proposal | None = None
        self.objection = ""
        self.obstacles: set[str] = set()
        self.cleared: set[Presence] = set()
        self.partners: dict[str, PlanMessage] = {}
        self.job: Job | None = None
        self._view, self._claimant, self._whereabouts = view, claimant, whereabouts
        self._outbox, self._transaction, self._assignment = outbox, transaction, assignment
        self._conflicts: dict[Presence, Conflict] = {}
        self._claimed = Now(0.0, 0.0)

    def start(self, draft: Plan, now: Now) -> None:
        """Work out the proposal that follows ``draft``."""
        view, assignment, movers = self._view, self._assignment, self._transaction.movers
        times = self._transaction.switch_time, now.time, view.scenario.goal_tolerance
        others = self._whereabouts.of_all(but=movers)
        self._check(
            partial(propose, assignment, draft, view.rules(assignment.world), *times), others
        )

    def finish(self, result: Any, now: Now) -> None:
        """Take the job's `Findings`."""
        self.job = None
        self.proposal, checked, found = result
        self._conflicts |= found
        self.cleared |= set(checked) - set(found)
        if self.state is not Readiness.BUILDING:
            return
        course, transaction = self.proposal.course, self._transaction
        if self.proposal.flaw:
            self.state, self.objection = Readiness.REFUSED, self.proposal.flaw
        elif found:
            self._refuse(list(found))
        else:
            robot, start = self._assignment.task.robot, transaction.switch_time
            plan = self._claimant.write(
                robot, Stage.PROPOSAL, course.plan, course.forecast, start, now
            )
            self._claimant.propose(plan, transaction.waiting_since, now)
            self.state, self._claimed = Readiness.RESERVING, now

    def step(self, now: Now) -> None:
        """Vote, once the rules allow it."""
        if self.state is not Readiness.RESERVING or self.job is not None:
            return
        view, witnesses = self._view, self._claimant.witnesses()
        is_patient = view.timing.is_recent(self._claimed, now, view.timing.far_silence)
        quiet = [n for n in view.membership.members if n in view.membership.sound]
        quiet = [name for name in quiet if name not in witnesses]
        if view.membership.veto or not quorum.is_quorum(view, witnesses):
            if not is_patient:
                self._give_up(quiet)
            return
        if quiet and now.steady - self._claimed.steady < view.settings.retry_period:
            # Their answers are cheaper to wait for than their swept volumes are to check.
            return
        if (others := self._others(witnesses)) is None:
            if not is_patient and (unheard := set(quiet) & set(self._transaction.movers)):
                self._give_up(sorted(unheard))
            return
        in_conflict = [presence for presence in others if presence in self._conflicts]
        if lasting := [presence for presence in in_conflict if not self._may_pass(presence)]:
            self._refuse(lasting)
        elif unchecked := [p for p in others if p not in self.cleared and p not in in_conflict]:
            proposal = self.proposal
            assert proposal is not None
            self._check(lambda: proposal, unchecked)
        elif not in_conflict:
            self.state = Readiness.PREPARED
        elif not is_patient and in_conflict[0].basis is Basis.SWEPT:
            self._give_up([presence.robot for presence in in_conflict])
        elif not is_patient:
            self._refuse(in_conflict)

    def _others(self, witnesses: dict[str, bool]) -> list[Presence] | None:
        """All that the proposal must clear; None while another mover's proposal is awaited.

        A robot that has not acknowledged it would not brake for us, so we keep off its whole path.
        """
        view, transaction, found = self._view, self._transaction, []
        movers = set(transaction.movers)
        for name in view.membership.names:
            if name == view.name:
                continue
            if name not in movers:
                found += self._whereabouts.of(name, name in witnesses and self._can_react(name))
                continue
            pending = view.ledger.entries[name].pending if name in witnesses else None
            if pending is None or pending.start_time != transaction.switch_time:
                return None
            self.partners[name] = pending
            found.append(Presence(pending, Basis.PROPOSED))
        return found

    def _can_react(self, name: str) -> bool:
        """A robot that is braking cannot brake harder for us, so it must stop within the slack."""
        view = self._view
        end = self._transaction.switch_time + view.scenario.timing_slack
        is_halting = view.ledger.entries[name].followed.stage is Stage.HOLD
        return not (is_halting and view.scenario.timing_slack) or is_at_rest(view, [name], end)

    def _may_pass(self, presence: Presence) -> bool:
        """Whether to wait a conflict out: a younger proposal yields, an answer may come."""
        view, name = self._view, presence.robot
        if name not in view.membership.sound or name in self.partners:
            return False
        theirs = view.ledger.entries[name].claim.waiting_since, name
        is_younger = theirs > (self._transaction.waiting_since, view.name)
        return presence.basis is Basis.SWEPT or (presence.basis is Basis.PROPOSED and is_younger)

    def _check(self, build: Callable[[], Proposal], others: list[Presence]) -> None:
        rules, since = self._view.rules(), self._transaction.switch_time

        def work() -> Findings:
            proposal = build()
            return proposal, others, conflicts(proposal.body, others, rules, since)

        self.job = Job(work, is_brief=True)
        self._outbox.append(self.job)

    def _refuse(self, presences: list[Presence]) -> None:
        conflict, searched = self._conflicts[presences[0]], self._assignment.outsiders.values()
        self.objection = str(replace(conflict, t=conflict.t - self._transaction.switch_time))
        self.obstacles = {presence.robot for presence in presences}
        is_as_searched = self._assignment.switch_time == self._transaction.switch_time
        is_known = any(
            each.robot in self.partners or (is_as_searched and each in searched)
            for each in presences
        )
        self.state = Readiness.REFUSED if is_known else Readiness.OVERTAKEN

    def _give_up(self, quiet: list[str]) -> None:
        self.state, self.obstacles = Readiness.UNANSWERED, set(quiet)
        name = self._view.name
        self.objection = f"{quiet[0]} does not hear {name}" if quiet else f"{name} has no majority"
