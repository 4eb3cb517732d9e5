import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ccpa_ros.errors import InvalidValue
from ccpa_ros.evaluation.monte_carlo import simulate
from ccpa_ros.evaluation.noise import NOISES, Disturbance
from ccpa_ros.evaluation.rates import Rate
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.model.parts import Parts
from ccpa_ros.model.plan import Plan


def fleet(*starts, world=None, **keys):
    robots = [{"name": f"r{i}", "start": list(start)} for i, start in enumerate(starts)]
    defaults = {"diameter": 0.5, "gain": 3.0, "noise": 0.0025} | keys
    scenario = scenario_from_data({"defaults": defaults, "robots": robots, **(world or {})})
    return scenario, {robot.name: Plan.hold(robot.start) for robot in scenario.robots}


def last_deviations(scenario, times, kind, draws=100_000):
    *_, last = Disturbance(scenario.robots, times, kind).deviations(draws, np.random.default_rng(0))
    return last


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("damping", [None, [[2.0, 0.5], [0.0, 3.0]]])
def test_every_noise_has_the_plants_moments(kind, damping):
    scenario, plans = fleet(
        [0, 0],
        gain=[[3, 1], [-0.5, 2]],
        noise=[[0.04, 0.03], [0.03, 0.04]],
        start_covariance=[0.02, 0.0],
        damping=damping,
    )
    draws = last_deviations(scenario, np.array([0, 0.05, 0.3, 0.31, 0.5]), kind)[0]
    expected = scenario.robots[0].follow(plans["r0"]).covariance(0.5)
    assert np.abs(np.cov(draws) - expected).max() < 0.04 * expected.max()
    assert np.abs(draws.mean(axis=1)).max() < 0.015 * expected.max() ** 0.5


@pytest.mark.parametrize("steps", [20, 100])
def test_small_steps_do_not_make_the_noise_gaussian(steps):
    scenario, _ = fleet([0])
    times = np.linspace(0, 1.5, steps)
    assert stats.kurtosis(last_deviations(scenario, times, "heavy-tailed", 30_000)[0, 0]) > 2
    assert stats.skew(last_deviations(scenario, times, "skewed", 30_000)[0, 0]) > 1.5


@settings(max_examples=50)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_closest_approach_beats_dense_sampling(seed, d):
    random = np.random.default_rng(seed)
    first, last, lows = random.integers(-4, 5, (3, 20, d)) / 2
    highs = lows + random.choice([0, 0.5, 2, np.inf], (20, d)) if seed % 3 else lows
    _, found = Parts.boxes(lows, highs).closest_approach(first, last)
    points = first + np.linspace(0, 1, 2001)[:, None, None] * (last - first)
    sampled = np.linalg.norm(points - points.clip(lows, highs), axis=-1).min(axis=0)
    assert np.all((found <= sampled + 1e-12) & (found >= sampled - 2e-3))


@pytest.mark.parametrize(("miss", "rate"), [(0.5 - 1.6e-5, 1.0), (0.5 + 1.6e-5, 0.0)])
@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_a_graze_of_20_microseconds_at_400_metres_a_second(miss, rate, origin):
    scenario, plans = fleet([origin - 37, miss], [origin, 0], noise=0, gain=4.0)
    plans["r0"] = Plan([0, 1], [[origin - 37, miss], [origin + 100, miss]])
    report = simulate(scenario, plans, draws=2)
    assert (report.collision_rate, report.per_instant.share) == (rate, rate)


@pytest.mark.parametrize(("gap", "rate"), [(-1e-6, 1.0), (1e-6, 0.0)])
def test_a_graze_at_the_tip_of_an_overshoot(gap, rate):
    overshoot = np.exp(-np.pi * 0.5 / np.sqrt(9 - 0.25))
    wall = {"bounds": {"min": [-9], "max": [1.25 + overshoot + gap]}}
    scenario, _ = fleet([0], world=wall, noise=0, gain=9.0, damping=1.0)
    report = simulate(scenario, {"r0": Plan([0, 0.1], [[0], [1]])}, draws=1)
    assert report.collision_rate == rate
    assert list(report.pairs) == [("r0", "wall x max")] * int(rate)


def test_a_collision_after_the_last_setpoint_is_found():
    scenario, plans = fleet([0, 0], [5.4, 0], gain=0.3, noise=0)
    plans["r0"] = Plan([0, 0.1], [[0, 0], [5, 0]])
    assert simulate(scenario, plans, draws=1).collision_rate == 1


