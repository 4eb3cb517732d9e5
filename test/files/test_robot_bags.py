"""A bag of each shipped configuration's own topics gives the log that the drive itself kept."""

import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ccpa_ros.cli.main import main
from ccpa_ros.connection.params_file import read_connection
from ccpa_ros.files.bag import load_bag
from ccpa_ros.files.log import Log
from ccpa_ros.fitting.fit import fit
from ccpa_ros.measuring.brief import Brief

sys.path.insert(0, str(Path(__file__).parents[1] / "measuring"))
from yard import CONFIGS, Base, Drone, drive

STORE = get_typestore(Stores.ROS2_JAZZY)
FIELDS = "std_msgs/Header header\nfloat32 x\nfloat32 y\nfloat32 z\nfloat32 yaw"
STORE.register(get_types_from_msg(FIELDS, "crazyflie_interfaces/msg/Position"))


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def message(kind, time, values):
    stamp = make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
    header, (x, y, z, yaw) = make("std_msgs/Header", stamp, "odom"), values
    twist = make(
        "geometry_msgs/Twist",
        *(make("geometry_msgs/Vector3", *v) for v in [(x, y, z), (0, 0, yaw)]),
    )
    turn = make("geometry_msgs/Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2))
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, z), turn)
    unsure = [
        make(f"geometry_msgs/{name}WithCovariance", part, np.zeros(36))
        for name, part in [("Pose", pose), ("Twist", twist)]
    ]
    return {
        "twist": twist,
        "twist_stamped": make("geometry_msgs/TwistStamped", header, twist),
        "pose": make("geometry_msgs/PoseStamped", header, pose),
        "odometry": make("nav_msgs/Odometry", header, "", *unsure),
        "crazyflie": make("crazyflie_interfaces/Position", header, x, y, z, yaw),
    }[kind]


def record(path, config, seconds):
    """As a simulation at half speed would be recorded."""
    state, _, command = read_connection(CONFIGS / f"{config}.yaml", "red")[:3]
    robot, area = (Base(), (3.0, 3.0)) if command.is_velocity else (Drone(1.5), (3.0, 3.0, 1.0))
    outcome = drive(config, robot, Brief(area, 0.6, 0.8, duration=seconds))
    sent = [each if command.is_velocity else (*each.point, each.yaw) for each in outcome.commands]
    with Writer(path, version=9) as writer:
        for options, rows in ((state, outcome.states), (command, sent)):
            kind = message(options.type, 0, [0.0] * 4).__msgtype__
            connection = writer.add_connection(options.topic_of("red"), kind, typestore=STORE)
            for time, values in zip(outcome.times, rows, strict=True):
                raw = STORE.serialize_cdr(message(options.type, time, values), kind)
                writer.write(connection, round((1.7e9 + 2 * time) * 1e9), raw)
    return outcome.log, command


@pytest.mark.parametrize("config", sorted(path.stem for path in CONFIGS.glob("*.yaml")))
def test_the_setpoints_are_recovered(config, tmp_path):
    kept, command = record(tmp_path / "bag", config, 6.0)
    log = load_bag(tmp_path / "bag", look_ahead=command.offset)
    assert log.gain == kept.gain
    rows = slice(1, len(kept.times) + 1)
    assert log.positions[rows] == pytest.approx(kept.positions, abs=1e-5)
    assert np.quantile(np.abs(log.setpoints[rows] - kept.setpoints), 0.9) < 0.015


def test_a_bag_of_velocities_is_fitted_with_or_without_the_parameters(tmp_path, capsys):
    record(tmp_path / "bag", "diff_drive_controller", 25.0)
    assert "look_ahead of 0.1 m" in load_bag(tmp_path / "bag").notes[-1]
    parameters = str(CONFIGS / "diff_drive_controller.yaml")
    words = ["fit", str(tmp_path / "bag"), "--params-file", parameters, "--robot", "red"]
    assert main([*words, "--gain", "1.5"]) == 0
    keys = yaml.safe_load(capsys.readouterr().out)
    assert keys["gain"] == 1.5 and 0.15 < keys["max_speed"] < 0.6 and keys["tracking_error"] < 0.1


@pytest.mark.parametrize("area", [(3.0, 3.0), (3.0, 3.0, 1.2)])
def test_a_flight_from_the_ground_to_the_ground_is_fitted_whole(area):
    outcome = drive("crazyflie", Drone(), Brief(area, 0.8, 1.5, duration=35.0))
    # It waited to be armed for 10 s, under a setpoint that was already above it.
    waiting = np.tile([3.0, -2.0, 0.0], (200, 1))
    setpoints = np.vstack(
        [waiting + np.array([0, 0, 0.5]), [each.point for each in outcome.commands]]
    )
    positions = np.vstack([waiting, outcome.states[:, :3]])
    result = fit(Log(np.arange(len(positions)) / 20, setpoints, positions), order=2)
    assert result.problems == [] and len(result.sensor_noise) == len(area)
    assert np.mean(result.keys["gain"]) == pytest.approx(9, rel=0.2)
    assert result.keys["max_speed"] > 0.55 and result.keys["tracking_error"] < 0.1
