"""Each shipped robot configuration in closed loop with the simulator, judged from odometry."""

import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.live_fleet import Fleet, pose, scenario
from support.optional import needs

from ccpa_ros.action import Navigate
from ccpa_ros.locations import share_directory
from ccpa_ros.msg import Plan

CONFIGS = share_directory() / "config" / "robots"
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
QUIET = {"diameter": 0.3, "gain": 2.0, "noise": 1e-5, "max_speed": 1.0}


def of(name, **values):
    return {f"{name}.{key}": value for key, value in values.items()}


def out_of(x, y, z, yaw):
    """Turns a track's row from the frame at that pose into the shared one."""

    def transform(row):
        point = complex(x, y) + complex(row[1], row[2]) * np.exp(1j * yaw)
        return row[0], point.real, point.imag, z + row[3], yaw + row[4]

    return transform


def tracking_error(fleet, plans, name, look_ahead=0.0):
    """How far the axle has been outside the look-ahead from the mean that was certified, in m."""
    plan = [each for each in plans if each.robot == name][-1]
    time, x, y, *_ = fleet.track(name).T
    means = np.reshape(plan.means, (-1, 2))
    certified = np.interp(time, plan.times, means[:, 0] + 1j * means[:, 1])
    return np.abs(x + 1j * y - certified)[time > plan.times[0]].max() - look_ahead


def rims(commands, separation):
    return max(abs(m.twist.linear.x) + abs(m.twist.angular.z) * separation / 2 for m in commands)


def is_zero(command):
    return getattr(command, "twist", command) == Twist()


def test_three_kinds_of_base_cross_as_certified_and_stop_their_motors(tmp_path, ros_domain):
    routes = {"tb": [(0, -0.8), (0, 0.8)], "dd": [(2, 0), (-2, 0)], "omni": [(-2, 1), (2, -1)]}
    # Their odometry starts at zero at the axle: tb faces its goal, and dd faces away from its own.
    frames = {"tb": [0.0, -0.9, 0.0, np.pi / 2], "dd": [1.8, 0.0, 0.0, 0.0]}
    frames["omni"] = [5.0, -3.0, 0.0, 2.0]
    differential = {"base": "differential", "command_type": "twist_stamped"}
    hardware = {
        **of("tb", **differential, look_ahead=0.1, wheel_separation=0.16, max_wheel_speed=0.22),
        **of("tb", frame=frames["tb"], start_yaw=np.pi / 2),
        **of("dd", **differential, look_ahead=0.2, wheel_separation=0.4, max_wheel_speed=1.0),
        **of("dd", frame=frames["dd"], frame_id="odom", command_timeout=0.5),
        **of("dd", command_topic="/dd/diff_drive_controller/cmd_vel"),
        **of("dd", state_topic="/dd/diff_drive_controller/odom"),
        **of("omni", base="holonomic", max_speed=1.0, frame=frames["omni"], start_yaw=-1.0),
        **of("omni", state_type="pose", state_topic="/mocap/omni/pose"),
    }
    with Fleet(tmp_path, scenario(routes, defaults=QUIET)) as fleet:
        plans = fleet.listen(Plan, "/ccpa/plans", qos=LATCHED)
        commands = {
            "tb": fleet.listen(TwistStamped, "/tb/cmd_vel"),
            "dd": fleet.listen(TwistStamped, hardware["dd.command_topic"]),
            "omni": fleet.listen(Twist, "/omni/cmd_vel"),
        }
        fleet.watch("tb", "/tb/odom", Odometry, out_of(*frames["tb"]))
        fleet.watch("dd", hardware["dd.state_topic"], Odometry, out_of(*frames["dd"]))
        fleet.watch("omni", "/mocap/omni/pose", PoseStamped, out_of(*frames["omni"]))
        fleet.simulator({**hardware, "real_time_factor": 2.0}, watch=False)
        turned = {"frame.rpy": [0.0, 0.0, np.pi / 2]}
        fleet.planner("tb", files=[CONFIGS / "turtlebot3.yaml"], parameters=turned)
        fleet.planner("dd", files=[CONFIGS / "diff_drive_controller.yaml"])
        tracker = {"frame.position": [5, -3, 0], "frame.rpy": [0, 0, 2]}
        fleet.planner("omni", files=[CONFIGS / "holonomic.yaml"], parameters=tracker)
        fleet.until_all("result", "reached")

        for name, look_ahead in (("tb", 0.1), ("dd", 0.2), ("omni", 0.0)):
            assert tracking_error(fleet, plans, name, look_ahead) < 0.04
        assert fleet.closest_approach() > 0.3
        assert min(m.twist.linear.x for m in commands["dd"]) >= 0
        # Twice the look-ahead, and ten times the state.sigma, are added to 0.3 m.
        diameters = {plan.robot: plan.diameter for plan in plans}
        assert diameters == pytest.approx({"tb": 0.5, "dd": 0.9, "omni": 0.35})
        assert rims(commands["tb"], 0.16) <= 0.22 + 1e-9 and rims(commands["dd"], 0.4) <= 1 + 1e-9
        assert np.abs(np.exp(1j * fleet.track("omni")[:, 4]) - np.exp(-1j)).max() < 0.01

        def set_off(name, target):
            fleet.send(name, target)
            there = fleet.position(name)
            fleet.until(lambda: fleet.distance(name, there) > 0.2)

        def until_zero(*names):
            fleet.until(lambda: all(is_zero(m) for n in names for m in commands[n][-25:]))

        set_off("omni", pose(20, -1))
        fleet.call("/ccpa/stop")
        until_zero("tb", "dd", "omni")
        fleet.call("/ccpa/resume")
        fleet.until(lambda: commands["omni"][-1].linear.x > 0.1)
        fleet.fault("omni", odometry="silent")
        until_zero("omni")
        fleet.until_reason("omni", "odometry")

        set_off("tb", pose(0, 9))
        assert fleet.end("tb", signal.SIGINT) == 0
        fleet.until(lambda: is_zero(commands["tb"][-1]), limit=10)
        fleet.assert_no_collision()


