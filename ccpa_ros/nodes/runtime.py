"""Starts, spins and ends a process of nodes."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.executors import Executor
from rclpy.signals import SignalHandlerOptions

from ccpa_ros.errors import CcpaError

try:
    # It costs well under half as much for each message.
    from rclpy.experimental import EventsExecutor as _Executor
except ImportError:
    from rclpy.executors import SingleThreadedExecutor as _Executor

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def spin_for(executor: Executor, seconds: float) -> None:
    """Run callbacks for a while; never from within a callback."""
    executor.spin_until_future_complete(rclpy.Future(), timeout_sec=seconds)


def run(build: Callable[[Executor], Callable[[], None] | None]) -> int:
    """Spin until SIGINT or SIGTERM, and return the exit status.

    ``build`` makes the nodes and adds them to the executor. It may return a function that is
    called at the end, even after an error, while messages can still be published.
    """
    received: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        # rclpy's own handlers would shut DDS down before the robots were told to stop.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    executor, close = _Executor(), None
    try:
        close = build(executor)
        while not received and rclpy.ok():
            spin_for(executor, 0.05)
    except CcpaError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        if close is not None:
            close()
        nodes = executor.get_nodes()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
