"""The share of small, solvable grid puzzles that route solves, and how long it takes."""

from __future__ import annotations

import argparse
import itertools
import os
import time
from collections.abc import Iterator

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import scenario_from_data

SIZES = ((2, 6), (3, 7), (4, 9), (5, 10), (6, 11), (7, 12), (7, 14))
"""Robots and free cells."""


def is_solvable(data: scenes.Data) -> bool:
    """Whether robots that move one at a time, from cell to cell, can reach their goals.

    It is a complete breadth-first search from both ends, and shares no code with the planner.
    """
    blocked = {tuple(np.add(box["min"], 0.5)) for box in data["obstacles"]}
    sides = [range(round(high + 0.5)) for high in data["bounds"]["max"]]
    cells = [cell for cell in itertools.product(*sides) if cell not in blocked]
    steps = np.abs(np.array(cells)[:, None] - cells).sum(axis=2) == 1
    neighbours = np.array([[*np.flatnonzero(row), *[-1] * 4][:4] for row in steps])
    digits = len(cells) ** np.arange(len(data["robots"]))
    marks = np.zeros(len(cells) * digits[-1], np.int8)
    fronts = []
    for mark, end in enumerate(("start", "goal"), start=1):
        state = np.array([[cells.index(tuple(robot[end])) for robot in data["robots"]] @ digits])
        if marks[state].any():
            return True
        marks[state] = mark
        fronts.append(state)
    while all(map(len, fronts)):
        side = int(len(fronts[1]) < len(fronts[0]))
        places = fronts[side][:, None] // digits % len(cells)
        targets, taken = neighbours[places], (1 << places).sum(axis=1)[:, None, None]
        legal = (targets >= 0) & (taken >> np.maximum(targets, 0) & 1 == 0)
        states = (fronts[side][:, None, None] + (targets - places[..., None]) * digits[:, None])[
            legal
        ]
        if (marks[states] == 2 - side).any():
            return True
        fronts[side] = np.unique(states[marks[states] == 0])
        marks[fronts[side]] = side + 1
    return False


def solvable_puzzles(robots: int, cells: int, diameter: float) -> Iterator[tuple[int, scenes.Data]]:
    drawn = ((seed, scenes.puzzle(seed, robots, cells, diameter)) for seed in itertools.count())
    return ((seed, data) for seed, data in drawn if is_solvable(data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20, help="solvable puzzles of each size")
    parser.add_argument("--diameter", type=float, default=0.707)
    parser.add_argument("--coordination", default="auction")
    parser.add_argument("--real", action="store_true", help="with the settings for real robots")
    args = parser.parse_args()
    print("| Robots | Free cells | Solved | CPU (s): median, most | Median makespan (s) |")
    print("|---" * 5 + "|")
    for robots, cells in SIZES:
        seconds, makespans = [], []
        for seed, data in itertools.islice(
            solvable_puzzles(robots, cells, args.diameter), args.count
        ):
            scenario = scenario_from_data(data | {"coordination": args.coordination})
            scenario = scenes.for_real_robots(scenario) if args.real else scenario
            began = time.process_time()
            outcome = plan(scenario, clock=time.process_time)
            seconds.append(time.process_time() - began)
            if outcome.certified and not outcome.missed_goals:
                makespans.append(max(times[-1] for times in outcome.arrivals.values()))
            else:
                print(f"unsolved: seed {seed}: {outcome.failure}")
        print(
            f"| {robots} | {cells} | {len(makespans)}/{args.count} "
            f"| {np.median(seconds):.2f}, {max(seconds):.2f} | {np.median(makespans):.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
