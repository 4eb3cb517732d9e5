import codecs
import copy
import pickle
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files import limits
from ccpa_ros.files.export import scenario_to_data, to_json
from ccpa_ros.files.scenario import load_scenario, scenario_from_data, shipped_scenarios
from ccpa_ros.files.text import FileError

FORMAT_1 = Path(__file__).parent / "fixtures" / "format1_scenario.yaml"
TYPED = yaml.safe_load(FORMAT_1.read_text())
CLEAN = """\
# Café floor, 5 m² … ok
delta: 0.05
defaults: {diameter: 0.5, gain: 3.0, noise: 0.002}
robots:
  - {name: red, start: [-4.0, 0.0], goal: [4.0, 0.0]}
  - name: blue
    start: [4.0, 1.0]
    goal: [-4.0, 1.0]
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "fleet.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return scenario_to_data(load_scenario(path))

    return load


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def test_a_scenario_of_the_first_release_keeps_its_meaning():
    scenario = load_scenario(FORMAT_1)
    red, blue = scenario.robots
    data = scenario_to_data(scenario)
    assert all(data[key] == TYPED[key] for key in TYPED.keys() - {"defaults", "robots"})
    assert red.plant.gain.tolist() == [[3, 0], [0, 4]]
    assert red.plant.drift.tolist() == [[-0.01, 0], [0, -0.01]]
    assert (red.diameter, red.max_speed, red.plant.damping) == (0.5, 1.5, None)
    assert blue.plant.noise.tolist() == [[0.002, 0.001], [0.001, 0.003]]
    assert (blue.plant.damping[1, 1], blue.start_covariance[0, 0]) == (4, 1e-4)
    assert [(g.position.tolist(), g.by) for g in blue.goals] == [([0, -3], 8), ([-4, -2], None)]


@pytest.mark.parametrize("source", [FORMAT_1, *shipped_scenarios()])
def test_a_scenario_survives_data_and_json(source, load):
    data = scenario_to_data(load_scenario(source))
    assert scenario_to_data(scenario_from_data(data)) == data
    assert load(to_json(data)) == data


def test_a_file_wins_over_a_shipped_name_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "exp1").mkdir()
    (tmp_path / "exp3").write_text(CLEAN, encoding="utf-8")
    assert load_scenario("exp1").criterion == "whittle"
    assert load_scenario("exp3").names == ("red", "blue")
    with pytest.raises(FileError, match=r"no such file.*exp1, exp2"):
        load_scenario("exp9")


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    **{e: CLEAN.encode(e) for e in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "shift-jis": changed("Café floor, 5 m² … ok", "倉庫").encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "integers": CLEAN.replace(".0,", ",").replace(".0]", "]"),
    "exponent": changed("0.002", "2e-3"),
    "leading zero and point": changed("3.0, noise: 0.002", "03, noise: .002"),
    "quoted number": changed("0.05", "'0.05'"),
    "no spaces": changed("[4.0, 1.0]", "[4,1]"),
    "pasted": CLEAN.replace("-4", "\u22124").replace(": ", ":\u00a0"),
    "markers": f"---\n{CLEAN}...\n",
    "capitals": CLEAN + "criterion: Cantelli\n",
    "empty options": CLEAN + "horizon:\nobstacles:\nbounds: null\n",
    "notes": CLEAN + "x-author: me\n$schema: scenario.schema.json\n",
    "goals": changed("goal: [4.0, 0.0]", "goals: [[4, 0]]"),
    "anchors": """
rover: &rover {diameter: 0.5, gain: 9, noise: 2e-3}
robots:
  - &red {<<: *rover, gain: 3, name: red, start: [-4, 0], goal: [&east 4, 0]}
  - {name: blue, <<: [*red, *rover], start: [*east, 1], goal: [-4, 1]}
