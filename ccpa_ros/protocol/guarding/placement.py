"""Where a robot may be believed to be when its planner restarts, and after it has left."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import lengths
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import Departure
from ccpa_ros.protocol.reservation.claims import Version


def vouches(view: View, now: Now) -> tuple[str, ...]:
    """The restarted robots whose odometry agrees with what their earlier runs announced."""
    membership, names = view.membership, []
    for name in (*membership.troubles, *membership.departed):
        status, entry = membership.live.get(name), view.ledger.entries.get(name)
        if status is None or status.committed or len(status.position) != view.scenario.dimension:
            continue
        if name == view.name or len(membership.claimants(name, now)) > 1:
            continue
        paths = []
        for plan in entry.plans if entry else ():
            since = entry.stamp - view.timing.unnoticed if entry else 0.0
            paths.append(
                plan.forecast.mean(np.linspace(since, max(since, plan.forecast.end), 1000))
            )
        gone = membership.departed.get(name)
        paths += [np.array([gone.position])] if gone and gone.position else []
        tolerance = view.settings.start_tolerance
        if any(lengths(path - status.position).min() <= tolerance for path in paths):
            names.append(name)
    return tuple(names)


def departure(version: Version, robot: Robot, course: Course, now: Now) -> Departure:
    """A ball that holds the robot wherever its setpoint stream ends."""
    ahead = course.forecast.after(now.time)
    final = ahead.means[-1]
    d = robot.plant.dimension
    if_cut_off = robot.plant.equilibrium[:d] @ course.plan.setpoint(now.time)
    reach = lengths(np.vstack([ahead.means, if_cut_off]) - final).max() + ahead.errors.max()
    variance = float(np.linalg.eigvalsh(ahead.covariances).max())
    diameter = robot.diameter + 2 * float(reach)
    return Departure(robot.name, version, tuple(final.tolist()), diameter, variance, robot.downwash)
