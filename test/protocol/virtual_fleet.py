"""A fleet of agents on a seeded network, with plants that follow what is really commanded."""

import heapq
import itertools
from dataclasses import dataclass, field

import numpy as np

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.agent import Agent
from ccpa_ros.protocol.coordinator import Coordinator
from ccpa_ros.protocol.events import Ending, Job, Measurement, Now, Result
from ccpa_ros.protocol.messages import BidReply, BidRequest
from ccpa_ros.protocol.settings import Settings

GAIN, NOISE, DIAMETER = 3.0, 0.0025, 0.5
EPOCH = 1.8e9
STEP = 0.05


def scenario_of(trips, **keys):
    """Like robots a, b, c... from (start, goal) pairs."""
    plant = Plant(2, GAIN, NOISE)
    robots = [
        Robot(name, plant, DIAMETER, start, [Goal(goal)], max_speed=1.0)
        for name, (start, goal) in zip("abcdefgh", trips, strict=False)
    ]
    return Scenario(robots, **keys)


def crossing(count, radius=2.0, **keys):
    angles = 2 * np.pi * np.arange(count) / count
    starts = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return scenario_of([(start, -start) for start in starts], **keys)


@dataclass
class Body:
    """The mean of a first-order plant, which keeps the last setpoint that it was sent."""

    position: np.ndarray
    setpoint: np.ndarray
    pace: float = 1.0
    odometry: str = "normal"
    offset: np.ndarray = field(default_factory=lambda: np.zeros(2))

    def advance(self, plan, time):
        substeps = 10
        if plan is None:
            setpoints = np.tile(self.setpoint, (substeps, 1))
        else:
            setpoints = plan.setpoint(time + STEP * (np.arange(substeps) + 0.5) / substeps)
        self.setpoint = setpoints[-1]
        decay = np.exp(-GAIN * STEP / substeps)
        weights = (1 - decay) * decay ** np.arange(substeps)[::-1]
        step = weights @ (setpoints - self.position)
        limit = self.pace * STEP if self.pace < 1 else np.inf
        self.position = self.position + step * min(1, limit / max(np.hypot(*step), 1e-12))


@dataclass(eq=False)
class Node:
    name: str
    station: object
    skew: float = 0.0
    clock: bool = True
    drives: bool = True
    busy_until: float = 0.0


class Fleet:
    """Everything random comes from ``seed``. ``watchers`` are called after every step."""

    def __init__(self, scenario, seed=0, settings=None, absent=()):
        self.scenario, self.settings = scenario, settings or Settings()
        self.rng = np.random.default_rng(seed)
        self.time = 0.0
        self.loss = self.repeats = 0.0
        self.delay = (0.0, 0.01)
        self.job_time = (0.0, 0.05)
        self.cut = lambda sender, receiver, message: False
        self.watchers, self.taps = [], []
        self.bodies = {robot.name: Body(robot.start, robot.start) for robot in scenario.robots}
        self.nodes, self.endings = [], {name: [] for name in scenario.names}
        self._events, self._serial = [], itertools.count()
        self._incarnations = itertools.count(1)
        names = [*scenario.names, *([COORDINATOR] if scenario.coordination == "priority" else [])]
        for name in names:
            if name not in absent:
                self.start(name)

    def start(self, name, scenario=None, sim_time=False, **options):
        arguments = next(self._incarnations), self.settings, sim_time
        scenario = scenario or self.scenario
        if name == COORDINATOR:
            station = Coordinator(scenario, *arguments)
        else:
            station = Agent(scenario, name, *arguments)
            start = scenario.robot(name).start
            self.bodies.setdefault(name, Body(start, start))
            self.endings.setdefault(name, [])
        self.nodes.append(Node(name, station, **options))
        return self.nodes[-1]

    def kill(self, name):
        self.nodes = [node for node in self.nodes if node.name != name]

    def node(self, name):
        return next((node for node in self.nodes if node.name == name and node.drives), None)

    def agent(self, name):
        return self.node(name).station

    def now(self, node):
        return Now(EPOCH + self.time + node.skew if node.clock else 0.0, self.time)

    def call(self, name, method, *arguments):
        """Call an agent's method with the time appended."""
        node = self.node(name)
        return getattr(node.station, method)(*arguments, self.now(node))

    def send_to(self, name, position):
        return self.call(name, "request", [Goal(position)])

    def report(self, name):
        return self.call(name, "report")

    def results(self, name):
        return [ending.result for ending in self.endings[name]]

    def at(self, time, action):
        heapq.heappush(self._events, (time, next(self._serial), action))

    def run(self, seconds, until=None):
        """Step for ``seconds``, or until ``until()`` holds; says whether it did."""
        for _ in range(round(seconds / STEP)):
            self.step()
            if until is not None and until():
                return True
        return False

    def has_arrived(self, *names):
        for name in names or self.bodies:
            node = self.node(name)
            report = node and node.station.report(self.now(node))
            if not (report and report.ending and report.ending.result is Result.REACHED):
                return False
        return True

    def step(self):
        begun = self.time
        for node in list(self.nodes):
            self._tick(node)
            self._sense(node)
        while self._events and self._events[0][0] < begun + STEP:
            due, _, action = heapq.heappop(self._events)
            self.time = max(self.time, due)
            action()
        self.time = begun
        for name, body in self.bodies.items():
            node = self.node(name)
            body.advance(node and node.station.plan, node and self.now(node).time)
        self.time = round(begun + STEP, 6)
        for watcher in self.watchers:
            watcher()

    def inject(self, message):
        for node in self.nodes:
            self._deliver(node, message)

    def _sense(self, node):
        body = self.bodies.get(node.name)
        if body is None or body.odometry == "silent":
            return
        position = body.position + body.offset if body.odometry == "normal" else np.full(2, np.nan)
        now = self.now(node)
        if node.station.observe(Measurement(now.time, position, np.zeros((2, 2))), now):
            self._tick(node)

    def _tick(self, node):
        node.station.tick(self.now(node))
        for output in node.station.drain():
            for tap in self.taps:
                tap(node, output)
            if isinstance(output, Job):
                node.busy_until = max(node.busy_until, self.time) + self.rng.uniform(*self.job_time)
                self.at(node.busy_until, lambda job=output: self._finish(node, job))
            elif isinstance(output, Ending):
                self.endings[node.name].append(output)
            else:
                self._send(node, output)

    def _finish(self, node, job):
        if node in self.nodes:
            node.station.finish(job, job.work(), self.now(node))
            self._tick(node)

    def _send(self, sender, message):
        addressee = None
        if isinstance(message, BidRequest | BidReply):
            addressee = message.bidder if isinstance(message, BidRequest) else message.caller
        for node in self.nodes:
            if node is sender or addressee not in (None, node.name):
                continue
            if self.cut(sender.name, node.name, message):
                continue
            for _ in range(1 + (self.rng.random() < self.repeats)):
                if self.rng.random() >= self.loss:
                    arrival = self.time + self.rng.uniform(*self.delay)
                    self.at(arrival, lambda node=node: self._deliver(node, message))

    def _deliver(self, node, message):
        if node in self.nodes and node.station.receive(message, self.now(node)):
            self._tick(node)
