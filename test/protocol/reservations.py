"""The rules for claims alone, under a network that keeps splitting: ``reservations.py 10000``.

Real voters propose without pause, while they restart, join, leave and are removed. There is no
geometry, so a seed is cheap, and every pair of proposals counts as a conflict. The invariant is the
certificate's own: of two committed plans in force, one was checked against the other.
"""

import heapq
import itertools
import random
import sys
from dataclasses import replace

from chaos import run_many
from virtual_fleet import EPOCH, scenario_of

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import Stage
from ccpa_ros.protocol.reservation import quorum
from ccpa_ros.protocol.reservation.claims import Heartbeat
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.protocol.voter import Voter

STEPS, STEP = 60, 0.1
SETTINGS = Settings(silence_timeout=0.2)
EVERYONE = scenario_of([([number, 0], [number, 0]) for number in range(7)])
PLAN = Plan.hold([0, 0]), Forecast([0.0], [[0.0, 0.0]], [0.0], [[[0.0, 0.0], [0.0, 0.0]]])


def identity(plan):
    return plan.robot, plan.incarnation, plan.version


class Eager(Voter):
    """Proposes when told to, and commits on a quorum. ``plan`` is the last that it committed."""

    def __init__(self, scenario, name, incarnation):
        super().__init__(scenario, name, incarnation, SETTINGS, sim_time=True)
        self.is_told, self.plan, self.checked_against = False, None, set()

    def _act(self, now):
        claimant, robot = self._claimant, EVERYONE.robot(self.name)
        if claimant.committed is None:
            claimant.hold(claimant.write(robot, Stage.HOLD, *PLAN, 0.0, now), now)
        self._keep_claim(now)
        if claimant.pending is None and self.is_told and claimant.is_caught_up:
            self.is_told = False
            claimant.propose(claimant.write(robot, Stage.PROPOSAL, *PLAN, 0.0, now), 0.0, now)
        elif claimant.pending and quorum.is_quorum(self.view, claimant.witnesses()):
            entries = self.view.ledger.entries.values()
            self.checked_against = {identity(plan) for entry in entries for plan in entry.plans}
            self.plan = identity(claimant.pending)
            claimant.commit(now)

    def _is_interested(self):
        return False


class Run:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.founders = replace(EVERYONE, robots=EVERYONE.robots[: rng.randint(2, 5)])
        self.runs = itertools.count(1)
        self.nodes, self.last, self.queue = {}, {}, []
        self.deaf, self.commits, self.removed = set(), 0, set()
        for name in self.founders.names:
            self.start(name)

    def start(self, name):
        robots = {robot.name: robot for robot in (*self.founders.robots, EVERYONE.robot(name))}
        scenario = replace(EVERYONE, robots=tuple(robots.values()))
        self.nodes[name] = self.last[name] = Eager(scenario, name, next(self.runs))

    def disturb(self, now):
        rng, name = self.rng, self.rng.choice(EVERYONE.names)
        if rng.random() < 0.2:
            side = {each for each in EVERYONE.names if rng.random() < 0.5}
            pairs = list(itertools.permutations(EVERYONE.names, 2))
            lossy = {pair for pair in pairs if rng.random() < 0.3}
            split = {(a, b) for a, b in pairs if (a in side) != (b in side)}
            self.deaf = rng.choice([set(), lossy, split, split, split - lossy])
        event = rng.random()
        if event < 0.08 and name not in self.removed:
            self.start(name)
        elif event < 0.14 and len(self.nodes) > 2:
            self.nodes.pop(name, None)
        elif event < 0.4 and name in self.last and name not in self.nodes:
            refusal = rng.choice(list(self.nodes.values())).remove(name, now)
            self.removed |= set() if refusal else {name}

    def failure(self):
        serial = itertools.count()
        for step in range(STEPS):
            now = Now(EPOCH + step * STEP, step * STEP)
            if step > 5:
                self.disturb(now)
            while self.queue and self.queue[0][0] <= step:
                _, _, name, message = heapq.heappop(self.queue)
                if name in self.nodes:
                    self.nodes[name].receive(message, now)
            for node in self.nodes.values():
                node.is_told |= self.rng.random() < 0.1
                before = node.plan
                node.tick(now)
                if node.plan is not before and (rival := self.unchecked(node)):
                    return f"{node.name} and {rival} committed unaware of each other"
                for message in node.drain():
                    for name in [message.to] if isinstance(message, Heartbeat) else self.nodes:
                        if name != node.name and (node.name, name) not in self.deaf:
                            delay = 1 if self.rng.random() < 0.9 else self.rng.randint(2, 8)
                            heapq.heappush(self.queue, (step + delay, next(serial), name, message))
        return ""

    def unchecked(self, node):
        self.commits += 1
        for name, other in self.last.items():
            is_checked = other.plan in node.checked_against or node.plan in other.checked_against
            if other.plan and other is not node and name not in self.removed and not is_checked:
                return name
        return ""


def failure(seed):
    """What went wrong with this seed, or ""."""
    return (text := Run(seed).failure()) and f"seed {seed}: {text}"


if __name__ == "__main__":
    sys.exit(run_many(failure, __doc__))
