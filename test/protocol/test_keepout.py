"""Areas close and reopen while a fleet runs."""

from dataclasses import replace

import numpy as np
from invariants import Watch, certified_distance
from test_working_fleet import is_at, parked
from virtual_fleet import DIAMETER, Fleet, closed_box, scenario_of

from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.world import Box, World
from ccpa_ros.protocol.events import Activity, Result


def on_its_way(goal=(9, 0), **keys):
    """A fleet whose robot a is at x = 1, and a list that fills with its positions."""
    fleet = Fleet(scenario_of([([0, 0], goal), ([0, 1.5], [0, 1.5])], timing_slack=1.0, **keys))
    Watch(fleet)
    assert fleet.run(8, until=lambda: fleet.bodies["a"].position[0] > 1)
    track = []
    fleet.watchers.append(lambda: track.append(fleet.bodies["a"].position))
    return fleet, track


def clearance(track, low, high):
    outside = np.maximum(np.maximum(np.subtract(low, track), np.subtract(track, high)), 0)
    return np.hypot(*outside.T).min()


def test_a_robot_goes_round_an_area_far_ahead_without_stopping():
    fleet, track = on_its_way()
    fleet.close_areas(closed_box([5, -1], [6, 1]))
    assert fleet.run(15, until=fleet.has_arrived)
    assert fleet.report("a").halts == 0
    assert DIAMETER / 2 < clearance(track, [5, -1], [6, 1]) < certified_distance(0.05)


def test_a_robot_brakes_for_an_area_just_ahead_within_its_acceleration_limit():
    fleet, track = on_its_way(max_acceleration=2.0)
    fleet.close_areas(closed_box([1.9, -1], [2.9, 0.5]))
    assert fleet.run(20, until=fleet.has_arrived)
    assert "keep-out" in fleet.report("a").last_halt
    assert clearance(track, [1.9, -1], [2.9, 0.5]) > DIAMETER / 2


def test_a_robot_waits_for_the_only_way_to_open_at_no_cost_in_attempts():
    fleet, track = on_its_way(world=World(bounds=Box([-1, -1], [10, 2])))
    fleet.close_areas(closed_box([4, -1], [5, 2]))
    fleet.run(45)
    report = fleet.report("a")
    assert (report.activity, report.ending) == (Activity.HOLDING, None)
    assert "keep-out area has closed its way" in report.reason
    assert clearance(track, [4, -1], [5, 2]) > DIAMETER / 2
    fleet.close_areas(None)
    assert fleet.run(8, until=fleet.has_arrived)


def test_a_robot_that_is_caught_takes_the_nearest_way_out_and_enters_no_other_area():
    fleet, track = on_its_way()
    cells = np.ones((40, 80), bool)
    cells[:, 50:70] = False
    fleet.close_areas(OccupancyMap(cells, 0.1, (0.6, -3.5, 0.0)))
    assert fleet.run(30, until=fleet.has_arrived)
    inside = np.array(track)[fleet.keepout.covers(track)]
    assert len(inside) > 0 and inside[:, 0].max() < 2.0


def test_a_goal_in_an_area_waits_and_a_robot_that_is_parked_in_one_stays():
    fleet, _ = on_its_way(goal=(4, 0))
    fleet.close_areas(closed_box([3.5, -0.5], [4.5, 0.5]))
    fleet.run(6)
    assert "its goal lies in a keep-out area" in fleet.report("a").reason
    fleet.close_areas(closed_box([-0.5, 1], [0.5, 2]))
    fleet.send_to("b", [0, 1.5])
    assert fleet.run(6, until=fleet.has_arrived)
    assert np.allclose(fleet.bodies["b"].position, [0, 1.5], atol=0.01)


def test_a_goal_that_is_walled_in_fails_although_an_area_is_closed():
    wall = World((Box([6, -1], [6.2, 2]),), Box([-1, -1], [10, 2]))
    fleet, _ = on_its_way(goal=(2, 0), world=wall)
    fleet.close_areas(closed_box([4, 1], [5, 2]))
    fleet.send_to("a", [8, 0])
    fleet.run(3)
    assert fleet.results("a")[-1] is Result.UNREACHABLE


def test_a_caught_robot_drives_out_while_the_grid_keeps_changing_elsewhere():
    def grid(number):
        cells = np.zeros((40, 200), bool)
        cells[5:35, 5:35] = cells[0, 190 + number % 9] = True
        return OccupancyMap(cells, 0.1, (-2.0, -2.0, 0.0))

    fleet = parked([0, 0], [0, 9])
    for number in range(30):
        fleet.at(fleet.time + number / 2, fleet.close_areas, grid(number))
    fleet.run(0.1)
    fleet.send_to("a", [5, 0])
    assert fleet.run(12, until=lambda: is_at(fleet, "a", [5, 0]))


def test_a_robot_that_is_parked_inside_an_area_does_not_drive_about_in_it_to_make_way():
    lane = World((Box([2, -6], [4, -0.7]), Box([2, 0.7], [2.6, 6]), Box([3.4, 0.7], [4, 6])))
    fleet = parked([0, 0], [3, 0.1], world=replace(lane, bounds=Box([-2, -6], [6, 6])))
    fleet.close_areas(closed_box([2.7, 0.3], [3.3, 3]))
    fleet.send_to("a", [5, 0])
    assert not fleet.run(10, until=lambda: not is_at(fleet, "b", [3, 0.1]))
    fleet.close_areas(None)
    fleet.send_to("a", [5, 0.2])
    assert fleet.run(25, until=lambda: is_at(fleet, "a", [5, 0.2]))


def test_a_waiting_robot_that_an_area_grows_to_touch_backs_off_and_does_not_cross_it():
    fleet = parked([0, 0], [11, 0], world=World((), Box([-3, -0.7], [12, 0.7])))
    fleet.close_areas(closed_box([1, -1], [3, 1]))
    fleet.send_to("a", [8, 0])
    fleet.run(25)
    fleet.close_areas(closed_box([0.3, -1], [3, 1]))
    assert not fleet.run(20, until=lambda: fleet.bodies["a"].position[0] > 0.02)
    assert fleet.bodies["a"].position[0] < -0.1
