"""From the ground to the ground under the shipped configurations, judged from true positions."""

import signal

import numpy as np
import pytest
from support.drones import DAMPING, GAIN, Airfield, Crazyflie, Px4
from support.live_fleet import Fleet, pose, scenario
from support.optional import needs

from ccpa_ros.action import Navigate
from ccpa_ros.locations import share_directory

CONFIGS = share_directory() / "config" / "robots"
DRONE = {"diameter": 0.2, "gain": GAIN, "damping": DAMPING, "noise": 1e-3, "max_speed": 1.0}
DRONE |= {"max_acceleration": 2.0, "tracking_error": 0.08, "downwash": 0.4}
ROOM = {"bounds": {"min": [-4, -4, 0], "max": [4, 4, 4]}, "criterion": "tube", "defaults": DRONE}


def started(fleet, kind, config, parameters=None):
    places = [(robot["name"], *robot["start"][:2]) for robot in fleet.data["robots"]]
    field = Airfield(fleet.node, [kind(fleet.node, *place) for place in places])
    for name in fleet.names:
        fleet.planner(name, files=[CONFIGS / config], parameters=parameters)
    return field


def assert_landed_softly(field):
    for drone in field.drones:
        assert drone.position[2] == 0 and drone.longest_fall == 0
        assert 0 < drone.hardest_touchdown < 0.7


def test_px4_flies_at_its_planned_heights_and_lands_beside_a_drone_below(tmp_path, ros_domain):
    routes = {"low": [(-2, 0, 0.8), (0, 0, 0.8)], "high": [(0, -2, 2.6), (0, 0, 2.6)]}
    with Fleet(tmp_path, scenario(routes, **ROOM)) as fleet:
        field = started(fleet, Px4, "mavros.yaml")
        low, high = field.drones
        high.variance = 0.04**2  # Its odometry states more than the file does.
        fleet.until_all("reason", "the fleet is stopped")
        fleet.until(low.arm_in_offboard)
        assert field.heights() == [0, 0]
        fleet.call("/ccpa/resume")
        fleet.until(lambda: low.position[2] > 0.3)
        fleet.until_reason("high", "taking off")
        fleet.until(high.arm_in_offboard)
        fleet.until_all("result", "reached")
        for drone in field.drones:
            start, goal = routes[drone.name]
            assert np.linalg.norm(np.array(drone.track)[:, 1:] - start, axis=1).min() < 0.2
            assert drone.position == pytest.approx(goal, abs=0.15)

        assert fleet.end("high", signal.SIGINT) == 0
        assert fleet.call("/low/leave").success
        fleet.until(lambda: None not in (low.failsafe_height, high.failsafe_height))
        assert low.failsafe_height == high.failsafe_height == 0
        assert_landed_softly(field)
        assert field.closest(downwash=0.4) > 0.2
        assert "not certified" not in fleet.log() and "left its" not in fleet.log()


@needs("crazyflie_interfaces")
def test_crazyflies_swap_places_on_the_floor_and_never_fall(tmp_path, ros_domain):
    routes = {"a": [(-1, 0, 0), (1, 0, 0)], "b": [(1, 0, 0), (-1, 0, 0)]}
    with Fleet(tmp_path, scenario(routes, **ROOM)) as fleet:
        field = started(fleet, Crazyflie, "crazyflie.yaml")
        a, b = field.drones
        fleet.until_all("reason", "the fleet is stopped")
        assert a.yaw is None and b.yaw is None
        fleet.call("/ccpa/resume")
        fleet.until_all("result", "reached")
        assert a.position == pytest.approx((1, 0, 0), abs=0.1)
        fleet.until(lambda: not (a.motors_on or b.motors_on))
        assert a.yaw == pytest.approx(np.degrees(2.0))

        goals = [fleet.send("a", pose(1, 2, 1.5)), fleet.send("b", pose(-1, 3, 1.0))]
        assert fleet.outcome(goals[1]).result.code == Navigate.Result.REACHED
        assert fleet.outcome(goals[0]).result.code == Navigate.Result.REACHED
        under_way = fleet.send("a", pose(1, -3, 1.5))
        fleet.until(lambda: a.position[1] < 1.5)
        assert fleet.call("/a/leave").success
        assert fleet.outcome(under_way).result.code == Navigate.Result.SHUT_DOWN
        fleet.call("/ccpa/stop")
        fleet.until_reason("b", "the fleet is stopped")
        assert fleet.end("b", signal.SIGINT) == 0
        fleet.until(lambda: not (a.motors_on or b.motors_on))
        assert_landed_softly(field)
        assert field.closest(downwash=0.4) > 0.2 and not (a.is_locked or b.is_locked)
        assert "not certified" not in fleet.log() and "left its" not in fleet.log()


@needs("crazyflie_interfaces")
@pytest.mark.parametrize("lands_itself", [True, False])
def test_ctrl_c_lands_a_crazyflie_of_a_planar_fleet(tmp_path, ros_domain, lands_itself):
    planar = {key: value for key, value in DRONE.items() if key != "downwash"}
    with Fleet(tmp_path, scenario({"a": [(3, 4)]}, defaults=planar)) as fleet:
        field = started(fleet, Crazyflie, "crazyflie.yaml", {"flight.enabled": lands_itself})
        fleet.until(lambda: field.heights()[0] > 0.99)
        assert fleet.end("a", signal.SIGINT) == 0
        fleet.until(lambda: not field.drones[0].motors_on and field.heights() == [0])
        assert_landed_softly(field)
        assert not field.drones[0].is_locked
