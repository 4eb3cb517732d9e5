"""The manual's set-up in simulators that we did not write, judged from their true positions."""

import time

import numpy as np
import pytest
import yaml
from rclpy.action import ActionClient
from support import closed_loop
from support.live_fleet import Fleet, pose
from support.third_party import SlowBase

from ccpa_ros import load_scenario, plan
from ccpa_ros.action import Navigate
from ccpa_ros.connection.params_file import as_connected
from ccpa_ros.msg import Plan

PATIENT = {"protocol.silence_timeout": 10.0}
"""On a busy machine, the simulator's clock may stand still for longer than a planner allows."""


@pytest.mark.parametrize(
    ("case", "package"), [("localizer", "irsim"), ("slow_base", "irsim"), ("wind", "rotorpy")]
)
def test_four_robots_cross_with_no_contact_and_no_halt(tmp_path, ros_domain, case, package):
    pytest.importorskip(package)
    result = closed_loop.run(
        tmp_path, case, "_manual", 0, 90, speed=3.0, goals=3, parameters=PATIENT
    )
    assert result["least_gap"] > 0
    assert not result["halts"], result["log"]
    assert result["goals"] >= 3 and not result["failed"]
    assert "inside the certified tube of" in result["log"]
    assert case != "slow_base" or result["least_forward_speed"] >= 0
    assert case != "localizer" or "derived localization_error of 0.25 m" in result["log"]


def test_a_differential_drive_is_on_time_faces_its_goal_and_stops_gently(tmp_path, ros_domain):
    pytest.importorskip("irsim")
    data = yaml.safe_load((closed_loop.FILES / "slow_base_manual.yaml").read_text())
    data["defaults"]["localization_error"] = 0.1
    data["robots"] = [{"name": "a", "start": [-3, -3], "goal": [-1, -3]}]
    parameters = closed_loop.parameters_of("slow_base", "_manual")
    base = SlowBase([[-3, -3]], np.random.default_rng(1), tmp_path)
    with Fleet(tmp_path, data) as fleet:
        wishes = {**PATIENT, "command.final_heading": True, "protocol.discovery_time": 0.0}
        fleet.planner("a", parameters=wishes, files=[parameters])
        bridge, status, speeds = closed_loop.Bridge(fleet, base, 4.0), fleet.status["a"], []
        plans = fleet.listen(Plan, "/ccpa/plans")

        def until(condition):
            deadline = time.monotonic() + 90
            while not condition():
                assert time.monotonic() < deadline
                bridge.step()
                speeds.extend(each.twist.linear.x for each in bridge.commands if each)

        until(lambda: status["result"] == "reached")
        assert status["localization_error"] == "0.1"
        driven = as_connected(load_scenario(fleet.file), parameters)
        assert plans[-1].diameter == pytest.approx(driven.envelope(driven.robots[0]).diameter)
        moving = np.abs(np.reshape(plans[-1].means, (-1, 2))[:, 0] + 1) > driven.goal_tolerance
        took = np.array(plans[-1].times)[moving][-1] - plans[-1].start_time
        # The scenario's start is the steered point's, and the simulator's is the axle's.
        assert took == pytest.approx(plan(driven).arrivals["a"][0], abs=0.7)

        client = ActionClient(fleet.node, Navigate, "/a/navigate")
        until(client.server_is_ready)

        def send(x, y, yaw):
            goal = Navigate.Goal(pose=pose(x, y))
            goal.pose.pose.orientation.z, goal.pose.pose.orientation.w = (
                np.sin(yaw / 2),
                np.cos(yaw / 2),
            )
            until((accepted := client.send_goal_async(goal)).done)
            return accepted.result().get_result_async()

        until((result := send(-2.0, -2.5, 1.0)).done)
        assert result.result().result.code == Navigate.Result.REACHED
        assert base.positions[0] == pytest.approx([-2.0, -2.5], abs=0.04)
        assert abs(np.exp(1j * base.headings[0]) - np.exp(1j)) < 0.06

        send(3.2, -3.3, 0.0)
        until(lambda: speeds[-1] > 0.5)
        base.stated_sigma = 0.2
        until(lambda: "is lost" in status["reason"] and speeds[-1] == 0)
        base.stated_sigma = 0.0
        until(lambda: speeds[-1] > 0.5)
        fleet.processes["a"].terminate()
        until(lambda: speeds[-1] == 0)
        client.destroy()
        assert min(speeds) >= 0 and np.abs(np.diff(speeds)).max() < 5 * 0.388 * base.period
        assert fleet.processes["a"].wait(20) == 0
