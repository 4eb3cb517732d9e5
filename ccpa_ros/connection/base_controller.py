"""Drives a base that takes velocities along its pilot's course."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ccpa_ros.connection.drive import Drive, Velocity
from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.connection.stream import Attitude, mean_setpoint
from ccpa_ros.execution.course import Course
from ccpa_ros.execution.localization import why_lost
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import Array, lengths

_TURNING = "it is turning at its goal"

_GOALS_KEPT = 8
"""A goal that is refused must not take the heading of the one in force."""

_FACED = 0.05
"""In rad: a holonomic base has taken its final heading."""


class BaseController:
    """Call `watched` and `update` with each pose, and `command` or `stop` once a period."""

    def __init__(self, robot: Robot, options: CommandOptions) -> None:
        self._options, self._drive = options, Drive(robot, options)
        self._dimension = robot.plant.dimension
        self._pose: Pose | None = None
        self._attitude: Attitude | None = None
        self._goals: deque[tuple[Array, float | None]] = deque(maxlen=_GOALS_KEPT)
        self._parked: tuple[Course | None, float | None] = None, None

    def watched(self, pose: Pose, pilot: Pilot) -> Array:
        """The point (3,) to hold against the tube.

        For a differential drive that is whichever point at the look-ahead or less from the axle
        is nearest to the mean: the certified disc holds the body at any heading.
        """
        reach, course = self._options.offset, pilot.course
        if course is None or not reach or not math.isfinite(pose.time):
            return pose.ahead(reach)
        way = np.zeros(3)
        way[: self._dimension] = course.path.mean(pose.time) - pose.position[: self._dimension]
        return pose.position + way * reach / max(float(lengths(way)), reach)

    def update(self, pose: Pose | None, pilot: Pilot) -> None:
        """Steer by ``pose``, unless the robot is lost. Call it before the pilot's `watch`."""
        pilot.steers_itself = False
        if pose is not None and not why_lost(pilot.robot, pilot.tracker.sigma):
            self._pose = pose
        steering = self._drive.steering
        if steering is not None:
            if pilot.course is not self._parked[0]:
                steering.cancel_parking()
            pilot.held = _TURNING if steering.is_parking else ""

    def face(self, goal: Array, heading: float) -> Array:
        """The point (d,) to plan for, to end with the body at ``goal`` and at ``heading``.

        That is in rad, or NaN for any.
        """
        if has_heading := math.isfinite(heading):
            ahead = self._options.offset * np.array([math.cos(heading), math.sin(heading), 0.0])
            goal = goal + ahead[: len(goal)]
        self._goals.appendleft((goal, heading if has_heading else None))
        return goal

    def is_turning(self, pilot: Pilot) -> bool:
        """Whether it is at, or on its way to, a goal where it has yet to finish turning."""
        heading = self._final_heading(pilot)
        if self._drive.steering is not None:
            is_due = heading is not None and self._parked != (pilot.course, heading)
            return is_due or self._drive.steering.is_parking
        if heading is None or self._pose is None:
            return False
        return abs(math.remainder(heading - self._pose.yaw, math.tau)) > _FACED

    def command(self, pilot: Pilot, time: float) -> Velocity:
        """The velocity for the period from ``time``; by dead reckoning if there is no new pose."""
        course, pose, steering = pilot.course, self._pose, self._drive.steering
        if course is None or pose is None:
            return self.stop(time)
        self._attitude = attitude = self._attitude or Attitude(self._options, pose)
        heading = self._final_heading(pilot)
        has_arrived = time >= course.rest_time and not pilot.halt_reason
        if steering is None:
            attitude.yaw = heading if has_arrived and heading is not None else attitude.yaw
        elif has_arrived and self._parked != (course, heading):
            self._parked = course, heading
            axle, goal = complex(*pose.position[:2]), complex(*course.path.means[-1])
            steering.park(axle, pose.yaw, goal, heading)
        setpoint = attitude.advance(mean_setpoint(course.plan, time, 1 / self._options.rate))
        return self._drive.command(pose, setpoint, attitude.yaw, time, course.path)

    def stop(self, time: float) -> Velocity:
        """See `Drive.stop`."""
        return self._drive.stop(time)

    def _final_heading(self, pilot: Pilot) -> float | None:
        course, tolerance = pilot.course, pilot.scenario.goal_tolerance
        if course is None or pilot.halt_reason:
            return None
        end = course.path.means[-1]
        return next((h for goal, h in list(self._goals) if lengths(goal - end) <= tolerance), None)
