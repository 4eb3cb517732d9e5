"""A base with acceleration limits, under plans that use all that `as_driven` allows."""

from dataclasses import replace

import numpy as np
import pytest
from rolling import Rolling
from support.courses import smooth_plan

from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.execution.states import HaltCause
from ccpa_ros.model.plan import Plan

WHEELED = CommandOptions(type="twist", base="differential", rate=25.0)
SLOW = replace(WHEELED, look_ahead=0.3, max_speed=0.7, max_yaw_rate=3.0, max_yaw_acceleration=3.2)
BURGER = replace(WHEELED, wheel_separation=0.16, max_wheel_speed=0.22, max_yaw_rate=2.84)
OMNI = CommandOptions(type="twist", rate=25.0, max_speed=0.7)
BASES = {
    "slow": (SLOW, {"max_acceleration": 0.5, "yaw_acceleration": 3.2}),
    "burger": (BURGER, {"diameter": 0.21, "max_acceleration": 0.5}),
    "quick": (replace(WHEELED, look_ahead=0.2, max_speed=1.0, max_yaw_rate=3.0), {}),
}


def straight(robot, distance, angle):
    """From rest to rest, at the limits; the gain is 2."""
    rate = robot.max_acceleration or 50.0
    speed = min(robot.max_speed, np.sqrt(distance * rate))
    times = np.linspace(0, distance / speed + speed / rate, 400)
    speeds = np.clip(rate * np.minimum(times, times[-1] - times), 0, speed)
    along = np.append(0, np.cumsum(speeds[1:] + speeds[:-1]) * times[1] / 2)
    return Plan(times, np.outer(along + speeds / 2, [np.cos(angle), np.sin(angle)]), True)


def run(rolling, plan):
    rolling.follow(plan)
    rolling.run(plan.end + 0.5)
    assert not rolling.halts
    assert rolling.overreach < 0.01


@pytest.mark.parametrize("degrees", [100, 140, 180])
@pytest.mark.parametrize("base", BASES)
def test_a_base_turns_before_it_drives_away_and_never_backs(base, degrees):
    options, keys = BASES[base]
    rolling = Rolling(options, **keys)
    run(rolling, straight(rolling.robot, 8 * options.look_ahead, np.radians(degrees)))
    _, axle, mean, yaw, forward, _, turn = rolling.columns()
    assert forward.min() >= 0 and np.abs(turn).max() <= options.max_yaw_rate + 1e-9
    assert np.abs(np.diff(turn)).max() * 25 <= (options.max_yaw_acceleration or np.inf) + 1e-9
    is_away = np.abs(axle - axle[0]) > options.look_ahead
    assert np.ptp(yaw[is_away]) < 0.6
    assert abs(rolling.point - mean[-1]) < 0.03


@pytest.mark.parametrize("may_reverse", [False, True])
@pytest.mark.parametrize("base", BASES)
def test_the_body_stays_in_its_disc_through_any_turn_and_reversal(base, may_reverse):
    options, keys = BASES[base]
    for seed in (1, 3):
        rolling = Rolling(replace(options, allow_reverse=may_reverse), yaw=1.5 * seed, **keys)
        robot, rng = rolling.robot, np.random.default_rng(seed)
        run(rolling, smooth_plan(robot.plant, rng, robot.max_speed, robot.max_acceleration or 2))
        assert may_reverse or rolling.columns()[4].min() >= 0


@pytest.mark.parametrize("degrees", [160, 180])
def test_a_base_that_is_late_and_noisy_does_not_dither_over_a_half_turn(degrees):
    rolling = Rolling(SLOW, **BASES["slow"][1])
    rolling.delay, rolling.lag, rolling.scatter = 0.12, 0.15, 0.003
    rolling.follow(straight(rolling.robot, 2.0, np.radians(degrees)))
    rolling.run(9)
    assert not rolling.halts and np.abs(np.diff(rolling.columns()[3])).sum() < 4


