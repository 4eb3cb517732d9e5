"""Every reason for which a robot stops, or may not start, without a transaction."""

from __future__ import annotations

import math

from ccpa_ros.execution.inputs import Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.states import Halt
from ccpa_ros.protocol.goals.keepout import CLOSED_AHEAD, KeepOut
from ccpa_ros.protocol.guarding.guard import Guard
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Whereabouts
from ccpa_ros.protocol.messages import PlanMessage, StopOrder
from ccpa_ros.protocol.node import STOPPED

_SHORT_OF_AN_AREA = 0.3
"""Seconds of its plan that a robot leaves between its stop and a keep-out area."""


class Lookout:
    """Drives the pilot's own decisions, and returns the halts that come of them.

    Attributes:
        braked_at: When the robot last braked along its path, if it has stood there since.
        former_runs: Incarnations of our name that are known to be no second node.
    """

    def __init__(
        self, view: View, pilot: Pilot, guard: Guard, whereabouts: Whereabouts, areas: KeepOut
    ) -> None:
        self.braked_at: float | None = None
        self.former_runs: set[int] = set()
        self._view, self._pilot, self._guard, self._areas = view, pilot, guard, areas
        self._whereabouts, self._started = whereabouts, math.inf

    def must_stand_down(self, now: Now) -> bool:
        """Of two nodes with one name, the younger stands down, so that only one commands."""
        view, pilot = self._view, self._pilot
        if pilot.commits or not any(twin < view.incarnation for twin in self._twins(now)):
            return False
        pilot.stand_down()
        pilot.unplaced = f"two nodes claim the name {view.name}"
        return True

    def place(self, now: Now) -> bool:
        """Have the pilot make its first course, and say if it has."""
        view, pilot, membership = self._view, self._pilot, self._view.membership
        self._started = min(self._started, now.steady)
        if trouble := view.clock.trouble(now, view.timing.silence):
            pilot.unplaced = trouble
            return False
        is_vouched = any(view.name in status.vouches for status in membership.live.values())
        # A robot that knows of no other gives a fleet time to be heard.
        has_listened = now.steady - self._started >= view.settings.discovery_time
        is_placed = pilot.place(now, is_vouched, has_listened or len(membership.names) > 1)
        if not is_placed and not pilot.unplaced:
            pilot.unplaced = "listening for other robots"
        return is_placed

    def watch(self, committed: PlanMessage, stop: StopOrder, now: Now) -> Halt | None:
        """Brake if an order, the clock, a keep-out area or another robot calls for it."""
        view, pilot, pace = self._view, self._pilot, self._view.clock.pace
        if not pilot.is_under_way(now):
            if self.braked_at is not None:
                self._whereabouts.note_barrier(committed, self.braked_at, now)
            return None
        if trouble := view.clock.trouble(now, view.timing.silence):
            return pilot.freeze(trouble, now)
        if stop.stopped:
            soon = now.time + view.settings.retry_period * pace
            return pilot.brake(STOPPED, now, min(max(stop.time, now.time), soon))
        if self._twins(now):
            return pilot.brake(f"two nodes claim the name {view.name}", now)
        if now.time + view.timing.overrun + _SHORT_OF_AN_AREA * pace >= self._areas.meets_at:
            return pilot.brake(CLOSED_AHEAD, now)
        threat = self._guard.threat(committed, now)
        return pilot.brake(threat, now) if threat else None

    def _twins(self, now: Now) -> list[int]:
        runs = self._view.membership.claimants(self._view.name, now)
        ours = {self._view.incarnation, *self.former_runs}
        return [run.incarnation for run in runs if run.incarnation not in ours]
