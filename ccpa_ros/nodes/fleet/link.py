"""Carries the protocol over DDS, for all the nodes of one process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.serialization import deserialize_message

from ccpa_ros import msg
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.fleet import wire, wire_claims, wire_transactions
from ccpa_ros.protocol.commit.transaction import Transaction
from ccpa_ros.protocol.events import Message
from ccpa_ros.protocol.messages import PlanMessage, Relayed, Status
from ccpa_ros.protocol.reservation.claims import Claim, Heartbeat

_ADDED_FIELDS = bytes(64)
"""A status from an earlier release lacks the last fields. It is read, so that it can be refused."""


class _Topic(NamedTuple):
    kind: Any
    qos: Any
    decode: Callable[[Any], Message]
    limit: int = wire.MAX_GOSSIP_BYTES


_PLANS = _Topic(msg.Plan, graph.LATCHED_IN, wire.plan_from_ros, wire.MAX_PLAN_BYTES)
_STATUS = _Topic(msg.Status, graph.GOSSIP, wire_claims.status_from_ros)
_HEARTBEATS = _Topic(msg.Heartbeat, graph.GOSSIP, wire_claims.heartbeat_from_ros)
_SESSIONS = _Topic(msg.Session, graph.GOSSIP, wire_transactions.transaction_from_ros)
_TOPICS = {
    graph.PLANS: _PLANS,
    graph.DRAFTS: _PLANS,
    graph.RELAYED: _PLANS._replace(qos=graph.REPORTS),
    graph.CLAIMS: _Topic(msg.Claim, graph.GOSSIP, wire_claims.claim_from_ros),
    graph.SESSIONS: _SESSIONS,
    graph.STATUS: _STATUS,
}


class _Raw(NamedTuple):
    name: str
    topic: _Topic
    data: bytes


class Link:
    """Decodes a message at most once, and drops what no sound peer would send.

    Callbacks only file the bytes, and `collect` decodes them. A process that has fallen behind
    thus skips all but the newest status of each peer, and catches up. What the nodes
    of this process send each other is passed on as it is, and its echo is never decoded.

    Attributes:
        dropped: The number of messages that could not be used.
    """

    def __init__(self, node: Node, on_arrival: Callable[[], None]) -> None:
        self.dropped = 0
        self._node, self._on_arrival = node, on_arrival
        self._publishers = {
            name: node.create_publisher(_TOPICS[name].kind, name, _TOPICS[name].qos)
            for name in (graph.STATUS, graph.SESSIONS, graph.CLAIMS, graph.RELAYED)
        }
        self._addressees: dict[str, Any] = {}
        self._inbox: dict[object, Message | _Raw] = {}
        self._local_robots: set[str] = set()
        self._local_runs: set[tuple[bytes, int]] = set()
        for name, topic in _TOPICS.items():
            self._subscribe(name, topic)

    def host(self, robot: str) -> None:
        """Take the heartbeats for a robot of this process."""
        self._local_robots.add(robot)
        self._subscribe(graph.heartbeats(robot), _HEARTBEATS)

    def address(self, robot: str) -> Any:
        """The publisher of heartbeats to ``robot``. Made early, it has been discovered in time."""
        if robot not in self._addressees and robot not in self._local_robots:
            topic = graph.heartbeats(robot)
            self._addressees[robot] = self._node.create_publisher(
                msg.Heartbeat, topic, graph.GOSSIP
            )
        return self._addressees.get(robot)

    def collect(self) -> list[Message]:
        """All that has arrived since the last time, in order."""
        inbox, self._inbox = self._inbox, {}
        taken = (self._decode(each) if isinstance(each, _Raw) else each for each in inbox.values())
        return [message for message in taken if message is not None]

    def send(self, message: Status | Transaction | Claim | Heartbeat | Relayed) -> None:
        """Publish a message, and pass it to the nodes of this process."""
        if isinstance(message, Heartbeat):
            if (publisher := self.address(message.to)) is None:
                self.file(object(), message)
            else:
                publisher.publish(wire_claims.heartbeat_to_ros(message))
        elif isinstance(message, Status):
            self._publishers[graph.STATUS].publish(wire_claims.status_to_ros(message))
            self.share(message)
        else:
            name, ros = _encode(message)
            self._publishers[name].publish(ros)
            self.file(object(), message)

    def share(self, message: Status | PlanMessage) -> None:
        """Pass a message that has just been published to the nodes of this process."""
        sender = message.robot.encode() + b"\0", message.incarnation
        self._local_runs.add(sender)
        self.file(sender if isinstance(message, Status) else message, message)

    def file(self, key: object, entry: Message | _Raw) -> None:
        """Queue a message for `collect`, in place of any with the same ``key``."""
        self._inbox.pop(key, None)
        self._inbox[key] = entry
        self._on_arrival()

    def drop(self, source: str, problem: object) -> None:
        """Count and report a message that cannot be used."""
        self.dropped += 1
        self._node.get_logger().warning(
            f"dropped a message on {source}: {problem}", throttle_duration_sec=2.0
        )

    def _subscribe(self, name: str, topic: _Topic) -> None:
        def take(data: bytes) -> None:
            if len(data) > topic.limit:
                self.drop(name, f"it has {len(data)} bytes, and the limit is {topic.limit}")
                return
            sender = None if topic is _SESSIONS else wire.peek_sender(data)
            if sender in self._local_runs:
                return
            self.file(sender if sender and topic is _STATUS else data, _Raw(name, topic, data))

        self._node.create_subscription(topic.kind, name, take, topic.qos, raw=True)

    def _decode(self, raw: _Raw) -> Message | None:
        name, topic, data = raw
        try:
            padded = data + _ADDED_FIELDS if topic is _STATUS else data
            return topic.decode(deserialize_message(padded, topic.kind))
        except (ValueError, RuntimeError, SystemError) as error:
            self.drop(name, error)
            return None


def _encode(message: Transaction | Claim | Relayed) -> tuple[str, Any]:
    if isinstance(message, Transaction):
        return graph.SESSIONS, wire_transactions.transaction_to_ros(message)
    if isinstance(message, Claim):
        return graph.CLAIMS, wire_claims.claim_to_ros(message)
    return graph.RELAYED, wire.plan_to_ros(message.plan)
