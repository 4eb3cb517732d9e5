"""The certificate against the blocked cells and the polygons themselves."""

import numpy as np
import pytest
from brute_force import random_map, random_polygon, rotation, world_distances
from shapely import geometry

from ccpa_ros import Plan, certify, check_plans, plan
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.world import OccupancyMap, Polygon, World
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.detect import examine, find_conflicts
from ccpa_ros.safety.rules import Body, Rules

KAPPA = np.sqrt(19)
ANGLES = np.linspace(0, 2 * np.pi, 400)
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def outlines(world, offset):
    """Every cell and polygon on its own, and the first map's edge; relative to ``offset``."""
    found = [geometry.Polygon(each.corners - offset) for each in world.obstacles]
    for number, grid in enumerate(world.maps):
        cells = np.argwhere(grid.blocked)[:, None, ::-1] + SQUARE
        shift, turn = grid.origin[:2] - offset, grid.resolution * rotation(grid.origin[2]).T
        found += map(geometry.Polygon, shift + cells @ turn)
        if number == 0:
            found.append(geometry.LinearRing(shift + SQUARE * grid.blocked.shape[::-1] @ turn))
    return found


def body(points, covariance, radius):
    count = len(points)
    forecast = Forecast(np.arange(count), points, np.zeros(count), [covariance] * count)
    return Body("a", 2 * radius, forecast)


