"""Watches the shared clock against the steady one."""

from __future__ import annotations

from ccpa_ros.protocol.events import Now

_LARGEST_STEP = 0.1
"""A real clock that gains or loses more than this many seconds at once has been set."""

_LARGEST_LEAP = 5.0
"""Likewise for a simulated clock that gains on its own pace, which is far less even."""


class ClockWatch:
    """Notices a clock that is missing, stands still or jumps.

    Attributes:
        pace: Shared seconds per steady second, at least 1. Margins of time are stretched by it.
        gap: Shared seconds between the last two readings; 0 if the clock jumped.
    """

    def __init__(self, sim_time: bool) -> None:
        self.pace, self.gap = 1.0, 0.0
        self._sim_time = sim_time
        self._last: Now | None = None
        self._advanced = self._window = Now(0.0, 0.0)

    def update(self, now: Now) -> float:
        """Take a reading, and return the size in s of any jump since the last."""
        last, self._last = self._last, now
        jump = self._jump(last, now)
        self.gap = now.time - last.time if last and last.time and not jump else 0.0
        return jump

    def trouble(self, now: Now, timeout: float) -> str:
        """Why the clock cannot be used, or ""."""
        if now.time == 0:
            return "use_sim_time is set, but nothing is published on /clock"
        if now.steady - self._advanced.steady > timeout:
            return "/clock has stopped"
        return ""

    def _jump(self, last: Now | None, now: Now) -> float:
        if last is None or last.time == 0:
            self._advanced = self._window = now
            return 0.0
        step = now.time - last.time
        if step != 0:
            self._advanced = now
        if not self._sim_time:
            step -= now.steady - last.steady
            return step if abs(step) > _LARGEST_STEP else 0.0
        if not 0 <= step <= _LARGEST_LEAP + 2 * self.pace * (now.steady - last.steady):
            self._window = now
            return step
        if now.steady - self._window.steady > 0.5:
            rate = (now.time - self._window.time) / (now.steady - self._window.steady)
            self.pace, self._window = max(rate, (self.pace + rate) / 2, 1.0), now
        return 0.0
