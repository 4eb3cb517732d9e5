"""What has been heard from one run of one node."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.messages import PlanMessage, Status
from ccpa_ros.protocol.reservation.claims import Heartbeat

NEVER = Now(float("-inf"), float("-inf"))

_KEPT_PLANS = 4
"""Beside those that its status names. A plan can arrive before the claim that names it."""


class Assurance(NamedTuple):
    """A robot's word that it followed the plan ``committed`` at ``stamp`` on its own clock."""

    committed: int
    stamp: float
    arrival: Now


class Peer:
    """One incarnation of a robot's planner, or of the coordinator.

    Attributes:
        status: The newest.
        assurance: From its newest status or heartbeat.
        heard: When that came.
        plans: Those in use and the last few to arrive, by version.
        offsets: Its clock less ours in its last few messages, in s. Delay lowers them.
        skew: A lasting offset in s that delay cannot explain, or 0.
    """

    def __init__(self, incarnation: int) -> None:
        self.incarnation = incarnation
        self.status: Status | None = None
        self.assurance = Assurance(0, 0.0, NEVER)
        self.heard = NEVER
        self.plans: dict[int, PlanMessage] = {}
        self.offsets: deque[float] = deque(maxlen=5)
        self.skew = 0.0
        self._sequence = 0

    def hear(self, message: Status | Heartbeat, now: Now, arrival: Now) -> bool:
        """Take a sign of life, unless it is a repeat or stale."""
        if message.sequence <= self._sequence:
            return False
        self._sequence, self.heard = message.sequence, now
        self.assurance = Assurance(message.committed, message.stamp, arrival)
        if message.stamp and now.time:
            self.offsets.append(message.stamp - now.time)
        return True

    def keep(self, plan: PlanMessage) -> bool:
        """Take a plan, unless that version is already known."""
        if plan.version in self.plans:
            return False
        self.plans[plan.version] = plan
        status = self.status
        in_use = (status.committed, status.pending, status.draft) if status else ()
        spare = [version for version in self.plans if version not in in_use]
        for version in spare[:-_KEPT_PLANS]:
            del self.plans[version]
        return True
