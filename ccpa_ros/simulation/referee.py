"""Judges a run from the robots' true positions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.evaluation.contacts import Contacts
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths

SIMULATOR_STATUS = "ccpa/simulator"
"""The name under which the verdict appears in /diagnostics."""

_WATCHED_GAP = 1.0
"""In m. Wider gaps are not measured."""

_ARRIVAL_DEVIATIONS = 4.0
"""The goal tolerance is on the mean, so the robot itself is allowed this much of its noise."""


class Collision(NamedTuple):
    """A robot began to overlap another robot, an obstacle or a wall, at about ``t`` seconds."""

    robot: str
    other: str
    t: float

    def __str__(self) -> str:
        return f"{self.robot} collided with {self.other} at t = {self.t:.2f} s"


class Referee:
    """Follows a run step by step, taking the robots to move in straight lines in between.

    Attributes:
        first_collision: Of the run, if there was one.
        collisions: How many times two bodies came to overlap.
        min_clearance: The smallest gap between two bodies in m, negative for an overlap;
            infinite if none came within a metre.
    """

    def __init__(self, scenario: Scenario) -> None:
        d = scenario.dimension
        self._names, self._contacts = scenario.names, Contacts(scenario)
        self._goals = np.array([scenario.goals_of(each)[-1].position for each in scenario.robots])
        spreads = [np.trace(each.plant.steady_covariance[:d, :d]) for each in scenario.robots]
        self._goal_radii = scenario.goal_tolerance + _ARRIVAL_DEVIATIONS * np.sqrt(spreads)
        self._touching: set[tuple[int, int]] = set()
        self.first_collision: Collision | None = None
        self.collisions = 0
        self.min_clearance = np.inf

    def watch(self, path: Array, since: float, until: float) -> list[Collision]:
        """Judge the positions ``path`` (k, N, d), evenly spaced in time; return new collisions."""
        middle = (path[0] + path[-1]) / 2
        stray = lengths(path - middle).max(axis=0) + _WATCHED_GAP / 2
        pairs = self._contacts.near(middle, middle, stray)
        steps, d = len(path) - 1, path.shape[-1]
        offsets = self._contacts.relative(path.transpose(1, 0, 2), pairs)
        rows = pairs[np.arange(len(offsets)).repeat(steps)]
        _, gaps, _ = rows.closest(offsets[:, :-1].reshape(-1, d), offsets[:, 1:].reshape(-1, d))
        pairs, gaps = (
            pairs[pairs.firsts],
            np.minimum.reduceat(gaps.reshape(-1, steps), pairs.firsts),
        )
        if (smallest := float(gaps.min(initial=np.inf))) <= _WATCHED_GAP:
            self.min_clearance = min(self.min_clearance, smallest)

        touching, new = set(), []
        for row in np.flatnonzero((gaps < 0).any(axis=1)):
            own, other = int(pairs.own[row]), int(pairs.other[row])
            touching.add((own, other))
            if (own, other) not in self._touching:
                t = since + (until - since) * int(np.argmax(gaps[row] < 0)) / steps
                new.append(Collision(self._names[own], self._contacts.names[other], t))
        self._touching = touching
        self.collisions += len(new)
        if new and self.first_collision is None:
            self.first_collision = min(new, key=lambda collision: collision.t)
        return new

    def note_crash(self, robot: int, t: float) -> Collision:
        """Count that the robot of that number hit the ground at ``t`` s."""
        crash = Collision(self._names[robot], "the ground", t)
        self.collisions += 1
        self.first_collision = self.first_collision or crash
        return crash

    def arrived(self, positions: Array) -> list[str]:
        """The robots that are at the scenario's last goal for them, given ``positions`` (N, d)."""
        there = lengths(positions - self._goals) <= self._goal_radii
        return [self._names[index] for index in np.flatnonzero(there)]
