"""Each fault ends with the goals reached, or with a hold that is explained."""

from dataclasses import replace

import numpy as np
import pytest
from invariants import Watch
from virtual_fleet import JUNCTION, Fleet, crossing, scenario_of

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import MAX_PIECES, Forecast
from ccpa_ros.protocol.commit.transaction import (
    BidReply,
    BidRequest,
    Phase,
    Transaction,
    TransactionId,
)
from ccpa_ros.protocol.events import Activity, Result
from ccpa_ros.protocol.messages import Stage
from ccpa_ros.protocol.settings import Settings

CROSS = [([-3, 0], [3, 0]), ([0, -3], [0, 3]), ([3, 0.9], [-3, 0.9]), ([0.9, 3], [0.9, -3])]


def watched(scenario=None, **options):
    fleet = Fleet(scenario or crossing(4, 3.0, timing_slack=1.0), **options)
    Watch(fleet)
    return fleet


def holds(fleet, name, cause):
    report = fleet.report(name)
    return report.activity in (Activity.HOLDING, Activity.STARTING) and cause in report.reason


def is_commit(message):
    return getattr(message, "phase", None) is Phase.COMMITTED


def nobody_moved(fleet):
    robots = fleet.scenario.robots
    return all(np.allclose(fleet.bodies[robot.name].position, robot.start) for robot in robots)


def halfway(fleet, name="a"):
    start = fleet.scenario.robot(name).start
    assert fleet.run(15, until=lambda: (fleet.bodies[name].position @ start) < 0.1 * start @ start)


@pytest.mark.parametrize(("name", "trips"), [("a", CROSS), ("b", None), ("d", CROSS)])
def test_the_others_go_round_a_robot_that_stops_dead_halfway(name, trips):
    settings = Settings(hold_patience=0.0, recovery_delay=1.0)
    fleet = watched(trips and scenario_of(trips, timing_slack=1.0), settings=settings)
    halfway(fleet, name)
    fleet.bodies[name].pace = 0.0
    others = set("abcd") - {name}
    assert fleet.run(40, until=lambda: fleet.has_arrived(*others))
    assert fleet.run(40, until=lambda: fleet.endings[name])
    assert fleet.results(name) == [Result.OFF_COURSE]
    fleet.run(1)
    assert holds(fleet, name, "left its predicted tube")


def test_a_pushed_robot_plans_on_from_where_it_is():
    fleet = watched(scenario_of([([0, 0], [6, 0]), ([0, 4], [6, 4])], timing_slack=1.0))
    fleet.run(4)
    fleet.bodies["a"].position = fleet.bodies["a"].position + np.array([0, -1.0])
    fleet.run(1.5)
    assert holds(fleet, "a", "left its predicted tube")
    assert np.allclose(
        fleet.agent("a").committed.forecast.means[-1], fleet.bodies["a"].position, atol=0.05
    )
    assert fleet.run(20, until=fleet.has_arrived)
    assert fleet.report("b").halts == 0


def test_a_steady_offset_does_not_make_the_setpoint_run_away():
    fleet = watched(scenario_of([([0, 0], [1, 0]), ([0, 4], [1, 4])], timing_slack=1.0))
    assert fleet.run(10, until=fleet.has_arrived)
    fleet.bodies["a"].offset = np.array([0.4, 0.0])
    fleet.run(20)
    assert np.allclose(fleet.bodies["a"].setpoint, [1.4, 0], atol=0.05)
    assert holds(fleet, "a", "does not come to its setpoint")
    ball = fleet.agent("b").view.ledger.entries["a"].committed.forecast
    for position in (fleet.bodies["a"].position, fleet.bodies["a"].position + np.array([0.2, 0])):
        assert np.hypot(*(position - ball.means[-1])) <= ball.errors[-1] + 1e-3

    fleet.bodies["a"].offset = np.zeros(2)
    fleet.run(10)
    assert np.allclose(fleet.bodies["a"].position, [1, 0], atol=0.01)


@pytest.mark.parametrize(("fault", "cause"), [("silent", "odometry has stopped"), ("nan", "NaN")])
def test_a_robot_without_odometry_holds_and_goes_on_when_it_returns(fault, cause):
    fleet = watched()
    halfway(fleet)
    fleet.bodies["a"].odometry = fault
    fleet.run(12)
    assert holds(fleet, "a", cause)
    # One that has stopped too near to where a may be has to wait for it.
    assert all(fleet.has_arrived(n) or f"{n} and a" in fleet.report(n).reason for n in "bcd")
    assert any(fleet.has_arrived(name) for name in "bcd")
    assert fleet.call("a", "must_stand_still")
    fleet.bodies["a"].odometry = "normal"
    assert fleet.run(20, until=fleet.has_arrived)


def test_robots_that_report_their_own_origins_hold_the_fleet():
    fleet = watched()
    for name in "ab":
        fleet.bodies[name].offset = -fleet.bodies[name].position
    fleet.watchers.clear()
    fleet.run(5)
    assert all(holds(fleet, name, "not at its start") for name in "abcd")
    # Their setpoints are the origin, here read in the shared frame. They must not chase further.
    assert all(np.allclose(fleet.bodies[name].setpoint, 0) for name in "ab")
    assert not any(fleet.report(name).commits for name in "abcd")


def test_nobody_moves_before_a_planner_that_starts_late():
    fleet = watched(absent=["c"])
    fleet.run(10)
    assert nobody_moved(fleet)
    assert holds(fleet, "a", "waiting for c")
    fleet.start("c")
    assert fleet.run(25, until=fleet.has_arrived)


