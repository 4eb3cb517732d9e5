"""The `coordinator` executable, which leads every transaction under fixed priorities."""

from __future__ import annotations

from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.executors import Executor
from rclpy.node import Node

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.nodes.common import runtime
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.nodes.fleet.host import Host, new_incarnation
from ccpa_ros.nodes.fleet.reporting import Diagnostics
from ccpa_ros.nodes.fleet.tuning import Tunables
from ccpa_ros.protocol.commit.transaction import Transaction
from ccpa_ros.protocol.coordinator import Coordinator
from ccpa_ros.protocol.events import Message, Now
from ccpa_ros.protocol.messages import Status


class CoordinatorNode:
    """It plans for nobody and streams nothing."""

    def __init__(self, executor: Executor) -> None:
        node = Node("coordinator")
        executor.add_node(node)
        source = declare(node, "scenario", "", "The fleet's scenario: a file, or a shipped name.")
        if not source:
            raise InvalidValue("scenario", "give the fleet's file: --ros-args -p scenario:=PATH")
        scenario = load_scenario(source)
        if scenario.coordination != "priority":
            raise InvalidValue(
                "coordination",
                f"only priority has a coordinator, and the scenario says {scenario.coordination}",
            )
        self._host, self._diagnostics = Host(node, executor), Diagnostics(node, "coordinator")
        tunables = Tunables(node, scenario.tuning, lambda *new: self.machine.configure(*new))
        self.machine: Coordinator = Coordinator(
            replace(scenario, tuning=tunables.tuning),
            new_incarnation(),
            tunables.settings,
            self._host.clock.is_simulated,
        )
        self._host.guests.append(self)

    def receive(self, message: Message, now: Now) -> bool:
        """See `Guest`."""
        return self.machine.receive(message, now)

    def tick(self, now: Now) -> None:
        """See `Guest`."""
        self.machine.tick(now)
        for output in self.machine.drain():
            assert isinstance(output, Status | Transaction)
            self._host.link.send(output)
        reason, busy = self.machine.not_ready(now), self.machine.is_busy
        facts = {
            "state": "holding" if reason else "planning" if busy else "idle",
            "reason": reason,
            "dropped": self._host.link.dropped,
        }
        level = DiagnosticStatus.WARN if reason else DiagnosticStatus.OK
        self._diagnostics.update(level, facts, now)


def main() -> int:
    """Run until SIGINT or SIGTERM."""

    def build(executor: Executor) -> None:
        CoordinatorNode(executor)

    return runtime.run(build)
