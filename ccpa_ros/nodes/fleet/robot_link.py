"""A robot's own ends of the link: its latched plans, and the Bid services."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from ccpa_ros import msg, srv
from ccpa_ros.errors import InvalidValue
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.fleet import wire, wire_transactions
from ccpa_ros.nodes.fleet.link import Link
from ccpa_ros.protocol.commit.transaction import BidReply, BidRequest
from ccpa_ros.protocol.events import Message
from ccpa_ros.protocol.messages import PlanMessage, Stage

_OPEN_CALLS = 32
"""Unanswered calls kept for each bidder. On a slow link the answer to an old repeat comes first."""


class BidClients:
    """Calls the bidders, for all the robots of one process. Their replies come through the link."""

    def __init__(self, node: Node, link: Link) -> None:
        self._node, self._link = node, link
        self._clients: dict[str, tuple[Any, deque[Future]]] = {}

    def expect(self, robot: str) -> None:
        """Start discovering the robot's service, so that the first auction need not wait."""
        if robot not in self._clients:
            client = self._node.create_client(srv.Bid, graph.bid_service(robot))
            self._clients[robot] = client, deque()

    def invite(self, request: BidRequest) -> None:
        """Call the bidder, if its service has been found."""
        self.expect(request.bidder)
        client, calls = self._clients[request.bidder]
        if not client.service_is_ready():
            return
        if len(calls) >= _OPEN_CALLS:
            client.remove_pending_request(calls.popleft())
        calls.append(client.call_async(wire_transactions.bid_request_to_ros(request)))
        calls[-1].add_done_callback(partial(self._take_bid, request))

    def _take_bid(self, request: BidRequest, call: Future) -> None:
        response = call.result()
        if response is None or not response.answered:
            return
        auction = request.caller, request.bidder, request.transaction, request.turn
        try:
            reply = BidReply(*auction, response.bid)
        except InvalidValue as error:
            self._link.drop(graph.bid_service(request.bidder), error)
        else:
            self._link.file(reply, reply)


class RobotLink:
    """Sends whatever the robot's agent emits. ``deliver`` hands it a request for a bid."""

    def __init__(
        self,
        node: Node,
        robot: str,
        link: Link,
        bidders: BidClients,
        deliver: Callable[[Message], bool],
    ) -> None:
        self._robot, self._link, self._bidders, self._deliver = robot, link, bidders, deliver
        self._plans = node.create_publisher(msg.Plan, graph.PLANS, graph.LATCHED_OUT)
        self._drafts = node.create_publisher(msg.Plan, graph.DRAFTS, graph.LATCHED_OUT)
        self._open: tuple[BidRequest, Future] | None = None
        link.host(robot)
        node.create_service(
            srv.Bid, graph.bid_service(robot), self._bid, callback_group=ReentrantCallbackGroup()
        )

    def send(self, message: Message) -> None:
        """Publish it, call with it, or answer with it."""
        if isinstance(message, PlanMessage):
            committed = message.stage in (Stage.CERTIFIED, Stage.HOLD)
            (self._plans if committed else self._drafts).publish(wire.plan_to_ros(message))
            self._link.share(message)
        elif isinstance(message, BidRequest):
            self._bidders.invite(message)
        elif not isinstance(message, BidReply):
            self._link.send(message)
        elif self._open is not None:
            request, _ = self._open
            if (request.transaction, request.turn) == (message.transaction, message.turn):
                self._answer(srv.Bid.Response(answered=True, bid=float(message.bid)))

    def close(self) -> None:
        """Let go of a caller that still waits."""
        self._answer(srv.Bid.Response())

    async def _bid(self, ros: srv.Bid.Request, unanswered: srv.Bid.Response) -> srv.Bid.Response:
        try:
            request = wire_transactions.bid_request_from_ros(ros, self._robot)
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
