"""Runs slow jobs off the thread that runs the protocol."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any

from rclpy.executors import Executor

from ccpa_ros.nodes.common import runtime

_SWITCH_INTERVAL = 2e-4
"""In s. The executor gives up the interpreter lock at every message, and by default would wait
5 ms each time to get it back from a search."""


class Worker:
    """One thread for all the robots of a process: more would only contend for the same lock."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Callable[[Any], None]] | None]
        self._jobs = SimpleQueue()
        self._closed = False
        sys.setswitchinterval(_SWITCH_INTERVAL)
        self._thread = threading.Thread(target=self._serve, name="planning", daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Have the executor call ``done`` with what ``work`` returns or raises."""
        self._jobs.put((work, done))

    def close(self) -> None:
        """Drop the remaining jobs, and give the running one a moment to notice its expiry."""
        self._closed = True
        self._jobs.put(None)
        self._thread.join(timeout=1.0)

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None and not self._closed:
            work, done = job
            try:
                result = work()
            except Exception as error:
                result = error
            if not self._closed:
                runtime.call_soon(self._executor, partial(done, result))
