"""Hands a Crazyflie from our stream to its firmware, without cutting its motors in the air."""

from __future__ import annotations

import threading
from typing import Any

from rclpy.node import Node

from ccpa_ros.connection import names
from ccpa_ros.errors import InvalidValue
from ccpa_ros.nodes.common.clock import set_stamp

_DRAIN = 0.15
"""Seconds for the last setpoint to get through. After 0.5 s the firmware stops holding x and y."""

_PAUSES = (_DRAIN, 0.05, 0.005)
"""Before each call, in s: DDS keeps no order between two services."""

_PEAK_SPEED = 35 / 16
"""Of the firmware's landing curve, over its mean speed."""

_SHORTEST_LANDING = 0.5
"""In s; longer than the calls take."""


class Handover:
    """Calls ``land``, ``notify_setpoints_stop``, and ``land`` again.

    Each streamed setpoint stops the firmware's own planner, and a stopped planner turns the motors
    off as soon as ``notify_setpoints_stop`` lets it speak. So the landing is started first. The
    second call is ignored if the first has worked, and makes up for one that came too early.

    Attributes:
        position_type: Crazyswarm2's message for a setpoint.
    """

    def __init__(self, node: Node, robot: str) -> None:
        try:
            from crazyflie_interfaces.msg import Position
            from crazyflie_interfaces.srv import Land, NotifySetpointsStop
        except ImportError:
            raise InvalidValue(
                "command.type",
                "crazyflie needs Crazyswarm2's crazyflie_interfaces: source it first",
            ) from None
        self.position_type = Position
        self._log = node.get_logger()
        self._land = node.create_client(Land, names.of_robot(robot, "land"))
        self._relax = node.create_client(
            NotifySetpointsStop, names.of_robot(robot, "notify_setpoints_stop")
        )
        self._cancelled = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, height: float, ground: float, speed: float) -> None:
        """After the last setpoint, at ``height``: land on ``ground`` at ``speed`` m/s at most.

        Both heights are in m in the drone's own frame.
        """
        self.cancel()
        if not self._land.service_is_ready():
            self._log.error(f"nobody serves {self._land.srv_name}: the motors will stop in 2 s")
            return
        landing = self._land.srv_type.Request(height=float(ground))
        set_stamp(landing.duration, max(_PEAK_SPEED * (height - ground) / speed, _SHORTEST_LANDING))
        relaxing = self._relax.srv_type.Request(remain_valid_millisecs=100)
        calls = [(self._land, landing), (self._relax, relaxing), (self._land, landing)]
        self._cancelled.clear()
        self._thread = threading.Thread(target=self._call, args=(calls,), name="handover")
        self._thread.start()

    def cancel(self) -> None:
        """Before a setpoint is sent again."""
        if self._thread is not None:
            self._cancelled.set()
            self.finish()

    def finish(self) -> None:
        """Wait until the calls have been made."""
        if (thread := self._thread) is not None:
            thread.join()
            self._thread = None

    def _call(self, calls: list[tuple[Any, Any]]) -> None:
        for pause, (client, request) in zip(_PAUSES, calls, strict=True):
            if self._cancelled.wait(pause):
                return
            client.call_async(request)
        # The node may be destroyed next.
        self._cancelled.wait(_DRAIN)
