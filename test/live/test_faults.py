"""Faults of robots, processes and clocks, with real processes."""

import json
import signal
import sys

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist
from std_srvs.srv import Trigger
from support.crash import kill_between_writes
from support.live_fleet import Fleet, pose, scenario

from ccpa_ros.action import Navigate
from ccpa_ros.msg import Session
from ccpa_ros.nodes.common import graph
from ccpa_ros.srv import Remove

Code = Navigate.Result
CROSS = {
    "a": [(-4, 0), (4, 0)],
    "b": [(4, 0), (-4, 0)],
    "c": [(0, -4), (0, 4)],
    "d": [(0, 4), (0, -4)],
}
SWAP = {name: CROSS[name] for name in "ab"}
FAST = {"real_time_factor": 2.0}


def until_past(fleet, name, x):
    fleet.until(lambda: fleet.position(name)[0] > x)


def patched(code):
    """A prefix that runs ``code`` in a node's process before the node."""
    start = "import runpy, sys; del sys.argv[:3]; runpy.run_module(sys.argv[0], None, '__main__')"
    return [sys.executable, "-c", f"{code}; {start}"]


def assert_standing(fleet, names, duration=1.0):
    there = {name: fleet.position(name) for name in names}
    fleet.run_for(duration)
    assert all(fleet.distance(name, at) < 0.1 for name, at in there.items())


def test_one_of_four_stops_dead_halfway_and_the_others_go_round_it(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario(CROSS)) as fleet:
        fleet.launch()
        until_past(fleet, "a", -0.8)
        fleet.fault("a", speed_factor=0.0)
        fleet.assert_at_goals("bcd")
        assert "a left its predicted tube" in fleet.status["a"]["last_halt"]
        assert fleet.status["a"]["result"] != "reached" and fleet.distance("a", (4, 0)) > 3
        assert fleet.closest_approach() > 0.5
        fleet.assert_no_collision()


def test_a_push_half_speed_and_bad_odometry_are_each_explained(tmp_path, ros_domain):
    routes = {"a": [(-6, 0), (14, 0)], "b": [(6, 0), (-6, 0)]}
    with Fleet(tmp_path, scenario(routes)) as fleet:
        fleet.launch(FAST, {"protocol.recovery_delay": 0.5})
        until_past(fleet, "a", -5.5)
        for faults, words in [
            ({"push": [0.0, 0.8, 0.0]}, "left its predicted tube"),
            ({"odometry": "silent"}, "odometry has stopped"),
            ({"odometry": "nan"}, "odometry is invalid"),
            ({"speed_factor": 0.5}, "left its predicted tube"),
        ]:
            until_past(fleet, "a", fleet.position("a")[0] + 0.7)
            fleet.fault("a", **faults)
            fleet.until(lambda words=words: words in fleet.status["a"]["last_halt"])
            fleet.fault("a", odometry="normal", speed_factor=1.0)
            fleet.run_for(0.5)
        fleet.assert_at_goals()
        fleet.assert_no_collision()


def test_nobody_moves_while_robots_are_not_where_the_scenario_says(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario(SWAP)) as fleet:
        # Each reports (0, 0), as odometry does that counts from the robot's own start.
        fleet.launch({"a.frame": [-4, 0, 0, 0], "b.frame": [4, 0, 0, 0]})
        for name in "ab":
            fleet.until_reason(name, "not at its start")
        fleet.run_for(2.0)
        assert all(np.abs(fleet.track(name)[:, 1:3]).max() < 0.15 for name in "ab")


def test_a_planner_starts_late_is_killed_in_a_session_and_restarts(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario(SWAP)) as fleet:
        fleet.simulator(FAST)
        fleet.planner("a")
        fleet.until_reason("a", "waiting for b")
        fleet.run_for(10.0)
        assert fleet.distance("a", (-4, 0)) < 0.1

        doomed = fleet.planner("b")
        fleet.listen(Session, graph.SESSIONS, lambda _: kill_between_writes(doomed), graph.GOSSIP)
        fleet.until_reason("a", "b is silent")
        fleet.planner("b")
        until_past(fleet, "a", -3.0)
        fleet.end("b")
        fleet.until_reason("a", "b is silent")
        fleet.planner("b")
        fleet.assert_at_goals()
        fleet.assert_no_collision()


