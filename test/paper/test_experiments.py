"""The paper's three experiments. Set CCPA_SEEDS=20 for the whole sweep."""

import os
from dataclasses import replace

import numpy as np
import pytest

from ccpa_ros.coordination.offline import plan
from ccpa_ros.errors import InvalidValue
from ccpa_ros.examples.experiments import exp3
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.model.robot import Robot

SEEDS = range(int(os.environ.get("CCPA_SEEDS", 1)))
SIZES = range(1, 8) if "CCPA_SEEDS" in os.environ else (1, 4, 7)
every_seed = pytest.mark.parametrize("seed", SEEDS)
either_start = pytest.mark.parametrize("measured", [False, True], ids=["exact", "measured"])


def planned(scenario, coordination, seed, measured=False):
    """With ``measured``, they start as live robots do: a little off, at the steady variance."""
    rng = np.random.default_rng(seed)
    robots = [
        Robot(
            r.name,
            r.plant,
            r.diameter,
            r.start + rng.normal(0, 0.004, 2),
            r.goals,
            r.plant.steady_covariance,
        )
        if measured
        else r
        for r in scenario.robots
    ]
    outcome = plan(replace(scenario, robots=robots, coordination=coordination, seed=seed))
    assert outcome.certified, outcome.failure
    return outcome


def straying(outcome, scenario, name, until):
    """How far in m the robot's setpoint is from its start, at most, until that time."""
    setpoints = outcome.plans[name].setpoint(np.linspace(0, until, 500))
    return np.linalg.norm(setpoints - scenario.robot(name).start, axis=1).max()


@pytest.mark.parametrize("name", ["exp1", "exp2", "exp3"])
def test_the_uncoordinated_plans_conflict(name):
    outcome = plan(replace(load_scenario(name), coordination="none"))
    assert outcome.certificate.conflicts
    assert not outcome.missed_goals


@every_seed
@either_start
def test_exp1_blue_misses_a_goal_under_priorities_and_red_waits_under_the_auction(seed, measured):
    scenario = load_scenario("exp1")
    assert planned(scenario, "priority", seed, measured).missed_goals == [("blue", 0)]
    auction = planned(scenario, "auction", seed, measured)
    assert not auction.missed_goals
    assert straying(auction, scenario, "red", until=0.9) < 0.02


@every_seed
@either_start
def test_exp2_the_auction_costs_less_and_leaves_green_in_place(seed, measured):
    scenario = load_scenario("exp2")
    auction, priority = (
        planned(scenario, mode, seed, measured) for mode in ("auction", "priority")
    )
    assert auction.social_cost < priority.social_cost
    assert straying(auction, scenario, "green", until=5) < 0.02
    assert straying(priority, scenario, "green", until=5) > 0.3
    assert not auction.missed_goals + priority.missed_goals


@every_seed
@pytest.mark.parametrize("robots", SIZES)
@pytest.mark.parametrize("coordination", ["auction", "priority"])
@either_start
def test_exp3_is_certified_and_meets_every_goal(robots, coordination, seed, measured):
    assert not planned(exp3(robots, seed), coordination, seed, measured).missed_goals


def test_the_same_seed_gives_the_same_plan():
    first, again, other = (planned(exp3(3), "auction", seed).plans for seed in (5, 5, 6))
    assert all(np.array_equal(first[name].positions, again[name].positions) for name in first)
    assert any(not np.array_equal(first[name].positions, other[name].positions) for name in first)


def test_the_shipped_exp3_is_the_default_one():
    for shipped, drawn in zip(load_scenario("exp3").robots, exp3().robots, strict=True):
        assert shipped.start == pytest.approx(drawn.start)
        assert shipped.plant.gain == pytest.approx(drawn.plant.gain)
        assert shipped.plant.noise == pytest.approx(drawn.plant.noise)


@pytest.mark.parametrize("arguments", [(0, 0), (10**6, 0), (3, -1)])
def test_exp3_refuses_bad_arguments(arguments):
    with pytest.raises(InvalidValue):
        exp3(*arguments)
