"""WAIT and FREE beyond the paper: every plant, limits, obstacles, slack, moving starts."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import KINDS, random_plant

from ccpa_ros.coordination.offline import plan
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario, Tuning
from ccpa_ros.model.task import Task
from ccpa_ros.model.world import Box, Disc, World
from ccpa_ros.planning.cost import plan_cost
from ccpa_ros.planning.methods import make_resolver
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.limits import speeding_time
from ccpa_ros.safety.rules import Body

ROVER = Plant(2, 3.0, 0.0025)
either_method = pytest.mark.parametrize("method", ["wait", "free"])
either_pace = pytest.mark.parametrize("limit", [None, 1.0])


def crossing(plant, limit, method, **rules):
    axes = 4 * np.eye(plant.dimension)
    robots = [
        Robot(n, plant, 0.5, -a, [Goal(a)], 0.0, limit) for n, a in zip("ab", axes, strict=False)
    ]
    return Scenario(robots, resolution=method, **rules)


def solved(scenario):
    outcome = plan(scenario)
    assert outcome.certified, outcome.failure or outcome.certificate.problems
    assert not outcome.missed_goals
    return outcome


@either_method
@either_pace
@pytest.mark.parametrize("kind", KINDS)
def test_a_crossing_is_solved_for_every_plant(method, limit, kind):
    number = KINDS.index(kind)
    plant = random_plant(np.random.default_rng(number), 2 + number % 2, kind, noise=0.002)
    scenario = crossing(plant, limit, method, coordination="priority")
    # Mirror images in the plane x = y meet on it.
    order = [1, 0, 2][: plant.dimension]
    matrices = (plant.gain, plant.noise, plant.drift, plant.damping)
    mirrored = Plant(len(order), *(m if m is None else m[order][:, order] for m in matrices))
    a, b = scenario.robots[:2]
    b = Robot("b", mirrored, b.diameter, b.start, b.goals, 0.0, limit)
    assert solved(replace(scenario, robots=[a, b])).rounds > 0


@either_method
@either_pace
def test_timing_slack_costs_more(method, limit):
    tight, slack = (solved(crossing(ROVER, limit, method, timing_slack=s)) for s in (0.0, 1.0))
    assert slack.social_cost > tight.social_cost


@either_method
@either_pace
def test_goals_without_times_are_visited_in_order(method, limit):
    scenario = crossing(ROVER, limit, method, coordination="priority")
    tour = Robot("b", ROVER, 0.5, [0, -4], [Goal([0, 4]), Goal([-3, 3]), Goal([0, -4])], 0.0, limit)
    arrivals = solved(replace(scenario, robots=[scenario.robots[0], tour])).arrivals["b"]
    assert arrivals == sorted(arrivals)


@either_pace
@pytest.mark.parametrize(
    "obstacles",
    [
        [Disc([0, 0], 1.0)],
        [Box([0, -2], [0, 2])],
        [Box([-2, -3], [-1.5, 0.5]), Box([1.5, -0.5], [2, 3])],
    ],
    ids=["disc", "thin wall", "slalom"],
)
def test_free_goes_round_obstacles(limit, obstacles):
    robots = [
        Robot(n, ROVER, 0.5, [x, 0], [Goal([-x, 0])], 0.0, limit) for n, x in (("a", -4), ("b", 4))
    ]
    solved(Scenario(robots, World(obstacles, Box([-5, -3], [5, 3])), resolution="free"))


def test_wait_names_what_waiting_cannot_solve():
    blocked = plan(crossing(ROVER, 1.0, "wait", world=World([Disc([2, 0], 0.3)])))
    assert not blocked.plans
    assert "a and obstacle 1" in blocked.failure
    swap = [Robot(n, Plant(1, 3.0), 0.5, [x], [Goal([-x])]) for n, x in (("a", -4), ("b", 4))]
    for method in ("wait", "free"):
        outcome = plan(Scenario(swap, resolution=method, horizon=5.0))
        assert not outcome.plans
        assert "found no way round" in outcome.failure


def test_the_wait_is_hardly_longer_than_geometry_demands():
    outcome = solved(crossing(Plant(2, 3.0), 1.0, "wait"))
    assert outcome.plans["a"].setpoint(0.1)[0] > -3.95, "a tie goes to the first"
    assert 0.5 * 2**0.5 < outcome.plans["b"].times[1] < 0.5 * 2**0.5 + 0.1


@either_method
@pytest.mark.parametrize(
    "plant", [ROVER, Plant(2, 9.0, 0.01, damping=4.0)], ids=["first", "second"]
)
@pytest.mark.parametrize("behind", [0.0, 0.2])
def test_a_task_may_start_moving_and_behind_its_setpoint(method, plant, behind):
    scenario = crossing(plant, 1.0, method)
    robot, terms = scenario.robots[0], Terms.of(scenario)
    trunk = robot.follow(Plan([0, 10], [[-4, -4], [-4, 4]], ramps=True))
    state = trunk.state(5.0)
    state.mean[1] -= behind
    task = Task(robot, state, trunk.plan.setpoint(5.0), robot.goals)
    other = Body(
        "b", 0.5, Forecast.of(scenario.robots[1].follow(Plan([0, 8], [[0, -4], [0, 4]], True)))
    )

    resolver = make_resolver(task, terms, lambda: False)
    found = resolver.avoid(resolver.opening(), [other])
    trajectory = task.follow(found)
    assert found.positions[0] == pytest.approx(task.setpoint)
    assert speeding_time(trajectory, 1.0) is None
    assert not find_conflicts([Body("a", 0.5, trajectory), other], terms.rules)
    assert None not in arrival_times(trajectory, task.goals, 0.1)


@either_method
def test_a_search_gives_up_when_time_is_out(method):
    scenario = crossing(ROVER, 1.0, method)
    resolver = make_resolver(
        Task.from_start(scenario, scenario.robots[0]), Terms.of(scenario), lambda: True
    )
    assert resolver.avoid(resolver.opening(), []) is None


def test_the_cost_is_the_papers_with_time_for_a_goal_that_has_none():
    robot, direct = Robot("a", Plant(2, 2.0), 0.5, [0, 0]), Plan([0, 1], [[0, 0], [3, 4]])
    timed, untimed = (
        Task(robot, robot.initial_state, robot.start, (Goal([3, 4], by),)) for by in (1.0, None)
    )
    miss = (5 * np.exp(-2)) ** 2
    assert plan_cost(timed, direct, Tuning(), 0.1) == pytest.approx(10 * 5 + 1e3 * miss, rel=1e-6)
    assert plan_cost(timed, direct, Tuning(2.0, 7.0), 0.1) == pytest.approx(
        2 * 5 + 7 * miss, rel=1e-6
    )
    assert plan_cost(untimed, direct, Tuning(), 0.1) == pytest.approx(
        10 * (5 + np.log(50) / 2), rel=1e-3
    )


@either_method
def test_a_slack_far_longer_than_the_trip_is_waited_out(method):
    outcome = solved(crossing(ROVER, None, method, timing_slack=100.0, coordination="priority"))
    assert outcome.arrivals["b"][0] > 100


@either_method
def test_a_robot_that_is_swept_is_avoided_along_its_whole_path(method):
    scenario = crossing(ROVER, 1.0, method)
    terms, task = Terms.of(scenario), Task.from_start(scenario, scenario.robots[0])
    path = scenario.robots[1].follow(Plan([0, 5], [[0, -4], [0, 1]], ramps=True))
    other = Body("b", 0.5, Forecast.of(path), swept=True)
    resolver = make_resolver(task, terms, lambda: False)
    found = resolver.avoid(resolver.opening(), [other])
    if method == "wait":
        assert found is None
    else:
        assert task.follow(found).mean(np.linspace(0, 10, 200))[:, 1].max() > 1.5
