"""Random fleets under random faults. For many seeds: ``python test/protocol/chaos.py 10000``."""

import argparse
import os
import sys
from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from invariants import Violation, Watch
from virtual_fleet import Fleet, scenario_of

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.protocol.events import Result
from ccpa_ros.protocol.messages import BidRequest, Phase, PlanMessage, Session
from ccpa_ros.protocol.settings import Settings

FAULTS_END = 8.0
RECOVERY = 60.0
# Noticing a stall (0.4 s), silence (0.6 s), delay (0.3 s), half the braking (0.2 s) and a step.
TIMING_SLACK = 1.6
SETTINGS = Settings(silence_timeout=0.6, recovery_delay=1.0)


class Chaos:
    """One seeded run. Each ``_fault`` method schedules a fault that is over by `FAULTS_END`."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 1])
        count = int(rng.integers(2, 5))
        angles = np.pi / count * np.arange(2 * count) + rng.uniform(0, 6)
        self.places = (0.9 + 0.25 * count) * np.column_stack([np.cos(angles), np.sin(angles)])
        starts = self.places[::2]
        goals = -starts if rng.random() < 0.6 else rng.permutation(starts)
        mode = "priority" if rng.random() < 0.3 else "auction"
        scenario = scenario_of(
            zip(starts, goals, strict=True), timing_slack=TIMING_SLACK, coordination=mode, seed=seed
        )
        self.goals = dict(zip(scenario.names, goals, strict=True))
        self.first_goals = dict(self.goals)
        self.fleet = Fleet(scenario, seed, SETTINGS)
        self.watch = Watch(self.fleet)
        self.stations = [node.name for node in self.fleet.nodes]
        faults = sorted(name for name in dir(self) if name.startswith("_fault"))
        self.faults = rng.choice(faults, rng.integers(1, 5), replace=False).tolist()
        for fault in self.faults:
            begin = rng.uniform(0, FAULTS_END - 2)
            getattr(self, fault)(
                str(rng.choice(scenario.names)), begin, rng.uniform(begin, FAULTS_END)
            )

    def run(self):
        fleet = self.fleet
        fleet.run(FAULTS_END)
        if not fleet.run(RECOVERY, until=self._is_done):
            reports = map(fleet.report, self.goals)
            raise Violation(f"unfinished: {[(r.activity.value, r.reason) for r in reports]}")
        for name, goal in self.goals.items():
            if np.hypot(*(fleet.bodies[name].position - goal)) > 0.1:
                raise Violation(f"{name} reports that it has arrived, but has not")

    def _is_done(self):
        fleet = self.fleet
        if round(fleet.time * 20) % 10:
            return False
        reports = {name: fleet.report(name) for name in self.goals}
        # An operator's part. With every planner restarted, none can vouch for another's place.
        if all("not at its start" in report.reason for report in reports.values()):
            for node in fleet.nodes:
                node.station.configure(replace(SETTINGS, start_tolerance=10), fleet.scenario.tuning)
        # A robot that was cancelled or has left may have parked on another's goal for a while.
        if {"_fault_cancel", "_fault_leave"} & set(self.faults) and fleet.time % 2 == 0:
            for name, report in reports.items():
                result = report.ending and report.ending.result
                if result in (Result.CANCELLED, Result.TAKEN) or (
                    result and "share a goal" in report.reason
                ):
                    fleet.send_to(name, self.goals[name])
        idle = all(report.activity.value == "idle" for report in reports.values())
        return idle and fleet.has_arrived()

    def _between(self, begin, end, target, **changes):
        before = {key: getattr(target, key) for key in changes}
        self.fleet.at(begin, lambda: vars(target).update(changes))
        self.fleet.at(end, lambda: vars(target).update(before))

    def _restart(self, name):
        if self.fleet.node(name) is None:
            self.fleet.start(name)
            if name in self.goals:
                self.goals[name] = self.first_goals[name]

    def _strike_on(self, trigger, action):
        """Run ``action`` once, just after the first output that ``trigger`` accepts."""
        fired = []

        def tap(node, output):
            if not fired and self.fleet.time < FAULTS_END - 1 and trigger(output):
                fired.append(True)
                self.fleet.at(self.fleet.time + self.rng.uniform(0, 0.02), lambda: action(node))

        self.fleet.taps.append(tap)

    def _fault_bad_network(self, name, begin, end):
        self._between(begin / 3, FAULTS_END, self.fleet, loss=0.3, repeats=0.2, delay=(0.0, 0.3))

    def _fault_slow_network(self, name, begin, end):
        self._between(begin / 3, FAULTS_END, self.fleet, delay=(0.29, 0.3))

    def _fault_slow_planning(self, name, begin, end):
        self._between(begin, end, self.fleet, job_time=(0.1, 0.6))

    def _fault_partition(self, name, begin, end):
        side = {name, *(other for other in self.stations if self.rng.random() < 0.3)}
        self._between(begin, end, self.fleet, cut=lambda a, b, _: (a in side) != (b in side))

    def _fault_one_way_link(self, name, begin, end):
        deaf = self.rng.random() < 0.5
        self._between(begin, end, self.fleet, cut=lambda a, b, _: (b if deaf else a) == name)

    def _fault_partition_at_the_vote(self, name, begin, end):
        def split(_):
            self.fleet.cut = lambda a, b, _: name in (a, b)

        def heal():
            self.fleet.cut = lambda *_: False

        phase = self.rng.choice([Phase.VOTING, Phase.COMMITTED])
        self._strike_on(lambda out: isinstance(out, Session) and out.phase == phase, split)
        self.fleet.at(FAULTS_END, heal)

    def _fault_decision_lost(self, name, begin, end):
        def drops(_, receiver, message):
            return receiver == name and getattr(message, "phase", None) is Phase.COMMITTED

        self._between(0.0, end, self.fleet, cut=drops)

    def _fault_restart(self, name, begin, end):
        self.fleet.at(begin, lambda: self.fleet.kill(name))
        self.fleet.at(end, lambda: self._restart(name))

    def _fault_late_start(self, name, begin, end):
        self._fault_restart(name, 0.0, end)

    def _fault_coordinator_restart(self, name, begin, end):
        if COORDINATOR in self.stations:
            self._fault_restart(COORDINATOR, begin / 4, end)

    def _fault_killed_in_session(self, name, begin, end):
        kinds = (BidRequest, Session)[: self.rng.integers(1, 3)]
        phase = self.rng.choice([Phase.NEGOTIATING, Phase.VOTING, Phase.COMMITTED])

        def kill(sender):
            victim = sender.name if self.rng.random() < 0.5 else name
            self.fleet.kill(victim)
            self.fleet.at(max(end, self.fleet.time), lambda: self._restart(victim))

        self._strike_on(
            lambda out: isinstance(out, kinds) and getattr(out, "phase", phase) == phase, kill
        )

    def _fault_twin(self, name, begin, end):
        twins = []
        self.fleet.at(begin, lambda: twins.append(self.fleet.start(name, drives=False)))
        self.fleet.at(
            end, lambda: twins[0] in self.fleet.nodes and self.fleet.nodes.remove(twins[0])
        )

    def _fault_held_back(self, name, begin, end):
        self._between(begin, end, self.fleet.bodies[name], pace=self.rng.choice([0.0, 0.5]))

    def _fault_push(self, name, begin, end):
        def push():
            body, others = self.fleet.bodies[name], self.fleet.bodies.values()
            # No protocol can save a robot that is shoved right in front of another.
            if sorted(np.hypot(*(body.position - o.position)) for o in others)[1] > 2.0:
                angle = self.rng.uniform(0, 7)
                body.position = body.position + 0.35 * np.array([np.cos(angle), np.sin(angle)])

        self.fleet.at(begin + 0.5, push)

    def _fault_odometry(self, name, begin, end):
        self._between(
            begin, end, self.fleet.bodies[name], odometry=self.rng.choice(["silent", "nan"])
        )

    def _fault_clock_skew(self, name, begin, end):
        node = self.fleet.node(name)
        self._between(
            begin * (self.rng.random() < 0.5), end, node, skew=self.rng.choice([-1.0, 1.0])
        )

    def _fault_replay(self, name, begin, end):
        def tap(_, output):
            stale = isinstance(output, PlanMessage | Session) or self.rng.random() < 0.02
            if stale and hasattr(output, "__post_init__") and self.fleet.time < end:
                self.fleet.at(
                    self.rng.uniform(self.fleet.time, end), lambda: self.fleet.inject(output)
                )
            if isinstance(output, PlanMessage) and self.fleet.time < end:
                stranger = replace(output, incarnation=int(self.rng.integers(1000, 2000)))
                self.fleet.at(self.fleet.time, lambda: self.fleet.inject(stranger))

        self.fleet.taps.append(tap)

    def _fault_new_goals(self, name, begin, end):
        def send(robot):
            goal = self.places[2 * list(self.goals).index(robot) + 1] * 1.9
            if self.fleet.node(robot):
                self.fleet.send_to(robot, goal)
                self.goals[robot] = goal

        for robot in self.goals:
            if robot == name or self.rng.random() < 0.5:
                self.fleet.at(self.rng.uniform(begin, end), lambda robot=robot: send(robot))

    def _fault_cancel(self, name, begin, end):
        self.fleet.at(begin, lambda: self.fleet.node(name) and self.fleet.call(name, "cancel"))

    def _fault_stop(self, name, begin, end):
        def order(stopped):
            for node in self.fleet.nodes:
                if node.name == name or not stopped:
                    node.station.order_stop(stopped, self.fleet.now(node))

        self.fleet.at(begin, lambda: order(True))
        self.fleet.at(end, lambda: order(False))
        self.fleet.at(FAULTS_END + 1, lambda: order(False))

    def _fault_leave(self, name, begin, end):
        self.fleet.at(begin, lambda: self.fleet.node(name) and self.fleet.call(name, "leave"))
        self._fault_restart(name, begin + 0.5, max(end, begin + 0.6))


def failure(seed):
    """What went wrong with this seed, or ""."""
    chaos = Chaos(seed)
    try:
        chaos.run()
    except Violation as violation:
        return f"seed {seed} ({', '.join(chaos.faults)}) {violation}"
    return ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    failures = 0
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.seeds)
        for done, text in enumerate(pool.imap(failure, seeds), 1):
            failures += bool(text)
            if text or done % 500 == 0:
                print(text or f"{done} seeds run", flush=True)
    print(f"{args.seeds - failures} passed, {failures} failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
