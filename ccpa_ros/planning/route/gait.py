"""How fast a robot travels and how finely its plan is cut, chosen from its size and its plant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths

_FREE_SPEED = 4.0
"""Diameters per second, for a robot with no speed limit and no deadline that needs more."""

_MAX_RAMPS = 800
_INSTANT = 1e-9


@dataclass(frozen=True)
class Gait:
    """The scales of one robot's plans.

    Attributes:
        speed: At which it cruises, in m/s.
        step: The duration of a ramp, in s.
        margin: Kept beyond every clearance, for the errors of forecasts, in m.
        stiffness: The weight on changes of velocity, which keeps setpoints near the robot.
    """

    speed: float
    step: float
    margin: float
    stiffness: float


def choose_gait(task: Task, clearance: float, tolerance: float) -> Gait:
    """For a robot that keeps ``clearance`` m from walls; ``tolerance`` is the goals', in m."""
    robot = task.robot
    trips = lengths(np.diff([task.position, *(goal.position for goal in task.goals)], axis=0))
    covered = np.cumsum(trips)
    timed = [(0.0, 0.0)] + [(g.by, c) for g, c in zip(task.goals, covered, strict=True) if g.by]
    allowed, distances = np.diff(timed, axis=0).T
    pressing = (allowed > 0) & (distances > 0)
    needed = (distances[pressing] / allowed[pressing]).max(initial=0.0)
    speed = robot.max_speed or max(_FREE_SPEED * robot.diameter, 2 * needed)

    step = max(0.9 * clearance, covered[-1] / _MAX_RAMPS) / speed
    # Starting and stopping each cost about a ramp, which a close deadline cannot afford.
    spare = (allowed - (distances - tolerance) / speed)[pressing].min(initial=np.inf)
    step = float(np.clip(spare / 2, step / 4, step)) if spare > 0 else step
    modes = np.linalg.eigvals(robot.plant.flow.matrix)
    # Ramps longer than a fraction of the plant's own swing could not hold it to the polygon.
    step = min(step, 1.2 / max(np.abs(modes.imag).max(), 1e-9))
    if robot.max_acceleration is not None and robot.plant.damping is None:
        # Such a plant accelerates most as a ramp begins, so long ramps waste the limit.
        step = float(np.clip(0.6 / np.abs(modes).max(), step / 4, step))
    response = (
        0.15 if robot.plant.damping is None else float(np.abs(modes).prod()) ** (-1 / len(modes))
    )
    stiffness = float(np.clip(4 * (response / step) ** 2, 0.5, 200.0))
    return Gait(speed, step, 2.5e-3 + 5e-3 * clearance, stiffness)


def first_setpoint(task: Task) -> Array:
    """The task's setpoint, unless that alone would make the mean break its speed limit.

    Strong drift can do so, or a measured position that lies far behind the setpoint.
    """
    plant, limit = task.robot.plant, task.robot.max_speed
    if plant.damping is None and task.robot.max_acceleration is not None:
        resting = plant.setpoint_for(task.position)
        return resting if task.from_rest else task.setpoint
    if plant.damping is not None or limit is None:
        return task.setpoint
    velocity = plant.flow.matrix @ task.state.mean + plant.gain @ task.setpoint
    speed = float(lengths(velocity))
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
