"""Faults and calls that come at the worst moment."""

from dataclasses import replace

import numpy as np
import pytest
from invariants import Watch
from virtual_fleet import JUNCTION, STEP, Fleet, crossing, scenario_of

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.coordination.negotiator import Negotiator
from ccpa_ros.model.world import Disc, World
from ccpa_ros.protocol.commit.transaction import LAST_SERIAL, Phase, Transaction
from ccpa_ros.protocol.events import Result
from ccpa_ros.protocol.messages import StopOrder
from ccpa_ros.protocol.settings import Settings

LANES = [([0, 0], [8, 0]), ([0, 3], [8, 3])]


def simulated(scenario):
    fleet = Fleet(scenario, absent=scenario.names)
    return fleet, [fleet.start(name, sim_time=True) for name in scenario.names]


def test_a_robot_that_loses_odometry_while_it_negotiates_does_not_set_off():
    fleet = Fleet(crossing(2, timing_slack=1.0))
    Watch(fleet)
    fleet.delay = (0.1, 0.15)
    assert fleet.run(3, until=lambda: fleet.agent("a").view.membership.live["a"].engaged)
    fleet.bodies["b"].odometry = "silent"
    for _ in range(100):
        fleet.step()
        pilot, now = fleet.agent("b").pilot, fleet.now(fleet.node("b"))
        # A base that takes velocities stands still now, whatever its plan promises the others.
        assert pilot.is_observed or not pilot.is_under_way(now)
    assert np.allclose(fleet.bodies["b"].position, [-2, 0])
    fleet.bodies["b"].odometry = "normal"
    assert fleet.run(25, until=fleet.has_arrived)


def test_a_clock_jump_does_not_shrink_the_ball_of_a_robot_without_odometry():
    fleet, nodes = simulated(scenario_of(LANES, timing_slack=1.0))
    fleet.run(4)
    fleet.bodies["a"].odometry, fleet.bodies["a"].pace = "silent", 0.0
    fleet.run(3)
    for node in nodes:
        node.skew = -100.0
    fleet.run(1)
    ball = fleet.agent("a").committed.forecast
    assert np.hypot(*(fleet.bodies["a"].position - ball.means[-1])) <= ball.errors[-1] + 1e-3


def test_a_simulated_clock_that_leaps_ahead_does_not_fling_the_robots():
    fleet, nodes = simulated(crossing(2, 3.0, timing_slack=1.0))
    Watch(fleet)
    fleet.run(3)
    before = fleet.bodies["a"].setpoint
    for node in nodes:
        node.skew = 1000.0
    fleet.step()
    assert np.allclose(fleet.bodies["a"].setpoint, before, atol=0.1)
    assert fleet.run(20, until=fleet.has_arrived)


@pytest.mark.parametrize("jump", [-1.0, 1.0])
def test_a_robot_whose_clock_jumps_on_a_bend_stops_on_its_path(jump):
    pillar = World([Disc([1, 0], 0.3)])
    fleet = Fleet(scenario_of([([0, 0], [2, 0])], timing_slack=1.0, world=pillar))
    assert fleet.run(10, until=lambda: fleet.bodies["a"].position[0] > 0.7)
    node, forecast = fleet.node("a"), fleet.agent("a").committed.forecast
    path = forecast.mean(fleet.now(node).time + np.linspace(0, 0.3, 601))
    node.skew = jump
    for _ in range(16):
        fleet.step()
        assert np.hypot(*(path - fleet.bodies["a"].position).T).min() < 3e-3
    assert "the clock jumped" in fleet.report("a").last_halt
    assert fleet.run(10, until=fleet.has_arrived)


@pytest.mark.parametrize("delay", [0.2, 0.7, 1.4])
def test_a_swap_goes_ahead_however_late_one_robot_gets_its_odometry_back(delay):
    fleet = Fleet(crossing(2, 1.0, timing_slack=1.0), absent="b")
    fleet.run(0.2)
    fleet.bodies["a"].odometry = "silent"
    fleet.run(1)
    fleet.start("b")
    fleet.run(delay)
    fleet.bodies["a"].odometry = "normal"
    assert fleet.run(5, until=lambda: fleet.report("b").commits)


