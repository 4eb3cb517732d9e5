"""One robot's planning problem."""

from __future__ import annotations

from dataclasses import dataclass

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import State
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array


@dataclass(frozen=True, eq=False)
class Task:
    """Where a robot is at t = 0, which in a live fleet is the time at which new plans branch off.

    Attributes:
        robot: Its `Envelope`: plant, size and limits. Its own start and goals do not apply.
        state: Its moments at t = 0. It may be moving.
        setpoint: Its setpoint at t = 0, with which every plan must begin; in m, shape (d,).
        goals: At least one; times count from t = 0. An idle robot's goal is where it stands.
        from_rest: Whether it stands still until t = 0, whatever that setpoint would have it do.
    """

    robot: Robot
    state: State
    setpoint: Array
    goals: tuple[Goal, ...]
    from_rest: bool = False

    @classmethod
    def from_start(cls, scenario: Scenario, robot: Robot) -> Task:
        """The task that the scenario sets ``robot``."""
        envelope = scenario.envelope(robot)
        return cls(envelope, envelope.initial_state, robot.start, scenario.goals_of(robot), True)

    @property
    def position(self) -> Array:
        """The mean position at t = 0, in m; shape (d,)."""
        return self.state.mean[: self.robot.plant.dimension]

    def follow(self, plan: Plan) -> Trajectory:
        """The robot's moments under ``plan``, which begins at t = 0."""
        return Trajectory(self.robot.plant, plan, self.state)
