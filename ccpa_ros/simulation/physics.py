"""Moves a fleet under the commands that it was last given."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.scenario import Scenario, check_choice
from ccpa_ros.model.values import Array, at_least_zero, finite_array, lengths

BASES = ("plant", "holonomic", "differential")

_FASTEST_SINK, _FASTEST_SKID = 1.5, 0.5
"""In m/s. A drone that meets the ground faster has crashed."""


@dataclass(frozen=True)
class Hardware:
    """What a simulated robot is, beyond what the scenario says. A limit of 0 is no limit.

    Attributes:
        base: `plant` follows position setpoints by the scenario's SDE; the others take velocities.
        start_yaw: In rad, in the shared frame.
        max_speed: The speed in m/s at which the robot saturates.
        wheel_separation: Of a differential drive, in m.
        max_wheel_speed: At the rim, in m/s; each wheel saturates by itself.
        look_ahead: How far in m ahead of the axle the point is that the scenario describes.
        command_timeout: Seconds after which a velocity command lapses.
    """

    base: str = "plant"
    start_yaw: float = 0.0
    max_speed: float = 0.0
    wheel_separation: float = 0.3
    max_wheel_speed: float = 0.0
    look_ahead: float = 0.0
    command_timeout: float = 0.0

    def __post_init__(self) -> None:
        check_choice("base", self.base, BASES)
        finite_array("start_yaw", self.start_yaw)
        for key in ("max_speed", "max_wheel_speed", "look_ahead", "command_timeout"):
            at_least_zero(key, getattr(self, key))
        if self.base == "differential" and not self.wheel_separation > 0:
            raise InvalidValue("wheel_separation", "must be above zero for a differential drive")

    def achievable(self, twist: Array) -> Array:
        """What the base does when asked for the body-frame (vx, vy, vz, yaw rate)."""
        if self.base != "differential":
            return twist
        half_track, limit = self.wheel_separation / 2, self.max_wheel_speed or math.inf
        left, right = (
            min(max(twist[0] + side * half_track * twist[3], -limit), limit) for side in (-1, 1)
        )
        return np.array([(left + right) / 2, 0.0, 0.0, (right - left) / self.wheel_separation])


class Fleet:
    """The true state of N robots. Each step samples the SDE's exact transition.

    Everything is kept in three dimensions. On an axis that the scenario lacks, such as the
    altitude of a planar plan, a robot follows its command at once and without noise.

    Attributes:
        step_seconds: The length of one step.
        yaws: In rad, shape (N,).
        velocities: Over the last step and without the noise, in the shared frame; shape (N, 3).
        yaw_rates: In rad/s, shape (N,).
        speed_factors: A fault: 1 is healthy, 0.5 half speed and 0 stalled; shape (N,).
        crashed: The robots that met the ground too fast in the last step.
    """

    def __init__(
        self,
        scenario: Scenario,
        step_seconds: float,
        rng: np.random.Generator,
        hardware: Mapping[str, Hardware] | None = None,
        ground: float | None = None,
    ) -> None:
        """With ``ground``, a height in m, the robots are drones that start there."""
        self._ground = ground
        self.crashed: list[int] = []
        robots, count = scenario.robots, len(scenario.robots)
        self.step_seconds, self._rng, self._dimension = step_seconds, rng, scenario.dimension
        self._hardware = [(hardware or {}).get(robot.name, Hardware()) for robot in robots]
        self._driven = np.array([each.base != "plant" for each in self._hardware])
        self._look_ahead = np.array([each.look_ahead for each in self._hardware])
        self._saturation = np.array([each.max_speed or np.inf for each in self._hardware])
        self._rated = np.array([robot.max_speed or np.inf for robot in robots])
        self._timeouts = np.array([each.command_timeout or np.inf for each in self._hardware])

        # Position, then the velocity of a second-order plant.
        self._states = np.zeros((count, 6))
        transitions = []
        for state, robot, driven in zip(self._states, robots, self._driven, strict=True):
            if driven and robot.plant.damping is not None:
                raise InvalidValue("base", f"{robot.name} has damping, so its base must be plant")
            spread = _root(robot.start_covariance) @ rng.standard_normal(self._dimension)
            state[: self._dimension] = robot.start + spread
            if ground is not None:
                state[2] = ground
            transitions.append(_transition(robot.plant, step_seconds, driven))
        self._decay, self._equilibrium, self._noise = map(np.array, zip(*transitions, strict=True))

        self.yaws = np.array([each.start_yaw for each in self._hardware])
        self.velocities, self.yaw_rates = np.zeros((count, 3)), np.zeros(count)
        self.speed_factors = np.ones(count)
        self._setpoints, self._twists = np.zeros((count, 3)), np.zeros((count, 4))
        self._command_ages = np.full(count, np.inf)

    @property
    def positions(self) -> Array:
        """The points that the scenario describes, in m; shape (N, 3)."""
        return self._states[:, :3].copy()

    @property
    def axles(self) -> Array:
        """The points that odometry reports: `look_ahead` behind `positions`; shape (N, 3)."""
        return self._states[:, :3] - self._look_ahead[:, None] * _headings(self.yaws)

    def command_position(self, index: int, setpoint: ArrayLike, yaw: float) -> None:
        """Hold ``setpoint`` (3,), in the shared frame, from now on."""
        self._setpoints[index] = setpoint
        self.yaws[index], self._command_ages[index] = yaw, 0.0

    def command_velocity(self, index: int, twist: ArrayLike) -> None:
        """Hold the body-frame (vx, vy, vz, yaw rate) from now on."""
        self._twists[index] = self._hardware[index].achievable(np.asarray(twist, dtype=float))
        self._command_ages[index] = 0.0

    def push(self, index: int, offset: ArrayLike) -> None:
        """Displace a robot by ``offset`` (3,), in m."""
        self._states[index, :3] += np.asarray(offset, dtype=float)

    def step(self) -> None:
        """Advance by `step_seconds`. A robot that was never commanded stays where it is."""
        h, d = self.step_seconds, self._dimension
        effort = self.speed_factors * np.isfinite(self._command_ages)
        settled = np.einsum("nij,nj->ni", self._equilibrium, self._setpoints)
        after = settled + np.einsum("nij,nj->ni", self._decay, self._states - settled)
        moves = after[:, :3] - self._states[:, :3]
        if self._driven.any():
            moves[self._driven] = self._drive()[self._driven]

        # A robot at half speed cannot make up for it by a larger tracking error.
        limits = np.where(effort < 1, np.minimum(self._saturation, self._rated), self._saturation)
        speeds = np.maximum(lengths(moves[:, :d]) / h, 1e-300)
        saturated = np.minimum(speeds, limits) / speeds
        moves[:, :d] *= saturated[:, None]
        moves *= effort[:, None]
        self.velocities = moves / h
        before = self.positions
        self._states[:, :3] += moves
        self._states[:, 3:] = after[:, 3:] * (saturated * (effort > 0))[:, None]
        draws = self._rng.standard_normal(self._states.shape)
        self._states += effort[:, None] * np.einsum("nij,nj->ni", self._noise, draws)
        self._command_ages += h
        if self._ground is not None:
            self._stand_on(self._ground, before, before[:, 2] + moves[:, 2])

    def _stand_on(self, ground: float, before: Array, heights: Array) -> None:
        """``heights`` (N,) lack the noise, which neither lifts a drone nor slides it."""
        is_down = heights <= ground
        too_fast = (self.velocities[:, 2] < -_FASTEST_SINK) | (
            lengths(self.velocities[:, :2]) > _FASTEST_SKID
        )
        self.crashed = np.flatnonzero(is_down & too_fast & (before[:, 2] > ground)).tolist()
        self._states[is_down, :2], self._states[is_down, 2] = before[is_down, :2], ground
        self._states[is_down, 3:] = self.velocities[is_down] = 0.0
        self._states[:, 2] = np.maximum(self._states[:, 2], ground)

    def _drive(self) -> Array:
        """Turn the bases, and return how far the look-ahead points move along their exact arcs."""
        h = self.step_seconds
        twists = self._twists * (self._command_ages < self._timeouts)[:, None]
        self.yaw_rates = twists[:, 3] * self.speed_factors
        turns = self.yaw_rates * h
        forward = _headings(self.yaws + turns / 2)
        left = _headings(self.yaws + turns / 2 + np.pi / 2)
        sideways = twists[:, 1] + self._look_ahead * twists[:, 3]
        chord = h * np.sinc(turns / (2 * np.pi))[:, None]
        moves = chord * (twists[:, :1] * forward + sideways[:, None] * left)
        moves[:, 2] = twists[:, 2] * h
        self.yaws = self.yaws + turns
        return moves


def _headings(yaws: Array) -> Array:
    return np.column_stack([np.cos(yaws), np.sin(yaws), np.zeros_like(yaws)])


def _root(covariance: Array) -> Array:
    """A matrix R with R Rᵀ = ``covariance``, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0.0))


def _transition(plant: Plant, seconds: float, driven: bool) -> tuple[Array, Array, Array]:
    """Φ (6, 6), E (6, 3) and R (6, 6) of the step z' = E s + Φ (z - E s) + R w, w standard."""
    d = plant.dimension
    used = np.array([*range(d), *(range(3, 3 + d) if plant.damping is not None else ())])
    decay, equilibrium, noise = np.zeros((6, 6)), np.eye(6, 3), np.zeros((6, 6))
    flow = expm(plant.flow.matrix * seconds)
    steady = plant.steady_covariance
    added = plant.noise * seconds if driven else steady - flow @ steady @ flow.T
    decay[np.ix_(used, used)] = flow
    equilibrium[used, :d] = plant.equilibrium
    noise[np.ix_(used, used)] = _root(added)
    return decay, equilibrium, noise
