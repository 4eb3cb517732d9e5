"""Carries the protocol over DDS, for all the stations of one process."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.task import Future

from ccpa_ros import msg, srv
from ccpa_ros.errors import InvalidValue
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.fleet import wire
from ccpa_ros.protocol.messages import (
    BidReply,
    BidRequest,
    Message,
    PlanMessage,
    Session,
    Stage,
    Status,
)

_OPEN_CALLS = 32
"""Unanswered calls kept for each bidder. On a slow link the answer to an old repeat comes first."""

_CHORUS = 0.05


class _Topic(NamedTuple):
    kind: Any
    qos: Any
    decode: Callable[[Any], Message]
    limit: int


_PLANS = _Topic(msg.Plan, graph.LATCHED_IN, wire.plan_from_ros, wire.MAX_PLAN_BYTES)
_TOPICS = {
    graph.PLANS: _PLANS,
    graph.DRAFTS: _PLANS,
    graph.SESSIONS: _Topic(msg.Session, graph.GOSSIP, wire.session_from_ros, wire.MAX_GOSSIP_BYTES),
    graph.STATUS: _Topic(msg.Status, graph.GOSSIP, wire.status_from_ros, wire.MAX_GOSSIP_BYTES),
}


class Link:
    """Decodes a message at most once, and drops what no sound peer would send.

    Callbacks only file the bytes, and `collect` decodes them. A process that has fallen behind
    thus skips all but the newest status of each peer, and catches up. What the stations of this
    process send each other is passed on as it is, and its echo is never decoded.

    Attributes:
        dropped: The number of messages that could not be used.
    """

    def __init__(self, node: Node, on_arrival: Callable[[], None]) -> None:
        self.dropped = 0
        self._node, self._on_arrival = node, on_arrival
        self._status = node.create_publisher(msg.Status, graph.STATUS, graph.GOSSIP)
        self._sessions = node.create_publisher(msg.Session, graph.SESSIONS, graph.GOSSIP)
        self._clients: dict[str, tuple[Any, deque[Future]]] = {}
        self._inbox: dict[object, Message | tuple[str, bytes]] = {}
        self._local_runs: set[tuple[bytes, int]] = set()
        self._last_session: tuple[Session | None, float] = None, 0.0
        for topic, (kind, qos, _, _) in _TOPICS.items():
            node.create_subscription(kind, topic, self._filer(topic), qos, raw=True)

    def collect(self) -> list[Message]:
        """All that has arrived since the last time, in order."""
        inbox, self._inbox = self._inbox, {}
        taken = (
            self._decode(*each) if isinstance(each, tuple) else each for each in inbox.values()
        )
        return [message for message in taken if message is not None]

    def send(self, message: Status | Session | BidRequest) -> None:
        """Publish a status or a session, or call a bidder; its reply is collected later."""
        if isinstance(message, BidRequest):
            self._invite(message)
        elif isinstance(message, Status):
            self._status.publish(wire.status_to_ros(message))
            self.share(message)
        elif not self._is_chorus(message):
            self._sessions.publish(wire.session_to_ros(message))
            self._file(object(), message)

    def share(self, message: Status | PlanMessage) -> None:
        """Pass a message that has just been published to the stations of this process."""
        sender = message.robot.encode() + b"\0", message.incarnation
        self._local_runs.add(sender)
        self._file(sender if isinstance(message, Status) else message, message)

    def expect_bids_from(self, robot: str) -> None:
        """Start discovering the robot's service, so that the first auction need not wait."""
        if robot not in self._clients:
            client = self._node.create_client(srv.Bid, graph.bid_service(robot))
            self._clients[robot] = client, deque()

    def drop(self, source: str, problem: object) -> None:
        """Count and report a message that cannot be used."""
        self.dropped += 1
        self._node.get_logger().warning(
            f"dropped a message on {source}: {problem}", throttle_duration_sec=2.0
        )

    def _is_chorus(self, session: Session) -> bool:
        """Whether another station of this process has only just repeated it."""
        (last, sent), now = self._last_session, time.monotonic()
        if last is not None and last.progress == session.progress and now - sent < _CHORUS:
            return True
        self._last_session = session, now
        return False

    def _filer(self, topic: str) -> Callable[[bytes], None]:
        limit = _TOPICS[topic].limit

        def file(data: bytes) -> None:
            if len(data) > limit:
                self.drop(topic, f"it has {len(data)} bytes, and the limit is {limit}")
                return
            sender = None if topic == graph.SESSIONS else wire.peek_sender(data)
            if sender not in self._local_runs:
                self._file(sender if sender and topic == graph.STATUS else data, (topic, data))

        return file

    def _file(self, key: object, entry: Message | tuple[str, bytes]) -> None:
        self._inbox.pop(key, None)
        self._inbox[key] = entry
        self._on_arrival()

    def _decode(self, topic: str, data: bytes) -> Message | None:
        kind, _, decode, _ = _TOPICS[topic]
        try:
            return decode(deserialize_message(data, kind))
        except (ValueError, RuntimeError, SystemError) as error:
            self.drop(topic, error)
            return None

    def _invite(self, request: BidRequest) -> None:
        self.expect_bids_from(request.bidder)
        client, calls = self._clients[request.bidder]
        if not client.service_is_ready():
            return
        if len(calls) >= _OPEN_CALLS:
            client.remove_pending_request(calls.popleft())
        calls.append(client.call_async(wire.bid_request_to_ros(request)))
        calls[-1].add_done_callback(partial(self._take_bid, request))

    def _take_bid(self, request: BidRequest, call: Future) -> None:
        response = call.result()
        if response is None or not response.answered:
            return
        try:
            reply = BidReply(
                request.caller, request.bidder, request.session, request.turn, response.bid
            )
        except InvalidValue as error:
            self.drop(graph.bid_service(request.bidder), error)
        else:
            self._file(reply, reply)


