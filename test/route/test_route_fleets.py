"""Whole fleets: the quality of the plans, and every kind of plant and rule."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from route_support import DRONE, HEAD_ON, arrivals, data, scene, solved

from ccpa_ros.coordination.offline import foreseen_misses, plan
from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import load_scenario, scenario_from_data
from ccpa_ros.model.scenario import Tuning

CROSSING = [((-2, 0), (2, 0)), ((0, -2), (0, 2)), ((2, 0.1), (-2, 0.1))]
PILLAR = [{"center": [0.9, -0.9], "radius": 0.3}]


@pytest.mark.parametrize(("robots", "rotation", "makespan"), [(8, 0.3, 8.75), (32, 2.0, 19.0)])
def test_a_circle_is_crossed_in_time(robots, rotation, makespan):
    outcome = solved(scenario_from_data(scenes.circle(robots, rotation)))
    assert arrivals(outcome).max() <= makespan


@pytest.mark.parametrize("seed", range(2))
def test_a_crowd_that_stands_unevenly_merges_into_the_roundabout(seed):
    outcome = solved(scenario_from_data(scenes.rough_circle(seed, 32)))
    assert outcome.rounds == 0 and arrivals(outcome).max() <= 18.0


def test_arrivals_on_an_open_floor_are_close_to_straight_lines():
    scenario = scenario_from_data(scenes.grid(1, robots=30, blocked=0.0))
    straight = sum(np.linalg.norm(r.goals[0].position - r.start) for r in scenario.robots)
    assert arrivals(solved(scenario)).sum() <= 1.15 * straight


def test_the_auction_is_cheaper_than_priorities_among_obstacles():
    scenario = scenario_from_data(scenes.grid(0))
    by_rank = replace(scenario, coordination="priority")
    assert solved(scenario).social_cost < solved(by_rank).social_cost


@pytest.mark.parametrize("name", ["warehouse", "drones"])
def test_the_shipped_scenarios_are_solved(name):
    solved(load_scenario(name))


@pytest.mark.parametrize(
    "robot",
    [
        {"gain": [[3, 1], [-1, 2]]},
        {"gain": 200},
        {"drift": [[0.1, 0.3], [-0.3, 0]]},
        {"gain": [[6, 1], [0, 4]], "damping": [[3, 0.5], [0, 4]], "drift": 0.1},
        {"gain": 9, "damping": 1},
        {"noise": [[0.01, 0.009], [0.009, 0.01]]},
        {"start_covariance": 0.01},
        {"max_speed": None},
        {"max_speed": 0.2},
        {"max_acceleration": 0.5},
        {"max_acceleration": 0.5, "gain": [4, 9], "damping": [4, 3], "drift": 0.1},
    ],
    ids=str,
)
def test_every_kind_of_plant(robot):
    solved(scene(CROSSING, robot, obstacles=PILLAR))


@pytest.mark.parametrize(
    "keys",
    [{"criterion": name} for name in ("whittle", "chebyshev", "gaussian")]
    + [{"timing_slack": 1.0}, {"delta": 0.002}, {"horizon": 6.0}],
    ids=str,
)
def test_every_kind_of_rule(keys):
    solved(scene(CROSSING, obstacles=PILLAR, **keys))


def test_mixed_sizes_and_speeds():
    mixed = scenes.circle(6)
    for index, robot in enumerate(mixed["robots"]):
        robot.update(diameter=0.2 + 0.2 * index, max_speed=[0.5, 2.5, 1.0][index % 3])
    solved(scenario_from_data(mixed))


def test_drones_cross_between_the_corners_of_a_cube():
    corners = 1.5 * np.array(list(itertools.product((-1, 1), repeat=3)))
    solved(scene(list(zip(corners, -corners, strict=True)), DRONE))


def test_drift_that_would_break_the_limit_is_cancelled_from_the_start():
    outcome = plan(scene([((4, 0), (0, 3))], {"drift": 1.0}))
    assert outcome.certified and not outcome.missed_goals


def test_goals_are_met_in_order_and_on_time():
    tour = data(HEAD_ON)
    del tour["robots"][0]["goal"]
    tour["robots"][0]["goals"] = [
        {"position": [0, 0], "by": 5.0},
        {"position": [0, 2]},
        {"position": [3, 0]},
    ]
    first, second, third = solved(scenario_from_data(tour)).arrivals["r1"]
    assert (first, second, third) == pytest.approx((5.0, 7.1, 11.1), abs=0.4)


def test_the_robot_with_time_to_spare_yields_to_the_one_with_a_deadline():
    trips = data(HEAD_ON)
    trips["robots"][1]["goals"] = [{"position": trips["robots"][1].pop("goal"), "by": 6.0}]
    outcome = solved(scenario_from_data(trips))
    assert np.abs(outcome.plans["r2"].positions[:, 1]).max() < 1e-3


def test_with_no_speed_limit_a_robot_goes_as_fast_as_its_deadline_needs():
    solved(scene(HEAD_ON, {"max_speed": None}, horizon=1.0))


def test_a_distant_horizon_adds_no_setpoints():
    outcome = plan(scene(HEAD_ON, horizon=1e6))
    assert outcome.certified and not outcome.missed_goals
    assert max(len(each.times) for each in outcome.plans.values()) < 50


def test_an_impossible_deadline_is_foreseen_and_the_goal_still_reached_late():
    scenario = scene(HEAD_ON[:1], horizon=3.0)
    assert foreseen_misses(scenario) == [
        "r1 cannot reach goal 1 by 3 s: at its max_speed of 1 m/s it needs 5.90 s"
    ]
    outcome = plan(scenario)
    assert outcome.certified and outcome.missed_goals == [("r1", 0)]
    assert outcome.plans["r1"].positions[-1] == pytest.approx([3, 0])


def test_under_priorities_the_first_robot_goes_as_if_alone():
    together = solved(scene(CROSSING, coordination="priority")).plans["r1"]
    assert np.array_equal(together.positions, plan(scene(CROSSING[:1])).plans["r1"].positions)


def test_under_priorities_a_robot_that_backed_off_waits_no_longer_than_it_must():
    outcome = solved(scenario_from_data({**scenes.grid(36), "coordination": "priority"}))
    assert arrivals(outcome).max() < 25


def test_an_auction_with_no_rounds_left_falls_back_to_priorities():
    solved(replace(scene(CROSSING), tuning=Tuning(max_rounds=0)))


def test_the_same_seed_gives_the_same_plan():
    first, second = (plan(scene(CROSSING, obstacles=PILLAR)).plans for _ in range(2))
    assert all(np.array_equal(first[name].positions, second[name].positions) for name in first)


@pytest.mark.parametrize("readings", [1, 4])
def test_the_time_budget_ends_the_search_and_nobody_moves(readings):
    clock = itertools.count().__next__
    outcome = plan(replace(scene(CROSSING), tuning=Tuning(time_budget=readings)), clock=clock)
    assert "the time budget ran out" in outcome.failure
    assert not outcome.plans


def test_progress_is_reported():
    lines = []
    plan(scene(CROSSING), lines.append)
    assert lines[0] == "1 of 3 robots have a first draft"
    assert lines[3:5] == ["round 0, 2 robots left to check", "round 0, 1 robots left to check"]
