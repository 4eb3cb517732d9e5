"""The messages of a transaction, which changes the plans of a few robots together or not at all."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ccpa_ros.coordination.draft import Call, Token
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.robot import check_name
from ccpa_ros.model.values import finite_array

MAX_ROBOTS = 4096

LAST_SERIAL = 2**62 - 1
"""Of whatever is counted. A greater number would leave no room to count on."""


class TransactionId(NamedTuple):
    """The leader's ``number``-th transaction in that incarnation; number 0 means none."""

    number: int = 0
    leader: str = ""
    incarnation: int = 0


NO_TRANSACTION = TransactionId()


class Phase(IntEnum):
    """A transaction only ever moves down this list, and ends in one of the last two."""

    OPENING = 0
    NEGOTIATING = 1
    VOTING = 2
    COMMITTED = 3
    ABORTED = 4


class Cause(IntEnum):
    """Why a transaction was aborted."""

    NONE = 0
    DISTURBED = 1  # A member fell silent, restarted, changed its plan or withdrew.
    LATE = 2  # The switch time came too close.
    NO_PLAN = 3  # The negotiation failed.
    REFUSED = 4  # A mover could not certify its proposal.


class Vote(IntEnum):
    """A mover's answer to the call to vote."""

    NONE = 0
    YES = 1
    NO = 2


class Member(NamedTuple):
    """A robot's place in a transaction.

    Attributes:
        name: The robot's.
        incarnation: The one that takes part.
        base_version: Of its committed plan.
        is_applicant: Whether it has goals to plan for. If not, it may be asked to make way.
        draft: The version of its latest draft; 0 while it keeps its committed plan.
    """

    name: str
    incarnation: int
    base_version: int
    is_applicant: bool
    draft: int = 0


@dataclass(frozen=True)
class Transaction:
    """The whole state of one. Times are in s on the shared clock.

    Attributes:
        id: Its leader opens it, counts the votes and decides.
        phase: How far it has come.
        turn: Counts the passes of the token, and the calls to vote.
        members: The robots concerned, highest priority first.
        switch_time: When the new plans start. For robots at rest, a call to vote may put it off.
        deadline: When each mover must know the decision.
        token: The negotiation's state.
        waiting_since: Of the oldest request that it serves.
        is_launch: Whether it is the fleet's first, and plans for every robot.
        cause: Why it was aborted.
        reason: The same in words.
    """

    id: TransactionId
    phase: Phase
    turn: int
    members: tuple[Member, ...]
    switch_time: float
    deadline: float
    token: Token
    waiting_since: float = 0.0
    is_launch: bool = False
    cause: Cause = Cause.NONE
    reason: str = ""

    def __post_init__(self) -> None:
        check_serial("id", self.id.number)
        check_serial("turn", self.turn)
        check_serial("rounds", self.token.rounds)
        check_times("switch_time", self.switch_time, self.deadline, self.waiting_since)
        names = {check_name(member.name) for member in self.members}
        if not 1 <= len(names) == len(self.members) <= MAX_ROBOTS:
            raise InvalidValue("members", f"list 1 to {MAX_ROBOTS} robots, each once")

    @property
    def progress(self) -> tuple[Phase, int]:
        """Greater for a later state."""
        return self.phase, self.turn

    @property
    def is_over(self) -> bool:
        """Whether the leader has decided."""
        return self.phase >= Phase.COMMITTED

    @property
    def names(self) -> list[str]:
        """Of the members."""
        return [member.name for member in self.members]

    @property
    def applicants(self) -> list[str]:
        """The robots whose goals it is to plan for."""
        return [member.name for member in self.members if member.is_applicant]

    @property
    def movers(self) -> list[str]:
        """The robots whose plans would change."""
        return [member.name for member in self.members if member.draft]

    def member(self, name: str) -> Member | None:
        """The member of that name."""
        return next((member for member in self.members if member.name == name), None)


@dataclass(frozen=True)
class BidRequest:
    """``caller`` invites ``bidder`` to an auction. It is repeated until the reply comes."""

    caller: str
    bidder: str
    transaction: TransactionId
    turn: int
    call: Call

    def __post_init__(self) -> None:
        finite_array("t", self.call.t)
        if not {self.caller, self.bidder} <= set(self.call.bidders):
            raise InvalidValue("bidders", "must include the caller and the bidder")


@dataclass(frozen=True)
class BidReply:
    """The ``bid`` of ``bidder`` in the auction that ``caller`` holds at that turn."""

    caller: str
    bidder: str
    transaction: TransactionId
    turn: int
    bid: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.bid):
            raise InvalidValue("bid", f"must be finite, not {self.bid}")


def check_serial(key: str, value: int) -> None:
    """Refuse a count that cannot be continued."""
    if not 0 <= value <= LAST_SERIAL:
        raise InvalidValue(key, "is out of range")


def check_times(key: str, *values: float) -> None:
    """Refuse what is no time or position that a sound peer could mean."""
    for value in values:
        if not abs(value) < 1e12:
            raise InvalidValue(key, "times and positions must be finite")
