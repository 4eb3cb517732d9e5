"""Goals a minute in a working fleet: python bench/throughput.py SCENARIO [--robots N] [--kill]

The real planners run on the tests' simulated network, with up to 10 ms of delay, and each job takes
the CPU time that it really needs, as if each robot had a computer of its own. Each robot gets a new
goal as it arrives, drawn from the scenario's starts and goals, and follows its plans exactly.
Afterwards each robot makes the same trips alone, to compare.
"""

import argparse
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from ccpa_ros.launching import environment

environment.enter()
sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "protocol"))

import numpy as np  # noqa: E402
from rclpy.serialization import serialize_message  # noqa: E402
from scipy.spatial.distance import pdist  # noqa: E402
from virtual_fleet import EPOCH, STEP, Fleet  # noqa: E402

from ccpa_ros import load_scenario  # noqa: E402
from ccpa_ros.model.robot import Goal  # noqa: E402
from ccpa_ros.nodes.fleet import wire, wire_claims, wire_transactions  # noqa: E402
from ccpa_ros.protocol.commit.transaction import Transaction  # noqa: E402
from ccpa_ros.protocol.events import Result  # noqa: E402
from ccpa_ros.protocol.messages import PlanMessage, Relayed, Stage, Status  # noqa: E402
from ccpa_ros.protocol.reservation.claims import Claim, Heartbeat  # noqa: E402
from ccpa_ros.protocol.settings import Settings  # noqa: E402

KILLED_AT = 20.0
TO_ROS = {
    PlanMessage: wire.plan_to_ros,
    Relayed: lambda relayed: wire.plan_to_ros(relayed.plan),
    Status: wire_claims.status_to_ros,
    Claim: wire_claims.claim_to_ros,
    Heartbeat: wire_claims.heartbeat_to_ros,
    Transaction: wire_transactions.transaction_to_ros,
}


@dataclass
class ExactBody:
    """Is where its plan says, and stands still without a planner."""

    position: np.ndarray
    setpoint: np.ndarray
    odometry: str = "normal"
    offset: float = 0.0

    def advance(self, agent, time):
        if agent and agent.pilot.course:
            self.position = agent.pilot.course.path.mean(time + STEP)


class Shift:
    """One run. A goal is never drawn near one that another robot has."""

    def __init__(self, scenario, places, seed):
        self.fleet = fleet = Fleet(scenario, seed, body=ExactBody)
        fleet.job_time = None
        self.places, self.rng = places, np.random.default_rng(seed)
        self.spacing = 2 * max(robot.diameter for robot in scenario.robots)
        self.goals = {
            robot.name: scenario.goals_of(robot)[-1].position for robot in scenario.robots
        }
        self.asked = dict.fromkeys(self.goals, 0.0)
        self.trips, self.waits, self.results = defaultdict(list), [], Counter()
        self.outcomes, self.bytes, self.messages = Counter(), Counter(), Counter()
        self.closest, self._sizes, self._seen = np.inf, {}, Counter()
        fleet.watchers.append(self._dispatch)
        fleet.taps.append(self._note)

    def _dispatch(self):
        fleet = self.fleet
        positions = [body.position for body in fleet.bodies.values()]
        self.closest = min(self.closest, pdist(positions).min(initial=np.inf))
        for name, endings in fleet.endings.items():
            if len(endings) > self._seen[name] and fleet.node(name):
                self._seen[name] = len(endings)
                self.results[endings[-1].result.name.lower()] += 1
                if endings[-1].result is Result.REACHED:
                    self.trips[name].append((fleet.time, self.goals[name]))
                self._send(name)

    def _send(self, name):
        taken = np.array(list(self.goals.values()))
        is_free = np.linalg.norm(self.places[:, None] - taken, axis=2).min(axis=1) > self.spacing
        self.goals[name] = self.rng.choice(self.places[is_free])
        self.asked[name] = self.fleet.time
        self.fleet.send_to(name, self.goals[name])

    def _note(self, node, output):
        kind = type(output)
        if kind is PlanMessage and output.stage is Stage.CERTIFIED and node.name in self.asked:
            self.waits.append(output.start_time - EPOCH - self.asked.pop(node.name))
        if kind is Transaction and output.is_over:
            self.outcomes[output.cause.name.lower() if output.cause else "committed"] += 1
        if kind in TO_ROS:
            # Routine messages of one sender hardly differ in size.
            is_routine = kind is Status or (kind is Heartbeat and not output.ack)
            if not is_routine or self.messages[kind] % 50 == 0 or kind not in self._sizes:
                size = len(serialize_message(TO_ROS[kind](output)))
                self._sizes[kind] = size if is_routine else self._sizes.get(kind, size)
            self.messages[kind] += 1
            self.bytes[kind] += self._sizes[kind] if is_routine else size

    def rate(self, names):
        """Goals a minute for each robot."""
        return 60 * sum(len(self.trips[name]) for name in names) / len(names) / self.fleet.time


