import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from yard import CONFIGS, Base, Drone, drive

from ccpa_ros.cli.main import main
from ccpa_ros.connection.drive import Velocity, top_speed
from ccpa_ros.connection.params_file import read_connection
from ccpa_ros.fitting.fit import fit
from ccpa_ros.measuring.brief import Brief
from ccpa_ros.measuring.pattern import Pattern

FLOOR = Brief((3.0, 3.0), 0.6, 0.8, duration=45.0)
AIR = Brief((2.5, 2.5, 1.4), 0.6, 0.8, duration=45.0)


def strayed(outcome, brief):
    """The furthest that the robot went sideways, as a share of what the area allows."""
    return (np.abs(outcome.states[:, :2] - [3, -2]) * 2 / brief.area[:2]).max()


@settings(max_examples=15, phases=[Phase.generate])
@given(
    st.floats(0.1, 3),
    st.floats(0.1, 5),
    st.sampled_from([0.0, 0.1, 0.3]),
    st.floats(-7, 7),
    st.tuples(st.floats(2.2, 20), st.floats(2.2, 20)),
)
def test_the_pattern_keeps_to_its_area_and_limits(speed, acceleration, radius, heading, area):
    pattern = Pattern(np.array(area), speed, acceleration, radius, 0.0)
    pattern.face(heading)
    plans = [pattern.next_move().plan for _ in range(22)]
    path = np.vstack([plans[0].positions[:1], *(plan.positions[1:] for plan in plans)])
    assert np.abs(path[0]).max() == 0 and (np.abs(path) <= 0.35 * np.array(area) + 1e-9).all()
    velocities = np.diff(path[::5], axis=0) / 0.1
    assert np.linalg.norm(velocities, axis=1).max() <= 1.01 * speed
    assert np.linalg.norm(np.diff(velocities, axis=0), axis=1).max() / 0.1 <= 1.05 * acceleration
    if radius:
        steps = np.diff(path @ [1, 1j])
        steps = np.append(np.exp(1j * heading), steps[np.abs(steps) > 1e-9])
        assert np.abs(np.angle(steps[1:] / steps[:-1])).max() < 0.4


@pytest.mark.parametrize("config", ["turtlebot3", "diff_drive_controller", "holonomic"])
def test_a_base_is_driven_within_the_limits_and_its_log_gives_usable_keys(config):
    speed = min(0.6, top_speed(read_connection(CONFIGS / f"{config}.yaml", "red").command))
    outcome = drive(config, Base(), FLOOR)
    commands = np.array(outcome.commands)
    assert outcome.trial.problem == "" and strayed(outcome, FLOOR) < 0.9
    assert np.linalg.norm(commands[:, :2], axis=1).max() <= 0.6 + 1e-9 and not commands[-1].any()
    assert config == "holonomic" or commands[:, 0].min() >= 0
    result = fit(outcome.log)
    assert result.problems == [] and result.keys["gain"] == 2.0
    assert 0.7 * speed < result.keys["max_speed"] < speed
    assert result.keys["max_acceleration"] > 0.15 and result.keys["tracking_error"] < 0.1


@pytest.mark.parametrize(("config", "start", "centre"), [("crazyflie", 0, 1), ("mavros", 1.5, 1.5)])
def test_a_drone_flies_from_the_ground_or_a_hover_to_the_ground(config, start, centre):
    outcome = drive(config, Drone(start), AIR)
    assert outcome.trial.problem == "" and strayed(outcome, AIR) < 0.9
    assert outcome.states[-1, :3] == pytest.approx([3, -2, 0], abs=0.06)
    assert np.abs(outcome.log.positions[:, 2] - centre).max() < 0.6
    assert np.ptp(outcome.log.positions, axis=0).min() > 0.8


def test_a_drone_does_not_take_off_into_an_area_that_reaches_the_ground():
    outcome = drive("crazyflie", Drone(), Brief((2.0, 2.0, 2.0), 0.5, 0.5))
    assert "of the ground" in outcome.trial.problem and outcome.commands == []


def interrupt(trial, time):
    if time > 21:
        trial.cut_short("interrupted")
    return True


@pytest.mark.parametrize(
    ("meddle", "problem"), [(interrupt, "interrupted"), (lambda _, t: t < 21, "stopped coming")]
)
@pytest.mark.parametrize("config", ["diff_drive_controller", "mavros"])
def test_an_interruption_or_lost_odometry_ends_at_rest_with_the_log(config, meddle, problem):
    robot, brief = (Drone(), AIR) if config == "mavros" else (Base(), FLOOR)
    outcome = drive(config, robot, brief, meddle)
    assert problem in outcome.trial.problem and strayed(outcome, brief) < 0.9
    assert np.abs(robot.rates).max() < 1e-3 and robot.position[2] == 0
    assert outcome.log.times[-1] > 10


def test_a_robot_that_drives_the_wrong_way_is_stopped_at_the_edge():
    outcome = drive("holonomic", Base(turned=np.pi), FLOOR)
    assert "edge of the area" in outcome.trial.problem
    assert strayed(outcome, FLOOR) < 1.03 and outcome.commands[-1] == Velocity()


def test_a_robot_that_does_not_move_is_not_pushed_for_long():
    outcome = drive("holonomic", Base(acceleration=0.0), FLOOR)
    assert "does not follow" in outcome.trial.problem and np.ptp(outcome.times) < 15


def test_the_pattern_eases_off_for_a_robot_that_cannot_keep_up():
    brief = Brief((3.0, 3.0), 1.0, 2.0, duration=60.0)
    outcome = drive("holonomic", Base(acceleration=0.8), brief)
    assert outcome.trial.problem == "" and any("gentler" in each for each in outcome.messages)
    assert 0.3 < fit(outcome.log).keys["max_acceleration"] < 0.8


def test_a_clock_that_jumps_stops_the_robot():
    commands = []

    def jump(trial, time):
        if time > 5 and not commands:
            commands.append(trial.command(500.0))
        return True

    assert "clock jumped" in drive("holonomic", Base(), FLOOR, jump).trial.problem
    assert commands == [Velocity()]


@pytest.mark.parametrize(
    ("config", "words", "cause"),
    [
        ("holonomic", "--area 3", "--area"),
        ("turtlebot3", "--area 3 3 1", "3-D"),
        ("diff_drive_controller", "--area 1 3", "at least 1.2 m"),
        ("mavros", "--area 3 3 --gain 2", "takes velocities"),
        ("holonomic", "--area 3 3 --gain 90", "command.rate"),
        ("holonomic", "--area 3 3 -o nowhere/log.csv", "nowhere"),
        ("missing", "--area 3 3", "missing.yaml"),
    ],
)
def test_a_bad_request_is_refused_before_anything_moves(config, words, cause, capsys):
    line = f"measure red --max-speed 1 --max-acceleration 1 {words} --params-file".split()
    assert main([*line, str(CONFIGS / f"{config}.yaml")]) == 2
    assert cause in capsys.readouterr().err
