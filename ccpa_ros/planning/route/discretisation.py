"""How fast a robot travels and how finely its plan is cut, chosen from its size and its plant."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array
from ccpa_ros.planning.route.tracks import travelled

_FREE_SPEED = 4.0
"""Diameters per second, for a robot with no speed limit and no deadline that needs more."""

_SIDE = 0.9
"""The way covered in one ramp, in clearances: the polygon can then hug any corner."""

_FINEST = 0.25
"""The share of the usual ramp below which neither a deadline nor the plant shortens it."""

_SWING = 1.2
"""In radians. Ramps longer than this much of the plant's own swing could not hold it."""

_DECAY = 0.6
"""In time constants. A first-order plant accelerates most as a ramp begins, so longer ramps
would waste over a quarter of ``max_acceleration``."""

_RESPONSE = 0.15
"""In s: how gently a first-order plant is asked to turn, which keeps setpoints near the robot."""

_LONGEST_RUN_UP = 12.0
"""In clearances. A robot that would need more to reach its top speed is planned as a slower one,
unless its trip is long."""

_INSTANT = 1e-9


class Pace(NamedTuple):
    """The scales of one robot's plans.

    Attributes:
        speed: At which it cruises, in m/s.
        step: The duration of a ramp, in s.
        stiffness: The weight on changes of velocity.
        turn_time: What ``max_acceleration`` adds to a turn right round, or to a stop, in s.
        dwell: The least time between reaching a stop and leaving it, in s.
        start_time: From the end of a rest to the time at which the next `Leg` begins, in s.
    """

    speed: float
    step: float
    stiffness: float
    turn_time: float = 0.0
    dwell: float = 0.0
    start_time: float = 0.0


def choose_pace(task: Task, clearance: float, tolerance: float) -> Pace:
    """For a robot that keeps ``clearance`` m from walls; ``tolerance`` is the goals', in m."""
    robot = task.robot
    covered = travelled(np.array([task.position, *(goal.position for goal in task.goals)]))[1:]
    timed = [(0.0, 0.0)] + [(g.by, c) for g, c in zip(task.goals, covered, strict=True) if g.by]
    allowed, distances = np.diff(timed, axis=0).T
    pressing = (allowed > 0) & (distances > 0)
    needed = (distances[pressing] / allowed[pressing]).max(initial=0.0)
    speed = robot.max_speed or max(_FREE_SPEED * robot.diameter, 2 * needed)
    if robot.max_acceleration is not None:
        run_up = max(_LONGEST_RUN_UP * clearance, covered[-1] / 2)
        moving = float(np.linalg.norm(task.follow(Plan.hold(task.setpoint)).velocity(0.0)))
        speed = min(speed, max(np.sqrt(2 * robot.max_acceleration * run_up), 1.1 * moving))

    usual = step = _SIDE * clearance / speed
    # Starting and stopping each cost about a ramp, which a close deadline cannot afford.
    spare = (allowed - (distances - tolerance) / speed)[pressing].min(initial=np.inf)
    if spare > 0:
        step = min(step, spare / 2)
    modes = np.linalg.eigvals(robot.plant.flow.matrix)
    if robot.max_acceleration is not None and robot.plant.damping is None:
        step = min(step, _DECAY / np.abs(modes).max())
    step = min(max(step, _FINEST * usual), _SWING / max(np.abs(modes.imag).max(), 1e-9))
    response = _RESPONSE
    if robot.plant.damping is not None:
        response = float(np.abs(modes).prod()) ** (-1 / len(modes))
    stiffness = float(np.clip(4 * (response / step) ** 2, 0.5, 200.0))
    return Pace(float(speed), float(step), stiffness)


def first_setpoint(task: Task) -> Array:
    """The task's setpoint, unless that alone would make the mean break a limit.

    Strong drift can do so, or a measured position that lies far behind the setpoint.
    """
    plant, limit = task.robot.plant, task.robot.max_speed
    if plant.damping is None and task.robot.max_acceleration is not None:
        return plant.setpoint_for(task.position) if task.from_rest else task.setpoint
    if plant.damping is not None or limit is None:
        return task.setpoint
    velocity = plant.flow.matrix @ task.state.mean + plant.gain @ task.setpoint
    speed = float(np.linalg.norm(velocity))
    if speed <= limit:
        return task.setpoint
    return task.setpoint - np.linalg.pinv(plant.gain) @ velocity * (1 - 0.98 * limit / speed)


def begun_at(setpoint: Array, plan: Plan) -> Plan:
    """``plan``, with a step from ``setpoint`` at t = 0 if it begins anywhere else."""
    if np.array_equal(setpoint, plan.positions[0]):
        return plan
    return Plan(
        np.concatenate([[0.0, _INSTANT], plan.times[1:]]),
        np.vstack([setpoint, plan.positions]),
        np.append(False, plan.ramps),
    )
