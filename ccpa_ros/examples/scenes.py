"""Seeded families of scenarios for measuring the route method, as data for a scenario file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import convolve, label

from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, Mask, lengths

Data = dict[str, Any]

ROVER = {"diameter": 0.5, "gain": 3.0, "noise": 0.0025, "max_speed": 1.0}


def fleet(starts: Array, goals: Array, defaults: Data = ROVER, **keys: Any) -> Data:
    """Robots r1, r2, ... with these starts and goals, each (n, d), and any other scenario keys."""
    robots = [
        {"name": f"r{number}", "start": list(map(float, start)), "goal": list(map(float, goal))}
        for number, (start, goal) in enumerate(zip(starts, goals, strict=True), start=1)
    ]
    return {"defaults": dict(defaults), "robots": robots, **keys}


def for_real_robots(scenario: Scenario) -> Scenario:
    """With the settings that the manual advises for robots of 1 m/s and 1 m/s²."""
    robots = tuple(replace(robot, max_acceleration=1.0) for robot in scenario.robots)
    return replace(scenario, robots=robots, criterion="tube", timing_slack=1.9)


def circle(robots: int, rotation: float = 0.0) -> Data:
    """An antipodal swap with 1.5 m between neighbours and a radius of at least 4 m."""
    angles = rotation + 2 * np.pi * np.arange(robots) / robots
    starts = max(4.0, 1.5 * robots / (2 * np.pi)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    return fleet(starts, -starts)


def rough_circle(seed: int, robots: int, scatter: float = 0.25) -> Data:
    """A `circle` whose starts and goals are each up to ``scatter`` m off, along each axis."""
    rng = np.random.default_rng(seed)
    places = np.array([robot["start"] for robot in circle(robots)["robots"]])
    starts, goals = np.array([places, -places]) + rng.uniform(-scatter, scatter, (2, robots, 2))
    return fleet(starts, goals)


def grid(seed: int, robots: int = 20, size: int = 16, blocked: float = 0.1) -> Data:
    """A walled floor of 1 m cells, a share of them blocked, for robots 0.707 m across.

    Starts and goals are random cells of the largest connected part.
    """
    rng = np.random.default_rng(seed)
    free = (rng.permutation(size**2) >= round(blocked * size**2)).reshape(size, size)
    parts, _ = label(free)
    cells = np.argwhere(parts == np.bincount(parts[free]).argmax()).astype(float)
    starts, goals = (cells[rng.choice(len(cells), robots, replace=False)] for _ in range(2))
    return fleet(starts, goals, {**ROVER, "diameter": 0.707}, **_walled(free))


def clutter(seed: int, robots: int = 20, size: float = 12.0, blocked: float = 0.1) -> Data:
    """A walled floor with boxes and discs of random sizes, which cover the share ``blocked``."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, size, (20_000, 2))
    room = np.minimum(points, size - points).min(axis=1)
    obstacles: list[Data] = []
    while (room < 0).mean() < blocked:
        centre, halves = rng.uniform(0, size, 2), rng.uniform(0.15, 0.8, 2)
        if rng.random() < 0.5:
            obstacles.append({"center": centre.tolist(), "radius": float(halves[0])})
            room = np.minimum(room, lengths(points - centre) - halves[0])
        else:
            obstacles.append({"min": (centre - halves).tolist(), "max": (centre + halves).tolist()})
            room = np.minimum(room, (np.abs(points - centre) - halves).max(axis=1))
    starts, goals = (_spread(rng.permutation(points[room > 0.45]), robots) for _ in range(2))
    return fleet(starts, goals, bounds={"min": [0, 0], "max": [size, size]}, obstacles=obstacles)


def _spread(points: Array, count: int, spacing: float = 0.8) -> Array:
    chosen = []
    for _ in range(count):
        chosen.append(points[0])
        points = points[lengths(points - points[0]) > spacing]
    return np.array(chosen)


def puzzle(seed: int, robots: int, cells: int, diameter: float = 0.707) -> Data:
    """Single lanes, dead ends and junctions: 1 m cells of a small floor that grow like a tree.

    One new cell in ten may close a loop. The puzzle need not have a solution.
    """
    rng, size = np.random.default_rng(seed), 7
    free = np.zeros((size, size), bool)
    free[size // 2, size // 2] = True
    while free.sum() < cells:
        around = convolve(free.astype(int), [[0, 1, 0], [1, 0, 1], [0, 1, 0]], mode="constant")
        options = np.argwhere(~free & (around > 0) & ((around == 1) | (rng.random() < 0.1)))
        if len(options):
            free[tuple(rng.choice(options))] = True
    places = np.argwhere(free).astype(float)
    starts, goals = (rng.permutation(places)[:robots] for _ in range(2))
    return fleet(starts, goals, {**ROVER, "diameter": diameter}, **_walled(free))


def _walled(free: Mask) -> Data:
    """The bounds and obstacles of a floor of 1 m cells."""
    boxes = [{"min": (at - 0.5).tolist(), "max": (at + 0.5).tolist()} for at in np.argwhere(~free)]
    bounds = {"min": [-0.5, -0.5], "max": [size - 0.5 for size in free.shape]}
    return {"bounds": bounds, "obstacles": boxes}
