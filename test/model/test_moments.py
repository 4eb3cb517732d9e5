"""Each closed form against numerical integration, scipy's expm or the paper's formulas."""

import numpy as np
import pytest
from oracle import KINDS, Oracle, expm, random_covariance, random_plan, random_plant, system
from scipy.integrate import solve_ivp

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.trajectory import Trajectory

every_plant = pytest.mark.parametrize(("kind", "d"), [(k, d) for k in KINDS for d in (1, 2, 3)])


def draw(kind, d, extreme=False):
    rng = np.random.default_rng([KINDS.index(kind), d, extreme])
    plant, start = random_plant(rng, d, kind), rng.uniform(-5, 5, d)
    plan = random_plan(rng, start, extreme=extreme)
    return rng, Trajectory(plant, plan, plant.at_rest(start, random_covariance(rng, d, 0.05)))


@pytest.mark.parametrize("kind", KINDS)
def test_moments_solve_their_differential_equations(kind):
    _, trajectory = draw(kind, 2)
    matrix, inputs, noise = system(trajectory.plant)
    n, plan = len(matrix), trajectory.plan

    def rates(t, flat, begun):
        mean, spread = flat[:n], flat[n:].reshape(n, n)
        setpoint = plan.setpoint(max(t, begun + 1e-12))
        growth = matrix @ spread + spread @ matrix.T + noise
        return np.append(matrix @ mean + inputs @ setpoint, growth)

    flat = np.append(trajectory.initial.mean, trajectory.initial.covariance)
    for span in zip(plan.times, [*plan.times[1:], plan.end + 1], strict=True):
        solution = solve_ivp(rates, span, flat, "LSODA", args=span[:1], rtol=1e-10, atol=1e-12)
        flat, state = solution.y[:, -1], trajectory.state(span[1])
        assert state.mean == pytest.approx(flat[:n], abs=1e-6)
        assert state.covariance.ravel() == pytest.approx(flat[n:], abs=1e-8)


@every_plant
@pytest.mark.parametrize("extreme", [False, True])
def test_moments_match_the_matrix_exponential(kind, d, extreme):
    rng, trajectory = draw(kind, d, extreme)
    oracle = Oracle(trajectory.plant, trajectory.plan, trajectory.initial)
    times = np.append(trajectory.plan.times, rng.uniform(0, trajectory.plan.end + 3, 8))
    assert trajectory.mean(times) == pytest.approx(
        oracle.mean(times), abs=1e-5 if extreme else 1e-9
    )
    assert trajectory.velocity(times) == pytest.approx(oracle.velocity(times), abs=1e-4)
    assert trajectory.covariance(times) == pytest.approx(oracle.covariance(times), abs=1e-9)


@every_plant
def test_transitions_match_scipy(kind, d):
    flow = draw(kind, d)[1].plant.flow
    durations = np.array([0.0, 1e-9, 1e-3, 0.3, 2.0, 50.0, 1e4])
    expected = np.array([expm(flow.matrix * t) for t in durations])
    assert flow.transitions(durations) == pytest.approx(expected, abs=1e-10)


@every_plant
def test_peak_bounds_the_free_motion(kind, d):
    rng, trajectory = draw(kind, d)
    flow = trajectory.plant.flow
    states = rng.normal(size=(20, len(flow.matrix)))
    for t in np.append(0, np.geomspace(1e-4, 10, 40) / flow.decay_rate):
        reached = np.linalg.norm((states @ expm(flow.matrix * t).T)[:, :d], axis=1)
        assert (reached <= flow.peak(states) * (1 + 1e-12)).all()


def test_the_papers_corollary_with_the_decay_rate_corrected():
    k, a, nu, start, goal, variance, t = 5.0, 1.5, 0.1, 2.0, 7.0, 0.3, 0.4
    plant = Plant(1, k, nu, a)
    initial = plant.at_rest([start], variance)
    trajectory = Trajectory(plant, Plan([0, 2], [[start], [goal]]), initial)
    decay = np.exp(-(k - a) * t)
    assert trajectory.mean(t)[0] == pytest.approx(decay * start + k / (k - a) * goal * (1 - decay))
    assert trajectory.covariance(t)[0, 0] == pytest.approx(
        decay**2 * variance + nu / (2 * (k - a)) * (1 - decay**2)
    )


@every_plant
def test_restarting_from_a_state_continues_the_trajectory(kind, d):
    rng, trajectory = draw(kind, d)
    time = rng.uniform(0, trajectory.plan.end + 0.5)
    rest = Trajectory(trajectory.plant, trajectory.plan.after(time), trajectory.state(time))
    later = time + np.linspace(0, 5, 30)
    assert rest.mean(later) == pytest.approx(trajectory.mean(later), abs=1e-9)
    assert rest.covariance(later) == pytest.approx(trajectory.covariance(later), abs=1e-10)


@every_plant
def test_setpoint_for_parks_the_mean_despite_drift(kind, d):
    rng, trajectory = draw(kind, d)
    plant, place = trajectory.plant, rng.uniform(-5, 5, d)
    parked = Trajectory(plant, Plan.hold(plant.setpoint_for(place)), trajectory.initial)
    assert parked.mean(1e5) == pytest.approx(place)
    assert parked.covariance(1e5) == pytest.approx(plant.steady_covariance[:d, :d], abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "key", "cause"),
    [
        ({"gain": -1.0}, "gain", "unstable"),
        ({"gain": 0.0}, "gain", "unstable"),
        ({"gain": 2.0, "drift": 2.0}, "gain", "unstable"),
        ({"gain": [[1, 3], [3, 1]]}, "gain", "unstable"),
        ({"gain": [1e-9, 1.0]}, "gain", "too close to unstable"),
        ({"gain": [[1 - 5e4, 5e4], [-5e4, 1 + 5e4]]}, "gain", "magnifies an offset"),
        ({"gain": 4.0, "damping": 0.0}, "damping", "unstable"),
        ({"gain": 4.0, "damping": -1.0}, "damping", "unstable"),
        ({"gain": [1, 2, 3]}, "gain", "2x2 matrix"),
        ({"gain": np.nan}, "gain", "finite"),
        ({"gain": 1.0, "noise": -0.1}, "noise", "negative variance"),
        ({"gain": 1.0, "noise": [[1, 2], [2, 1]]}, "noise", "negative variance"),
        ({"gain": 1.0, "noise": [[1, 0.5], [0, 1]]}, "noise", "symmetric"),
    ],
)
def test_a_bad_plant_is_refused_by_name(arguments, key, cause):
    with pytest.raises(InvalidValue, match=cause) as error:
        Plant(2, **arguments)
    assert error.value.key == key
