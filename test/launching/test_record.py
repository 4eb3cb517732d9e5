"""The monitor's verdict, from what it hears."""

from dataclasses import replace

import pytest

from ccpa_ros.files.plan import plan_from_data
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.launching.record import RunRecord
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.protocol.messages import PlanMessage, Stage

SCENARIO = scenario_from_data(
    {
        "defaults": {"diameter": 0.5, "gain": 3.0, "noise": 0.001},
        "robots": [
            {"name": "a", "start": [0, 0], "goal": [4, 0]},
            {"name": "b", "start": [0, 3], "goal": [4, 3]},
        ],
    }
)
DONE = {"state": "idle", "result": "reached", "rounds": "2"}
CLEAN = {"collisions": "0", "arrived": "a b", "min_clearance": "inf", "message": "no collision"}


def message(name, goal=None):
    """A hold, or a ramp to ``goal`` that starts at t = 100."""
    robot = SCENARIO.robot(name)
    plan = Plan.hold(robot.start)
    if goal is not None:
        plan = Plan([0, 100, 104], [robot.start, robot.start, goal], True)
    stage, start = (Stage.HOLD, 0.0) if goal is None else (Stage.CERTIFIED, 100.0)
    return PlanMessage(name, 1, 1, stage, 0.5, start, plan, Forecast.of(robot.follow(plan)))


def record_of(goal_of_b=(4, 3), b=DONE, simulator=CLEAN, in_service=False):
    record = RunRecord(SCENARIO, in_service)
    for plan in (message("a"), message("b"), message("a", [4, 0]), message("b", goal_of_b)):
        record.hear_plan(plan)
    record.hear_robot("a", DONE)
    record.hear_robot("b", b)
    record.hear_simulator(simulator)
    record.check()
    return record


def test_a_good_run_gives_its_plans_from_their_start():
    report = record_of().report()
    assert (report["success"], report["certified"], report["rounds"]) == (True, True, 2)
    plan = plan_from_data(report["plan"]).plans["b"]
    assert plan.setpoint([0, 1, 4]).tolist() == [[0, 3], [1, 3], [4, 3]]


def test_the_plan_file_starts_where_the_robots_were_found():
    record = RunRecord(SCENARIO)
    moved = replace(SCENARIO.robot("b"), start=[0.2, 3])
    hold = Plan.hold(moved.start)
    record.hear_plan(replace(message("b"), plan=hold, forecast=Forecast.of(moved.follow(hold))))
    record.hear_plan(message("a", [4, 0]))
    assert not record.check(), "b has neither a plan nor a result yet"
    record.hear_robot("b", DONE)
    assert record.check()
    starts = [robot.start for robot in plan_from_data(record.report()["plan"]).scenario.robots]
    assert [start.tolist() for start in starts] == [[0, 0], pytest.approx([0.2, 3])]


def test_the_plan_file_does_not_count_a_robots_errors_and_tube_twice():
    robot = replace(SCENARIO.robot("a"), localization_error=0.1, tracking_error=0.05)
    scenario = replace(SCENARIO, criterion="tube", robots=(robot,))
    found = scenario.envelope(replace(robot, start=[0.2, 0], start_covariance=1e-4))
    plan = Plan([0, 100, 104], [found.start, found.start, [4, 0]], True)
    forecast = Forecast.of(found.follow(plan))
    record = RunRecord(scenario)
    record.hear_plan(replace(message("a", [4, 0]), diameter=0.8, plan=plan, forecast=forecast))
    assert record.check()
    (saved,) = plan_from_data(record.report()["plan"]).scenario.robots
    assert saved.diameter == pytest.approx(0.5)
    assert saved.start_covariance.diagonal() == pytest.approx([1e-4, 1e-4], rel=0.2)


def test_robots_that_only_hold_are_not_called_certified():
    record = RunRecord(SCENARIO)
    record.hear_plan(message("a"))
    record.hear_plan(message("b"))
    assert not record.check()
    assert not record.finished
    assert record.waiting_for() == ["a, b: no word from its planner"]
    assert record.report()["plan"] is None


def test_plans_that_only_claim_to_be_certified_are_not_believed():
    report = record_of(goal_of_b=[4, 0]).report()
    assert (report["success"], report["certified"]) == (False, False)


def test_an_agreement_is_news_once():
    record = record_of()
    record.hear_plan(message("a", [4, 0]))
    assert not record.check()
    assert record.certified


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"b": DONE | {"result": "taken", "result_reason": "by a"}}, "b: taken: by a"),
        ({"simulator": CLEAN | {"collisions": "1", "message": "a hit b"}}, "a hit b"),
        ({"simulator": CLEAN | {"arrived": "a"}}, "b: not at the goal, by the simulator"),
    ],
)
def test_a_failure_names_the_robot_and_the_cause(changes, problem):
    record = record_of(**changes)
    assert record.finished
    assert record.problems() == [problem]


@pytest.mark.parametrize(
    ("changes", "problems"),
    [
        ({"b": {"state": "moving", "result": ""}, "simulator": CLEAN | {"arrived": ""}}, []),
        ({"b": DONE | {"result": "cancelled"}}, []),
        ({"b": DONE | {"result": "taken", "result_reason": "by a"}}, ["b: taken: by a"]),
        ({"b": DONE | {"silent": "a"}}, ["a: no word from its planner"]),
        ({"b": {"state": "starting", "reason": "no odometry"}}, ["b: no odometry"]),
        ({"simulator": CLEAN | {"collisions": "1", "message": "a hit b"}}, ["a hit b"]),
        ({"goal_of_b": [4, 0]}, ["the fleet has no certified plans"]),
    ],
)
def test_a_fleet_in_service_fails_only_by_a_fault(changes, problems):
    assert record_of(**changes, in_service=True).problems() == problems


@pytest.mark.parametrize(
    ("stopped", "problems"), [("true", []), ("false", ["a, b: still planning"])]
)
def test_a_fleet_that_was_told_to_stand_still_needs_no_agreement(stopped, problems):
    record = RunRecord(SCENARIO, in_service=True)
    for name in "ab":
        record.hear_plan(message(name))
        record.hear_robot(name, {"state": "holding", "stopped": stopped})
    assert not record.check()
    assert record.problems() == problems