def test_the_rest_go_on_without_a_killed_planner_and_keep_off_its_path(tmp_path, ros_domain):
    routes = {"a": [(0, 2)], "b": [(0, 0), (6, 0)], "c": [(5, 4)]}
    with Fleet(tmp_path, scenario(routes)) as fleet:
        fleet.launch(FAST)
        until_past(fleet, "b", 1.5)
        assert "still running" in fleet.call(graph.REMOVE, Remove, robot="b").message
        assert "no robot is named" in fleet.call(graph.REMOVE, Remove, robot="z").message
        fleet.fault("b", speed_factor=0.0)
        fleet.end("b")
        fleet.until_all("silent", "b", "ac")
        handles = [fleet.send("a", pose(0, 4)), fleet.send("c", pose(5, -2))]
        assert [fleet.outcome(each).result.code for each in handles] == [Code.REACHED] * 2
        track = fleet.track("c")
        assert track[np.abs(track[:, 2]).argmin(), 1] > 6.5

        assert fleet.navigate("c", pose(6, 0)).code == Code.TAKEN
        fleet.fault("b", push=[0.0, 50.0, 0.0])
        assert fleet.call(graph.REMOVE, Remove, robot="b").success
        assert fleet.navigate("c", pose(6, 0)).code == Code.REACHED
        fleet.assert_no_collision()


def test_a_stranger_joins_a_running_fleet_and_leaves_its_body_behind(tmp_path, ros_domain):
    everyone = scenario({"a": [(0, 0)], "new": [(2, 2), (2, 0)]})
    with Fleet(tmp_path, everyone) as fleet:
        alone = tmp_path / "alone.json"
        alone.write_text(json.dumps(scenario({"a": [(0, 0)]})))
        fleet.simulator(FAST)
        fleet.planner("a", parameters={"scenario": str(alone)})
        fleet.until_all("result", "reached", "a")
        fleet.planner("new")
        fleet.assert_at_goals()
        assert fleet.end("new", signal.SIGTERM) == 0
        assert fleet.navigate("a", pose(4, 0)).code == Code.REACHED
        assert fleet.closest_approach() > 0.5


def test_the_coordinator_is_killed_in_a_session_and_restarts(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario(SWAP, coordination="priority")) as fleet:
        fleet.launch(FAST)
        fleet.until_reason("a", "waiting for /coordinator")
        doomed = fleet.coordinator()
        fleet.listen(Session, graph.SESSIONS, lambda _: kill_between_writes(doomed), graph.GOSSIP)
        fleet.until_reason("a", "/coordinator is silent")
        fleet.coordinator()
        fleet.assert_at_goals()
        fleet.until_all("state", "idle", ["coordinator"])
        fleet.assert_no_collision()


def test_orders_from_fresh_clients_work_on_the_first_call(tmp_path, ros_domain):
    def servers():
        nodes = [("planner", f"/{name}") for name in "abc" if fleet.processes[name].poll() is None]
        offers = (fleet.node.get_service_names_and_types_by_node(*node) for node in nodes)
        return sum(graph.RESUME in dict(each) for each in offers)

    def stop_and_resume(names):
        for service, stopped in ((graph.STOP, "true"), (graph.RESUME, "false")):
            client = fleet.node.create_client(Trigger, service)
            fleet.until(client.service_is_ready)
            client.call_async(Trigger.Request())
            fleet.until_all("stopped", stopped, names, limit=20)
            fleet.node.destroy_client(client)

    with Fleet(tmp_path, scenario({"a": [(0, 0)], "b": [(2, 0)], "c": [(4, 0)]})) as fleet:
        fleet.launch()
        fleet.until_all("result", "reached")
        # With one server, no late copy of a resume can undo a newer stop.
        fleet.until(lambda: servers() == 1)
        for _ in range(5):
            stop_and_resume("abc")
        assert fleet.end("a", signal.SIGTERM) == 0
        stop_and_resume("bc")


