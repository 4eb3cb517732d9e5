"""Logs, once, how well a robot is protected and what would protect it better."""

from __future__ import annotations

from rclpy.node import Node

from ccpa_ros.execution import advice
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.nodes.robot.state_input import StateInput

_said: set[str] = set()
"""A process that hosts a hundred like robots says each thing once."""


class Briefing:
    """Speaks of the settings at once, and of the localiser when the robot has been found."""

    def __init__(self, node: Node, source: StateInput, is_simulated: bool) -> None:
        self._log, self._source, self._is_simulated = node.get_logger(), source, is_simulated
        self._settings: object = None
        self._placed: Pilot | None = None

    def update(self, pilot: Pilot, silence_timeout: float) -> None:
        """Call it often; it speaks again only of what has changed."""
        if pilot.settings is not self._settings:
            self._settings = pilot.settings
            self._speak_of_settings(pilot, silence_timeout)
        if pilot.course is not None and pilot is not self._placed:
            self._placed = pilot
            self._speak_of_localiser(pilot)

    def _speak_of_settings(self, pilot: Pilot, silence_timeout: float) -> None:
        scenario, robot, watch = pilot.scenario, pilot.robot, pilot.tube
        self._say(advice.limits_summary(robot), is_warning=False)
        if scenario.timing_slack or robot.max_acceleration:
            self._say(advice.slack_warning(watch, scenario, silence_timeout), is_warning=True)
        if watch.is_inside:
            self._say(advice.watch_summary(watch), is_warning=False)
        else:
            self._say(advice.watch_warning(watch, scenario), is_warning=not self._is_ideal(pilot))

    def _speak_of_localiser(self, pilot: Pilot) -> None:
        robot, sigma = pilot.robot, pilot.tracker.sigma
        if self._source.placeholders.axes[: robot.plant.dimension].any():
            self._say("the odometry's covariance is a placeholder, and is ignored", is_warning=True)
        if pilot.derives_error and robot.localization_error:
            self._say(advice.derived_summary(robot, sigma), is_warning=False)
        elif not self._is_ideal(pilot):
            self._say(advice.localization_warning(robot, sigma), is_warning=True)

    def _is_ideal(self, pilot: Pilot) -> bool:
        """Whether this is a simulation of the bare model, where nobody expects a real robot."""
        scenario = pilot.scenario
        is_cautious = scenario.timing_slack or scenario.criterion == "tube"
        return self._is_simulated and not is_cautious and not pilot.robot.lasting_error

    def _say(self, text: str, is_warning: bool) -> None:
        if not text or text in _said:
            return
        _said.add(text)
        # rclpy refuses two severities from one line.
        if is_warning:
            self._log.warning(text)
        else:
            self._log.info(text)
