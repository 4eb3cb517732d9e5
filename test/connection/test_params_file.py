"""Parameter files, read without ROS."""

import json
from pathlib import Path

import pytest

from ccpa_ros.cli.main import main
from ccpa_ros.connection.options import CommandOptions, FrameOptions, StateOptions
from ccpa_ros.connection.params_file import as_connected, read_connection
from ccpa_ros.execution import advice
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.files.plan import load_plan
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.locations import share_directory

CONFIG = share_directory() / "config"
FLEET = """
defaults: {diameter: 0.4, gain: 2, noise: 1e-5, max_speed: 2}
robots:
  - {name: red, start: [0, 0], goal: [4, 0]}
  - {name: blue, start: [0, 9], goal: [4, 9], localization_error: 0.2}
"""
MIXED = """
/**:
  ros__parameters:
    use_sim_time: true
    state.sigma: 1e-2
    command: {type: twist, max_speed: 1}
/simulator:
  ros__parameters:
    command: {max_speed: 9}
red:
  planner:
    ros__parameters:
      command: {base: differential, look_ahead: 0.2, max_speed: 0.5}
"""


def plan_with(tmp_path, parameters):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    (tmp_path / "params.yaml").write_text(parameters)
    fleet, params, plan = (str(tmp_path / name) for name in ("fleet.yaml", "params.yaml", "p.json"))
    return main(["plan", fleet, "--params-file", params, "-o", plan, "--json"])


def test_the_file_of_defaults_holds_the_defaults():
    defaults = StateOptions(), FrameOptions(), CommandOptions()
    assert read_connection(CONFIG / "planner.yaml", "a") == defaults


@pytest.mark.parametrize("path", sorted((CONFIG / "robots").glob("*.yaml")), ids=lambda p: p.stem)
def test_every_shipped_differential_drive_has_a_yaw_limit(path):
    command = read_connection(path, "a").command
    assert command.max_yaw_rate or not command.is_differential


def test_plan_uses_each_robots_own_body_and_limits(tmp_path, capsys):
    assert plan_with(tmp_path, MIXED) == 0
    arrivals = json.loads(capsys.readouterr().out)["arrivals"]
    assert arrivals["red"][0] == pytest.approx(4 / 0.4, rel=0.1)
    assert arrivals["blue"][0] == pytest.approx(4 / 0.8, rel=0.1)
    red, blue = load_plan(tmp_path / "p.json")[0].robots
    assert (red.diameter, red.localization_error) == pytest.approx((0.8, 0.05))
    assert (blue.diameter, blue.localization_error) == pytest.approx((0.4, 0.2))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("look_ahead", "lookahead", ["params.yaml, line 13", "did you mean look_ahead"]),
        ("0.2,", "-1,", ["params.yaml, line 13", "look_ahead"]),
        ("type: twist", "type: twirl", ["params.yaml, line 6", "twist_stamped"]),
        ("1e-2", "wide", ["params.yaml, line 5", "number"]),
        ("max_speed: 1}", "rate: 2}", ["params.yaml, line 6", "at least 4 Hz"]),
        (MIXED, FLEET, ["params.yaml, line 2", "ros__parameters"]),
    ],
)
def test_a_bad_parameter_is_named_with_its_line(tmp_path, capsys, old, new, words):
    assert plan_with(tmp_path, MIXED.replace(old, new)) == 2
    error = capsys.readouterr().err
    assert all(word in error for word in words), error


@pytest.mark.parametrize("case", ["localizer", "slow_base", "wind"])
def test_the_fleets_that_follow_the_manual_draw_no_warning(case):
    folder = Path(__file__).parents[1] / "scenarios" / "robots"
    parameters = sorted(folder.glob(f"{case}_*params.yaml"))[0]
    scenario = as_connected(load_scenario(folder / f"{case}_manual.yaml"), parameters)
    watch = Pilot(scenario, "a", TrackingSettings()).tube
    assert not advice.watch_warning(watch, scenario) + advice.slack_warning(watch, scenario, 0.6)
