"""The simulator as a process, over DDS."""

import json
import math
import subprocess
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from support.odometry import Bystander, node, seconds

pytestmark = pytest.mark.usefixtures("ros_domain")


@pytest.fixture
def scenario(tmp_path):
    robots = [
        {"name": "a", "start": [0, 0], "goal": [4, 0]},
        {"name": "b", "start": [2, 0], "goal": [2, 0]},
    ]
    path = tmp_path / "two.json"
    defaults = {"diameter": 0.5, "gain": 5.0, "noise": 0.0}
    path.write_text(json.dumps({"robots": robots, "defaults": defaults}))
    return path


def stream(bystander, topic, message):
    """Answer every tick of the clock with ``message``, as a planner does."""
    publisher = bystander.node.create_publisher(type(message), topic, 10)

    def answer(clock):
        if hasattr(message, "header"):
            message.header.stamp = clock.clock
        publisher.publish(message)

    bystander.node.create_subscription(Clock, "/clock", answer, 10)


def pose(x, y, z=0.0):
    message = PoseStamped()
    message.pose.position.x, message.pose.position.y, message.pose.position.z = x, y, z
    return message


def set_parameter(bystander, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return bystander.call(SetParameters, "/simulator/set_parameters", request).results[0]


def test_it_follows_setpoints_and_reports_collisions_and_arrivals(scenario):
    with Bystander("ab") as bystander, node("simulator", {"scenario": scenario}):
        reports = bystander.listen(DiagnosticArray, "/diagnostics")
        bystander.spin_until(lambda: len(bystander.track("a")[0]) > 2)
        stream(bystander, "/a/setpoint", pose(4.0, 0.0))

        def facts():
            return {each.key: each.value for each in reports[-1].status[0].values}

        bystander.spin_until(lambda: reports and facts()["arrived"] == "a b")
    assert facts()["collisions"] == "1"
    assert reports[-1].status[0].message.startswith("a collided with b")
    times, positions = bystander.track("a")
    moving = positions[:, 0] > 0
    left = 4 - positions[moving, 0]
    assert left / left[0] == pytest.approx(np.exp(-5 * (times[moving] - times[moving][0])))


def test_time_waits_for_a_late_command(scenario):
    parameters = {"scenario": scenario, "max_wait": 60}
    with Bystander() as bystander, node("simulator", parameters):
        ticks = bystander.listen(Clock, "/clock")
        stream(bystander, "/a/setpoint", pose(0.0, 0.0))
        bystander.spin_until(lambda: bystander.node.count_subscribers("/a/setpoint"))
        start = len(ticks)
        bystander.spin_until(lambda: len(ticks) > start + 50)
        before = seconds(ticks[-1].clock)
        time.sleep(1.5)
        waited = time.monotonic()
        bystander.spin_until(lambda: time.monotonic() > waited + 0.3)
        assert seconds(ticks[-1].clock) - before < time.monotonic() - waited + 0.5


def test_positions_are_in_the_robots_own_frame(scenario):
    parameters = {"scenario": scenario, "b.frame": f"[2.0,0.0,0.0,{math.pi / 2}]"}
    parameters |= {"b.state_type": "pose", "b.command_topic": "/b/in", "real_time_factor": 4}
    with Bystander() as bystander, node("simulator", parameters):
        states = bystander.listen(PoseStamped, "/b/pose")
        reports = bystander.listen(DiagnosticArray, "/diagnostics")
        bystander.spin_until(lambda: states)
        assert (states[0].pose.position.x, states[0].pose.position.y) == (0, 0)
        # Its own +y is the shared -x, where a stands.
        stream(bystander, "/b/in", pose(0.0, 2.0, 1.5))
        bystander.spin_until(lambda: reports and "collided" in reports[-1].status[0].message)
        bystander.spin_until(lambda: states[-1].pose.position.y > 1.99)
    assert states[-1].pose.position.z == 1.5


@pytest.mark.parametrize(("kind", "name"), [(Twist, "twist"), (TwistStamped, "twist_stamped")])
def test_a_differential_drive_keeps_its_wheel_limit(scenario, kind, name):
    parameters = {"scenario": scenario, "a.base": "differential", "a.command_type": name}
    parameters |= {"a.max_wheel_speed": 0.5, "a.start_yaw": math.pi / 2, "a.look_ahead": 0.1}
    with Bystander() as bystander, node("simulator", parameters):
        states = bystander.listen(Odometry, "/a/odom")
        bystander.spin_until(lambda: states)
        command = kind()
        getattr(command, "twist", command).linear.x = 3.0
        stream(bystander, "/a/cmd_vel", command)
        bystander.spin_until(lambda: states[-1].pose.pose.position.y > 0.1)
    assert states[0].pose.pose.position.y == pytest.approx(-0.1)
    assert states[-1].pose.pose.position.x == pytest.approx(0.0)
    assert states[-1].twist.twist.linear.x == pytest.approx(0.5)


def test_faults_are_injected_through_parameters(scenario):
    with Bystander("ab") as bystander, node("simulator", {"scenario": scenario}):

        def newest(robot):
            return bystander.track(robot)[1][-1:].ravel()

        def let_pass(robot, ticks):
            count = len(bystander.track(robot)[0])
            bystander.spin_until(lambda: len(bystander.track(robot)[0]) > count + ticks)

        assert set_parameter(bystander, "a.speed_factor", 0).successful
        stream(bystander, "/a/setpoint", pose(1.0, 0.0))
        assert set_parameter(bystander, "a.push", [0.0, 3.0, 0.0]).successful
        let_pass("a", 30)
        assert newest("a").tolist() == [0, 3, 0]

        set_parameter(bystander, "b.odometry", "nan")
        bystander.spin_until(lambda: np.isnan(newest("b")).all())
        set_parameter(bystander, "b.odometry", "silent")
        let_pass("a", 20)
        assert bystander.track("a")[0][-1] > bystander.track("b")[0][-1] + 0.2

        for name, value in [("a.speed_factor", 2.0), ("a.push", "far"), ("a.odometry", "off")]:
            refusal = set_parameter(bystander, name, value)
            assert not refusal.successful
            assert name in refusal.reason


@pytest.mark.parametrize(
    ("key", "value"), [("rate", 0), ("a.base", "boat"), ("a.max_speed", -1), ("a.frame", "[1,2]")]
)
def test_a_bad_parameter_is_refused_by_name(scenario, key, value):
    with node("simulator", {"scenario": scenario, key: value}, stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 2
        assert f"error: {key}" in process.stderr.read()
