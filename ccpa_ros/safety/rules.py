"""What is to be proved, and of whom."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.model.motion import Enclosure, Motion
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, Indices, at_least_zero, positive
from ccpa_ros.model.world import World
from ccpa_ros.safety.criteria import Criterion


@dataclass(frozen=True)
class Rules:
    """The standard that plans must meet.

    Attributes:
        criterion: Between two robots.
        world: Obstacles, walls and maps.
        timing_slack: Each robot must also clear the others at times this many seconds apart.
    """

    criterion: Criterion = field(default_factory=Criterion)
    world: World = field(default_factory=World)
    timing_slack: float = 0.0

    def __post_init__(self) -> None:
        at_least_zero("timing_slack", self.timing_slack)

    @classmethod
    def of(cls, scenario: Scenario, fleet_size: int | None = None) -> Rules:
        """The scenario's rules. A split delta is shared among the other robots of the fleet."""
        neighbours = max((fleet_size or len(scenario.robots)) - 1, 1)
        delta = scenario.delta / neighbours if scenario.split_delta else scenario.delta
        return cls(Criterion(scenario.criterion, delta), scenario.world, scenario.timing_slack)

    def world_margins(
        self, points: ArrayLike, covariances: ArrayLike, radius: ArrayLike, within: float = 0.0
    ) -> tuple[Array, Indices]:
        """`Criterion.region_margins` against the world, for ``points`` (m, d)."""
        points = np.asarray(points, dtype=float)
        return self.criterion.region_margins(self.world, points, covariances, radius, within)


@dataclass(frozen=True, eq=False)
class Body:
    """A robot as the detector sees it. Keep one for as long as its motion stands: it caches.

    Attributes:
        name: The robot's.
        diameter: Of its `Envelope`, in m.
        motion: The envelope's moments.
        swept: Whether it may be anywhere on its path at any time, and so fills its swept volume.
        downwash: How far down it counts as swept against other robots, in m.
    """

    name: str
    diameter: float
    motion: Motion
    swept: bool = False
    downwash: float = 0.0
    _boxes: dict[Criterion, tuple[Array, Array]] = field(
        default_factory=dict, init=False, repr=False
    )

    def __post_init__(self) -> None:
        positive("diameter", self.diameter)
        at_least_zero("downwash", self.downwash)

    @classmethod
    def of(cls, robot: Robot, motion: Motion) -> Body:
        """The body of ``robot``, which is an `Envelope` wherever a proof is wanted."""
        return cls(robot.name, robot.diameter, motion, downwash=robot.downwash)

    @cached_property
    def pieces(self) -> tuple[Array, Array]:
        """The start and end of each smooth piece of the motion, in s."""
        starts = np.unique(self.motion.breakpoints)
        return starts, np.append(starts[1:], np.inf)

    @cached_property
    def enclosure(self) -> Enclosure:
        """Of each piece."""
        return self.motion.enclose(*self.pieces)

    def boxes(self, criterion: Criterion) -> tuple[Array, Array]:
        """Corners (k, d) of a box for each piece. The gap between two boxes bounds the margin."""
        if criterion not in self._boxes:
            first, last, error, covariance = self.enclosure
            reach = (self.diameter / 2 + error[:, None] + criterion.radii(covariance)) * (1 + 1e-6)
            reach += 1e-8 + 1e-13 * np.abs(first)
            low, high = np.minimum(first, last) - reach, np.maximum(first, last) + reach
            low[:, -1] -= self.downwash
            # A NaN must not make a piece look far from everything.
            unknown = ~np.isfinite(low + high)
            self._boxes[criterion] = np.where(unknown, -1e15, low), np.where(unknown, 1e15, high)
        return self._boxes[criterion]


def downwash_box(own: float, other: float, dimension: int) -> tuple[Array, Array]:
    """The corners (d,) of the offsets, own less other, at which two swept centres coincide."""
    low, high = np.zeros((2, dimension))
    low[-1], high[-1] = -other, own
    return low, high
