"""`ccpa measure` as a user runs it, with the shipped configurations."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Twist, TwistStamped
from support.drones import Airfield, Crazyflie, Px4
from support.live_fleet import Fleet, scenario
from support.optional import needs
from yard import CONFIGS

from ccpa_ros.files.log import load_log
from ccpa_ros.fitting.fit import fit

QUIET = {"diameter": 0.3, "gain": 2.0, "noise": 1e-5, "max_speed": 1.0}
LIMITS = ["--max-speed", "0.6", "--max-acceleration", "0.8"]


class Measuring:
    """The command, on simulated time."""

    def __init__(self, fleet, config, words):
        self._fleet, self.file = fleet, fleet.folder / "red.csv"
        parameters = yaml.safe_load((CONFIGS / f"{config}.yaml").read_text())
        # A block for the planner by name applies too.
        parameters["/red/planner"] = {"ros__parameters": {"use_sim_time": True}}
        (fleet.folder / "robot.yaml").write_text(yaml.safe_dump(parameters))
        command = [sys.executable, "-m", "ccpa_ros.cli.main", "measure", "red", *LIMITS]
        command += ["--params-file", str(fleet.folder / "robot.yaml"), "-o", str(self.file)]
        with (fleet.folder / "measure.txt").open("w") as said:
            self.process = subprocess.Popen([*command, *words.split()], stdout=said, stderr=said)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.said)
        assert "Traceback" not in self.said

    @property
    def said(self):
        return (self._fleet.folder / "measure.txt").read_text()

    def status(self):
        self._fleet.until(lambda: self.process.poll() is not None)
        return self.process.returncode


def test_a_differential_drive_is_measured_and_left_at_rest(tmp_path, ros_domain):
    topic = "/red/diff_drive_controller/cmd_vel"
    base = {"base": "differential", "command_type": "twist_stamped", "command_topic": topic}
    base |= {"state_topic": "/red/diff_drive_controller/odom", "look_ahead": 0.2, "start_yaw": 1.0}
    with Fleet(tmp_path, scenario({"red": [(0, 0)]}, defaults=QUIET)) as fleet:
        commands = fleet.listen(TwistStamped, topic)
        hardware = {f"red.{key}": value for key, value in base.items()}
        fleet.simulator({**hardware, "real_time_factor": 8.0}, watch=False)
        fleet.watch("red", base["state_topic"])
        fleet.until(lambda: len(fleet.track("red")))
        with Measuring(fleet, "diff_drive_controller", "--area 3 3 --duration 30") as measuring:
            assert measuring.status() == 0 and "ccpa fit" in measuring.said
        fleet.until(lambda: commands[-1].twist == Twist())
        assert np.abs(fleet.track("red")[:, 1:3]).max() < 1.5
        assert max(each.twist.linear.x for each in commands) <= 0.6 + 1e-9
    result = fit(load_log(measuring.file))
    assert result.problems == [] and result.keys["gain"] == 2.0
    assert result.keys["max_speed"] > 0.2 and result.keys["tracking_error"] < 0.08


def test_a_base_whose_odometry_ends_is_stopped(tmp_path, ros_domain):
    base = {"red.base": "holonomic", "red.state_type": "pose", "red.state_topic": "/mocap/red/pose"}
    with Fleet(tmp_path, scenario({"red": [(0, 0)]}, defaults=QUIET)) as fleet:
        commands = fleet.listen(Twist, "/red/cmd_vel")
        fleet.simulator({**base, "real_time_factor": 3.0}, watch=False)
        with Measuring(fleet, "holonomic", "--area 3 3") as measuring:
            fleet.until(lambda: commands and commands[-1].linear.x > 0.1)
            fleet.fault("red", odometry="silent")
            assert measuring.status() == 1 and "state stopped coming" in measuring.said
        fleet.until(lambda: commands[-1] == Twist())


@pytest.mark.parametrize(
    ("kind", "config"),
    [(Px4, "mavros"), pytest.param(Crazyflie, "crazyflie", marks=needs("crazyflie_interfaces"))],
)
def test_ctrl_c_lands_a_drone_and_keeps_the_log(kind, config, tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"red": [(0, 0, 1)]}, defaults=QUIET)) as fleet:
        drone = kind(fleet.node, "red", 1.0, 2.0)
        Airfield(fleet.node, [drone], speed=6.0)
        with Measuring(fleet, config, "--area 2 2 1") as measuring:
            if kind is Px4:
                fleet.until(drone.arm_in_offboard)
            fleet.until(lambda: drone.position[0] > 1.3)
            measuring.process.send_signal(signal.SIGINT)
            assert measuring.status() == 128 + signal.SIGINT
        assert drone.position[2] == 0 and drone.longest_fall == 0
        assert 0 < drone.hardest_touchdown < 0.7
    assert load_log(measuring.file).positions[:, 2].min() > 0.7
