"""A robot of a Nav2 stack: its action, its TF topics, and a collision monitor behind cmd_vel."""

import numpy as np
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import TransformStamped, TwistStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.live_fleet import Fleet, pose, scenario, seconds
from support.optional import needs

from ccpa_ros.locations import share_directory

CONFIG = share_directory() / "config" / "robots" / "nav2.yaml"
QUIET = {"diameter": 0.3, "gain": 2.0, "noise": 1e-5, "max_speed": 1.0}
BASE = {
    "a.base": "differential",
    "a.command_type": "twist_stamped",
    "a.look_ahead": 0.1,
    "a.max_wheel_speed": 0.5,
}


@needs("nav2_msgs")
def test_navigate_to_pose_answers_as_nav2_does(tmp_path, ros_domain):
    from nav2_msgs.action import NavigateToPose

    pillar = {"center": [0, 3], "radius": 0.5}
    with Fleet(tmp_path, scenario({"a": [(0, 0)]}, defaults=QUIET, obstacles=[pillar])) as fleet:
        client = ActionClient(fleet.node, NavigateToPose, "/a/navigate_to_pose")
        fleet.launch({"real_time_factor": 2.0})
        fleet.until_all("result", "reached")
        assert fleet.call("/a/bt_navigator/get_state", GetState).current_state.label == "active"
        fleet.until(client.server_is_ready)
        heard = []

        def send(x, y):
            goal = NavigateToPose.Goal(pose=pose(x, y))
            return fleet.wait(client.send_goal_async(goal, lambda m: heard.append(m.feedback)))

        reached = fleet.outcome(send(3, 0))
        assert reached.status == GoalStatus.STATUS_SUCCEEDED and fleet.distance("a", (3, 0)) < 0.1
        assert reached.result == NavigateToPose.Result()
        moving = [each for each in heard if 0.5 < each.current_pose.pose.position.x < 2.5]
        assert moving and seconds(moving[-1].navigation_time) > 1
        for each in moving:
            left = 3 - each.current_pose.pose.position.x
            assert each.current_pose.header.frame_id == "map"
            assert abs(each.distance_remaining - left) < 0.3
            assert abs(seconds(each.estimated_time_remaining) - left) < 1.5

        refused = fleet.outcome(send(0, 3))
        assert refused.status == GoalStatus.STATUS_ABORTED
        if hasattr(refused.result, "error_msg"):
            assert refused.result.error_code and "obstacle 1" in refused.result.error_msg

        replaced, cancelled = send(30, 0), send(-30, 0)
        assert fleet.outcome(replaced).status == GoalStatus.STATUS_ABORTED
        fleet.wait(cancelled.cancel_goal_async())
        assert fleet.outcome(cancelled).status == GoalStatus.STATUS_CANCELED
        client.destroy()


@needs("tf2_ros")
def test_the_robots_own_tf_topic_places_it_and_a_silent_localiser_stops_it(tmp_path, ros_domain):
    from tf2_msgs.msg import TFMessage

    def map_to_odom(x, y, yaw):
        message = TransformStamped(child_frame_id="odom")
        message.header.frame_id = "map"
        at, turn = message.transform.translation, message.transform.rotation
        at.x, at.y, turn.z, turn.w = x, y, np.sin(yaw / 2), np.cos(yaw / 2)
        return message

    with Fleet(tmp_path, scenario({"a": [(1, 2), (2, 2)]}, defaults=QUIET)) as fleet:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        common = fleet.node.create_publisher(TFMessage, "/tf_static", latched)
        common.publish(TFMessage(transforms=[map_to_odom(50.0, 0.0, 0.0)]))  # Another robot's.
        own, alive = fleet.node.create_publisher(TFMessage, "/a/tf", 10), [True]

        def amcl(odometry):
            """It dates each transform ahead, by its transform_tolerance."""
            transform = map_to_odom(4.0, -1.0, 1.0)
            transform.header.stamp = odometry.header.stamp
            transform.header.stamp.sec += 1
            if alive:
                own.publish(TFMessage(transforms=[transform]))

        fleet.listen(Odometry, "/a/odom", amcl)
        placed = {"a.frame": [4.0, -1.0, 0.0, 1.0], "a.frame_id": "odom"}
        wired = {"a.command_topic": "/a/cmd_vel_smoothed", "real_time_factor": 2.0}
        fleet.simulator({**BASE, **placed, **wired}, watch=False)
        fleet.planner("a", files=[CONFIG])
        fleet.until_all("result", "reached")
        fleet.until(lambda: fleet.status["simulator"]["arrived"] == "a")
        fleet.send("a", pose(30, 2))
        alive.clear()
        fleet.until_reason("a", "older than frame.max_age")


def test_a_robot_that_a_collision_monitor_holds_for_a_minute_carries_on(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"a": [(0, 0), (1.5, 0)]}, defaults=QUIET)) as fleet:
        base, held = fleet.node.create_publisher(TwistStamped, "/a/cmd_vel", 10), []

        def monitor(command):
            """Someone stands in the way for 60 s, from when the robot reaches x = 0.5."""
            track, now = fleet.track("a"), seconds(command.header.stamp)
            if not held and len(track) and track[-1, 1] > 0.5:
                held.append(now)
            is_stopped = held and now < held[0] + 60
            base.publish(TwistStamped(header=command.header) if is_stopped else command)

        fleet.listen(TwistStamped, "/a/cmd_vel_smoothed", monitor)
        fleet.simulator({**BASE, "rate": 25.0, "real_time_factor": 20.0})
        # Rests are on the wall clock. This one lets it try as often as it would in a real minute.
        fleet.planner(
            "a",
            files=[CONFIG],
            parameters={"frame.source": "fixed", "protocol.recovery_delay": 0.15},
        )
        fleet.until(lambda: fleet.status["a"]["result"])
        assert fleet.status["a"]["result"] == "reached" and int(fleet.status["a"]["halts"]) > 4
        time, x = fleet.track("a")[:, :2].T
        assert np.ptp(x[(held[0] + 1 < time) & (time < held[0] + 60)]) < 0.1
        fleet.until(lambda: fleet.status["simulator"]["arrived"] == "a")
