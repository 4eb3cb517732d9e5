"""Loading, certifying and planning on a site of 200 m by 200 m at 5 cm: python bench/maps.py"""

import argparse
import multiprocessing
import re
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from ccpa_ros import Plan, certify, load_scenario, plan, save_plan
from ccpa_ros.model.world import World

CELLS, ROOM, DOOR, RESOLUTION = 4000, 200, 20, 0.05
ROBOT = {"diameter": 0.45, "gain": 3.0, "noise": 0.0009, "max_speed": 1.0, "max_acceleration": 0.5}
ROBOT |= {"localization_error": 0.05, "tracking_error": 0.03}
SITES = {"clean": (0.0, 0.0), "1% specks, turned": (0.01, 0.3), "50% specks": (0.5, 0.0)}
"""The share of blocked cells beside the lanes between the doors, and the map's yaw."""


def write_site(folder, specks, yaw):
    """400 rooms of 10 m, with a door of 1 m in the middle of every wall."""
    along = np.arange(CELLS) % ROOM
    wall, lane = along < 3, np.abs(along - (ROOM - 1) / 2) < DOOR / 2
    blocked = np.random.default_rng(0).random((CELLS, CELLS), np.float32) < specks
    blocked = (blocked | wall | wall[:, None]) & ~lane & ~lane[:, None]
    Image.fromarray(np.where(blocked, 0, 254).astype(np.uint8)[::-1]).save(folder / "site.pgm")
    keys = {"image": "site.pgm", "resolution": RESOLUTION, "origin": [0.0, 0.0, yaw], "negate": 0}
    (folder / "site.yaml").write_text(
        yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196})
    )


def write_fleet(folder, starts, goals):
    robots = [
        {"name": f"r{number}", "start": start.tolist(), "goal": goal.tolist()}
        for number, (start, goal) in enumerate(zip(starts, goals, strict=True))
    ]
    data = {"map": "site.yaml", "criterion": "tube", "timing_slack": 1.0, "defaults": ROBOT}
    # The budget is wall time, which a busy machine uses up.
    data["tuning"] = {"time_budget": 300}
    (folder / "fleet.yaml").write_text(yaml.safe_dump(data | {"robots": robots}))
    return folder / "fleet.yaml"


def timed(work, *arguments):
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def peak():
    """The most memory that this process has held, in MB."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def measure(folder, yaw, convoy, travellers):
    turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    rooms = np.indices((20, 20)).reshape(2, -1).T * 10 + 5.0
    ends = np.random.default_rng(1).permutation(rooms)[: 2 * max(travellers, 1)] @ turn
    scenario, reading = timed(load_scenario, write_fleet(folder, ends[0::2], ends[1::2]))
    _, indexing = timed(scenario.world.clearance, ends)
    parts = len(scenario.world.layers[0][0].parts)
    print(f"  read {reading:.2f} s, index {parts:,} parts {indexing:.2f} s, {peak():.0f} MB")
    if convoy:
        # Convoys of 50 drive 90 m along the lanes, through nine doors, in 100 ramps each.
        starts = np.array([[2 + 2 * (i % 50), 5 + 10 * (i // 50)] for i in range(convoy)]) @ turn
        times, steps = np.linspace(0, 200, 101), np.linspace([0, 0], [90, 0], 101) @ turn
        first = replace(scenario.robots[0], goals=(), max_acceleration=None)
        robots = [replace(first, name=f"r{i}", start=at) for i, at in enumerate(starts)]
        fleet = replace(scenario, robots=robots)
        plans = {robot.name: Plan(times, robot.start + steps, True) for robot in robots}
        certificate, seconds = timed(certify, fleet, plans)
        _, bare = timed(certify, replace(fleet, world=World()), plans)
        print(
            f"  certify {convoy} robots: {seconds:.1f} s, {seconds / bare:.1f} times as long as "
            f"with no map; certified: {certificate.certified}"
        )
    if travellers:
        outcome, seconds = timed(plan, scenario)
        print(f"  plan {travellers} robots: {seconds:.1f} s, {peak():.0f} MB at the peak;")
        print(f"    {outcome.failure or 'certified'}, {len(outcome.missed_goals)} goals missed")
        if outcome.certified:
            save_plan(folder / "plan.json", scenario, outcome.plans, certified=True)
            print(f"    the plan file has {(folder / 'plan.json').stat().st_size / 1000:,.0f} kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certify", type=int, default=1000, help="robots in convoys, up to 1000")
    parser.add_argument("--plan", type=int, default=10, help="robots between random rooms")
    parser.add_argument("--site", choices=SITES, action="append")
    args = parser.parse_args()
    for name in args.site or SITES:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            write_site(Path(folder), *SITES[name])
            # A fresh process, so that the peak of memory is this site's alone.
            arguments = Path(folder), SITES[name][1], args.certify, args.plan
            process = multiprocessing.get_context("spawn").Process(target=measure, args=arguments)
            process.start()
            process.join()


if __name__ == "__main__":
    main()
