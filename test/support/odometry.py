"""A bystander on the ROS graph that judges a run from odometry, with no code of the package."""

import itertools
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from support.discovery import until_known_to


class Bystander:
    """A node of its own, in the environment's domain, that records /<robot>/odom."""

    def __init__(self, robots=()):
        self._context = rclpy.Context()
        self._context.init(args=[])
        self.node = rclpy.create_node("bystander", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._odometry = {name: self.listen(Odometry, f"/{name}/odom") for name in robots}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def listen(self, kind, topic, qos=None):
        """A list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos or QoSProfile(depth=1000))
        return messages

    def spin_until(self, condition, seconds=60.0):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"still waiting after {seconds} s"
            self._executor.spin_once(timeout_sec=0.02)

    def call(self, kind, service, request):
        """``service`` is one of a node's own, such as ``/simulator/set_parameters``."""
        client = self.node.create_client(kind, service)
        until_known_to(service.rpartition("/")[0], self.node, self.spin_until)
        self.spin_until(client.service_is_ready)
        future = client.call_async(request)
        self.spin_until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def track(self, robot):
        """Times (k,) and positions (k, 3)."""
        rows = [
            (seconds(each.header.stamp), at.x, at.y, at.z)
            for each in self._odometry[robot]
            for at in [each.pose.pose.position]
        ]
        table = np.array(rows).reshape(-1, 4)
        return table[:, 0], table[:, 1:]

    def closest_approach(self):
        """The least distance between two centres, on straight lines between the samples."""
        tracks, least = [self.track(name) for name in self._odometry], np.inf
        for (times_a, a), (times_b, b) in itertools.combinations(tracks, 2):
            _, rows_a, rows_b = np.intersect1d(times_a, times_b, return_indices=True)
            offsets = a[rows_a] - b[rows_b]
            first, step = offsets[:-1], np.diff(offsets, axis=0)
            share = np.clip(-(first * step).sum(1) / np.maximum((step**2).sum(1), 1e-30), 0, 1)
            least = min(least, np.linalg.norm(first + share[:, None] * step, axis=1).min())
        return least


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9


@contextmanager
def running(*command, **options):
    """A Python process that is ended with the block."""
    process = subprocess.Popen([sys.executable, *map(str, command)], text=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=20)
        finally:
            process.kill()


def node(executable, parameters, **options):
    """One of the package's executables, with ROS parameters given as YAML text."""
    settings = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
    return running("-m", "ccpa_ros.launching.start", executable, "--ros-args", *settings, **options)
