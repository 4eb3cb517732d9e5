"""What the nodes of one process share: the clock, the link, and the fleet's services."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Protocol

from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node

from ccpa_ros.nodes.common import runtime
from ccpa_ros.nodes.common.clock import FleetClock
from ccpa_ros.nodes.fleet.link import Link
from ccpa_ros.nodes.fleet.orders import Orders
from ccpa_ros.nodes.fleet.releases import LOOK_PERIOD, ReleaseWatch
from ccpa_ros.nodes.fleet.robot_link import BidClients
from ccpa_ros.protocol.events import Message, Now
from ccpa_ros.protocol.node import ProtocolNode

_TICK_PERIOD = 0.05
"""In s on either clock, so that a fast simulation is watched as closely as a real fleet."""

_LONGEST_TURN = 0.005
"""Seconds of ticking after which the streams and new messages have their turn."""

_SET_BY = 0.05
"""Seconds by which a real clock must gain or lose at once to be suspected of a jump."""


class Guest(Protocol):
    """A node of the protocol, with its ROS side."""

    @property
    def machine(self) -> ProtocolNode:
        """The present one."""

    def receive(self, message: Message, now: Now) -> bool:
        """See `ProtocolNode.receive`."""

    def tick(self, now: Now) -> None:
        """Tick the machine, and act on its outputs."""


class Host:
    """Feeds its guests with messages, and ticks them regularly and whenever one asks."""

    def __init__(self, node: Node, executor: Executor) -> None:
        self.guests: list[Guest] = []
        self.on_clock: list[Callable[[Now], None]] = []
        self.clock = FleetClock(node, self._on_clock)
        self.link = Link(node, self._schedule)
        self.bidders = BidClients(node, self.link)
        self._executor = executor
        self._node = node
        self._due: dict[Guest, None] = {}
        self._is_scheduled, self._orders_updated = False, 0.0
        self._ticked = self._checked = self._vouched = self.clock.now()
        self.every(_TICK_PERIOD, self._on_timer)
        self._releases = ReleaseWatch(node, self.clock.is_simulated)
        self.every(LOOK_PERIOD, self._look_for_other_releases)
        self._orders = Orders(node, lambda: [each.machine for each in self.guests], self.now)

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """Call back regularly, even when simulated time stands still."""
        self._node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def now(self) -> Now:
        """The time, after every guest has been told of any jump in it."""
        last, now = self._checked, self.clock.now()
        self._checked, step = now, now.time - last.time
        was_set = not self.clock.is_simulated and abs(step - now.steady + last.steady) > _SET_BY
        for guest in self.guests if was_set or not 0 <= step <= _TICK_PERIOD else ():
            # The clock leaps ahead over a suspended process, and the setpoint must not.
            if was_set or not 0 <= step <= guest.machine.silence:
                guest.tick(now)
        self._vouched = now
        return now

    def is_watching(self, now: Now) -> bool:
        """Whether the guests have seen this real clock lately, with no jump since; any thread."""
        last = self._vouched
        elapsed = now.steady - last.steady
        silence = min(guest.machine.silence for guest in self.guests)
        return elapsed <= silence / 2 and abs(now.time - last.time - elapsed) <= _SET_BY

    def wake(self, guest: Guest) -> None:
        """Tick ``guest`` soon."""
        self._due[guest] = None
        self._schedule()

    def _schedule(self) -> None:
        # Behind whatever is queued, so that after a stall of this process nobody seems silent.
        if not self._is_scheduled:
            self._is_scheduled = True
            runtime.call_soon(self._executor, self._serve)

    def _serve(self) -> None:
        now = self.now()
        for message in self.link.collect():
            for guest in self.guests:
                if guest.receive(message, now):
                    self._due[guest] = None
        self._is_scheduled = False
        if now.steady - self._orders_updated > _TICK_PERIOD:
            self._orders_updated = now.steady
            self._orders.update(now)
        deadline = time.monotonic() + _LONGEST_TURN
        for guest in list(self._due):
            del self._due[guest]
            guest.tick(self.now())
            if time.monotonic() > deadline:
                self._schedule()
                break

    def _look_for_other_releases(self) -> None:
        now = self.now()
        for status in self._releases.look(self.guests[0].machine.allies(), now):
            self.link.file(status, status)

    def _wake_all(self, now: Now) -> None:
        self._ticked = now
        for guest in self.guests:
            self.wake(guest)

    def _on_timer(self) -> None:
        now = self.now()
        if now.steady - self._ticked.steady > _TICK_PERIOD / 2:
            self._wake_all(now)

    def _on_clock(self) -> None:
        now = self.now()
        for callback in self.on_clock:
            callback(now)
        if now.time - self._ticked.time > 1.25 * _TICK_PERIOD:
            self._wake_all(now)


def new_incarnation() -> int:
    """Greater than that of any earlier run, unless the clock has been set back."""
    return time.time_ns()
