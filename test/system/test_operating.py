"""One fleet in service, in a namespace, worked from the command line, RViz's topics and rclpy."""

import json
import math
import re
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from geometry_msgs.msg import PointStamped, PoseStamped
from support.odometry import Bystander, running
from visualization_msgs.msg import Marker, MarkerArray

from ccpa_ros.cli.main import main
from ccpa_ros.launching.network import private_domain

ROOT = Path(__file__).parents[2]
CCPA = ("-m", "ccpa_ros.cli.main")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
SCENARIO = {
    "timing_slack": 1.0,
    "obstacles": [{"center": [0, -4], "radius": 1}],
    "defaults": {"diameter": 0.5, "gain": 3.0, "noise": 0.0005, "max_speed": 2.0},
    "robots": [
        {"name": "red", "start": [0, 0], "localization_error": 0.1, "tracking_error": 0.05},
        {"name": "blue", "start": [0, 5]},
    ],
}
# Like a drone under MAVROS, blue counts from its own origin and calls that frame "map".
PARAMETERS = """
/**/simulator: {ros__parameters: {blue: {frame: [0.0, 5.0, 0.0, 0.0]}}}
/site/blue/planner: {ros__parameters: {frame: {source: start}}}
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    (folder / "scene.json").write_text(json.dumps(SCENARIO))
    (folder / "params.yaml").write_text(PARAMETERS)
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("ROS_DOMAIN_ID", str(stack.enter_context(private_domain())))
        patch.setenv("CCPA_NAMESPACE", "/site")
        # Humble always checks the type of what is put into a message; later releases on request.
        patch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")
        log = stack.enter_context((folder / "log").open("w"))
        command = ("run", "scene.json", "--stay", "--params-file", "params.yaml", "--processes", 1)
        run = running(*CCPA, *command, cwd=folder, stdout=subprocess.PIPE, stderr=log)
        run, bystander = stack.enter_context(run), stack.enter_context(Bystander())
        bystander.spin_until(lambda: "certified" in (folder / "log").read_text(), 120)
        yield SimpleNamespace(run=run, bystander=bystander, log=folder / "log")


def ccpa(*words):
    with running(*CCPA, *words, "--wait", 30, **PIPES) as process:
        output, errors = process.communicate(timeout=120)
    assert "Traceback" not in errors
    return SimpleNamespace(status=process.returncode, output=output, errors=errors)


def test_send_takes_a_robot_to_its_goal_and_says_why_when_it_cannot(fleet):
    sent = ccpa("send", "blue", -1, 5, "--json")
    answer = json.loads(sent.output)
    assert (sent.status, answer["result"]) == (0, "reached")
    assert math.dist(answer["position"], [-1, 5, 0]) < 0.3
    assert "blue: " in sent.errors

    refused = ccpa("send", "red", 0, -4)
    assert refused.status == 1
    assert refused.output.startswith("red did not reach (0, -4): unreachable: ")
    unknown = ccpa("send", "green", 0, 0)
    assert unknown.status == 2
    assert "no robot called green, only blue, red" in unknown.errors
    assert re.search(r"^blue +idle +-\d\.\d\d, \d\.\d\d +reached$", ccpa("status").output, re.M)


def test_stop_returns_at_rest_resume_goes_on_and_ctrl_c_cancels(fleet):
    with running(*CCPA, "send", "red", 200, 0, "--wait", 30, **PIPES) as errand:
        assert any("moving" in line for line in errand.stderr)
        stopped = ccpa("stop")
        assert (stopped.status, stopped.output) == (0, "2 robots stopped\n")
        red = json.loads(ccpa("status", "--json").output)["robots"]["red"]
        assert (red["state"], red["stopped"], red["result"]) == ("holding", "true", "")

        poses = fleet.bystander.listen(PoseStamped, "/site/red/measured_pose")
        assert ccpa("resume").status == 0
        fleet.bystander.spin_until(
            lambda: poses and poses[-1].pose.position.x > red["position"][0] + 0.5
        )
        errand.send_signal(signal.SIGINT)
        assert errand.wait(30) == 130
    fleet.bystander.spin_until(lambda: "goal cancelled" in fleet.log.read_text())


def test_rviz_sees_measured_robots_with_their_margins_and_can_send_any_of_them(fleet):
    node, spin_until = fleet.bystander.node, fleet.bystander.spin_until
    pictures = fleet.bystander.listen(MarkerArray, "/site/ccpa/markers")
    select = node.create_publisher(PointStamped, "/site/ccpa/select", 1)
    goals = node.create_publisher(PoseStamped, "/site/ccpa/goal_pose", 1)

    def shown(ns, number):
        drawn = [each for each in pictures[-1].markers if each.action == Marker.ADD]
        return next(each for each in drawn if (each.ns, each.id) == (ns, number))

    spin_until(lambda: pictures and shown("states", 1).text == "idle")
    spin_until(lambda: shown("bodies", 1).color.a == 1 and shown("bodies", 1).pose.position.y > 4.5)
    assert shown("bodies", 0).scale.x == 0.5
    assert shown("localization_error", 0).scale.x == pytest.approx(0.7)
    across = [point.x for point in shown("tracking_error", 0).points]
    assert max(across) - min(across) == pytest.approx(0.8)

    spin_until(lambda: select.get_subscription_count() and goals.get_subscription_count())
    select.publish(PointStamped(point=shown("bodies", 1).pose.position))
    spin_until(lambda: shown("selection", 0).points[0].y > 4.5)
    spin_until(lambda: node.count_publishers("/site/blue/goal_pose"))
    goal = PoseStamped()
    goal.header.frame_id, goal.pose.position.x, goal.pose.position.y = "map", -1.0, 6.5
    again = node.create_timer(1.0, lambda: goals.publish(goal))
    spin_until(lambda: shown("bodies", 1).pose.position.y > 5.5)
    again.cancel()


def test_the_manuals_goal_client_works(fleet):
    example = ROOT / "docs" / "examples" / "send_goal.py"
    assert example.read_text() in (ROOT / "docs" / "ros.md").read_text()
    with running(example, "site/blue", 0, 6, **PIPES) as client:
        output, errors = client.communicate(timeout=120)
    assert (client.returncode, output.splitlines()[-1]) == (0, "reached"), errors


def test_nothing_is_left_outside_the_namespace(fleet):
    node = fleet.bystander.node
    everything = node.get_topic_names_and_types() + node.get_service_names_and_types()
    inside = [name for name, _ in everything if name.startswith("/site/")]
    assert {"/site/ccpa/plans", "/site/red/odom", "/site/ccpa/stop"} <= set(inside)
    common = re.compile(r"/(site/.*|bystander/.*|goal_client/.*|_ccpa_.*|clock|rosout|tf.*)")
    assert {name for name, _ in everything if not common.fullmatch(name)} <= {"/parameter_events"}


def test_ctrl_c_is_no_failure_while_robots_are_under_way(fleet):
    with running(*CCPA, "send", "blue", 0, 200, "--wait", 30, **PIPES) as errand:
        assert any("moving" in line for line in errand.stderr)
        fleet.run.send_signal(signal.SIGINT)
        output, _ = fleet.run.communicate(timeout=90)
        assert errand.wait(60) == 1
    assert fleet.run.returncode == 0, output
    assert "the fleet ran until it was ended, with no collision" in output
    assert "Traceback" not in fleet.log.read_text()


def test_without_a_fleet_the_domain_is_named(ros_domain, capsys):
    assert main(["stop", "--wait", "0.2"]) == 1
    assert f"no fleet answers on ROS_DOMAIN_ID={ros_domain}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["send", "red", "1,5", "2"], "X: must be a finite number"),
        (["send", "red", "1", "nan"], "Y: must be a finite number"),
        (["send", "my robot", "1", "2"], "ROS cannot use 'my robot'"),
        (["status", "--wait", "0"], "must be above zero"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(words, cause, capsys):
    assert main(words) == 2
    assert cause in capsys.readouterr().err
