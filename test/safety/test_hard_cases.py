"""Cases that sampling, rounding or a finite horizon would get wrong."""

import numpy as np
import pytest
from oracle import random_plan

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.world import Box, Disc, World
from ccpa_ros.safety.certificate import certify
from ccpa_ros.safety.check import check_plans
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body, Rules

QUIET, NOISY = Plant(2, 5.0), Plant(2, 5.0, 0.01)
KAPPA = 19**0.5
anywhere = pytest.mark.parametrize("origin", [0.0, 5e6])


def fleet(plans, plant=QUIET, spread=0.0, **rules):
    """Robots a, b, ... of diameter 1, each starting at its first setpoint."""
    named = dict(zip("abcdefghijklmnopqrstuvwxyz", plans, strict=False))
    robots = [Robot(name, plant, 1.0, p.positions[0], [], spread) for name, p in named.items()]
    return Scenario(robots, **rules), named


def parked(*position):
    return Plan.hold(np.array(position, dtype=float))


def bodies(scenario, plans):
    return [Body(r.name, r.diameter, r.follow(plans[r.name])) for r in scenario.robots]


def graze(origin, extra=0.0):
    """At 400 m/s the bodies overlap for 8 mm, which is 20 µs."""
    run = Plan([0, 10], origin + np.array([[-1234.5, 0], [2765.5, 0]]), ramps=True)
    return fleet([run, parked(origin, origin + np.sqrt(1 - 0.004**2) + extra)])


@anywhere
def test_a_20_microsecond_graze_at_400_metres_a_second_is_found(origin):
    (conflict,) = certify(*graze(origin)).conflicts
    assert not conflict.undecided
    assert conflict.t == pytest.approx(1234.5 / 400 + 1 / 5, abs=1.1e-5)
    assert certify(*graze(origin, extra=2e-5)).certified


@pytest.mark.parametrize("detector", ["grid", "direct", "belief", "lattice"])
def test_no_detector_certifies_the_graze(detector):
    assert not check_plans(*graze(0.0), detector).certified


@anywhere
@pytest.mark.parametrize("detector", ["adaptive", "grid"])
@pytest.mark.parametrize(
    "moves",
    [[[0, 0]], [[-3, 0], [3, 0]], [[0, -3], [0, 0]]],
    ids=["always", "in passing", "in the limit"],
)
def test_a_minimum_of_exactly_zero_is_a_conflict(origin, detector, moves, monkeypatch):
    monkeypatch.setattr("ccpa_ros.safety.sampling.MAX_SAMPLES", 2**14)
    plan = Plan(np.arange(len(moves)), origin + np.array(moves))
    assert check_plans(*fleet([plan, parked(origin, origin + 1)]), detector).conflicts


def test_a_conflict_long_after_the_last_setpoint_is_found():
    plans = [Plan([0, 0.1], [[-10, 0], [10, 0]]), parked(5, 0)]
    (conflict,) = certify(*fleet(plans, Plant(2, 1e-3))).conflicts
    assert conflict.t == pytest.approx(1000 * np.log(20 / 6), abs=1e-3)


def test_parked_robots_whose_uncertainty_grows_into_each_other_conflict():
    limit = 1 + KAPPA * np.sqrt(2 * 0.01 / (2 * 0.01))
    slow, distance = Plant(2, 0.01, 0.01), limit - 1e-3
    (conflict,) = certify(*fleet([parked(0, 0), parked(distance, 0)], slow)).conflicts
    assert conflict.t == pytest.approx(-50 * np.log(1 - ((distance - 1) / KAPPA) ** 2), abs=0.01)
    assert certify(*fleet([parked(0, 0), parked(limit + 1e-3, 0)], slow)).certified


def test_an_overshoot_after_the_last_setpoint_is_found():
    swinging = Plant(2, 25.0, damping=2.0)
    peak = 4 * (1 + np.exp(-np.pi / 24**0.5))
    for gap, safe in ((0.999, False), (1.001, True)):
        plans = [Plan([0, 0.01], [[0, 0], [4, 0]]), parked(peak + gap, 0)]
        assert certify(*fleet(plans, swinging)).certified == safe


