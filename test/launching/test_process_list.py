"""What `ccpa run` and the launch files start."""

import ast
from dataclasses import replace

import pytest
import yaml

from ccpa_ros.errors import CcpaError
from ccpa_ros.files.export import scenario_to_data
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.launching import environment, rviz
from ccpa_ros.launching.launch_files import ARGUMENTS, interpret
from ccpa_ros.launching.processes import Options, prepare, share_out
from ccpa_ros.locations import share_directory

EXP1 = load_scenario("exp1")
BY_PRIORITY = replace(EXP1, coordination="priority")


def parameters(process):
    pairs = [word.split(":=", 1) for word in process.command if ":=" in word]
    return {key: yaml.safe_load(value) for key, value in pairs}


@pytest.fixture
def start(tmp_path):
    return lambda scenario, **options: {
        process.name: process for process in prepare(scenario, Options(**options), tmp_path)
    }


@pytest.fixture
def rviz_installed(tmp_path, monkeypatch):
    (tmp_path / "rviz2").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", ":0")


def test_an_auction_has_a_planner_for_each_robot_and_no_central_node(start):
    processes = start(EXP1)
    assert set(processes) == {"simulator", "planner_red", "planner_blue", "markers", "monitor"}
    red = parameters(processes["planner_red"])
    assert (red["robots"], red["use_sim_time"]) == (["red"], True)
    assert scenario_to_data(load_scenario(red["scenario"])) == scenario_to_data(EXP1)
    assert "coordinator" in start(BY_PRIORITY)


def test_robots_started_one_by_one_have_one_coordinator_and_no_simulator(start):
    assert set(start(BY_PRIORITY, robot="blue")) == {"planner_blue", "monitor"}
    first = start(BY_PRIORITY, robot="red")
    assert set(first) == {"planner_red", "coordinator", "markers", "monitor"}
    assert "use_sim_time" not in parameters(first["planner_red"])


@pytest.mark.parametrize(
    ("options", "reach"),
    [({}, "LOCALHOST"), ({"network": True}, "SUBNET"), ({"simulate": False}, "SUBNET")],
)
def test_only_a_simulated_run_is_kept_on_localhost(start, monkeypatch, options, reach):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    for process in start(EXP1, **options).values():
        assert process.environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == reach


def test_a_fleet_in_service_outlives_a_planner_and_the_monitor(start):
    ending = [name for name, each in start(EXP1, stay=True).items() if each.ends_run(1)]
    assert ending == ["simulator"]


@pytest.mark.parametrize("count", [1, 12, 13, 32, 128])
def test_large_fleets_share_few_enough_processes_for_discovery(count):
    names = tuple(f"r{number}" for number in range(count))
    groups = share_out(names)
    assert sorted(name for group in groups for name in group) == sorted(names)
    assert len(groups) == count if count <= 12 else 2 <= len(groups) <= 12


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"robot": "green"}, "use red, blue"),
        ({"params_file": "absent.yaml"}, "absent.yaml"),
        ({"simulate": False, "real_time_factor": 2.0}, "only to a simulated run"),
        ({"planner_processes": 40}, "from 1 to 24"),
    ],
)
def test_impossible_options_are_refused(start, options, cause):
    with pytest.raises(CcpaError, match=cause):
        start(EXP1, **options)


def test_rviz_looks_at_the_scene(start, rviz_installed):
    process = start(EXP1, rviz=True, namespace="/site")["rviz"]
    with open(process.arguments[-1]) as file:
        config = yaml.safe_load(file)["Visualization Manager"]
    assert config["Views"]["Current"]["Focal Point"] == {"X": 2.5, "Y": 5.0, "Z": 0.0}
    entries = [each for each in (*config["Tools"], *config["Displays"]) if "Topic" in each]
    assert {each["Topic"]["Value"] for each in entries} == {
        f"/site/ccpa/{name}" for name in ("map", "keepout", "markers", "select", "goal_pose")
    }
    assert not process.ends_run(0)


