"""Plan files: a scenario, and setpoints for each of its robots."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ccpa_ros.files import limits
from ccpa_ros.files.document import read_document
from ccpa_ros.files.export import scenario_to_data, to_json
from ccpa_ros.files.fields import BadField, Field, nearest
from ccpa_ros.files.scenario import BODY_KEYS, SCENARIO_KEYS, read_scenario
from ccpa_ros.files.text import PathLike, write_whole
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario

FORMAT = 1

MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
"""For each past format, the function that rewrites its data in the next one."""

_START_TOLERANCE = 1e-3
"""In m: room for a start that was rounded. The proof begins at the scenario's start anyway."""


class PlanFile(NamedTuple):
    """What a plan file says to do. Its verdict on itself is left out: certify it to know.

    Attributes:
        scenario: The robots and their world.
        plans: Each robot's setpoints, by name, in the scenario's order.
    """

    scenario: Scenario
    plans: dict[str, Plan]


def load_plan(path: PathLike) -> PlanFile:
    """Read a plan file of this or any earlier format.

    Raises:
        FileError: With the file, the line, the key and the fix.
    """
    return read_document(path, limits.PLAN_BYTES, lambda root: _read_file(root, Path(path).parent))


def load_plan_and_rounds(path: PathLike) -> tuple[PlanFile, int | None]:
    """As `load_plan`, with the number of coordination rounds that the file records, if any."""

    def read(root: Field) -> tuple[PlanFile, int | None]:
        content, rounds = _read_file(root, Path(path).parent), str(root.value.get("rounds"))
        return content, int(rounds) if re.fullmatch("[0-9]{1,18}", rounds) else None

    return read_document(path, limits.PLAN_BYTES, read)


def plan_from_data(data: Any) -> PlanFile:
    """As `load_plan`, from dicts and lists; raises InvalidValue."""
    return _read_file(Field(data), Path())


def plan_to_data(
    scenario: Scenario, plans: Mapping[str, Plan], *, certified: bool = False, **facts: Any
) -> dict[str, Any]:
    """A plan file's data. ``facts``, such as ``rounds``, are recorded and never trusted."""
    return {
        "format": FORMAT,
        "status": "certified" if certified else "uncertified",
        **facts,
        "scenario": scenario_to_data(scenario),
        "robots": [{"name": name, "setpoints": _setpoints(plans[name])} for name in scenario.names],
    }


def save_plan(
    path: PathLike,
    scenario: Scenario,
    plans: Mapping[str, Plan],
    *,
    certified: bool | None = None,
    **facts: Any,
) -> None:
    """Write a plan file. If that fails, a file already at ``path`` is unharmed.

    The plans are certified here for the file's ``status``, unless ``certified`` gives the verdict.
    ``facts``, such as ``rounds``, become keys of the file.
    """
    if certified is None:
        # Imported late: only writing needs the proof, and readers should start quickly.
        from ccpa_ros.safety.certificate import certify

        certified = certify(scenario, plans).certified
    data = plan_to_data(scenario, plans, certified=certified, **facts)
    write_whole(path, f"{to_json(data)}\n".encode())


def missed_goal_data(scenario: Scenario, missed: Iterable[tuple[str, int]]) -> list[dict[str, Any]]:
    """The entries of ``missed_goals``, from each one's robot and index among its goals."""
    goals = [(name, i, scenario.goals_of(scenario.robot(name))[i]) for name, i in missed]
    return [
        {"robot": name, "goal": index, "position": goal.position.tolist(), "by": goal.by}
        for name, index, goal in goals
    ]


def _setpoints(plan: Plan) -> list[dict[str, Any]]:
    rows = zip(plan.times.tolist(), plan.positions.tolist(), plan.ramps.tolist(), strict=True)
    return [{"t": t, "position": at} | ({"ramp": True} if ramp else {}) for t, at, ramp in rows]


