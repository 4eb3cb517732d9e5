"""Small judgements that an agent makes about goals, starts and failures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_ros.coordination.live.course import Course
from ccpa_ros.coordination.live.events import Measurement, Now, Result
from ccpa_ros.coordination.live.messages import Cause, Departure, Session, Status
from ccpa_ros.coordination.live.roster import parked_body
from ccpa_ros.coordination.live.view import View
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.values import Array, lengths


def refusal(robot: Robot, goals: Sequence[Goal], view: View, now: Now) -> tuple[Result, str] | None:
    """Why ``goals`` are not worth a search, if so."""
    d = robot.plant.dimension
    if not goals or any(len(goal.position) != d for goal in goals):
        return Result.INVALID, f"give at least one goal, with {d} coordinates"
    rules, own = view.rules(now), robot.plant.steady_covariance[:d, :d]
    criterion, shapes = rules.criterion, rules.world.shapes
    for goal in goals if shapes.names else ():
        contacts = robot.diameter / 2 + shapes.radii
        margins = criterion.box_margin(goal.position, shapes.lows, shapes.highs, own, 0, contacts)
        if margins.min() <= 0:
            blocker = shapes.names[int(margins.argmin())]
            return Result.UNREACHABLE, f"{goal.position.tolist()} is in or too close to {blocker}"
    last = goals[-1].position
    for name in view.roster.names(now):
        parked = _parking(name, view, now) if name != robot.name else None
        if parked is not None:
            diameter, forecast = parked
            offset, contact = last - forecast.means[-1], (robot.diameter + diameter) / 2
            if criterion.margin(offset, own, forecast.covariances[-1], contact) <= 0:
                return Result.TAKEN, f"{last.tolist()} is taken: {name} parks there"
    return None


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
        robot.name, last.incarnation, last.sequence, position, diameter, float(variance)
    )


def blame(session: Session, name: str) -> bool:
    """Whether the robot's own goals, and not a passing fault, made ``session`` fail."""
    if session.cause is Cause.REFUSED:
        return True
    at_fault = any(member.basis and not member.movable for member in session.members)
    wanting = {member.name for member in session.members if member.wanting}
    culprits = wanting.intersection(session.floor.culprits) or wanting
    return session.cause is Cause.NO_PLAN and not at_fault and name in culprits


def _parking(name: str, view: View, now: Now) -> tuple[float, Forecast] | None:
    """The diameter and forecast of a robot that means to stay where its plan ends."""
    if (gone := view.roster.departure(name, now)) is not None:
        motion = parked_body(gone).motion
        return (gone.diameter, motion) if isinstance(motion, Forecast) else None
    peer = view.roster.peer(name)
    if peer is None or peer.followed is None or peer.status is None or peer.status.wanting:
        return None
    return peer.followed.diameter, peer.followed.forecast


def _point(position: Array) -> str:
    return "(" + ", ".join(f"{value:.1f}" for value in position) + ")"
