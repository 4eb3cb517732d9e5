"""A robot's service to the others: it records their claims, says so, and passes them on.

A witness proves nothing, so it answers at once, however busy its planner is.
"""

from __future__ import annotations

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.commit.transaction import MAX_ROBOTS
from ccpa_ros.protocol.events import Output
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import Relayed, Status
from ccpa_ros.protocol.reservation.claimant import Claimant
from ccpa_ros.protocol.reservation.claims import Ack, Claim, Heartbeat

_AUTHORS_TURN = 5
"""Retry periods for which a claim is left to its author to repeat, if we can hear the author."""


class Witness:
    """Holds each request until its claim is in the ledger, and its author's clock is ours."""

    def __init__(self, view: View, claimant: Claimant, outbox: list[Output]) -> None:
        self._view, self._claimant, self._outbox = view, claimant, outbox
        self._requests: dict[str, Claim] = {}
        self._lacking: dict[str, dict[str, float]] = {}
        self._relayed_at: dict[str, float] = {}

    def hear_claim(self, claim: Claim) -> bool:
        """Note a claim, if it asks for our acknowledgement."""
        known = self._requests.get(claim.robot)
        # A second node with that name may have asked and gone, and must not block the first.
        is_same_run = known and known.version.incarnation == claim.version.incarnation
        is_stale = known and is_same_run and known.version > claim.version
        if self._view.name not in claim.awaited or is_stale:
            return False
        if len(self._requests) < MAX_ROBOTS:
            self._requests[claim.robot] = claim
        return True

    def hear_status(self, status: Status, now: Now) -> None:
        """Pass on the claims that the sender lacks, if it is our turn to."""
        view, asker = self._view, status.robot
        if view.is_outranked(status):
            self._relay(asker, now)
        if not status.missing:
            self._lacking.pop(asker, None)
            return
        before = self._lacking.get(asker, {})
        self._lacking[asker] = {name: before.get(name, now.steady) for name in status.missing}
        # The witnesses take turns, so that one request does not draw an answer from each.
        helpers = sorted(name for name in view.membership.live if name != asker)
        if (
            not helpers
            or helpers[hash((status.stamp, status.sequence)) % len(helpers)] != view.name
        ):
            return
        overdue = now.steady - _AUTHORS_TURN * view.settings.retry_period
        for name, since in self._lacking[asker].items():
            if name != view.name and (since <= overdue or name not in view.membership.sound):
                self._relay(name, now)

    def step(self, now: Now) -> None:
        """Acknowledge what has been recorded, together with all that the asker does not know."""
        view, own = self._view, self._claimant.committed
        for name, claim in list(self._requests.items()):
            recorded = view.ledger.version(name)
            if recorded < claim.version or name not in view.membership.sound:
                continue
            del self._requests[name]
            if recorded == claim.version and own is not None:
                newer = view.ledger.newer_than(claim.known)
                ack = Ack(recorded, self._claimant.is_caught_up, newer)
                view.sequence += 1
                sender = view.name, view.incarnation, view.sequence
                self._outbox.append(Heartbeat(*sender, now.time, own.version, name, ack=ack))

    def _relay(self, name: str, now: Now) -> None:
        entry = self._view.ledger.entries.get(name)
        last = self._relayed_at.get(name, float("-inf"))
        if entry is not None and now.steady - last >= self._view.settings.retry_period:
            self._relayed_at[name] = now.steady
            self._outbox.extend([*map(Relayed, entry.plans), entry.relayed()])
