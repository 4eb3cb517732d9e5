"""What a robot's state machines are told of the world: the time, and where the robot is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ccpa_ros.model.values import Array


class Now(NamedTuple):
    """Both clocks, in s: the fleet's shared ``time`` for plans, and ``steady`` for time-outs.

    A ``time`` of 0 means that a simulated clock has not started.
    """

    time: float
    steady: float


@dataclass(frozen=True, eq=False)
class Measurement:
    """Odometry in the shared frame. It may hold NaN, which counts as no odometry.

    Attributes:
        time: When it was taken, on the shared clock, in s.
        position: In m, shape (d,).
        covariance: Of the position, in m²; shape (d, d).
    """

    time: float
    position: Array
    covariance: Array
