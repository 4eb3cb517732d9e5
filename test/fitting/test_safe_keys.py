"""The limits and the tracking error, on robots that are not the model."""

import numpy as np
import pytest
from docking import Machine, dock, hardest_approach, log_of
from scipy.signal import lsim

from ccpa_ros.errors import InvalidValue
from ccpa_ros.fitting.fit import fit
from ccpa_ros.fitting.manoeuvres import worst_error
from ccpa_ros.fitting.replica import Replicas, follow, nearest_plant


def fitted(machine, kind, *arguments, **options):
    result = fit(log_of(machine, kind, seconds=60, dimension=1), *arguments, **options)
    assert result.problems == []
    return result.keys


@pytest.mark.parametrize(
    ("machine", "kind"),
    [
        (Machine(noise=1e-4, delay=0.15), "gentle sines"),
        (Machine(noise=1e-4, loop_delay=0.15), "brisk ramps"),
        (Machine(noise=1e-4, top_acceleration=0.8), "steps"),
        (Machine(6.9, 3.4, 5e-4, loop_delay=0.15), "gentle ramps"),
        (Machine(6.9, 3.4, 5e-4, top_acceleration=0.8), "brisk ramps"),
    ],
)
def test_the_keys_let_a_robot_dock_at_the_smallest_certified_gap(machine, kind):
    keys = fitted(machine, kind, 1 if machine.damping is None else 2)
    assert keys["max_acceleration"] < machine.top_acceleration and keys["tracking_error"] < 0.2
    for docking in dock(machine, keys, hardest_approach, (-2.0,), runs=30).values():
        assert docking.touches == 0 and docking.used < 1


def test_the_limits_are_within_what_the_robot_has_shown():
    gentle = fitted(Machine(), "gentle sines")
    assert 0.75 < gentle["max_speed"] / (0.5 * 0.6) < 1
    assert 0.5 < gentle["max_acceleration"] / (0.5 * 0.6**2) < 1
    assert 0.4 < fitted(Machine(top_speed=0.5), "steps")["max_speed"] < 0.5


def test_lower_limits_need_less_room_and_higher_ones_are_not_granted():
    log = log_of(Machine(loop_delay=0.15), "brisk ramps", seconds=60, dimension=1)
    low, high = fit(log, 1, 0.3, 0.2), fit(log, 1, 50.0, 50.0)
    assert (low.keys["max_speed"], low.keys["max_acceleration"]) == (0.3, 0.2)
    assert low.keys["tracking_error"] < high.keys["tracking_error"] / 4
    assert high.keys["max_speed"] < 1.5 and "not 50" in high.notes[0]


def test_a_steady_wind_is_in_the_tracking_error():
    assert 0.08 < fitted(Machine(wind=3 * 0.08), "gentle ramps")["tracking_error"] < 0.13


def test_a_gust_that_the_replica_cannot_explain_is_in_the_tracking_error():
    log = log_of(Machine(noise=1e-4), "gentle ramps", seconds=60, dimension=1)
    log.positions[:, 0] += 0.1 * np.exp(-(((log.times - 30) / 0.5) ** 2))
    assert fit(log).keys["tracking_error"] > 0.09


def test_the_gain_of_a_robot_that_takes_velocities_is_kept():
    # This base gives 90% of the velocity that it is sent.
    log = log_of(Machine(1.8), "brisk ramps", seconds=60, dimension=1)._replace(gain=2.0)
    keys = fit(log).keys
    assert keys["gain"] == 2.0
    assert keys["tracking_error"] > keys["max_speed"] * (1 / 1.8 - 1 / 2)
    with pytest.raises(InvalidValue, match="first order"):
        fit(log, order=2)


def replica(response, lag=0.0, command=0.0, feedback=0.0):
    values = np.array([response, lag, command, feedback, 0.0, 9.0, 9.0])
    return Replicas(values[None, :, None], np.array([False]))


def test_a_replica_without_faults_is_the_second_order_plant():
    step, gain, damping = 0.02, 6.9, 3.4
    same, times = replica(damping / gain, 1 / damping), step * np.arange(400)
    run = follow(same, np.sin(2 * (times + step / 2))[:, None, None], step)
    exact = lsim(([gain], [1, damping, gain]), np.sin(2 * times), times)[1]
    assert run.positions.ravel() == pytest.approx(exact, abs=0.02)
    assert np.ravel(nearest_plant(same.values[0])) == pytest.approx([damping / gain, 1 / gain])


def test_the_worst_error_of_a_late_setpoint_is_the_delay_times_the_speed():
    error = worst_error(replica(1 / 3, command=0.15), np.array([3.0]), None, 0.8, 0.5, 0.02)
    assert error == pytest.approx(0.15 * 0.8, rel=0.02)
