import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from ccpa_ros.cli import check
from ccpa_ros.cli.main import COMMANDS, main

HARD = Path(__file__).parents[1] / "scenarios" / "hard"
CCPA = [sys.executable, "-m", "ccpa_ros.cli.main"]


@pytest.fixture
def ccpa(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder; gives its status, output and errors."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return run


def write_plan(y=2.0, status="certified", **keys):
    """a drives past b at the distance y, and c stands far off."""
    starts = {"a": [-3, y], "b": [0, 0], "c": [0, -9]}
    scenario = {
        "defaults": {"diameter": 0.5, "gain": 3, "noise": 0.0025, "max_speed": 1.0},
        "robots": [{"name": name, "start": start} for name, start in starts.items()],
    }
    robots = [{"name": n, "setpoints": [{"t": 0, "position": s}]} for n, s in starts.items()]
    robots[0]["setpoints"].append({"t": keys.pop("t", 6), "position": [3, y], "ramp": True})
    plan = {"status": status, "scenario": scenario | keys, "robots": robots}
    Path("plan.json").write_text(json.dumps(plan))


def test_plan_writes_what_check_certifies_and_simulate_runs(ccpa):
    status, out, err = ccpa("plan exp1 -o plan.json --delta 0.04 --seed 5 --time-budget 50 --json")
    assert status == 0 and "planning 2 robots" in err
    written = json.loads(Path("plan.json").read_text())
    assert (written["format"], written["status"], written["missed_goals"]) == (1, "certified", [])
    assert written["rounds"] == json.loads(out)["rounds"] >= 1
    scenario = written["scenario"]
    assert (scenario["delta"], scenario["seed"], scenario["tuning"]) == (
        0.04,
        5,
        {"time_budget": 50},
    )

    status, out, _ = ccpa("check plan.json --json")
    assert (status, json.loads(out)["certified"], json.loads(out)["conflicts"]) == (0, True, [])
    status, out, err = ccpa("simulate plan.json --draws 2e2 --noise skewed --json")
    report = json.loads(out)
    assert (status, report["draws"], report["rounds"]) == (0, 200, written["rounds"])
    assert report["collision_rate"] <= report["collision_rate_interval"][1] < 0.1
    assert "simulating" in err


def test_a_missed_goal_is_certified_listed_and_no_success(ccpa):
    status, out, _ = ccpa("plan exp1 --coordination priority -o plan.json")
    assert status == 1 and "blue does not reach its goal [5.0, 7.0] by t = 1 s" in out
    written = json.loads(Path("plan.json").read_text())
    assert written["status"] == "certified"
    assert written["missed_goals"] == [{"robot": "blue", "goal": 0, "position": [5, 7], "by": 1}]


def test_a_deadline_that_the_speed_limit_rules_out_is_named_before_the_search(ccpa):
    robot = {"name": "slow", "start": [0, 0], "diameter": 1, "gain": 3, "noise": 0, "max_speed": 1}
    robot["goals"] = [{"position": [9, 0], "by": 2}]
    Path("late.yaml").write_text(json.dumps({"robots": [robot]}))
    status, _, err = ccpa("plan late.yaml")
    assert status == 1 and err.startswith("warning:") and "slow" in err.splitlines()[0]


def test_an_uncertified_plan_is_written_too(ccpa):
    status, out, _ = ccpa("plan exp1 --coordination none -o plan.json")
    assert status == 1 and "red and blue are in conflict" in out
    assert json.loads(Path("plan.json").read_text())["status"] == "uncertified"
    assert json.loads(ccpa("simulate plan.json --json")[1])["collision_rate"] > 0.5


def test_with_no_plan_the_cause_is_named_and_the_old_file_is_kept(ccpa):
    Path("plan.json").write_text("old")
    status, out, err = ccpa("plan -o plan.json --json", HARD / "starts_overlap.yaml")
    assert status == 1 and "r1 and r2" in json.loads(out)["failure"] and "r1 and r2" in err
    assert Path("plan.json").read_text() == "old"


def test_check_ignores_what_the_file_claims(ccpa):
    write_plan(y=0.3, status="certified")
    status, out, _ = ccpa("check plan.json --json")
    result = json.loads(out)
    assert (status, result["certified"], result["conflicts"][0]["robots"]) == (1, False, ["a", "b"])
    assert result["robot_bounds"] == {"a": None, "b": None, "c": pytest.approx(0.05, abs=0.05)}
    write_plan(status="uncertified")
    assert ccpa("check plan.json")[0] == 0


def test_check_gives_the_smallest_margin_with_its_time_and_pair(ccpa):
    write_plan(y=1.0)
    margin = json.loads(ccpa("check plan.json --json")[1])["smallest_margin"]
    assert margin["robots"] == ["a", "b"]
    assert margin["t"] == pytest.approx(3 + 1 / 3, abs=0.05)
    assert margin["margin"] == pytest.approx(0.5 - np.sqrt(19 * 0.0025 / 3), abs=1e-3)


def test_check_applies_its_flags(ccpa):
    write_plan(y=0.65)
    assert ccpa("check plan.json")[0] == 0
    for flag in ("--delta 0.01", "--split-delta", "--criterion chebyshev"):
        assert ccpa(f"check plan.json {flag}")[0] == 1
    write_plan()
    assert json.loads(ccpa("check plan.json --split-delta --json")[1])["pair_delta"] == 0.025


def test_check_names_obstacles_and_speeding(ccpa):
    write_plan(t=3, obstacles=[{"center": [1, 2], "radius": 0.1}])
    status, out, _ = ccpa("check plan.json")
    assert status == 1 and "a and obstacle 1" in out and "a exceeds max_speed" in out
    result = json.loads(ccpa("check plan.json --json")[1])
    assert result["conflicts"][0]["obstacle"] == "obstacle 1"
    assert result["speed_violations"][0]["robot"] == "a"


@pytest.mark.parametrize("detector", ["direct", "belief --confidence 0.9", "lattice"])
def test_a_detector_that_proves_nothing_never_certifies(detector, ccpa):
    write_plan(y=0.7)
    status, out, _ = ccpa(f"check plan.json --detector {detector}")
    assert status == 1 and "no conflict found" in out and "certified" not in out
    assert not json.loads(ccpa(f"check plan.json --json --detector {detector}")[1])["certified"]
    write_plan(y=0.0)
    assert "a and b are in conflict" in ccpa(f"check plan.json --detector {detector}")[1]


def test_the_grid_detector_certifies(ccpa):
    write_plan(y=0.9)
    assert ccpa("check plan.json --detector grid")[0] == 0


@pytest.mark.parametrize("line", ["check plan.json", "plan exp1"])
def test_gaussian_draws_a_warning(line, ccpa):
    write_plan()
    _, out, err = ccpa(f"{line} --criterion gaussian --json")
    assert "one pair at one instant" in err and json.loads(out)["criterion"] == "gaussian"


@pytest.mark.parametrize(("name", "mark"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml")])
def test_plot_writes_the_format_that_is_named(name, mark, ccpa):
    ccpa("plan exp1 -o plan.json")
    assert ccpa("plot plan.json --draws 2 -o", name)[:2] == (0, "")
    assert Path(name).read_bytes().startswith(mark)


def test_fit_prints_yaml_for_a_scenario(ccpa):
    random, x, rows = np.random.default_rng(0), np.zeros(2), []
    for step in range(1200):
        setpoint = np.array([step // 30 % 2, step // 20 % 2])
        rows.append([step / 10, *setpoint, *x])
        x = setpoint + np.exp(-0.2) * (x - setpoint)
        x += np.sqrt(2e-5 * (1 - np.exp(-0.4)) / 4) * random.standard_normal(2)
    header = "t,setpoint_x,setpoint_y,x,y"
    np.savetxt("log.csv", rows, delimiter=",", header=header)
    status, out, _ = ccpa("fit log.csv")
    keys = yaml.safe_load(out)
    assert status == 0
    assert list(keys) == ["gain", "noise", "max_speed", "max_acceleration", "tracking_error"]
    assert (keys["gain"], keys["noise"]) == pytest.approx((2, 2.2e-5), rel=0.12)

    np.savetxt("log.csv", rows[:20], delimiter=",", header=header)
    status, out, err = ccpa("fit log.csv")
    assert (status, out) == (1, "") and "too little motion" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "usage"),
        ("fly", "invalid choice"),
        ("plan exp9", "exp1, exp2, exp3"),
        ("plan bad.yaml", "bad.yaml, line 2: detla: unknown key; did you mean delta?"),
        ("plan plan.json", "this file is a plan"),
        ("plan exp1 --delta 5", "--delta: must be a probability"),
        ("plan exp1 --delta nan", "finite"),
        ("plan exp1 --delta 0,1", "write 0.1"),
        ("plan exp1 --seed -1", "whole number"),
        ("plan exp1 --time-budget 0", "above zero"),
        ("plan exp1 -o nowhere/plan.json", "does not exist"),
        ("plan exp1 -o .", "is a folder"),
        ("plan good.yaml -o ./good.yaml", "is the input"),
        ("check good.yaml", "ccpa plan FILE -o"),
        ("check missing.json", "No such file"),
        ("check plan.json --confidence 0.9", "belief or lattice"),
        ("check plan.json --detector belief --confidence 2", "between 0 and 1"),
        ("simulate plan.json --draws 0", "1 or more"),
        ("simulate plan.json --duration 1e9", "shorter time"),
        ("plot plan.json -o plan.mp4", ".gif"),
        ("fit good.yaml", "no header"),
        ("fit .", "metadata.yaml"),
    ],
)
def test_bad_input_exits_2_with_the_cause(line, cause, ccpa):
    write_plan()
    Path("good.yaml").write_text("robots: [{name: a, start: [0], diameter: 1, gain: 1, noise: 0}]")
    Path("bad.yaml").write_text("robots: []\ndetla: 1")
    status, out, err = ccpa(line)
    assert (status, out) == (2, "")
    assert cause in err


def test_json_stays_one_object_when_the_input_is_bad(ccpa):
    status, out, _ = ccpa("check missing.json --json")
    assert status == 2 and "missing.json" in json.loads(out)["error"]


def test_a_fault_of_our_own_is_no_success_and_no_traceback(ccpa, monkeypatch):
    write_plan()
    monkeypatch.delenv("CCPA_TRACEBACK", raising=False)
    monkeypatch.setattr(check, "certify", lambda *_: 1 / 0)
    status, out, err = ccpa("check plan.json")
    assert (status, out) == (1, "") and "ZeroDivisionError" in err and "Traceback" not in err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, ccpa):
    status, out, _ = ccpa(f"{command} --help")
    assert status == 0 and f"usage: ccpa {command}" in out


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [(["--version"], {"numpy"}), (["check", "plan.json"], {"matplotlib", "rclpy"})],
)
def test_a_command_loads_only_what_it_needs(words, unwanted, ccpa):
    write_plan()
    code = f"import sys, ccpa_ros.cli.main as m; assert m.main({words}) == 0; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not unwanted & set(loaded.stdout.split())


def test_ctrl_c_ends_quietly(ccpa):
    write_plan()
    with subprocess.Popen(
        [*CCPA, "simulate", "plan.json", "--draws", "1e7"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        first = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert "simulating" in first and process.returncode == 130
    assert rest.endswith("ccpa: interrupted\n") and "Traceback" not in rest


def test_a_closed_pipe_ends_quietly(ccpa):
    write_plan()
    reading, writing = os.pipe()
    os.close(reading)
    result = subprocess.run([*CCPA, "check", "plan.json"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, b"")
