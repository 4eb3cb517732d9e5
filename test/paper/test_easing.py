"""WAIT and FREE under a limit on acceleration."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle

import ccpa_ros as ccpa
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.planning.wait import Wait
from ccpa_ros.safety.limits import broken_limit

PLANTS = {
    "first order": {"gain": 3.0, "max_speed": 1.0},
    "no speed limit": {"gain": 7.0},
    "second order": {"gain": 6.0, "damping": 3.0, "max_speed": 1.0},
    "drifting": {"gain": 3.0, "drift": 0.3, "max_speed": 1.0},
}


def crossing(plant, **keys):
    return ccpa.scenario_from_data(
        {
            "defaults": {"diameter": 0.5, "noise": 0.001, "max_acceleration": 0.5, **PLANTS[plant]},
            "robots": [
                {"name": "a", "start": [-3, 0], "goal": [3, 0]},
                {"name": "b", "start": [0, -3], "goals": [[0, 3], [0, 2]]},
            ],
            **keys,
        }
    )


@pytest.mark.parametrize("resolution", ["wait", "free"])
@pytest.mark.parametrize("plant", PLANTS)
def test_a_crossing_is_resolved_within_the_limit(plant, resolution):
    scenario = crossing(plant, resolution=resolution, criterion="tube")
    outcome = ccpa.plan(scenario)
    assert outcome.certified and outcome.rounds and not outcome.missed_goals, outcome.failure
    for robot in scenario.robots:
        plan = outcome.plans[robot.name]
        velocities = Oracle(robot.plant, plan, robot.initial_state).on_grid(0.02, 2000)[1]
        changes = np.linalg.norm(np.diff(velocities, axis=0), axis=1) / 0.02
        assert 0.2 < changes.max() <= 0.5
        assert outcome.arrivals[robot.name][-1] < 25


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("goal", [[-4, 0], [0, 4], [6, 0]])
def test_a_robot_at_speed_turns_for_a_new_goal_within_the_limit(plant, goal):
    scenario = crossing(plant, resolution="wait")
    terms, rng = Terms.of(scenario), np.random.default_rng(0)
    task = Task.from_start(scenario, scenario.robots[0])
    plan = Wait(task, terms, rng, lambda: False).opening()
    state = task.follow(plan).state(4.0)
    moving = replace(
        task, state=state, setpoint=plan.setpoint(4.0), goals=(Goal(goal),), from_rest=False
    )
    assert np.linalg.norm(moving.follow(Plan.hold(moving.setpoint)).velocity(0.0)) > 0.8
    turned = Wait(moving, terms, rng, lambda: False).opening()
    assert broken_limit(moving, turned) is None
    assert turned.positions[0] == pytest.approx(moving.setpoint)
    assert moving.follow(turned).mean(turned.end + 10) == pytest.approx(goal, abs=1e-3)
