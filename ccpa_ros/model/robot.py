"""A robot: its body, its plant and what it is asked to do."""

from __future__ import annotations

import re
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model import values
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant, State
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array

_ROS_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,63}")


def check_name(name: str) -> str:
    """Return ``name`` if ROS can use it as a namespace."""
    if not _ROS_NAME.fullmatch(name):
        raise InvalidValue(
            "name",
            f"ROS cannot use {name[:80]!a}: start with a letter, and use at most 64 letters (a-z), "
            "digits and single underscores, such as robot_1",
        )
    return name


@dataclass(frozen=True, eq=False, init=False)
class Goal:
    """A ``position`` (d,) in m, due at ``by`` seconds or else as soon as possible."""

    position: Array
    by: float | None

    def __init__(self, position: ArrayLike, by: float | None = None) -> None:
        due = None if by is None else values.at_least_zero("by", by)
        values.set_fields(self, position=values.position("goal", position), by=due)


@dataclass(frozen=True, eq=False, init=False)
class Robot:
    """One robot of a scenario.

    Attributes:
        name: Also its ROS namespace.
        plant: How it follows setpoints.
        diameter: In m.
        start: The mean position at t = 0, in m; shape (d,).
        goals: To be visited in order; with none, the robot stays at its start.
        start_covariance: Of the position at t = 0, in m²; shape (d, d).
        max_speed: Bound on the speed of the mean in m/s, if any.
        max_acceleration: Bound on the length of the mean's acceleration in m/s², if any.
        localization_error: How far the robot may be from where its state says, in m; None if
            the user has not said, which counts as 0 until the robot states an uncertainty.
        tracking_error: How far its state may be from the plant's, beyond the noise, in m.
        downwash: How far down its body counts as swept against other robots, in m.
        max_braking: In m/s², what stops may use where a base's plans must use less. No file
            holds it: the connection to the robot sets it.
    """

    name: str
    plant: Plant
    diameter: float
    start: Array
    goals: tuple[Goal, ...]
    start_covariance: Array
    max_speed: float | None
    max_acceleration: float | None
    localization_error: float | None
    tracking_error: float
    downwash: float
    max_braking: float | None

    def __init__(
        self,
        name: str,
        plant: Plant,
        diameter: float,
        start: ArrayLike,
        goals: tuple[Goal, ...] | list[Goal] = (),
        start_covariance: ArrayLike = 0.0,
        max_speed: float | None = None,
        max_acceleration: float | None = None,
        localization_error: float | None = None,
        tracking_error: float = 0.0,
        downwash: float = 0.0,
        max_braking: float | None = None,
    ) -> None:
        d = plant.dimension
        origin = values.position("start", start)
        for key, point in [("start", origin), *(("goal", goal.position) for goal in goals)]:
            if len(point) != d:
                raise InvalidValue(key, f"has {len(point)} coordinates, but the robot has {d}")
        deadlines = [goal.by for goal in goals if goal.by is not None]
        if deadlines != sorted(deadlines):
            raise InvalidValue("by", "goals are visited in order, so their times must not decrease")
        if values.at_least_zero("downwash", downwash) and d != 3:
            raise InvalidValue("downwash", "needs a 3-D scenario: add heights, or remove it")
        if max_acceleration is not None:
            max_acceleration = values.positive("max_acceleration", max_acceleration)
        if localization_error is not None:
            localization_error = values.at_least_zero("localization_error", localization_error)
        values.set_fields(
            self,
            name=check_name(name),
            plant=plant,
            diameter=values.positive("diameter", diameter),
            start=origin,
            goals=tuple(goals),
            start_covariance=values.covariance_matrix("start_covariance", start_covariance, d),
            max_speed=None if max_speed is None else values.positive("max_speed", max_speed),
            max_acceleration=max_acceleration,
            localization_error=localization_error,
            tracking_error=values.at_least_zero("tracking_error", tracking_error),
            downwash=float(downwash),
            max_braking=max_braking,
        )

    @property
    def lasting_error(self) -> float:
        """What the two errors that never decay add to the radius, in m."""
        return (self.localization_error or 0.0) + self.tracking_error

    @property
    def initial_state(self) -> State:
        """At rest at the start."""
        return self.plant.at_rest(self.start, self.start_covariance)

    def follow(self, plan: Plan) -> Trajectory:
        """The robot's moments if it follows ``plan`` from its start."""
        return Trajectory(self.plant, plan, self.initial_state)
