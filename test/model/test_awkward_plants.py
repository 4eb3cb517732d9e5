"""Plants at the edge of double precision get a verdict, or a refusal that names the key."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccpa_ros as ccpa
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario

FAULTS = Path(__file__).parents[1] / "scenarios" / "faults"


def test_the_stiff_plant_gets_a_verdict():
    scenario, plans = ccpa.load_plan(FAULTS / "stiff_plant.json")
    assert ccpa.certify(scenario, plans).certified
    steady = np.diag(scenario.robots[0].plant.steady_covariance)
    assert steady == pytest.approx(
        [0.0025 / (2 * 1000 * 4e9), 0.0025 / (2 * 1000)], rel=1e-6, abs=0
    )


def test_the_coupled_plant_is_planned():
    outcome = ccpa.plan(ccpa.load_scenario(FAULTS / "coupled_plant.yaml"))
    assert outcome.certified and not outcome.missed_goals


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_any_plant_is_refused_by_key_or_can_be_published_and_checked(seed):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 4))
    coupling = np.diag(10 ** rng.uniform(-1, 1, d) if rng.random() < 0.5 else np.ones(d))
    coupling += np.triu(rng.uniform(-3, 3, (d, d)), 1) * rng.integers(0, 2)
    rate = 10 ** rng.uniform(-3, 5.5)
    damping = None if rng.random() < 0.3 else rate * 10 ** rng.uniform(-2, 2)
    gain = coupling * (rate if damping is None else rate**2)
    try:
        plant = Plant(d, gain, 10 ** rng.uniform(-6, 0), damping=damping)
    except InvalidValue as error:
        assert error.key in ("gain", "damping")
        return
    robot = Robot("a", plant, 0.5, np.zeros(d))
    trajectory = robot.follow(Plan.hold(robot.start))
    spread = np.sqrt(np.trace(plant.steady_covariance[:d, :d]))
    forecast = Forecast.of(trajectory, max(1e-3, spread / 20))
    times = np.geomspace(1e-3, 30, 20) / plant.flow.decay_rate
    spare = np.linalg.eigvalsh(forecast.covariance(times) - trajectory.covariance(times))
    assert spare.min() >= -1e-12 * spread**2
    kicks = np.eye(len(plant.flow.matrix))
    seen = np.linalg.norm(plant.flow.transitions(times)[:, :d], axis=1).max(axis=0)
    assert (seen <= plant.flow.peak(kicks) * (1 + 1e-12)).all()
    assert ccpa.certify(Scenario([robot]), {"a": trajectory.plan}).certified