def fly(fleet, config, hardware, altitude):
    """From the ground to the configuration's altitude, and to the goal once it is released."""
    fleet.simulator(of("uav", start_yaw=2.0, **hardware), watch=False)
    fleet.until(lambda: len(fleet.track("uav")))
    fleet.planner("uav", files=[CONFIGS / config])
    fleet.until_reason("uav", "the fleet is stopped")
    fleet.until(lambda: fleet.track("uav")[-1, 3] == pytest.approx(altitude))
    assert fleet.distance("uav", (3, 4)) < 0.05
    fleet.call("/ccpa/resume")
    fleet.assert_at_goals()
    _, _, _, heights, yaws = fleet.track("uav").T
    assert np.abs(yaws - 2.0).max() < 1e-5
    assert (heights[0], heights[-1]) == pytest.approx((0, altitude))


def test_mavros_gets_setpoints_in_its_own_frame_with_yaw_and_altitude(tmp_path, ros_domain):
    topics = {
        "state_topic": "/uav/mavros/local_position/odom",
        "command_topic": "/uav/mavros/setpoint_position/local",
    }
    with Fleet(tmp_path, scenario({"uav": [(3, 4), (5, 4)]}, defaults=QUIET), False) as fleet:
        fleet.watch("uav", topics["state_topic"], Odometry, out_of(3, 4, 0, 0))
        setpoints = fleet.listen(PoseStamped, topics["command_topic"])
        fly(fleet, "mavros.yaml", {"frame": [3.0, 4.0, 0.0, 0.0], **topics}, altitude=2.0)
        first, last = setpoints[0].pose.position, setpoints[-1].pose.position
        assert (first.x, first.y, last.x, last.y) == pytest.approx((0, 0, 2, 0), abs=0.05)


def test_a_goal_may_be_given_in_the_robots_own_frame(tmp_path, ros_domain):
    frame = [1.0, 2.0, 0.0, np.pi / 2]
    with Fleet(tmp_path, scenario({"a": [(1, 2)]}, defaults=QUIET)) as fleet:
        fleet.watch("a", "/a/odom", Odometry, out_of(*frame))
        fleet.simulator({**of("a", frame=frame, frame_id="odom")}, watch=False)
        # The way `ros2 run` and launch files start it: the namespace names the robot.
        placement = {"frame.position": frame[:3], "frame.rpy": [0.0, 0.0, frame[3]]}
        fleet.start(
            "a",
            "planner",
            {"use_sim_time": True, **placement},
            files=[CONFIGS.parent / "planner.yaml"],
            arguments=["-r", "__ns:=/site/a"],
        )
        fleet.until_all("result", "reached")
        assert fleet.navigate("a", pose(1, 0, frame="odom")).code == Navigate.Result.REACHED
        assert fleet.distance("a", (1, 3)) < 0.1


def test_rvizs_goal_on_the_floor_keeps_a_drone_at_its_height(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"a": [(0, 0, 1.5)]}, defaults=QUIET)) as fleet:
        fleet.launch({"real_time_factor": 2.0})
        fleet.until_all("result", "reached")
        fleet.publisher(PoseStamped, "/a/goal_pose").publish(pose(1, 0, 0))
        fleet.until(lambda: fleet.distance("a", (1, 0)) < 0.05)
        assert fleet.track("a")[-1, 3] == pytest.approx(1.5, abs=0.05)
        assert fleet.navigate("a", pose(1, 0, 0)).code == Navigate.Result.REACHED
        assert abs(fleet.track("a")[-1, 3]) < 0.1


@needs("tf2_ros")
def test_tf_places_the_robot_and_its_goals(tmp_path, ros_domain):
    from tf2_ros import StaticTransformBroadcaster

    def placed(child, x, y, yaw):
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id = "map"
        at, turn = message.transform.translation, message.transform.rotation
        at.x, at.y, turn.z, turn.w = x, y, np.sin(yaw / 2), np.cos(yaw / 2)
        return message

    frame = [4.0, -1.0, 0.0, 1.0]
    with Fleet(tmp_path, scenario({"a": [(1, 2), (2, 2)]}, defaults=QUIET)) as fleet:
        fleet.watch("a", "/a/odom", Odometry, out_of(*frame))
        fleet.simulator(of("a", frame=frame, frame_id="a/odom"), watch=False)
        fleet.planner("a", parameters={"frame.source": "tf"})
        fleet.until_reason("a", "TF has no transform from 'a/odom' to 'map'")
        broadcaster = StaticTransformBroadcaster(fleet.node)
        broadcaster.sendTransform([placed("a/odom", 4.0, -1.0, 1.0), placed("dock", 2.0, 3.0, 0.0)])
        fleet.assert_at_goals()
        assert fleet.navigate("a", pose(1, 0, frame="dock")).code == Navigate.Result.REACHED
        assert fleet.distance("a", (3, 3)) < 0.1
