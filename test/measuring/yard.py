"""A test drive with no ROS, on robots that lag and saturate."""

import math
from typing import NamedTuple

import numpy as np

from ccpa_ros.connection.drive import Velocity
from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.params_file import read_connection
from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.locations import share_directory
from ccpa_ros.measuring.trial import Trial, TrialPhase

CONFIGS = share_directory() / "config" / "robots"


class Base:
    """Reaches a commanded velocity with a lag of 80 ms, within its acceleration."""

    def __init__(self, yaw=2.5, acceleration=1.5, turned=0.0):
        self.position, self.yaw, self.rates = np.array([3.0, -2.0, 0.0]), yaw, np.zeros(4)
        self._limits, self._turned = acceleration * np.array([1, 1, 1, 8]), turned

    def step(self, command, h):
        change = (np.array(command) - self.rates) * h / (h + 0.08)
        self.rates += np.clip(change, -self._limits * h, self._limits * h)
        moved = complex(*self.rates[:2]) * np.exp(1j * (self.yaw + self._turned)) * h
        self.position = self.position + np.array([moved.real, moved.imag, 0.0])
        self.yaw += self.rates[3] * h


class Drone:
    """Second order, above a ground at z = 0."""

    def __init__(self, height=0.0):
        self.position, self.yaw, self.rates = np.array([3.0, -2.0, height]), 1.0, np.zeros(3)

    def step(self, command, h):
        self.rates += h * (9 * (command.point - self.position) - 4.5 * self.rates)
        self.position = self.position + h * self.rates
        if self.position[2] < 0:
            self.position[2], self.rates = 0.0, np.zeros(3)


class Outcome(NamedTuple):
    trial: Trial
    times: np.ndarray
    states: np.ndarray
    commands: list
    messages: list

    @property
    def log(self):
        return self.trial.run.log(isinstance(self.commands[0], Velocity))


def drive(config, robot, brief, meddle=lambda trial, time: True):
    """``meddle`` is called each period, and says whether the robot's state gets through."""
    options = read_connection(CONFIGS / f"{config}.yaml", "red").command
    messages, rows, commands, random = [], [], [], np.random.default_rng(0)
    flight = FlightOptions(enabled=not options.is_velocity)
    trial, period = Trial("red", brief, options, flight, 0.5, messages.append), 1 / options.rate
    for tick in range(math.ceil((brief.duration + 60) / period)):
        time, seen = 1000 + tick * period, robot.position + 0.002 * random.standard_normal(3)
        if meddle(trial, tick * period):
            trial.observe(Pose(time, seen, robot.yaw, np.zeros((3, 3))), time)
        if tick == 0:
            trial.begin(time)
        if trial.phase is TrialPhase.OVER:
            break
        commands.append(trial.command(time))
        rows.append([time, *seen, robot.yaw])
        for _ in range(2):
            robot.step(commands[-1], period / 2)
    assert trial.phase is TrialPhase.OVER
    table = np.array(rows).reshape(-1, 5)
    return Outcome(trial, table[:, 0], table[:, 1:], commands, messages)
