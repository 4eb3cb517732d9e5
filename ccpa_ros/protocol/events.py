"""What passes between a state machine and the program that hosts it, messages aside."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any

from ccpa_ros.execution.inputs import Measurement as Measurement
from ccpa_ros.execution.inputs import Now as Now
from ccpa_ros.protocol.commit.transaction import BidReply, BidRequest, Transaction
from ccpa_ros.protocol.messages import PlanMessage, Relayed, Status
from ccpa_ros.protocol.reservation.claims import Claim, Heartbeat

Message = PlanMessage | Relayed | Status | Claim | Heartbeat | Transaction | BidRequest | BidReply


@dataclass(frozen=True, eq=False)
class Job:
    """Slow work. The host runs ``work`` off its main thread, and hands the result, or the
    exception raised, to `Agent.finish`. Searches run one at a time and in order. A job that
    ``is_brief`` should not wait behind them, because a switch time is drawing near.
    """

    work: Callable[[], Any]
    is_brief: bool = False


class Result(IntEnum):
    """How a request for goals ended."""

    REACHED = 0
    CANCELLED = 1
    PREEMPTED = 2
    INVALID = 3  # Not finite, of another dimension, or in an unknown frame.
    UNREACHABLE = 4  # In an obstacle or outside the walls, or no plan was found.
    TAKEN = 5  # Another robot parks there.
    MISSED = 6  # The certified plan was followed, but missed a goal or its time.
    NO_AGREEMENT = 7  # Too many transactions in a row were aborted.
    OFF_COURSE = 8  # The robot left its predicted tube too often.
    SHUT_DOWN = 9


@dataclass(frozen=True)
class Ending:
    """The end of the request numbered ``request``; 0 is the scenario's own goals."""

    request: int
    result: Result
    reason: str = ""


class Activity(Enum):
    """What a robot is doing."""

    STARTING = "starting"
    PLANNING = "planning"
    MOVING = "moving"
    IDLE = "idle"
    HOLDING = "holding"


@dataclass(frozen=True)
class Report:
    """A robot's state, for diagnostics and feedback.

    Attributes:
        activity: MOVING covers the wait for a committed plan's start time.
        reason: Why it is holding or waiting, or "".
        rounds: Of the last transaction that it committed in.
        commits: The number of transactions that gave it a new certified plan.
        halts: The number of times that it has had to stop on its own.
        last_halt: Why it last had to, even if it has moved on since; or "".
        distance_left: Along the committed mean path, in m.
        time_left: Until it arrives, in s; 0 if it has no plan for its goals.
        ending: Of its latest request, once that has ended.
        is_stopped: Whether it knows a stop order to be in force.
        lacks_odometry: Whether it has no usable measurement of where it is.
    """

    activity: Activity
    reason: str
    rounds: int
    commits: int
    halts: int
    last_halt: str
    distance_left: float
    time_left: float
    ending: Ending | None
    is_stopped: bool = False
    lacks_odometry: bool = False


Output = Message | Job | Ending