def test_rviz_starts_where_it_is_installed_and_there_is_a_display(rviz_installed, monkeypatch):
    _, options = interpret("exp1", {})
    assert (options.rviz, options.stay) == (True, True)
    assert not interpret("exp1", {"rviz": "False"})[1].rviz
    monkeypatch.delenv("DISPLAY")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert not rviz.available()
    assert not interpret("exp1", {})[1].stay


@pytest.mark.parametrize("name", ["exp1", "exp2", "exp3"])
def test_an_experiments_launch_file_runs_the_shipped_scenario(name):
    assert scenario_to_data(interpret(name, {})[0]) == scenario_to_data(load_scenario(name))


def test_launch_arguments_override_the_scenario():
    given = {"robots": "7", "seed": "3", "coordination": "priority", "criterion": "cantelli"}
    scenario, _ = interpret("exp3", given)
    assert (len(scenario.robots), scenario.seed) == (7, 3)
    assert (scenario.coordination, scenario.criterion) == ("priority", "cantelli")
    assert not (scenario.robots[0].plant.gain == load_scenario("exp3").robots[0].plant.gain).all()
    _, options = interpret("robot", {"scenario": "exp1", "robot": "red"})
    assert (options.simulated, options.stay) == (False, True)


@pytest.mark.parametrize(
    "given",
    [
        *({"robots": "many"}, {"robots": ""}, {"delta": "5"}, {"rviz": "yes"}, {"seed": "-1"}),
        *({"namespace": "my site"}, {"use_sim_time": "1.5"}),
    ],
)
def test_a_bad_launch_argument_is_refused_by_name(given):
    with pytest.raises(CcpaError, match=f"^{next(iter(given))}: "):
        interpret("exp3", given)


@pytest.mark.parametrize(
    ("launch_file", "pushed", "given", "namespace"),
    [
        ("fleet", "", "", ""),
        ("fleet", "/site", "", "/site"),
        ("fleet", "/", "site/", "/site"),
        ("fleet", "/site", "site", "/site"),
        ("fleet", "/website", "site", "/website/site"),
        ("fleet", "/site", "/other", "/other"),
        ("fleet", "/red", "", "/red"),
        ("robot", "/red", "red", ""),
        ("robot", "/site/red", "", "/site"),
    ],
)
def test_a_namespace_moves_the_whole_fleet(tmp_path, launch_file, pushed, given, namespace):
    arguments = {"scenario": "exp1", "robot": "red", "namespace": given, "rviz": "false"}
    programs = {p.name: p for p in prepare(*interpret(launch_file, arguments, pushed), tmp_path)}
    assert programs["planner_red"].namespace == f"{namespace}/red"
    assert programs["markers"].namespace == namespace
    assert {each.environment["CCPA_NAMESPACE"] for each in programs.values()} == {namespace}


def test_use_sim_time_reaches_every_node_that_reads_a_clock(start):
    for program in start(BY_PRIORITY, simulate=False, use_sim_time=True).values():
        assert parameters(program)["use_sim_time"] is True
    on_wall_time = start(EXP1, use_sim_time=False)
    assert parameters(on_wall_time["planner_red"])["use_sim_time"] is False
    assert parameters(on_wall_time["simulator"])["publish_clock"] is False
    assert interpret("exp1", {"use_sim_time": "False"})[1].use_sim_time is False


def test_a_simulated_run_is_refused_under_zenoh(start, monkeypatch):
    monkeypatch.setattr(environment, "for_nodes", lambda: {"RMW_IMPLEMENTATION": "rmw_zenoh_cpp"})
    with pytest.raises(CcpaError, match=r"rmw_zenoh_cpp.*--network"):
        start(EXP1)
    for options in ({"network": True}, {"simulate": False}):
        variables = start(EXP1, **options)["monitor"].environment
        assert variables["RMW_IMPLEMENTATION"] == "rmw_zenoh_cpp"


def test_each_launch_file_describes_itself():
    files = sorted((share_directory() / "launch").glob("*.launch.py"))
    assert [file.name for file in files] == [f"{name}.launch.py" for name in sorted(ARGUMENTS)]
    for file in files:
        function = ast.parse(file.read_text()).body[-1]
        assert function.name == "generate_launch_description"
        assert ast.unparse(function.body[0]) == f"return describe('{file.name.split('.')[0]}')"
