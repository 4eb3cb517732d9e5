"""The protocol's messages through real serialisation, and what a faulty peer may send."""

import dataclasses
import math
from array import array

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from support.live_fleet import Fleet, pose, scenario

from ccpa_ros import msg, srv
from ccpa_ros.action import Navigate
from ccpa_ros.coordination.draft import Call, Token, Verdict
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.fleet import wire, wire_claims, wire_transactions
from ccpa_ros.protocol import messages as core
from ccpa_ros.protocol.commit.transaction import (
    BidRequest,
    Cause,
    Member,
    Phase,
    Transaction,
    TransactionId,
    Vote,
)
from ccpa_ros.protocol.events import Result
from ccpa_ros.protocol.reservation.claims import Ack, Claim, Heartbeat, Version

ID, VERSION = TransactionId(7, "b", 2**63 + 1), Version(2**63 + 2, 8)
STATUS = core.Status(
    *("a", 2**63 + 5, 3, 1.8e9 + 0.1, True, "terms", 4, 6, 7, True, (1.0, 2.0), True, 1.5, True),
    *("not ready", ("f",), ("g", "h")),
    *(ID, Phase.VOTING, 9, True, 5, Vote.NO, "objection", ("b",), ("c", "d")),
    (core.Departure("e", VERSION, (3.0, 4.0), 0.5, 0.01, 0.2),),
    core.StopOrder(2, True, 12.5),
)
TRANSACTION = Transaction(
    *(ID, Phase.ABORTED, 3, (Member("a", 1, 2, True, 4),), 8.25, 8.0),
    Token("a", ("b", "a"), 5, Verdict.FAILED, "failure", ("b",), '{"x": 1}'),
    *(2.5, True, Cause.LATE, "reason"),
)
KNOWN = (("b", VERSION), ("c", Version(1, 2)))
CLAIM = Claim("a", VERSION, 1.8e9, 3, 4, 2.5, 0.6, 0.2, ("a", "b"), ("a",), True, ("b",), KNOWN)
HEARTBEAT = Heartbeat("a", 2**63, 5, 1.8e9, 3, "b", True, Ack(VERSION, True, KNOWN))


def plan_message(d=2, robot="ghost"):
    rng = np.random.default_rng(d)
    plan = Plan([0, 1, 2.5], rng.uniform(-1, 1, (3, d)), [False, True, False])
    body = Robot(robot, Plant(d, 3.0, 0.01 * (np.eye(d) + 0.5)), 0.5, plan.positions[0])
    forecast = Forecast.of(body.follow(plan))
    return core.PlanMessage(robot, 2**63, 2, core.Stage.CERTIFIED, 0.5, 0.25, plan, forecast)


def carried(ros):
    return deserialize_message(serialize_message(ros), type(ros))


def changed(ros, **fields):
    for key, value in fields.items():
        setattr(ros, key, value)
    return ros


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_plan_arrives_bit_for_bit(d):
    sent = plan_message(d)
    got = wire.plan_from_ros(carried(wire.plan_to_ros(sent)))
    for field in dataclasses.fields(sent):
        a, b = getattr(sent, field.name), getattr(got, field.name)
        if dataclasses.is_dataclass(a):
            assert all(map(np.array_equal, dataclasses.astuple(a), dataclasses.astuple(b)))
        else:
            assert a == b


@pytest.mark.parametrize(
    ("sent", "module", "kind"),
    [
        (STATUS, wire_claims, "status"),
        (CLAIM, wire_claims, "claim"),
        (HEARTBEAT, wire_claims, "heartbeat"),
        (TRANSACTION, wire_transactions, "transaction"),
    ],
)
def test_each_message_arrives_whole(sent, module, kind):
    # A field that is added to the protocol must be given a value here, and so be carried.
    assert all(getattr(sent, f.name) != f.default for f in dataclasses.fields(sent))
    to_ros, from_ros = (getattr(module, f"{kind}_{way}_ros") for way in ("to", "from"))
    assert from_ros(carried(to_ros(sent))) == sent


def test_a_request_for_a_bid_arrives_whole():
    request = BidRequest("a", "b", ID, 3, Call(("a", "b"), 1.5))
    ros = carried(wire_transactions.bid_request_to_ros(request))
    assert wire_transactions.bid_request_from_ros(ros, "b") == request


@pytest.mark.parametrize(
    "fields", [{"revision": 0}, {"voters": []}, {"silence": math.nan}, {"known_robots": ["b"]}]
)
def test_malformed_claims_are_refused(fields):
    with pytest.raises(InvalidValue):
        wire_claims.claim_from_ros(carried(changed(wire_claims.claim_to_ros(CLAIM), **fields)))


@pytest.mark.parametrize("length", [*range(1, 18), 64])
def test_the_sender_can_be_read_without_decoding(length):
    name = "r" * length
    for ros in (wire_claims.status_to_ros(STATUS), wire.plan_to_ros(plan_message())):
        data = serialize_message(changed(ros, robot=name))
        assert wire.peek_sender(data) == (name.encode() + b"\0", ros.incarnation)


