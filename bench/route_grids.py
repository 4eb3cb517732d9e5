"""Route on scenarios of 1 m cells, beside a grid solver and beside another checkout, in one run.

Each planner runs in a process of its own. Arrivals are summed, and divided by the same sum for
robots that are alone on the four-connected grid.
"""

from __future__ import annotations

import argparse
import heapq
import json
import math
import os
import subprocess
import sys
import time
from bisect import insort
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import shortest_path

from ccpa_ros import load_scenario
from ccpa_ros.model.scenario import Scenario

# Without --real it uses only the public interface, so that it runs in any checkout.
MEASURE = """
import dataclasses, json, resource, sys, time
import ccpa_ros
scenario = ccpa_ros.load_scenario(sys.argv[1])
tuning = dataclasses.replace(scenario.tuning, time_budget=1e5)
scenario = dataclasses.replace(scenario, robots=scenario.robots[: int(sys.argv[2])], tuning=tuning)
if sys.argv[3:]:
    from ccpa_ros.examples.scenes import for_real_robots
    scenario = dataclasses.replace(for_real_robots(scenario), timing_slack=float(sys.argv[3]))
began = time.process_time()
outcome = ccpa_ros.plan(scenario)
seconds, megabytes = time.process_time() - began, resource.getrusage(0).ru_maxrss / 1024
solved = outcome.certified and not outcome.missed_goals
print(json.dumps([seconds, megabytes, solved and sum(t[-1] for t in outcome.arrivals.values())]))
"""

GREED = 1.1
RESTARTS = 100


def route(
    checkout: Path, file: str, robots: int, slack: float | None
) -> tuple[float, float, float]:
    """CPU seconds, peak megabytes and the sum of arrivals, which is 0 if it is not solved."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", MEASURE, os.path.abspath(file), str(robots)]
    command += [] if slack is None else [str(slack)]
    environment = os.environ | threads | {"PYTHONPATH": str(checkout)}
    return tuple(json.loads(subprocess.check_output(command, cwd=checkout, env=environment)))


def grid_of(scenario: Scenario, robots: int) -> tuple[csr_matrix, list[tuple[int, int]]]:
    """The graph of the free cells, and each robot's first and last cell."""
    shape = tuple(np.rint(scenario.world.bounds.max + 0.5).astype(int))
    cells = np.argwhere(np.ones(shape))
    free = (scenario.world.clearance(cells.astype(float), 1.0) > 0).reshape(shape)
    ids = np.arange(free.size).reshape(shape)
    pairs = np.hstack(
        [
            np.array([own[1:], own[:-1]])[:, open_[1:] & open_[:-1]]
            for own, open_ in ((ids, free), (ids.T, free.T))
        ]
    )
    graph = csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (free.size,) * 2)
    ends = [(robot.start, robot.goals[-1].position) for robot in scenario.robots[:robots]]
    return graph + graph.T, [
        tuple(int(ids[tuple(end.astype(int))]) for end in trip) for trip in ends
    ]


def safe_interval_path(neighbours, left, start, goal, taken, moves) -> list[tuple[int, int]] | None:
    """Pairs of a cell and the second of entering it, that avoid the ``taken`` spans and swaps."""
    heap, done = [(0.0, 0, start, 0, None)], set()
    while heap:
        _, now, cell, interval, _ = entry = heapq.heappop(heap)
        if (cell, interval) in done:
            continue
        done.add((cell, interval))
        latest = taken[cell][interval][0] - 1 if interval < len(taken[cell]) else math.inf
        if cell == goal and latest == math.inf:
            path = []
            while entry:
                path.append((entry[2], entry[1]))
                entry = entry[4]
            return path[::-1]
        for other in neighbours[cell]:
            opens = 0
            for number, (first, last) in enumerate([*taken[other], (math.inf, math.inf)]):
                at, opens = max(now + 1, opens), last + 1
                if at < first and at <= latest + 1 and (other, cell, at) not in moves:
                    heapq.heappush(heap, (at + GREED * left[other], at, other, number, entry))
    return None


def grid_solver(graph: csr_matrix, trips: list[tuple[int, int]]) -> tuple[float, float, float]:
    """Points that take turns, shortest trip first: CPU seconds, arrivals, and arrivals alone."""
    began = time.process_time()
    neighbours = graph.tolil().rows
    lefts = [shortest_path(graph, "D", unweighted=True, indices=goal) for _, goal in trips]
    alone = [left[start] for left, (start, _) in zip(lefts, trips, strict=True)]
    order = sorted(range(len(trips)), key=alone.__getitem__)
    for _ in range(RESTARTS):
        taken, moves, total = defaultdict(list), set(), 0
        for robot in order:
            path = safe_interval_path(
                neighbours, lefts[robot].tolist(), *trips[robot], taken, moves
            )
            if path is None:
                order.insert(0, order.pop(order.index(robot)))
                break
            for (cell, enters), (other, leaves) in zip(
                path, [*path[1:], (-1, math.inf)], strict=True
            ):
                insort(taken[cell], (enters, leaves - 1))
                moves.add((cell, other, leaves))
            total += path[-1][1]
        else:
            return time.process_time() - began, total, sum(alone)
    return time.process_time() - began, 0, sum(alone)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="scenarios whose cells' centres are whole numbers")
    parser.add_argument("--baseline", type=Path, help="another checkout to run as well")
    parser.add_argument("--robots", type=int, nargs="+", default=[10**6], help="only the first")
    parser.add_argument(
        "--real",
        type=float,
        metavar="SLACK",
        help="with tube, max_acceleration and this slack in s",
    )
    args = parser.parse_args()
    checkouts = {"route": Path(__file__).parents[1].resolve()}
    checkouts |= {"baseline": args.baseline.resolve()} if args.baseline else {}
    print(
        "| Scene | Robots | Planner | CPU (s) | Arrivals | Peak memory (MB) |\n" + "|---" * 6 + "|"
    )
    for file in args.files:
        for robots in args.robots:
            graph, trips = grid_of(load_scenario(file), robots)
            seconds, total, alone = grid_solver(graph, trips)
            label = f"| {Path(file).stem} | {len(trips)} |"
            print(f"{label} grid | {seconds:.2f} | {total / alone or math.nan:.3f} | |", flush=True)
            for name, checkout in checkouts.items():
                seconds, megabytes, total = route(checkout, file, robots, args.real)
                arrivals = f"{total / alone:.3f}" if total else "unsolved"
                print(
                    f"{label} {name} | {seconds:.1f} | {arrivals} | {megabytes:.0f} |", flush=True
                )


if __name__ == "__main__":
    main()
