"""Starts, spins and ends a process of nodes."""

from __future__ import annotations

import gc
import re
import signal
import sys
from collections.abc import Callable
from importlib import metadata

import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ccpa_ros.connection import names
from ccpa_ros.errors import CcpaError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_failures: list[Exception] = []
_received: list[int] = []


def make_executor(context: rclpy.Context | None = None) -> Executor:
    """The events executor costs under half as much, but Jazzy's cannot run a coroutine service."""
    try:
        version = [int(part) for part in re.findall(r"\d+", metadata.version("rclpy"))]
    except metadata.PackageNotFoundError:
        version = []
    if version < [9, 1, 2]:
        return SingleThreadedExecutor(context=context)
    from rclpy.experimental import EventsExecutor

    return EventsExecutor(context=context)


def spin_for(executor: Executor, seconds: float) -> None:
    """Run callbacks for a while; never from within a callback."""
    executor.spin_until_future_complete(rclpy.Future(), timeout_sec=seconds)
    if _failures:
        raise _failures.pop()


def fail(error: Exception) -> None:
    """End the process with ``error`` in good order, from any thread."""
    _failures.append(error)


def is_ending() -> bool:
    """Whether the process has been told to end."""
    return bool(_received)


def call_soon(executor: Executor, callback: Callable[[], None]) -> None:
    """Queue a call for the executor's thread, from any thread."""

    def task() -> None:
        try:
            callback()
        except Exception as error:
            # The events executor can crash on a task that raises, before the robots are stopped.
            fail(error)

    executor.create_task(task)


def run(build: Callable[[Executor], Callable[[], None] | None]) -> int:
    """Spin until SIGINT or SIGTERM, and return the exit status.

    ``build`` makes the nodes and adds them to the executor. It may return a function that is
    called at the end, even after an error, while messages can still be published.
    """
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: _received.append(number))
    try:
        # rclpy's own handlers would shut DDS down before the robots were told to stop.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    executor, close = make_executor(), None
    try:
        names.check_namespace(names.VARIABLE, names.namespace())
        close = build(executor)
        # A full collection would otherwise walk all that was imported, and hold up the streams.
        gc.freeze()
        while not _received and rclpy.ok():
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
