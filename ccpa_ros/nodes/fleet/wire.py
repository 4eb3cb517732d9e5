"""Converts plans to and from their ROS type, and holds what the other conversions share.

Every ``*_from_ros`` function raises `InvalidValue` for what no sound peer would send.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from ccpa_ros import msg
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import MAX_PIECES, Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array
from ccpa_ros.protocol.commit.transaction import MAX_ROBOTS
from ccpa_ros.protocol.messages import PlanMessage, Stage

MAX_PLAN_BYTES = MAX_PIECES * (8 * (1 + 3) + 1 + 8 * (1 + 3 + 1 + 9)) + 1024
"""The size of the largest valid plan. Anything larger is dropped before it is decoded."""

MAX_GOSSIP_BYTES = 1 << 20
"""Likewise for the other messages."""

MAX_TEXT = 2000
"""Characters kept of a peer's explanation."""

_Choice = TypeVar("_Choice", bound=IntEnum)


def peek_sender(data: bytes) -> tuple[bytes, int] | None:
    """The robot and incarnation with which a serialised message begins, if it is in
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
    stage = choice("stage", Stage, ros.stage)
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


def _flat(values: Array) -> array[float]:
    return array("d", values.tobytes())


def _shaped(key: str, values: Sequence[float], *shape: int) -> Array:
    try:
        return np.asarray(values).reshape(shape)
    except ValueError:
        wanted = " x ".join(map(str, shape))
        raise InvalidValue(key, f"needs {wanted} values, not {len(values)}") from None


def choice(key: str, choices: type[_Choice], value: int) -> _Choice:
    """The member of ``choices`` with that value."""
    try:
        return choices(value)
    except ValueError:
        raise InvalidValue(key, f"{value} is not a known value") from None


def limited(key: str, items: Sequence[Any]) -> tuple[Any, ...]:
    """``items``, unless they are more than a fleet can have."""
    if len(items) > MAX_ROBOTS:
        raise InvalidValue(key, f"may list at most {MAX_ROBOTS} robots, not {len(items)}")
    return tuple(items)
