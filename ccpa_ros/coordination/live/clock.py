"""Watches the shared clock against the steady one."""

from __future__ import annotations

from ccpa_ros.coordination.live.events import Now

_LARGEST_STEP = 0.1
"""A real clock that gains or loses more than this many seconds at once has been set."""


class ClockWatch:
    """Notices a clock that is missing, stands still or jumps.

    Attributes:
        pace: Shared seconds per steady second, at least 1. Margins of time are stretched by it.
    """

    def __init__(self, sim_time: bool) -> None:
        self.pace = 1.0
        self._sim_time = sim_time
        self._last: Now | None = None
        self._advanced = self._window = Now(0.0, 0.0)

    def update(self, now: Now) -> float:
        """Take a reading, and return the size in s of any jump since the last."""
        last, self._last = self._last, now
        if last is None or last.time == 0:
            self._advanced = self._window = now
            return 0.0
        step = now.time - last.time
        if step != 0:
            self._advanced = now
        if not self._sim_time:
            step -= now.steady - last.steady
            return step if abs(step) > _LARGEST_STEP else 0.0
        if step < 0:
            self._window = now
            return step
        if now.steady - self._window.steady > 0.5:
            rate = (now.time - self._window.time) / (now.steady - self._window.steady)
            self.pace, self._window = max(rate, (self.pace + rate) / 2, 1.0), now
        return 0.0

    def trouble(self, now: Now, timeout: float) -> str:
        """Why the clock cannot be used, or ""."""
        if now.time == 0:
            return "use_sim_time is set, but nothing is published on /clock"
        if now.steady - self._advanced.steady > timeout:
            return "/clock has stopped"
        return ""
