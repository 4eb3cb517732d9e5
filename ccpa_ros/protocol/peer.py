"""What has been heard from one run of one planner."""

from __future__ import annotations

from collections import deque

from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import PlanMessage, Status

_SPARE_PLANS = 4


class Peer:
    """One incarnation of a robot.

    Attributes:
        status: The newest.
        first_heard: When anything first came from it, in steady seconds.
        heard: When the newest status came, in steady seconds.
        heard_time: The same on the shared clock.
        announced: If its committed plan is missing, since when, in steady seconds.
        plans: Those in use and the last few to arrive, by version.
        followed: The newest plan that it is known to have followed.
        confirmed: When it last said so, in s on the shared clock.
        offsets: Its clock less ours at its last few heartbeats, in s. Delay lowers them.
    """

    def __init__(self, heard: float) -> None:
        self.status: Status | None = None
        self.first_heard = self.heard = heard
        self.heard_time = 0.0
        self.announced = float("-inf")
        self.plans: dict[int, PlanMessage] = {}
        self.followed: PlanMessage | None = None
        self.confirmed = 0.0
        self.offsets: deque[float] = deque(maxlen=5)
        self._stamp = 0.0

    def hear(self, status: Status, now: Now) -> bool:
        """Take a status, unless it is a repeat or stale."""
        if self.status is not None and status.sequence <= self.status.sequence:
            return False
        if self.committed is not None:
            self.announced = now.steady
        self.status, self.heard, self.heard_time = status, now.steady, now.time
        self._stamp = min(status.stamp, now.time)
        if status.stamp and now.time:
            self.offsets.append(status.stamp - now.time)
        self._follow()
        return True

    def keep(self, plan: PlanMessage) -> bool:
        """Take a plan, unless that version is already known."""
        if plan.version in self.plans:
            return False
        self.plans[plan.version] = plan
        status = self.status
        in_use = (status.committed, status.pending, status.draft) if status else ()
        spare = [version for version in self.plans if version not in in_use]
        for version in spare[:-_SPARE_PLANS]:
            del self.plans[version]
        self._follow()
        return True

    @property
    def committed(self) -> PlanMessage | None:
        """The plan that its status names, if it has arrived."""
        return self.plans.get(self.status.committed) if self.status else None

    @property
    def proposal(self) -> PlanMessage | None:
        """The plan that it may yet commit, if it has arrived."""
        return self.plans.get(self.status.pending) if self.status else None

    @property
    def is_leaving(self) -> bool:
        """Whether it has announced its own departure."""
        status = self.status
        return status is not None and any(d.robot == status.robot for d in status.departures)

    def _follow(self) -> None:
        if self.committed is not None:
            self.followed, self.confirmed = self.committed, self._stamp
