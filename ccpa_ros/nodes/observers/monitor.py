"""The `monitor` node: logs that the plans are certified, and how the run ended. It only listens."""

from __future__ import annotations

import json
import math
import signal
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.files.text import plain, write_whole
from ccpa_ros.launching.record import RunRecord
from ccpa_ros.msg import Plan
from ccpa_ros.nodes.common import graph, runtime
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.nodes.fleet import wire
from ccpa_ros.simulation.referee import SIMULATOR_STATUS

_LINGER = 1.0
"""Seconds between the last result and the verdict, for the last reports to come in."""
_CPU_SHARE = 0.1
"""Of one core, for checking plans. A busy fleet changes them faster than is worth following."""
_REMINDER_PERIOD = 5.0
_PATIENCE = 60.0
"""Seconds beyond the planning budget for which a simulated fleet may stand still."""


class Monitor(Node):
    """Unless it is to stay, it ends its process when the run is over.

    Attributes:
        failed: Whether it ended the run without success.
    """

    def __init__(self) -> None:
        super().__init__("monitor")
        scenario = load_scenario(declare(self, "scenario", "", "The scenario file, or its name."))
        self._report = declare(self, "report", "", "A file for the outcome, as JSON.")
        self._simulated = declare(self, "simulated", False, "Wait for the simulator's verdict.")
        self._stay = declare(self, "stay", True, "Keep running after the last goal.")
        self._scenario, self._record = scenario, RunRecord(scenario, in_service=self._stay)
        self._began = self._moved = self._reminded = self._busy = time.monotonic()
        self._simulator_heard = self._next_check = -math.inf
        self._refuted_since = math.inf
        self._certified_after: float | None = None
        self._ended = self.failed = False
        self.create_subscription(Plan, graph.PLANS, self._on_plan, graph.LATCHED_IN)
        self.create_subscription(DiagnosticArray, graph.DIAGNOSTICS, self._on_status, graph.REPORTS)
        self.create_timer(0.1, self._look, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        """Write the report."""
        if self._report:
            self._record.check()
            report = self._record.report(time.monotonic() < self._refuted_since + _LINGER)
            report["seconds_to_certified"] = self._certified_after
            write_whole(self._report, json.dumps(report).encode())

    def _on_plan(self, message: Any) -> None:
        # The signal that ends us makes the planners leave, which is no part of the run.
        if runtime.is_ending():
            return
        try:
            self._record.hear_plan(wire.plan_from_ros(message))
        except InvalidValue as error:
            self.get_logger().warning(f"ignoring a plan: {error}", throttle_duration_sec=5.0)

    def _on_status(self, message: Any) -> None:
        for status in () if runtime.is_ending() else message.status:
            facts = {each.key: each.value for each in status.values}
            if status.name == SIMULATOR_STATUS and "collisions" in facts:
                self._record.hear_simulator(facts | {"message": status.message})
                self._simulator_heard = time.monotonic()
            elif status.name.startswith("ccpa/"):
                self._record.hear_robot(status.name.removeprefix("ccpa/"), facts)

    def _look(self) -> None:
        now, record, scenario = time.monotonic(), self._record, self._scenario
        if (record.finished or now > self._next_check) and self._check(now):
            self._certified_after = self._certified_after or round(now - self._began, 3)
            self.get_logger().info(
                f"plans are certified for {', '.join(scenario.names[:8])}"
                f"{f' and {len(scenario.names) - 8} more' if len(scenario.names) > 8 else ''} "
                f"({scenario.standard})"
            )
        if record.moving:
            self._moved = self._reminded = now
        if not record.finished:
            self._busy, self._ended = now, False
            self._wait(now)
        elif self._all_heard_until(now) > self._busy + _LINGER:
            self._end()

    def _check(self, now: float) -> bool:
        began = time.process_time()
        is_news = self._record.check()
        self._next_check = now + (time.process_time() - began) / _CPU_SHARE
        if self._record.certified:
            self._refuted_since = math.inf
        elif self._record.refuted:
            self._refuted_since = min(self._refuted_since, now)
        return is_news

    def _all_heard_until(self, now: float) -> float:
        """A simulator has the last word, be it ours or one that the user started."""
        judged = self._simulated or now < self._simulator_heard + _REMINDER_PERIOD
        return self._simulator_heard if judged else now

    def _wait(self, now: float) -> None:
        if now > self._reminded + _REMINDER_PERIOD:
            self._reminded = now
            for cause in self._record.waiting_for()[:3]:
                self.get_logger().info(f"waiting: {plain(cause)}")
        patience = self._scenario.tuning.time_budget + _PATIENCE
        if self._simulated and not self._stay and now > self._moved + patience:
            self.get_logger().error(f"giving up: no robot has moved for {patience:.0f} s")
            self._end()

    def _end(self) -> None:
        if self._ended:
            return
        problems = self._record.problems()
        self._ended, self.failed = True, bool(problems) and not self._stay
        if problems:
            self.get_logger().error(f"the run ended without success: {plain('; '.join(problems))}")
        else:
            collisions = ", with no collision" if self._simulated else ""
            more = "; waiting for new goals" if self._stay else ""
            self.get_logger().info(f"the run ended: every robot reached its goal{collisions}{more}")
        if not self._stay:
            signal.raise_signal(signal.SIGTERM)


def main() -> int:
    """The `monitor` executable. Its status is 1 if it ended the run without success."""
    monitors: list[Monitor] = []

    def build(executor: Any) -> Callable[[], None]:
        monitors.append(Monitor())
        executor.add_node(monitors[0])
        return monitors[0].close

    return runtime.run(build) or int(monitors[0].failed)
