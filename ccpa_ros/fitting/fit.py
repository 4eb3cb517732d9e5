"""A robot's scenario keys from a log, and whether to trust them.

A replica with delays, a lag and limits is fitted to the log. The limits that are printed lie
within what it has shown. ``tracking_error`` is how far it can stray from the printed plant within
those limits, plus what the replica itself left unexplained.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.log import Log
from ccpa_ros.fitting.estimate import Estimate, estimate
from ccpa_ros.fitting.grid import LogGrid
from ccpa_ros.fitting.identify import identify
from ccpa_ros.fitting.likelihood import Axis
from ccpa_ros.fitting.manoeuvres import worst_error
from ccpa_ros.fitting.plants import PlantKeys, likeliest, matched, rounded
from ccpa_ros.fitting.problems import glitch_time, problems_of, too_little_motion
from ccpa_ros.fitting.replay import Replay
from ccpa_ros.fitting.selection import lack_of_motion, selected
from ccpa_ros.model.values import Array

_FEWEST_STEPS = 25
_LONGEST_STEP, _SHORTEST_STEP, _STEPS_PER_RESPONSE = 0.04, 0.01, 5

_LOOSEST_GAIN = 0.06
"""The largest relative standard error at which the likeliest gain is worth having."""

_SPEED_SHARE, _ACCELERATION_SHARES = 0.9, (0.8, 0.6, 0.4)
"""Of what the robot has shown. The rest is left for correcting errors."""

_MODEST_ERROR = 0.1
"""In m. Above this, a lower acceleration is printed if that needs much less room."""

_MARGIN = 1.25
"""A robot is not its replica, and the fleet's alarm sounds before the error is used up."""

_NEGLIGIBLE, _NOISIER = 1e-3, 1.35
"""A deviation in m that matters to no robot, and a factor on a variance that matters little."""

_SCATTER = 4.0
"""Standard deviations of room for what the sensor adds to the noise, which the alarm sees too."""


@dataclass
class Fit:
    """What a log says of a robot.

    Attributes:
        keys: For the robot in a scenario: each a number, or a list per axis if the axes differ.
            Empty if the log says nothing.
        sensor_noise: The standard deviation of a measurement on each axis, in m.
        problems: Reasons not to rely on ``keys``.
        notes: What else the user should know.
    """

    keys: dict[str, float | list[float]] = field(default_factory=dict)
    sensor_noise: list[float] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def fit(
    log: Log, order: int = 1, max_speed: float = math.inf, max_acceleration: float = math.inf
) -> Fit:
    """The keys of a plant of the first or second ``order``, with limits no higher than given."""
    if order == 2 and log.gain is not None:
        raise InvalidValue("--order", "a robot that takes velocities is first order: leave it out")
    result = Fit()
    log = selected(log, result.notes)
    if lack := lack_of_motion(log):
        result.problems.append(too_little_motion(lack))
        return result

    found = _estimates(log, order, result.notes)
    response = min((each.parameters.damping or 1.0) / each.parameters.gain for each in found)
    grid = LogGrid(log, min(max(response / _STEPS_PER_RESPONSE, _SHORTEST_STEP), _LONGEST_STEP))
    if grid.is_sampled.sum() < _FEWEST_STEPS:
        result.problems.append(too_little_motion(" between its gaps"))
        return result
    robot = _Evidence(grid, response)
    replay = robot.replay
    result.problems += problems_of(grid, replay)
    speed = robot.limit("max_speed", _SPEED_SHARE * replay.speeds, max_speed, result.notes)
    shown = _ACCELERATION_SHARES[0] * replay.accelerations
    acceleration = robot.limit("max_acceleration", shown, max_acceleration, result.notes)

    plant, sensor = matched(robot.values, replay, order, log.gain), replay.sensor
    is_firm = log.gain is None and all(each.errors["gain"] < _LOOSEST_GAIN for each in found)
    if is_firm and robot.bears_out(likeliest(found), plant, speed, acceleration):
        plant, sensor = likeliest(found), np.array([each.parameters.sensor for each in found])
    if math.isinf(max_acceleration):
        acceleration = robot.thrifty_acceleration(plant, speed, acceleration, result.notes)
    error = robot.tracking_error(plant, speed, acceleration)

    if order == 1 and log.gain is None and not result.problems:
        finer = robot.tracking_error(matched(robot.values, replay, 2), speed, acceleration)
        if finer < min(error / 1.5, error - 0.02):
            result.notes.append(f"--order 2 would need a tracking_error of only {finer:.2f} m")
    if plant.damping is not None and (plant.damping**2 > 45 * plant.gain).all():
        result.notes.append("this robot shows no inertia; a fit without --order 2 is enough")
    if (coupling := replay.coupling) > 1:
        result.notes.append(f"the axes' noise is correlated, so it is raised {coupling:.2f} times")
        plant = plant._replace(noise=np.array([rounded(coupling * n, +1) for n in plant.noise]))

    result.sensor_noise = [rounded(size, +1) for size in np.sqrt(sensor)]
    for key, values in plant._asdict().items():
        if values is not None:
            result.keys[key] = values.tolist() if np.ptp(values) else float(values[0])
    result.keys["max_speed"], result.keys["max_acceleration"] = speed, acceleration
    result.keys["tracking_error"] = math.ceil(1000 * error) / 1000
    return result