def passage(seed):
    """A world, a straight move that clears it, a covariance, and the ellipse's exact room."""
    random = np.random.default_rng(seed)
    offset, d = [0.0, 5e6][seed // 3 % 2], 2 + seed // 6 % 2
    world = [
        World(maps=[random_map(random, offset, turned=False)]),
        World(maps=[random_map(random, offset), random_map(random, offset + 3)]),
        World([random_polygon(random, offset)]),
    ][seed % 3]
    shapes = outlines(world, offset)
    root = random.normal(size=(d, d)) * 0.02 if seed % 5 else 0.02 * np.eye(d)
    covariance = root @ root.T
    ellipse = (
        KAPPA * np.c_[np.cos(ANGLES), np.sin(ANGLES)] @ np.linalg.cholesky(covariance)[:2, :2].T
    )
    while True:
        ends = random.uniform(-4, 4, d) + random.normal(size=(2, d))
        if world_distances(world, ends + offset).min() > 0.1:
            swept = geometry.LineString(np.vstack(ends[:, None, :2] + ellipse)).convex_hull
            if (room := min(map(swept.distance, shapes))) > 0.01:
                return world, ends + offset, covariance, room


@pytest.mark.parametrize("seed", range(48))
def test_the_verdict_turns_where_the_body_first_reaches_a_cell_or_polygon(seed):
    world, ends, covariance, room = passage(seed)
    rules = Rules(world=world)
    # The polygon that stands for the ellipse lies inside it, by less than 0.1 mm.
    assert find_conflicts([body(ends, covariance, room + 1e-6)], rules)
    assert not find_conflicts([body(ends, covariance, room - 1e-4)], rules)
    closest = examine([body(ends, covariance, room / 2)], rules).closest
    assert closest.value == pytest.approx(room / 2, abs=3e-4, rel=2e-3)
    margins, _ = rules.world_margins(np.linspace(*ends, 200), covariance, room / 2, np.inf)
    assert margins.min() == pytest.approx(room / 2, abs=2e-3)


@pytest.mark.parametrize("criterion", ["whittle", "chebyshev"])
@pytest.mark.parametrize("seed", range(12))
def test_the_papers_criteria_never_pass_what_the_ellipse_reaches(seed, criterion):
    world, ends, covariance, room = passage(seed)
    rules = Rules(Criterion(criterion), world)
    assert find_conflicts([body(ends, covariance, room + 1e-6)], rules)
    assert not find_conflicts([body(ends, covariance * 1e-8, room / 2)], rules)


@pytest.mark.parametrize("criterion", ["cantelli", "chebyshev", "tube"])
@pytest.mark.parametrize("yaw", [0.0, 0.7])
@pytest.mark.parametrize("place", [[50, 50], [-30, 50], [50, 1e9], [300, -300], [50, 50, 1e6]])
def test_a_robot_deep_in_a_blocked_region_or_outside_the_map_is_refused(place, yaw, criterion):
    cells = np.ones((200, 200), bool)
    cells[2:8, 2:8] = False
    world = World(maps=[OccupancyMap(cells, 0.5, (0, 0, yaw), "site")])
    at = np.array([*rotation(yaw) @ place[:2], *place[2:]])
    parked = body([at], 1e-4 * np.eye(len(at)), 0.2)
    conflicts = find_conflicts([parked], Rules(Criterion(criterion), world))
    assert list(map(str, conflicts)) == ["a and map site are in conflict at t = 0.000 s"]


def test_a_robot_deep_in_a_polygon_is_refused_and_one_in_its_bay_is_not():
    world = World([Polygon(np.array([[0, 0], [4, 0], [4, 1], [1, 1.2], [1, 3], [0, 3]]) * 100)])
    for at, inside in (([50, 50], True), ([50, 250], True), ([130, 150], False)):
        conflicts = find_conflicts([body([at], np.zeros((2, 2)), 0.2)], Rules(world=world))
        assert [each.obstacle for each in conflicts] == ["obstacle 1"] * inside


def through_a_door(diameter, yaw=0.4, aside=0.0):
    """A jump, not a ramp, through the 1 m door in a wall one cell thick."""
    cells = np.zeros((200, 400), bool)
    cells[:, 200] = True
    cells[90:110, 200] = False
    start, goal = np.array([[2, 5 + aside], [18, 5 + aside]]) @ rotation(yaw).T
    robot = Robot("a", Plant(2, 3.0, 0.0), diameter, start)
    world = World(maps=[OccupancyMap(cells, 0.05, (0, 0, yaw), "site")])
    return Scenario((robot,), world), {"a": Plan([0, 5], [start, goal])}


def test_a_door_stays_open_to_the_micrometre():
    assert certify(*through_a_door(1 - 2e-6)).certified
    assert len(certify(*through_a_door(1 + 2e-6)).conflicts) == 1


def test_a_thin_wall_is_one_conflict_at_the_first_touch():
    (conflict,) = certify(*through_a_door(0.5, aside=2.0)).conflicts
    assert (conflict.obstacle, conflict.undecided) == ("map site", False)
    assert conflict.t == pytest.approx(np.log(16 / 8.25) / 3, abs=2e-4)


@pytest.mark.parametrize("detector", ["grid", "direct", "belief", "lattice"])
def test_the_sampling_detectors_see_maps(detector):
    assert not check_plans(*through_a_door(0.5), detector).conflicts
    (conflict,) = check_plans(*through_a_door(0.5, aside=4.9), detector).conflicts
    assert conflict.obstacle == "map site"


def test_a_point_that_is_not_a_number_is_never_clear():
    rules = Rules(world=through_a_door(0.5, 0.0)[0].world)
    margins, owners = rules.world_margins([[np.nan, 5], [2, 5]], np.zeros((2, 2)), 0.2)
    assert (margins[0], owners.tolist()) == (-np.inf, [0, -1])


@pytest.mark.parametrize("kind", ["map", "polygon"])
def test_the_papers_free_method_steers_round_a_map_or_polygon(kind):
    cells = np.zeros((60, 80), bool)
    cells[27:34, 36:44] = True
    world = World(maps=[OccupancyMap(cells, 0.1, [*(rotation(0.2) @ [-4, -3]), 0.2])])
    if kind == "polygon":
        world = World([Polygon([[-0.4, -0.3], [0.4, -0.3], [0, 0], [0.2, 0.5]])])
    robot = Robot("a", Plant(2, 3.0, 0.0025), 0.5, [-2.5, 0], [Goal([2.5, 0], 6.0)])
    outcome = plan(Scenario((robot,), world, resolution="free"))
    assert outcome.certified
    assert not outcome.missed_goals
    path = robot.follow(outcome.plans["a"]).mean(np.linspace(0, 8, 300))
    assert world_distances(world, path).min() > 0.25
