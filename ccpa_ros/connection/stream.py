"""Turns a plan into a stream of position commands, each of which the robot holds for a period."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array


def mean_setpoint(plan: Plan, start: float, duration: float) -> Array:
    """The plan's average setpoint over ``duration`` s from ``start``, in m; shape (d,).

    Held for that long it moves the robot almost as the plan does. The value at ``start`` would
    make the robot late by half a period on a ramp, and by up to a whole one at a step.
    """
    times, end = plan.times, start + duration
    first = int(times.searchsorted(start, side="right"))
    if first == len(times):
        return plan.positions[-1]
    if first > 0 and end <= times[first]:
        elapsed = start - times[first - 1] + duration / 2
        return plan.origins[first - 1] + plan.velocities[first - 1] * elapsed
    edges = [start, *times[first : times.searchsorted(end)], end]
    middles = plan.setpoint([(a + b) / 2 for a, b in pairwise(edges)])
    # Offsets from one of the values, so that a held setpoint comes out exactly.
    return middles[0] + np.diff(edges) @ (middles - middles[0]) / (end - start)


class Attitude:
    """Holds what a plan leaves open: the heading, and the axes that the scenario lacks.

    Attributes:
        yaw: In rad, in the shared frame.
    """

    def __init__(self, options: CommandOptions, first: Pose) -> None:
        measured_yaw = float(np.nan_to_num(first.yaw))
        self.yaw = measured_yaw if isinstance(options.yaw, str) else options.yaw
        self._point = first.position.copy()
        self._altitude = self._point[2] if isinstance(options.altitude, str) else options.altitude
        self._climb = options.climb_speed / options.rate

    def advance(self, setpoint: Array) -> Array:
        """The next command (3,) for a setpoint (d,). Call it once a period."""
        point = self._point
        point[2] += min(max(self._altitude - point[2], -self._climb), self._climb)
        point[: len(setpoint)] = setpoint
        return point.copy()
