"""The bound on a whole run, against its formula by other routes and against Monte Carlo."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import KINDS, expm, random_plant, system
from scipy.optimize import minimize_scalar

import ccpa_ros as ccpa
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.tube import HOUR, renewal_rate, tube_for

ROVER = Plant(2, 3.0, 0.0025)
DRONE = Plant(3, [5.41, 5.37, 6.26], [0.00982, 0.0105, 0.00268], damping=[3.41, 3.39, 4.38])


def parked(*robots, until=HOUR, **rules):
    plans = {r.name: Plan([0, until], [r.start, r.start]) for r in robots}
    return ccpa.certify(Scenario(robots, criterion="tube", **rules), plans)


def test_a_rover_and_a_drone_need_at_most_nine_deviations():
    assert tube_for(ROVER, 1e-6).sigmas == pytest.approx(8.1, abs=0.05)
    assert tube_for(DRONE, 1e-6).sigmas == pytest.approx(8.9, abs=0.05)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(KINDS), st.floats(-12, -0.1))
def test_the_window_risk_covers_the_bound_worked_out_numerically(seed, kind, exponent):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, int(rng.integers(1, 4)), kind)
    tube, (matrix, _, noise) = tube_for(plant, 10**exponent), system(plant)
    n, identity = len(matrix), np.eye(len(matrix))
    both_sides = np.kron(matrix, identity) + np.kron(identity, matrix)
    steady = np.linalg.solve(both_sides, -noise.ravel()).reshape(n, n)
    growth, back = math.exp(renewal_rate(plant) * tube.window), expm(-matrix * tube.window)
    spare = np.linalg.eigvalsh(growth * steady - back @ steady @ back.T)[0]
    assert spare >= -1e-10 * np.abs(steady).max()

    def doob(alpha):
        return -alpha * tube.sigmas**2 / growth - n / 2 * math.log(1 - 2 * alpha)

    best = minimize_scalar(doob, bounds=(0, 0.5), method="bounded", options={"xatol": 1e-12})
    assert best.fun <= math.log(tube.window_risk) + 1e-7
    assert 0.5 * 10**exponent <= tube.risk(HOUR) <= 10**exponent


def gaussian(rng, states):
    return rng.normal(size=states.shape)


def one_sided(rng, states):
    """Coin flips that fall silent on one side, so that the deviation is far from Gaussian."""
    return rng.choice([-1.0, 1.0], states.shape) * np.where(states > -0.3, 1.0, 0.1)


def outward(rng, states):
    """All of the allowed intensity along the line through the mean, and none across it."""
    away = states + 1e-6 * rng.normal(size=states.shape)
    return rng.normal(size=(len(states), 1)) * away / np.linalg.norm(away, axis=1)[:, None]


# Slow plants, so that an hour is a few time constants and a high risk gives a narrow tube.
SLOW = {
    "line": (Plant(1, 1e-3, 1e-5), 0.0),
    "unsure start": (Plant(2, [1e-3, 5e-4], [1e-5, 2e-5]), [[0.3, 0.1], [0.1, 0.05]]),
    "second order": (Plant(1, 1e-6, 1e-11, damping=1e-3), 0.0),
    "singular": (Plant(2, 1e-3, [[1e-5, 1e-5], [1e-5, 1e-5]]), 0.0),
}


def share_that_leaves(plant, spread, risk, draw, runs=2000, steps=600):
    """Euler steps from a deviation that is already steady, which is the worst start."""
    rng, d, step = np.random.default_rng(0), plant.dimension, HOUR / steps
    robot = Robot("a", plant, 1.0, np.zeros(d), start_covariance=spread)
    envelope = Scenario([robot], criterion="tube", risk_per_hour=risk).envelope(robot)
    shapes = envelope.follow(Plan.hold(robot.start)).covariance(step * np.arange(1, steps + 1))
    matrix, _, noise = system(plant)
    sizes, axes = np.linalg.eigh(noise[-d:, -d:] * step)
    start = robot.initial_state.covariance + plant.steady_covariance
    errors = rng.multivariate_normal(np.zeros(len(matrix)), start, runs)
    unit, decay, left = np.sqrt(plant.steady_covariance[0, 0]), expm(matrix * step), False
    for inverse in np.linalg.inv(shapes + 1e-12 * np.eye(d)):
        kicks = draw(rng, errors[:, :d] @ axes / unit) * np.sqrt(np.maximum(sizes, 0)) @ axes.T
        errors = errors @ decay.T
        errors[:, -d:] += kicks
        left = left | (np.einsum("ki,ij,kj->k", errors[:, :d], inverse, errors[:, :d]) >= 1)
    return float(np.mean(left))


@pytest.mark.parametrize("draw", [gaussian, one_sided, outward])
@pytest.mark.parametrize("name", SLOW)
def test_runs_leave_the_tube_less_often_than_stated(name, draw):
    assert share_that_leaves(*SLOW[name], 0.1, draw) < 0.1 / 4


@pytest.mark.parametrize("draw", [gaussian, one_sided])
def test_that_monte_carlo_does_see_runs_leave(draw):
    assert 0.002 < share_that_leaves(*SLOW["line"], 0.9, draw) < 0.9 / 4


@pytest.mark.parametrize("angle", [0.0, 0.6, math.pi / 2])
def test_two_tubes_may_not_meet_even_at_the_first_instant(angle):
    other = Plant(2, 1.0, 0.01)
    radii = [
        tube_for(p, 1e-6).sigmas * math.sqrt(v) for p, v in ((ROVER, 0.0025 / 6), (other, 0.005))
    ]
    least, towards = 0.5 + sum(radii), np.array([math.cos(angle), math.sin(angle)])
    first = Robot("a", ROVER, 0.5, [0, 0])
    assert parked(first, Robot("b", other, 0.5, (least + 1e-5) * towards)).certified
    refused = parked(first, Robot("b", other, 0.5, (least - 1e-7) * towards))
    assert refused.conflicts[0].t < 1e-4 and refused.run_risk is None


def test_the_run_risk_grows_with_robots_and_time_and_ignores_delta():
    robots = [Robot(f"r{i}", ROVER, 0.5, [2.0 * i, 0]) for i in range(3)]
    assert parked(*robots).run_risk == pytest.approx(3e-6, rel=1e-3)
    assert parked(*robots, until=8 * HOUR, delta=1e-9).run_risk == pytest.approx(24e-6, rel=1e-3)
    assert 0 < parked(*robots, until=1e-6).run_risk < 1e-10
    scenario = Scenario(robots)
    plans = {robot.name: Plan.hold(robot.start) for robot in robots}
    assert ccpa.certify(scenario, plans).run_risk is None
    assert ccpa.check_plans(replace(scenario, criterion="tube"), plans, "grid").certified


def test_a_process_has_no_tube():
    robot = Robot("a", ROVER, 0.5, [0, 0])
    with pytest.raises(ccpa.CcpaError, match="tube needs a robot's plant"):
        ccpa.check_processes({"a": robot.follow(Plan.hold(robot.start))}, 0.5, 1, criterion="tube")
