"""The simulator's steps against closed forms and a fine Euler integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.simulation.physics import Fleet, Hardware


def fleet_of(count=1, step=0.01, seed=0, hardware=None, **keys):
    robot = {"start": [0.0, 0.0], "diameter": 0.5, "gain": 3.0, "noise": 0.0} | keys
    robots = [{"name": f"r{i}", "goal": robot["start"], **robot} for i in range(count)]
    every = {each["name"]: hardware or Hardware() for each in robots}
    return Fleet(scenario_from_data({"robots": robots}), step, np.random.default_rng(seed), every)


def run(fleet, seconds):
    for _ in range(round(seconds / fleet.step_seconds)):
        fleet.step()
    return fleet.positions


def test_a_robot_sits_still_until_its_first_command():
    assert run(fleet_of(start=[1, 2], noise=1.0, drift=1.0), 1.0).tolist() == [[1, 2, 0]]


@pytest.mark.parametrize("step", [0.01, 0.5])
@pytest.mark.parametrize("damping", [None, [[3.0, 0.5], [0.0, 2.0]]])
def test_the_mean_is_exact_at_any_step(step, damping):
    gain, drift = np.array([[4.0, 1.0], [-1.0, 3.0]]), np.array([[0.5, 0.0], [0.2, -0.3]])
    keys = {"damping": damping} if damping else {}
    fleet = fleet_of(step=step, start=[1, -1], gain=gain.tolist(), drift=drift.tolist(), **keys)
    fleet.command_position(0, [3, 2, 0], 0.0)

    def slope(_, z):
        pull = drift @ z[:2] + gain @ ([3, 2] - z[:2])
        return [*z[2:], *(pull - np.array(damping) @ z[2:])] if damping else [*pull, 0, 0]

    truth = solve_ivp(slope, (0, 1), [1, -1, 0, 0], rtol=1e-10, atol=1e-12).y[:2, -1]
    assert run(fleet, 1.0)[0, :2] == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("step", [0.02, 0.2])
def test_the_covariance_is_exact_at_any_step(step):
    noise, start = np.array([[0.4, 0.2], [0.2, 0.3]]), 0.1
    fleet = fleet_of(500, step, noise=noise.tolist(), start_covariance=start)
    for index in range(500):
        fleet.command_position(index, [0, 0, 0], 0.0)
    decay = np.exp(-2 * 3.0 * 0.2)
    expected = start * decay * np.eye(2) + noise * (1 - decay) / (2 * 3.0)
    assert np.cov(run(fleet, 0.2)[:, :2].T) == pytest.approx(expected, abs=0.012)


def test_the_seed_decides_the_noise():
    def end(seed):
        fleet = fleet_of(seed=seed, noise=0.1)
        fleet.command_position(0, [1, 0, 0], 0.0)
        return run(fleet, 0.1).tolist()

    assert end(1) == end(1) != end(2)


def test_a_planar_robot_takes_the_commanded_altitude_and_yaw():
    fleet = fleet_of(noise=0.1, hardware=Hardware(max_speed=0.1))
    fleet.command_position(0, [0, 0, 1.5], 0.7)
    assert (run(fleet, 0.1)[0, 2], fleet.yaws[0]) == (1.5, 0.7)


@pytest.mark.parametrize("keys", [{}, {"damping": 2.0}])
def test_saturation_caps_the_speed(keys):
    fleet = fleet_of(hardware=Hardware(max_speed=2.0), **keys)
    fleet.command_position(0, [300, 400, 0], 0.0)
    assert run(fleet, 1.0)[0] == pytest.approx([1.2, 1.6, 0], abs=1e-3)


@pytest.mark.parametrize(("factor", "distance"), [(0.0, 0.0), (0.5, 0.5)])
def test_a_slowed_robot_keeps_to_a_share_of_its_rated_speed(factor, distance):
    fleet = fleet_of(max_speed=1.0)
    fleet.speed_factors[0] = factor
    fleet.command_position(0, [10, 0, 0], 0.0)
    assert run(fleet, 1.0)[0, 0] == pytest.approx(distance)


def test_a_holonomic_base_takes_velocities_in_its_body_frame():
    fleet = fleet_of(hardware=Hardware("holonomic", start_yaw=np.pi / 2))
    fleet.command_velocity(0, [1.0, 0.5, 0, 0])
    assert run(fleet, 2.0)[0] == pytest.approx([-1.0, 2.0, 0])


def test_a_differential_drive_follows_an_exact_arc_and_cannot_slide():
    fleet = fleet_of(step=0.25, start=[0.2, 0], hardware=Hardware("differential", look_ahead=0.2))
    fleet.command_velocity(0, [np.pi, 5.0, 5.0, np.pi / 2])
    assert run(fleet, 1.0)[0] == pytest.approx([2.0, 2.2, 0])
    assert fleet.axles[0] == pytest.approx([2.0, 2.0, 0])


def test_each_wheel_saturates_by_itself():
    base = Hardware("differential", wheel_separation=0.5, max_wheel_speed=1.0)
    # The wheels are asked for 0.5 and 1.5 m/s.
    assert base.achievable(np.array([1.0, 0, 0, 2.0])) == pytest.approx([0.75, 0, 0, 1.0])


@pytest.mark.parametrize(("timeout", "distance"), [(0.0, 2.0), (0.5, 0.5)])
def test_a_velocity_lasts_until_its_timeout(timeout, distance):
    fleet = fleet_of(hardware=Hardware("holonomic", command_timeout=timeout))
    fleet.command_velocity(0, [1, 0, 0, 0])
    assert run(fleet, 2.0)[0, 0] == pytest.approx(distance, abs=0.011)


def test_impossible_hardware_is_refused_by_name():
    with pytest.raises(InvalidValue, match="wheel_separation"):
        Hardware("differential", wheel_separation=0.0)
    with pytest.raises(InvalidValue, match="r0 has damping"):
        fleet_of(damping=2.0, hardware=Hardware("holonomic"))


@pytest.mark.parametrize(
    ("target", "crashes"), [((0, 0, -0.1), 0), ((0, 0, -2), 1), ((5, 0, -0.1), 1)]
)
def test_a_drone_stands_on_the_ground_and_crashes_if_it_meets_it_fast(target, crashes):
    drone = {"name": "a", "start": [0, 0, 2], "diameter": 0.2, "gain": 9, "damping": 4.5}
    scenario = scenario_from_data({"robots": [{**drone, "noise": 1e-3}]})
    fleet, count = Fleet(scenario, 0.01, np.random.default_rng(0), ground=0.0), 0
    fleet.command_position(0, [1, 0, -0.1], 0.0)
    assert run(fleet, 1.0).tolist() == [[0, 0, 0]]
    fleet.command_position(0, [0, 0, 0.3], 0.0)
    assert run(fleet, 3.0)[0] == pytest.approx([0, 0, 0.3], abs=0.02)
    fleet.command_position(0, target, 0.0)
    for _ in range(300):
        fleet.step()
        count += len(fleet.crashed)
    assert count == crashes and fleet.positions[0, 2] == 0
