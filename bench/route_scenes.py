"""How route does on seeded families of scenes, and on any scenario files given."""

from __future__ import annotations

import argparse
import os
import resource
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import load_scenario, scenario_from_data
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths


class Run(NamedTuple):
    """``stretch`` is the sum of arrival times over that of straight lines at full speed."""

    solved: bool
    seconds: float
    makespan: float
    stretch: float
    social_cost: float


def run(scenario: Scenario) -> Run:
    began = time.process_time()
    outcome = plan(scenario, clock=time.process_time)
    seconds = time.process_time() - began
    if not outcome.certified or outcome.missed_goals:
        return Run(False, seconds, np.nan, np.nan, np.nan)
    arrivals = [times[-1] for times in outcome.arrivals.values()]
    straight = sum(
        lengths(np.diff([robot.start, *(g.position for g in robot.goals)], axis=0)).sum()
        / (robot.max_speed or np.nan)
        for robot in scenario.robots
    )
    return Run(True, seconds, max(arrivals), sum(arrivals) / straight, outcome.social_cost)


def report(label: str, scenarios: list[Scenario]) -> Array:
    """Print one row, and return each scene's social cost."""
    solved, seconds, makespans, stretches, costs = np.array([run(s) for s in scenarios]).T
    quality = "| | |"
    if solved.any():
        quality = (
            f"{np.nanmax(makespans):.2f} | {np.nanmean(stretches):.3f}, {np.nanmax(stretches):.3f} "
            f"| {np.nanmean(costs):.0f} |"
        )
    print(
        f"| {label} | {solved.sum():.0f}/{len(solved)} "
        f"| {np.median(seconds):.2f}, {seconds.max():.2f} | {quality}",
        flush=True,
    )
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="scenarios to run in place of the families")
    parser.add_argument("--seeds", type=int, default=100, help="grid scenes; others get a fifth")
    parser.add_argument("--real", action="store_true", help="the files, set for real robots")
    args = parser.parse_args()
    print(
        "| Scenes | Solved | CPU (s): median, most | Longest makespan (s) "
        "| Arrivals over straight lines: mean, most | Mean social cost |\n" + "|---" * 6 + "|"
    )
    for file in args.files:
        scenario = load_scenario(file)
        report(Path(file).stem, [scenes.for_real_robots(scenario) if args.real else scenario])
    if args.files:
        return
    for robots in (8, 32, 128):
        turned = [scenario_from_data(scenes.circle(robots, angle)) for angle in (0.0, 0.37, 2.0)]
        report(f"circle of {robots}, three rotations", turned)
    for robots in (32, 128):
        rough = [scenario_from_data(scenes.rough_circle(seed, robots)) for seed in range(3)]
        report(f"rough circle of {robots}", rough)
    few = max(args.seeds // 5, 1)
    floors = [scenes.grid(seed, robots=30, blocked=0.0) for seed in range(few)]
    report("open floor, 30 robots", [scenario_from_data(floor) for floor in floors])
    for family, seeds in ((scenes.grid, args.seeds), (scenes.clutter, few)):
        drawn = [scenario_from_data(family(seed)) for seed in range(seeds)]
        auction, priority = (
            report(f"{family.__name__}, {mode}", [replace(s, coordination=mode) for s in drawn])
            for mode in ("auction", "priority")
        )
        wins = (auction < priority).sum()
        print(f"| {family.__name__}: the auction is cheaper | {wins}/{len(drawn)} | | | | |")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
