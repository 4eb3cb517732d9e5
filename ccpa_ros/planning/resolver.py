"""What a resolution method offers to the negotiation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario, Tuning
from ccpa_ros.safety.rules import Body, Rules

Expired = Callable[[], bool]
"""Says whether the time budget has run out. The core has no clock of its own."""


@dataclass(frozen=True)
class Terms:
    """All that a robot knows of the fleet's scenario: nothing about the others' plants.

    ``roster`` lists every robot, highest priority first. The rest is as in `Scenario`.
    """

    roster: tuple[str, ...]
    rules: Rules
    coordination: str
    resolution: str
    goal_tolerance: float
    tuning: Tuning
    seed: int

    @cached_property
    def ranks(self) -> Mapping[str, int]:
        """Each robot's place in the roster."""
        return {name: rank for rank, name in enumerate(self.roster)}

    @classmethod
    def of(cls, scenario: Scenario) -> Terms:
        """The terms that ``scenario`` sets."""
        return cls(
            scenario.names,
            Rules.of(scenario),
            scenario.coordination,
            scenario.resolution,
            scenario.goal_tolerance,
            scenario.tuning,
            scenario.seed,
        )


class Resolver(Protocol):
    """WAIT's or FREE's search, built as ``Method(task, terms, rng, expired)``.

    Its plans begin at t = 0 with the task's setpoint, and keep the robot's speed limit.
    """

    def opening(self) -> Plan:
        """The plan that the robot would follow if it were alone."""

    def avoid(self, plan: Plan, others: Sequence[Body]) -> Plan | None:
        """A cheap replacement for ``plan`` that clears ``others`` and the world, or None."""

    def cost(self, plan: Plan) -> float:
        """What ``plan`` costs this robot, collisions aside."""
