"""Rounds the corners of WAIT's and FREE's ramps, for a robot with a limit on acceleration."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths

_TURN = 1.6
"""The change of velocity that is allowed for, in cruise speeds: a right angle, and some spare."""

_LAG_SPACING = 0.2
"""In the plant's fastest time constants. The mean's acceleration then ripples by a tenth."""

_LAG_COUNTS = (8, 200)
_COARSE_LAGS = 5

_TIME_DIGITS = 6
"""Corners closer than a microsecond are one."""

_SAME_PLACE = 1e-9


@dataclass(frozen=True, eq=False)
class Easing:
    """A moving average of the setpoint, which spreads each change of velocity over ``duration``.

    Attributes:
        cruise_speed: The speed in m/s that it is made for.
        duration: In s.
        lags: The delays in s that are averaged, evenly from 0 to ``duration``.
        entry_velocity: The setpoint's as the plan begins, in m/s; shape (d,).
        first: The setpoint at t = 0, in m; shape (d,).
        rest: Where the setpoint comes to rest if the plan goes nowhere, in m; shape (d,).
    """

    cruise_speed: float
    duration: float
    lags: Array
    entry_velocity: Array
    first: Array
    rest: Array

    @classmethod
    def of(cls, task: Task) -> Easing | None:
        """None for a robot with no limit on acceleration."""
        robot, plant = task.robot, task.robot.plant
        if robot.max_acceleration is None:
            return None
        places = np.array([task.position, *(goal.position for goal in task.goals)])
        leg = max(float(lengths(np.diff(places, axis=0)).max()), 4 * robot.diameter)
        # Any faster, and easing would take more time than cruising saves.
        cruise = min(math.sqrt(robot.max_acceleration * leg / _TURN), robot.max_speed or math.inf)
        velocity = task.follow(Plan.hold(task.setpoint)).velocity(0.0) * (not task.from_rest)
        duration = _TURN * max(cruise, float(lengths(velocity))) / robot.max_acceleration
        fastest = np.abs(np.linalg.eigvals(plant.flow.matrix)).max()
        count = int(np.clip(math.ceil(duration * fastest / _LAG_SPACING), *_LAG_COUNTS))
        entry = plant.setpoint_for(velocity)
        held = plant.setpoint_for(task.position) if task.from_rest else task.setpoint
        lags = np.linspace(0, duration, count + 1)
        return cls(cruise, duration, lags, entry, task.setpoint, held + entry * duration / 2)

    @property
    def coarse_lags(self) -> list[float]:
        """A few delays with nearly the same effect, for sketching many candidates."""
        return [(index + 0.5) * self.duration / _COARSE_LAGS for index in range(_COARSE_LAGS)]

    def left_to_brake(self, times: Array) -> Array:
        """How far the setpoint is short of ``rest`` at k times, in m; shape (k, d)."""
        return (
            np.maximum(self.lags - times[:, None], 0.0).mean(axis=1)[:, None] * self.entry_velocity
        )

    def applied_to(self, ramps: Plan) -> Plan:
        """The eased form of a plan of ramps that begins at ``rest``."""
        times = np.unique((ramps.times[:, None] + self.lags).round(_TIME_DIGITS))
        offsets = sum(ramps.setpoint(times - lag) - self.rest for lag in self.lags) / len(self.lags)
        setpoints = self.rest + offsets - self.left_to_brake(times)
        setpoints[-1] = ramps.positions[-1]
        if np.abs(setpoints[0] - self.first).max() <= _SAME_PLACE:
            setpoints[0] = self.first
            return Plan(times, setpoints, True)
        # Under drift, it takes a step of the setpoint to stay at rest.
        instant = 10.0**-_TIME_DIGITS / 2
        return Plan(
            np.insert(times, 1, instant),
            np.vstack([self.first, setpoints]),
            np.arange(len(times) + 1) > 1,
        )
