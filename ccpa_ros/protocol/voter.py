"""The node that reserves space: it has a claim of its own, and is a witness to the others'."""

from __future__ import annotations

import math
from typing import Any

from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.events import Message
from ccpa_ros.protocol.messages import PlanMessage, Status
from ccpa_ros.protocol.node import ProtocolNode
from ccpa_ros.protocol.reservation import quorum
from ccpa_ros.protocol.reservation.claimant import Claimant
from ccpa_ros.protocol.reservation.claims import Claim, Heartbeat
from ccpa_ros.protocol.reservation.witness import Witness
from ccpa_ros.protocol.settings import Settings

_LAST_INCARNATION = 2**64 - 1


class Voter(ProtocolNode):
    """All that a robot's node does for claims, whatever its plans are."""

    def __init__(
        self, scenario: Scenario, name: str, incarnation: int, settings: Settings, sim_time: bool
    ) -> None:
        super().__init__(scenario, name, incarnation, settings, sim_time)
        self._claimant = Claimant(self.view, self._outbox)
        self._witness = Witness(self.view, self._claimant, self._outbox)
        self._resent_at = -math.inf

    @property
    def committed(self) -> PlanMessage | None:
        """The plan that the robot follows, as published; None until it knows where it is."""
        return self._claimant.committed

    def receive(self, message: Message, now: Now) -> bool:
        """See `ProtocolNode.receive`."""
        if isinstance(message, Heartbeat):
            if message.to != self.name:
                return False
            self.view.hear(message, now)
            return self._claimant.hear(message, now)
        if isinstance(message, Claim) and message.robot == self.name:
            return self._outlive(message, now)
        is_due = super().receive(message, now)
        if isinstance(message, Status) and message.robot != self.name:
            self._witness.hear_status(message, now)
            return self._resend(message, now) or is_due
        return (isinstance(message, Claim) and self._witness.hear_claim(message)) or is_due

    def not_ready(self, now: Now) -> str:
        """See `ProtocolNode.not_ready`."""
        claimant, reason = self._claimant, super().not_ready(now)
        if reason or (claimant.is_caught_up and not self.view.membership.troubles):
            return reason
        return quorum.shortfall(self.view, claimant.is_caught_up, claimant.witnesses())

    def _keep_claim(self, now: Now) -> None:
        """Bring our claim up to date, and acknowledge the others'."""
        claimant = self._claimant
        if self.view.membership.departure(self.name) and claimant.claim and not claimant.pending:
            # We were given up for gone.
            claimant.revise(now)
        claimant.step(now)
        self._witness.step(now)

    def _outlive(self, claim: Claim, now: Now) -> bool:
        """If an ended run holds our name under a greater incarnation, take a greater yet."""
        view, theirs = self.view, claim.version.incarnation
        if not claim.is_relayed or not view.incarnation < theirs < _LAST_INCARNATION:
            return False
        if any(run.incarnation == theirs for run in view.membership.claimants(self.name, now)):
            return False
        self._reincarnate(theirs + 1, now)
        return True

    def _reincarnate(self, incarnation: int, now: Now) -> None:
        """Go on as a new run, which must claim its place and catch up again."""
        self._scheduler.abort_all("the leader has restarted")
        self.view.incarnation = incarnation
        self._claimant.stand_down()

    def _resend(self, status: Status, now: Now) -> bool:
        """Repeat our claim and plans for a node that lacks them."""
        is_due = now.steady - self._resent_at >= self.settings.retry_period
        if self.name not in status.missing or self._claimant.claim is None or not is_due:
            return False
        self._resent_at = now.steady
        self._outbox += filter(None, (self.committed, self._latest_offer()))
        self._claimant.announce(now)
        return True

    def _latest_offer(self) -> PlanMessage | None:
        return self._claimant.pending

    def _is_awaited(self) -> bool:
        return not self._claimant.is_caught_up or super()._is_awaited()

    def _describe(self, now: Now) -> dict[str, Any]:
        fields, claim = super()._describe(now), self._claimant.claim
        fields["is_caught_up"] = self._claimant.is_caught_up
        if claim is not None:
            fields["committed"], fields["pending"] = claim.committed, claim.pending
            fields["revision"] = claim.version.revision
        return fields
