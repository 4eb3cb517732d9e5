"""Scenarios as plain data, and plain data as JSON that a person can read."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ccpa_ros.files.scenario import BODY_KEYS, SETTINGS
from ccpa_ros.files.world import world_to_data
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import RISK_PER_HOUR, Scenario, Tuning
from ccpa_ros.model.values import Array


def scenario_to_data(scenario: Scenario) -> dict[str, Any]:
    """Dicts and lists from which `scenario_from_data` rebuilds exactly this scenario."""
    data = {key: getattr(scenario, key) for key in SETTINGS}
    if scenario.horizon is None:
        del data["horizon"]
    if not scenario.split_delta:
        del data["split_delta"]
    if scenario.criterion != "tube" and scenario.risk_per_hour == RISK_PER_HOUR:
        del data["risk_per_hour"]
    usual = vars(Tuning())
    if tuning := {k: value for k, value in vars(scenario.tuning).items() if value != usual[k]}:
        data["tuning"] = tuning
    data |= world_to_data(scenario.world)

    robots = [_robot(robot) for robot in scenario.robots]
    shared = {key: value for key, value in robots[0].items() if key in BODY_KEYS}
    data["defaults"] = {k: v for k, v in shared.items() if all(r.get(k) == v for r in robots)}
    data["robots"] = [{k: v for k, v in r.items() if k not in data["defaults"]} for r in robots]
    return data


def to_json(data: Any, indent: str = "") -> str:
    """JSON with one robot, obstacle or setpoint on a line."""
    if not _holds_mappings(data):
        return json.dumps(data, allow_nan=False, default=lambda number: number.item())
    inner = indent + " "
    if isinstance(data, dict):
        rows = [f"{json.dumps(key)}: {to_json(value, inner)}" for key, value in data.items()]
    else:
        rows = [to_json(value, inner) for value in data]
    opening, closing = "{}" if isinstance(data, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(rows) + f"\n{indent}{closing}"


def _holds_mappings(data: Any) -> bool:
    if isinstance(data, dict):
        return any(isinstance(each, dict) or _holds_mappings(each) for each in data.values())
    return isinstance(data, list) and bool(data) and isinstance(data[0], dict)


def _robot(robot: Robot) -> dict[str, Any]:
    plant, goals = robot.plant, robot.goals
    data: dict[str, Any] = {"name": robot.name, "start": robot.start.tolist()}
    if len(goals) == 1 and goals[0].by is None:
        data["goal"] = goals[0].position.tolist()
    elif goals:
        data["goals"] = [
            {"position": goal.position.tolist()} | ({} if goal.by is None else {"by": goal.by})
            for goal in goals
        ]
    data |= {"diameter": robot.diameter, "gain": _matrix(plant.gain), "noise": _matrix(plant.noise)}
    if plant.drift.any():
        data["drift"] = _matrix(plant.drift)
    if plant.damping is not None:
        data["damping"] = _matrix(plant.damping)
    if robot.start_covariance.any():
        data["start_covariance"] = _matrix(robot.start_covariance)
    for key in ("max_speed", "max_acceleration", "localization_error"):
        if getattr(robot, key) is not None:
            data[key] = getattr(robot, key)
    for key in ("tracking_error", "downwash"):
        if getattr(robot, key):
            data[key] = getattr(robot, key)
    return data


def _matrix(matrix: Array) -> Any:
    """The shortest of a number, a list per axis and a list of rows."""
    diagonal = np.diag(matrix)
    if (matrix != np.diag(diagonal)).any():
        return matrix.tolist()
    return float(diagonal[0]) if (diagonal == diagonal[0]).all() else diagonal.tolist()