def test_a_queue_behind_a_blind_robot_neither_gives_up_soon_nor_holds_up_the_others():
    corners = [[0, 0], [2, 0], [2, 2], [0, 2]]
    trips = [*zip(corners, np.roll(corners, 1, axis=0), strict=True), ([6, 0], [6, 0])]
    fleet = Fleet(scenario_of(trips, timing_slack=1.0))
    assert fleet.run(3, until=lambda: fleet.report("a").commits)
    fleet.bodies["d"].odometry = "silent"
    fleet.run(4)
    commits = fleet.report("e").commits
    fleet.send_to("e", [6, 1])
    assert fleet.run(3, until=lambda: fleet.report("e").commits > commits)
    fleet.run(15)
    assert not any(fleet.endings[name] for name in "abcd")
    fleet.bodies["d"].odometry = "normal"
    assert fleet.run(15, until=fleet.has_arrived)


def test_a_cancel_that_comes_after_the_arrival_leaves_the_robot_its_goal():
    fleet = Fleet(scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])], timing_slack=1.0))
    assert fleet.run(10, until=fleet.has_arrived)
    fleet.call("a", "cancel")
    fleet.bodies["a"].position = np.array([1.0, -0.8])
    fleet.run(10)
    assert np.allclose(fleet.bodies["a"].position, [1, 0], atol=0.05)


def test_a_planner_that_was_suspended_does_not_catch_up_with_its_plan():
    fleet = Fleet(scenario_of(LANES, timing_slack=1.0))
    fleet.run(4)
    node, before = fleet.node("a"), fleet.bodies["a"].setpoint
    fleet.kill("a")
    fleet.run(3)
    fleet.wake(node)
    fleet.step()
    assert np.allclose(fleet.bodies["a"].setpoint, before, atol=0.1)
    assert fleet.run(20, until=fleet.has_arrived)


@pytest.mark.parametrize("settings", [Settings(brake_time=1.5), Settings(max_latency=0.05)])
def test_a_robot_that_misses_the_decision_stops_short_of_the_switch(settings):
    lanes = [([0, 0], [14, 0]), ([0, 3], [14, 3])]
    fleet = Fleet(scenario_of(lanes, timing_slack=1.5, coordination="priority"), settings=settings)
    fleet.run(4)
    old, decisions = fleet.agent("b").committed.forecast, []
    fleet.taps.append(lambda _, out: getattr(out, "is_over", False) and decisions.append(out))
    fleet.cut = lambda _, __, message: getattr(message, "is_over", False)
    fleet.send_to("a", [14, 3])
    fleet.send_to("b", [14, 0])
    assert fleet.run(8, until=lambda: fleet.report("b").halts)
    assert (decisions[-1].phase, decisions[-1].movers) == (Phase.COMMITTED, ["a", "b"])
    stop = fleet.agent("b").committed.forecast.means[-1][0]
    assert stop <= old.mean(decisions[-1].switch_time)[0]


def test_a_cancelled_robot_stops_although_no_transaction_can_be_held():
    fleet = Fleet(scenario_of(LANES, timing_slack=1.0))
    fleet.run(3)
    fleet.kill("a")
    fleet.call("b", "cancel")
    before = fleet.bodies["b"].position
    fleet.run(10)
    assert np.allclose(fleet.bodies["b"].position, before, atol=1.5)


def test_a_robot_that_leaves_before_its_first_odometry_stays_out():
    fleet = Fleet(scenario_of(LANES))
    fleet.call("b", "leave")
    assert fleet.run(15, until=lambda: fleet.has_arrived("a"))
    fleet.send_to("b", [1, 3])
    fleet.step()
    assert fleet.results("b") == [Result.SHUT_DOWN] * 2
    fleet.kill("b")
    fleet.run(2)
    fleet.send_to("a", [7, 0])
    assert fleet.run(10, until=lambda: fleet.has_arrived("a"))