def run(scenario, places, seconds, seed, kill=False):
    shift = Shift(scenario, places, seed)
    if kill:
        shift.fleet.at(KILLED_AT, shift.fleet.kill, scenario.names[0])
    shift.fleet.run(seconds)
    return shift


def share_of_alone(shift, name):
    """Its goals in the fleet, over those that it reaches in the same time on the same trips."""
    scenario, trips = shift.fleet.scenario, shift.trips[name]
    if not trips:
        return 0.0
    robot = replace(scenario.robot(name), goals=(Goal(trips[0][1]),))
    fleet = Fleet(replace(scenario, robots=(robot,)), 0, Settings(discovery_time=0), body=ExactBody)
    fleet.job_time = None
    for done, (_, goal) in enumerate(trips):
        if done:
            fleet.send_to(name, goal)
        assert fleet.run(3600, until=lambda done=done: len(fleet.endings[name]) > done)
    return fleet.time / trips[-1][0]


def describe(shift):
    fleet, count = shift.fleet, len(shift.goals)
    names = [node.name for node in fleet.nodes if node.name in shift.goals]
    print(f"{len(names)} of {count} robots: {shift.rate(names):.2f} goals a minute each")
    shares = [share_of_alone(shift, name) for name in names]
    print(f"  of a robot alone: mean {np.mean(shares):.0%}, least {min(shares):.0%}")
    print(f"  results {dict(shift.results)}")
    median, high, most = np.percentile(shift.waits, [50, 99, 100])
    waiting = max((fleet.time - shift.asked.get(name, fleet.time) for name in names), default=0)
    print(f"  goal to start: median {median:.2f} s, 99% {high:.1f} s, longest {most:.1f} s", end="")
    print(f"; longest still waiting {waiting:.1f} s")
    halts = sum(fleet.report(name).halts for name in names)
    print(f"  transactions {dict(shift.outcomes)}; {halts} halts; closest {shift.closest:.2f} m")
    for reason in filter(None, (fleet.agent(name).pilot.last_halt for name in names)):
        print(f"  halted: {reason}")
    cpu = np.mean([node.cpu for node in fleet.nodes]) / fleet.time
    direct = shift.bytes[Heartbeat] / count / fleet.time / 1e3
    shared = sum(shift.bytes.values()) / count / fleet.time / 1e3 - direct
    beats = shift.messages[Heartbeat] / count / fleet.time
    print(f"  each robot: {cpu:.1%} of a core; publishes {shared + direct:.1f} kB/s", end="")
    print(f", receives {shared * (count - 1) + direct:.0f} kB/s; {beats:.0f} heartbeats a second")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--robots", type=int, help="use only the first so many")
    parser.add_argument("--minutes", type=float, default=5.0, help="simulated; by default 5")
    parser.add_argument("--kill", action="store_true", help="kill the first planner after 20 s")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    scenario = load_scenario(args.scenario)
    places = np.array(
        [p for robot in scenario.robots for p in (robot.start, *(g.position for g in robot.goals))]
    )
    fleet = replace(scenario, robots=scenario.robots[: args.robots])
    describe(run(fleet, places, 60 * args.minutes, args.seed, args.kill))


if __name__ == "__main__":
    main()