@pytest.mark.parametrize(
    ("choices", "holder"),
    [
        (core.Stage, msg.Plan),
        (Phase, msg.Session),
        (Cause, msg.Session),
        (Verdict, msg.Session),
        (Vote, msg.Status),
    ],
)
def test_the_interfaces_name_every_value(choices, holder):
    assert {each.name: getattr(holder, each.name) for each in choices} == choices.__members__


def test_every_result_has_a_code_of_its_own_and_none_is_the_default():
    codes = {getattr(Navigate.Result, each.name) for each in Result}
    assert len(codes - {Navigate.Result().code}) == len(Result)


def bad_plans():
    good = wire.plan_to_ros(plan_message())
    for fields in [
        {"robot": "no spaces"},
        {"dimension": 0},
        {"dimension": 3},
        {"stage": 9},
        {"version": 0},
        {"diameter": -1.0},
        {"start_time": math.nan},
        {"means": array("d", [math.nan] * len(good.means))},
        {"means": good.means[:-1]},
        {"times": good.times[::-1]},
        {"errors": array("d", [-1.0] * len(good.errors))},
        {"covariances": array("d", [-1.0] * len(good.covariances))},
        {"setpoint_times": array("d")},
        {"times": array("d", bytes(8 * 60_000))},
    ]:
        yield changed(carried(good), **fields)


def test_malformed_plans_are_refused():
    for ros in (msg.Plan(), *bad_plans()):
        with pytest.raises(InvalidValue):
            wire.plan_from_ros(carried(ros))


@pytest.mark.parametrize(
    "fields",
    [
        {"stamp": math.nan},
        {"phase": 9},
        {"robot": ""},
        {"stop_serial": 2**64 - 1},
        {"missing": ["a"] * 5000},
        {"departures": [msg.Departure(robot="a", position=[math.inf], diameter=1.0)]},
    ],
)
def test_malformed_statuses_are_refused(fields):
    with pytest.raises(InvalidValue):
        wire_claims.status_from_ros(carried(changed(wire_claims.status_to_ros(STATUS), **fields)))


@pytest.mark.parametrize(
    "fields", [{"members": []}, {"branch_time": math.inf}, {"turn": 2**64 - 1}, {"verdict": 3}]
)
def test_malformed_sessions_are_refused(fields):
    with pytest.raises(InvalidValue):
        wire_transactions.transaction_from_ros(
            carried(changed(wire_transactions.transaction_to_ros(TRANSACTION), **fields))
        )


def test_a_fleet_shrugs_off_bad_and_stale_messages(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"a": [(-2, 0), (2, 0)], "b": [(2, 0), (-2, 0)]})) as fleet:
        history = fleet.listen(msg.Plan, graph.PLANS, qos=graph.LATCHED_IN)
        beats = fleet.listen(msg.Status, graph.STATUS, qos=graph.GOSSIP)
        fleet.launch({"real_time_factor": 2.0})
        plans = fleet.publisher(msg.Plan, graph.PLANS, graph.LATCHED_IN, readers=3)
        statuses = fleet.publisher(msg.Status, graph.STATUS, graph.GOSSIP, readers=3)
        fleet.until_all("state", "moving")
        huge = msg.Plan(robot="b", times=array("d", bytes(wire.MAX_PLAN_BYTES)))
        bad = [huge, *(changed(each, version=each.version and 99) for each in bad_plans())]
        for message in (*bad, *history[:2]):
            plans.publish(message)
        for message in beats[:20]:
            statuses.publish(message)
        nan = {"caller": "b", "bidders": ["a", "b"], "t": math.nan}
        assert not fleet.call("/a/bid", srv.Bid, **nan).answered
        assert not fleet.call("/a/bid", srv.Bid, **{**nan, "t": 1.0}).answered
        fleet.until_all("dropped", str(len(bad) + 1), "a")
        fleet.assert_at_goals()
        assert fleet.navigate("a", pose(2, 1)).code == Navigate.Result.REACHED
        assert 1 <= fleet.log("a").count("dropped a message") < len(bad)
        fleet.assert_no_collision()


def test_a_nan_bid_is_dropped_and_the_auction_goes_on(tmp_path, ros_domain):
    def relay(name):
        """Stands between the callers and the robot's service, and corrupts its first bids."""
        real, calls = fleet.node.create_client(srv.Bid, f"/{name}/real_bid"), []

        def answer(request, _):
            calls.append((request, real.call_async(request)))
            if len(calls) <= 3:
                return srv.Bid.Response(answered=True, bid=math.nan)
            replies = [call.result() for each, call in calls if each == request and call.done()]
            return next((reply for reply in replies if reply.answered), srv.Bid.Response())

        fleet.node.create_service(srv.Bid, f"/{name}/bid", answer)
        return ["-r", f"/{name}/bid:=/{name}/real_bid"]

    routes = {"a": [(-3, 0), (3, 0)], "b": [(0, -3), (0, 3)]}
    with Fleet(tmp_path, scenario(routes, resolution="wait", horizon=15.0)) as fleet:
        fleet.simulator({"real_time_factor": 3.0})
        for name in routes:
            fleet.planner(name, arguments=relay(name))
        fleet.assert_at_goals()
        assert "bid: must be finite" in fleet.log()
        fleet.assert_no_collision()