@pytest.mark.parametrize("jump", [-3600.0, -5.0, 5.0, 3600.0])
def test_a_robot_whose_clock_is_set_holds_until_it_is_set_back(jump):
    fleet = Fleet(crossing(2, 3.0, timing_slack=1.0))
    Watch(fleet)
    fleet.run(3)
    fleet.node("b").skew = jump
    fleet.run(5)
    assert "clock of a" in fleet.report("b").reason and fleet.report("b").commits == 1
    fleet.node("b").skew = 0.0
    assert fleet.run(25, until=fleet.has_arrived)


ODD_TRANSACTIONS = {
    "drops a member": lambda s: replace(s, turn=s.turn + 1, members=s.members[:1]),
    "invents drafts": lambda s: replace(
        s, phase=Phase.VOTING, members=tuple(m._replace(draft=99) for m in s.members)
    ),
    "starts long ago": lambda s: replace(s, id=s.id._replace(number=9), switch_time=-1e9),
    "starts in ages": lambda s: replace(s, id=s.id._replace(number=9), switch_time=1e11),
    "queues a stranger": lambda s: replace(
        s,
        phase=Phase.NEGOTIATING,
        turn=99,
        token=replace(s.token, holder=COORDINATOR, queue=("y",)),
    ),
    "gives the token to nobody": lambda s: replace(
        s, phase=Phase.NEGOTIATING, token=replace(s.token, holder="z", queue=("y",))
    ),
}


@pytest.mark.parametrize("mode", ["auction", "priority"])
@pytest.mark.parametrize("oddity", ODD_TRANSACTIONS)
def test_an_inconsistent_transaction_raises_nothing_and_blocks_nothing(oddity, mode):
    scenario = scenario_of([([0, 0], [1, 0]), ([0, 3], [1, 3])], coordination=mode)
    fleet = Fleet(replace(scenario, tuning=replace(scenario.tuning, time_budget=1.0)))
    opened = []
    fleet.taps.append(lambda _, out: isinstance(out, Transaction) and opened.append(out))
    assert fleet.run(3, until=lambda: opened)
    fleet.inject(opened[0])
    fleet.inject(ODD_TRANSACTIONS[oddity](opened[0]))
    assert fleet.run(20, until=fleet.has_arrived)


def test_a_bid_that_is_not_finite_ends_the_transaction_and_not_the_planner(monkeypatch):
    fleet, bids = Fleet(scenario_of(JUNCTION, resolution="wait", horizon=10.0)), []
    with monkeypatch.context() as patch:
        patch.setattr(Negotiator, "bid", lambda *_: bids.append(1) or float("inf"))
        assert fleet.run(5, until=lambda: len(bids) > 1)
        fleet.run(2 * STEP)
    assert fleet.run(30, until=fleet.has_arrived)


def test_a_robot_that_leaves_on_the_move_does_not_trap_its_neighbour():
    fleet = Fleet(scenario_of([([0, 0], [8, 0]), ([0, 0.7], [8, 0.7])], timing_slack=1.0))
    Watch(fleet)
    fleet.run(4)
    fleet.call("a", "leave")
    fleet.run(1)
    fleet.kill("a")
    assert fleet.run(20, until=lambda: fleet.has_arrived("b")), fleet.report("b")


def test_a_stop_still_works_after_a_peer_has_used_up_the_serials():
    fleet = Fleet(scenario_of(LANES, timing_slack=1.0))
    fleet.agent("b").stop = StopOrder(LAST_SERIAL)
    fleet.run(3)
    fleet.call("a", "order_stop", True)
    fleet.run(2)
    stopped = {name: body.position for name, body in fleet.bodies.items()}
    fleet.call("a", "order_stop", False)
    fleet.run(3)
    for name, position in stopped.items():
        assert fleet.report(name).reason == "the fleet is stopped"
        assert np.allclose(fleet.bodies[name].position, position, atol=0.02) and position[0] > 1
