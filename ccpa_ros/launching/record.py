"""Follows a run from what the nodes publish, and says how it went."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccpa_ros.files.plan import plan_to_data
from ccpa_ros.model.envelope import Envelope
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.messages import PlanMessage, Stage
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Rules

_REACHED = "reached"
_NO_FAULT = ("", _REACHED, "cancelled", "preempted", "shut_down")
"""The results that are a part of ordinary service."""
_UNHEARD = "no word from its planner"
_SAME_PLACE = 1e-3
"""In m."""


class RunRecord:
    """The fleet as a bystander sees it. Nothing here can affect a robot.

    A fleet ``in_service`` takes new goals until it is ended, so it need not be at its goals then.

    Attributes:
        certified: Whether the plans in force were agreed, and pass our own check as well.
    """

    def __init__(self, scenario: Scenario, in_service: bool = False) -> None:
        self._scenario, self._rules = scenario, Rules.of(scenario)
        self._in_service = in_service
        self._committed: dict[str, PlanMessage] = {}
        self._history: dict[str, Plan] = {}
        self._found: dict[str, Robot] = {}
        self._states: dict[str, Mapping[str, str]] = {}
        self._simulator: Mapping[str, str] | None = None
        self._agreed: set[str] = set()
        self._first_start: float | None = None
        self._announced: float | None = None
        self._unchecked = False
        self.certified = False

    def hear_plan(self, message: PlanMessage) -> None:
        """Take a committed plan."""
        name, dimension = message.robot, message.plan.positions.shape[1]
        if name not in self._scenario.names or dimension != self._scenario.dimension:
            return
        # A fleet in service would fill the memory, so only its first plans are kept.
        if name not in self._history:
            self._history[name] = message.plan
            self._found[name] = _as_found(
                self._scenario.envelope(self._scenario.robot(name)), message
            )
        elif not self._in_service or self._announced is None:
            self._history[name] = self._history[name].then(message.plan.after(message.start_time))
        if message.stage is Stage.CERTIFIED:
            self._agreed.add(name)
            if self._first_start is None or message.start_time < self._first_start:
                self._first_start = message.start_time
        self._committed[name], self._unchecked, self.certified = message, True, False

    def hear_robot(self, name: str, facts: Mapping[str, str]) -> None:
        """Take the keys of a planner's diagnostics."""
        if name in self._scenario.names:
            self._states[name] = facts

    def hear_simulator(self, facts: Mapping[str, str]) -> None:
        """Take the keys of the simulator's diagnostics, with its ``message``."""
        self._simulator = facts

    def check(self) -> bool:
        """Certify the plans in force if they changed; True if that is news of a new agreement.

        Robots may commit one by one, so the first news waits until each has a plan or a result.
        """
        if len(self._committed) < len(self._scenario.names) or self._has_not_set_off():
            return False
        plans = self._committed.values()
        if self._unchecked:
            since = max(plan.start_time for plan in plans)
            conflicts = find_conflicts([each.body for each in plans], self._rules, since=since)
            self._unchecked, self.certified = False, not conflicts
        if self._announced is None and not all(map(self._is_served, self._scenario.names)):
            return False
        agreed = max((p.start_time for p in plans if p.stage is Stage.CERTIFIED), default=-math.inf)
        if not self.certified or (self._announced is not None and agreed <= self._announced):
            return False
        self._announced = agreed
        return True

    @property
    def refuted(self) -> bool:
        """Whether the plans in force have been checked, and did not pass."""
        return bool(self._committed) and not self._unchecked and not self.certified

    @property
    def rounds(self) -> int:
        """Of the last negotiation."""
        counts = [facts.get("rounds", "") for facts in self._states.values()]
        return max((int(count) for count in counts if count.isdecimal()), default=0)

    @property
    def moving(self) -> bool:
        """Whether any robot is following a plan that has not ended."""
        return any(facts.get("state") == "moving" for facts in self._states.values())

    @property
    def finished(self) -> bool:
        """Whether every robot is done with its goals, for better or worse."""
        results = [self._states.get(name, {}).get("result") for name in self._scenario.names]
        return all(results) and not self.moving

    def waiting_for(self) -> list[str]:
        """What holds the run up: a sentence for each cause, naming the robots."""
        return _grouped({name: cause for name, cause in self._unmet().items() if cause})

    def problems(self, changing: bool = False) -> list[str]:
        """Why the run is no success so far; empty if it is one.

        ``changing`` says that the plans passed a moment ago. Those of one agreement arrive one by
        one, and need not fit together until the last has come.
        """
        unmet = self._faults() if self._in_service else self._unmet()
        problems = _grouped({name: cause or "not yet at its goal" for name, cause in unmet.items()})
        is_excused = self._in_service and (changing or self._has_not_set_off())
        if not self.certified and not is_excused:
            problems.append("the fleet has no certified plans")
        if self._simulator is not None:
            if self._simulator.get("collisions", "0") != "0":
                problems.insert(0, self._simulator["message"])
            there = {*self._simulator.get("arrived", "").split(), *unmet}
            astray = [name for name in self._scenario.names if name not in there]
            if not self._in_service and astray:
                problems.append(f"{', '.join(astray)}: not at the goal, by the simulator")
        return problems

    def report(self, changing: bool = False) -> dict[str, Any]:
        """The outcome as JSON data. Without a simulator nobody knows of ``collisions``."""
        problems, simulator = self.problems(changing), self._simulator or {}
        clearance = float(simulator.get("min_clearance", "inf"))
        return {
            "success": not problems,
            "certified": self.certified,
            "problems": problems,
            "results": {
                name: self._states.get(name, {}).get("result") or None
                for name in self._scenario.names
            },
            "rounds": self.rounds,
            "collisions": int(simulator["collisions"]) if simulator else None,
            "min_clearance": clearance if math.isfinite(clearance) else None,
            "plan": self._plan_file(),
        }

    def _plan_file(self) -> dict[str, Any] | None:
        """The setpoints that were committed, timed from the first agreed start."""
        if self._announced is None and not (self._agreed and self.certified):
            return None
        robots, plans = [self._found[name] for name in self._scenario.names], {}
        for robot in robots:
            history = self._history[robot.name]
            start = history.end if self._first_start is None else self._first_start
            plan = history.after(start).shifted(-start)
            # In a plan file the first setpoint is the start, even for a plant that drifts.
            positions = np.vstack([robot.start, plan.positions[1:]])
            plans[robot.name] = Plan(plan.times, positions, plan.ramps)
        return plan_to_data(replace(self._scenario, robots=tuple(robots)), plans)

    def _unmet(self) -> dict[str, str]:
        """The robots that have not reached their goals, each with any cause that it gives."""
        causes = {}
        for name in self._scenario.names:
            facts = self._states.get(name, {"reason": _UNHEARD})
            if not (result := facts.get("result")):
                causes[name] = facts.get("reason", "")
            elif result != _REACHED:
                causes[name] = ": ".join(filter(None, [result, facts.get("result_reason")]))
        return causes

    def _faults(self) -> dict[str, str]:
        """The robots that are out of service, or whose latest goal failed, each with the cause."""
        silent = {name for each in self._states.values() for name in each.get("silent", "").split()}
        unmet, faults = self._unmet(), {}
        for name in self._scenario.names:
            facts = self._states.get(name)
            if facts is None or name in silent:
                faults[name] = _UNHEARD
            elif facts.get("result", "") not in _NO_FAULT:
                faults[name] = unmet[name]
            elif facts.get("state") == "starting":
                faults[name] = facts.get("reason") or "still starting"
            elif self._has_not_set_off() and name in unmet and facts.get("stopped") != "true":
                faults[name] = unmet[name] or "still planning"
        return faults

    def _is_served(self, name: str) -> bool:
        return name in self._agreed or bool(self._states.get(name, {}).get("result"))

    def _has_not_set_off(self) -> bool:
        return self._first_start is None and bool(self._unmet())


def _as_found(listed: Envelope, first: PlanMessage) -> Robot:
    """The robot with the size that it planned with, and the start that its odometry gave.

    A message describes the envelope, so what the scenario adds to a robot is taken off again.
    """
    robot, forecast = listed.actual, first.forecast
    diameter = max(robot.diameter + (first.diameter - listed.diameter), 0.0)
    robot = replace(robot, diameter=diameter, downwash=first.downwash)
    if math.dist(forecast.means[0], robot.start) <= _SAME_PLACE:
        return robot
    d = len(robot.start)
    widening = forecast.covariances[0] - listed.initial_state.covariance[:d, :d]
    variances, axes = np.linalg.eigh(robot.start_covariance + widening / listed.scale)
    covariance = (axes * np.maximum(variances, 0.0)) @ axes.T
    return replace(robot, start=forecast.means[0], start_covariance=covariance)


def _grouped(causes: Mapping[str, str]) -> list[str]:
    robots: dict[str, list[str]] = {}
    for name, cause in causes.items():
        robots.setdefault(cause, []).append(name)
    return [f"{', '.join(names)}: {cause}" for cause, names in robots.items()]
