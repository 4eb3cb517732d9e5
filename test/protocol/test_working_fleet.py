"""A fleet keeps working: beside long searches, silent robots and streams of goals."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from invariants import Watch
from virtual_fleet import JUNCTION, Fleet, closed_box, scenario_of

from ccpa_ros.model.world import Box, Disc, World
from ccpa_ros.protocol.commit.transaction import Cause
from ccpa_ros.protocol.events import Activity, Job, Now, Result
from ccpa_ros.protocol.goals.retries import Pause
from ccpa_ros.protocol.reservation import quorum
from ccpa_ros.protocol.reservation.claims import Ack, Heartbeat, Version


def parked(*places, **keys):
    """A fleet that has launched, and stands at ``places``."""
    fleet = Fleet(scenario_of([(place, place) for place in places], timing_slack=1.0, **keys))
    Watch(fleet)
    assert fleet.run(6, until=fleet.has_arrived)
    return fleet


def decisions(fleet):
    ended = []
    fleet.taps.append(lambda _, out: getattr(out, "is_over", False) and ended.append(out))
    return ended


def slow_down(fleet, name, seconds):
    """Each search of that robot starts so much later."""

    def tap(node, output):
        if node.name == name and isinstance(output, Job) and not output.is_brief:
            node.free_at[False] = fleet.time + seconds

    fleet.taps.append(tap)


def is_at(fleet, name, place):
    return np.hypot(*(fleet.bodies[name].position - place)) < 0.1


@pytest.mark.parametrize("mode", ["auction", "priority"])
def test_a_long_search_holds_up_nobody_else(mode):
    fleet = parked([0, 0], [0, 6], coordination=mode)
    slow_down(fleet, "a", 6.0)
    fleet.send_to("a", [2, 0])
    fleet.run(0.5)
    fleet.send_to("b", [2, 6])
    assert fleet.run(5, until=lambda: fleet.has_arrived("b"))
    assert fleet.report("a").activity is Activity.PLANNING
    assert fleet.run(20, until=fleet.has_arrived)


@pytest.mark.parametrize("mode", ["auction", "priority"])
def test_only_the_robot_in_the_way_is_asked_to_make_way(mode):
    door = World((Box([2, -6], [2.2, -0.5]), Box([2, 0.5], [2.2, 6])), Box([-2, -6], [6, 6]))
    fleet = parked([0, 0], [2.1, 0], [0, 4], world=door, coordination=mode)
    ended = decisions(fleet)
    fleet.send_to("a", [4, 0])
    assert fleet.run(25, until=lambda: fleet.has_arrived("a") and is_at(fleet, "b", [2.1, 0]))
    assert ended[-1].movers == ["a", "b"]
    assert not any("c" in each.names for each in ended)


def test_the_majority_goes_round_a_silent_robot_which_carries_on_when_it_returns():
    fleet = parked([3, 2], [0, 0], [0, 4])
    fleet.send_to("b", [6, 0])
    fleet.run(2)
    fleet.cut = fleet.split({"b"})
    fleet.run(3)
    fleet.send_to("a", [3, -2])
    fleet.send_to("b", [6, 4])
    assert fleet.run(20, until=lambda: fleet.has_arrived("a"))
    assert is_at(fleet, "b", [6, 0]) and "no majority" in fleet.report("b").reason
    fleet.cut = None
    assert fleet.run(10, until=fleet.has_arrived)


def test_a_robot_that_has_stopped_on_a_dead_robots_path_gets_off_it():
    fleet = parked([6, -2.2], [0, 0], [0, 4])
    fleet.send_to("b", [9, 0])
    fleet.send_to("a", [6, 3])
    assert fleet.run(5, until=lambda: fleet.bodies["a"].position[1] > -1.4)
    fleet.kill("b")
    fleet.bodies["b"].pace = 0.0
    assert fleet.run(4, until=lambda: fleet.report("a").halts)
    assert abs(fleet.agent("a").committed.forecast.means[-1][1]) < 0.6
    assert fleet.run(15, until=lambda: fleet.has_arrived("a"))


def test_a_goal_where_a_long_silent_robot_may_be_is_refused():
    fleet = parked([3, 2], [0, 0], [0, 4])
    fleet.send_to("b", [6, 0])
    fleet.run(1.5)
    fleet.kill("b")
    fleet.run(11)
    fleet.send_to("a", [3, 0])
    fleet.run(1.5)
    assert fleet.results("a")[-1] is Result.TAKEN
    assert "b is silent, and may be there" in fleet.endings["a"][-1].reason


@pytest.mark.parametrize("wander", [0.0, 1.0])
def test_a_stream_of_goals_starves_neither_its_robot_nor_a_slow_neighbour(wander):
    fleet = parked([0, 0], [3, -3])
    slow_down(fleet, "b", 1.5)
    for time in np.arange(0, 14, 1 / 30):
        fleet.at(fleet.time + time, fleet.send_to, "a", [3 + 2 * wander * np.sin(time), wander])
    fleet.run(0.3)
    fleet.send_to("b", [3, 3])
    assert fleet.run(10, until=lambda: fleet.report("b").commits > 1)
    assert fleet.bodies["a"].position[0] > 0.5
    assert wander or fleet.report("a").commits == 2
    fleet.run(14)
    assert fleet.run(10, until=fleet.has_arrived)
    assert len(fleet.endings["a"]) == 1 + 14 * 30


def test_a_goal_that_cannot_be_planned_holds_up_nobody():
    pen = World(
        (
            Box([3, -1], [5, -0.8]),
            Box([3, 0.8], [5, 1]),
            Box([3, -1], [3.2, 1]),
            Box([4.8, -1], [5, 1]),
        )
    )
    fleet = parked([0, 0], [0, 2], world=pen)
    for time in np.arange(0, 4, 0.2):
        fleet.at(fleet.time + time, fleet.send_to, "a", [4, 0])
    fleet.run(0.5)
    fleet.send_to("b", [0, -2])
    assert fleet.run(1, until=lambda: fleet.report("b").commits > 1)


@pytest.mark.parametrize("mode", ["auction", "priority"])
def test_a_fleet_at_rest_does_not_fail_for_lateness(mode):
    fleet = Fleet(scenario_of(JUNCTION, resolution="wait", horizon=8.0, coordination=mode))
    Watch(fleet)
    fleet.job_time, ended = (1.5, 2.0), decisions(fleet)
    assert fleet.run(40, until=lambda: all(fleet.report(name).commits for name in "ab"))
    assert {each.cause for each in ended} == {Cause.NONE}


def test_robots_whose_worlds_differ_do_not_move_and_say_so():
    scenario = scenario_of([([0, 0], [4, 0]), ([0, 3], [4, 3]), ([0, 6], [4, 6])])
    fleet = Fleet(scenario, absent="c")
    fleet.start("c", replace(scenario, world=World((Disc([2, 0], 0.5),))))
    fleet.run(2)
    fleet.kill("c")
    fleet.run(6)
    assert all("the world of c differs" in fleet.report(name).reason for name in "ab")
    assert not any(fleet.report(name).commits for name in "ab")


def test_only_robots_that_are_near_send_each_other_heartbeats():
    fleet = parked([0, 0], [3, -4], [0, 20])
    for name, goal in zip("abc", ([6, 0], [3, 3], [6, 20]), strict=True):
        fleet.send_to(name, goal)
    fleet.run(3)
    beats = Counter()
    fleet.taps.append(lambda _, m: isinstance(m, Heartbeat) and beats.update([m.robot + m.to]))
    fleet.run(1.5)
    assert set(beats) == {"ab", "ba"} and min(beats.values()) >= 20


def test_a_large_fleet_sets_off_robot_by_robot():
    fleet = Fleet(scenario_of([([0, 2 * i], [1, 2 * i]) for i in range(9)], timing_slack=1.0))
    ended = decisions(fleet)
    assert fleet.run(5, until=fleet.has_arrived)
    assert {len(each.members) for each in ended} == {1}


def test_robots_that_join_become_voters():
    everyone = scenario_of([([0, 2 * i], [0, 2 * i]) for i in range(3)], timing_slack=1.0)
    fleet = Fleet(replace(everyone, robots=everyone.robots[:1]))
    fleet.run(3)
    for name in "bc":
        fleet.start(name, everyone)
    fleet.run(3)
    fleet.kill("a")
    fleet.run(3)
    fleet.send_to("c", [2, 4])
    assert fleet.run(5, until=lambda: is_at(fleet, "c", [2, 4]))


def test_an_acknowledgement_no_longer_counts_once_its_witness_has_restarted():
    fleet = parked([0, 0], [0, 3], [0, 6])
    view, old = fleet.agent("a").view, fleet.agent("b").view.incarnation
    assert quorum.counts(view, "b", old, Ack(Version(), True))
    fleet.kill("b")
    fleet.start("b")
    fleet.run(4)
    assert "b" in view.membership.sound and not quorum.counts(view, "b", old, Ack(Version(), True))


def test_two_robots_swap_places_although_one_had_begun_to_sit_out():
    fleet = parked([0, 0], [2, 0])
    missions = [fleet.agent(name)._requests.mission for name in "ab"]
    fleet.send_to("a", [2, 0])
    fleet.send_to("b", [0, 0])
    fleet.cut = lambda _, __, message: hasattr(message, "members")
    fleet.run(0.3)
    a = fleet.agent("a")
    assert all(fleet.agent(name)._requests.mission not in missions for name in "ab")
    # As after many searches that failed while it could not hear that b was leaving too.
    retries = a._requests.mission.retries
    retries.searches = 5
    retries._rest({"b"}, a.view, fleet.now(fleet.node("a")))
    retries.pause, fleet.cut = Pause.SITTING_OUT, None
    assert fleet.run(9, until=lambda: is_at(fleet, "a", [2, 0]) and is_at(fleet, "b", [0, 0]))


def test_a_second_node_that_came_and_went_leaves_no_claim_behind():
    fleet = parked([0, 0], [0, 3], [0, 6])
    twin = fleet.start("a", drives=False)
    fleet.cut = lambda _, receiver, __: receiver == "a"
    fleet.run(0.3)
    fleet.end(twin)
    fleet.cut = None
    fleet.run(6)
    assert not fleet.agent("b").view.ledger.waiting
    fleet.send_to("a", [2, 0])
    assert fleet.run(8, until=lambda: is_at(fleet, "a", [2, 0]))


def test_a_restart_with_the_clock_set_back_is_noticed_when_only_the_coordinator_remembers():
    fleet = parked([0, 0], [0, 3], coordination="priority")
    fleet.kill("a")
    fleet.kill("b")
    fleet.run(5)
    fleet.start("a", incarnation=7)
    fleet.start("b")
    fleet.send_to("a", [2, 0])
    assert fleet.run(20, until=lambda: is_at(fleet, "a", [2, 0]))


def test_the_others_learn_of_a_time_out_that_is_changed_at_run_time():
    fleet = parked([0, 0], [0, 3])
    fleet.agent("a").configure(replace(fleet.settings, silence_timeout=1.5), fleet.scenario.tuning)
    fleet.run(0.2)
    assert fleet.agent("b").view.ledger.entries["a"].claim.silence == 1.5


def test_a_robot_whose_clock_stops_while_it_brakes_for_another_cause_says_so():
    fleet = parked([0, 0], [0, 3])
    fleet.send_to("a", [6, 0])
    assert fleet.run(5, until=lambda: fleet.bodies["a"].position[0] > 1)
    fleet.close_areas(closed_box([1.5, -1], [3, 1]))
    assert fleet.run(1, until=lambda: fleet.report("a").halts)
    now, a = fleet.now(fleet.node("a")), fleet.agent("a")
    a.tick(now)
    assert "keep-out" in a.report(now).reason
    assert a.report(Now(now.time, now.steady + 2)).reason == "/clock has stopped"
