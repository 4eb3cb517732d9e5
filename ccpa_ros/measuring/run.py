"""The pattern as one robot drives it: which move is due, how the robot copes, and the log."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ccpa_ros.files.log import Log
from ccpa_ros.measuring.brief import Brief
from ccpa_ros.measuring.pattern import Pattern
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array, lengths

_REST = 2.0
"""Seconds in which the robot settles: at first, and after it could not keep up."""

_OVERSHOOT = 0.3
"""Of the room between the pattern and the area's edge. An error beyond it is too much."""

_SMOOTHING = 0.2
"""In s, so that a noisy sensor is not taken for that."""

_LEFT_BEHIND, _TELLING_PAUSE = 0.5, 1.5
"""A robot that lacks this share of a move, so many seconds after its end, does not obey."""

_REPORT_PERIOD = 10.0


class PatternRun:
    """Positions are in the shared frame.

    Attributes:
        problem: Why it ended early, or "".
    """

    def __init__(
        self,
        pattern: Pattern,
        brief: Brief,
        centre: Array,
        time: float,
        tell: Callable[[str], None],
    ) -> None:
        """The pattern lies about ``centre`` (3,), and begins at ``time``."""
        self._pattern, self._brief, self._tell, self.problem = pattern, brief, tell, ""
        self._centre = self._seen = self._expected = centre[: len(brief.area)].copy()
        self._began = self._reported = time
        self._plan, self._due = Plan.hold(self._centre, time), time + _REST
        self._tolerance, self._overshoot, self._is_last = np.inf, 0.0, False
        self._error, self._is_recovering = 0 * self._centre, False
        self._rows: list[Array] = []
        if pattern.is_cramped:
            tell(f"the area leaves room for only {pattern.top_speed:.2f} m/s")

    def record(self, time: float, point: Array) -> None:
        """Log a measurement of the planned ``point`` (3,), beside the setpoint of its ``time``."""
        seconds = time - self._rows[-1][0] if self._rows else math.inf
        if seconds <= 0:
            return
        self._seen, setpoint = point[: len(self._centre)], self._plan.setpoint(time)
        reach, lead = self._pattern.reach, self._pattern.lead
        # Where the plant is known, a robot that falls behind shows before it overshoots.
        if lead:
            self._expected = _eased(self._expected, setpoint, seconds / lead)
        else:
            self._expected = np.clip(self._seen, self._centre - reach, self._centre + reach)
        self._error = _eased(self._error, self._seen - self._expected, seconds / _SMOOTHING)
        room = np.array(self._brief.area) / 2 - reach
        self._overshoot = max(self._overshoot, float((np.abs(self._error) / room).max()))
        self._rows.append(np.array([time, *setpoint, *self._seen]))

    def plan_at(self, time: float) -> Plan | None:
        """The setpoints in force; None once the pattern is over."""
        if time >= self._reported + _REPORT_PERIOD:
            self._reported, effort = time, self._pattern.effort
            self._tell(f"{time - self._began:.0f} of {self._brief.duration:g} s, at {effort:.0%}")
        if time < self._due:
            return self._plan
        if lengths(self._seen - self._plan.positions[-1]) > self._tolerance:
            self.problem = "the robot does not follow: check its motors, its mode and the frames"
        is_up = time >= self._began + self._brief.duration
        if self.problem or self._is_last or (is_up and not self._pattern.can_return):
            return None
        if self._overshoot > _OVERSHOOT and not self._is_recovering and self._pattern.back_off():
            self._tell("the robot cannot keep up, so the moves get gentler")
            self._due, self._is_recovering = time + _REST, True
            return self._plan
        self._is_recovering = False
        move, self._is_last = self._pattern.next_move(homeward=is_up), is_up
        ahead = Plan(move.plan.times + time, move.plan.positions + self._centre, True)
        # Measurements are stamped a little in the past, so the move before is kept too.
        self._plan = self._plan.after(time - _REST).then(ahead)
        self._due, self._overshoot = ahead.end + move.pause, 0.0
        self._tolerance = _LEFT_BEHIND * move.length if move.pause >= _TELLING_PAUSE else np.inf
        return self._plan

    def log(self, takes_velocities: bool) -> Log | None:
        """What has been recorded, if anything."""
        if not self._rows:
            return None
        table = np.array(self._rows)
        setpoints, positions = np.hsplit(table[:, 1:], 2)
        gain = self._brief.gain if takes_velocities else None
        return Log(table[:, 0] - table[0, 0], setpoints, positions, gain=gain)


def _eased(value: Array, target: Array, time_constants: float) -> Array:
    return value - math.expm1(-time_constants) * (target - value)
