"""The verdict on a whole fleet's plans."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.safety.detect import Conflict, Margin, examine
from ccpa_ros.safety.limits import accelerating_time, speeding_time
from ccpa_ros.safety.rules import Body, Rules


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
        accelerating: As ``speeding``, for the limit on acceleration.
        run_risk: For plans certified under ``tube``, a bound on the probability that anything
            touches between t = 0 and the last setpoint.
    """

    conflicts: tuple[Conflict, ...]
    speeding: Mapping[str, float]
    closest: Margin | None
    pair_delta: float
    robot_bounds: Mapping[str, float]
    accelerating: Mapping[str, float] = field(default_factory=dict)
    run_risk: float | None = None

    @property
    def certified(self) -> bool:
        """Whether every pair, obstacle and limit is proved safe."""
        return not (self.conflicts or self.speeding or self.accelerating)

    @property
    def problems(self) -> list[str]:
        """A sentence for each reason that it is not certified."""
        too_fast = [
            f"{name} exceeds {key} at t = {t:.3f} s"
            for key, times in (
                ("max_speed", self.speeding),
                ("max_acceleration", self.accelerating),
            )
            for name, t in times.items()
        ]
        return [*map(str, self.conflicts), *too_fast]


def certify(scenario: Scenario, plans: Mapping[str, Plan]) -> Certificate:
    """Prove or refute ``plans``, which give each robot of ``scenario`` a plan from t = 0."""
    bodies, speeding, accelerating = bodies_and_broken_limits(scenario, plans)
    rules = Rules.of(scenario)
    findings = examine(bodies, rules)
    delta, run_risk = rules.criterion.delta, None
    if tubes := [tube for r in scenario.robots if (tube := scenario.envelope(r).tube)]:
        delta = min(2 * max(tube.window_risk for tube in tubes), 1.0)
        if not (findings.conflicts or speeding or accelerating):
            duration = max(plan.end for plan in plans.values())
            run_risk = min(sum(tube.risk(duration) for tube in tubes), 1.0)
    in_conflict = {name for conflict in findings.conflicts for name in conflict.robots}
    union_bound = min(delta * (len(bodies) - 1), 1.0)
    bounds = {name: union_bound for name in scenario.names if name not in in_conflict}
    conflicts = tuple(findings.conflicts)
    return Certificate(conflicts, speeding, findings.closest, delta, bounds, accelerating, run_risk)


def bodies_and_broken_limits(
    scenario: Scenario, plans: Mapping[str, Plan]
) -> tuple[list[Body], dict[str, float], dict[str, float]]:
    """Each robot's envelope under its plan, and `Certificate`'s ``speeding``, ``accelerating``."""
    _check_plans(scenario, plans)
    bodies, speeding, accelerating = [], {}, {}
    for robot in map(scenario.envelope, scenario.robots):
        trajectory = robot.follow(plans[robot.name])
        bodies.append(Body.of(robot, trajectory))
        if (time := speeding_time(trajectory, robot.max_speed)) is not None:
            speeding[robot.name] = time
        if (time := accelerating_time(trajectory, robot.max_acceleration)) is not None:
            accelerating[robot.name] = time
    return bodies, speeding, accelerating


def follow_all(scenario: Scenario, plans: Mapping[str, Plan]) -> dict[str, Trajectory]:
    """Each robot's own moments, not its envelope's, under its plan."""
    _check_plans(scenario, plans)
    return {robot.name: robot.follow(plans[robot.name]) for robot in scenario.robots}


def _check_plans(scenario: Scenario, plans: Mapping[str, Plan]) -> None:
    strays = sorted(set(plans) ^ set(scenario.names))
    if strays:
        raise InvalidValue("robots", f"give one plan for each robot: check {', '.join(strays)}")
    for name, plan in plans.items():
        if plan.times[0] != 0:
            raise InvalidValue("t", f"the first setpoint of {name} must be at t = 0")
