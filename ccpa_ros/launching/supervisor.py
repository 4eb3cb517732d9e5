"""Starts a run's processes, and leaves none behind."""

from __future__ import annotations

import contextlib
import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ccpa_ros.launching.program import GRACE, Program

_PR_SET_PDEATHSIG = 1


class RunEnd(NamedTuple):
    """Why a run ended.

    Attributes:
        process: The essential process that exited first, if one did.
        status: Its exit status, or else 128 plus the signal that we received; None for a time-out.
    """

    process: str | None
    status: int | None


def supervise(
    processes: Sequence[Program], folder: Path, timeout: float | None = None, grace: float = GRACE
) -> RunEnd:
    """Run ``processes`` until an essential one exits, a signal arrives or ``timeout`` s pass.

    Each then has ``grace`` seconds to stop by itself. Their output goes to standard error.
    """
    deadline = time.monotonic() + (timeout or float("inf"))
    children: list[subprocess.Popen[bytes]] = []
    with _caught_signals() as signals:
        try:
            for process in processes:
                children.append(_start(process, folder))
            while not signals and time.monotonic() < deadline:
                for process, child in zip(processes, children, strict=True):
                    if child.returncode is None and (status := child.poll()) is not None:
                        if process.ends_run(status):
                            return RunEnd(process.name, status)
                        notice = f"{process.name} exited with status {status}; the run goes on"
                        print(notice, file=sys.stderr)
                time.sleep(0.05)
            return RunEnd(None, 128 + signals[0] if signals else None)
        finally:
            # In reverse, so that the monitor does not hear the planners leave.
            started = list(zip(processes, children, strict=False))[::-1]
            for last in (False, True):
                _stop([child for each, child in started if each.ends_last == last], grace)


@contextlib.contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Signals are only noted, so that a second Ctrl-C cannot interrupt the clean-up."""
    caught: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, a closed terminal must not end the run.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    previous = {each: signal.signal(each, lambda got, _: caught.append(got)) for each in numbers}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _start(process: Program, folder: Path) -> subprocess.Popen[bytes]:
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    # In a session of its own, so that the terminal's Ctrl-C reaches us alone.
    return subprocess.Popen(
        process.command,
        env=process.environment,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=2,
        start_new_session=True,
        # Covers the one signal that we cannot catch.
        preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)),
    )


def _stop(children: list[subprocess.Popen[bytes]], grace: float) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + grace
    for child in children:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(max(deadline - time.monotonic(), 0.0))
        child.kill()
        child.wait()
