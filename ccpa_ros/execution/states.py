"""The states of a `Pilot`, and the halts that it reports."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple


class PilotState(Enum):
    """A pilot is UNPLACED, then HOLDING. A commit makes it FOLLOWING, and a brake HOLDING again.

    The other four are faults, each of which ends in HOLDING once the robot is found again.
    """

    UNPLACED = auto()  # It has no course yet.
    HOLDING = auto()  # On a course of its own, which stops on the last certified path.
    FOLLOWING = auto()  # On a course that the fleet has agreed.
    NO_ODOMETRY = auto()  # It stops unobserved, somewhere within a ball.
    LOST = auto()  # Likewise, because it states more uncertainty than is certified.
    OFF_TUBE = auto()  # It has left its tube, and brakes.
    ASTRAY = auto()  # It stays away from its setpoint, and counts as a ball round both.


class HaltCause(Enum):
    """Why a pilot changed its course without a vote."""

    OFF_TUBE = auto()
    NO_ODOMETRY = auto()
    LOST = auto()
    CLOCK = auto()  # It jumped or stopped, or the planner did not run.
    ORDERED = auto()
    REVISED = auto()  # The robot had halted already, and more is now known of where it is.


class Halt(NamedTuple):
    """The pilot has a new course, which the fleet must hear of at once."""

    cause: HaltCause
    reason: str
    was_under_way: bool
