"""Decides whether simulated time may advance.

A robot of the paper's experiments covers a metre in one period of the setpoint stream. If time
went on while a planner waited for the CPU, the simulation would add a lag that no robot has.
"""

from __future__ import annotations

from collections import defaultdict, deque

_SECOND = 1_000_000_000
_MOST_MISSES = 4
_MOST_SKEW = _SECOND // 2
"""A stamp further than this from simulated time comes from another clock."""


class Lockstep:
    """Learns each robot's command period from its stamps. All times are simulated, in ns."""

    def __init__(self) -> None:
        self._stamps: dict[str, int] = {}
        self._periods: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=5))
        self._misses: dict[str, int] = {}
        self._excused_until: dict[str, int] = {}

    def heard(self, robot: str, stamp: int, now: int) -> None:
        """Note a command from ``robot``."""
        if abs(stamp - now) > _MOST_SKEW or now < self._excused_until.get(robot, 0):
            return
        if stamp > self._stamps.get(robot, stamp):
            self._periods[robot].append(stamp - self._stamps[robot])
        self._stamps[robot] = stamp

    def owing(self, now: int) -> set[str]:
        """The robots whose next command is due by ``now``."""
        return {
            robot
            for robot, stamp in self._stamps.items()
            if self._periods[robot] and stamp + max(self._periods[robot]) <= now
        }

    def go_on(self, now: int) -> None:
        """Note that a tick goes ahead, whoever still owes a command.

        A robot that misses several in a row is excused, for a second and until it streams again.
        """
        self._misses = {robot: self._misses.get(robot, 0) + 1 for robot in self.owing(now)}
        for robot, misses in self._misses.items():
            if misses >= _MOST_MISSES:
                del self._stamps[robot], self._periods[robot]
                self._excused_until[robot] = now + _SECOND