def test_two_nodes_with_one_name_hold_the_fleet(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"a": [(0, 0)], "b": [(2, 0)]})) as fleet:
        fleet.launch(FAST)
        fleet.until_all("result", "reached")
        fleet.planner("b", label="twin")
        fleet.until_reason("a", "two nodes claim the name b")
        handle = fleet.send("a", pose(0, 1))
        assert_standing(fleet, "ab", 3.0)
        assert fleet.end("twin", signal.SIGINT) == 0
        assert fleet.outcome(handle).result.code == Code.REACHED


def test_a_missing_clock_a_mixed_one_and_a_jump_back_are_each_explained(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario(SWAP)) as fleet:
        fleet.planner("a")
        fleet.until_reason("a", "nothing is published on /clock")
        fleet.planner("b", parameters={"use_sim_time": False})
        fleet.simulator(FAST)
        fleet.until_reason("a", "use_sim_time differs")
        fleet.until_reason("b", "use_sim_time")
        assert_standing(fleet, "ab")
        fleet.end("b", signal.SIGTERM)
        fleet.planner("b")

        # A new simulator starts at time 0, with the robots back at their starts.
        until_past(fleet, "a", -3.5)
        fleet.end("simulator", signal.SIGTERM)
        fleet.until_reason("a", "/clock has stopped")
        fleet.simulator(FAST)
        fleet.assert_at_goals()
        fleet.assert_no_collision()


def test_clocks_that_differ_by_a_second_hold_the_fleet(tmp_path, ros_domain):
    ahead = patched("import time; real = time.time; time.time = lambda: real() + 1")
    with Fleet(tmp_path, scenario(SWAP), sim_time=False) as fleet:
        fleet.simulator()
        fleet.planner("a")
        own_stamps = {"state.use_stamp": False}
        fleet.planner("b", parameters=own_stamps, prefix=ahead)
        fleet.until_reason("a", "the clock of b differs")
        fleet.run_for(3.0)
        assert all(fleet.distance(name, SWAP[name][0]) < 0.1 for name in "ab")


def test_a_planner_that_was_suspended_sends_no_leap(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"a": [(0, 0), (7, 0)]}), sim_time=False) as fleet:
        setpoints = fleet.listen(PoseStamped, "/a/setpoint")
        fleet.launch(planners={"protocol.recovery_delay": 0.5})
        until_past(fleet, "a", 0.5)
        fleet.processes["a"].send_signal(signal.SIGSTOP)
        fleet.pause(3.0)
        fleet.processes["a"].send_signal(signal.SIGCONT)
        fleet.assert_at_goals()
        assert np.diff([each.pose.position.x for each in setpoints]).max() < 1.0


def test_a_main_thread_that_hangs_leaves_the_motors_stopped(tmp_path, ros_domain):
    hangs = patched(
        "import signal, time; from ccpa_ros.protocol.guarding.guard import Guard; "
        "naps = []; signal.signal(signal.SIGUSR1, lambda *_: naps.append(4)); "
        "threat = Guard.threat; "
        "Guard.threat = lambda *given: (naps and time.sleep(naps.pop())) or threat(*given)"
    )
    with Fleet(tmp_path, scenario({"a": [(0, 0), (6, 0)]}), sim_time=False) as fleet:
        commands = fleet.listen(Twist, "/a/cmd_vel")
        fleet.simulator({"a.base": "holonomic"})
        fleet.planner("a", parameters={"command.type": "twist"}, prefix=hangs)
        until_past(fleet, "a", 0.5)
        fleet.processes["a"].send_signal(signal.SIGUSR1)
        fleet.pause(1.5)
        commands.clear()
        fleet.pause(1.0)
        assert commands and all(each == Twist() for each in commands)
        fleet.assert_at_goals()


def test_an_internal_error_brakes_the_robot_and_keeps_its_stream(tmp_path, ros_domain):
    broken = patched("from ccpa_ros.protocol.guarding.guard import Guard; del Guard.threat")
    with Fleet(tmp_path, scenario({"a": [(0, 0), (9, 0)]})) as fleet:
        setpoints = fleet.listen(PoseStamped, "/a/setpoint")
        fleet.simulator(FAST)
        fleet.planner("a", prefix=broken)
        fleet.until_reason("a", "the planner failed with AttributeError")
        fleet.run_for(3.0)
        setpoints.clear()
        assert_standing(fleet, "a")
        assert setpoints and fleet.status["a"]["result"] == "shut_down"
