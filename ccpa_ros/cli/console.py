"""Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import contextlib
import json
import shutil
import sys
import time
from collections.abc import Sequence
from typing import Any

SUCCESS, NO_SUCCESS, BAD_INPUT = 0, 1, 2

_MOST_LINES = 20


def tell(message: str, end: str = "\n") -> None:
    """Write to standard error. If nobody reads it, the work goes on."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(message, end=end, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Write a warning to standard error."""
    tell(f"warning: {message}")


def print_json(data: dict[str, Any]) -> None:
    """Print the one object that ``--json`` promises."""
    print(json.dumps(data, allow_nan=False, default=lambda value: value.tolist()))


def print_list(lines: Sequence[str]) -> None:
    """Print the first few of ``lines``, indented."""
    for line in lines[:_MOST_LINES]:
        print(f"  {line}")
    if len(lines) > _MOST_LINES:
        print(f"  ... and {len(lines) - _MOST_LINES} more (--json lists all)")


def counted(number: int, noun: str) -> str:
    """Such as "1 robot" and "2 robots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Progress:
    """Shows the latest message: in place on a terminal, and a line every few seconds in a log."""

    def __init__(self) -> None:
        self._in_place = sys.stderr is not None and sys.stderr.isatty()
        self._due = 0.0

    def __call__(self, message: object) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + (0.1 if self._in_place else 2.0)
        if self._in_place:
            tell(f"\r\x1b[K{str(message)[: shutil.get_terminal_size().columns - 1]}", end="")
        else:
            tell(str(message))

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._in_place:
            tell("\r\x1b[K", end="")
