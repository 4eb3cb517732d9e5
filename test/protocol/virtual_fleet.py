"""A fleet of agents on a seeded network, with plants that follow what is really commanded."""

import heapq
import itertools
import random
import time
from dataclasses import dataclass, field

import numpy as np

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.agent import Agent
from ccpa_ros.protocol.commit.transaction import BidReply, BidRequest
from ccpa_ros.protocol.coordinator import Coordinator
from ccpa_ros.protocol.events import Ending, Job, Measurement, Now, Result
from ccpa_ros.protocol.reservation.claims import Heartbeat
from ccpa_ros.protocol.settings import Settings

GAIN, NOISE, DIAMETER = 3.0, 0.0025, 0.5
EPOCH = 1.8e9
STEP = 0.05
JUNCTION = [([-2, 0], [2, 0]), ([0, -2], [0, 2])]
"""Two trips for which the method wait holds an auction."""

_PLANT = Plant(2, GAIN, NOISE)
_SUBSTEPS = STEP * (np.arange(10) + 0.5) / 10
_DECAY = np.exp(-GAIN * STEP / 10)
_WEIGHTS = (1 - _DECAY) * _DECAY ** np.arange(10)[::-1]


def scenario_of(trips, max_acceleration=None, **keys):
    """Like robots a, b, c... from (start, goal) pairs."""
    limits = {"max_speed": 1.0, "max_acceleration": max_acceleration}
    robots = [
        Robot(name, _PLANT, DIAMETER, start, [Goal(goal)], **limits)
        for name, (start, goal) in zip("abcdefghijklmnop", trips, strict=False)
    ]
    return Scenario(robots, **keys)


def crossing(count, radius=2.0, **keys):
    angles = 2 * np.pi * np.arange(count) / count
    starts = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return scenario_of([(start, -start) for start in starts], **keys)


def closed_box(low, high, resolution=0.1):
    """A keep-out grid that closes one rectangle."""
    columns, rows = np.round(np.subtract(high, low) / resolution).astype(int)
    return OccupancyMap(np.ones((rows, columns), bool), resolution, (*low, 0.0))


@dataclass
class Body:
    """The mean of a first-order plant, which keeps the last setpoint that it was sent."""

    position: np.ndarray
    setpoint: np.ndarray
    pace: float = 1.0
    odometry: str = "normal"
    offset: np.ndarray = field(default_factory=lambda: np.zeros(2))

    def advance(self, agent, time):
        plan = agent and agent.plan
        if plan is None or time > plan.times[-1]:
            self.setpoint = self.setpoint if plan is None else plan.positions[-1]
            step = (1 - _DECAY**10) * (self.setpoint - self.position)
        else:
            setpoints = plan.setpoint(time + _SUBSTEPS)
            self.setpoint, step = setpoints[-1], _WEIGHTS @ (setpoints - self.position)
        if self.pace < 1:
            step = step * min(1, self.pace * STEP / max(np.hypot(*step), 1e-12))
        self.position = self.position + step


@dataclass(eq=False)
class Node:
    name: str
    machine: object
    skew: float = 0.0
    clock: bool = True
    drives: bool = True
    is_running: bool = True
    free_at: dict = field(default_factory=lambda: {False: 0.0, True: 0.0})
    cpu: float = 0.0


