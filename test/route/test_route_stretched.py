"""No cap on time, distance or goals, and the limits of real robots."""

import gc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from route_support import DRONE, HEAD_ON, arrivals, box, data, door, scene, solved

from ccpa_ros.coordination import negotiation_knots
from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import load_scenario, scenario_from_data
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.planning.route import roadmap, trips
from ccpa_ros.planning.route.moving_obstacles import Passer
from ccpa_ros.planning.route.router import Route
from ccpa_ros.safety.rules import Body

FAULTS = Path(__file__).parents[1] / "scenarios" / "faults"
SHED = [(0, 0, 6, 0.2), (0, 5.8, 6, 6), (5.8, 0, 6, 6), (0, 0, 0.2, 2.4), (0, 3.6, 0.2, 6)]
REAL = {"criterion": "tube", "timing_slack": 1.0}


def certified(scenario):
    """For runs that are too long to integrate."""
    outcome = plan(scenario)
    assert outcome.certified and not outcome.missed_goals, outcome.failure
    return outcome


def with_goals(trips, *goals, robot=None, **keys):
    tours = data(trips, robot, **keys)
    for entry, own in zip(tours["robots"], goals, strict=False):
        del entry["goal"]
        entry["goals"] = own
    return scenario_from_data(tours)


def test_a_robot_waits_half_an_hour_for_its_goal():
    assert arrivals(certified(load_scenario(FAULTS / "long_wait.yaml"))).max() < 1804


@pytest.mark.parametrize(
    ("wait", "robot", "keys"), [(1e7, {}, {}), (4e4, {"max_acceleration": 0.5}, REAL)]
)
def test_a_robot_waits_any_time_at_a_door(wait, robot, keys):
    blocker = [{"position": [0, 0], "by": wait}, [2, 2]]
    outcome = certified(
        with_goals([((0, 0), (2, 2)), HEAD_ON[0]], blocker, robot=robot, **door(), **keys)
    )
    assert wait < arrivals(outcome).max() < wait + 12
    assert max(len(each.times) for each in outcome.plans.values()) < 200


def test_a_robot_leaves_a_shed_for_a_goal_three_kilometres_away():
    outcome = certified(load_scenario(FAULTS / "far_goal.yaml"))
    assert arrivals(outcome)[0] < 3007 and len(outcome.plans["a"].times) < 200


@pytest.mark.parametrize("outward", [True, False])
@pytest.mark.parametrize("robot", [{}, {"max_acceleration": 0.3}], ids=str)
def test_a_drone_finds_the_door_of_a_shed_from_afar(outward, robot):
    walls = [box(x0, y0, 0, x1, y1, 3) for x0, y0, x1, y1 in SHED]
    walls += [box(0, 0, -0.2, 6, 6, 0), box(0, 0, 3, 6, 6, 3.2)]
    trip = [(2, 2, 1), (24_000, 18_000, 100)][:: 1 if outward else -1]
    outcome = certified(scene([trip], {**DRONE, **robot}, obstacles=walls))
    assert arrivals(outcome)[0] < 30_045


def test_two_robots_meet_head_on_in_the_middle_of_a_long_way():
    outcome = certified(scene([((0, 0), (800, 600)), ((800, 600), (0, 0))], timing_slack=1.0))
    assert arrivals(outcome).max() < 1010
    assert max(len(each.times) for each in outcome.plans.values()) < 1000


def test_a_world_too_large_to_map_whole_is_mapped_along_the_trip(monkeypatch):
    monkeypatch.setattr(roadmap, "MAX_CELLS", 3000)
    fences = [box(-500, y, 500, y + 0.2) for y in (-50, 50)]
    walls = [box(0, -20, 0.2, 12), box(0, 13, 0.2, 20)]
    assert arrivals(solved(scene(HEAD_ON[:1], obstacles=fences + walls)))[0] < 27
    monkeypatch.setattr(roadmap, "MAX_CELLS", 50)
    assert "too large to search" in plan(scene(HEAD_ON[:1], obstacles=fences + walls)).failure


@pytest.mark.parametrize("keys", [{}, {"timing_slack": 1.0}], ids=str)
def test_the_searches_of_a_patrol_grow_in_proportion_to_its_goals(keys, monkeypatch):
    searches, search = [], trips.search
    monkeypatch.setattr(trips, "search", lambda *given: searches.append(1) or search(*given))
    there, back = [[3, 1], [-3, 1]] * 6, [[-3, -1], [3, -1]] * 6
    solved(with_goals(HEAD_ON, there, back, **door(depth=3.0), **keys))
    assert len(searches) <= 6 * len(there)


