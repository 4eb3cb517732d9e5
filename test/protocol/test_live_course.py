"""Braking, and the watch on the tube."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from ccpa_ros.execution.course import Course
from ccpa_ros.execution.tracking import Tracker
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.protocol.events import Measurement, Now
from ccpa_ros.protocol.settings import Settings

EXACT = np.zeros((2, 2))
PLANTS = [
    Plant(2, 3.0, 0.0025),
    Plant(2, [[4, 1], [0, 2]], 0.01, drift=-0.2),
    Plant(2, [6.9, 11], 0.005, damping=[3.4, 6]),
]


def moving(plant, seed):
    """A course through random corners at about 1 m/s, which starts at t = 101."""
    parked = Course.parked(
        Robot("a", plant, 0.5, [0, 0]), Measurement(100, np.zeros(2), EXACT), 100, 3
    )
    corners = np.random.default_rng(seed).uniform(-0.5, 0.5, (10, 2)).cumsum(axis=0)
    plan = Plan(0.6 * np.arange(11), np.vstack([[0, 0], corners]), True)
    return parked.branch(parked.trajectory, plan, 101.0, 100.0)


@settings(max_examples=30)
@given(st.sampled_from(PLANTS), st.integers(0, 1000), st.floats(100.5, 108))
def test_a_braking_robot_keeps_to_its_path_and_only_falls_behind(plant, seed, start):
    course = moving(plant, seed)
    braked = course.braked(start, 0.4, start)
    path = course.trajectory.mean(np.linspace(start, start + 0.2, 2001))
    for position in braked.trajectory.mean(np.linspace(start, start + 5, 200)):
        assert np.hypot(*(path - position).T).min() < 3e-4
    assert np.allclose(braked.forecast.means[-1], path[-1], atol=3e-4)
    assert np.allclose(braked.plan.setpoint(start + 1e-6), course.plan.setpoint(start), atol=1e-4)


@pytest.mark.parametrize("plant", PLANTS)
def test_an_anchored_forecast_covers_a_robot_that_is_stuck(plant):
    course = moving(plant, 1)
    stuck = course.forecast.mean(103.0) + np.array([0.2, -0.3])
    forecast = course.anchored(Measurement(103.4, stuck, EXACT), 0.4, 103.4).forecast
    times = np.linspace(103.4, 120, 2000)
    first, _, errors, _ = forecast.enclose(times, times)
    assert (np.hypot(*(first - stuck).T) <= errors).all()
    assert errors[-1] < 1e-3


def test_a_plan_that_follows_a_measurement_carries_its_covariance():
    course = moving(PLANTS[0], 1)
    offset = np.array([0.05, 0.0])
    belief = course.belief(
        Measurement(103.0, course.trajectory.mean(103.0) + offset, 0.01 * np.eye(2))
    )
    added = belief.covariance(103.5) - course.trajectory.covariance(103.5)
    assert np.allclose(added, np.exp(-3.0) * np.diag([0.01 + 0.05**2, 0.01]))


def test_ordinary_noise_raises_no_alarm_in_two_robot_hours():
    """Odometry at 10 Hz from a parked robot, whose tube is the narrowest; heavy-tailed shocks."""
    rng, step = np.random.default_rng(0), 0.1
    count, decay = round(2 * 3600 / step), np.exp(-3.0 * step)
    shocks = rng.laplace(size=(count, 2)) / np.sqrt(2)
    positions = lfilter([np.sqrt(0.0025 / 6 * (1 - decay**2))], [1, -decay], shocks, axis=0)
    robot = Robot("a", PLANTS[0], 0.5, [0, 0])
    forecast = Course.parked(robot, Measurement(0, np.zeros(2), EXACT), 0, 3).forecast
    tracker, defaults = Tracker(2), Settings()
    for index, position in enumerate(positions, 1):
        time = index * step
        tracker.observe(
            Measurement(time, position, EXACT), forecast, Now(time, time), defaults, 1.0
        )
        assert not tracker.is_off_tube