class _Evidence:
    """The replicas that a log allows, and what follows from them."""

    def __init__(self, grid: LogGrid, response: float) -> None:
        self._grid, self._replicas = grid, identify(grid, response)
        self.values = self._replicas.values[0]
        self.replay = Replay(grid, self._replicas.take([0]))

    def limit(self, key: str, allowed: Array, asked: float, notes: list[str]) -> float:
        """A plan may go in any direction, so the weakest axis sets the limit."""
        limit = rounded(max(allowed.min(), 1e-3), -1)
        if allowed.max() > 2 * limit and asked > limit:
            notes.append(
                f"{key} is set by {'xyz'[allowed.argmin()]}, along which the log shows least"
            )
        if limit < asked < math.inf:
            notes.append(f"the log vouches for a {key} of {limit:g}, not {asked:g}")
        return min(limit, asked)

    def tracking_error(self, plant: PlantKeys, speed: float, acceleration: float) -> float:
        """In m: the worst manoeuvre, what the log cannot pin down, and what stays unexplained."""
        replay = self.replay
        lasting = np.linalg.norm(replay.offsets) + np.linalg.norm(replay.peaks)
        scatter = _SCATTER * (np.sqrt(replay.variances + replay.sensor) - np.sqrt(replay.variances))
        known = self._worst(plant, speed, acceleration) + lasting
        return float(_MARGIN * known + speed * replay.lag_doubts.max() + scatter.max())

    def bears_out(
        self, plant: PlantKeys, rival: PlantKeys, speed: float, acceleration: float
    ) -> bool:
        """Whether the likeliest ``plant`` has the noise that is left over, and needs no more room.

        It is the more exact of the two for a robot that is linear, and misled by any other.
        """
        replay, doubt = self.replay, np.exp(2 * self.replay.uncertainty)
        least = (replay.variances - replay.mistimed) / doubt - _NEGLIGIBLE**2
        most = _NOISIER * replay.variances * doubt + _NEGLIGIBLE**2
        if not ((least < plant.variances) & (plant.variances < most)).all():
            return False
        # A log cannot tell a delay of half a sample from a setpoint that is held until the next.
        leeway = 0.01 + speed * self._grid.interval / 2
        own, other = (self._worst(each, speed, acceleration) for each in (plant, rival))
        return own <= other + leeway

    def thrifty_acceleration(
        self, plant: PlantKeys, speed: float, acceleration: float, notes: list[str]
    ) -> float:
        """A robot that lags, or is near its limit, needs far less room if it is spared."""
        shares = np.divide(_ACCELERATION_SHARES, _ACCELERATION_SHARES[0])
        choices = [acceleration, *(rounded(acceleration * share, -1) for share in shares[1:])]
        errors = [self._worst(plant, speed, each) for each in choices]
        enough = max(_MODEST_ERROR / _MARGIN, 1.2 * min(errors))
        chosen = next(each for each, error in zip(choices, errors, strict=True) if error <= enough)
        if chosen < acceleration:
            notes.append(
                f"--max-acceleration {acceleration:g} is possible too, with a tracking_error of "
                f"{self.tracking_error(plant, speed, acceleration):.2f} m"
            )
        return chosen

    def _worst(self, plant: PlantKeys, speed: float, acceleration: float) -> float:
        step = self._grid.step
        return worst_error(self._replicas, plant.gain, plant.damping, speed, acceleration, step)


def _estimates(log: Log, order: int, notes: list[str]) -> list[Estimate]:
    found = []
    for name, setpoints, positions in zip("xyz", log.setpoints.T, log.positions.T, strict=False):
        axis = Axis(log.times, setpoints, positions)
        found.append(estimate(axis, order))
        if (time := glitch_time(axis, found[-1].parameters)) is not None:
            notes.append(f"{name} jumps {time:.2f} s into the log; cut any sensor glitch")
    return found