def test_a_base_that_may_reverse_backs_all_the_way_without_spinning_round():
    rolling = Rolling(replace(SLOW, allow_reverse=True), **BASES["slow"][1])
    run(rolling, straight(rolling.robot, 4.0, np.pi - 0.05))
    rolling.run(4)
    assert np.abs(rolling.columns()[3]).max() < 0.1
    assert abs(rolling.point - rolling.columns()[2][-1]) < 0.01


@pytest.mark.parametrize("options", [SLOW, replace(SLOW, allow_reverse=True), OMNI])
@pytest.mark.parametrize(("distance", "heading"), [(1.0, 2.5), (0.05, -1.0)])
def test_a_base_ends_on_its_goal_at_the_goals_heading(options, distance, heading):
    rolling = Rolling(options, **BASES["slow"][1])
    planned = complex(*rolling.base.face(np.array([distance, 0.0]), heading))
    rolling.follow(straight(rolling.robot, abs(planned), np.angle(planned)))
    while rolling.base.is_turning(rolling.pilot) or rolling.pilot.is_moving(rolling.now):
        rolling.run(0.2)
        assert rolling.time < 120
    rolling.run(0.1)
    assert not rolling.halts and rolling.overreach < 0.02 and not rolling.pilot.fault
    assert abs(np.angle(np.exp(1j * (rolling.yaw - heading)))) < 0.06
    assert abs(rolling.axle - distance) < 0.03


@pytest.mark.parametrize("options", [SLOW, OMNI])
@pytest.mark.parametrize("cause", [HaltCause.NO_ODOMETRY, HaltCause.LOST, HaltCause.ORDERED])
def test_a_base_stops_on_a_bend_within_its_limit_even_if_it_cannot_see(options, cause):
    rolling = Rolling(options, localization_error=0.1, **BASES["slow"][1])
    times = np.arange(0, 12, 0.02)
    speeds = np.minimum(0.1 * times, 0.5)
    angles = np.cumsum(speeds) * 0.02 / 2.0
    setpoints = 2j * (1 - np.exp(1j * angles)) + speeds * np.exp(1j * angles) / 2
    rolling.follow(Plan(times, np.column_stack([setpoints.real, setpoints.imag]), True))
    rolling.run(7)
    if cause is HaltCause.ORDERED:
        rolling.halts.append(rolling.pilot.brake("stop", rolling.now))
    elif cause is HaltCause.LOST:
        rolling.sigma, rolling.misread = 0.5, 1 + 1j
    else:
        rolling.is_seen = False
    rolling.run(4)
    _, _, mean, _, forward, left, _ = rolling.columns()
    assert [halt.cause for halt in rolling.halts] == [cause]
    assert np.hypot(np.diff(forward), np.diff(left)).max() * 25 <= 0.5 * 1.02
    assert abs(abs(rolling.point - 2j) - 2) < 0.01 and abs(rolling.point - mean[-1]) < 0.02
    assert abs(forward[-1]) < 1e-3


@pytest.mark.parametrize("options", [SLOW, OMNI])
@pytest.mark.parametrize("jump", [-30.0, -1.0, 1.0, 30.0])
def test_a_base_stops_gently_after_a_clock_jump_that_also_spoils_its_odometry(options, jump):
    rolling = Rolling(options, **BASES["slow"][1])
    rolling.follow(straight(rolling.robot, 6.0, 0.0))
    rolling.run(5)
    rolling.time, rolling.ahead, rolling.is_seen = rolling.time + jump, jump, False
    assert rolling.pilot.brake_after_jump(jump, rolling.now).cause is HaltCause.CLOCK
    rolling.run(3)
    _, _, mean, _, forward, _, _ = rolling.columns()
    assert np.diff(forward).min() * 25 >= -0.5 * 1.02
    assert abs(rolling.point - mean[-1]) < 0.02