class RobotLink:
    """A robot's own ends of the link: its latched plans, and its Bid service."""

    def __init__(
        self, node: Node, robot: str, link: Link, deliver: Callable[[Message], bool]
    ) -> None:
        self._robot, self._link, self._deliver = robot, link, deliver
        self._plans = node.create_publisher(msg.Plan, graph.PLANS, graph.LATCHED_OUT)
        self._drafts = node.create_publisher(msg.Plan, graph.DRAFTS, graph.LATCHED_OUT)
        self._open: tuple[BidRequest, Future] | None = None
        node.create_service(
            srv.Bid, graph.bid_service(robot), self._bid, callback_group=ReentrantCallbackGroup()
        )

    def send(self, message: Message) -> None:
        """Send anything that the robot's agent emits."""
        if isinstance(message, PlanMessage):
            committed = message.stage in (Stage.CERTIFIED, Stage.HOLD)
            (self._plans if committed else self._drafts).publish(wire.plan_to_ros(message))
            self._link.share(message)
        elif not isinstance(message, BidReply):
            self._link.send(message)
        elif self._open is not None:
            request, _ = self._open
            if (request.session, request.turn) == (message.session, message.turn):
                self._answer(srv.Bid.Response(answered=True, bid=float(message.bid)))

    def close(self) -> None:
        """Let go of a caller that still waits."""
        self._answer(srv.Bid.Response())

    async def _bid(self, ros: srv.Bid.Request, unanswered: srv.Bid.Response) -> srv.Bid.Response:
        try:
            request = wire.bid_request_from_ros(ros, self._robot)
        except InvalidValue as error:
            self._link.drop(graph.bid_service(self._robot), error)
            return unanswered
        self.close()
        answer = Future()
        self._open = request, answer
        if not self._deliver(request):
            self.close()
        return await answer

    def _answer(self, response: srv.Bid.Response) -> None:
        if self._open is not None:
            (_, answer), self._open = self._open, None
            answer.set_result(response)
