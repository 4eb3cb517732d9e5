import numpy as np
import pytest
from robot_logs import record
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from ccpa_ros.files.log import Log
from ccpa_ros.fitting.estimate import estimate
from ccpa_ros.fitting.fit import fit
from ccpa_ros.fitting.likelihood import Axis, Parameters
from ccpa_ros.fitting.plants import likeliest
from ccpa_ros.model.plant import Plant


def assert_close(result, gain=3.0, noise=0.0025):
    assert result.problems == []
    assert np.all(np.abs(np.divide(result.keys["gain"], gain) - 1) <= 0.1)
    ratio = np.divide(result.keys["noise"], noise)
    assert np.all((ratio >= 0.9) & (ratio <= 1.5))


@pytest.mark.parametrize(
    "conditions",
    [
        {"kind": "steps", "sensor": 0.02},
        {"kind": "ramps", "sensor": 0.0, "uneven": False, "rate": 20},
        {"kind": "sines", "rate": 10},
        {"rate": 10, "dimension": 3},
    ],
)
def test_two_minutes_give_the_gain_and_the_noise(conditions):
    assert_close(fit(record(seed=1, **conditions)))


def test_axes_that_differ_get_their_own_values():
    plant = {"gain": [2.0, 6.0], "noise": [0.01, 0.002]}
    assert_close(fit(record(rate=20, **plant)), **plant)


def test_a_second_order_plant_needs_less_room_as_second_order():
    log = record(gain=6.9, damping=3.4, noise=0.005, rate=20, dimension=1)
    first, second = fit(log), fit(log, order=2)
    assert first.problems == [] and any("--order 2" in note for note in first.notes)
    assert_close(second, 6.9, 0.005)
    assert second.keys["damping"] == pytest.approx(3.4, rel=0.1)
    assert second.keys["tracking_error"] < first.keys["tracking_error"] / 3


def test_estimates_lean_towards_caution():
    logs = [record(seed, rate=10, dimension=1, seconds=60) for seed in range(10)]
    axes = [Axis(log.times, log.setpoints[:, 0], log.positions[:, 0]) for log in logs]
    plants = [likeliest([estimate(axis, 1)]) for axis in axes]
    assert sum(each.gain[0] <= 3.0 for each in plants) >= 8
    assert sum(each.noise[0] >= 0.0025 for each in plants) >= 8


def test_correlated_noise_is_covered_along_the_diagonal():
    result = fit(record(correlation=0.7, sensor=0.001, kind="ramps", rate=20))
    assert np.min(result.keys["noise"]) >= 0.95 * 1.7 * 0.0025


def test_a_noiseless_log_fits():
    result = fit(record(noise=0.0, sensor=0.0, rate=20, dimension=1))
    assert result.problems == []
    assert result.keys["gain"] == pytest.approx(3.0, rel=0.02)
    assert np.max(result.keys["noise"]) < 1e-5


@pytest.mark.parametrize("order", [1, 2])
def test_gaps_and_large_coordinates_change_nothing(order):
    log = record(rate=20, dimension=1, damping=3.0 if order == 2 else None)
    kept = (log.times % 30) < 25
    log = Log(log.times[kept], log.setpoints[kept] + 5e6, log.positions[kept] + 5e6)
    assert_close(fit(log, order))


@pytest.mark.parametrize(
    "spoil",
    [lambda x: x + 0.2, lambda x: x[:, ::-1], lambda x: -x, lambda x: 100 * x, lambda x: 0.85 * x],
)
def test_a_wrong_frame_is_reported(spoil):
    log = record(rate=10, seconds=40)
    assert "fits badly" in fit(log._replace(positions=spoil(log.positions))).problems[0]


@pytest.mark.parametrize("conditions", [{"reach": 0.0}, {"reach": 0.01}, {"seconds": 2}])
def test_too_little_motion_is_reported(conditions):
    assert (
        "too little motion" in fit(record(**{"rate": 10, "seconds": 40} | conditions)).problems[0]
    )


def test_a_constant_altitude_gives_a_planar_fit():
    log = record(rate=10, seconds=20)
    flat = [np.column_stack([each, np.ones(len(each))]) for each in (log.setpoints, log.positions)]
    assert fit(Log(log.times, *flat)).keys == fit(log).keys


def test_a_glitch_is_located():
    log = record(rate=20, dimension=1)
    log.positions[1000] += 0.5
    assert float(fit(log).notes[0].split()[2]) == pytest.approx(log.times[1000], abs=0.1)


@pytest.mark.parametrize("damping", [None, 1.0, 4.0, 9.0])
def test_the_likelihood_matches_a_dense_gaussian(damping):
    """With a flat prior on the first state, against the plant's joint covariance."""
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.02, 0.08, 40))
    positions = 0.05 * random.standard_normal(40)
    axis = Axis(times, np.full(40, np.median(positions)), positions)

    def dense(gain, noise, sensor):
        plant = Plant(1, gain, noise, damping=damping)
        flow, steady = plant.flow.matrix, plant.steady_covariance
        joint = [[(expm(flow * abs(a - b)) @ steady)[0, 0] for a in times] for b in times]
        free = np.array([expm(flow * (t - times[0]))[0] for t in times])
        joint = joint + sensor * np.eye(40) + 1e3 * free @ free.T
        # Conditioning on the first samples removes the prior's own volume.
        order = len(flow)
        density = multivariate_normal(cov=joint).logpdf(axis.positions)
        return (
            multivariate_normal(cov=joint[:order, :order]).logpdf(axis.positions[:order]) - density
        )

    def banded(gain, noise, sensor):
        return axis.residuals(Parameters(gain, noise, sensor, 0.5, damping)).whitened()[1]

    first, second = (4.0, 0.02, 1e-3), (2.0, 0.3, 3e-3)
    assert banded(*first) - banded(*second) == pytest.approx(
        dense(*first) - dense(*second), abs=0.01
    )
