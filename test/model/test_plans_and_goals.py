"""What a plan commands, how plans are spliced, and when goals count as met."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import random_plan

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot

ROBOT = Robot("a", Plant(1, 2.0), 0.5, [0.0])
THERE_AND_BACK = ROBOT.follow(Plan([0, 5, 6], [[0], [4], [0]]))


def test_a_setpoint_applies_until_its_time_and_the_last_for_ever():
    plan = Plan([0, 1, 3], [[0], [2], [6]], [False, False, True])
    times = [-1, 0, 1e-9, 1, 2, 3, 100]
    assert plan.setpoint(times)[:, 0] == pytest.approx([0, 0, 2, 2, 4, 6, 6])


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.booleans())
def test_cutting_shifting_and_splicing_keep_the_setpoints(seed, at_a_setpoint):
    rng = np.random.default_rng(seed)
    plan = random_plan(rng, rng.normal(size=2))
    time = rng.choice(plan.times) if at_a_setpoint else rng.uniform(0, plan.end + 1)
    before, later = rng.uniform(0, time, 20), time + rng.uniform(0, 8, 20)
    branch = random_plan(rng, plan.setpoint(time)).shifted(time)

    assert plan.after(time).setpoint(later) == pytest.approx(plan.setpoint(later))
    assert plan.shifted(7.0).setpoint(later + 7.0) == pytest.approx(plan.setpoint(later))
    assert plan.then(branch).setpoint(before) == pytest.approx(plan.setpoint(before))
    assert plan.then(branch).setpoint(later) == pytest.approx(branch.setpoint(later))
    assert plan.then(plan.after(time)).setpoint(later) == pytest.approx(plan.setpoint(later))


def test_setpoints_that_a_shift_makes_simultaneous_stay_in_order():
    plan = Plan([0, 1e-9, 1], [[0], [1], [2]]).shifted(1.8e9)
    assert (np.diff(plan.times) > 0).all()
    assert plan.setpoint(1.8e9 + 0.5) == [2]


@pytest.mark.parametrize(
    ("times", "positions", "cause"),
    [
        ([], [], "at least one"),
        ([0, 0], [[0], [1]], "must increase"),
        ([0, 1], [[0], [np.inf]], "finite"),
        ([0, 1], [[0], [1, 2]], "equal length"),
        ([0], [[0, 0, 0, 0]], "1 to 3"),
    ],
)
def test_a_malformed_plan_is_refused(times, positions, cause):
    with pytest.raises(InvalidValue, match=cause):
        Plan(times, positions)


def test_untimed_goals_are_met_when_the_exponential_comes_within_tolerance():
    arrivals = arrival_times(THERE_AND_BACK, [Goal([4]), Goal([0])], 0.1)
    assert arrivals == pytest.approx([np.log(40) / 2, 5 + np.log(40) / 2], abs=0.01)


@pytest.mark.parametrize(
    ("goals", "met"),
    [
        ([Goal([4], 1.0), Goal([0], 9.0)], [False, True]),
        ([Goal([4], 4.0), Goal([0], 5.5)], [True, False]),
        ([Goal([4], 4.0)], [False]),
        ([Goal([-1]), Goal([0])], [False, True]),
        ([Goal([4]), Goal([2], np.log(2) / 2), Goal([0])], [False, True, True]),
    ],
    ids=["early", "late", "does not stay", "never near", "out of order"],
)
def test_missed_goals(goals, met):
    assert [time is not None for time in arrival_times(THERE_AND_BACK, goals, 0.1)] == met


def test_the_last_goal_is_met_only_after_the_last_overshoot():
    swinging = Robot("a", Plant(1, 25.0, damping=1.0), 0.5, [0.0]).follow(Plan([0, 1], [[0], [1]]))
    times = np.linspace(0, 10, 100_001)
    last_outside = times[np.abs(swinging.mean(times)[:, 0] - 1) > 0.1][-1]
    assert arrival_times(swinging, [Goal([1])], 0.1) == pytest.approx([last_outside], abs=0.01)