def _read_file(root: Field, folder: Path) -> PlanFile:
    root = _migrated(root)
    keys = list(map(str, root.value)) if isinstance(root.value, dict) else []
    if "robots" in keys and not nearest("scenario", keys):
        problem = "is missing. If this file is a scenario, plan it: ccpa plan FILE -o plan.json"
        raise BadField(("scenario",), problem)
    entries = _entries(root, ("scenario", "robots", "format"), set(SCENARIO_KEYS) - {"seed"})
    scenario = read_scenario(root.require(entries, "scenario", "{robots: [...]}"), folder)
    listed = root.require(entries, "robots", "[{name: red, setpoints: [...]}]")

    robots = dict(zip(scenario.names, scenario.robots, strict=True))
    setpoints: dict[str, Field] = {}
    for entry in listed.items("robots", limits.ROBOTS):
        given = _entries(entry, ("name", "setpoints"), BODY_KEYS)
        name = entry.require(given, "name", "red").text()
        if name not in robots:
            meant = nearest(name, robots)
            advice = f"did you mean {meant}?" if meant else "add it there, or remove it here"
            raise given["name"].error(f"the scenario has no robot {name[:80]!a}; {advice}")
        if name in setpoints:
            raise given["name"].error(f"{name} is repeated; give each robot one plan")
        setpoints[name] = entry.require(given, "setpoints", "[{t: 0, position: [0, 0]}]")
    if missing := [name for name in robots if name not in setpoints]:
        raise listed.error(f"{missing[0]} has no plan; give it at least its start, at t = 0")
    total = sum(len(each.value) for each in setpoints.values() if isinstance(each.value, list))
    if total > limits.SETPOINTS:
        raise listed.error(f"has {total:,} setpoints in all; the limit is {limits.SETPOINTS:,}")
    return PlanFile(scenario, {name: _read_plan(setpoints[name], robots[name]) for name in robots})


def _migrated(root: Field) -> Field:
    if not isinstance(root.value, dict) or "format" not in root.value:
        # Plans written by hand name no format. They are format 1, for ever.
        version = 1
    else:
        field = Field(root.value["format"], ("format",))
        version = field.integer()
        if version > FORMAT:
            raise field.error(
                f"{version} is newer than this ccpa_ros, which reads up to format {FORMAT}; "
                "upgrade ccpa_ros, or plan the scenario again"
            )
        if version < 1:
            raise field.error(f"there is no format {version}; write {FORMAT}")
    for step in range(version, FORMAT):
        root = Field(MIGRATIONS[step](root.value))
    return root


def _entries(field: Field, known: tuple[str, ...], misplaced: Collection[str]) -> dict[str, Field]:
    """Other tools may add their own keys, but none that a reader would expect to take effect."""
    extra = (
        [key for key in field.value if key not in known] if isinstance(field.value, dict) else []
    )
    for key in extra:
        if key in misplaced or key == "ramp":
            home = "each setpoint" if key == "ramp" else "scenario"
            raise BadField((*field.steps, key), f"would have no effect here; move it into {home}")
    absent = [key for key in known if extra and key not in field.value]
    return field.entries(known, [key for key in extra if not nearest(str(key), absent, 0.75)])


def _read_plan(listed: Field, robot: Robot) -> Plan:
    times: list[float] = []
    positions, ramps = [], []
    dimension, like = len(robot.start), f"the start of {robot.name}"
    for setpoint in listed.items("setpoints", limits.SETPOINTS_PER_ROBOT):
        given = setpoint.entries(("t", "position", "ramp"))
        time = setpoint.require(given, "t", "1.5").number()
        position = setpoint.require(given, "position", "[4, 0]").point(dimension, like)
        if not times and time != 0:
            raise given["t"].error("the first setpoint must be the start, at t = 0; add that")
        if not times and math.dist(position, robot.start) > _START_TOLERANCE:
            raise given["position"].error(
                f"the first setpoint must be {like}, {robot.start.tolist()}; add that"
            )
        if times and time - times[-1] < 1e-12:
            raise given["t"].error(
                f"times must increase, but {time:g} follows {times[-1]:g}; "
                "t is when a setpoint ends"
            )
        times.append(time)
        positions.append(position)
        ramps.append("ramp" in given and given["ramp"].flag())
    if not times:
        raise listed.error(f"is empty; give at least {like}, at t = 0")
    return Plan(times, positions, ramps)
