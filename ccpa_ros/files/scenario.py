"""Reading scenarios."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ccpa_ros.files import limits
from ccpa_ros.files.document import read_document
from ccpa_ros.files.fields import BadField, Field, nearest
from ccpa_ros.files.text import FileError, PathLike
from ccpa_ros.files.world import WORLD_KEYS, read_world
from ccpa_ros.locations import share_directory
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario, Tuning

Readers = dict[str, Callable[[Field], Any]]


def _choice(field: Field) -> str:
    return field.text().lower()


SETTINGS: Readers = {
    "delta": Field.number,
    "criterion": _choice,
    "coordination": _choice,
    "resolution": _choice,
    "goal_tolerance": Field.number,
    "timing_slack": Field.number,
    "seed": Field.integer,
    "horizon": Field.number,
    "split_delta": Field.flag,
    "risk_per_hour": Field.number,
}
TUNING: Readers = {
    key: Field.integer if isinstance(default, int) else Field.number
    for key, default in vars(Tuning()).items()
}
PLANT_KEYS = ("gain", "noise", "drift", "damping")
BOUND_KEYS = ("max_speed", "max_acceleration", "localization_error", "tracking_error", "downwash")
BODY_KEYS = ("diameter", *PLANT_KEYS, "start_covariance", *BOUND_KEYS)
ROBOT_KEYS = ("name", "start", "goal", "goals", *BODY_KEYS)
SCENARIO_KEYS = ("robots", "defaults", *WORLD_KEYS, "tuning", *SETTINGS)

# For these, an empty value means "none". For the rest it is a number that somebody forgot.
_OPTIONAL = ("horizon", "bounds", "obstacles", "defaults", "tuning")
_OPTIONAL_FOR_ROBOTS = ("goal", "goals", "damping", "max_speed", "max_acceleration")


def shipped_scenarios() -> dict[str, Path]:
    """The scenarios that come with the package, by name."""
    folder = share_directory() / "config" / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find_scenario(source: PathLike) -> Path:
    """The file that ``source`` means: a path if there is such a file, else a shipped name."""
    name = os.fspath(source)
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    shipped = shipped_scenarios()
    if name.lower() in shipped:
        return shipped[name.lower()]
    if os.path.isdir(name):
        raise FileError(name, "is a folder; name a scenario file in it")
    raise FileError(
        name, f"no such file, and no such shipped scenario; those are {', '.join(shipped)}"
    )


def load_scenario(source: PathLike) -> Scenario:
    """Read a YAML or JSON scenario from a path, or by the name of a shipped one such as "exp1".

    Raises:
        FileError: With the file, the line, the key and the fix.
    """
    path = find_scenario(source)
    return read_document(path, limits.SCENARIO_BYTES, lambda root: read_scenario(root, path.parent))


def scenario_from_data(data: Any) -> Scenario:
    """Build a scenario from dicts and lists with the keys of a scenario file.

    A map's path counts from the working directory.

    Raises:
        InvalidValue: With the key and the fix.
        FileError: For a fault in a map's own file.
    """
    return read_scenario(Field(data), Path())


def read_scenario(root: Field, folder: Path) -> Scenario:
    """The scenario that ``root`` holds. The paths of its maps count from ``folder``."""
    _refuse_misplaced(root)
    entries = _without_empty(root.entries(SCENARIO_KEYS, _spare_keys(root.value)), _OPTIONAL)
    listed = root.require(entries, "robots", "[{name: red, start: [0, 0], goal: [4, 0]}]")
    fleet = _Fleet(entries["defaults"].entries(ROBOT_KEYS) if "defaults" in entries else {})
    robots = tuple(fleet.read(each) for each in listed.items("robots", limits.ROBOTS))
    if not robots:
        raise listed.error("list at least one robot")
    world = read_world(entries, fleet.point, folder)
    tuning = Tuning()
    if "tuning" in entries:
        given = entries["tuning"].entries(TUNING)
        with entries["tuning"].blamed(given):
            tuning = Tuning(**_read_all(given, TUNING))
    with root.blamed(entries):
        return Scenario(robots, world, tuning=tuning, **_read_all(entries, SETTINGS))


def _refuse_misplaced(root: Field) -> None:
    keys = root.value if isinstance(root.value, dict) else ()
    if "scenario" in keys and not root.steps:
        raise BadField(("scenario",), "this file is a plan; give the scenario that it came from")
    for home, misplaced in (("defaults, or in a robot", ROBOT_KEYS), ("tuning", TUNING)):
        for key in misplaced:
            if key in keys and key not in getattr(keys, "anchoring", ()):
                raise BadField((*root.steps, key), f"belongs under {home}")


def _spare_keys(data: Any) -> list[str]:
    """Keys that hold notes, or only exist to define anchors, unless they look like a slip."""
    keys = data if isinstance(data, dict) else ()
    notes = [key for key in keys if key == "$schema" or str(key).startswith("x-")]
    anchoring = getattr(data, "anchoring", ())
    return notes + [key for key in anchoring if _is_template(key)]


def _is_template(key: str) -> bool:
    return nearest(key, [each for each in SCENARIO_KEYS if each != "robots"], 0.8) is None


def _without_empty(entries: dict[str, Field], optional: tuple[str, ...]) -> dict[str, Field]:
    return {
        k: field for k, field in entries.items() if field.value is not None or k not in optional
    }


def _read_all(entries: dict[str, Field], readers: Readers) -> dict[str, Any]:
    return {key: read(entries[key]) for key, read in readers.items() if key in entries}


class _Fleet:
    """Reads robots in turn. The first start fixes the number of dimensions."""

    def __init__(self, defaults: dict[str, Field]) -> None:
        self._defaults = defaults
        self._dimension: int | None = None
        self._names: set[str] = set()
        self._plants: dict[tuple[Any, ...], Plant] = {}

    def point(self, field: Field) -> list[float]:
        point = field.point(self._dimension, "the first robot's start")
        self._dimension = len(point)
        return point

    def read(self, robot: Field) -> Robot:
        own = robot.entries(ROBOT_KEYS)
        replaced = ("goal", "goals") if "goal" in own or "goals" in own else ()
        inherited = {key: field for key, field in self._defaults.items() if key not in replaced}
        entries = _without_empty(inherited | own, _OPTIONAL_FOR_ROBOTS)

        name = robot.require(entries, "name", "red").text()
        if name in self._names:
            raise entries["name"].error(f"{name} is repeated; give each robot its own name")
        self._names.add(name)
        start = self.point(robot.require(entries, "start", "[0, 0]"))
        diameter = robot.require(entries, "diameter", "0.5, here or under defaults").number()
        robot.require(entries, "gain", "3.0, here or under defaults")
        # A forgotten noise must not pass for a perfect robot.
        robot.require(entries, "noise", "0.0025 (or 0), here or under defaults")
        extras = _read_all(entries, {"start_covariance": Field.matrix})
        extras |= _read_all(entries, dict.fromkeys(BOUND_KEYS, Field.number))
        goals = self._goals(entries)
        with robot.blamed(entries):
            return Robot(name, self._plant(entries, len(start)), diameter, start, goals, **extras)

    def _plant(self, entries: dict[str, Field], dimension: int) -> Plant:
        given = _read_all(entries, dict.fromkeys(PLANT_KEYS, Field.matrix))
        key = tuple(given.items())
        if key not in self._plants:
            self._plants[key] = Plant(dimension, **given)
        return self._plants[key]

    def _goals(self, entries: dict[str, Field]) -> list[Goal]:
        if "goal" in entries and "goals" in entries:
            raise entries["goals"].error("give either goal or goals, not both")
        if "goal" in entries:
            return [Goal(self.point(entries["goal"]))]
        if "goals" not in entries:
            return []
        goals, due = [], 0.0
        for goal in entries["goals"].items("goals", limits.GOALS_PER_ROBOT):
            if isinstance(goal.value, list):
                goals.append(Goal(self.point(goal)))
                continue
            given = _without_empty(goal.entries(("position", "by")), ("by",))
            position = self.point(goal.require(given, "position", "[4, 0]"))
            by = given["by"].number() if "by" in given else None
            if by is not None and by < due:
                raise given["by"].error(f"must be {due:g} or later: goals are visited in order")
            due = due if by is None else by
            goals.append(Goal(position, by))
        return goals
