"""Converts the protocol's messages to and from their ROS types.

Every ``*_from_ros`` function raises `InvalidValue` for what no sound peer would send.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from ccpa_ros import msg, srv
from ccpa_ros.coordination.draft import Call, Token, Verdict
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import MAX_PIECES, Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array
from ccpa_ros.protocol.messages import (
    MAX_ROBOTS,
    BidRequest,
    Cause,
    Departure,
    Member,
    Phase,
    PlanMessage,
    Session,
    SessionId,
    Stage,
    Status,
    StopOrder,
    Vote,
)

MAX_PLAN_BYTES = MAX_PIECES * (8 * (1 + 3) + 1 + 8 * (1 + 3 + 1 + 9)) + 1024
"""The size of the largest valid plan. Anything larger is dropped before it is decoded."""

MAX_GOSSIP_BYTES = 1 << 20
"""Likewise for a status or a session."""

_MAX_TEXT = 2000
"""Characters kept of a peer's explanation."""

_Choice = TypeVar("_Choice", bound=IntEnum)


def peek_sender(data: bytes) -> tuple[bytes, int] | None:
    """The robot and incarnation with which a serialised status or plan begins, if it is in
    little-endian CDR: a header, then a counted string and an integer that is aligned to 8 bytes.
    """
    if not data.startswith(b"\x00\x01"):
        return None
    length = int.from_bytes(data[4:8], "little")
    start = 4 + (4 + length + 7) // 8 * 8
    return data[8 : 8 + length], int.from_bytes(data[start : start + 8], "little")


def plan_to_ros(message: PlanMessage) -> msg.Plan:
    """For /ccpa/plans and /ccpa/drafts."""
    plan, forecast = message.plan, message.forecast
    return msg.Plan(
        robot=message.robot,
        incarnation=message.incarnation,
        version=message.version,
        stage=int(message.stage),
        dimension=plan.positions.shape[1],
        diameter=float(message.diameter),
        start_time=float(message.start_time),
        setpoint_times=_flat(plan.times),
        setpoints=_flat(plan.positions),
        ramps=array("B", plan.ramps.tobytes()),
        times=_flat(forecast.times),
        means=_flat(forecast.means),
        errors=_flat(forecast.errors),
        covariances=_flat(forecast.covariances),
        downwash=float(message.downwash),
    )


def plan_from_ros(ros: msg.Plan) -> PlanMessage:
    """The inverse of `plan_to_ros`."""
    d, k, n = ros.dimension, len(ros.setpoint_times), len(ros.times)
    if not 1 <= d <= 3:
        raise InvalidValue("dimension", f"must be 1, 2 or 3, not {d}")
    if max(k, n) > MAX_PIECES:
        raise InvalidValue("times", f"there may be at most {MAX_PIECES}, not {max(k, n)}")
    plan = Plan(
        ros.setpoint_times,
        _shaped("setpoints", ros.setpoints, k, d),
        _shaped("ramps", ros.ramps, k),
    )
    forecast = Forecast(
        _shaped("times", ros.times, n),
        _shaped("means", ros.means, n, d),
        _shaped("errors", ros.errors, n),
        _shaped("covariances", ros.covariances, n, d, d),
    )
    stage = _choice("stage", Stage, ros.stage)
    return PlanMessage(
        ros.robot,
        ros.incarnation,
        ros.version,
        stage,
        ros.diameter,
        ros.start_time,
        plan,
        forecast,
        ros.downwash,
    )


def status_to_ros(status: Status) -> msg.Status:
    """For /ccpa/status."""
    return msg.Status(
        robot=status.robot,
        incarnation=status.incarnation,
        sequence=status.sequence,
        stamp=float(status.stamp),
        sim_time=status.sim_time,
        terms=status.terms,
        committed=status.committed,
        pending=status.pending,
        position=array("d", status.position),
        wanting=bool(status.wanting),
        movable=bool(status.movable),
        hindrance=status.hindrance,
        session=_id_to_ros(status.session),
        phase=int(status.phase),
        turn=status.turn,
        engaged=bool(status.engaged),
        draft=status.draft,
        vote=int(status.vote),
        objection=status.objection,
        missing=list(status.missing),
        vouches=list(status.vouches),
        departures=[
            msg.Departure(
                robot=each.robot,
                incarnation=each.incarnation,
                sequence=each.sequence,
                position=array("d", each.position),
                diameter=float(each.diameter),
                variance=float(each.variance),
                downwash=float(each.downwash),
            )
            for each in status.departures
        ],
        stop_serial=status.stop.serial,
        stopped=status.stop.stopped,
        stop_time=float(status.stop.time),
    )


