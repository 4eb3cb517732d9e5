"""The schema that editors use says what the reader does."""

import dataclasses
import json
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files import limits
from ccpa_ros.files import scenario as reader
from ccpa_ros.files.export import scenario_to_data
from ccpa_ros.locations import share_directory
from ccpa_ros.model.scenario import COORDINATIONS, CRITERIA, RESOLUTIONS, Scenario, Tuning

SCHEMA = json.loads((share_directory() / "config" / "scenario.schema.json").read_text())
TOP = SCHEMA["properties"]
ROBOT = SCHEMA["definitions"]["robot"]["properties"]
FULL = Path(__file__).parent / "fixtures" / "format1_scenario.yaml"


def test_it_has_the_readers_keys_choices_and_limits():
    Draft7Validator.check_schema(SCHEMA)
    assert set(TOP) == set(reader.SCENARIO_KEYS)
    assert set(ROBOT) == set(reader.ROBOT_KEYS)
    choices = [tuple(TOP[key]["enum"]) for key in ("criterion", "coordination", "resolution")]
    assert choices == [CRITERIA, COORDINATIONS, RESOLUTIONS]
    most = [each["maxItems"] for each in (TOP["robots"], TOP["obstacles"], ROBOT["goals"])]
    assert most == [limits.ROBOTS, limits.OBSTACLES, limits.GOALS_PER_ROBOT]


def test_it_has_the_models_defaults():
    fields = [
        each for each in dataclasses.fields(Scenario) if each.default is not dataclasses.MISSING
    ]
    assert {f.name: f.default for f in fields} == {
        k: TOP[k].get("default") for k in reader.SETTINGS
    }
    assert {key: each["default"] for key, each in TOP["tuning"]["properties"].items()} == vars(
        Tuning()
    )


@pytest.mark.parametrize("path", [FULL, *reader.shipped_scenarios().values()], ids=lambda p: p.stem)
def test_real_scenarios_are_valid(path):
    validator = Draft7Validator(SCHEMA)
    assert validator.is_valid(yaml.safe_load(path.read_text(encoding="utf-8")))
    assert validator.is_valid(scenario_to_data(reader.load_scenario(path)))


@pytest.mark.parametrize("value", [-1, 0, 0.5, 2, None, "two words", [0.5, 0.5], {"a": 1}])
def test_both_accept_the_same_values(value):
    # Stability is beyond a schema, and the reader also takes 0 for false.
    places = [(None, key) for key in TOP if key != "split_delta"]
    if isinstance(value, str):
        places.remove((None, "map"))  # Nor can a schema tell whether a file exists.
    places += [("tuning", key) for key in reader.TUNING]
    places += [("robots", key) for key in ROBOT if key not in ("gain", "drift", "damping")]
    for section, key in places:
        robot = {"name": "a", "start": [0, 0], "diameter": 1, "gain": 1, "noise": 0}
        if key == "downwash":
            robot["start"] = [0, 0, 0]
        data = {"robots": [robot], "tuning": {}}
        {None: data, "tuning": data["tuning"], "robots": robot}[section][key] = value
        try:
            accepted = bool(reader.scenario_from_data(data))
        except InvalidValue:
            accepted = False
        assert Draft7Validator(SCHEMA).is_valid(data) == accepted, key
