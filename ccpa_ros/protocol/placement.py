"""Where a robot may be believed to be when it joins the fleet, and after it has left."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import lengths
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import Departure, Status
from ccpa_ros.protocol.view import View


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
