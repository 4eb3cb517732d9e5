"""The operator's orders: /ccpa/stop, /ccpa/resume and /ccpa/remove.

A call reaches every server that its client has found so far, and some copies may come late. Every
process serves a stop and a removal, because any one of them can act, and a late copy does no harm.
A late resume could undo a newer stop. So only one process offers that service at a time: the one
with the first robot that can be heard.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ccpa_ros import srv
from ccpa_ros.nodes.common import graph
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.node import ProtocolNode

_LISTENING = 2.0
"""Steady seconds for which a new process listens for robots that come before its own."""

_HANDOVER = 1.0
"""Steady seconds for which a server stays on, while clients find its successor."""

_IN_FLIGHT = 0.5
"""Steady seconds in which the last messages of a planner that has just ended may still arrive."""


class Orders:
    """``nodes`` gives the protocol's nodes of this process. Call `update` regularly."""

    def __init__(
        self, node: Node, nodes: Callable[[], list[ProtocolNode]], clock: Callable[[], Now]
    ) -> None:
        self._node, self._nodes, self._clock = node, nodes, clock
        self._resume: Any = None
        self._began = self._updated = math.inf
        self._elected_at = -math.inf
        self._was_cut_off = False
        self._removals: list[tuple[str, float, Future]] = []
        node.create_service(Trigger, graph.STOP, self._on_stop)
        group = ReentrantCallbackGroup()
        node.create_service(srv.Remove, graph.REMOVE, self._on_remove, callback_group=group)

    def update(self, now: Now) -> None:
        """Offer or withdraw the resume service, and answer the removals that can be."""
        self._began = min(self._began, now.steady)
        if self._resume is not None and self._is_back_in_touch(now):
            # The calls that were sent to us meanwhile go down with the server.
            self._node.destroy_service(self._resume)
            self._resume = None
        self._was_cut_off, self._updated = self._is_cut_off(now), now.steady
        if self._is_first(now):
            self._elected_at = now.steady
            self._resume = self._resume or self._node.create_service(
                Trigger, graph.RESUME, self._on_resume
            )
        elif self._resume is not None and now.steady > self._elected_at + _HANDOVER:
            self._node.destroy_service(self._resume)
            self._resume = None
        self._removals = [each for each in self._removals if not self._settle(*each, now)]

    def _is_first(self, now: Now) -> bool:
        nodes = self._nodes()
        audible, ours = nodes[0].audible(now), {node.name for node in nodes}
        is_new = now.steady - self._began < _LISTENING
        candidates = [name for name in audible if audible[name] or is_new]
        return not candidates or min(candidates) in ours

    def _is_cut_off(self, now: Now) -> bool:
        """Whether half or more of the robots that it has ever heard are silent."""
        first = self._nodes()[0]
        heard = [
            ok for name, ok in first.audible(now).items() if first.last_heard(name) > -math.inf
        ]
        return not all(heard) and 2 * sum(heard) <= len(heard)

    def _is_back_in_touch(self, now: Now) -> bool:
        was_suspended = now.steady - self._updated > self._nodes()[0].far_silence
        return was_suspended or (self._was_cut_off and not self._is_cut_off(now))

    def _on_stop(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        for node in self._nodes():
            node.order_stop(True, self._clock())
        reply.success, reply.message = True, "the fleet is stopping"
        return reply

    def _on_resume(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        now = self._clock()
        if self._is_back_in_touch(now):
            reply.message = "this planner was out of touch, so the call may be an old one"
            return reply
        for node in self._nodes():
            node.order_stop(False, now)
        reply.success = not self._nodes()[0].stop.stopped
        reply.message = "the fleet resumes" if reply.success else "restart the planners to resume"
        return reply

    async def _on_remove(
        self, request: srv.Remove.Request, reply: srv.Remove.Response
    ) -> srv.Remove.Response:
        self._removals.append((request.robot, self._clock().steady, answer := Future()))
        refusal = await answer
        reply.success, reply.message = not refusal, refusal or f"{request.robot} is off the floor"
        return reply

    def _settle(self, robot: str, called_at: float, answer: Future, now: Now) -> bool:
        """A planner that has just ended is not yet silent, so wait until it is, or is heard."""
        nodes = self._nodes()
        refusals = [node.remove(robot, now) for node in nodes]
        is_quiet = nodes[0].last_heard(robot) < called_at + _IN_FLIGHT
        if all(refusals) and is_quiet and nodes[0].audible(now).get(robot):
            return False
        answer.set_result(refusals[0] if all(refusals) else "")
        return True
