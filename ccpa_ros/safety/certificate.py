"""The verdict on a whole fleet's plans."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.safety.detect import Conflict, Margin, examine
from ccpa_ros.safety.rules import Body, Rules
from ccpa_ros.safety.speed import speeding_time


@dataclass(frozen=True)
class Certificate:
    """What was proved for all t ≥ 0.

    Attributes:
        conflicts: One for each pair that is not proved safe, earliest first.
        speeding: For each robot that breaks its speed limit, a time in s at which it does.
        closest: The smallest margin, with its time and pair; None for a robot that is alone.
        pair_delta: The bound that each pair was held to, at each instant.
        robot_bounds: For each robot without a conflict, a bound on the probability that it
            touches any other robot at one instant.
    """

    conflicts: tuple[Conflict, ...]
    speeding: Mapping[str, float]
    closest: Margin | None
    pair_delta: float
    robot_bounds: Mapping[str, float]

    @property
    def certified(self) -> bool:
        """Whether every pair, obstacle and speed limit is proved safe."""
        return not self.conflicts and not self.speeding

    @property
    def problems(self) -> list[str]:
        """A sentence for each reason that it is not certified."""
        too_fast = [
            f"{name} exceeds max_speed at t = {t:.3f} s" for name, t in self.speeding.items()
        ]
        return [*map(str, self.conflicts), *too_fast]


def certify(scenario: Scenario, plans: Mapping[str, Plan]) -> Certificate:
    """Prove or refute ``plans``, which give each robot of ``scenario`` a plan from t = 0."""
    trajectories = follow_all(scenario, plans)
    bodies = [Body(r.name, r.diameter, trajectories[r.name]) for r in scenario.robots]
    speeding = speeding_times(scenario, trajectories)
    rules = Rules.of(scenario)
    findings = examine(bodies, rules)
    in_conflict = {name for conflict in findings.conflicts for name in conflict.robots}
    delta = rules.criterion.delta
    union_bound = min(delta * (len(bodies) - 1), 1.0)
    bounds = {name: union_bound for name in scenario.names if name not in in_conflict}
    return Certificate(tuple(findings.conflicts), speeding, findings.closest, delta, bounds)


def follow_all(scenario: Scenario, plans: Mapping[str, Plan]) -> dict[str, Trajectory]:
    """Each robot's moments under its plan, which must begin at t = 0."""
    strays = sorted(set(plans) ^ set(scenario.names))
    if strays:
        raise InvalidValue("robots", f"give one plan for each robot: check {', '.join(strays)}")
    for name, plan in plans.items():
        if plan.times[0] != 0:
            raise InvalidValue("t", f"the first setpoint of {name} must be at t = 0")
    return {robot.name: robot.follow(plans[robot.name]) for robot in scenario.robots}


def speeding_times(scenario: Scenario, trajectories: Mapping[str, Trajectory]) -> dict[str, float]:
    """For each robot that breaks its speed limit, a time in s at which it does."""
    times = {r.name: speeding_time(trajectories[r.name], r.max_speed) for r in scenario.robots}
    return {name: time for name, time in times.items() if time is not None}