def test_a_planner_killed_mid_auction_holds_up_nobody_and_carries_on_when_it_restarts():
    trips = [*JUNCTION, ([5, 5], [6, 5])]
    fleet = watched(scenario_of(trips, resolution="wait", horizon=10.0, timing_slack=1.0))
    invited = []
    fleet.taps.append(lambda _, out: isinstance(out, BidRequest) and invited.append(out.bidder))
    fleet.cut = lambda _, __, message: isinstance(message, BidRequest)
    assert fleet.run(5, until=lambda: invited)
    fleet.kill(invited[0])
    fleet.cut = None
    assert fleet.run(20, until=lambda: fleet.has_arrived(*set("abc") - {invited[0]}))
    fleet.start(invited[0])
    assert fleet.run(25, until=fleet.has_arrived)


def test_a_restarted_planner_is_believed_only_where_its_last_plan_allows():
    fleet = watched()
    halfway(fleet)
    fleet.kill("a")
    fleet.run(3)
    fleet.bodies["a"].offset = np.array([20.0, 20.0])
    fleet.start("a", drives=False)
    fleet.run(3)
    assert all("a is not ready: odometry puts a" in fleet.report(name).reason for name in "bcd")
    fleet.kill("a")
    fleet.bodies["a"].offset = np.zeros(2)
    fleet.start("a")
    assert fleet.run(30, until=fleet.has_arrived)


def test_the_coordinator_restarts():
    fleet = watched(crossing(3, coordination="priority"))
    assert fleet.run(2, until=lambda: fleet.agent("a").view.membership.live["a"].engaged)
    fleet.kill(COORDINATOR)
    fleet.run(4)
    assert holds(fleet, "a", "coordinator is silent")
    fleet.start(COORDINATOR)
    assert fleet.run(20, until=fleet.has_arrived)


def test_a_second_node_with_one_name_commands_nothing_and_stops_the_first():
    fleet = watched()
    fleet.run(2.5)
    twin = fleet.start("a", drives=False)
    fleet.run(4)
    assert twin.machine.plan is None
    assert all(holds(fleet, name, "two nodes claim the name a") for name in "abcd")
    fleet.end(twin)
    assert fleet.run(30, until=fleet.has_arrived)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"skew": 1.0}, "clock of"),
        ({"skew": -1.0}, "clock of"),
        ({"sim_time": True, "clock": False}, "use_sim_time"),
    ],
)
def test_clocks_that_disagree_hold_the_fleet(options, cause):
    fleet = watched(absent=["c"])
    fleet.start("c", **options)
    fleet.run(6)
    assert nobody_moved(fleet)
    assert all(holds(fleet, name, cause) for name in "abcd"), [fleet.report(n) for n in "abcd"]


def test_a_clock_that_jumps_back_does_not_send_robots_back():
    fleet = watched(absent="abcd")
    nodes = [fleet.start(name, sim_time=True) for name in "abcd"]
    halfway(fleet)
    before = fleet.agent("a").setpoint(fleet.now(nodes[0]).time)
    for node in nodes:
        node.skew = -100.0
    fleet.step()
    assert np.allclose(fleet.bodies["a"].setpoint, before, atol=0.1)
    assert "clock jumped" in fleet.report("a").reason
    assert fleet.run(30, until=fleet.has_arrived)


def test_planners_with_other_terms_do_not_agree():
    fleet = watched(absent=["c"])
    fleet.start("c", replace(fleet.scenario, delta=0.2))
    fleet.run(4)
    assert nobody_moved(fleet)
    assert holds(fleet, "a", "delta=0.2")


def test_a_swap_is_called_off_before_it_starts_if_one_side_misses_the_decision():
    """This needs no timing slack."""
    fleet = watched(crossing(2))

    decisions = []
    fleet.taps.append(lambda _, out: is_commit(out) and decisions.append(out))
    fleet.cut = lambda *_: bool(decisions)
    fleet.run(6)
    assert (fleet.report("a").commits, fleet.report("b").commits) == (1, 0)
    assert nobody_moved(fleet)
    fleet.cut = None
    assert fleet.run(20, until=fleet.has_arrived)


def test_retries_are_bounded():
    fleet = watched(crossing(2, timing_slack=1.0), settings=Settings(max_attempts=4))
    fleet.cut = lambda _, receiver, message: isinstance(message, Transaction) and receiver == "b"
    assert fleet.run(40, until=lambda: fleet.endings["a"])
    assert nobody_moved(fleet)
    assert fleet.results("a") == [Result.NO_AGREEMENT]
    assert holds(fleet, "a", "b does not hear a")


def test_stale_plans_and_plans_under_a_stolen_version_change_nothing():
    fleet = watched()
    fleet.run(0.1)
    first = fleet.agent("a").committed
    assert first.stage is Stage.HOLD
    fleet.run(3)
    current = fleet.agent("a").committed
    for message in (first, replace(first, version=current.version), replace(first, version=999)):
        fleet.inject(message)
    assert fleet.run(25, until=fleet.has_arrived)
    assert not any(fleet.report(name).halts for name in "abcd")


@pytest.mark.parametrize(
    "change",
    [
        {"means": [[np.nan, 0.0]]},
        {"errors": [-1.0]},
        {"covariances": [-np.eye(2)]},
        {"times": [0.0, 1.0]},
        {"means": np.zeros((MAX_PIECES + 1, 2))},
    ],
)
def test_a_malformed_forecast_cannot_be_built(change):
    sound = {"times": [0.0], "means": [[0.0, 0.0]], "errors": [0.0], "covariances": [np.eye(2)]}
    with pytest.raises(InvalidValue):
        Forecast(**{**sound, **change})


def test_a_nan_bid_cannot_be_built():
    with pytest.raises(InvalidValue, match="bid"):
        BidReply("a", "b", TransactionId(1, "a", 1), 0, float("nan"))