@anywhere
@pytest.mark.parametrize("angle", [0.0, 0.7])
def test_singular_noise_counts_only_along_its_own_line(origin, angle):
    along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    plant = Plant(2, 5.0, np.outer(along, along))
    reach = 1 + KAPPA * np.sqrt(2 / 10)
    for offset, safe in (
        (1.002 * across, True),
        (0.9999 * across, False),
        ((reach + 1e-4) * along, True),
        ((reach - 1e-4) * along, False),
    ):
        plans = [parked(origin, origin), parked(*(origin + offset))]
        assert certify(*fleet(plans, plant)).certified == safe


def test_a_start_covariance_that_fades_conflicts_only_at_the_start():
    distance = 1 + KAPPA * np.sqrt(2 * 0.04) - 1e-6
    scenario, plans = fleet([parked(0, 0), parked(distance, 0)], spread=0.04)
    assert certify(scenario, plans).conflicts[0].t < 1e-4
    assert not find_conflicts(bodies(scenario, plans), Rules.of(scenario), since=1e-3)


@pytest.mark.parametrize("resolution", [1e-4, 1.0, np.inf])
def test_the_time_resolution_never_changes_the_verdict(resolution):
    scenario, plans = fleet(
        [Plan([0, 1], [[0, 0], [9, 0]]), Plan([0, 1], [[2, -4], [2, 5]], True)], timing_slack=0.6
    )
    assert find_conflicts(bodies(scenario, plans), Rules.of(scenario), resolution=resolution)
    scenario, plans = graze(0.0)
    assert find_conflicts(bodies(scenario, plans), Rules.of(scenario), resolution=resolution)


def convoy(slack):
    """b follows a at 1 m/s, with 2 m between their bodies."""
    plans = [Plan([0, 20], [[x, 0], [x + 20, 0]], ramps=True) for x in (3, 0)]
    return fleet(plans, timing_slack=slack)


@pytest.mark.parametrize("detector", ["adaptive", "grid"])
def test_timing_slack_is_the_time_that_a_follower_may_gain(detector):
    assert check_plans(*convoy(1.7), detector).certified
    assert check_plans(*convoy(2.001), detector).conflicts


def test_timing_slack_is_decided_to_the_millisecond():
    assert certify(*convoy(1.999)).certified


@pytest.mark.parametrize("order", [1, -1])
def test_a_check_from_now_on_still_sees_where_the_other_just_was(order):
    leaves = Plan([0, 5, 6], [[0, 0], [0, 0], [0, 9]])
    arrives = Plan([0, 6, 7], [[9, 0], [9, 0], [0, 0]])
    scenario, plans = fleet([leaves, arrives], timing_slack=2.0)
    both = bodies(scenario, plans)[::order]
    assert find_conflicts(both, Rules.of(scenario), since=6.0)
    assert find_conflicts(both, Rules.of(scenario), only="b", since=6.0)
    assert not find_conflicts(both, Rules.of(scenario), since=7.5)


def test_a_robot_that_is_swept_occupies_its_whole_path():
    scenario, plans = convoy(0.0)
    leader, follower = bodies(scenario, plans)
    swept = Body("a", 1.0, Forecast.of(leader.motion), swept=True)
    assert not find_conflicts([leader, follower], Rules())
    for pair in ([swept, follower], [follower, swept]):
        assert find_conflicts(pair, Rules())
        assert find_conflicts(pair, Rules(), only="b")[0].t == pytest.approx(2.2, abs=0.01)


