"""How much work the detector does, and how certification scales: python bench/certification.py"""

import argparse
import itertools
import math
import multiprocessing
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples.experiments import exp3
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.certificate import certify
from ccpa_ros.safety.detect import examine
from ccpa_ros.safety.rules import Body, Rules
from ccpa_ros.safety.sampling import Curve, naive_grid

SETPOINTS = 100
REPEATS = 3
FLEETS = {
    "first order": (Plant(2, 3.0, 0.0025), 0.0),
    "first order, 0.3 s slack": (Plant(2, 3.0, 0.0025), 0.3),
    "second order, full matrices": (
        Plant(2, [[16, 2], [2, 12]], [[0.04, 0.02], [0.02, 0.04]], damping=7.0),
        0.0,
    ),
}


def evaluations(scenario, plans):
    """For each pair: whether it is safe, and the evaluations of each detector to decide it."""
    rules = Rules.of(scenario)
    bodies = [Body(r.name, r.diameter, r.follow(plans[r.name])) for r in scenario.robots]
    for pair in itertools.combinations(bodies, 2):
        curve = Curve(*pair, rules, scenario.horizon)
        # The steepest slope on a fine grid is no more than the best Lipschitz number.
        times = np.linspace(0, scenario.horizon, 2001)
        slope = np.abs(np.diff(curve.at(times, 0 * times)) / np.diff(times)).max()
        grid = naive_grid(curve, slope)
        adaptive = examine(pair, rules, with_margin=False, resolution=math.inf)
        assert grid.undecided or (grid.t is None) == (not adaptive.conflicts)
        pieces = sum(len(body.pieces[0]) for body in pair)
        yield not adaptive.conflicts, grid.evaluations, adaptive.evaluations + pieces


def compare_detectors(seeds):
    counts = {"before coordination": [], "after coordination": []}
    for scenario in (exp3(5, seed) for seed in range(seeds)):
        before = plan(replace(scenario, coordination="none")).plans
        counts["before coordination"] += evaluations(scenario, before)
        counts["after coordination"] += evaluations(scenario, plan(scenario).plans)
    print("| EXP3 pairs | Pairs | Algorithm 1 | Adaptive | Ratio | Median ratio |")
    print("|---|---|---|---|---|---|")
    before, after = map(np.array, counts.values())
    for label, rows in {
        "In conflict, before coordination": before[before[:, 0] == 0],
        "Safe, before coordination": before[before[:, 0] == 1],
        "Safe, after coordination": after,
        "All": np.vstack([before, after]),
    }.items():
        if len(rows):
            _, grid, adaptive = rows.mean(axis=0)
            median = np.median(rows[:, 1] / rows[:, 2])
            print(
                f"| {label} | {len(rows)} | {grid:.0f} | {adaptive:.0f} "
                f"| {grid / adaptive:.1f} | {median:.1f} |"
            )


def swarm(count, plant, slack):
    """Robots 1.3 m apart travel together and jostle, so that neighbours come near the threshold."""
    rng = np.random.default_rng(0)
    homes = 1.3 * np.column_stack(np.divmod(np.arange(count), math.ceil(math.sqrt(count))))
    robots, plans = [], {}
    for number, home in enumerate(homes):
        times = np.append(0, np.arange(1, SETPOINTS) + rng.uniform(-0.2, 0.2, SETPOINTS - 1))
        times[-1] = SETPOINTS - 1
        course = 3 * np.column_stack([np.sin(times / 6), np.cos(times / 6)])
        positions = home + course + rng.uniform(-0.22, 0.22, (SETPOINTS, 2))
        robots.append(Robot(f"r{number}", plant, 0.5, positions[0], max_speed=2.0))
        plans[f"r{number}"] = Plan(times, positions, ramps=True)
    return Scenario(robots, timing_slack=slack), plans


def peak_megabytes():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def measure(count, label):
    """CPU seconds, the rise of the peak memory in MB, and the smallest margin."""
    scenario, plans = swarm(count, *FLEETS[label])
    began, memory = time.process_time(), peak_megabytes()
    certificate = certify(scenario, plans)
    assert certificate.certified, certificate.problems[0]
    return time.process_time() - began, peak_megabytes() - memory, certificate.closest.value


def in_a_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, arguments)


def scale(count):
    print(f"| Plant | {count} robots | {10 * count} robots | Ratios | Smallest margin |")
    print("|---|---|---|---|---|")
    for label in FLEETS:
        # The sizes take turns, so that a slow spell of the machine does not fall on one alone.
        runs = [[in_a_new_process(n, label) for n in (count, 10 * count)] for _ in range(REPEATS)]
        small, large = np.median(runs, axis=0)
        print(
            f"| {label} | {small[0]:.2f} s, {small[1]:.0f} MB "
            f"| {large[0]:.1f} s, {large[1]:.0f} MB "
            f"| {large[0] / small[0]:.1f}, {large[1] / small[1]:.1f} | {small[2]:.3f} m |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="of EXP3")
    parser.add_argument("--robots", type=int, default=128, help="in the smaller swarm")
    arguments = parser.parse_args()
    compare_detectors(arguments.seeds)
    print()
    scale(arguments.robots)