def status_from_ros(ros: msg.Status) -> Status:
    """The inverse of `status_to_ros`."""
    return Status(
        robot=ros.robot,
        incarnation=ros.incarnation,
        sequence=ros.sequence,
        stamp=ros.stamp,
        sim_time=ros.sim_time,
        terms=ros.terms,
        committed=ros.committed,
        pending=ros.pending,
        position=tuple(ros.position),
        wanting=ros.wanting,
        movable=ros.movable,
        hindrance=ros.hindrance[:_MAX_TEXT],
        session=_id_from_ros(ros.session),
        phase=_choice("phase", Phase, ros.phase),
        turn=ros.turn,
        engaged=ros.engaged,
        draft=ros.draft,
        vote=_choice("vote", Vote, ros.vote),
        objection=ros.objection[:_MAX_TEXT],
        missing=tuple(ros.missing),
        vouches=tuple(ros.vouches),
        departures=tuple(
            Departure(
                d.robot,
                d.incarnation,
                d.sequence,
                tuple(d.position),
                d.diameter,
                d.variance,
                d.downwash,
            )
            for d in _limited("departures", ros.departures)
        ),
        stop=StopOrder(ros.stop_serial, ros.stopped, ros.stop_time),
    )


def session_to_ros(session: Session) -> msg.Session:
    """For /ccpa/sessions."""
    token = session.token
    return msg.Session(
        id=_id_to_ros(session.id),
        phase=int(session.phase),
        turn=session.turn,
        members=[
            msg.Member(
                name=member.name,
                incarnation=member.incarnation,
                basis=member.basis,
                wanting=bool(member.wanting),
                movable=bool(member.movable),
                draft=member.draft,
            )
            for member in session.members
        ],
        branch_time=float(session.branch_time),
        holder=token.holder,
        queue=list(token.queue),
        rounds=token.rounds,
        verdict=int(token.verdict),
        failure=token.reason,
        culprits=list(token.culprits),
        notes=token.notes,
        cause=int(session.cause),
        reason=session.reason,
    )


def session_from_ros(ros: msg.Session) -> Session:
    """The inverse of `session_to_ros`."""
    return Session(
        id=_id_from_ros(ros.id),
        phase=_choice("phase", Phase, ros.phase),
        turn=_counter("turn", ros.turn),
        members=tuple(
            Member(m.name, m.incarnation, m.basis, m.wanting, m.movable, m.draft)
            for m in _limited("members", ros.members)
        ),
        branch_time=ros.branch_time,
        token=Token(
            holder=ros.holder,
            queue=_limited("queue", ros.queue),
            rounds=_counter("rounds", ros.rounds),
            verdict=_choice("verdict", Verdict, ros.verdict),
            reason=ros.failure[:_MAX_TEXT],
            culprits=_limited("culprits", ros.culprits),
            notes=ros.notes,
        ),
        cause=_choice("cause", Cause, ros.cause),
        reason=ros.reason[:_MAX_TEXT],
    )


def bid_request_to_ros(request: BidRequest) -> srv.Bid.Request:
    """The bidder is not in the message: it is the one whose service is called."""
    return srv.Bid.Request(
        caller=request.caller,
        session=_id_to_ros(request.session),
        turn=request.turn,
        bidders=list(request.call.bidders),
        t=float(request.call.t),
    )


def bid_request_from_ros(ros: srv.Bid.Request, bidder: str) -> BidRequest:
    """The inverse of `bid_request_to_ros`."""
    call = Call(_limited("bidders", ros.bidders), ros.t)
    return BidRequest(ros.caller, bidder, _id_from_ros(ros.session), ros.turn, call)


def _id_to_ros(session: SessionId) -> msg.SessionId:
    return msg.SessionId(
        number=session.number, leader=session.leader, incarnation=session.incarnation
    )


def _id_from_ros(ros: msg.SessionId) -> SessionId:
    return SessionId(ros.number, ros.leader, ros.incarnation)


def _flat(values: Array) -> array[float]:
    return array("d", values.tobytes())


def _shaped(key: str, values: Sequence[float], *shape: int) -> Array:
    try:
        return np.asarray(values).reshape(shape)
    except ValueError:
        wanted = " x ".join(map(str, shape))
        raise InvalidValue(key, f"needs {wanted} values, not {len(values)}") from None


def _choice(key: str, choices: type[_Choice], value: int) -> _Choice:
    try:
        return choices(value)
    except ValueError:
        raise InvalidValue(key, f"{value} is not a known value") from None


def _counter(key: str, value: int) -> int:
    """Leave room to count on: the message could not carry the next value."""
    if value >= 2**62:
        raise InvalidValue(key, "is out of range")
    return value


def _limited(key: str, items: Sequence[Any]) -> tuple[Any, ...]:
    if len(items) > MAX_ROBOTS:
        raise InvalidValue(key, f"may list at most {MAX_ROBOTS} robots, not {len(items)}")
    return tuple(items)
