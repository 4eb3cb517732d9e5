"""A planner node's take-offs and landings. For a robot that does not fly, all passes through."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from rclpy.node import Node

from ccpa_ros.flight.advice import height_warnings
from ccpa_ros.flight.aviator import Aviator
from ccpa_ros.flight.column import Column
from ccpa_ros.flight.landing import Approach, Landing
from ccpa_ros.flight.lift import Height, Lift
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.nodes.robot.driver import Driver
from ccpa_ros.protocol.agent import Agent
from ccpa_ros.protocol.events import Ending, Now, Report, Result

_LEAVING = "the drone is landing to leave the fleet"


class Flight:
    """Owns the driver's `Aviator`, and the `Landing` before the robot leaves."""

    def __init__(self, node: Node, scenario: Scenario, driver: Driver) -> None:
        self._log, self._scenario, self._driver = node.get_logger(), scenario, driver
        self._options = driver.flight
        self._landing: Landing | None = None
        self._last_ending: Ending | None = None
        self._shown = Height.AIRBORNE
        origin = float(driver.input.frame.origin[2])
        for warning in height_warnings(driver.robot, scenario.world, origin, self._options):
            self._log.warning(warning)

    def start(self, robot: Robot, agent_for: Callable[[Robot], Agent]) -> Agent:
        """Make the agent of a robot that starts, or joins again."""
        driver, ground, column = self._driver, self._options.ground, None
        self._landing = None
        if not self._options.enabled:
            return agent_for(robot)
        if robot.plant.dimension == 3:
            if driver.pose is not None:
                robot = replace(robot, start=np.maximum(robot.start, [-np.inf, -np.inf, ground]))
            column = Column(self._scenario, robot, ground, driver.input.sigma)
            self._log.info(
                f"plans stay above z = {column.hover:.2f} m, and a downwash of "
                f"{column.robot.downwash:.2f} m covers take-off and landing"
            )
        speed = min(driver.options.climb_speed, robot.max_speed or np.inf)
        lift = Lift(ground, speed, robot.plant.flow.decay_rate, robot.lasting_error)
        agent = agent_for(column.robot if column else robot)
        driver.aviator = Aviator(agent, lift, column)
        return agent

    def request(self, agent: Agent, goals: Sequence[Goal], now: Now) -> int | Ending:
        """As `Agent.request`, or else a refusal."""
        if self._landing is not None and self._landing.state is not Approach.REFUSED:
            return Ending(-1, Result.SHUT_DOWN, _LEAVING)
        self._landing = None
        return (self._driver.aviator or agent).request(goals, now)

    def relay(self, endings: Sequence[Ending], now: Now) -> list[Ending]:
        """Take the agent's new endings, move on, and return the endings that are due."""
        if (aviator := self._driver.aviator) is None:
            return list(endings)
        due = list(filter(aviator.passes_on, endings))
        due += aviator.tick(now, self._driver.options.type != "crazyflie")
        if aviator.lift.state is not self._shown:
            self._shown = aviator.lift.state
            self._log.info(self._shown.value)
        if (landing := self._landing) is not None:
            due = list(filter(None, map(landing.relay, due)))
            self._last_ending = due[-1] if due else self._last_ending
            problem = landing.problem
            landing.tick(now)
            if landing.problem != problem:
                self._log.error(f"{self._driver.robot.name} was to land, but {landing.problem}")
        return due

    def describe(self, report: Report) -> Report:
        """The agent's report, as the operator should see it."""
        if (aviator := self._driver.aviator) is not None:
            report = aviator.describe(report)
        if self._landing is not None:
            return replace(report, ending=self._last_ending)
        self._last_ending = report.ending
        return report

    def land(self, now: Now, is_final: bool) -> Landing | None:
        """Begin the landing before the robot leaves, unless it has begun; None if it needs none."""
        if (aviator := self._driver.aviator) is None:
            return None
        if self._landing is None or self._landing.state is Approach.REFUSED:
            self._landing = Landing(aviator, self._options.patience, is_final, now)
        self._landing.is_final |= is_final
        return self._landing
