"""Reads a ROS parameter file as a planner's node would, without ROS."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar, cast

from ccpa_ros.connection import names
from ccpa_ros.connection.drive import as_driven
from ccpa_ros.connection.options import MEASURED, CommandOptions, FrameOptions, StateOptions
from ccpa_ros.execution.localization import with_derived_error
from ccpa_ros.files import limits
from ccpa_ros.files.document import read_document
from ccpa_ros.files.fields import Field
from ccpa_ros.files.text import PathLike
from ccpa_ros.flight.column import Column
from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario

_PARAMETERS = "ros__parameters"

_Group = TypeVar("_Group")
_Blocks = Sequence[tuple[re.Pattern[str], dict[str, Field]]]


class Connection(NamedTuple):
    """One planner's parameters for its robot."""

    state: StateOptions
    frame: FrameOptions
    command: CommandOptions


def read_connection(path: PathLike, robot: str) -> Connection:
    """The connection of ``robot``'s planner. Errors name the file and the line."""
    return read_document(
        path, limits.SCENARIO_BYTES, lambda top: _connection(_given(list(_blocks(top)), robot))
    )


def as_connected(scenario: Scenario, path: PathLike) -> Scenario:
    """``scenario`` with the bodies and limits that planners with these parameters plan for.

    A `localization_error` is derived from `state.sigma` alone, as there is no odometry to ask.
    """

    def connected(robot: Robot, given: dict[str, Field]) -> Robot:
        connection = _connection(given)
        flies = FlightOptions(enabled=connection.command.type == "crazyflie")
        flight = _group("flight", flies, given)
        with Field(None).blamed(given):
            robot = as_driven(robot, connection.command)
            if flight.enabled and scenario.dimension == 3:
                robot = Column(scenario, robot, flight.ground, connection.state.sigma).robot
        is_given = robot.localization_error is not None
        return robot if is_given else with_derived_error(robot, connection.state.sigma)

    def read(top: Field) -> Scenario:
        blocks = list(_blocks(top))
        given = [_given(blocks, robot.name) for robot in scenario.robots]
        robots = tuple(map(connected, scenario.robots, given))
        return replace(scenario, robots=robots, tuning=_group("tuning", scenario.tuning, given[0]))

    return read_document(path, limits.SCENARIO_BYTES, read)


def _blocks(field: Field, node: str = "") -> Iterator[tuple[re.Pattern[str], dict[str, Field]]]:
    """Each block's pattern for node names, and its values by their dotted names."""
    if not isinstance(field.value, dict):
        raise field.error(f"must be a node's name, such as /**, with {_PARAMETERS} under it")
    for key, entry in field.entries(field.value).items():
        if key != _PARAMETERS:
            yield from _blocks(entry, f"{node}/{key.strip('/')}")
            continue
        wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
        parts = (wildcards.get(part, "/" + re.escape(part)) for part in node.split("/")[1:])
        yield re.compile("".join(parts)), dict(_flattened(entry, ""))


def _flattened(field: Field, name: str) -> Iterator[tuple[str, Field]]:
    if not isinstance(field.value, dict):
        yield name[1:], field
        return
    for key, entry in field.entries(field.value).items():
        yield from _flattened(entry, f"{name}.{key}")


def _given(blocks: _Blocks, robot: str) -> dict[str, Field]:
    """As in ROS, the later of two blocks that match wins."""
    node = names.of_robot(robot, "planner")
    return {k: v for pattern, block in blocks if pattern.fullmatch(node) for k, v in block.items()}


def _connection(given: dict[str, Field]) -> Connection:
    return Connection(
        _group("state", StateOptions(), given),
        _group("frame", FrameOptions(), given),
        _group("command", CommandOptions(), given),
    )


def _group(prefix: str, defaults: _Group, given: dict[str, Field]) -> _Group:
    known = {each.name: each for each in fields(cast(Any, defaults))}
    entries = {
        name.removeprefix(f"{prefix}."): field
        for name, field in given.items()
        if name.startswith(f"{prefix}.")
    }
    values = {}
    for key, field in entries.items():
        Field({key: field.value}, field.steps[:-1]).entries(known)
        values[key] = _typed(field, getattr(defaults, key))
        if (choices := known[key].metadata.get("choices")) and values[key] not in choices:
            raise field.error(f"must be one of {', '.join(choices)}, not {values[key]!a}")
    with Field(None, (prefix,)).blamed(entries):
        return cast(_Group, replace(cast(Any, defaults), **values))


def _typed(field: Field, example: object) -> object:
    if isinstance(example, bool):
        return field.flag()
    if isinstance(example, tuple):
        return tuple(field.point())
    if isinstance(example, int):
        return field.integer()
    if isinstance(example, float) or (example == MEASURED and field.value != MEASURED):
        return field.number()
    return field.text()
