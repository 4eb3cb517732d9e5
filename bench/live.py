"""A live fleet over DDS: python bench/live.py [latency] [velocity] [memory] [work]

Real processes on this machine, on the wall clock. Run it when the machine is otherwise idle.
"""

import argparse
import os
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

from ccpa_ros.launching import environment, network

environment.enter()
sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import numpy as np  # noqa: E402
import rclpy  # noqa: E402
import yaml  # noqa: E402
from geometry_msgs.msg import PoseStamped, Twist  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from support.live_fleet import Fleet, pose, scenario  # noqa: E402

from ccpa_ros import load_scenario, msg  # noqa: E402
from ccpa_ros.action import Navigate  # noqa: E402
from ccpa_ros.nodes.common import graph  # noqa: E402

RADIUS = 6.0


def ring(count):
    points = RADIUS * np.exp(2j * np.pi * np.arange(count) / count)
    return scenario({f"r{i}": [[p.real, p.imag]] for i, p in enumerate(points.tolist(), start=1)})


@contextmanager
def fleet_of(data, sim_time=False):
    with network.private_domain() as domain, tempfile.TemporaryDirectory() as folder:
        local = network.on_localhost(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        os.environ.clear()
        os.environ.update(local, ROS_LOG_DIR=folder)
        with Fleet(folder, data, sim_time) as fleet:
            yield fleet


def start(fleet, processes, velocities=False):
    bases = {f"{name}.base": "holonomic" for name in fleet.names} if velocities else {}
    fleet.simulator(bases, watch=False)
    commands = {"command.type": "twist"} if velocities else {}
    for first in range(processes):
        fleet.planner(*fleet.names[first::processes], parameters=commands)


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def certified_plans(fleet):
    """For each robot, when each certified plan arrived, when it starts and where it ends."""
    plans = defaultdict(list)

    def note(plan):
        if plan.stage == msg.Plan.CERTIFIED:
            plans[plan.robot].append((time.time(), plan.start_time, complex(*plan.means[-2:])))

    fleet.listen(msg.Plan, graph.PLANS, note, graph.LATCHED_IN)
    return plans


def commit(fleet, plans, name, goal):
    """Seconds from sending a goal until its plan is certified, and until it starts; or None."""
    known, sent = len(plans[name]), time.time()
    result = fleet.send(name, pose(goal.real, goal.imag)).get_result_async()

    def found():
        return next((plan for plan in plans[name][known:] if abs(plan[2] - goal) < 0.1), None)

    fleet.until(lambda: found() or result.done())
    return (plan := found()) and (plan[0] - sent, plan[1] - sent)


def latency(goals, velocities=False):
    """All swap sides at once. Then each in turn gets a goal while the others are on their way."""
    rng, received = np.random.default_rng(0), defaultdict(list)
    kind, topic = (Twist, "cmd_vel") if velocities else (PoseStamped, "setpoint")
    with fleet_of(ring(8)) as fleet:
        plans = certified_plans(fleet)
        start(fleet, 8, velocities)
        fleet.until_all("result", "reached")
        unspun = rclpy.create_node("stream_probe", context=fleet.node.context)
        streams = [
            unspun.create_subscription(kind, f"/{name}/{topic}", print, 4000)
            for name in fleet.names
        ]
        # The simulator plans nothing, so its gaps show what the machine alone causes.
        control = unspun.create_subscription(Odometry, "/r1/odom", print, 4000)
        places = RADIUS * np.exp(2j * np.pi * np.arange(16) / 16)
        held, delays = {name: (2 * i + 8) % 16 for i, name in enumerate(fleet.names)}, []
        swaps = [fleet.send(n, pose(places[p].real, places[p].imag)) for n, p in held.items()]
        swapped = sum(fleet.outcome(each).result.code == Navigate.Result.REACHED for each in swaps)
        began, used = time.monotonic(), cpu_seconds(fleet.processes["r1"])
        for number in range(goals):
            name = fleet.names[number % 8]
            free = [
                p for p in range(16) if p not in held.values() and 4 < (p - held[name]) % 16 < 12
            ]
            place = int(rng.choice(free))
            if delay := commit(fleet, plans, name, places[place]):
                held[name] = place
                delays.append(delay)
            fleet.pause(1.0)
            for stream in (*streams, control):
                received[stream] += arrival_times(stream)
        load = (cpu_seconds(fleet.processes["r1"]) - used) / (time.monotonic() - began)
        halts = sum(int(fleet.status[name]["halts"]) for name in fleet.names)
        largest = max(map(fleet.resident_megabytes, fleet.names))
        collisions = fleet.status["simulator"]["collisions"]
        unspun.destroy_node()
    print(f"8 planner processes: {swapped} swapped, then {len(delays)} of {goals} goals committed")
    for label, values in zip(("committed", "plan starts"), np.transpose(delays), strict=True):
        median, high, most = np.percentile(values, [50, 90, 100])
        print(f"  goal to {label}: median {median:.2f} s, 90% {high:.2f} s, longest {most:.2f} s")
    for label, chosen in ((topic, streams), ("odometry, as a control", [control])):
        gaps = np.concatenate([np.diff(received[stream]) for stream in chosen]) / 1e6
        median, high, most = np.percentile(gaps, [50, 99.9, 100])
        print(f"  gaps in {label}: median {median:.0f} ms, 99.9% {high:.0f}, longest {most:.0f}")
    print(f"  one planner: {load:.0%} of a core, {largest:.0f} MB at most")
    print(f"  halts: {halts}, collisions: {collisions}")


def arrival_times(subscription):
    """When DDS received each waiting message, in ns, so that our own delays do not count."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, True):
            yield taken[1]["received_timestamp"]


def memory(goals):
    """One robot of eight gets a new goal as soon as the last one is committed."""
    rng, sizes, committed = np.random.default_rng(0), {}, 0
    with fleet_of(ring(8)) as fleet:
        plans = certified_plans(fleet)
        start(fleet, 8)
        fleet.until_all("result", "reached")
        for number in range(1, goals + 1):
            committed += bool(commit(fleet, plans, "r1", complex(*rng.uniform(-3, 3, 2))))
            if number % (goals // 5) == 0 or number == 10:
                sizes[number] = [fleet.resident_megabytes(name) for name in ("r1", "r2")]
    print(f"Resident MB after each number of goals; {committed} of {goals} were committed")
    print("  goals        ", *(f"{number:6}" for number in sizes))
    for column, label in enumerate(("their planner", "a neighbour  ")):
        print(f"  {label}", *(f"{pair[column]:6.1f}" for pair in sizes.values()))


def work(file, count, processes, seconds, sim_time):
    """Each robot gets a new goal from the file as it arrives. Speeds are in wall time."""
    source, rng = load_scenario(file), np.random.default_rng(0)
    places = np.array([p for r in source.robots for p in (r.start, *(g.position for g in r.goals))])
    data = yaml.safe_load(Path(file).read_text())
    data["robots"] = [{k: v for k, v in r.items() if k != "goal"} for r in data["robots"][:count]]
    if "map" in data:
        data["map"] = str(Path(file).resolve().parent / data["map"])
    with fleet_of(data, sim_time) as fleet:
        start(fleet, processes)
        fleet.until_all("result", "reached", limit=300)
        outlets = {n: fleet.publisher(PoseStamped, f"/{n}/goal_pose") for n in fleet.names}
        commits = dict.fromkeys(fleet.names, -1)
        goals = {robot.name: robot.start for robot in source.robots[:count]}
        trips, reached = {}, 0.0
        began, used = time.time(), {name: cpu_seconds(p) for name, p in fleet.processes.items()}
        while time.time() < began + seconds:
            for name, goal in goals.items():
                status = fleet.status[name]
                if status["result"] == "reached" and int(status["commits"]) > commits[name]:
                    commits[name] = int(status["commits"])
                    reached += np.linalg.norm(goal - trips.get(name, goal))
                    gaps = np.linalg.norm(places[:, None] - np.array([*goals.values()]), axis=2)
                    trips[name], goals[name] = goal, rng.choice(places[gaps.min(axis=1) > 1.0])
                    outlets[name].publish(pose(*goals[name]))
            fleet.pause(0.05)
        used = {
            name: (cpu_seconds(p) - used[name]) / seconds for name, p in fleet.processes.items()
        }
        for name, origin in trips.items():
            fleet.watch(name, f"/{name}/odom")
            left = np.linalg.norm(fleet.position(name) - goals[name])
            reached += np.linalg.norm(goals[name] - origin) - left
        halts = sum(int(fleet.status[name]["halts"]) for name in fleet.names)
        causes = sorted(filter(None, (fleet.status[name]["last_halt"] for name in fleet.names)))
        collisions = fleet.status["simulator"]["collisions"]
    simulator = used.pop("simulator")
    speed, load = reached / count / seconds, sum(used.values()) / count
    print(f"{count} robots in {processes} processes: {speed:.2f} m/s towards their goals")
    print(f"  each robot: {load:.1%} of a core; the simulator: {simulator:.0%}")
    print(f"  halts: {halts}, collisions: {collisions}", *causes, sep="\n    ")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="latency, velocity, memory or work")
    parser.add_argument("--goals", type=int, help="by default 1000 for memory, and else 40")
    parser.add_argument("--scenario", help="for work: a planar scenario, with places for goals")
    parser.add_argument("--robots", type=int, default=16, help="for work: the first so many")
    parser.add_argument("--processes", type=int, default=2, help="for work: the planners share")
    parser.add_argument("--sim-time", action="store_true", help="for work: as `ccpa run` does")
    parser.add_argument("--seconds", type=float, default=90.0, help="for work")
    arguments = parser.parse_args()
    parts = arguments.parts or ["latency", "velocity", "memory"]
    if "latency" in parts:
        latency(arguments.goals or 40)
    if "velocity" in parts:
        latency(arguments.goals or 40, velocities=True)
    if "memory" in parts:
        memory(arguments.goals or 1000)
    if "work" in parts:
        work(
            arguments.scenario or parser.error("work needs --scenario"),
            arguments.robots,
            arguments.processes,
            arguments.seconds,
            arguments.sim_time,
        )


if __name__ == "__main__":
    main()
