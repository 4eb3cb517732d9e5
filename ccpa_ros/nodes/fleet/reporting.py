"""Tells people what a node is doing: /diagnostics, the log, and a robot's path."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node

from ccpa_ros.connection import names
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.common.clock import set_stamp
from ccpa_ros.protocol.agent import LEFT
from ccpa_ros.protocol.events import Activity, Ending, Now, Report, Result
from ccpa_ros.protocol.messages import PlanMessage

_REPEAT_PERIOD = 1.0
_PATIENCE = 2.0
"""Steady seconds for which a reason must last to be logged: most pass by themselves."""
_MOST_POSES = 200
_FINE = (Result.REACHED, Result.CANCELLED, Result.PREEMPTED)


class Diagnostics:
    """One status on /diagnostics, published when it changes and once a second."""

    def __init__(self, node: Node, name: str) -> None:
        self._name, self._log = name, node.get_logger()
        self._publisher = node.create_publisher(DiagnosticArray, graph.DIAGNOSTICS, graph.RELIABLE)
        self._said: object = None
        self._said_at = -math.inf
        self._reason, self._reason_since = "", math.inf

    def update(self, level: bytes, facts: Mapping[str, object], now: Now) -> None:
        """``facts`` holds at least the state and the reason."""
        state, reason = facts["state"], str(facts["reason"])
        summary = f"{state}: {reason}" if reason else str(state)
        if reason != self._reason:
            self._reason, self._reason_since = reason, now.steady if reason else math.inf
        if now.steady - self._reason_since > _PATIENCE:
            self._reason_since = math.inf
            self._log.warning(summary)
        if (level, facts) == self._said and now.steady - self._said_at < _REPEAT_PERIOD:
            return
        self._said, self._said_at = (level, facts), now.steady
        status = DiagnosticStatus(
            level=level,
            name=f"ccpa/{self._name}",
            message=summary,
            hardware_id=self._name,
            values=[KeyValue(key=key, value=str(value)) for key, value in facts.items()],
        )
        message = DiagnosticArray(status=[status])
        set_stamp(message.header.stamp, now.time)
        self._publisher.publish(message)


class RobotReporter:
    """A robot's diagnostics, log and path."""

    def __init__(self, node: Node, name: str, frame_id: str) -> None:
        self._log, self._frame_id = node.get_logger(), frame_id
        self._diagnostics = Diagnostics(node, name)
        self._path = node.create_publisher(Path, names.of_robot(name, "path"), graph.LATCHED_OUT)
        self._commits = self._halts = 0
        self._refusal = ""

    def update(self, report: Report, link: Mapping[str, object], now: Now) -> None:
        """Publish the report if it is news. ``link`` holds the keys about the rest of the fleet."""
        if report.commits > self._commits:
            self._log.info(f"committed a certified plan after {report.rounds} rounds")
        if report.halts > self._halts and report.reason not in ("", LEFT):
            self._log.warning(f"stopping: {report.reason}", throttle_duration_sec=1.0)
        self._commits, self._halts = report.commits, report.halts
        ending, level = report.ending, DiagnosticStatus.OK
        if ending is not None and ending.result not in (*_FINE, Result.SHUT_DOWN):
            level = DiagnosticStatus.ERROR
        elif report.reason or report.activity in (Activity.STARTING, Activity.HOLDING):
            level = DiagnosticStatus.WARN
        facts = {
            "state": report.activity.value,
            "reason": report.reason,
            "result": "" if ending is None else ending.result.name.lower(),
            "result_reason": "" if ending is None else ending.reason,
            "refusal": self._refusal,
            "rounds": report.rounds,
            "commits": report.commits,
            "halts": report.halts,
            "last_halt": report.last_halt,
            **link,
        }
        self._diagnostics.update(level, facts, now)

    def ended(self, ending: Ending, was_refused: bool) -> None:
        """Log how a request ended."""
        text = ending.result.name.lower() + (f": {ending.reason}" if ending.reason else "")
        if was_refused:
            self._refusal = text
            self._log.warning(f"goal refused, {text}")
        elif ending.result in (*_FINE, Result.SHUT_DOWN):
            self._log.info(f"goal {text}")
        else:
            self._log.error(f"goal failed, {text}")

    def forget_refusal(self) -> None:
        """A new goal has been sent."""
        self._refusal = ""

    def show_path(self, committed: PlanMessage, now: Now) -> None:
        """Latch the mean path from now on; each pose is stamped with its time."""
        forecast = committed.forecast
        times = np.append(now.time, forecast.times[forecast.times > now.time])
        times = times[np.linspace(0, len(times) - 1, min(len(times), _MOST_POSES)).astype(int)]
        means = np.pad(forecast.mean(times), ((0, 0), (0, 3 - forecast.means.shape[1])))
        path = Path(poses=[PoseStamped() for _ in times])
        for pose, time, mean in zip(path.poses, times.tolist(), means.tolist(), strict=True):
            pose.header.frame_id = self._frame_id
            set_stamp(pose.header.stamp, min(time, 2**31 - 1))
            pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = mean
        path.header = path.poses[0].header
        self._path.publish(path)
