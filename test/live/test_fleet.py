"""Streams of goals, keep-out areas, and planners that must not work together; real processes."""

import itertools
import json
import signal
import time

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import serialize_message
from support.live_fleet import Fleet, pose, scenario

from ccpa_ros import msg, srv
from ccpa_ros.action import Navigate
from ccpa_ros.nodes.common import graph

Code = Navigate.Result
FAST = {"real_time_factor": 2.0}


def closed(x, y, width, height, frame="map"):
    grid = OccupancyGrid(data=[100] * (10 * width * 10 * height))
    grid.header.frame_id, grid.info.resolution = frame, 0.1
    grid.info.width, grid.info.height = 10 * width, 10 * height
    grid.info.origin.position.x, grid.info.origin.position.y = float(x), float(y)
    return grid


def test_a_stream_of_goals_starves_nobody_and_areas_close_and_reopen(tmp_path, ros_domain):
    with Fleet(tmp_path, scenario({"a": [(0, 0)], "b": [(0, 6)]})) as fleet:
        fleet.launch(FAST)
        fleet.until_all("result", "reached")
        goals, began = fleet.publisher(PoseStamped, "/a/goal_pose"), time.monotonic()
        stream = fleet.node.create_timer(
            1 / 30, lambda: goals.publish(pose(3, 0.2 * np.sin(time.monotonic() - began)))
        )
        assert fleet.navigate("b", pose(3, 6)).code == Code.REACHED
        fleet.until(lambda: fleet.position("a")[0] > 2.8)
        stream.cancel()

        areas = fleet.publisher(OccupancyGrid, graph.KEEPOUT, graph.LATCHED_OUT, readers=2)
        areas.publish(closed(0, 0, 1, 1, frame="moon"))
        fleet.until_all("dropped", "1")
        areas.publish(closed(4, 5, 1, 2))
        fleet.until(lambda: "200 cells are closed" in fleet.log("b"))
        assert fleet.navigate("b", pose(6, 6)).code == Code.REACHED
        track = fleet.track("b")
        assert np.abs(track[np.abs(track[:, 1] - 4.5) < 0.5, 2] - 6).min() > 1.2

        handle = fleet.send("b", pose(4.5, 6))
        fleet.until_reason("b", "its goal lies in a keep-out area")
        areas.publish(OccupancyGrid())
        assert fleet.outcome(handle).result.code == Code.REACHED
        fleet.assert_no_collision()


def test_planners_of_other_worlds_or_releases_are_refused_by_name(tmp_path, ros_domain):
    routes = {"a": [(0, 0), (4, 0)], "b": [(0, 3), (4, 3)]}
    with Fleet(tmp_path, scenario(routes)) as fleet:
        other = tmp_path / "other.json"
        other.write_text(
            json.dumps(scenario(routes, obstacles=[{"center": [2, 0], "radius": 0.5}]))
        )
        fleet.simulator(FAST)
        fleet.planner("a")
        fleet.planner("b", parameters={"scenario": str(other)})
        fleet.until_reason("a", "the world of b differs")
        fleet.until_reason("b", "the world of a differs")
        fleet.run_for(3.0)
        assert all(fleet.distance(name, start) < 0.1 for name, (start, _) in routes.items())

        # A status of the first release ends with stop_time, 32 bytes sooner.
        fleet.end("b", signal.SIGTERM)
        fleet.until_all("result", "reached", "a")
        statuses, serial = (
            fleet.publisher(msg.Status, graph.STATUS, graph.GOSSIP),
            itertools.count(1),
        )

        def speak():
            old = msg.Status(robot="old", sequence=next(serial), terms="2-D")
            statuses.publish(serialize_message(old)[:-32])

        timer = fleet.node.create_timer(0.1, speak)
        fleet.until_reason("a", "old runs another release")
        timer.cancel()

        # Fast DDS on Kilted does not even match its topics, and only the graph shows it.
        unheard = rclpy.create_node("planner", namespace="unheard", context=fleet.node.context)
        unheard.create_service(srv.Bid, "/unheard/bid", print)
        fleet.until_reason("a", "unheard runs another release")
        unheard.destroy_node()
