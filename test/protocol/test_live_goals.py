"""A live fleet takes goals at any time."""

from dataclasses import replace

import numpy as np
import pytest
from invariants import Watch
from virtual_fleet import EPOCH, Fleet, crossing, scenario_of

from ccpa_ros.model.robot import Goal
from ccpa_ros.model.world import Box, Disc, World
from ccpa_ros.protocol.commit.transaction import Transaction
from ccpa_ros.protocol.events import Activity, Result
from ccpa_ros.protocol.messages import PlanMessage, Stage, Status

LANES = [([0, 0], [8, 0]), ([0, 3], [8, 3])]


def watched(scenario, **options):
    fleet = Fleet(scenario, **options)
    Watch(fleet)
    return fleet


def is_at(fleet, name, position, within=0.1):
    return np.hypot(*(fleet.bodies[name].position - position)) < within


@pytest.mark.parametrize("mode", ["auction", "priority"])
def test_a_swap_commits_together_with_one_start_time(mode):
    fleet = watched(crossing(4, coordination=mode))
    assert fleet.run(5, until=lambda: all(fleet.report(name).commits for name in "abcd"))
    (start,) = {fleet.agent(name).committed.start_time for name in "abcd"}
    assert start - EPOCH - fleet.time > 1.0
    assert fleet.run(20, until=fleet.has_arrived)
    assert all(is_at(fleet, robot.name, -robot.start) for robot in fleet.scenario.robots)


@pytest.mark.parametrize("mode", ["auction", "priority"])
@pytest.mark.parametrize("heard_for", [0.0, 1.0])
@pytest.mark.parametrize("late", ["a", "ab", "bc"])
def test_a_fleet_launches_together_although_first_claims_overtake_statuses(mode, heard_for, late):
    fleet, opened = watched(crossing(3, coordination=mode)), []
    fleet.taps.append(lambda _, out: isinstance(out, Transaction) and opened.append(out))
    for name in late:
        fleet.bodies[name].odometry = "silent"
    fleet.run(heard_for)
    # The others hold no status, or one that was sent before the robot knew where it is.
    fleet.cut = lambda sender, _, message: sender in late and isinstance(message, Status)
    for name in late:
        fleet.bodies[name].odometry = "normal"
    fleet.run(1)
    fleet.cut = None
    assert fleet.run(20, until=fleet.has_arrived)
    assert opened[0].names == ["a", "b", "c"]


@pytest.mark.parametrize("mode", ["auction", "priority"])
def test_a_fleet_launches_together_although_one_robot_s_odometry_pauses(mode):
    fleet, opened = watched(crossing(3, coordination=mode), absent=["c"]), []
    fleet.taps.append(lambda _, out: isinstance(out, Transaction) and opened.append(out))
    fleet.run(1)
    fleet.bodies["a"].odometry = "silent"
    fleet.run(2)
    fleet.start("c")
    fleet.run(2)
    fleet.bodies["a"].odometry = "normal"
    assert fleet.run(20, until=fleet.has_arrived)
    assert opened[0].names == ["a", "b", "c"]


@pytest.mark.parametrize("mode", ["auction", "priority"])
@pytest.mark.parametrize("name", ["a", "c"])
def test_a_fleet_launches_together_although_one_planner_is_suspended(mode, name):
    fleet, opened = watched(crossing(3, coordination=mode, timing_slack=1.0)), []
    fleet.taps.append(lambda _, out: isinstance(out, Transaction) and opened.append(out))
    assert fleet.run(2, until=lambda: opened)
    node = fleet.node(name)
    fleet.end(node)
    fleet.run(node.machine.far_silence + 1)
    fleet.wake(node)
    assert fleet.run(9, until=lambda: all(fleet.report(each).commits for each in "abc"))
    assert all(each.names == ["a", "b", "c"] for each in opened)


