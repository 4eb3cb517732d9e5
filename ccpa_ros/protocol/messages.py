"""What the members of a live fleet send each other.

Any message may be lost, repeated, delayed or reordered. Each states its sender's whole position,
so only the newest matters. Constructors raise `InvalidValue` for what no sound peer would send.
Times are in seconds on the fleet's shared clock, except in a draft.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from ccpa_ros.coordination.draft import COORDINATOR, Call, Token
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import MAX_PIECES, Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import check_name
from ccpa_ros.model.values import at_least_zero, finite_array, positive
from ccpa_ros.safety.rules import Body

MAX_ROBOTS = 4096

LAST_SERIAL = 2**62 - 1
"""Of stop orders and of sessions."""

ROUTINE_FIELDS = frozenset({"sequence", "stamp", "position", "turn", "missing"})
"""The fields of a `Status` whose changes can wait for the next heartbeat."""


class Stage(IntEnum):
    """What a plan message is for."""

    DRAFT = 0  # Under negotiation; its times count from the session's branch time.
    PROPOSAL = 1  # Put to the vote. It keeps its version if it is committed.
    CERTIFIED = 2  # Committed after a vote of the whole roster.
    HOLD = 3  # Committed by its robot alone: the first "stay here", or a stop after a fault.


@dataclass(frozen=True, eq=False)
class PlanMessage:
    """One version of a robot's plan. Only the robot's `Status` says which version is in force.

    Attributes:
        robot: Its name.
        incarnation: Tells one run of its planner from another.
        version: Counts from 1 within the incarnation, over all stages.
        stage: What it is for.
        diameter: In m.
        start_time: When it branches off the plan before; it also covers a few seconds before that.
        plan: The setpoints.
        forecast: The moments.
        downwash: In m.
    """

    robot: str
    incarnation: int
    version: int
    stage: Stage
    diameter: float
    start_time: float
    plan: Plan
    forecast: Forecast
    downwash: float = 0.0

    def __post_init__(self) -> None:
        check_name(self.robot)
        positive("version", self.version)
        positive("diameter", self.diameter)
        at_least_zero("downwash", self.downwash)
        finite_array("start_time", self.start_time)
        if len(self.plan.times) > MAX_PIECES:
            raise InvalidValue("setpoints", f"there may be at most {MAX_PIECES}")
        if self.plan.positions.shape[1] != self.forecast.means.shape[1]:
            raise InvalidValue("means", "need as many coordinates as the setpoints")

    @cached_property
    def body(self) -> Body:
        """The plan as the detector sees it."""
        return Body(self.robot, self.diameter, self.forecast, downwash=self.downwash)


class SessionId(NamedTuple):
    """Names a session. A greater id supersedes a lesser one; number 0 means none."""

    number: int = 0
    leader: str = ""
    incarnation: int = 0


NO_SESSION = SessionId()


class Phase(IntEnum):
    """A session only ever moves down this list, and ends in one of the last two."""

    OPENING = 0
    NEGOTIATING = 1
    VOTING = 2
    COMMITTED = 3
    ABORTED = 4


class Cause(IntEnum):
    """Why a session was aborted."""

    NONE = 0
    DISTURBED = 1  # A member fell silent, restarted, changed its plan or withdrew.
    LATE = 2  # The branch time came too close.
    NO_PLAN = 3  # The negotiation failed.
    REFUSED = 4  # A member could not certify the proposals.


class Member(NamedTuple):
    """A robot's place in a session.

    Attributes:
        name: The robot's.
        incarnation: The one that takes part.
        basis: The version of its committed plan; 0 if it has left and only its body remains.
        wanting: Whether it has goals to plan for.
        movable: Whether it may be asked to change its plan. One that is wanting but not movable
            sits this session out, so that its goals do not hold up the others'.
        draft: The version of its latest draft; 0 while it keeps its committed plan.
    """

    name: str
    incarnation: int
    basis: int
    wanting: bool
    movable: bool
    draft: int = 0


@dataclass(frozen=True)
class Session:
    """The state of one attempt to negotiate and commit new plans.

    Attributes:
        id: Its leader opens it, counts the votes and decides.
        phase: How far it has come.
        turn: Counts the passes of the token.
        members: The whole roster, highest priority first.
        branch_time: When the new plans start. For a fleet at rest, the call to vote may put it off.
        token: The negotiation's state.
        cause: Why it was aborted.
        reason: The same in words.
    """

    id: SessionId
    phase: Phase
    turn: int
    members: tuple[Member, ...]
    branch_time: float
    token: Token
    cause: Cause = Cause.NONE
    reason: str = ""

    def __post_init__(self) -> None:
        _check_session_id(self.id)
        finite_array("branch_time", self.branch_time)
        names = {check_name(member.name) for member in self.members}
        if not 1 <= len(names) == len(self.members) <= MAX_ROBOTS:
            raise InvalidValue("members", f"list 1 to {MAX_ROBOTS} robots, each once")

    @property
    def progress(self) -> tuple[SessionId, Phase, int]:
        """Greater for a later state."""
        return self.id, self.phase, self.turn

    @property
    def is_over(self) -> bool:
        """Whether the leader has decided."""
        return self.phase >= Phase.COMMITTED

    @property
    def is_launch(self) -> bool:
        """Whether every robot is still on its first "stay here", and applies for a plan."""
        return all(m.basis == 1 and m.wanting and m.movable for m in self.members)

    @property
    def applicants(self) -> list[str]:
        """The robots whose goals the session is to plan for."""
        return [member.name for member in self.members if member.wanting and member.movable]

    @property
    def movers(self) -> list[str]:
        """The robots whose plans would change."""
        return [member.name for member in self.members if member.draft]


class Vote(IntEnum):
    """A member's answer to a session's proposals."""

    NONE = 0
    YES = 1
    NO = 2


class StopOrder(NamedTuple):
    """The fleet-wide stop switch. The greatest order wins; robots brake together at ``time``."""

    serial: int = 0
    stopped: bool = False
    time: float = 0.0


NEVER_STOPPED = StopOrder()


@dataclass(frozen=True)
class Departure:
    """A robot that no longer votes. Unless it was removed, its body stays as an obstacle.

    Attributes:
        robot: Its name.
        incarnation: The last one heard.
        sequence: Of the last status heard. Any later status cancels the departure.
        position: Where it is parked, in m; empty if it was removed from the floor.
        diameter: In m, grown by any doubt about the position.
        variance: In m², in the worst direction.
        downwash: In m.
    """

    robot: str
    incarnation: int
    sequence: int
    position: tuple[float, ...] = ()
    diameter: float = 0.0
    variance: float = 0.0
    downwash: float = 0.0

    def __post_init__(self) -> None:
        check_name(self.robot)
        finite_array("position", self.position)
        (positive if self.position else at_least_zero)("diameter", self.diameter)
        at_least_zero("variance", self.variance)
        at_least_zero("downwash", self.downwash)


@dataclass(frozen=True)
class Status:
    """The heartbeat of a planner, or of the coordinator under the name `COORDINATOR`.

    Attributes:
        robot: The sender.
        incarnation: Tells one run of it from another.
        sequence: Counts from 1 within the incarnation.
        stamp: The sender's clock.
        sim_time: Whether that clock is simulated.
        terms: The settings that the whole fleet must share, as text.
        committed: The version that it follows; 0 until it knows where it is.
        pending: The version that it has proposed and may yet commit, or 0.
        position: While ``committed`` is 0, where its odometry puts it, if anywhere; in m.
        wanting: Whether it has goals to plan for.
        movable: Whether it may be asked to change its plan.
        hindrance: Why it cannot take part in a session, or "".
        session: The newest that it knows.
        phase: Of that session, as far as it knows.
        turn: Likewise.
        engaged: Whether it is still taking part in that session.
        draft: The version of its latest draft in that session, or 0.
        vote: In that session.
        objection: Why it voted no, or withdrew.
        missing: The robots whose plans it needs and lacks.
        vouches: Restarted robots that are where their last plans allow.
        departures: All that it knows of, its own included when it leaves.
        stop: The greatest order that it knows.
    """

    robot: str
    incarnation: int
    sequence: int
    stamp: float
    sim_time: bool
    terms: str
    committed: int = 0
    pending: int = 0
    position: tuple[float, ...] = ()
    wanting: bool = False
    movable: bool = False
    hindrance: str = ""
    session: SessionId = NO_SESSION
    phase: Phase = Phase.ABORTED
    turn: int = 0
    engaged: bool = False
    draft: int = 0
    vote: Vote = Vote.NONE
    objection: str = ""
    missing: tuple[str, ...] = ()
    vouches: tuple[str, ...] = ()
    departures: tuple[Departure, ...] = ()
    stop: StopOrder = NEVER_STOPPED

    def __post_init__(self) -> None:
        if self.robot != COORDINATOR:
            check_name(self.robot)
        _check_session_id(self.session)
        if not all(abs(value) < 1e12 for value in (self.stamp, self.stop.time, *self.position)):
            raise InvalidValue("stamp", "times and positions must be finite")
        if not 0 <= self.stop.serial <= LAST_SERIAL:
            raise InvalidValue("stop", "the serial is out of range")
        if max(len(self.missing), len(self.vouches), len(self.departures)) > MAX_ROBOTS:
            raise InvalidValue("departures", f"lists may name at most {MAX_ROBOTS} robots")

    @property
    def progress(self) -> tuple[SessionId, Phase, int]:
        """Comparable with `Session.progress`."""
        return self.session, self.phase, self.turn

    @cached_property
    def news(self) -> list[object]:
        """All but the routine fields. A change in them calls for action at once."""
        return [getattr(self, f.name) for f in fields(self) if f.name not in ROUTINE_FIELDS]


@dataclass(frozen=True)
class BidRequest:
    """``caller`` invites ``bidder`` to an auction. It is repeated until the reply comes."""

    caller: str
    bidder: str
    session: SessionId
    turn: int
    call: Call

    def __post_init__(self) -> None:
        finite_array("t", self.call.t)
        if not {self.caller, self.bidder} <= set(self.call.bidders):
            raise InvalidValue("bidders", "must include the caller and the bidder")


@dataclass(frozen=True)
class BidReply:
    """The ``bid`` of ``bidder`` in the auction that ``caller`` holds at that session and turn."""

    caller: str
    bidder: str
    session: SessionId
    turn: int
    bid: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.bid):
            raise InvalidValue("bid", f"must be finite, not {self.bid}")


Message = PlanMessage | Status | Session | BidRequest | BidReply


def _check_session_id(session: SessionId) -> None:
    if not 0 <= session.number <= LAST_SERIAL:
        raise InvalidValue("session", "the number is out of range")
