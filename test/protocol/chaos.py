"""Random fleets under random faults. For many seeds: ``python test/protocol/chaos.py 1000``."""

import argparse
import os
import sys
from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from chaos_faults import FAULTS, FAULTS_END
from invariants import Violation, Watch
from virtual_fleet import Fleet, scenario_of

from ccpa_ros.protocol.events import Activity, Result
from ccpa_ros.protocol.settings import Settings

RECOVERY = 70.0
# Noticing a stall (0.5 s), silence (0.6 s), delay (0.3 s) and the stop itself (0.2 s).
TIMING_SLACK = 1.6
ACCELERATION = 2.0
SETTINGS = Settings(silence_timeout=0.6, recovery_delay=1.0)
# Three to five robots are enough for every race between quorums, and cost far less than twelve.
SIZES = [2] * 12 + [3] * 32 + [4] * 13 + [5] * 6 + [*range(6, 13)]
AREA_DISTANCE = 5.5


def ring(count, radius, turn=0.0):
    angles = 2 * np.pi * np.arange(count) / count + turn
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


class Chaos:
    """One seeded run. Up to four robots share each of the areas that lie round an empty middle.

    ``goals`` holds where each robot was last sent, and ``spares`` a free place in its area.
    """

    def __init__(self, seed, faults=None):
        self.rng = rng = np.random.default_rng([seed, 1])
        count = int(rng.choice(SIZES))
        areas = int(rng.integers(-(-count // 4), min(count, 4) + 1))
        trips, spares = [], []
        for centre, group in zip(
            ring(areas, AREA_DISTANCE), np.array_split(range(count), areas), strict=True
        ):
            size, turn = len(group), rng.uniform(0, 7)
            starts = ring(size, 0.5 + 0.25 * size, turn)
            goals = -starts if rng.random() < 0.6 else rng.permutation(starts)
            trips += zip(centre + starts, centre + goals, strict=True)
            spares += list(centre + ring(size, 1.5 + 0.25 * size, turn + np.pi / size))
        order, is_limited = rng.permutation(count), rng.random() < 0.2
        scenario = scenario_of(
            [trips[each] for each in order],
            ACCELERATION if is_limited else None,
            timing_slack=TIMING_SLACK + is_limited / ACCELERATION,
            coordination="priority" if rng.random() < 0.2 else "auction",
            seed=seed,
        )
        self.first_goals = {robot.name: robot.goals[0].position for robot in scenario.robots}
        self.goals = dict(self.first_goals)
        self.spares = dict(zip(scenario.names, [spares[each] for each in order], strict=True))
        self.scenarios = dict.fromkeys(scenario.names, scenario)
        self.may_fail = False
        self.fleet = Fleet(scenario, seed, SETTINGS)
        self.fleet.odometry_noise = 0.01 * (rng.random() < 0.3)
        self.watch = Watch(self.fleet)
        self.faults = faults or rng.choice(sorted(FAULTS), rng.integers(1, 5), False).tolist()
        for fault in self.faults:
            begin = rng.uniform(0, FAULTS_END - 3)
            name = str(rng.choice(scenario.names))
            FAULTS[fault](self, name, begin, rng.uniform(begin, FAULTS_END))

    def run(self):
        fleet = self.fleet
        fleet.run(FAULTS_END + 0.1)
        if not fleet.run(RECOVERY, until=self._is_done):
            reports = {name: fleet.report(name) for name in self.goals}
            left = {n: (r.activity.value, r.reason) for n, r in reports.items() if not _is_idle(r)}
            raise Violation(f"unfinished: {left}")
        for name, goal in self.goals.items():
            if np.hypot(*(fleet.bodies[name].position - goal)) > 0.1:
                raise Violation(f"{name} reports that it has arrived, but has not")

    def send(self, name, goal, is_final=True):
        if self.fleet.node(name):
            self.fleet.send_to(name, goal)
            self.goals[name] = goal if is_final else self.goals[name]

    def restart(self, name, **options):
        if self.fleet.node(name) is None:
            self.fleet.start(name, self.scenarios.get(name), **options)
            if name in self.goals:
                self.goals[name] = self.first_goals[name]

    def _is_done(self):
        fleet = self.fleet
        if round(fleet.time * 20) % 10:
            return False
        reports = {name: fleet.report(name) for name in self.goals}
        # An operator's part. When the planners that knew where a robot was left have restarted
        # too, none can vouch for its place.
        lost = any("not at its start" in report.reason for report in reports.values())
        if lost and fleet.time > FAULTS_END + 4:
            for node in fleet.nodes:
                node.machine.configure(replace(SETTINGS, start_tolerance=20), fleet.scenario.tuning)
        # A robot that was cancelled, sent away or has left may have parked on another's goal.
        for name, report in reports.items() if self.may_fail else ():
            is_astray = np.hypot(*(fleet.bodies[name].position - self.goals[name])) > 0.1
            result = report.ending and report.ending.result
            is_excused = (
                result in (Result.CANCELLED, Result.TAKEN) or "share a goal" in report.reason
            )
            if (is_excused or (_is_idle(report) and is_astray)) and fleet.time % 2 == 0:
                fleet.send_to(name, self.goals[name])
            if is_astray:
                reports[name] = None
        return all(report and _is_idle(report) for report in reports.values())


def _is_idle(report):
    reached = report.ending and report.ending.result is Result.REACHED
    return reached and report.activity is Activity.IDLE


def failure(seed, faults=None, is_brief=False):
    """What went wrong with this seed, or "". A brief run ends with its faults."""
    chaos = Chaos(seed, faults)
    try:
        chaos.fleet.run(FAULTS_END) if is_brief else chaos.run()
    except Violation as violation:
        return f"seed {seed} ({', '.join(chaos.faults)}) {violation}"
    return ""


def run_many(failure_of, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("seeds", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    failures = 0
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.seeds)
        for done, text in enumerate(pool.imap(failure_of, seeds), 1):
            failures += bool(text)
            if text or done % 100 == 0:
                print(text or f"{done} seeds run", flush=True)
    print(f"{args.seeds - failures} passed, {failures} failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(run_many(failure, __doc__))
