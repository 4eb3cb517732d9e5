"""Every enclosure and forecast contains the true moments, and tightens."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import KINDS, Oracle, random_covariance, random_plan, random_plant

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.trajectory import Trajectory

ORACLE_ERROR = 1e-9
seeded = settings(max_examples=60, deadline=None, derandomize=True)


@st.composite
def trajectories(draw):
    kind, d = draw(st.sampled_from(KINDS)), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    plant, start = random_plant(rng, d, kind), rng.uniform(-5, 5, d)
    initial = plant.at_rest(start, random_covariance(rng, d, 0.05))
    initial.mean[d:] = rng.normal(size=len(initial.mean) - d)
    return rng, Trajectory(plant, random_plan(rng, start, extreme=draw(st.booleans())), initial)


def oracle_of(trajectory):
    return Oracle(trajectory.plant, trajectory.plan, trajectory.initial)


def intervals(rng, trajectory):
    """Each piece whole, and a part of each that may be tiny."""
    times = trajectory.breakpoints
    for start, end in zip(times, [*times[1:], np.inf], strict=True):
        yield start, end
        length = min(end - start, 3 / trajectory.plant.flow.decay_rate)
        first = start + rng.choice([0.0, rng.uniform(0, length / 2)])
        yield first, first + length / 2 * 10 ** rng.uniform(-3, 0)


def assert_contains(forecast, trajectory, times, delay=0.0):
    oracle, bounds = oracle_of(trajectory), forecast.enclose(times + delay, times + delay)
    strays = np.linalg.norm(oracle.mean(times) - bounds.first, axis=1)
    assert (strays <= bounds.error + ORACLE_ERROR).all()
    assert np.linalg.eigvalsh(bounds.covariance - oracle.covariance(times)).min() > -1e-11


@seeded
@given(trajectories())
def test_an_enclosure_holds_throughout_its_interval(drawn):
    rng, trajectory = drawn
    oracle, shares = oracle_of(trajectory), np.append(0.0, np.geomspace(0.003, 0.99, 11))
    for start, end in intervals(rng, trajectory):
        span = np.array([start]), np.array([end])
        first, last, error, covariance = (part[0] for part in trajectory.enclose(*span))
        length = 8 / trajectory.plant.flow.decay_rate if np.isinf(end) else end - start
        times = start + shares * length
        chord = first + ((times - start) / length)[:, None] * (last - first)
        assert np.linalg.norm(oracle.mean(times) - chord, axis=1).max() <= error + ORACLE_ERROR
        assert np.linalg.eigvalsh(covariance - oracle.covariance(times)).min() > -1e-11
        fastest = np.linalg.norm(oracle.velocity(times), axis=1).max()
        assert fastest <= trajectory.speed_bound(*span)[0] * (1 + 1e-6) + 1e-4


@seeded
@given(trajectories())
def test_enclosures_tighten_on_short_intervals_and_far_tails(drawn):
    _, trajectory = drawn
    soon = trajectory.plan.end + 0.01
    late = soon + 60 / trajectory.plant.flow.decay_rate
    starts = np.array([soon, late])
    bounds = trajectory.enclose(starts, np.array([soon + 1e-8, np.inf]))
    assert bounds.error.max() < 1e-4
    assert bounds.covariance == pytest.approx(trajectory.covariance(starts), abs=1e-6)


@seeded
@given(trajectories())
def test_a_forecast_contains_the_moments_however_it_is_cut_and_shifted(drawn):
    rng, trajectory = drawn
    forecast = Forecast.of(trajectory)
    pieces = rng.integers(0, len(forecast.times), 25)
    lengths = np.append(np.diff(forecast.times), 100.0)
    times = forecast.times[pieces] + rng.random(25) * lengths[pieces]
    assert_contains(forecast, trajectory, times)
    cut = float(np.median(times))
    assert_contains(forecast.after(cut), trajectory, times[times >= cut])
    assert_contains(forecast.shifted(1e3), trajectory, times, delay=1e3)


@seeded
@given(trajectories())
def test_a_spliced_forecast_follows_the_trunk_and_then_the_branch(drawn):
    rng, trunk = drawn
    time = rng.choice([rng.uniform(0, trunk.plan.end + 1), trunk.plan.end])
    state = trunk.state(time)
    state.mean[0] += 0.05
    branch = Trajectory(
        trunk.plant, random_plan(rng, trunk.plan.setpoint(time)).shifted(time), state
    )
    spliced = Forecast.of(trunk).then(Forecast.of(branch))
    if time > 0:
        assert_contains(spliced, trunk, time * np.array([0.0, 0.3, 0.9, 0.9999]))
    assert_contains(spliced, branch, time + np.array([0.0, 1e-4, 0.3, 2.0, 50.0]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_keeps_its_tolerance(kind):
    rng = np.random.default_rng(3)
    plant = random_plant(rng, 2, kind)
    trajectory = Trajectory(plant, random_plan(rng, np.zeros(2)), plant.at_rest(np.zeros(2)))
    assert Forecast.of(trajectory, 1e-3).errors.max() < 1.01e-3


def shuttle(setpoints):
    """Ramps of 0.2 s that each need splitting, then a long rest that needs it far more."""
    times = 0.2 * np.arange(setpoints)
    positions = np.column_stack([np.sin(times), np.cos(times)])
    plant = Plant(2, 3.0, 0.0025)
    return Trajectory(plant, Plan(times, positions, True), plant.at_rest(positions[0]))


@pytest.mark.parametrize(("setpoints", "error"), [(8_000, 1.3e-3), (40_000, 1e-2)])
def test_a_forecast_of_a_long_plan_spends_its_pieces_where_the_errors_are_worst(setpoints, error):
    trajectory = shuttle(setpoints)
    forecast = Forecast.of(trajectory)
    assert forecast.errors.max() < error
    assert_contains(forecast, trajectory, np.linspace(0, 0.2 * setpoints + 5, 3001))


def test_a_plan_that_is_too_long_for_a_forecast_is_refused_with_the_remedy():
    with pytest.raises(InvalidValue, match="at most 50000, not 50001: give the robot fewer goals"):
        Forecast.of(shuttle(50_001))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("times", [1.0, 0.0]),
        ("times", [0.0, np.nan]),
        ("means", [[0.0, 0.0]]),
        ("errors", [0.0, -1.0]),
        ("covariances", [np.eye(2), [[1, 2], [2, 1]]]),
        ("covariances", [np.eye(2), [[1, 0.5], [0, 1]]]),
        ("covariances", [1e12 * np.eye(2), -100 * np.eye(2)]),
    ],
)
def test_a_malformed_forecast_is_refused(key, value):
    fields = {"times": [0, 1], "means": np.eye(2), "errors": [0, 0], "covariances": [np.eye(2)] * 2}
    with pytest.raises(InvalidValue, match=key):
        Forecast(**{**fields, key: value})
