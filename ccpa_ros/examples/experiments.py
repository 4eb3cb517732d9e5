"""The paper's third experiment, for any number of robots."""

from __future__ import annotations

import math

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario

MAX_ROBOTS = 1000

_RADIUS = 5.0
_SPACING = 1.5
"""Least arc between neighbours in m. The circle grows beyond its radius to keep it."""


def exp3(robots: int = 5, seed: int = 0) -> Scenario:
    """Robots on a circle cross to the opposite side, with gains drawn per axis from U[2, 7].

    The defaults give the shipped scenario ``exp3``. The radius, noise and diameter are ours,
    as the paper states none.
    """
    if not 1 <= robots <= MAX_ROBOTS:
        raise InvalidValue("robots", f"must be from 1 to {MAX_ROBOTS}, not {robots}")
    if seed < 0:
        raise InvalidValue("seed", f"must be a whole number, zero or more, not {seed}")
    gains = np.random.default_rng(seed).uniform(2.0, 7.0, (robots, 2)).round(2)
    angles = 2 * math.pi * np.arange(robots) / robots
    radius = max(_RADIUS, robots * _SPACING / (2 * math.pi))
    starts = (radius * np.column_stack([np.cos(angles), np.sin(angles)])).round(6) + 0.0
    fleet = tuple(
        Robot(f"r{number}", Plant(2, gain, noise=0.02), 0.5, start, [Goal(0.0 - start)])
        for number, (gain, start) in enumerate(zip(gains, starts, strict=True), start=1)
    )
    return Scenario(
        fleet, criterion="whittle", resolution="free", goal_tolerance=0.5, horizon=2.0, seed=seed
    )
