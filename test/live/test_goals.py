"""Goals, stops and parameters, on one fleet that keeps running from test to test."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.live_fleet import Fleet, pose, scenario, seconds

from ccpa_ros.action import Navigate
from ccpa_ros.msg import Plan

Code = Navigate.Result
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
HOMES = {"a": (0.0, 0.0), "b": (0.0, 3.0)}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    routes = {name: [home] for name, home in HOMES.items()}
    data = scenario(routes, obstacles=[{"center": [-4, 0], "radius": 0.5}])
    with Fleet(tmp_path_factory.mktemp("fleet"), data) as fleet:
        fleet.setpoints = fleet.listen(PoseStamped, "/a/setpoint")
        fleet.launch({"real_time_factor": 2.0})
        fleet.until_all("result", "reached")
        yield fleet
        fleet.assert_no_collision()


@pytest.fixture
def fleet(running):
    """With both robots at home."""
    away = [name for name, home in HOMES.items() if not running.distance(name, home) < 0.15]
    for handle in [running.send(name, pose(*HOMES[name])) for name in away]:
        assert running.outcome(handle).result.code == Code.REACHED
    return running


def until_moved(fleet, name, distance=0.3):
    fleet.until(lambda: fleet.distance(name, HOMES[name]) > distance)


def test_an_action_goal_gives_feedback_and_succeeds(fleet):
    feedback = []
    outcome = fleet.outcome(fleet.send("a", pose(1.5, 0), lambda m: feedback.append(m.feedback)))
    assert (outcome.status, outcome.result.code) == (GoalStatus.STATUS_SUCCEEDED, Code.REACHED)
    assert fleet.distance("a", (1.5, 0)) < 0.2
    moving = [each for each in feedback if each.state == "moving"]
    assert moving[0].distance_remaining == pytest.approx(1.5, abs=0.15)
    assert moving[0].time_remaining > 1.4 > moving[-1].time_remaining
    assert moving[-1].position.x > 1.0


def test_goal_pose_moves_the_robot_and_a_late_joiner_gets_the_plans(fleet):
    fleet.publisher(PoseStamped, "/a/goal_pose").publish(pose(0, -1, frame=""))
    fleet.until(lambda: fleet.distance("a", (0, -1)) < 0.1)
    plans = fleet.listen(Plan, "/ccpa/plans", qos=LATCHED)
    paths = fleet.listen(Path, "/a/path", qos=LATCHED)
    fleet.until(lambda: paths and len(plans) >= 2)
    assert sorted((plan.robot, plan.stage) for plan in plans) == [
        ("a", Plan.CERTIFIED),
        ("b", Plan.CERTIFIED),
    ]
    end = paths[0].poses[-1].pose.position
    assert (paths[0].header.frame_id, end.y) == ("map", pytest.approx(-1, abs=0.05))


def test_via_points_are_passed_and_the_deadline_is_kept(fleet):
    begun = fleet.time()
    result = fleet.navigate("a", pose(1, -1), via=[Point(x=1.0)], within=4.0)
    assert result.code == Code.REACHED
    assert fleet.time() >= begun + 4.0
    track = fleet.track("a")
    assert np.linalg.norm(track[track[:, 0] > begun, 1:3] - (1, 0), axis=1).min() < 0.2


@pytest.mark.parametrize(
    ("target", "fields", "code", "words"),
    [
        (pose(math.nan, 0), {}, Code.INVALID, "NaN"),
        (pose(1e300, 0), {}, Code.INVALID, "finite"),
        (pose(1, 0), {"within": -1.0}, Code.INVALID, "within"),
        (pose(1, 0), {"via": [Point()] * 101}, Code.INVALID, "at most 100"),
        (pose(1, 0, frame="moon"), {}, Code.INVALID, "'moon' is unknown"),
        (pose(-4, 0.2), {}, Code.UNREACHABLE, "obstacle 1"),
        (pose(0.1, 3), {}, Code.TAKEN, "b parks there"),
    ],
)
def test_a_bad_goal_is_refused_with_its_reason(fleet, target, fields, code, words):
    outcome = fleet.outcome(fleet.send("a", target, **fields))
    assert (outcome.status, outcome.result.code) == (GoalStatus.STATUS_ABORTED, code)
    assert words in outcome.result.reason
    fleet.until(lambda: words in fleet.status["a"]["refusal"])


def test_a_refusal_leaves_the_present_goal_in_force(fleet):
    handle = fleet.send("a", pose(1, 0))
    assert fleet.navigate("a", pose(math.inf, 0)).code == Code.INVALID
    assert fleet.outcome(handle).result.code == Code.REACHED


def test_a_new_goal_preempts_without_a_step_and_without_stopping_the_other(fleet):
    halts, since = fleet.status["b"]["halts"], len(fleet.setpoints)
    first, other = fleet.send("a", pose(8, 0)), fleet.send("b", pose(4, 3))
    until_moved(fleet, "a")
    second = fleet.send("a", pose(1, -1))
    assert fleet.outcome(first).result.code == Code.PREEMPTED
    assert fleet.outcome(second).result.code == fleet.outcome(other).result.code == Code.REACHED
    assert fleet.status["b"]["halts"] == halts
    points = np.array([(m.pose.position.x, m.pose.position.y) for m in fleet.setpoints[since:]])
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).max() < 0.2


def test_two_parked_robots_swap_places(fleet):
    handles = [fleet.send("a", pose(*HOMES["b"])), fleet.send("b", pose(*HOMES["a"]))]
    assert [fleet.outcome(handle).result.code for handle in handles] == [Code.REACHED] * 2
    assert fleet.distance("a", HOMES["b"]) < 0.2


def test_cancel_stops_the_robot(fleet):
    handle = fleet.send("a", pose(30, 0))
    until_moved(fleet, "a")
    assert fleet.wait(handle.cancel_goal_async()).goals_canceling
    outcome = fleet.outcome(handle)
    assert (outcome.status, outcome.result.code) == (GoalStatus.STATUS_CANCELED, Code.CANCELLED)
    fleet.until_all("state", "idle", ["a"])
    stopped = fleet.position("a")
    fleet.run_for(1.0)
    assert fleet.distance("a", stopped) < 0.15 and stopped[0] < 15


def test_stop_holds_the_fleet_until_resume(fleet):
    handles = [fleet.send("a", pose(6, 0)), fleet.send("b", pose(6, 3))]
    fleet.until_all("state", "moving")
    until_moved(fleet, "a")
    assert fleet.call("/ccpa/stop").success
    for name in HOMES:
        fleet.until_reason(name, "the fleet is stopped")
    fleet.run_for(1.5)
    stopped = {name: fleet.position(name) for name in HOMES}
    fleet.run_for(1.5)
    assert all(fleet.distance(name, at) < 0.1 and at[0] < 5.5 for name, at in stopped.items())
    assert fleet.call("/ccpa/resume").success
    assert [fleet.outcome(handle).result.code for handle in handles] == [Code.REACHED] * 2


def test_a_robot_leaves_is_moved_by_hand_and_joins_again(fleet):
    assert not fleet.call("/a/join").success
    assert fleet.call("/a/leave").success
    left = fleet.time()
    fleet.until_reason("a", "has left the fleet")
    assert fleet.navigate("a", pose(1, 0)).code == Code.SHUT_DOWN
    assert fleet.navigate("b", pose(0, 0)).code == Code.TAKEN
    assert fleet.navigate("b", pose(1, 3)).code == Code.REACHED
    assert seconds(fleet.setpoints[-1].header.stamp) < left + 1.5

    mover = fleet.publisher(PoseStamped, "/a/setpoint")
    fleet.until(lambda: mover.publish(pose(2, -1)) or fleet.distance("a", (2, -1)) < 0.05)
    fleet.run_for(1.0)
    assert fleet.call("/a/join").success
    assert fleet.navigate("b", pose(0, 1)).code == Code.REACHED
    assert fleet.distance("a", (2, -1)) < 0.2
    assert fleet.navigate("a", pose(1, -1)).code == Code.REACHED


def test_tuning_is_validated_before_it_applies(fleet):
    for values, words in [
        ({"tuning.starts": 0}, "tuning.starts: must be a finite number above zero"),
        ({"protocol.brake_time": "soon"}, "must be a number"),
        ({"protocol.max_latency": math.nan}, "finite"),
        ({"protocol.planning_lead": 2.0, "protocol.retry_period": -1.0}, "retry_period"),
        ({"command.rate": 10.0}, "read-only"),
        ({"use_sim_time": False}, "only at start-up"),
    ]:
        result = fleet.set("/a/planner", values)
        assert not result.successful and words in result.reason

    plans = fleet.listen(Plan, "/ccpa/plans")
    assert fleet.set("/a/planner", {"protocol.planning_lead": 3}).successful
    asked = fleet.time()
    assert fleet.navigate("a", pose(0.5, 0)).code == Code.REACHED
    assert [plan.start_time for plan in plans if plan.robot == "a"][-1] > asked + 3
    assert fleet.set("/a/planner", {"protocol.planning_lead": 0.6}).successful


def test_every_parameter_is_described(fleet):
    names = fleet.call("/a/planner/list_parameters", ListParameters).result.names
    ours = sorted(set(names) - {"use_sim_time", "start_type_description_service"})
    reply = fleet.call("/a/planner/describe_parameters", DescribeParameters, names=ours)
    assert len(ours) > 40
    assert [each.name for each in reply.descriptors if not each.description] == []
