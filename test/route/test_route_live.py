"""What a live fleet asks of route: moving starts, and robots that keep the plans they have."""

from dataclasses import replace

import numpy as np
import pytest
from route_support import HEAD_ON, door, scene

from ccpa_ros.coordination.draft import Call, Draft, Verdict
from ccpa_ros.coordination.negotiator import Negotiator, first_token
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.limits import broken_limit, speeding_time

PARKED = ((0, 0), (0, 0))


def never():
    return False


def alone(task, terms):
    return Negotiator(task, terms, never).opening({}, [task.robot.name]).plan


def negotiate(scenario, wanting, stalled=()):
    """The last token, the robots that changed their drafts, and the number of turns."""
    terms, table, robots = Terms.of(scenario), {}, {}
    for robot in scenario.robots:
        task, hold = Task.from_start(scenario, robot), Plan.hold(robot.start)
        movable = robot.name not in stalled
        table[robot.name] = Draft(robot.name, 0.5, hold, Forecast.of(task.follow(hold)), movable)
        if movable:
            robots[robot.name] = Negotiator(task, terms, never)
    before = dict(table)
    table |= {name: robots[name].opening(before, wanting) for name in wanting}
    token, turns = first_token(terms, wanting), 0
    while token.verdict is Verdict.OPEN:
        turn = robots[token.holder].take_turn(token, table)
        if isinstance(turn, Call):
            bids = {name: robots[name].bid(turn, token, table) for name in turn.bidders}
            turn = robots[token.holder].award(turn, bids, token, table)
        table[token.holder] = turn.draft or table[token.holder]
        token, turns = turn.token, turns + 1
        assert turns < 50
    if token.verdict is Verdict.AGREED:
        assert not find_conflicts([draft.body for draft in table.values()], terms.rules)
    return token, {name for name in table if table[name] is not before[name]}, turns


def test_a_new_goal_disturbs_nobody_and_takes_one_turn():
    token, changed, turns = negotiate(scene([HEAD_ON[0], PARKED, ((1, 0.7), (1, 0.7))]), ["r1"])
    assert (token.verdict, changed, turns) == (Verdict.AGREED, {"r1"}, 1)


def test_only_the_robot_in_the_door_steps_aside():
    scenario = scene([HEAD_ON[0], PARKED, ((2, 2), (2, 2))], **door())
    token, changed, _ = negotiate(scenario, ["r1"])
    assert (token.verdict, changed) == (Verdict.AGREED, {"r1", "r2"})


def test_a_stalled_robot_in_the_door_is_named_and_never_asked():
    token, changed, _ = negotiate(scene([HEAD_ON[0], PARKED], **door()), ["r1"], stalled=["r2"])
    assert (token.verdict, changed) == (Verdict.FAILED, {"r1"})
    assert token.culprits == ("r1", "r2")


def test_robots_that_all_stay_put_agree_in_a_turn_each():
    token, _, turns = negotiate(scene([PARKED, ((2, 0), (2, 0))]), ["r1", "r2"])
    assert (token.verdict, turns) == (Verdict.AGREED, 2)


@pytest.mark.parametrize(
    ("goal", "reason", "culprits"),
    [((0, 2), "inside an obstacle", ("r2",)), ((-3, 0), "share a goal", ("r1", "r2"))],
)
def test_an_impossible_goal_fails_before_any_auction(goal, reason, culprits):
    scenario = scene([((-3, 0), (-3, 0)), ((3, 0), goal)], **door())
    token, _, _ = negotiate(scenario, ["r1", "r2"])
    assert (token.verdict, token.rounds, token.culprits) == (Verdict.FAILED, 0, culprits)
    assert reason in token.reason


@pytest.mark.parametrize("robot", [{"gain": [2, 7]}, {"gain": [4, 9], "damping": [4, 3]}], ids=str)
@pytest.mark.parametrize("time", [0.2, 0.5, 2.0])
def test_a_moving_robot_turns_to_a_new_goal_within_its_limit(robot, time):
    scenario = scene([((0, 0), (4, 1))], robot)
    terms, first = Terms.of(scenario), Task.from_start(scenario, scenario.robots[0])
    old = alone(first, terms)
    moving = replace(first, state=first.follow(old).state(time), setpoint=old.setpoint(time))
    task = replace(moving, goals=(Goal([-1, 2]),))
    new = alone(task, terms)
    assert np.array_equal(new.positions[0], task.setpoint) and new.ramps[1:].all()
    assert speeding_time(task.follow(new), 1.0) is None
    assert task.follow(new).mean(new.end) == pytest.approx([-1, 2], abs=1e-6)


@pytest.mark.parametrize("robot", [{}, {"gain": [4, 9], "damping": [4, 3]}], ids=str)
@pytest.mark.parametrize(("speed", "acceleration"), [(1.0, 0.15), (0.55, 0.2), (1.0, 2.0)])
def test_a_moving_robot_keeps_its_acceleration_whenever_it_turns(robot, speed, acceleration):
    scenario = scene(
        [((0, 0), (8, 1))], {**robot, "max_speed": speed, "max_acceleration": acceleration}
    )
    terms, first = Terms.of(scenario), Task.from_start(scenario, scenario.robots[0])
    old = alone(first, terms)
    for share, goal in [(0.1, [-1, 2]), (0.29, [5, 4]), (0.5, [12, 1.5]), (0.8, [0, 0])]:
        time = share * old.end
        state, setpoint = first.follow(old).state(time), old.setpoint(time)
        task = Task(first.robot, state, setpoint, (Goal(goal),))
        new = alone(task, terms)
        assert broken_limit(task, new) is None
        assert task.follow(new).mean(new.end) == pytest.approx(goal, abs=1e-6)
        way = np.linalg.norm(task.position - goal)
        assert new.end < 1.1 * way / speed + 5 * speed / acceleration + 1


def test_a_swept_volume_is_gone_round_at_every_time():
    scenario = scene([HEAD_ON[0], ((0, -1.5), (0, 1.5))])
    terms, tasks = Terms.of(scenario), [Task.from_start(scenario, r) for r in scenario.robots]
    silent = replace(
        Negotiator(tasks[1], terms, never).opening({}, ["r2"]), movable=False, swept=True
    )
    draft = Negotiator(tasks[0], terms, never).opening({"r2": silent}, ["r1"])
    assert not find_conflicts([draft.body, silent.body], terms.rules)
    assert np.abs(draft.forecast.means[:, 1]).max() > 2


def test_a_bid_changes_nothing_and_is_what_giving_way_costs():
    scenario = scene([HEAD_ON[0], ((3, 0), (-3, 0))], **door())
    terms, table = Terms.of(scenario), {}
    robots = {
        r.name: Negotiator(Task.from_start(scenario, r), terms, never) for r in scenario.robots
    }
    for name, robot in robots.items():
        table[name] = robot.opening({}, [name])
    call, token = Call(("r1", "r2"), 3.0), first_token(terms, ["r1"])
    bids = [robots["r1"].bid(call, replace(token, rounds=n), table) for n in (0, 0, 1, 2)]
    assert len(set(bids)) == 1 and 0.5 < bids[0] < 3
