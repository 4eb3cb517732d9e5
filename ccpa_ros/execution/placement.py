"""Where a robot is taken to be before it has a course, and after it has left its tube."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.execution.watch import ALARM_SHARE, Watch
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body, Rules

_NOISE_SIGMAS = 4.0
"""A robot this close to the position that it has been holding is taken to be holding it."""

_STEADY_OFFSET = 2.0
"""Radii of the watched tube. A robot that is farther out was moved, and not merely blown."""


def misplacement(robot: Robot, start: Array, position: Array, settings: TrackingSettings) -> str:
    """Why the robot's first position cannot be believed, or "".

    Odometry that counts from the robot's own origin looks valid, so it must be near the start.
    """
    spread = float(np.sqrt(np.linalg.eigvalsh(robot.start_covariance)[-1].clip(0)))
    if lengths(position - start) <= settings.start_tolerance + settings.tube_sigmas * spread:
        return ""
    return (
        f"odometry puts {robot.name} at {_point(position)}, not at its start "
        f"{_point(start)}: check its frame, move it there, or raise start_tolerance"
    )


def waiting_place(
    before: Array | None, position: Array, is_believed: bool, settings: TrackingSettings
) -> Array:
    """The position to stream until there is a course.

    A robot that has been carried to its start must not be pulled back. Until then the setpoint
    stays, or it would chase a robot whose frames disagree.
    """
    if before is None or (is_believed and lengths(position - before) > settings.start_tolerance):
        return position
    return before


def first_mean(robot: Robot, waiting_at: Array, position: Array) -> Array:
    """Where it has waited, if noise and the `tracking_error` explain its distance from there."""
    spread = np.sqrt(np.diag(robot.plant.steady_covariance)[: len(position)])
    beyond = np.maximum(np.abs(position - waiting_at) - _NOISE_SIGMAS * spread, 0.0)
    return waiting_at if lengths(beyond) <= ALARM_SHARE * robot.tracking_error else position


def anchorage(
    course: Course, position: Array, watch: Watch, scenario: Scenario, time: float
) -> Array | None:
    """Where to put the setpoint of a robot that stands at ``position``, away from it.

    One that has only fallen behind is held on its path, which is certified. None if it is safer
    to leave the setpoint: a wind that blew the robot here would blow it as far again.
    """
    on_path = course.nearest_passed(position, time)
    offset = position - on_path
    if lengths(offset) <= watch.near:
        return on_path
    if lengths(offset) <= _STEADY_OFFSET * watch.radius:
        parked = Course.parked(course.robot, position + offset / 2, 0.0, 1.0)
        if find_conflicts([Body.of(course.robot, parked.forecast)], Rules.of(scenario)):
            return None
    return position


def _point(position: Array) -> str:
    return "(" + ", ".join(f"{round(value, 1) + 0.0:.1f}" for value in position) + ")"
