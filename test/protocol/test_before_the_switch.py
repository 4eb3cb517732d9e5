"""After a slow search, plans are committed seconds before they begin. The guard must not rest."""

from dataclasses import replace

from invariants import Watch
from test_working_fleet import parked
from virtual_fleet import EPOCH, Fleet, closed_box, scenario_of

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.model.world import Box, World
from ccpa_ros.protocol.commit.transaction import Vote
from ccpa_ros.protocol.events import Job
from ccpa_ros.protocol.messages import Status


def one_slow_search(fleet, name, seconds):
    def tap(node, output):
        if node.name == name and isinstance(output, Job) and not output.is_brief:
            node.free_at[False] = fleet.time + seconds
            fleet.taps.remove(tap)

    fleet.taps.append(tap)


def after_the_yes_of(fleet, name, action):
    def tap(node, output):
        if node.name == name and isinstance(output, Status) and output.vote is Vote.YES:
            fleet.at(fleet.time, action)

    fleet.taps.append(tap)


def last_halt_of_a(fleet):
    """`Watch` checks the distances meanwhile."""
    fleet.run(7)
    return fleet.agent("a").pilot.last_halt


def test_a_partner_that_dies_after_its_yes_is_not_waited_for():
    fleet = parked([6, -3], [0, 0], [0, 9])
    one_slow_search(fleet, "a", 3.0)
    fleet.send_to("a", [0, 0])
    fleet.send_to("b", [6, -3])
    fleet.run(1)
    assert fleet.run(30, until=fleet.has_arrived)
    fleet.send_to("b", [6, 6])
    fleet.run(0.4)
    fleet.send_to("a", [12, 0])
    assert fleet.run(9, until=lambda: fleet.bodies["b"].position[1] > -0.7)
    after_the_yes_of(fleet, "b", lambda: fleet.kill("b"))
    fleet.send_to("a", [6, 6])
    fleet.send_to("b", [12, 0])
    assert "b has not confirmed" in last_halt_of_a(fleet)


def test_a_swept_volume_that_only_the_new_plan_clears_still_stops_the_old_one():
    fleet = parked([0, 0], [6, -3], [0, 9])
    one_slow_search(fleet, "a", 4.0)
    fleet.send_to("a", [14, 0])
    assert fleet.run(8, until=lambda: fleet.report("a").commits > 1)
    fleet.send_to("b", [6, 4])
    assert fleet.run(9, until=lambda: fleet.bodies["b"].position[1] > -0.4)
    fleet.kill("b")
    fleet.send_to("a", [14, 1])
    assert "b is silent" in last_halt_of_a(fleet)


def test_a_second_commit_does_not_end_the_watch_on_a_partner():
    door = World((Box([2, -6], [2.2, -0.5]), Box([2, 0.5], [2.2, 6])), Box([-2, -6], [14, 6]))
    fleet = parked([0, 0], [2.1, 0], [0, 4], world=door)
    one_slow_search(fleet, "a", 7.0)
    fleet.send_to("a", [0.5, 0])
    fleet.run(1)
    assert fleet.run(15, until=fleet.has_arrived)
    after_the_yes_of(fleet, "b", lambda: fleet.cuts.append(lambda _, to, __: to == "b"))
    commits = fleet.report("a").commits
    fleet.send_to("a", [12, 0])
    assert fleet.run(20, until=lambda: fleet.report("a").commits > commits)
    fleet.send_to("a", [12, 2])
    assert "b has not confirmed" in last_halt_of_a(fleet)
    assert fleet.report("a").commits == commits + 2


def test_nobody_plans_to_cross_ahead_of_a_robot_that_will_brake_for_longer_than_the_slack():
    trips = [([5, -0.8], [5, -0.8]), ([-9, 0], [20, 0])]
    scenario = scenario_of(trips, timing_slack=1.0)
    heavy = replace(scenario.robot("b"), max_acceleration=0.1)
    fleet = Fleet(replace(scenario, robots=(scenario.robot("a"), heavy)))
    Watch(fleet)
    assert fleet.run(30, until=lambda: fleet.bodies["b"].position[0] > 0.5)
    b, node = fleet.agent("b"), fleet.node("b")
    b._on_halt(b.pilot.brake("a test", fleet.now(node)), fleet.now(node))
    b._requests.mission.give_up()
    assert b.pilot.course.forecast.means[-1, 0] > 5
    fleet.send_to("a", [5, 0.8])
    fleet.run(4)
    assert fleet.bodies["a"].position[1] < -0.6
    assert fleet.run(30, until=lambda: fleet.has_arrived("a"))


def a_heavy_robot_under_way(place_of_b, **keys):
    scenario = scenario_of(
        [(p, p) for p in ([0, 0], place_of_b, [0, -9])], timing_slack=4.5, **keys
    )
    heavy = replace(scenario.robot("a"), max_acceleration=0.3)
    fleet = Fleet(replace(scenario, robots=(heavy, *scenario.robots[1:])))
    Watch(fleet)
    assert fleet.run(15, until=fleet.has_arrived)
    one_slow_search(fleet, "a", 4.0)
    fleet.send_to("a", [40, 0])
    assert fleet.run(30, until=lambda: fleet.bodies["a"].position[0] > 1.5)
    return fleet


def test_a_lone_mover_does_not_switch_towards_an_area_that_closed_during_its_search():
    fleet = a_heavy_robot_under_way([-9, 1])
    one_slow_search(fleet, "a", 5.15)
    fleet.send_to("a", [22, 25])
    fleet.run(0.5)
    fleet.close_areas(closed_box([0, 0.4], [20, 3]))
    assert not fleet.run(9.5, until=lambda: fleet.bodies["a"].position[1] > 0.15)


def test_a_lone_mover_that_hears_the_decision_late_does_not_switch_towards_a_silent_robot():
    fleet = a_heavy_robot_under_way([9.416, 0.77], coordination="priority")
    commits = fleet.report("b").commits
    fleet.send_to("b", [6.416, 9])
    assert fleet.run(3, until=lambda: fleet.report("b").commits > commits)
    fleet.send_to("a", [22, 25])
    participant = fleet.agent("a")._participant
    fleet.cut = lambda sender, to, _: (
        (sender, to) == (COORDINATOR, "a")
        and participant.is_bound
        and fleet.time < participant.transaction.deadline - EPOCH - 0.15
    )
    assert fleet.run(4, until=lambda: participant.is_bound)
    fleet.kill("b")
    commits = fleet.report("a").commits
    fleet.run(participant.transaction.deadline - EPOCH - fleet.time)
    assert fleet.report("a").commits == commits
    fleet.run(6)
