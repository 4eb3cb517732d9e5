"""What every node tells the whole fleet: its plans and its status.

Any message may be lost, repeated, delayed or reordered. Each states its sender's whole position,
so only the newest matters. Constructors raise `InvalidValue` for what no sound peer would send.
Times are in seconds on the fleet's shared clock, except in a draft.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import MAX_PIECES, Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import check_name
from ccpa_ros.model.values import at_least_zero, finite_array, positive
from ccpa_ros.protocol.commit.transaction import (
    MAX_ROBOTS,
    NO_TRANSACTION,
    Phase,
    TransactionId,
    Vote,
    check_serial,
    check_times,
)
from ccpa_ros.protocol.reservation.claims import Version
from ccpa_ros.safety.rules import Body

ROUTINE_FIELDS = frozenset({"sequence", "stamp", "position", "turn"})
"""The fields of a `Status` whose changes can wait until the next is due."""

NOT_YET = 1e11
"""The `Status.waiting_since` of a robot that has goals, but asks for no transaction just now."""


class Stage(IntEnum):
    """What a plan message is for."""

    DRAFT = 0  # Under negotiation; its times count from the transaction's switch time.
    PROPOSAL = 1  # Put to the vote. It keeps its version if it is committed.
    CERTIFIED = 2  # Committed by a transaction.
    HOLD = 3  # Committed by its robot alone: the first "stay here", or a stop after a fault.


@dataclass(frozen=True, eq=False)
class PlanMessage:
    """One version of a robot's plan. Only the robot's `Claim` says which version is in force.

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


@dataclass(frozen=True)
class Relayed:
    """Another robot's plan, passed on to a node that cannot get it from its author."""

    plan: PlanMessage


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
        version: Of its last claim. Any later claim cancels the departure.
        position: Where it is parked, in m; empty if it was removed from the floor.
        diameter: In m, grown by any doubt about the position.
        variance: In m², in the worst direction.
        downwash: In m.
    """

    robot: str
    version: Version
    position: tuple[float, ...] = ()
    diameter: float = 0.0
    variance: float = 0.0
    downwash: float = 0.0

    def __post_init__(self) -> None:
        check_name(self.robot)
        check_serial("sequence", self.version.revision)
        finite_array("position", self.position)
        (positive if self.position else at_least_zero)("diameter", self.diameter)
        at_least_zero("variance", self.variance)
        at_least_zero("downwash", self.downwash)


@dataclass(frozen=True)
class Status:
    """The state of a planner, or of the coordinator under the name `COORDINATOR`.

    Attributes:
        robot: The sender.
        incarnation: Tells one run of it from another.
        sequence: Increases within the incarnation.
        stamp: The sender's clock.
        sim_time: Whether that clock is simulated.
        terms: All that the whole fleet must share, as text.
        committed: The version that it follows; 0 until it knows where it is.
        pending: The version that it has proposed and may yet commit, or 0.
        revision: Of its claim, or 0.
        is_caught_up: Whether it has caught up with the fleet since it started, and so may vote.
        position: Until then, where its odometry puts it, if anywhere; in m.
        replan_requested: Whether it has goals to plan for.
        waiting_since: Since when; 0 for its scenario's own goals, or `NOT_YET`.
        movable: Whether it may be asked to change its plan.
        not_ready: Why it cannot take part in a transaction, or "".
        blockers: The robots that stand in the way of its goals.
        rivals: The robots whose new plans keep overtaking its search.
        transaction: The last that it was asked to join.
        phase: Of that transaction, as far as it knows.
        turn: Likewise.
        engaged: Whether it is still taking part in that transaction.
        draft: The version of its latest draft in it, or 0.
        vote: At that turn.
        objection: Why it voted no, or withdrew.
        missing: The robots whose claims or plans it needs and lacks.
        vouches: Restarted robots that are where their last plans allow.
        departures: Those in force, its own included when it leaves.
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
    revision: int = 0
    is_caught_up: bool = False
    position: tuple[float, ...] = ()
    replan_requested: bool = False
    waiting_since: float = NOT_YET
    movable: bool = False
    not_ready: str = ""
    blockers: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()
    transaction: TransactionId = NO_TRANSACTION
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
        check_serial("session", self.transaction.number)
        check_serial("stop", self.stop.serial)
        check_times("stamp", self.stamp, self.waiting_since, self.stop.time, *self.position)
        lists = self.missing, self.vouches, self.departures, self.blockers, self.rivals
        if max(map(len, lists)) > MAX_ROBOTS:
            raise InvalidValue("departures", f"lists may name at most {MAX_ROBOTS} robots")

    @property
    def progress(self) -> tuple[Phase, int]:
        """Comparable with `Transaction.progress`."""
        return self.phase, self.turn

    @cached_property
    def is_leaving(self) -> bool:
        """Whether it announces its own departure."""
        return any(each.robot == self.robot for each in self.departures)

    @cached_property
    def news(self) -> list[object]:
        """All but the routine fields. A change in them calls for action at once."""
        return [getattr(self, name) for name in _NEWS]


_NEWS = [each.name for each in fields(Status) if each.name not in ROUTINE_FIELDS]
