"""A base under the drive law, integrated here, against the moments that are certified."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccpa_ros.connection.drive import Drive, as_driven, top_speed
from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.connection.stream import mean_setpoint
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot

HOLONOMIC = CommandOptions(type="twist", max_speed=1.5, max_yaw_rate=0.5)
DIFFERENTIAL = CommandOptions(
    type="twist",
    base="differential",
    look_ahead=0.2,
    wheel_separation=0.4,
    max_wheel_speed=1.5,
    allow_reverse=True,
)
ROBOT = Robot("a", Plant(2, gain=[[3, 0.5], [0, 2]], drift=0.2), 0.5, [0, 0])
ZIGZAG = Plan([0, 2, 3, 5], [[0, 0], [1.2, 0], [1.2, 0.6], [0.2, 0]], True)
NO_SPREAD = np.zeros((3, 3))


def drive_along(options, yaw, every=1, delay=0):
    """The planned point at each command, with odometry ``every`` periods, ``delay`` late."""
    drive, period = Drive(ROBOT, options), 1 / options.rate
    axle, poses, points = -options.offset * np.exp(1j * yaw), [], []
    for step in range(350):
        poses.append(Pose(step * period, np.array([axle.real, axle.imag, 0]), yaw, NO_SPREAD))
        points.append(axle + options.offset * np.exp(1j * yaw))
        seen = poses[max(step - delay, 0) // every * every]
        setpoint = np.append(mean_setpoint(ZIGZAG, step * period, period), 0)
        command = drive.command(seen, setpoint, 1.0, step * period)
        for _ in range(20):
            axle += complex(command.x, command.y) * np.exp(1j * yaw) * period / 20
            yaw += command.yaw * period / 20
    return np.column_stack([np.real(points), np.imag(points)]), yaw


@settings(max_examples=15)
@given(st.sampled_from([HOLONOMIC, DIFFERENTIAL]), st.floats(-3.14, 3.14), st.sampled_from([1, 5]))
def test_the_planned_point_follows_the_certified_mean(options, yaw, every):
    points, _ = drive_along(options, yaw, every, delay=every - 1)
    certified = ROBOT.follow(ZIGZAG).mean(np.arange(350) / 50)
    assert np.linalg.norm(points - certified, axis=1).max() < 0.01


def test_a_holonomic_base_turns_to_its_heading_the_short_way():
    assert drive_along(HOLONOMIC, -2.8)[1] == pytest.approx(1.0 - 2 * np.pi, abs=0.05)


@given(st.floats(-3.14, 3.14), st.floats(0.01, 100))
def test_wheel_limits_are_kept_without_turning_the_command(angle, distance):
    robot = Robot("a", Plant(2, 3.0), 0.5, [0, 0])
    options = replace(DIFFERENTIAL, rate=1000.0)
    target = np.array([0.2 + distance * np.cos(angle), distance * np.sin(angle), 0])
    command = Drive(robot, options).command(Pose(0, np.zeros(3), 0, NO_SPREAD), target, 0, 0)
    assert max(abs(command.x + side * 0.2 * command.yaw) for side in (-1, 1)) <= 1.5 + 1e-9
    velocity = complex(command.x, 0.2 * command.yaw)
    assert velocity / abs(velocity) == pytest.approx(np.exp(1j * angle), abs=0.01)
    assert abs(velocity) >= min(3 * distance, top_speed(options)) - 1e-9


def test_the_top_speed_is_the_worst_over_all_directions():
    angles = np.linspace(0, 2 * np.pi, 10_000)
    rims = np.abs(np.cos(angles)) + np.abs(np.sin(angles)) / 0.2 * 0.4 / 2
    assert top_speed(DIFFERENTIAL) == pytest.approx(1.5 / rims.max(), rel=1e-6)
    assert top_speed(replace(DIFFERENTIAL, max_yaw_rate=1.0)) == pytest.approx(0.2)


def test_the_planned_disc_holds_the_body_and_the_speed_leaves_room():
    planned = as_driven(ROBOT, DIFFERENTIAL)
    assert planned.diameter / 2 == pytest.approx(0.2 + 0.5 / 2)
    assert planned.max_speed < top_speed(DIFFERENTIAL)
    untouched = as_driven(ROBOT, CommandOptions())
    assert (untouched.diameter, untouched.max_speed) == (0.5, None)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (Plant(2, 3.0, damping=2.0), "first-order"),
        (Plant(3, 3.0), "3-D"),
        (Plant(2, 40.0), "at least 80 Hz"),
    ],
)
def test_a_plant_that_the_base_cannot_be_is_refused(plant, words):
    with pytest.raises(InvalidValue, match=words):
        as_driven(Robot("a", plant, 0.5, np.zeros(plant.dimension)), DIFFERENTIAL)