@pytest.mark.parametrize(
    ("world", "name"),
    [
        (World([Box([3, -1], [3, 1])]), "obstacle 1"),
        (World([Disc([9, 9], 1), Disc([3, 0.49], 0)]), "obstacle 2"),
        (World(bounds=Box([-5, -5], [3, 5])), "wall x max"),
        (World(bounds=Box([20, -5], [30, 5])), "wall x min"),
    ],
)
def test_a_fast_robot_cannot_tunnel_through_the_world(world, name):
    (conflict,) = certify(
        *fleet([Plan([0, 1], [[0, 0], [10, 0]])], Plant(2, 1e4), world=world)
    ).conflicts
    assert (conflict.robots, conflict.obstacle) == (("a",), name)


def test_the_certificate_names_the_closest_pair_and_each_robots_bound():
    plans = [parked(0, 0), parked(0, 30), Plan([0, 10], [[-5, 3], [5, 3]], ramps=True)]
    whole, split = (certify(*fleet(plans, NOISY, split_delta=flag)) for flag in (False, True))
    assert whole.closest.robots == ("a", "c")
    assert whole.closest.t == pytest.approx(5.2, abs=0.15)
    assert whole.closest.value == pytest.approx(2 - KAPPA * np.sqrt(0.002), abs=2e-3)
    assert whole.robot_bounds == pytest.approx(dict.fromkeys("abc", 0.1))
    assert split.robot_bounds == pytest.approx(dict.fromkeys("abc", 0.05))
    assert split.closest.value == pytest.approx(2 - np.sqrt(39 * 0.002), abs=2e-3)


@pytest.mark.parametrize("name", ["cantelli", "chebyshev"])
@pytest.mark.parametrize("slack", [0.0, 0.7])
def test_the_broad_phase_loses_no_pair(name, slack):
    rng = np.random.default_rng(5)
    crowd = bodies(*fleet([random_plan(rng, rng.uniform(0, 12, 2)) for _ in range(16)], NOISY))
    rules = Rules(Criterion(name), timing_slack=slack)
    one_by_one = {
        frozenset(conflict.robots)
        for body in crowd
        for conflict in find_conflicts(crowd, rules, body.name, resolution=np.inf)
    }
    assert len(one_by_one) > 5
    assert {frozenset(conflict.robots) for conflict in find_conflicts(crowd, rules)} == one_by_one


def test_a_speed_limit_allows_a_ramp_at_the_limit_and_nothing_faster():
    robot = Robot("a", QUIET, 1.0, [0, 0], max_speed=1.0)
    for plan, lawful in (
        (Plan([0, 10], [[0, 0], [6, 8]], ramps=True), True),
        (Plan([0, 9.999], [[0, 0], [6, 8]], ramps=True), False),
        (Plan([0, 1, 1 + 1e-6, 2], [[0, 0], [0, 0], [0.21, 0], [0, 0]]), False),
    ):
        assert certify(Scenario([robot]), {"a": plan}).certified == lawful


def test_plans_must_cover_the_fleet_from_time_zero():
    scenario, plans = fleet([parked(0, 0), parked(5, 0)])
    with pytest.raises(InvalidValue, match="check b"):
        certify(scenario, {"a": plans["a"]})
    with pytest.raises(InvalidValue, match="t = 0"):
        certify(scenario, {**plans, "b": plans["b"].shifted(1.0)})


@pytest.mark.parametrize(("gap", "conflicts"), [(1.1, 0), (0.999, 1)])
def test_work_that_is_cut_into_batches_gives_one_verdict(gap, conflicts, monkeypatch):
    monkeypatch.setattr("ccpa_ros.safety.nearby._CHUNK", 300)
    monkeypatch.setattr("ccpa_ros.safety.detect._BATCH_CELLS", 50)
    count = 30
    along = np.random.default_rng(0).uniform(0, 0.5, (2, count))
    lanes = [np.column_stack([x, np.full(count, y)]) for x, y in zip(along, (0, gap), strict=True)]
    plans = [Plan(np.arange(count), lane, ramps=True) for lane in lanes]
    scenario, plans = fleet(plans, Plant(2, 20.0), timing_slack=1e3)
    found = find_conflicts(bodies(scenario, plans), Rules.of(scenario), resolution=np.inf)
    assert [conflict.undecided for conflict in found] == [False] * conflicts
