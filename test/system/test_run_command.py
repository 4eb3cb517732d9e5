"""How `ccpa run` ends, and what it shows on the way."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.odometry import Bystander, node, running
from visualization_msgs.msg import Marker, MarkerArray

from ccpa_ros.cli.main import main

pytestmark = pytest.mark.usefixtures("ros_domain")

RUN = ("-m", "ccpa_ros.cli.main", "run")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def scenario_file(tmp_path, robots, **keys):
    defaults = {"diameter": 0.5, "gain": 3.0, "noise": 0.0025, "max_speed": 2.0}
    path = tmp_path / "scene.json"
    path.write_text(json.dumps({"defaults": defaults, "robots": robots, **keys}))
    return path


@pytest.mark.parametrize(
    ("number", "early"),
    [
        (signal.SIGINT, True),
        (signal.SIGINT, False),
        (signal.SIGTERM, False),
        (signal.SIGKILL, False),
    ],
)
def test_a_signal_leaves_no_traceback_and_no_process(number, early):
    # No --stay: its status on Ctrl-C depends on whether the plans are certified by then.
    command = (*RUN, "exp1", "--real-time-factor", "0.05")
    with Bystander(["red"]) as bystander, running(*command, **PIPES, start_new_session=True) as run:
        bystander.spin_until(lambda: len(children_of(run)) == 5)
        bystander.spin_until(lambda: early or len(bystander.track("red")[0]))
        children = children_of(run)
        os.killpg(run.pid, number)
        _, errors = run.communicate(timeout=60)
        bystander.spin_until(lambda: not any(map(alive, children)), 5)
    assert "Traceback" not in errors
    assert run.returncode == (-number if number == signal.SIGKILL else 128 + number)


def test_a_simulated_run_takes_its_own_domain_on_localhost(monkeypatch):
    monkeypatch.delenv("ROS_DOMAIN_ID")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
    with running(*RUN, "exp1", **PIPES) as run:
        assert "on this machine only" in run.stderr.readline()
        while len(children_of(run)) < 2:
            time.sleep(0.05)
        variables = Path(f"/proc/{children_of(run)[0]}/environ").read_text().split("\0")
    assert "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in variables
    (domain,) = [each for each in variables if each.startswith("ROS_DOMAIN_ID=")]
    assert domain != "ROS_DOMAIN_ID=0"


def test_robots_that_cannot_agree_are_named_and_nobody_moves(tmp_path):
    robots = [
        {"name": "left", "start": [-2, 0], "goal": [2, 0]},
        {"name": "right", "start": [2, 0], "goal": [-2, 0]},
    ]
    scenario = scenario_file(tmp_path, robots, coordination="none")
    plan = tmp_path / "plan.json"
    with Bystander(["left"]) as bystander, running(*RUN, scenario, "-o", plan, **PIPES) as run:
        bystander.spin_until(lambda: run.poll() is not None, 200)
        output = run.stdout.read()
    assert run.returncode == 1
    assert "left" in output
    assert "no certified plans" in output
    assert bystander.track("left")[1][:, 0].max() < -1.8
    assert not plan.exists()


def test_robots_that_are_started_one_by_one_form_a_fleet(tmp_path):
    robots = [
        {"name": "a", "start": [-2, 0], "goal": [2, 0]},
        {"name": "b", "start": [0, -2], "goal": [0, 2]},
    ]
    scenario = scenario_file(tmp_path, robots, coordination="priority")
    (tmp_path / "sim.yaml").write_text("/**:\n  ros__parameters:\n    use_sim_time: true\n")
    command = (*RUN, scenario, "--params-file", tmp_path / "sim.yaml", "--robot")
    with (
        Bystander("ab") as bystander,
        node("simulator", {"scenario": scenario}),
        running(*command, "a") as a,
        running(*command, "b") as b,
    ):
        bystander.spin_until(lambda: None not in (a.poll(), b.poll()), 200)
    assert (a.returncode, b.returncode) == (0, 0)
    assert bystander.closest_approach() > 0.5
    assert bystander.track("b")[1][-1, :2] == pytest.approx([0, 2], abs=0.25)


def test_without_robots_to_drive_it_says_what_it_waits_for():
    with running(*RUN, "exp1", "--no-sim", "--robot", "blue", "--timeout", 20, **PIPES) as run:
        output, _ = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "time limit" in output
    assert "red: no word from its planner" in output


def test_a_bad_parameter_file_is_bad_input(tmp_path):
    (tmp_path / "bad.yaml").write_text("/simulator:\n  ros__parameters:\n    rate: fast\n")
    with running(*RUN, "exp1", "--params-file", "bad.yaml", cwd=tmp_path, **PIPES) as run:
        _, errors = run.communicate(timeout=120)
    assert run.returncode == 2
    assert "rate: must be a number" in errors
    assert "Traceback" not in errors


def test_without_ros_it_says_what_is_missing(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert main(["run", "exp3"]) == 2
    assert "rclpy is not installed" in capsys.readouterr().err


def test_the_markers_show_the_whole_scene_as_rviz_needs_it(tmp_path):
    robots = [
        {"name": "a", "start": [-2, 0], "goal": [2, 0]},
        {"name": "b", "start": [2, 0], "goal": [-2, 0]},
    ]
    world = {
        "obstacles": [{"center": [0, 2], "radius": 0.5}, {"min": [1, -3], "max": [2, -2]}],
        "bounds": {"min": [-4, -4], "max": [4, 4]},
    }
    scenario = scenario_file(tmp_path, robots, resolution="free", horizon=6.0, **world)
    with Bystander() as bystander, running(*RUN, scenario, "--processes", 1) as run:
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        pictures = bystander.listen(MarkerArray, "/ccpa/markers", latched)
        bystander.spin_until(lambda: run.poll() is not None, 200)
    assert run.returncode == 0

    for picture in pictures:
        assert len({(each.ns, each.id) for each in picture.markers}) == len(picture.markers)
        for marker in picture.markers:
            assert marker.header.frame_id == "map"
            assert all(
                math.isfinite(p.x + p.y + p.z) for p in [marker.pose.position, *marker.points]
            )
            assert marker.action == Marker.DELETE or (marker.scale.x > 0 and marker.color.a > 0)
    drawn = {(m.ns, m.id): m for each in pictures for m in each.markers if m.action == Marker.ADD}
    assert {ns for ns, _ in drawn} >= {
        *("bodies", "names", "paths", "uncertainty", "tubes", "goals", "obstacles", "walls")
    }
    assert (drawn["names", 0].text, drawn["names", 1].text) == ("a", "b")
    assert drawn["bodies", 0].pose.position.x == pytest.approx(2.0, abs=0.3)
    assert drawn["paths", 1].points[-1].x == pytest.approx(-2.0, abs=0.11)