class Fleet:
    """Everything random comes from ``seed``. ``watchers`` are called after every step.

    A job takes a time drawn from ``job_time``, or with None the CPU time that it really takes.
    A message is lost if ``cut`` or any of ``cuts`` says so, given its sender, receiver and itself.
    """

    def __init__(self, scenario, seed=0, settings=None, absent=(), body=Body):
        self.scenario, self.settings, self._body = scenario, settings or Settings(), body
        self.rng = random.Random(seed)
        self.time = 0.0
        self.loss = self.repeats = self.odometry_noise = 0.0
        self.delay = (0.0, 0.01)
        self.job_time = (0.0, 0.05)
        self.cut, self.cuts = None, []
        self.watchers, self.taps = [], []
        self.bodies = {robot.name: body(robot.start, robot.start) for robot in scenario.robots}
        self.nodes, self.endings = [], {name: [] for name in scenario.names}
        self.keepout, self.closed_at = None, 0.0
        self._events, self._serial, self._steps = [], itertools.count(), 0
        self._incarnations = itertools.count(1)
        self._certain = np.zeros((scenario.dimension,) * 2)
        names = [*scenario.names, *([COORDINATOR] if scenario.coordination == "priority" else [])]
        for name in names:
            if name not in absent:
                self.start(name)

    def start(self, name, scenario=None, sim_time=False, incarnation=None, **options):
        arguments = incarnation or 1000 * next(self._incarnations), self.settings, sim_time
        scenario = scenario or self.scenario
        if name == COORDINATOR:
            node = Node(name, Coordinator(scenario, *arguments), **options)
        else:
            node = Node(name, Agent(scenario, name, *arguments), **options)
            node.machine.close_areas(self.keepout, self.now(node))
            start = scenario.robot(name).start
            self.bodies.setdefault(name, self._body(start, start))
            self.endings.setdefault(name, [])
        self.nodes.append(node)
        return node

    def kill(self, name):
        for node in [node for node in self.nodes if node.name == name]:
            self.end(node)

    def end(self, node):
        node.is_running = False
        self.nodes = [each for each in self.nodes if each is not node]

    def wake(self, node):
        """Let a node go on that was ended, as after a suspension."""
        node.is_running = True
        self.nodes.append(node)

    def node(self, name):
        for node in self.nodes:
            if node.name == name and node.drives:
                return node
        return None

    def agent(self, name):
        return self.node(name).machine

    def now(self, node):
        return Now(EPOCH + self.time + node.skew if node.clock else 0.0, self.time)

    def call(self, name, method, *arguments):
        """Call an agent's method with the time appended."""
        node = self.node(name)
        return getattr(node.machine, method)(*arguments, self.now(node))

    def send_to(self, name, position):
        return self.call(name, "request", [Goal(position)])

    def close_areas(self, layer):
        self.keepout, self.closed_at = layer, self.time
        for node in self.nodes:
            if node.name != COORDINATOR:
                node.machine.close_areas(layer, self.now(node))

    def split(self, side):
        """The cut between the nodes of ``side`` and the rest."""
        return lambda sender, receiver, _: (sender in side) != (receiver in side)

    def report(self, name):
        return self.call(name, "report")

    def results(self, name):
        return [ending.result for ending in self.endings[name]]

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._serial), action, arguments))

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
            report = node and node.machine.report(self.now(node))
            if not (report and report.ending and report.ending.result is Result.REACHED):
                return False
        return True

    def step(self):
        begun, self._steps = self.time, self._steps + 1
        for node in list(self.nodes):
            self._metered(self._tick, node)
            if self._steps % 2:
                self._metered(self._sense, node)
        while self._events and self._events[0][0] < begun + STEP:
            due, _, action, arguments = heapq.heappop(self._events)
            self.time = max(self.time, due)
            action(*arguments)
        self.time = begun
        for name, body in self.bodies.items():
            node = self.node(name)
            body.advance(node and node.machine, node and self.now(node).time)
        self.time = round(begun + STEP, 6)
        for watcher in self.watchers:
            watcher()

    def inject(self, message):
        for node in self.nodes:
            self._deliver(node, message)

    def _metered(self, work, node, *arguments):
        """Where jobs are charged their real time, so is everything else: to the node's ``cpu``."""
        if self.job_time is not None:
            return work(node, *arguments)
        began = time.process_time()
        work(node, *arguments)
        node.cpu += time.process_time() - began

    def _sense(self, node):
        body = self.bodies.get(node.name)
        if body is None or body.odometry == "silent":
            return
        position = body.position + body.offset if body.odometry == "normal" else np.full(2, np.nan)
        if self.odometry_noise:
            position = position + [self.rng.gauss(0, self.odometry_noise) for _ in position]
        now = self.now(node)
        if node.machine.observe(Measurement(now.time, position, self._certain), now):
            self._tick(node)

    def _tick(self, node):
        node.machine.tick(self.now(node))
        for output in node.machine.drain():
            for tap in self.taps:
                tap(node, output)
            if isinstance(output, Job):
                self.at(max(node.free_at[output.is_brief], self.time), self._work, node, output)
            elif isinstance(output, Ending):
                self.endings[node.name].append(output)
            else:
                self._send(node, output)

    def _work(self, node, job):
        if node.free_at[job.is_brief] > self.time:
            self.at(node.free_at[job.is_brief], self._work, node, job)
        elif node.is_running:
            began = time.process_time()
            result = job.work()
            taken = time.process_time() - began
            node.cpu += taken
            done = self.time + (self.rng.uniform(*self.job_time) if self.job_time else taken)
            node.free_at[job.is_brief] = done
            self.at(done, self._metered, self._finish, node, job, result)

    def _finish(self, node, job, result):
        if node.is_running:
            node.machine.finish(job, result, self.now(node))
            self._tick(node)

    def _send(self, sender, message):
        addressee, rng = None, self.rng
        if isinstance(message, Heartbeat):
            addressee = message.to
        elif isinstance(message, BidRequest | BidReply):
            addressee = message.bidder if isinstance(message, BidRequest) else message.caller
        cuts = [self.cut, *self.cuts] if self.cut else self.cuts
        for node in self.nodes:
            if node is sender or (addressee is not None and addressee != node.name):
                continue
            if cuts and any(cut(sender.name, node.name, message) for cut in cuts):
                continue
            for _ in range(1 + ((self.repeats and rng.random() < self.repeats) or 0)):
                if not self.loss or rng.random() >= self.loss:
                    arrival = self.time + rng.uniform(*self.delay)
                    self.at(arrival, self._metered, self._deliver, node, message)

    def _deliver(self, node, message):
        if node.is_running and node.machine.receive(message, self.now(node)):
            self._tick(node)