def test_crossings_between_steps_match_the_reflection_principle():
    """With almost no feedback the robot is a Brownian motion, which touches a wall twice as
    often as it ends up beyond it. Looking only at the steps would find 26%, not 32%."""
    scenario, plans = fleet(
        [0], world={"bounds": {"min": [-9], "max": [0.35]}}, gain=1e-3, noise=0.01
    )
    report = simulate(scenario, plans, draws=40_000, duration=1.0)
    assert report.collision_rate == pytest.approx(2 * stats.norm.sf(1), abs=0.007)
    assert report.per_instant.share == pytest.approx(stats.norm.sf(1), abs=0.007)


def test_a_noisy_pass_matches_small_euler_steps():
    scenario, plans = fleet([-2, 0.6], [0, 0], noise=0.02)
    plans["r0"] = Plan([0, 1], [[-2, 0.6], [2, 0.6]], True)
    random, step, draws = np.random.default_rng(1), 2e-4, 3000
    offsets, nearest = np.tile([-2.0, 0.6], (draws, 1)), np.full(draws, np.inf)
    for t in np.arange(0, 1.2, step):
        offsets += 3 * step * (plans["r0"].setpoint(t) - offsets)
        offsets += np.sqrt(0.04 * step) * random.standard_normal((draws, 2))
        nearest = np.minimum(nearest, np.hypot(*offsets.T))
    # Siegmund's correction for what even these steps jump over.
    expected = np.mean(nearest <= 0.5 + 0.5826 * np.sqrt(0.04 * step))
    assert 0.1 < expected < 0.9
    rate = simulate(scenario, plans, draws=10_000, duration=1.2).collision_rate
    assert rate == pytest.approx(expected, abs=0.025)


def test_delta_bounds_an_instant_and_not_a_run():
    sigma = np.sqrt(2 * 0.0025 / 6)
    scenario, plans = fleet([0], [0.5 + stats.norm.isf(0.05) * sigma])
    report = simulate(scenario, plans, draws=4000, duration=10.0)
    assert report.per_instant.share == pytest.approx(0.05, abs=0.015)
    assert report.collision_rate > 0.97


def test_path_length_and_goal_distance():
    goals = [{"position": [3, 0], "by": 5}, {"position": [3, 4]}, {"position": [0, 5]}]
    scenario, _ = fleet([0, 0], noise=0, gain=10.0, goals=goals)
    plan = Plan([0, 5, 10, 15], [[0, 0], [3, 0], [3, 4], [0, 4]])
    report = simulate(scenario, {"r0": plan}, draws=3)
    assert report.path_length == pytest.approx(10, abs=1e-3)
    assert report.goal_error == pytest.approx(1, abs=1e-3)

    scenario, plans = fleet([0, 0], [9, 9], noise=0.06)
    assert simulate(scenario, plans, 5000).goal_error == pytest.approx(4 * 0.06 / 6, rel=0.05)


@pytest.mark.parametrize("count", [0, 7, 100])
def test_the_interval_is_clopper_pearson(count):
    expected = stats.binomtest(count, 100).proportion_ci(method="exact")
    assert Rate(count, 100).interval == pytest.approx(tuple(expected))


def test_memory_does_not_grow_with_the_draws():
    scenario, plans = fleet([0, 0], [0.55, 0])
    peaks = []
    for draws in (20_000, 200_000):
        tracemalloc.start()
        simulate(scenario, plans, draws, duration=0.3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_the_seed_fixes_the_result_and_progress_rises():
    scenario, plans = fleet([0, 0, 0], [0.55, 0, 0])
    shares = []
    first = simulate(scenario, plans, 12_000, seed=3, progress=shares.append)
    assert first == simulate(scenario, plans, 12_000, seed=3)
    assert first != simulate(scenario, plans, 12_000, seed=4)
    assert shares == sorted(shares) and shares[-1] > 0.99


def test_first_and_second_order_robots_mix():
    defaults = {"diameter": 0.5, "gain": 3, "noise": 0.06}
    robots = [{"name": "a", "start": [0]}, {"name": "b", "start": [9], "damping": 2}]
    scenario = scenario_from_data({"defaults": defaults, "robots": robots})
    variances = last_deviations(scenario, np.array([0.0, 1, 20]), "gaussian").var(axis=-1)
    assert variances.ravel() == pytest.approx([0.06 / 6, 0.06 / 12], rel=0.02)


def test_an_endless_plan_is_refused_with_the_remedy():
    scenario, _ = fleet([0])
    with pytest.raises(InvalidValue, match="--duration"):
        simulate(scenario, {"r0": Plan([0, 1e9], [[0], [1]])})


@pytest.mark.parametrize("bad", [{"draws": 0}, {"seed": -1}, {"noise": "pink"}, {"duration": 0}])
def test_a_bad_argument_is_refused_by_name(bad):
    with pytest.raises(InvalidValue, match=next(iter(bad))):
        simulate(*fleet([0]), **bad)