def test_stacked_drones_keep_out_of_each_other_s_downwash():
    stack = load_scenario(FAULTS / "stacked_drones.yaml")

    def washed(metres):
        return replace(stack, robots=[replace(each, downwash=metres) for each in stack.robots])

    solved(washed(0.1))
    assert "d0 and d1 start in collision" in plan(washed(0.45)).failure


def test_a_drone_passes_high_above_another_or_beside_it():
    trips = [((-2, 0, 1.6), (2, 0, 1.6)), ((0, 0, 1), (0, 0, 1))]
    scenario = scene(trips, {**DRONE, "downwash": 0.8})
    path = scenario.robots[0].follow(solved(scenario).plans["r1"]).mean(np.arange(0, 6, 0.01))
    below = np.clip([0, 0, 1], path - [0, 0, 0.8], path)
    assert np.linalg.norm(below - [0, 0, 1], axis=1).min() > 0.3


def test_a_circle_of_32_tubes_is_crossed_in_under_21_seconds():
    assert (
        arrivals(certified(scenario_from_data(scenes.circle(32) | {"criterion": "tube"}))).max()
        < 21
    )


@pytest.mark.parametrize(("speed", "acceleration"), [(0.14, 0.1), (0.55, 0.2), (2.0, 0.3)])
def test_a_lone_trip_takes_little_longer_than_its_limits_demand(speed, acceleration):
    outcome = solved(
        scene([((0, 0), (16, 12))], {"max_speed": speed, "max_acceleration": acceleration})
    )
    assert arrivals(outcome)[0] < 20 / speed + 1.5 * speed / acceleration


def test_real_robots_cross_a_cluttered_floor():
    floor = scenes.clutter(3, robots=5) | REAL
    floor["defaults"] |= {"diameter": 0.3, "max_acceleration": 0.4, "noise": 5e-4}
    floor["defaults"] |= {"localization_error": 0.05, "tracking_error": 0.02}
    solved(scenario_from_data(floor))


@pytest.mark.parametrize("mode", ["auction", "priority"])
def test_each_of_two_crowds_takes_its_own_roundabout(mode):
    ring = np.array([robot["start"] for robot in scenes.circle(8)["robots"]])
    trips = [(centre + at, centre - at) for centre in ([0, 0], [20, 0]) for at in ring]
    outcome = solved(scene(trips, coordination=mode))
    assert outcome.rounds == 0 and np.ptp(arrivals(outcome)) < 0.05


def staircase(steps):
    """A lane 1 m wide that turns left and right every 3 m, and its two ends."""
    walls = [box(3 * n + 0.5, 3 * n - 9, 3 * n + 9, 3 * n + 2.5) for n in range(steps)]
    walls += [box(3 * n - 9, 3 * n + 0.5, 3 * n - 0.5, 3 * n + 9) for n in range(steps + 1)]
    bounds = box(-0.5, -0.5, 3 * steps + 0.5, 3 * steps + 0.5)
    return {"bounds": bounds, "obstacles": walls}, ((0, 0), (3 * steps, 3 * steps))


@pytest.mark.parametrize("way", ["staircase", "slant"])
def test_a_long_plan_keeps_to_the_times_of_its_search(way):
    walls, trip = staircase(30)
    if way == "slant":
        walls, trip = {"obstacles": [{"center": [90, 37], "radius": 1}]}, ((0, 0), (180, 74))
    scenario = scene([trip], {"max_acceleration": 1.0}, **walls, **REAL)
    route = Route(Task.from_start(scenario, scenario.robots[0]), Terms.of(scenario), lambda: False)
    far = Forecast([0.0], [[-50.0, -50.0]], [0.0], [np.zeros((2, 2))])
    traffic = route.traffic([Passer(Body("far", 0.5, far))])
    (leg,) = route.search(traffic, 0, ())
    means = scenario.robots[0].follow(route.plan([leg], traffic)[0]).mean(leg.times)
    assert np.linalg.norm(means - leg.points, axis=1).max() < 1.5


@pytest.mark.parametrize("slack", [0.0, 1.0])
def test_neighbours_that_head_through_each_other_s_starts_need_no_knot(slack, monkeypatch):
    monkeypatch.setattr(negotiation_knots, "write_scripts", lambda *_: pytest.fail("a knot"))
    trips = [((0, 0), (6, 0.3)), ((1, 0), (-7, 0.2)), ((0, 1), (0.2, -8)), ((1, 1), (-6, -6))]
    keys = {"criterion": "tube", "timing_slack": slack}
    assert arrivals(solved(scene(trips, {"max_acceleration": 1.0}, **keys))).max() < 17


def test_planning_leaves_the_garbage_collector_as_it_was():
    certified(scene(HEAD_ON))
    assert gc.isenabled()
