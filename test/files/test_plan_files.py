import errno
import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files import limits
from ccpa_ros.files import plan as plan_files
from ccpa_ros.files.plan import load_plan, plan_from_data, plan_to_data, save_plan
from ccpa_ros.files.text import FileError
from ccpa_ros.model.plan import Plan
from ccpa_ros.safety.certificate import certify

FORMAT_1 = Path(__file__).parent / "fixtures" / "format1_plan.json"
BY_HAND = """\
{"scenario": {"defaults": {"diameter": 0.5, "gain": 3, "noise": 0},
              "robots": [{"name": "a", "start": [0, 0]}, {"name": "b", "start": [5, 5]}]},
 "robots": [
  {"name": "b", "setpoints": [{"t": 0, "position": [5, 5]}]},
  {"name": "a", "setpoints": [
   {"t": 0, "position": [0, 0]},
   {"t": 2, "position": [1, 0], "ramp": true}]}]}
"""


def test_a_plan_of_the_first_release_keeps_its_meaning():
    """Never edit the fixture. A new format needs a migration, and a fixture of its own."""
    scenario, plans = load_plan(FORMAT_1)
    assert plans["red"].setpoint([0.25, 4.5, 99]).tolist() == [[-4, 0], [0, 0], [4, 0]]
    assert plans["blue"].setpoint([2.5, 7]).tolist() == [[2, -2.5], [0, -3]]
    assert (scenario.delta, scenario.split_delta, scenario.timing_slack) == (0.1, True, 0.25)
    assert certify(scenario, plans).certified


def test_every_past_format_has_a_migration_and_a_fixture():
    assert set(plan_files.MIGRATIONS) == set(range(1, plan_files.FORMAT))
    for version in range(1, plan_files.FORMAT + 1):
        assert load_plan(FORMAT_1.with_name(f"format{version}_plan.json")).plans


def test_migrations_run_in_order(monkeypatch):
    def delay(data):
        data["robots"][1]["setpoints"][1]["t"] += 1
        return data

    def double(data):
        data["robots"][1]["setpoints"][1]["t"] *= 2
        return data

    monkeypatch.setattr(plan_files, "FORMAT", 3)
    monkeypatch.setattr(plan_files, "MIGRATIONS", {1: delay, 2: double})
    assert plan_from_data(json.loads(BY_HAND)).plans["a"].end == 6


def test_numbers_survive_the_file_to_the_last_bit(tmp_path):
    scenario, plans = plan_from_data(json.loads(BY_HAND))
    random = np.random.default_rng(0)
    points = np.vstack([[0, 0], random.normal(5e6, 1e-3, (50, 2))])
    plans["a"] = Plan(np.append(0, np.cumsum(random.random(50))), points, random.random(51) < 0.5)
    save_plan(tmp_path / "plan.json", scenario, plans, rounds=np.int64(2))
    read = load_plan(tmp_path / "plan.json").plans["a"]
    for column in ("times", "positions", "ramps"):
        assert np.array_equal(getattr(read, column), getattr(plans["a"], column))


@pytest.mark.parametrize(("goal", "status"), [([1, 0], "certified"), ([5, 5], "uncertified")])
def test_saving_proves_the_status(goal, status, tmp_path):
    scenario, plans = plan_from_data(json.loads(BY_HAND))
    save_plan(tmp_path / "plan.json", scenario, plans | {"a": Plan([0, 1], [[0, 0], goal])})
    assert json.loads((tmp_path / "plan.json").read_text())["status"] == status


@pytest.mark.parametrize(
    "content",
    [
        BY_HAND.encode("utf-16"),
        BY_HAND.replace("\n", "\r\n").encode("utf-8-sig"),
        BY_HAND.replace("true}]", "True},]").replace("\n ", "\n\t").encode(),
        BY_HAND.replace('{"scenario"', '{"author": "me", "status": 7, "scenario"').encode(),
    ],
    ids=["utf-16", "windows", "sloppy", "extra keys"],
)
def test_a_plan_as_people_type_it_means_the_same(content, tmp_path):
    (tmp_path / "plan.json").write_bytes(content)
    expected = plan_to_data(*plan_from_data(json.loads(BY_HAND)))
    assert plan_to_data(*load_plan(tmp_path / "plan.json")) == expected


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "fix"),
    [
        ('{"scenario"', '{"format": 2, "scenery"', 1, "format", "upgrade ccpa_ros"),
        ('{"scenario"', '{"scenaro"', 1, "scenaro", "did you mean scenario?"),
        ('{"scenario"', '{"obstacles": [], "scenario"', 1, "obstacles", "into scenario"),
        ('"noise": 0', '"noise": NaN', 1, "scenario.defaults.noise", "finite"),
        ('"ramp"', '"rmap"', 7, "robots[1].setpoints[1].rmap", "did you mean ramp?"),
        ("true", '"maybe"', 7, "robots[1].setpoints[1].ramp", "true or false"),
        ('"t": 2', '"t": 2, "t": 3', 7, "t", "repeated"),
        ('"t": 2', '"t": 0', 7, "robots[1].setpoints[1].t", "must increase"),
        ('"t": 2', '"t": Infinity', 7, "robots[1].setpoints[1].t", "finite"),
        ("[1, 0]", "[1]", 7, "robots[1].setpoints[1].position", "same number"),
        ('"t": 0', '"t": 1', 4, "robots[0].setpoints[0].t", "at t = 0"),
        ('"position": [0, 0]', '"position": [0, 1]', 6, "robots[1].setpoints[0].position", "start"),
        ('"b", "set', '"c", "set', 4, "robots[0].name", "no robot 'c'"),
        ('"b", "set', '"a", "set', 5, "robots[1].name", "repeated"),
        ('[{"t": 0, "position": [5, 5]}]', "[]", 4, "robots[0].setpoints", "is empty"),
        (BY_HAND.splitlines()[3], "", 3, "robots", "b has no plan"),
        (' "robots": [\n', ' // mine\n "robots": [\n', 3, None, "delete it"),
        ("true}]}]}", "tr", 7, None, "not valid JSON"),
    ],
)
def test_a_mistake_is_named_with_its_line_key_and_fix(old, new, line, key, fix, tmp_path):
    assert old in BY_HAND
    (tmp_path / "plan.json").write_text(BY_HAND.replace(old, new, 1))
    with pytest.raises(FileError) as caught:
        load_plan(tmp_path / "plan.json")
    assert (caught.value.line, caught.value.key) == (line, key)
    assert fix in caught.value.problem


def test_too_many_setpoints_are_refused():
    data = json.loads(BY_HAND)
    data["robots"][0]["setpoints"] *= limits.SETPOINTS_PER_ROBOT + 1
    with pytest.raises(InvalidValue, match="limit is 20,000"):
        plan_from_data(data)


def test_a_failed_write_leaves_the_old_plan_and_no_litter(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "plan.json"
    path.write_text(BY_HAND)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(FileError, match="No space left"):
        save_plan(path, *load_plan(FORMAT_1))
    assert path.read_text() == BY_HAND
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_permissions_and_pipes(tmp_path):
    target, link, pipe = tmp_path / "plan.json", tmp_path / "latest.json", tmp_path / "pipe"
    target.touch(0o600)
    link.symlink_to(target)
    save_plan(link, *load_plan(FORMAT_1))
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o600

    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reading:
        save_plan(pipe, *load_plan(FORMAT_1))
        assert reading.read() == target.read_text()
