"""A fleet, its world, and the rules it plans by."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.envelope import Envelope
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.tube import check_risk, tube_for
from ccpa_ros.model.values import at_least_zero, positive, set_fields
from ccpa_ros.model.world import World

CRITERIA = ("cantelli", "whittle", "chebyshev", "gaussian", "tube")
COORDINATIONS = ("auction", "priority", "none")
RESOLUTIONS = ("route", "wait", "free")
RISK_PER_HOUR = 1e-6


@dataclass(frozen=True)
class Tuning:
    """Settings of the search. None of them can make a certificate false.

    Attributes:
        path_weight: The paper's w1, on the length of the mean path.
        miss_weight: The paper's w2, on the squared distance to each goal when it is due.
        collision_weight: The paper's w3, on the criterion's deepest violation.
        starts: Random starts of FREE's optimiser.
        max_rounds: Auction rounds per robot, before the fleet falls back to priorities.
        time_budget: Seconds of planning, after which the search gives up.
    """

    path_weight: float = 10.0
    miss_weight: float = 1e3
    collision_weight: float = 1e6
    starts: int = 10
    max_rounds: int = 20
    time_budget: float = 60.0

    def __post_init__(self) -> None:
        for key in ("path_weight", "miss_weight", "max_rounds"):
            at_least_zero(key, getattr(self, key))
        for key in ("collision_weight", "starts", "time_budget"):
            positive(key, getattr(self, key))
        if self.starts > 10_000:
            raise InvalidValue("starts", f"must be at most 10000, not {self.starts}")


@dataclass(frozen=True, eq=False)
class Scenario:
    """The fields are the scenario file's keys; ``world`` holds its bounds, obstacles and maps.

    With ``split_delta``, ``delta`` bounds each robot's risk against all the others together.
    """

    robots: tuple[Robot, ...]
    world: World = field(default_factory=World)
    delta: float = 0.05
    criterion: str = "cantelli"
    coordination: str = "auction"
    resolution: str = "route"
    goal_tolerance: float = 0.1
    timing_slack: float = 0.0
    seed: int = 0
    horizon: float | None = None
    split_delta: bool = False
    tuning: Tuning = field(default_factory=Tuning)
    risk_per_hour: float = RISK_PER_HOUR

    def __post_init__(self) -> None:
        set_fields(self, robots=tuple(self.robots))
        check_delta(self.delta)
        check_risk(self.risk_per_hour)
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("coordination", self.coordination, COORDINATIONS)
        check_choice("resolution", self.resolution, RESOLUTIONS)
        positive("goal_tolerance", self.goal_tolerance)
        at_least_zero("timing_slack", self.timing_slack)
        if not 0 <= self.seed < 2**63:
            raise InvalidValue(
                "seed", f"must be a whole number from 0 to 2^63 - 1, not {self.seed}"
            )
        if self.horizon is not None:
            positive("horizon", self.horizon)
        self._check_fleet()

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return self.robots[0].plant.dimension

    @property
    def names(self) -> tuple[str, ...]:
        """The roster, highest priority first."""
        return tuple(robot.name for robot in self.robots)

    def robot(self, name: str) -> Robot:
        """The robot called ``name``."""
        if name not in self.names:
            raise InvalidValue("robot", f"no robot is named {name!a}; use {', '.join(self.names)}")
        return self.robots[self.names.index(name)]

    @property
    def standard(self) -> str:
        """The criterion and its bound, in words."""
        if self.criterion == "tube":
            return f"tube, risk {self.risk_per_hour:g} per robot and hour"
        return f"{self.criterion}, delta {self.delta:g} per pair and instant"

    def envelope(self, robot: Robot) -> Envelope:
        """What stands for ``robot`` in every search and proof under these rules."""
        tube = tube_for(robot.plant, self.risk_per_hour) if self.criterion == "tube" else None
        return Envelope(robot, tube)

    def goals_of(self, robot: Robot) -> tuple[Goal, ...]:
        """The robot's goals, the last of them due at the horizon unless it has its own time."""
        goals = robot.goals or (Goal(robot.start),)
        if self.horizon is None or goals[-1].by is not None:
            return goals
        due = max([self.horizon, *(goal.by for goal in goals if goal.by is not None)])
        return (*goals[:-1], Goal(goals[-1].position, due))

    def _check_fleet(self) -> None:
        if not self.robots:
            raise InvalidValue("robots", "list at least one robot")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InvalidValue("name", f"{count} robots are named {name}; give each its own name")
        d, first = self.dimension, self.robots[0].name
        for robot in self.robots:
            if robot.plant.dimension != d:
                raise InvalidValue("start", f"{robot.name} needs {d} coordinates, as {first} has")
        self.world.check_dimension(d, "the robots")


def check_delta(delta: float) -> None:
    """Refuse a bound that is not a probability strictly between 0 and 1."""
    if not 1e-100 < delta < 1:
        raise InvalidValue(
            "delta", f"must be a probability between 0 and 1, such as 0.05 for 5%, not {delta:g}"
        )


def check_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    """Refuse a ``value`` that is not among ``choices``."""
    if value not in choices:
        raise InvalidValue(key, f"must be one of {', '.join(choices)}, not {value!a}")