def test_a_new_goal_branches_off_a_moving_plan_and_leaves_the_others_alone():
    fleet = watched(scenario_of(LANES))
    fleet.run(3)
    speeds, before = [], fleet.agent("b").committed
    fleet.watchers.append(
        lambda: speeds.append(fleet.agent("a").pilot.course.trajectory.velocity(EPOCH + fleet.time))
    )
    fleet.send_to("a", [9, -2])
    fleet.run(3)
    assert np.hypot(*np.transpose(speeds)).min() > 0.7
    assert fleet.run(20, until=fleet.has_arrived)
    assert fleet.results("a") == [Result.PREEMPTED, Result.REACHED]
    assert is_at(fleet, "a", [9, -2])
    assert fleet.agent("b").committed is before


def test_a_cancelled_robot_stops_on_a_certified_plan():
    fleet = watched(scenario_of(LANES))
    fleet.run(3)
    fleet.call("a", "cancel")
    fleet.run(10)
    assert fleet.results("a") == [Result.CANCELLED]
    assert fleet.agent("a").committed.stage is Stage.CERTIFIED
    assert fleet.report("a").activity is Activity.IDLE
    assert 1 < fleet.bodies["a"].position[0] < 4


@pytest.mark.parametrize(
    ("goal", "result", "cause"),
    [
        ([1, 2, 3], Result.INVALID, "2 coordinates"),
        ([4, -3], Result.UNREACHABLE, "obstacle 1"),
        ([40, 0], Result.UNREACHABLE, "wall x max"),
        ([8, 3.2], Result.TAKEN, "b parks there"),
    ],
)
def test_a_bad_goal_is_refused_with_its_reason_and_changes_nothing(goal, result, cause):
    world = World((Disc([4, -3], 1),), Box([-2, -5], [10, 5]))
    fleet = watched(scenario_of(LANES, world=world))
    fleet.run(3)
    fleet.send_to("a", goal)
    assert fleet.run(20, until=fleet.has_arrived)
    assert fleet.results("a") == [result, Result.REACHED]
    assert cause in fleet.endings["a"][0].reason


def test_a_walled_in_goal_fails_without_holding_up_others_and_the_next_goal_works():
    pen = (
        Box([3, 5], [7, 5.2]),
        Box([3, 5], [3.2, 9]),
        Box([6.8, 5], [7, 9]),
        Box([3, 8.8], [7, 9]),
    )
    fleet = watched(scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])], world=World(pen)))
    assert fleet.run(10, until=fleet.has_arrived)
    fleet.send_to("a", [5, 7])
    fleet.send_to("b", [0, 3])
    assert fleet.run(20, until=lambda: len(fleet.endings["a"]) == len(fleet.endings["b"]) == 2)
    assert (fleet.results("a")[1], fleet.results("b")[1]) == (Result.UNREACHABLE, Result.REACHED)
    assert fleet.report("a").activity is Activity.HOLDING
    fleet.send_to("a", [0, 0])
    assert fleet.run(10, until=fleet.has_arrived)


def test_of_two_robots_sent_to_one_place_at_once_one_gets_it():
    fleet = watched(scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])]))
    assert fleet.run(10, until=fleet.has_arrived)
    for name in "ab":
        fleet.send_to(name, [3, 1.5])
    assert fleet.run(30, until=lambda: len(fleet.endings["a"]) == len(fleet.endings["b"]) == 2)
    assert {fleet.results(name)[1] for name in "ab"} == {Result.REACHED, Result.TAKEN}


def test_two_parked_robots_can_be_sent_to_swap_one_after_the_other():
    fleet = watched(scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])]))
    assert fleet.run(10, until=fleet.has_arrived)
    fleet.send_to("a", [1, 3])
    fleet.run(0.5)
    fleet.send_to("b", [1, 0])
    fleet.run(10)
    assert fleet.results("a") == fleet.results("b") == [Result.REACHED] * 2
    assert is_at(fleet, "a", [1, 3])


def test_an_impossible_scenario_ends_for_those_at_fault_and_the_rest_go_ahead():
    trips = [([0, 0], [3, 1]), ([0, 3], [3, 1]), ([0, 6], [3, 6])]
    fleet = watched(scenario_of(trips))
    assert fleet.run(8, until=lambda: fleet.has_arrived("c"))
    for name, (start, _) in zip("ab", trips, strict=False):
        assert fleet.results(name) == [Result.UNREACHABLE]
        assert "a and b" in fleet.report(name).reason
        assert is_at(fleet, name, start, 1e-9)


