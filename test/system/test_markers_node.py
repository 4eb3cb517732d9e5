"""The markers node alone, fed by hand."""

import pytest
from nav_msgs.msg import Odometry
from support.odometry import Bystander, node
from visualization_msgs.msg import Marker, MarkerArray

from ccpa_ros import msg
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.fleet import wire
from ccpa_ros.protocol.messages import PlanMessage, Stage

pytestmark = pytest.mark.usefixtures("ros_domain")


def crossing(name, start, stage):
    robot = {"name": name, "start": start, "goal": start, "diameter": 1, "gain": 5, "noise": 0.01}
    plan = Plan([0, 1], [start, [10 - start[0], 10 - start[1]]])
    forecast = Forecast.of(scenario_from_data({"robots": [robot]}).robots[0].follow(plan))
    return wire.plan_to_ros(PlanMessage(name, 1, 1, stage, 1.0, 0.0, plan, forecast))


def test_it_shows_conflicts_newcomers_and_odometry_and_survives_nonsense():
    with Bystander() as bystander, node("markers", {"scenario": "exp1"}):
        pictures = bystander.listen(MarkerArray, "/ccpa/markers")

        def shown(ns, number=0):
            newest = pictures[-1].markers if pictures else []
            drawn = [each for each in newest if each.action == Marker.ADD]
            return next((each for each in drawn if (each.ns, each.id) == (ns, number)), None)

        def latch(topic, message):
            bystander.node.create_publisher(msg.Plan, topic, graph.LATCHED_OUT).publish(message)

        bystander.spin_until(lambda: pictures)
        latch(graph.PLANS, msg.Plan(robot="red", dimension=2, means=[float("nan")]))
        latch(graph.DRAFTS, crossing("red", [5, 10], Stage.DRAFT))
        latch(graph.DRAFTS, crossing("blue", [5, 0], Stage.DRAFT))
        bystander.spin_until(lambda: shown("conflicts"))
        (place,) = shown("conflicts").points
        assert (place.x, place.y) == pytest.approx((5, 5), abs=0.01)

        latch(graph.PLANS, crossing("guest", [0, 0], Stage.CERTIFIED))
        bystander.spin_until(lambda: shown("paths", 2))
        assert shown("names", 2).text == "guest"

        odometry = Odometry()
        odometry.header.frame_id, odometry.pose.pose.position.x = "map", 7.0
        publisher = bystander.node.create_publisher(Odometry, "/red/odom", 10)
        bystander.node.create_timer(0.05, lambda: publisher.publish(odometry))
        bystander.spin_until(lambda: shown("bodies").pose.position.x == 7.0)
