"""Planners over DDS against `third_party` robots, judged from where those truly are."""

import itertools
import time
from collections import Counter
from pathlib import Path

import numpy as np
import yaml
from rclpy.action import ActionClient
from rosgraph_msgs.msg import Clock
from support.live_fleet import Fleet, pose, seconds
from support.third_party import SIMULATORS

from ccpa_ros.action import Navigate

FILES = Path(__file__).parents[1] / "scenarios" / "robots"

_PATIENCE = 0.2
"""Wall seconds for which a step waits for its commands. The planner halts at 0.6 s."""

_ARRIVED = 0.6
"""Metres. A look-ahead and a localiser's error both put the body beside its goal."""


class Bridge:
    """Publishes the clock and each robot's state, and steps in lockstep with the commands."""

    def __init__(self, fleet, simulator, speed=1.0):
        self.fleet, self.simulator, self.time = fleet, simulator, 1.0
        self.commands = [None] * len(fleet.names)
        self._wall_period, self._due = simulator.period / speed, 0.0
        self._clock = fleet.node.create_publisher(Clock, "/clock", 1)
        command, state = simulator.topics
        self._states, self._message = [], simulator.state()
        self._message.header.frame_id = "map"
        for index, name in enumerate(fleet.names):
            self._states.append(fleet.node.create_publisher(simulator.state, f"/{name}/{state}", 1))
            fleet.listen(
                simulator.command,
                f"/{name}/{command}",
                lambda message, index=index: self.commands.__setitem__(index, message),
                qos=1,
            )

    def step(self):
        message, stamp = self._message, self._message.header.stamp
        stamp.sec, stamp.nanosec = divmod(round(self.time * 1000) * 1_000_000, 1_000_000_000)
        for index, publisher in enumerate(self._states):
            self.simulator.reported(index, message)
            publisher.publish(message)
        self._clock.publish(Clock(clock=stamp))
        began = time.monotonic()
        self.fleet.spin_once(0)
        while (now := time.monotonic()) < self._due or (self._owed() and now < began + _PATIENCE):
            self.fleet.spin_once(max(self._due - now, 0.02 * self._owed()))
        self._due = max(self._due + self._wall_period, now)
        self.simulator.step(self.commands)
        self.time += self.simulator.period

    def _owed(self):
        stamps = [seconds(each.header.stamp) for each in self.commands if each is not None]
        return any(stamp < self.time - 1e-4 for stamp in stamps)


def clearance(data, point):
    """From a point to the nearest obstacle or wall of a scenario's data, in m."""
    low, high = (np.array(data["bounds"][key]) for key in ("min", "max"))
    gaps = [(point - low).min(), (high - point).min()]
    for each in data["obstacles"]:
        if "radius" in each:
            gaps.append(np.linalg.norm(point - each["center"]) - each["radius"])
        else:
            gaps.append(np.linalg.norm(point - np.clip(point, each["min"], each["max"])))
    return min(gaps)


def least_gap(data, positions):
    """Between any body and anything else, in m; below 0 is contact."""
    diameter = data["defaults"]["diameter"]
    gaps = [clearance(data, point) - diameter / 2 for point in positions]
    gaps += [np.linalg.norm(a - b) - diameter for a, b in itertools.combinations(positions, 2)]
    return float(min(gaps))


class Dispatcher:
    """Sends each robot a new goal, in the open and away from the others', when it has none."""

    def __init__(self, fleet, rng):
        self.results = Counter()
        self._fleet = fleet
        self._rngs = {name: np.random.default_rng(rng.integers(2**31)) for name in fleet.names}
        self._goals = {each["name"]: np.array(each["goal"]) for each in fleet.data["robots"]}
        self._clients = {
            n: ActionClient(fleet.node, Navigate, f"/{n}/navigate") for n in fleet.names
        }
        self._open = {}

    def update(self, positions):
        for name, position in zip(self._fleet.names, positions, strict=True):
            if not (result := self._result(name)):
                continue
            is_there = np.linalg.norm(position - self._goals[name]) < _ARRIVED
            self.results["reached" if result == "reached" and is_there else f"not: {result}"] += 1
            self._goals[name] = goal = self._draw(name)
            self._open[name] = self._clients[name].send_goal_async(Navigate.Goal(pose=pose(*goal)))

    def close(self):
        for client in self._clients.values():
            client.destroy()

    def _result(self, name):
        if (future := self._open.get(name)) is None:
            return self._fleet.status[name]["result"]
        if not future.done():
            return ""
        if hasattr(answer := future.result(), "get_result_async"):
            self._open[name] = answer.get_result_async()
            return ""
        result = answer.result
        return "reached" if result.code == Navigate.Result.REACHED else result.reason

    def _draw(self, name):
        data = self._fleet.data
        low, high = (np.array(data["bounds"][key]) for key in ("min", "max"))
        room = 0.9 if len(low) == 2 else 0.6
        while True:
            goal = self._rngs[name].uniform(low, high)
            apart = min(np.linalg.norm((goal - other)[:2]) for other in self._goals.values())
            if clearance(data, goal) > room and apart > 2 * room:
                return goal


def parameters_of(case, variant):
    own = FILES / f"{case}{variant}_params.yaml"
    return own if own.exists() else FILES / f"{case}_params.yaml"


def run(
    folder, case, variant, seed, duration, speed=1.0, checkout=None, goals=None, parameters=None
):
    """One run of ``<case><variant>.yaml`` for ``duration`` s from when the first robot moves,
    or until that many ``goals`` are reached.
    """
    data = yaml.safe_load((FILES / f"{case}{variant}.yaml").read_text())
    rng, starts = np.random.default_rng(seed), [robot["start"] for robot in data["robots"]]
    prefix = ("env", "-C", str(checkout), f"PYTHONPATH={checkout}") if checkout else ()
    with Fleet(folder, data) as fleet:
        fleet.planner(
            *fleet.names, parameters=parameters, files=[parameters_of(case, variant)], prefix=prefix
        )
        bridge = Bridge(fleet, SIMULATORS[case](starts, rng, Path(folder)), speed)
        dispatcher = Dispatcher(fleet, rng)
        limit, gap, slowest, track = time.monotonic() + 120, np.inf, 0.0, []
        while not any(fleet.status[name]["state"] == "moving" for name in fleet.names):
            bridge.step()
            assert time.monotonic() < limit, dict(fleet.status)
        for _ in range(round(duration / bridge.simulator.period)):
            bridge.step()
            track.append(positions := bridge.simulator.positions)
            gap = min(gap, least_gap(data, positions))
            dispatcher.update(positions)
            twists = [each.twist for each in bridge.commands if hasattr(each, "twist")]
            slowest = min([slowest, *(twist.linear.x for twist in twists)])
            if goals and dispatcher.results["reached"] >= goals:
                break
        dispatcher.close()
        statuses = [fleet.status[name] for name in fleet.names]
        return {
            "least_gap": round(gap, 3),
            "halts": sum(int(status["halts"] or 0) for status in statuses),
            "last_halts": [status["last_halt"] for status in statuses if status["last_halt"]],
            "goals": dispatcher.results.pop("reached", 0),
            "failed": dict(dispatcher.results),
            "least_forward_speed": round(slowest, 3),
            "track": np.array(track),
            "log": fleet.log(),
        }
