"""The space in which a drone takes off and lands, and how the certificate comes to cover it.

The floor stays a wall, so no plan goes below a *hover height*. The drone is planned with a downwash
that reaches from there to the ground. While the fleet takes it to be parked at that height, its
swept body therefore holds the real one anywhere on the way down, however fast or late it moves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.execution.localization import with_derived_error
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array
from ccpa_ros.model.world import Box, World
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body, Rules

_HEADROOM = 0.1
"""Metres between the floor and the certified body, so that a search has room to set off."""

_ALLOWANCES = 2.0
"""Of the noise's, below the body: a replan adds each measurement's doubt to the prediction's."""

_FAR_BELOW = 1e3
"""Metres by which the floor is lowered to have no effect."""

_RINGS = 3
"""Of places to land, round the one below. A leaving drone should not travel far."""


class Column:
    """Of one drone of a 3-D scenario. Heights are in m in the shared frame.

    Attributes:
        ground: Of the drone's centre, when it stands there.
        hover: Where a take-off ends, and a landing begins.
        highest: From which a landing may begin: a plan can end a little above its goal.
        start: The scenario's, or the point at the hover height above it; shape (3,).
        lands: Whether the scenario's last goal for it is on the ground.
        robot: As it is planned for: it starts at that height, climbs to the scenario's start if
            that is higher, and has a downwash that reaches the ground.
    """

    def __init__(self, scenario: Scenario, robot: Robot, ground: float, sigma: float = 0.0) -> None:
        """``sigma`` is the uncertainty in m that the drone states, for a derived error."""
        self._scenario, self._listed = scenario, robot
        is_derived = robot.localization_error is None
        envelope = scenario.envelope(with_derived_error(robot, sigma) if is_derived else robot)
        rules, bounds = Rules.of(scenario), scenario.world.bounds
        self._rules = replace(rules, world=without_floor(scenario.world))
        self._touching = robot.diameter / 2 + scenario.goal_tolerance
        covariance = envelope.plant.steady_covariance[:3, :3] + envelope.start_covariance
        radii = rules.criterion.radii(covariance)
        allowance = _ALLOWANCES * float(radii[2])
        self._spacing = envelope.diameter + 2 * float(radii.max()) + 2 * _HEADROOM
        floor = max(ground, float(bounds.min[2])) if bounds else ground
        # The lift needs twice the tracking error to get a drone that hovers low off the ground.
        reach = max(envelope.diameter / 2, 2 * robot.tracking_error)
        self.ground, self.hover = ground, floor + reach + allowance + _HEADROOM
        if robot.start[2] < ground - self._touching:
            raise InvalidValue(
                "flight.ground",
                f"is {ground:g} m, above the start of {robot.name}: give the height of the ground",
            )
        self.highest = self.hover + scenario.goal_tolerance
        self.lands = bool(robot.goals) and self.is_landing(robot.goals[-1])
        is_aloft = robot.start[2] > self.hover
        self.start = robot.start if is_aloft else self.above(robot.start)
        self.robot = replace(
            robot,
            start=self.above(robot.start),
            goals=(*[Goal(robot.start)] * int(is_aloft), *map(self.lifted, robot.goals)),
            downwash=max(robot.downwash, self.highest - ground),
        )

    def refitted(self, sigma: float) -> Column:
        """This column, or a higher one if a drone that states ``sigma`` m needs it."""
        higher = Column(self._scenario, self._listed, self.ground, sigma)
        return higher if higher.hover > self.hover + _HEADROOM / 4 else self

    def above(self, position: Array) -> Array:
        """The point (3,) at the hover height that is straight above or below ``position``."""
        return np.array([*position[:2], self.hover])

    def is_landing(self, goal: Goal) -> bool:
        """Whether the body would stand on the ground there."""
        height = goal.position[-1]
        return bool(height < self.hover and abs(height - self.ground) <= self._touching)

    def lifted(self, goal: Goal) -> Goal:
        """What is planned for in place of ``goal``."""
        return Goal(self.above(goal.position), goal.by) if self.is_landing(goal) else goal

    def blocker(self, top: Array, diameter: float, covariance: Array) -> str:
        """The obstacle that is not proved clear of the way from ``top`` (3,) to the ground, or "".

        ``diameter`` and ``covariance`` (3, 3) are the envelope's.
        """
        means = np.array([top, [*top[:2], self.ground]])
        way = Forecast(np.array([0.0, 1.0]), means, np.zeros(2), np.array([covariance] * 2))
        body = Body(self.robot.name, diameter, way)
        conflicts = find_conflicts([body], self._rules, resolution=math.inf)
        return str(conflicts[0].obstacle) if conflicts else ""

    def sites_near(self, position: Array) -> Iterator[Array]:
        """Points (3,) at the hover height from which to try a landing: below, and then in rings.

        Each drone begins a ring at its own place, or a stack of them would contend for one.
        """
        yield (centre := self.above(position))
        first = self._scenario.names.index(self.robot.name)
        for ring in range(1, _RINGS + 1):
            for angle in (first + np.arange(6 * ring)) * math.tau / (6 * ring):
                yield centre + ring * self._spacing * np.array([np.cos(angle), np.sin(angle), 0])


def without_floor(world: World) -> World:
    """A 3-D world, for a body that may touch the ground."""
    if (bounds := world.bounds) is None:
        return world
    return replace(world, bounds=Box(bounds.min - [0, 0, _FAR_BELOW], bounds.max))
