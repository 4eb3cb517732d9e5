"""The services /ccpa/stop and /ccpa/resume.

Every process serves both, so one call arrives many times, and some copies may come late. A late
stop is harmless, but a late resume could undo a newer stop. So only the first robot that is alive
acts on a resume, and the others answer once they have heard that it has.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ccpa_ros.nodes.common import graph
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.station import Station

_PATIENCE = 5.0
"""Steady seconds that a reply waits for the order, and that a process distrusts calls after it was
cut off: what was sent meanwhile arrives then."""


class StopSwitch:
    """``stations`` gives those of this process. Call `update` regularly."""

    def __init__(
        self, node: Node, stations: Callable[[], list[Station]], clock: Callable[[], Now]
    ) -> None:
        self._stations, self._clock = stations, clock
        self._cut_off_at = -math.inf
        self._waiting: list[tuple[float, Future]] = []
        node.create_service(Trigger, graph.STOP, self._stop)
        group = ReentrantCallbackGroup()
        node.create_service(Trigger, graph.RESUME, self._resume, callback_group=group)

    def update(self, now: Now) -> None:
        """Note whether the process is cut off, and answer the calls that can be."""
        stations = self._stations()
        own = {station.view.name for station in stations}
        others = [is_live for name, is_live in self._heard(now).items() if name not in own]
        if others and not any(others):
            self._cut_off_at = now.steady
        stopped = stations[0].stop.stopped
        while self._waiting and (not stopped or now.steady > self._waiting[0][0]):
            self._waiting.pop(0)[1].set_result(not stopped)

    def _heard(self, now: Now) -> dict[str, bool]:
        """Whether each robot that was heard and has not left is alive, in roster order."""
        roster = self._stations()[0].view.roster
        return {
            name: roster.is_live(peer, now)
            for name in roster.names(now)
            if (peer := roster.peer(name)) and not roster.departure(name, now)
        }

    def _stop(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        for station in self._stations():
            station.order_stop(True, self._clock())
        reply.success, reply.message = True, "the fleet is stopping"
        return reply

    async def _resume(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        now, stations = self._clock(), self._stations()
        first = next((name for name, is_live in self._heard(now).items() if is_live), None)
        is_ours = first is None or any(station.view.name == first for station in stations)
        if is_ours and now.steady - self._cut_off_at > _PATIENCE:
            for station in stations:
                station.order_stop(False, now)
        self._waiting.append((now.steady + _PATIENCE, resumed := Future()))
        reply.success = await resumed
        reply.message = (
            "the fleet resumes"
            if reply.success
            else f"{first} did not get the call, or was out of touch with the fleet: call again"
        )
        return reply
