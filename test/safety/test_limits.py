"""Speed and acceleration, against an oracle and where rounding is at its worst."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import KINDS, Oracle, random_plan, random_plant

import ccpa_ros as ccpa
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.limits import accelerating_time, speeding_time

FAULTS = Path(__file__).parents[1] / "scenarios" / "faults"


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(KINDS))
def test_acceleration_limits_are_decided_at_the_peak(seed, kind):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 4))
    robot = Robot("a", random_plant(rng, d, kind), 1.0, np.zeros(d))
    plan = random_plan(rng, robot.start)
    if robot.plant.damping is None:
        plan = Plan(plan.times, plan.positions, True)
    trajectory = robot.follow(plan)
    oracle = Oracle(robot.plant, plan, trajectory.initial)

    def truth(times):
        return np.linalg.norm(
            (oracle._joint(times) @ (oracle.joint @ oracle.joint).T)[:, :d], axis=1
        )

    peak = truth(np.append(np.linspace(0, plan.end + 3, 300), plan.times)).max()
    assume(peak > 1e-3)
    assert accelerating_time(trajectory, peak * (1 - 1e-5)) is not None
    if (time := accelerating_time(trajectory, peak * 1.001)) is not None:
        assert truth(np.maximum(time + np.array([-1e-12, 0.0]), 0.0)).max() > peak


def test_a_step_in_the_velocity_breaks_any_limit():
    robot = Robot("a", Plant(1, 3.0), 0.5, [0.0], max_acceleration=1.0)
    stepped = Plan([0, 1, 2], [[0], [0], [1e-4]])
    certificate = ccpa.certify(Scenario([robot]), {"a": stepped})
    assert certificate.problems == ["a exceeds max_acceleration at t = 1.000 s"]
    assert ccpa.check_plans(Scenario([robot]), {"a": stepped}, "direct").verdict == "conflict"
    # Steps that are each as small as rounding must not add up to one that is not.
    stairs = Plan(1e-9 * np.arange(1000), 1e-8 * np.arange(1000)[:, None])
    assert accelerating_time(robot.follow(stairs), 1.0) is not None


def test_a_drifting_robot_must_start_from_rest():
    robot = Robot("a", Plant(1, 3.0, drift=0.5), 0.5, [2.0])
    assert accelerating_time(robot.follow(Plan.hold(robot.start)), 100.0) == 0
    holding = Plan([0, 1], [robot.start, robot.plant.setpoint_for(robot.start)])
    assert accelerating_time(robot.follow(holding), 1e-3) is None


def test_the_short_ramp_is_too_fast():
    assert ccpa.certify(*ccpa.load_plan(FAULTS / "short_ramp.json")).speeding


@pytest.mark.parametrize("origin", [0.0, 5e6])
@pytest.mark.parametrize("gain", [0.1, 3.0, 400.0])
@pytest.mark.parametrize("duration", [1e-12, 1e-9, 1e-6, 1e-3, 1.0])
def test_the_speed_after_any_ramp_is_exact(duration, gain, origin):
    robot = Robot("a", Plant(1, gain), 0.5, [origin])
    trajectory = robot.follow(Plan([0, duration], [[origin], [origin + 0.75]], True))
    peak = -0.75 / duration * np.expm1(-gain * duration)
    assert speeding_time(trajectory, peak * (1 - 2e-7)) is not None
    assert speeding_time(trajectory, peak * (1 + 1e-6)) is None
