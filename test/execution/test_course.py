"""Stops, and the other ways in which a course changes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from support.courses import EXACT, PLANTS, ROVER, course_along, scenario_with, smooth_plan, zigzag

from ccpa_ros.execution.braking import longest_overrun, longest_stop
from ccpa_ros.execution.inputs import Measurement
from ccpa_ros.execution.settings import TrackingSettings

DEFAULTS = TrackingSettings()


def off_path(course, braked, start):
    """How far the stop strays from the part of the path that it claims to use, in m."""
    path = course.trajectory.mean(start + np.linspace(0, course.overrun(start, DEFAULTS), 10_001))
    assert np.allclose(braked.forecast.means[-1], path[-1], atol=1e-3)
    return cKDTree(path).query(braked.trajectory.mean(start + np.linspace(0, 6, 300)))[0].max()


@settings(max_examples=25)
@given(st.sampled_from(PLANTS), st.integers(0, 1000), st.floats(100.5, 108), st.booleans())
def test_a_braking_robot_keeps_to_its_path_and_only_falls_behind(plant, seed, start, ramps):
    course = course_along(zigzag(seed, ramps), scenario_with(plant))
    braked = course.braked(start, DEFAULTS, start)
    assert course.overrun(start, DEFAULTS) == pytest.approx(DEFAULTS.brake_time / 2)
    assert off_path(course, braked, start) < 3e-4


@settings(max_examples=40)
@given(
    st.sampled_from(PLANTS),
    st.integers(0, 10_000),
    st.sampled_from([(0.7, 0.5, None), (0.5, 0.2, 0.5), (2.0, 2.0, None)]),
    st.sampled_from([100.0, 1.8e9]),
)
def test_a_stop_keeps_the_limit_even_where_the_plan_uses_all_of_it(plant, seed, limits, epoch):
    (speed, acceleration, braking), rng = limits, np.random.default_rng(seed)
    keys = {"max_speed": speed, "max_acceleration": acceleration, "max_braking": braking}
    plan = smooth_plan(plant, rng, speed, acceleration)
    course = course_along(plan, scenario_with(plant, **keys), epoch)
    start = epoch + rng.uniform(1, 12)
    braked = course.braked(start, DEFAULTS, start)
    times = start + np.arange(-4, 800) / 128
    means = braked.trajectory.mean(times)
    means[:4] = course.trajectory.mean(times[:4])
    hardest = np.hypot(*np.diff(means, 2, axis=0).T).max() * 128**2
    assert hardest <= (braking or acceleration) * 1.005
    assert off_path(course, braked, start) < 1e-3
    assert course.overrun(start, DEFAULTS) <= longest_overrun(course.robot, DEFAULTS)
    assert braked.plan.end - start <= longest_stop(course.robot, DEFAULTS)


@pytest.mark.parametrize("early", [0.0, 1e-6, 3e-5, 9e-5])
@pytest.mark.parametrize("plant", PLANTS)
def test_a_second_stop_keeps_the_limit_although_it_begins_just_before_a_setpoint(plant, early):
    plan = smooth_plan(plant, np.random.default_rng(1), 1.0, 1.0)
    course = course_along(plan, scenario_with(plant, max_speed=1.0, max_acceleration=1.0))
    first = course.braked(105.0, DEFAULTS, 105.0)
    for start in first.plan.times[first.plan.times > 105.0][:-1:16] - early:
        second = first.braked(start, DEFAULTS, start)
        times = start + np.arange(1e-6, 2, 1e-3)
        assert np.hypot(*second.trajectory.acceleration(times).T).max() <= 1.0 + 1e-6
        assert off_path(first, second, start) < 1e-3
        assert first.overrun(start, DEFAULTS) <= longest_overrun(course.robot, DEFAULTS)


@pytest.mark.parametrize("plant", PLANTS)
def test_a_stop_before_setting_off_stays_put(plant):
    course = course_along(zigzag(1), scenario_with(plant, max_acceleration=0.5))
    assert np.abs(course.braked(100.79, DEFAULTS, 100.7).forecast.means).max() < 1e-9


@pytest.mark.parametrize("limit", [None, 0.5])
@pytest.mark.parametrize("plant", PLANTS)
def test_an_anchored_forecast_covers_a_robot_that_is_stuck(plant, limit):
    course = course_along(zigzag(1), scenario_with(plant, max_acceleration=limit))
    stuck = course.forecast.mean(103.0) + np.array([0.2, -0.3])
    anchored = course.anchored(stuck, DEFAULTS, 110.0)
    times = np.linspace(110.0, 130, 2000)
    first, _, errors, _ = anchored.forecast.enclose(times, times)
    assert (np.hypot(*(first - stuck).T) <= errors + 1e-12).all()
    assert errors[-1] < 1e-3
    assert limit is None or np.abs(anchored.trajectory.acceleration(times + 1e-6)).max() < 1e-3


def test_a_replan_is_widened_by_what_the_tracking_error_does_not_explain():
    course = course_along(zigzag(1), scenario_with(tracking_error=0.02))
    seen = Measurement(103.0, course.trajectory.mean(103.0) + np.array([0.07, 0.0]), EXACT)
    added = course.belief(seen).covariance(103.5) - course.trajectory.covariance(103.5)
    assert np.allclose(added, np.exp(-3.0) * np.diag([0.05**2, 0.0]))


@pytest.mark.parametrize("plant", [ROVER, PLANTS[2]])
def test_no_change_of_course_makes_a_tube_narrower_than_the_steady_one(plant):
    course = course_along(zigzag(1), scenario_with(plant, {"criterion": "tube"}))
    seen = Measurement(103.0, course.trajectory.mean(103.0) + 0.05, 0.01 * np.eye(2))
    braked = course.braked(103.0, DEFAULTS, 103.0)
    steady = course.robot.tube.sigmas**2 * plant.steady_covariance[:2, :2]
    for changed in (
        course.branch(course.belief(seen), course.plan.after(104).shifted(-104), 104.0, 103.0),
        braked.unobserved_since(102.5).tightened(104.0),
        braked.stretched_to(seen.position, 103.0).anchored(seen.position, DEFAULTS, 104.0),
        course.frozen(103.0).as_unsure_as(braked).widened(0.1, 103.0).shifted(5.0),
    ):
        assert np.linalg.eigvalsh(changed.forecast.covariances - steady).min() > -1e-12
        assert np.allclose(changed.trajectory.covariance(110.0), steady)
