"""One robot's route planner. Its plans are proposals, not proofs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route.atlas import Atlas, atlas_for, obstacles_for
from ccpa_ros.planning.route.builder import BuiltLeg, PlanBuilder
from ccpa_ros.planning.route.constraints import Surroundings
from ccpa_ros.planning.route.discretisation import choose_pace
from ccpa_ros.planning.route.legs import Leg, Origin, Stop
from ccpa_ros.planning.route.moving_obstacles import Footprint, MovingObstacles, Passer
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.parking import clear_of_obstacles, clear_of_parked
from ccpa_ros.planning.route.roadmap import RoadmapTooLarge
from ccpa_ros.planning.route.roundabout import Roundabout
from ccpa_ros.planning.route.trips import TripSearch, shortest_way

EFFORTS = ((1.0, 1), (4.0, 1), (4.0, 2), (32.0, 1), (32.0, 2))
"""By effort: the `Query.patience` of a search, and how many times finer its lattice is."""

_PADDINGS = (0.02, 0.1, 0.25)
"""In clearances: by how much a robot that has scraped an obstacle then takes itself to be wider."""

_NOISE_TIMES = np.append(0.0, np.geomspace(0.01, 1000.0, 36))


class Route:
    """Searches for rough legs, and turns them into plans.

    Attributes:
        footprint: The robot, as the others' obstacles are sized for it.
        obstacles: The world, as the robot must keep clear of it.
        builder: Makes its plans.
    """

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        self._task, self._terms, self._expired = task, terms, expired
        robot, d = task.robot, task.robot.plant.dimension
        self.footprint = Footprint(
            robot.diameter, robot.downwash, robot.plant.steady_covariance[:d, :d]
        )
        self.obstacles = self._mapped = self._inflated(0.0)
        pace = choose_pace(task, self.obstacles.clearance, terms.goal_tolerance)
        self.builder = PlanBuilder(task, pace)
        self._paddings, self._atlases = list(_PADDINGS), dict[int, Atlas]()

    @cached_property
    def stops(self) -> list[Stop]:
        """One for each goal, and a last one for good."""
        goals = self._task.goals
        positions = np.array([goal.position for goal in goals])
        spots = clear_of_obstacles(positions, self._terms.goal_tolerance, self.obstacles)
        stops = [
            Stop(spot, np.inf if goal.by is None else goal.by, goal.by or 0.0)
            for goal, spot in zip(goals, spots, strict=True)
        ]
        # Once a last goal with a time has been met, the robot may step aside and come back.
        return [*stops[: None if goals[-1].by is not None else -1], Stop(spots[-1], np.inf, np.inf)]

    @cached_property
    def shortest(self) -> list[Leg]:
        """The ways round the obstacles alone, up to the first stop to which there is none.

        Raises:
            RoadmapTooLarge: If the world is too large to tell.
        """
        (_, start, begins), pace, legs = self._departure, self.builder.pace, []
        for stop in self.stops:
            if (path := shortest_way(self._mapped, self.atlas, start, stop.position)) is None:
                break
            legs.append(Leg.along(path, begins, pace.speed, stop))
            _, start, begins = legs[-1].sequel(pace)
        return legs

    def traffic(self, passers: Sequence[Passer] = ()) -> MovingObstacles:
        """The other robots as this one's obstacles."""
        return MovingObstacles(self.footprint, passers, self._terms.rules)

    def search(
        self, traffic: MovingObstacles, effort: int, kept: Sequence[BuiltLeg]
    ) -> list[Leg] | None:
        """The ``kept`` legs, then the cheapest found for the rest; None if the time has run out."""
        last = self._task.goals[-1]
        spot = clear_of_parked(
            last.position,
            self.stops[-1].position,
            self._terms.goal_tolerance,
            self.obstacles,
            traffic,
        )
        at_home = 1 + (last.by is not None)
        home = [stop._replace(position=spot) for stop in self.stops[-at_home:]]
        patience, fineness = EFFORTS[min(effort, len(EFFORTS) - 1)]
        atlas = partial(self.atlas, fineness)
        trip = TripSearch(self._mapped, atlas, traffic, self.builder.pace, patience, self._expired)
        origin = self._departure
        if kept:
            origin = kept[-1].leg.sequel(self.builder.pace)._replace(begins=kept[-1].polygon.clock)
        legs = trip.legs(origin, [*self.stops[:-at_home], *home][len(kept) :])
        return legs and [*(each.leg._replace(toll=0.0) for each in kept), *legs]

    def plan(
        self,
        legs: Sequence[Leg],
        traffic: MovingObstacles,
        care: int = 0,
        kept: Sequence[BuiltLeg] = (),
        island: Roundabout | None = None,
    ) -> tuple[Plan, list[BuiltLeg]]:
        """See `PlanBuilder.refined`."""
        surroundings = Surroundings(self.obstacles, traffic, self._surplus, island)
        return self.builder.refined(legs, surroundings, min(care, 2), kept)

    def shun_tight_gaps(self) -> bool:
        """Search as a slightly wider robot from now on, if that leaves a way; say if it does.

        A gap can be just wide enough for the roadmap and still too narrow for a smooth plan.
        """
        if not self._paddings:
            return False
        wider = self._inflated(self._paddings.pop(0) * self.obstacles.clearance)
        trip, free = wider.pushed_out(self._trip, self.obstacles.clearance)
        try:
            cost_to_go = atlas_for(wider, trip).cost_to_go(trip[-1])
        except RoadmapTooLarge:
            return False
        if not free.all() or any(cost_to_go.path(point) is None for point in trip[:-1]):
            return False
        self._mapped, self._atlases = wider, {}
        return True

    def atlas(self, fineness: int = 1) -> Atlas:
        """The atlas for this robot's trip. It is made when first needed."""
        if fineness not in self._atlases:
            try:
                self._atlases[fineness] = atlas_for(self._mapped, self._trip, fineness)
            except RoadmapTooLarge:
                if fineness == 1:
                    raise
                self._atlases[fineness] = self.atlas()
            self._atlases[fineness].serve(len(self._terms.roster))
        return self._atlases[fineness]

    def _inflated(self, padding: float) -> InflatedObstacles:
        rules, (diameter, _, covariance) = self._terms.rules, self.footprint
        return obstacles_for(rules.world, rules.criterion, diameter / 2 + padding, covariance)

    @cached_property
    def _departure(self) -> Origin:
        return self.builder.departure(self.obstacles)

    @property
    def _trip(self) -> Array:
        return np.array([self._departure.position, *(stop.position for stop in self.stops)])

    @cached_property
    def _surplus(self) -> Array:
        """See `Surroundings`."""
        covariances = self._task.follow(Plan.hold(self._task.setpoint)).covariance(_NOISE_TIMES)
        criterion = self._terms.rules.criterion
        excess = (criterion.radii(covariances) - criterion.radii(self.footprint.covariance)).max(1)
        return np.array([_NOISE_TIMES, np.maximum.accumulate(np.maximum(excess, 0.0)[::-1])[::-1]])
