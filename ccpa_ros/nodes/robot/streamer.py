"""Streams commands on a real clock, from a thread that waits behind no message."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence

from ccpa_ros.nodes.common import runtime
from ccpa_ros.nodes.fleet.host import Host
from ccpa_ros.nodes.planning.robot_planner import RobotPlanner


class Streamer:
    """Reads only each agent's plan, which is immutable and replaced whole."""

    def __init__(self, robots: Sequence[RobotPlanner], period: float, host: Host) -> None:
        self._robots, self._period, self._host = robots, period, host
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="stream", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Before the nodes are destroyed."""
        self._closed.set()
        self._thread.join()

    def _serve(self) -> None:
        due = time.monotonic()
        try:
            while not self._closed.wait(due - time.monotonic()):
                self._send()
                due = max(due + self._period, time.monotonic())
        except Exception as error:
            runtime.fail(error)

    def _send(self) -> None:
        now = self._host.clock.now()
        is_watched = self._host.is_watching(now)
        for robot in self._robots:
            robot.driver.stream(robot.agent, now, is_watched)
