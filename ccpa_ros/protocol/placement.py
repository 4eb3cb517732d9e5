"""Where a robot may be believed to be when it joins the fleet, and after it has left."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.protocol.events import Measurement, Now
from ccpa_ros.protocol.messages import Departure, Status
from ccpa_ros.protocol.view import View


def misplacement(robot: Robot, measured: Measurement, view: View, now: Now) -> str:
    """Why the robot's first position cannot be believed, or "".

    Odometry that counts from the robot's own origin looks valid, so a position counts only near
    the scenario's start, or where a peer knows that an earlier run of this planner left the robot.
    """
    spread = float(np.sqrt(np.linalg.eigvalsh(robot.start_covariance)[-1].clip(0)))
    distance = float(lengths(measured.position - robot.start))
    if distance <= view.settings.start_tolerance + view.settings.tube_sigmas * spread:
        return ""
    if any(robot.name in status.vouches for status in view.roster.live_statuses(now)):
        return ""
    return (
        f"odometry puts {robot.name} at {_point(measured.position)}, not at its start "
        f"{_point(robot.start)}: check its frame, move it there, or raise start_tolerance"
    )


def vouches(view: View, now: Now) -> tuple[str, ...]:
    """The restarted robots whose odometry agrees with what their earlier runs announced."""
    names = []
    for status in view.roster.live_statuses(now):
        if status.committed or len(status.position) != view.scenario.dimension:
            continue
        if len(view.roster.claimants(status.robot, now)) > 1:
            continue
        paths = [
            plan.forecast.mean(np.linspace(since, max(since, plan.forecast.end), 1000))
            for plan, since in view.roster.last_known(status.robot, now)
        ]
        gone = view.roster.departures.get(status.robot)
        paths += [np.array([gone.position])] if gone and gone.position else []
        tolerance = view.settings.start_tolerance
        if any(lengths(path - status.position).min() <= tolerance for path in paths):
            names.append(status.robot)
    return tuple(names)


def departure(last: Status, robot: Robot, course: Course, now: Now) -> Departure:
    """A ball that holds the robot wherever its setpoint stream ends."""
    ahead = course.forecast.after(now.time)
    final = ahead.means[-1]
    d = robot.plant.dimension
    if_cut_off = robot.plant.equilibrium[:d] @ course.plan.setpoint(now.time)
    reach = lengths(np.vstack([ahead.means, if_cut_off]) - final).max() + ahead.errors.max()
    variance = np.linalg.eigvalsh(ahead.covariances).max()
    diameter = robot.diameter + 2 * float(reach)
    position = tuple(final.tolist())
    return Departure(
        robot.name,
        last.incarnation,
        last.sequence,
        position,
        diameter,
        float(variance),
        robot.downwash,
    )


def _point(position: Array) -> str:
    return "(" + ", ".join(f"{round(value, 1) + 0.0:.1f}" for value in position) + ")"
