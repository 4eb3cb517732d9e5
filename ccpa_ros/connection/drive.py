"""Makes a base that takes velocities behave as the certified plant."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import Array

PLANNED_SHARE = 0.8
"""Of the speed that the base can reach. The rest is left for correcting errors."""

_HELD_GAIN = 1.0
"""In 1/s, for the heading and for the axes that the scenario lacks."""

_LARGEST_STEP = 0.5
"""Gain times period. Past it the sampled loop is far from the continuous one that is certified."""


class Velocity(NamedTuple):
    """In the body frame (x forward, y left, z up), in m/s and rad/s."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw: float = 0.0


def top_speed(options: CommandOptions) -> float:
    """The speed in m/s that the planned point can reach in every direction; inf if any.

    To move the point at speed u, at an angle a to the heading, a differential drive needs the
    yaw rate u sin a / L and the rim speeds u (cos a ± sin a W / 2L).
    """
    limits = [options.max_speed]
    if options.is_differential:
        ratio = options.wheel_separation / (2 * options.look_ahead)
        limits.append(options.max_wheel_speed / math.hypot(1, ratio))
        limits.append(options.max_yaw_rate * options.look_ahead)
    return min(filter(None, limits), default=math.inf)


def as_driven(robot: Robot, options: CommandOptions) -> Robot:
    """The robot to plan for: a disc round the planned point that holds the body at any heading,
    and a speed limit that the base can keep.
    """
    plant = robot.plant
    if options.is_velocity and plant.damping is not None:
        raise InvalidValue(
            "command.type", f"velocities need a first-order plant, but {robot.name} has damping"
        )
    if options.is_differential and plant.dimension == 3:
        raise InvalidValue("command.base", "a differential drive cannot follow a 3-D plan")
    needed = float(np.linalg.norm(plant.flow.matrix, 2)) / _LARGEST_STEP
    if options.is_velocity and options.rate < needed:
        raise InvalidValue(
            "command.rate", f"the gain of {robot.name} needs at least {math.ceil(needed)} Hz"
        )
    limit = min(robot.max_speed or math.inf, PLANNED_SHARE * top_speed(options))
    return replace(
        robot,
        diameter=robot.diameter + 2 * options.offset,
        max_speed=None if math.isinf(limit) else limit,
    )


class Drive:
    """Commands the planned point p the velocity ``A p + K (setpoint - p)``."""

    def __init__(self, robot: Robot, options: CommandOptions) -> None:
        self._options, self._period = options, 1 / options.rate
        d = robot.plant.dimension
        self._gain, self._drift = _HELD_GAIN * np.eye(3), np.zeros((3, 3))
        self._gain[:d, :d], self._drift[:d, :d] = robot.plant.gain, robot.plant.drift
        if d < 3 and isinstance(options.altitude, str):
            # A ground robot must not try to climb back when its floor slopes.
            self._gain[2, 2] = 0.0
        self._sent: deque[tuple[float, Velocity]] = deque(maxlen=math.ceil(2 * options.rate))

    def command(self, measured: Pose, setpoint: Array, yaw: float, time: float) -> Velocity:
        """What to send at ``time``, for a ``setpoint`` (3,) and a heading in the shared frame."""
        options = self._options
        position, heading = self._reckon(measured, time)
        point = position + options.offset * np.array([math.cos(heading), math.sin(heading), 0.0])
        wanted = self._drift @ point + self._gain @ (setpoint - point)
        # The body turns while the command is held, so aim from the heading half-way through.
        first = self._limited(self._in_body(wanted, heading, yaw))
        velocity = self._limited(self._in_body(wanted, heading + first.yaw * self._period / 2, yaw))
        self._sent.append((time, velocity))
        return velocity

    def stop(self, time: float) -> Velocity:
        """Zero."""
        self._sent.append((time, Velocity()))
        return Velocity()

    def _in_body(self, wanted: Array, heading: float, yaw: float) -> Velocity:
        (x, y, up), cos, sin = wanted.tolist(), math.cos(heading), math.sin(heading)
        forward, left = cos * x + sin * y, cos * y - sin * x
        if self._options.is_differential:
            return Velocity(forward, 0.0, 0.0, left / self._options.look_ahead)
        limit = self._options.max_yaw_rate or math.inf
        turn = _HELD_GAIN * math.remainder(yaw - heading, math.tau)
        return Velocity(forward, left, up, min(max(turn, -limit), limit))

    def _limited(self, velocity: Velocity) -> Velocity:
        """Scaled as a whole: a wheel that saturated by itself would change the direction."""
        options = self._options
        demands = (
            (math.hypot(*velocity[:3]), options.max_speed),
            (abs(velocity.yaw), options.max_yaw_rate),
            (
                abs(velocity.x) + abs(velocity.yaw) * options.wheel_separation / 2,
                options.max_wheel_speed,
            ),
        )
        excess = max([1.0, *(demand / limit for demand, limit in demands if limit)])
        return Velocity(*(part / excess for part in velocity))

    def _reckon(self, measured: Pose, time: float) -> tuple[Array, float]:
        """Carry a measurement on to ``time``, so that slow or late odometry adds no lag."""
        (x, y, z), heading = measured.position.tolist(), measured.yaw
        while len(self._sent) > 1 and self._sent[1][0] <= measured.time:
            self._sent.popleft()
        for (since, velocity), (until, _) in pairwise([*self._sent, (time, Velocity())]):
            held = max(min(until, time) - max(since, measured.time), 0.0)
            middle = heading + velocity.yaw * held / 2
            cos, sin = math.cos(middle), math.sin(middle)
            x += held * (cos * velocity.x - sin * velocity.y)
            y += held * (sin * velocity.x + cos * velocity.y)
            z += held * velocity.z
            heading += held * velocity.yaw
        return np.array([x, y, z]), heading
