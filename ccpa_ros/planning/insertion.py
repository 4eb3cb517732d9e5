"""What WAIT and FREE share: they insert setpoints into the plan that visits the goals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.cost import plan_cost, sample_times
from ccpa_ros.planning.itinerary import Itinerary
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.limits import broken_limit
from ccpa_ros.safety.rules import Body

BUFFER = 0.01
"""The margin in m that a search aims for. It covers the errors of the sketch and the forecast."""


class Insertion:
    """The common part of two resolvers.

    Attributes:
        itinerary: Builds the candidates.
        nothing: No inserted setpoints, shape (0, 1 + d).
        speed: The cruise speed in m/s at which the direct plan keeps the limits, or inf.
    """

    def __init__(
        self, task: Task, terms: Terms, rng: np.random.Generator, expired: Expired
    ) -> None:
        self.task, self.terms, self.rng, self.expired = task, terms, rng, expired
        self.itinerary = Itinerary(task, terms.goal_tolerance)
        self.nothing = np.empty((0, 1 + task.robot.plant.dimension))
        self.speed = self.lawful_speed(0.0, self.nothing, self.itinerary.top_speed)

    def opening(self) -> Plan:
        """Straight to each goal in turn."""
        return self.itinerary.plan(0.0, self.nothing, self.speed)

    def cost(self, plan: Plan) -> float:
        """See `plan_cost`."""
        return plan_cost(self.task, plan, self.terms.tuning, self.terms.goal_tolerance)

    def duration(self, inserted: Array, speed: float) -> float:
        """The time in s by which a candidate that does not wait is done with its goals."""
        return float(self.itinerary.moves(np.zeros(1), inserted[None], speed).ends[0])

    def lawful_speed(self, wait: float, inserted: Array, speed: float) -> float:
        """``speed``, lowered until the candidate keeps the limits, as overshoot or a bend needs.

        It is left as it is if that does not help, as when the robot starts too fast.
        """
        robot, trial = self.task.robot, speed
        for attempt in range(8):
            plan = self.itinerary.plan(wait, inserted, trial)
            if (key := broken_limit(self.task, plan)) is None:
                return trial
            trajectory = self.task.follow(plan)
            times = np.append(sample_times(trajectory), plan.times)
            if key == "max_speed":
                peak = lengths(trajectory.velocity(times)).max()
            else:
                # Braking from the start's speed takes a share that no lower speed gives back.
                peak = lengths(trajectory.acceleration(times)).max() * 1.2**attempt
            trial *= 0.98 * min(getattr(robot, key) / peak, 1.0)
        return speed

    def is_clear(self, plan: Plan, others: Sequence[Body]) -> bool:
        """Whether ``plan`` keeps the limits, and the neighbours would find no conflict with it."""
        if broken_limit(self.task, plan):
            return False
        robot = self.task.robot
        own = Body.of(robot, Forecast.of(self.task.follow(plan)))
        return not find_conflicts([own, *others], self.terms.rules, robot.name, resolution=np.inf)