""",
}


@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_type_it_means_the_same(variant, load):
    assert load(SAME[variant]) == load(CLEAN)


@pytest.mark.parametrize("name", ["no", "off", "yes", "True", "nan", "e5", "y", "null", "NULL"])
def test_a_name_stays_a_name(name, load):
    assert load(changed("red", name))["robots"][0]["name"] == name


def test_a_robot_overrides_the_defaults(load):
    text = changed("gain: 3.0", "gain: 3.0, max_speed: 1, goal: [9, 9]")
    red, blue = load(text.replace("goal: [4.0, 0.0]", "goals: [], max_speed: null"))["robots"]
    assert red == {"name": "red", "start": [-4, 0]}
    assert (blue["max_speed"], blue["goal"]) == (1, [-4, 1])


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "fix"),
    [
        ("delta", "detla", 2, "detla", "did you mean delta?"),
        ("diameter", "radius", 3, "defaults.radius", "did you mean diameter?"),
        ("    goal:", "    Goal:", 8, "robots[1].Goal", "did you mean goal?"),
        ("defaults:", "defualts: &d", 3, "defualts", "did you mean defaults?"),
        ("delta: 0.05", "max_speed: 1", 2, "max_speed", "under defaults"),
        ("delta: 0.05", "time_budget: 1", 2, "time_budget", "under tuning"),
        ("delta: 0.05", "delta: 0.05\ndelta: 0.1", 3, "delta", "first on line 2"),
        ("blue", "red", 6, "robots[1].name", "its own name"),
        ("0.05", "5", 2, "delta", "0.05 for 5%"),
        ("0.05", "5 %", 2, "delta", "write 0.05"),
        ("0.05", "0,05", 2, "delta", "write 0.05"),
        ("0.05", ".nan", 2, "delta", "finite"),
        ("0.05", "true", 2, "delta", "number"),
        (" 0.05", "", 2, "delta", "is empty"),
        ("[4.0, 1.0]", "[NaN, 1]", 7, "robots[1].start", "finite"),
        ("[4.0, 1.0]", "[1e999, 1]", 7, "robots[1].start", "finite"),
        ("0.002", "-0.002", 3, "defaults.noise", "zero or more"),
        ("0.002", "[[1, 2], [2, 1]]", 3, "defaults.noise", "not a valid covariance"),
        (", noise: 0.002", "", 5, "robots[0].noise", "is missing"),
        ("gain: 3.0", "gain: -1", 3, "defaults.gain", "unstable"),
        ("gain: 3.0", "gain:3.0", 3, "defaults.gain:3.0", "space after the colon"),
        ("0.5,", "0,5,", 3, "defaults.5", "decimal comma"),
        ("0.5,", "50 cm,", 3, "defaults.diameter", "SI units"),
        ("[4.0, 1.0]", "[4, 1, 0]", 7, "robots[1].start", "same number of dimensions"),
        ("[4.0, 1.0]", "[3,5, 0,5]", 7, "start", "write 3.5"),
        ("[-4.0, 0.0]", "[3,5, 0]", 5, "start", "write 3.5"),
        ("[4.0, 1.0]", "[3,5,0,5]", 7, "robots[1].start", "with a point"),
        ("[4.0, 1.0]", "(4, 1)", 7, "robots[1].start", "such as [3.5, 0.5]"),
        ("blue", "blue-1", 6, "robots[1].name", "such as robot_1"),
        ("blue", "1", 6, "robots[1].name", "start with a letter"),
        ("delta: 0.05", "criterion: cantely", 2, "criterion", "one of cantelli"),
        ("delta: 0.05", "seed: 1.5", 2, "seed", "whole number"),
        ("delta: 0.05", "tuning: {starts: 0}", 2, "tuning.starts", "above zero"),
        ("delta: 0.05", "bounds: {min: [1, 1], max: [0, 2]}", 2, "bounds.max", "below min"),
        ("delta: 0.05", "obstacles: [{centre: [0, 0]}]", 2, "obstacles[0].centre", "center?"),
        ("delta: 0.05", "obstacles: {center: [0, 0]}", 2, "obstacles", "a list"),
        ("    goal:", "    goals: []\n    goal:", 8, "robots[1].goals", "not both"),
        ("    goal:", "\tgoal:", 8, None, "use spaces"),
        ("0.0]}", "0.0]", 6, None, "from line 5"),
        ("delta: 0.05", "delta: *missing", 2, "delta", "&missing"),
        ("delta: 0.05", "delta: &loop [*loop]", 2, "delta", "complete &loop"),
        ("0.05", "!!python/name:math.pi", 2, "delta", "plain value"),
        ("delta: 0.05", "delta: 0.05\n---", 3, None, "second document"),
    ],
)
def test_a_mistake_is_named_with_its_line_key_and_fix(old, new, line, key, fix, load):
    with pytest.raises(FileError) as caught:
        load(changed(old, new))
    error = caught.value
    assert (error.line, error.key) == (line, key)
    assert fix in error.problem
    assert f"fleet.yaml, line {line}: " in str(error)
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_text_from_a_file_cannot_steer_the_terminal(load):
    with pytest.raises(FileError) as caught:
        load(changed("delta", '"\\e[2J\\nx"'))
    assert str(caught.value).isprintable()


def aliases(levels):
    rows = [f"x-{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]" for i in range(1, levels)]
    return "\n".join(["x-0: &a0 [1]", *rows])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: "", "is empty"),
        (lambda: b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (lambda: "#" * (limits.SCENARIO_BYTES + 1), "limit of 8 MB"),
        (lambda: "robots: " + "[" * 100_000, "limit of 32 levels"),
        (lambda: '{"robots": ' + "[" * 100_000 + "]" * 100_000 + "}", "limit of 32 levels"),
        (lambda: "obstacles:\n" + "- {}\n" * 10**6, "limit is 20,000"),
        (lambda: aliases(30), "alias"),
        (lambda: "robots:\n" + "- {}\n" * (limits.ROBOTS + 1), "limit is 10,000"),
    ],
)
def test_a_file_past_a_limit_is_refused(content, cause, load):
    with pytest.raises(FileError, match=cause):
        load(content())


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


@settings(max_examples=200)
@given(st.data(), JUNK)
def test_any_value_anywhere_loads_or_is_refused_by_name(choose, junk):
    holder = data = copy.deepcopy(TYPED)
    while True:
        step = choose.draw(
            st.sampled_from(list(holder if isinstance(holder, dict) else range(len(holder))))
        )
        if not isinstance(holder[step], dict | list) or choose.draw(st.integers(0, 3)) == 3:
            break
        holder = holder[step]
    holder[step] = junk
    try:
        exported = scenario_to_data(scenario_from_data(data))
    except InvalidValue as error:
        assert error.key and error.problem
    else:
        assert scenario_to_data(scenario_from_data(exported)) == exported
