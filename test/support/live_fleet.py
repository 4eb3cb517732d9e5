"""A fleet of real processes, and an operator's console on its ROS graph."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.action import ActionClient
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger
from support.crash import kill_between_writes
from support.discovery import until_known_to

from ccpa_ros.action import Navigate
from ccpa_ros.nodes.common.runtime import make_executor

ROVER = {"diameter": 0.5, "gain": 3.0, "noise": 0.0005, "max_speed": 1.0}


def scenario(routes, **keys):
    """``routes`` maps each name to its start, and its goal if it has one."""
    robots = [
        {"name": name, **dict(zip(("start", "goal"), route, strict=False))}
        for name, route in routes.items()
    ]
    return {"timing_slack": 1.0, "defaults": ROVER, "robots": robots, **keys}


def pose(x, y, z=0.0, frame="map"):
    message = PoseStamped()
    message.header.frame_id = frame
    at = message.pose.position
    at.x, at.y, at.z = float(x), float(y), float(z)
    return message


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9


class Fleet:
    """Every process that it starts ends with the ``with`` block, and must leave no traceback."""

    def __init__(self, folder, data, sim_time=True):
        self.folder, self.data, self.sim_time = Path(folder), data, sim_time
        self.names = [robot["name"] for robot in data["robots"]]
        self.file = self.folder / "scenario.json"
        self.file.write_text(json.dumps(data))
        self.processes, self._logs = {}, []
        self.status = defaultdict(lambda: defaultdict(str))
        self._tracks = {}
        self._context = rclpy.Context()
        self._context.init(args=[])
        self.node = rclpy.create_node("operator", context=self._context)
        self._executor = make_executor(self._context)
        self._executor.add_node(self.node)
        self._actions, self._clients = {}, {}
        self.listen(DiagnosticArray, "/diagnostics", self._note)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        running = [each for each in self.processes.values() if each.poll() is None]
        for process in running:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        try:
            statuses = [process.wait(20) for process in running]
        finally:
            for process in running:
                process.kill()
            for client in self._actions.values():
                client.destroy()
            self._executor.shutdown()
            self.node.destroy_node()
            self._context.try_shutdown()
        if failure is not None:
            print(self.log()[-20_000:])
        else:
            assert "Traceback" not in self.log(), self.log()
            assert not any(statuses), (statuses, self.log())

    def start(self, label, executable, parameters=None, files=(), arguments=(), prefix=()):
        """``parameters`` go into a file for any node; ``files`` are read before it."""
        given = {"scenario": str(self.file), **(parameters or {})}
        stem = self.folder / f"{len(self._logs)}_{label}"
        own = stem.with_suffix(".yaml")
        own.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
        command = [*prefix, sys.executable, "-m", "ccpa_ros.launching.start", executable]
        command += ["--ros-args", *arguments]
        command += [word for file in (*files, own) for word in ("--params-file", str(file))]
        self._logs.append(stem.with_suffix(".log"))
        with self._logs[-1].open("w") as log:
            self.processes[label] = subprocess.Popen(command, stdout=log, stderr=log)
        return self.processes[label]

    def simulator(self, parameters=None, watch=True, **options):
        for name in self.names if watch else ():
            self.watch(name, f"/{name}/odom")
        given = {"publish_clock": self.sim_time, **(parameters or {})}
        return self.start("simulator", "simulator", given, **options)

    def planner(self, *names, parameters=None, label=None, **options):
        given = {"robots": list(names), "use_sim_time": self.sim_time, **(parameters or {})}
        return self.start(label or names[0], "planner", given, **options)

    def coordinator(self):
        return self.start("coordinator", "coordinator", {"use_sim_time": self.sim_time})

    def launch(self, simulator=None, planners=None):
        """The simulator, and a process for each robot."""
        self.simulator(simulator)
        for name in self.names:
            self.planner(name, parameters=planners)

    def end(self, label, number=signal.SIGKILL):
        """Returns the exit status."""
        process = self.processes[label]
        if number == signal.SIGKILL:
            kill_between_writes(process)
        else:
            process.send_signal(number)
        self.until(lambda: process.poll() is not None, 20)
        return process.returncode

    def log(self, label=""):
        return "".join(path.read_text() for path in self._logs if path.stem.endswith(label))

    def listen(self, kind, topic, callback=None, qos=None):
        """Without a callback, returns a list that fills with the topic's messages."""
        messages = []
        deep = qos or QoSProfile(depth=1000)
        self.node.create_subscription(kind, topic, callback or messages.append, deep)
        return messages

    def watch(self, name, topic, kind=Odometry, transform=lambda row: row):
        """Record a robot's time, x, y, z and yaw."""
        rows = self._tracks[name] = []

        def record(message):
            whole = message.pose.pose if kind is Odometry else message.pose
            at, turn = whole.position, whole.orientation
            row = (seconds(message.header.stamp), at.x, at.y, at.z, 2 * np.arctan2(turn.z, turn.w))
            rows.append(transform(row))

        self.listen(kind, topic, record)

    def spin_once(self, timeout):
        self._executor.spin_once(timeout_sec=timeout)

    def until(self, condition, limit=90.0):
        deadline = time.monotonic() + limit
        while not condition():
            crashed = [label for label, each in self.processes.items() if each.poll() in (1, 2)]
            assert not crashed, f"{crashed} ended with an error"
            if time.monotonic() > deadline:
                states = {name: dict(status) for name, status in self.status.items()}
                raise TimeoutError(f"still waiting after {limit} s: {states}")
            self._executor.spin_once(timeout_sec=0.02)

    def until_all(self, key, value, names=None, limit=90.0):
        self.until(lambda: all(self.status[n][key] == value for n in names or self.names), limit)

    def until_reason(self, name, words):
        self.until(lambda: words in self.status[name]["reason"])

    def pause(self, duration):
        """In wall seconds."""
        end = time.monotonic() + duration
        self.until(lambda: time.monotonic() >= end, duration + 10)

    def run_for(self, duration):
        """In the simulator's seconds."""
        self.until(lambda: all(self._tracks.values()))
        end = self.time() + duration
        self.until(lambda: self.time() >= end)

    def time(self):
        return max(rows[-1][0] for rows in self._tracks.values() if rows)

    def track(self, name):
        return np.array(self._tracks[name]).reshape(-1, 5)

    def position(self, name):
        """The newest, in m. The planners can report long before the simulator is discovered."""
        rows = self._tracks[name]
        self.until(lambda: rows)
        return np.array(rows[-1][1:3])

    def distance(self, name, point):
        return np.linalg.norm(self.position(name) - point)

    def assert_at_goals(self, names=None):
        self.until_all("result", "reached", names)
        self.run_for(0.5)
        for robot in self.data["robots"]:
            if robot["name"] in (names or self.names):
                assert self.distance(robot["name"], robot.get("goal", robot["start"])[:2]) < 0.2

    def closest_approach(self):
        """Between any two recorded tracks, in m."""
        least = np.inf
        for a, b in itertools.combinations(map(self.track, self._tracks), 2):
            _, rows_a, rows_b = np.intersect1d(a[:, 0], b[:, 0], return_indices=True)
            least = min(least, np.nanmin(np.linalg.norm(a[rows_a, 1:4] - b[rows_b, 1:4], axis=1)))
        return least

    def assert_no_collision(self):
        """By the simulator's referee, which also sees robots whose odometry is broken."""
        self.status.pop("simulator", None)
        self.until(lambda: self.status["simulator"]["collisions"])
        assert self.status["simulator"]["collisions"] == "0"

    def call(self, service, kind=Trigger, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self._until_known_to(service.split("/")[1])
        client = self._clients[service]
        self.until(client.service_is_ready)
        return self.wait(client.call_async(kind.Request(**fields)))

    def wait(self, future):
        self.until(future.done)
        return future.result()

    def set(self, node, values):
        changes = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        service = f"{node}/set_parameters_atomically"
        return self.call(service, SetParametersAtomically, parameters=changes).result

    def fault(self, name, **faults):
        assert self.set("/simulator", {f"{name}.{k}": v for k, v in faults.items()}).successful

    def send(self, name, target, feedback=None, **fields):
        """Start a Navigate goal, and return its handle."""
        if name not in self._actions:
            self._actions[name] = ActionClient(self.node, Navigate, f"/{name}/navigate")
            self._until_known_to(name)
        self.until(self._actions[name].server_is_ready)
        goal = Navigate.Goal(pose=target, **fields)
        return self.wait(self._actions[name].send_goal_async(goal, feedback))

    def outcome(self, handle):
        return self.wait(handle.get_result_async())

    def navigate(self, name, target, **fields):
        return self.outcome(self.send(name, target, **fields)).result

    def publisher(self, kind, topic, qos=10, readers=1):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= readers)
        return publisher

    def resident_megabytes(self, label):
        pages = Path(f"/proc/{self.processes[label].pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def _until_known_to(self, owner):
        """``owner`` is the simulator or a robot. The first robot stands in for the whole fleet."""
        robot = owner if owner in self.names else self.names[0]
        server = "/simulator" if owner == "simulator" else f"/{robot}/planner"
        until_known_to(server, self.node, self.until)

    def _note(self, message):
        for status in message.status:
            name = status.name.removeprefix("ccpa/")
            self.status[name].update({each.key: each.value for each in status.values})
            self.status[name]["level"] = status.level
