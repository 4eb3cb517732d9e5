"""The two clocks of a process."""

from __future__ import annotations

import time
from collections.abc import Callable

from builtin_interfaces.msg import Time
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from ccpa_ros.nodes.common import graph
from ccpa_ros.protocol.events import Now

_SLOWEST_READING = 0.005


class FleetClock:
    """Wall time or /clock, as the node's use_sim_time says when it starts."""

    def __init__(self, node: Node, on_step: Callable[[], None]) -> None:
        """``on_step`` is called whenever simulated time changes."""
        self.is_simulated = bool(node.get_parameter("use_sim_time").value)
        self._time, self._on_step = 0.0, on_step
        if self.is_simulated:
            node.create_subscription(Clock, "/clock", self._step, graph.NEWEST)
        node.add_on_set_parameters_callback(_refuse_another_clock)

    def now(self) -> Now:
        """Both clocks at one instant."""
        if self.is_simulated:
            return Now(self._time, time.monotonic())
        while True:
            # Losing the processor between the two readings would look like a jump of the clock.
            before, wall, after = time.monotonic(), time.time(), time.monotonic()
            if after - before < _SLOWEST_READING:
                return Now(wall, after)

    def _step(self, message: Clock) -> None:
        self._time = seconds(message.clock)
        self._on_step()


def _refuse_another_clock(parameters: list[Parameter]) -> SetParametersResult:
    if any(each.name == "use_sim_time" for each in parameters):
        return SetParametersResult(successful=False, reason="use_sim_time is read only at start-up")
    return SetParametersResult(successful=True)


def seconds(stamp: Time) -> float:
    """A ROS time in s."""
    return float(stamp.sec + stamp.nanosec / 1e9)


def set_stamp(stamp: Time, time: float) -> None:
    """Make ``stamp`` say ``time``, given in s."""
    whole = int(time)
    carry, stamp.nanosec = divmod(round((time - whole) * 1e9), 1_000_000_000)
    stamp.sec = whole + carry
