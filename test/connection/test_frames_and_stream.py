"""Frames and the sampled stream, each against an independent route."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ccpa_ros.connection.frames import Frame, Pose
from ccpa_ros.connection.options import CommandOptions, FrameOptions, StateOptions
from ccpa_ros.connection.placeholders import Placeholders
from ccpa_ros.connection.stream import Attitude, mean_setpoint
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan

angles = st.floats(-3.1, 3.1)
points = st.tuples(*[st.floats(-100, 100)] * 3)
seeds = st.integers(0, 2**32)


def wxyz(rotation):
    return np.roll(rotation.as_quat(), 1)


@given(points, st.tuples(angles, angles, angles), points)
def test_frames_agree_with_scipy(origin, rpy, point):
    rotation = Rotation.from_euler("xyz", rpy)
    for frame in (Frame.from_euler(origin, rpy), Frame.from_quaternion(origin, 3 * wxyz(rotation))):
        shared = frame.to_shared(point)
        assert shared == pytest.approx(rotation.apply(point) + origin, abs=1e-9)
        assert frame.to_own(shared) == pytest.approx(point, abs=1e-9)


@given(angles, angles, st.floats(-1, 1))
def test_headings_add_up_however_the_body_is_tilted(frame_yaw, yaw, tilt):
    frame = Frame.from_euler((1, 2, 3), (0, 0, frame_yaw))
    shared = frame.yaw_to_shared(wxyz(Rotation.from_euler("xyz", (tilt, tilt, yaw))))
    assert np.exp(1j * shared) == pytest.approx(np.exp(1j * (frame_yaw + yaw)))
    assert frame.yaw_to_own(shared) == pytest.approx(yaw, abs=1e-9)


def test_an_empty_quaternion_gives_no_heading():
    assert np.isnan(Frame.from_euler((0, 0, 0), (0, 0, 0)).yaw_to_shared((0, 0, 0, 0)))


def test_a_quarter_turn_swaps_the_variances():
    frame = Frame.from_euler((5, 5, 0), (0, 0, np.pi / 2))
    assert frame.covariance_to_shared(np.diag([1.0, 4, 9])) == pytest.approx(np.diag([4.0, 1, 9]))


@pytest.mark.parametrize("absurd", [1e3, 99999.0, 1e12, -1.0])
def test_a_variance_that_is_absurd_from_the_start_states_nothing(absurd):
    placeholders, stated = Placeholders(), np.diag([1e-4, 2e-4, absurd])
    assert np.array_equal(placeholders.removed_from(stated), np.diag([1e-4, 2e-4, 0]))
    lost = np.diag([absurd, absurd, absurd])
    assert np.array_equal(placeholders.removed_from(lost), np.diag([absurd, absurd, 0]))


def test_an_absurd_variance_that_changes_is_a_statement():
    placeholders = Placeholders()
    placeholders.removed_from(1e4 * np.eye(3))
    for variance in (2e4, 1e4):
        assert placeholders.removed_from(variance * np.eye(3))[0, 0] == variance


@given(seeds, st.floats(-1, 4), st.floats(0.001, 1.5))
def test_the_mean_setpoint_is_the_integral(seed, start, duration):
    rng = np.random.default_rng(seed)
    plan = Plan(np.cumsum(rng.uniform(0.01, 1, 6)), rng.uniform(-9, 9, (6, 2)), rng.random(6) < 0.5)
    dense = plan.setpoint(start + duration * (np.arange(20_000) + 0.5) / 20_000)
    assert mean_setpoint(plan, start, duration) == pytest.approx(dense.mean(axis=0), abs=5e-3)


def test_a_held_setpoint_is_exact_on_the_wall_clock():
    plan = Plan(1.8e9 + np.array([0, 0.005, 0.011]), [[5e6 + 0.1, 0.3]] * 3)
    assert mean_setpoint(plan, 1.8e9 - 0.001, 0.02).tolist() == [5e6 + 0.1, 0.3]


def test_a_planar_plan_climbs_to_its_altitude_and_keeps_the_heading():
    grounded = Pose(0, np.array([1.0, 2.0, 0.1]), 0.7, np.zeros((3, 3)))
    attitude = Attitude(CommandOptions(altitude=1.1), grounded)
    stream = np.array([attitude.advance(np.array([3.0, 4.0])) for _ in range(150)])
    assert (stream[:, :2] == (3, 4)).all() and attitude.yaw == 0.7
    assert stream[[49, 99, 149], 2] == pytest.approx([0.6, 1.1, 1.1])
    assert attitude.advance(np.array([3.0, 4.0, 5.0]))[2] == 5
    assert Attitude(CommandOptions(), grounded).advance(np.array([3.0])).tolist() == [3, 2, 0.1]


def test_topics_go_under_the_robot_unless_they_are_absolute():
    assert StateOptions(type="pose").topic_of("a") == "/a/pose"
    assert StateOptions(topic="/mocap/<robot>/pose").topic_of("a") == "/mocap/a/pose"
    assert CommandOptions(type="twist", topic="base/cmd").topic_of("a") == "/a/base/cmd"


@pytest.mark.parametrize(
    ("kind", "values", "key"),
    [
        (CommandOptions, {"rate": 0.0}, "rate"),
        (CommandOptions, {"altitude": "high"}, "altitude"),
        (CommandOptions, {"base": "differential"}, "type"),
        (CommandOptions, {"look_ahead": 0.0}, "look_ahead"),
        (CommandOptions, {"max_wheel_speed": 1.0}, "wheel_separation"),
        (FrameOptions, {"position": (1.0, 2.0)}, "position"),
        (FrameOptions, {"source": "tf", "rpy": (0.0, 0.0, 1.0)}, "rpy"),
        (StateOptions, {"sigma": -1.0}, "sigma"),
    ],
)
def test_bad_options_are_refused_by_name(kind, values, key):
    with pytest.raises(InvalidValue) as refusal:
        kind(**values)
    assert refusal.value.key == key
