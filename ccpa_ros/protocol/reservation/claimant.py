"""The author of a robot's plans and claims, which has each proposal recorded by a quorum."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum

from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Robot
from ccpa_ros.protocol.events import Output
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import PlanMessage, Stage
from ccpa_ros.protocol.reservation import quorum
from ccpa_ros.protocol.reservation.claims import Ack, Claim, Heartbeat, Version


class Standing(Enum):
    """A run of a planner moves down this list."""

    UNPLACED = "has no claim, as it does not know where its robot is"
    CATCHING_UP = "waits for a quorum of the others to record its first claim"
    CAUGHT_UP = "knows all that an earlier run may have promised, and so votes"


class Claimant:
    """Every change of the robot's plans is a new revision of its claim.

    Attributes:
        claim: The present one.
        committed: The plan that the robot follows, as published.
        pending: Its proposal.
    """

    def __init__(self, view: View, outbox: list[Output]) -> None:
        self.standing = Standing.UNPLACED
        self.claim: Claim | None = None
        self.committed: PlanMessage | None = None
        self.pending: PlanMessage | None = None
        self._view, self._outbox = view, outbox
        self._plan_version = self._revision = 0
        self._voters: tuple[str, ...] = ()
        self._acks: dict[str, tuple[int, Ack]] = {}
        self._asked_at = float("-inf")

    @property
    def is_caught_up(self) -> bool:
        """Whether it counts as a voter."""
        return self.standing is Standing.CAUGHT_UP

    def write(
        self, robot: Robot, stage: Stage, plan: Plan, forecast: Forecast, start: float, now: Now
    ) -> PlanMessage:
        """A plan of the envelope ``robot``, under the next version."""
        self._plan_version += 1
        run = self._view.name, self._view.incarnation, self._plan_version
        message = PlanMessage(*run, stage, robot.diameter, start, plan, forecast, robot.downwash)
        self._view.hear_plan(message, now)
        return message

    def hold(self, plan: PlanMessage, now: Now) -> None:
        """The robot has placed or stopped itself, which ends any proposal."""
        self.committed, self.pending = plan, None
        self._outbox.append(plan)
        if self.standing is Standing.UNPLACED:
            self.standing = Standing.CATCHING_UP
        self.revise(now)

    def propose(self, plan: PlanMessage, waiting_since: float, now: Now) -> None:
        """Claim the space of ``plan`` too."""
        self.pending = plan
        self._outbox.append(plan)
        self.revise(now, waiting_since)

    def retract(self, now: Now) -> None:
        """Give up the proposal, if there is one."""
        if self.pending is not None:
            self.pending = None
            self.revise(now)

    def commit(self, now: Now) -> None:
        """Give up the old plan for the proposal."""
        assert self.pending is not None
        self.committed, self.pending = replace(self.pending, stage=Stage.CERTIFIED), None
        self._outbox.append(self.committed)
        self.revise(now)

    def stand_down(self) -> None:
        """Claim nothing, and start afresh."""
        self.standing = Standing.UNPLACED
        self.claim = self.committed = self.pending = None

    def revise(self, now: Now, waiting_since: float = 0.0) -> None:
        """Publish a new claim. The acknowledgements of the last one no longer count."""
        view, members = self._view, self._members()
        assert self.committed is not None
        if not self.is_caught_up:
            # Nobody relies on the voters of a run that has yet to propose anything.
            self._voters = members
        self._revision += 1
        self.claim = Claim(
            view.name,
            Version(view.incarnation, self._revision),
            now.time,
            self.committed.version,
            self.pending.version if self.pending else 0,
            waiting_since,
            view.timing.silence,
            view.timing.overrun,
            self._voters,
            () if members == self._voters else members,
        )
        self._acks = {}
        view.hear_plan(self.committed, now)
        view.hear_claim(self.claim, now)
        self.announce(now)

    def announce(self, now: Now) -> None:
        """Send the claim, and ask for any acknowledgements that it lacks."""
        assert self.claim is not None
        awaited = self._awaited() if self._is_polling() else ()
        known = self._view.ledger.versions() if awaited else ()
        self._outbox.append(replace(self.claim, stamp=now.time, awaited=awaited, known=known))
        self._asked_at = now.steady

    def hear(self, heartbeat: Heartbeat, now: Now) -> bool:
        """Take an acknowledgement; False if it is not of the present claim."""
        ack = heartbeat.ack
        if ack is None or self.claim is None or ack.version != self.claim.version:
            return False
        self._acks[heartbeat.robot] = heartbeat.incarnation, ack
        for name, version in ack.newer:
            self._view.want(name, version, now)
        return True

    def witnesses(self) -> dict[str, bool]:
        """Those known to hold the present claim, each with whether it has caught up."""
        found = {
            name: ack.is_caught_up
            for name, (incarnation, ack) in self._acks.items()
            if quorum.counts(self._view, name, incarnation, ack)
        }
        return found | {self._view.name: self.is_caught_up}

    def step(self, now: Now) -> None:
        """Catch up, follow joins and departures with our voters, and ask again where needed."""
        claim, view = self.claim, self._view
        if claim is None:
            return
        members = self._members()
        if self._is_polling():
            if not view.membership.veto and quorum.is_quorum(view, self.witnesses()):
                self.standing, self._voters = Standing.CAUGHT_UP, claim.next_voters or claim.voters
            is_due = now.steady - self._asked_at >= view.settings.retry_period
            if is_due and self._is_polling() and self._awaited():
                self.announce(now)
        is_outdated = claim.voters != self._voters or members != (claim.next_voters or claim.voters)
        is_retuned = (claim.silence, claim.overrun) != (view.timing.silence, view.timing.overrun)
        if (is_outdated or is_retuned) and self.pending is None:
            self.revise(now)

    def _members(self) -> tuple[str, ...]:
        members, name = self._view.membership.members, self._view.name
        return members if name in members else (*members, name)

    def _is_polling(self) -> bool:
        assert self.claim is not None
        return bool(self.claim.pending or self.claim.next_voters) or not self.is_caught_up

    def _awaited(self) -> tuple[str, ...]:
        membership, witnesses = self._view.membership, self.witnesses()
        return tuple(
            name
            for name in membership.members
            if name in membership.live and name != self._view.name and not witnesses.get(name)
        )
