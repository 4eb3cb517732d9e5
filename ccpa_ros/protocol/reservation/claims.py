"""The messages by which a robot reserves space for a plan, and shows that it keeps to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.robot import check_name
from ccpa_ros.protocol.commit.transaction import MAX_ROBOTS, check_serial, check_times


class Version(NamedTuple):
    """Orders the claims of one robot, across restarts of its planner."""

    incarnation: int = 0
    revision: int = 0


NO_VERSION = Version()

Versions = tuple[tuple[str, Version], ...]
"""Robots, each with the version of its claim."""


@dataclass(frozen=True)
class Claim:
    """The plans that a robot may be following. Only it can change that; anyone may pass it on.

    Attributes:
        robot: Its name.
        version: Of the claim.
        stamp: When the robot was last known to be on these plans, in s on its clock.
        committed: The version of the plan that it follows.
        pending: The version that it has proposed and may yet commit, or 0.
        waiting_since: When that proposal was asked for. Of two that conflict, the older goes first.
        silence: The robot's time-out for a near neighbour, in s.
        overrun: The most seconds of its plan that a stop uses up.
        voters: A majority of these records each of its proposals.
        next_voters: The voters that it is changing to, if any.
        is_relayed: Whether the sender is another node.
        awaited: The robots that are asked to acknowledge it.
        known: If any are, the claims that the robot holds.
    """

    robot: str
    version: Version
    stamp: float
    committed: int
    pending: int
    waiting_since: float
    silence: float
    overrun: float
    voters: tuple[str, ...]
    next_voters: tuple[str, ...] = ()
    is_relayed: bool = False
    awaited: tuple[str, ...] = ()
    known: Versions = ()

    def __post_init__(self) -> None:
        check_name(self.robot)
        check_serial("revision", self.version.revision)
        check_times("stamp", self.stamp, self.waiting_since, self.silence, self.overrun)
        if not (self.version.revision and self.committed and self.voters):
            raise InvalidValue("claim", "needs a revision, a committed plan and voters")
        if self.silence <= 0 or self.overrun < 0:
            raise InvalidValue("silence", "time-outs must be positive")
        if max(map(len, (self.voters, self.next_voters, self.awaited, self.known))) > MAX_ROBOTS:
            raise InvalidValue("voters", f"lists may name at most {MAX_ROBOTS} robots")


@dataclass(frozen=True)
class Ack:
    """A witness's word that it has recorded a claim, with its plans.

    Attributes:
        version: Of that claim.
        is_caught_up: Whether the witness counts as a voter.
        newer: The claims that it held at that moment, and that the asker did not list.
    """

    version: Version
    is_caught_up: bool
    newer: Versions = ()

    def __post_init__(self) -> None:
        if len(self.newer) > MAX_ROBOTS:
            raise InvalidValue("newer", f"may name at most {MAX_ROBOTS} robots")


@dataclass(frozen=True)
class Heartbeat:
    """One robot's word to one other that it is still on its plan.

    Attributes:
        robot: The sender.
        incarnation: Its run.
        sequence: Shares its count with the sender's `Status`.
        stamp: The sender's clock, in s.
        committed: The version that it follows.
        to: The addressee.
        is_watching: Whether the sender wants heartbeats in return.
        ack: Of the addressee's claim.
    """

    robot: str
    incarnation: int
    sequence: int
    stamp: float
    committed: int
    to: str
    is_watching: bool = False
    ack: Ack | None = None

    def __post_init__(self) -> None:
        check_times("stamp", self.stamp)
