"""Makes a base that takes velocities behave as the certified plant."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.connection.reckoning import Reckoner
from ccpa_ros.connection.reckoning import Velocity as Velocity
from ccpa_ros.connection.steering import PREVIEW, Steering
from ccpa_ros.connection.turning import Agility
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import Array

PLANNED_SHARE = 0.8
"""Of the speed that the base can reach. The rest is left for correcting errors."""

_BRAKING_SHARE = 0.9
"""Of a differential drive's acceleration, for its stops. The rest is for turning meanwhile."""

_HELD_GAIN = 1.0
"""In 1/s, for the heading and for the axes that the scenario lacks."""

_LARGEST_STEP = 0.5
"""Gain times period. Past it the sampled loop is far from the continuous one that is certified."""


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
    and limits within which the base can follow any plan.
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
    if options.is_differential:
        own = robot.max_acceleration
        limit, planned = Agility.of(options, own, robot.diameter).planned_limits(robot, limit)
        robot = replace(robot, diameter=robot.diameter + 2 * options.offset)
        if own is not None:
            robot = replace(robot, max_acceleration=planned, max_braking=_BRAKING_SHARE * own)
    return replace(robot, max_speed=None if math.isinf(limit) else limit)


class Drive:
    """Commands the planned point p the velocity ``A p + K (setpoint - p)``.

    Attributes:
        steering: A differential drive's, which takes over where that would mean reversing.
    """

    def __init__(self, robot: Robot, options: CommandOptions) -> None:
        self._options, self._period = options, 1 / options.rate
        d = robot.plant.dimension
        self._gain, self._drift = _HELD_GAIN * np.eye(3), np.zeros((3, 3))
        self._gain[:d, :d], self._drift[:d, :d] = robot.plant.gain, robot.plant.drift
        if d < 3 and isinstance(options.altitude, str):
            # A ground robot must not try to climb back when its floor slopes.
            self._gain[2, 2] = 0.0
        self._sent = Reckoner(self._period)
        braking = robot.max_braking
        own = robot.max_acceleration if braking is None else braking / _BRAKING_SHARE
        self._agility = Agility.of(options, own, max(robot.diameter - 2 * options.offset, 0.01))
        self.steering = Steering(self._agility, self._period) if options.is_differential else None

    def command(
        self, measured: Pose, setpoint: Array, yaw: float, time: float, path: Forecast | None = None
    ) -> Velocity:
        """What to send at ``time``, for a ``setpoint`` (3,) and a heading in the shared frame.

        A differential drive needs the ``path`` of the mean to turn round. Without, it only trails.
        """
        self._sent.advance(time)
        position, heading = self._sent.carried_on(measured)
        before, steering = self._sent.before, self.steering
        if steering is None:
            return self._sent.note(self._trail(position, heading, setpoint, yaw))
        manoeuvre = None
        if path is not None:
            means = path.mean(time + PREVIEW) @ np.array([1, 1j])[: path.means.shape[1]]
            means += 1j * setpoint[1] * (path.means.shape[1] == 1)
            manoeuvre = steering.steer(complex(*position[:2]), heading, before.x, means)
        if manoeuvre is None:
            wanted = self._trail(position, heading, setpoint, yaw)
        else:
            wanted = self._limited(Velocity(manoeuvre[0], yaw=manoeuvre[1]))
        if not self._options.allow_reverse:
            wanted = wanted._replace(x=max(wanted.x, 0.0))
        return self._sent.note(self._limited(self._towards(wanted, before)))

    def stop(self, time: float) -> Velocity:
        """The last command, slowed towards zero along its arc as fast as the limits allow."""
        self._sent.advance(time)
        last, agility = self._sent.latest, self._agility
        turning = agility.yaw_acceleration if self._options.is_differential else math.inf
        seconds = max(math.hypot(*last[:3]) / agility.acceleration, abs(last.yaw) / turning)
        share = max(1 - self._period / seconds, 0.0) if seconds else 0.0
        return self._sent.note(Velocity(*(part * share + 0.0 for part in last)))

    def _towards(self, wanted: Velocity, before: Velocity) -> Velocity:
        """As near to ``wanted`` as a differential drive's accelerations allow."""
        seconds, agility = self._sent.step, self._agility
        linear, angular = seconds * agility.acceleration, seconds * agility.yaw_acceleration
        return Velocity(
            min(max(wanted.x, before.x - linear), before.x + linear),
            yaw=min(max(wanted.yaw, before.yaw - angular), before.yaw + angular),
        )

    def _trail(self, position: Array, heading: float, setpoint: Array, yaw: float) -> Velocity:
        reach = self._options.offset * (self.steering.gear if self.steering else 1)
        point = position + reach * np.array([math.cos(heading), math.sin(heading), 0.0])
        wanted = self._drift @ point + self._gain @ (setpoint - point)
        # The body turns while the command is held, so aim from the heading half-way through.
        first = self._limited(self._in_body(wanted, heading, yaw, reach))
        halfway = heading + first.yaw * self._period / 2
        return self._limited(self._in_body(wanted, halfway, yaw, reach))

    def _in_body(self, wanted: Array, heading: float, yaw: float, reach: float) -> Velocity:
        (x, y, up), cos, sin = wanted.tolist(), math.cos(heading), math.sin(heading)
        forward, left = cos * x + sin * y, cos * y - sin * x
        if reach:
            return Velocity(forward, 0.0, 0.0, left / reach)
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