def test_uncoordinated_plans_that_conflict_are_never_followed():
    fleet = watched(crossing(2, coordination="none"))
    fleet.run(15)
    assert fleet.results("a") == fleet.results("b") == [Result.UNREACHABLE]
    assert "in conflict" in fleet.report("a").reason
    assert is_at(fleet, "a", [2, 0], 1e-9)


def test_goals_already_met_are_not_repeated_after_a_stop():
    fleet = watched(scenario_of(LANES, timing_slack=1.0))
    fleet.run(0.5)
    fleet.call("a", "request", [Goal([2, 0]), Goal([2, -4])])
    assert fleet.run(15, until=lambda: fleet.bodies["a"].position[1] < -1.5)
    fleet.call("b", "order_stop", True)
    fleet.run(3)
    where = {name: body.position for name, body in fleet.bodies.items()}
    fleet.run(2)
    assert all(is_at(fleet, name, where[name], 1e-3) for name in "ab")
    assert fleet.report("a").reason == "the fleet is stopped"
    assert fleet.call("a", "must_stand_still")

    heights = []
    fleet.watchers.append(lambda: heights.append(fleet.bodies["a"].position[1]))
    fleet.call("a", "order_stop", False)
    assert fleet.run(20, until=fleet.has_arrived)
    assert max(heights) < -1.5


def test_a_goal_that_is_met_too_late_is_reported_as_missed():
    fleet = watched(scenario_of(LANES))
    fleet.run(0.5)
    fleet.call("a", "request", [Goal([6, 0], by=1.0)])
    assert fleet.run(30, until=lambda: len(fleet.endings["a"]) == 2)
    assert fleet.results("a")[1] in (Result.MISSED, Result.UNREACHABLE)


def test_a_robot_joins_a_running_fleet_and_later_leaves_its_body_behind():
    everyone = scenario_of([*LANES, ([4, 6], [4, -3])])
    fleet = watched(replace(everyone, robots=everyone.robots[:2]))
    fleet.run(3)
    fleet.start("c", everyone)
    assert fleet.run(30, until=fleet.has_arrived)
    assert fleet.report("a").halts == fleet.report("b").halts == 0

    fleet.call("c", "leave")
    fleet.run(0.3)
    fleet.kill("c")
    fleet.run(2)
    fleet.send_to("a", [4, -3])
    fleet.run(1.5)
    fleet.send_to("a", [0, -6])
    assert fleet.run(20, until=lambda: fleet.has_arrived("a"))
    assert fleet.results("a")[1:] == [Result.TAKEN, Result.REACHED]


def test_half_a_fleet_without_the_first_name_waits_until_the_dead_are_removed():
    fleet = watched(scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])], timing_slack=1.0))
    assert fleet.run(10, until=fleet.has_arrived)
    assert "still running" in fleet.call("b", "remove", "a")
    fleet.kill("a")
    fleet.run(3)
    fleet.send_to("b", [3, 3])
    fleet.run(3)
    assert (fleet.report("b").activity, fleet.report("b").reason) == (
        Activity.HOLDING,
        "no majority: a is silent",
    )
    assert fleet.call("b", "remove", "a") == ""
    del fleet.bodies["a"]
    assert fleet.run(10, until=lambda: fleet.has_arrived("b"))


def test_memory_and_messages_stay_level_over_many_goals():
    fleet = Fleet(scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])]))
    sizes, sessions = [], []
    fleet.taps.append(
        lambda _, out: isinstance(out, PlanMessage) and sizes.append(len(out.forecast.times))
    )
    for trip in range(20):
        fleet.send_to("a", [trip % 2, -1])
        assert fleet.run(10, until=lambda: fleet.has_arrived("a"))
    assert max(sizes[-12:]) <= 1.5 * max(sizes[:20])
    assert len(fleet.agent("b").view.membership.run("a", 1000).plans) <= 7

    fleet.taps.append(
        lambda _, out: isinstance(out, Transaction | PlanMessage) and sessions.append(out)
    )
    fleet.run(2)
    assert not sessions
