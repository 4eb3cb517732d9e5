"""From a list of stops to a plan: each leg is sketched, refined, and joined to the one before."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.gait import Gait, begun_at, first_setpoint
from ccpa_ros.planning.route.keepout import Traffic, epoch_covariances
from ccpa_ros.planning.route.refine import Setting, refine
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.planning.route.terrain import Terrain
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.limits import accelerating_time, speeding_time

_CUTS = (0.004, 0.01, 0.03, 0.08, 0.15, 0.3, 0.3)
"""After each attempt that is too fast, the share of speed given up beyond the excess seen."""

_HASTE = 3.0
_HASTE_NEAR_DEADLINE = 90.0


class Stop(NamedTuple):
    """A place at which the robot comes to rest.

    Attributes:
        position: In m, shape (d,).
        due: In s; inf for as soon as possible.
        stay: The time in s until which the robot remains there.
    """

    position: Array
    due: float
    stay: float


Sketch = Callable[[Array, float, Stop, float], Array]
"""From a leg's first corner, its time, its stop and the longest side: a rough polygon (m, d)."""


class Itinerary:
    """Builds one robot's plans, and learns how far below its limit the polygon must stay."""

    def __init__(self, task: Task, criterion: Criterion, gait: Gait) -> None:
        self._task, self._criterion, self._gait = task, criterion, gait
        self._spline = Spline(task.robot.plant, gait.step)
        self._setpoint = first_setpoint(task)
        self._head = self._spline.head(task.state.mean, self._setpoint)
        self._side = gait.speed * gait.step
        limit = task.robot.max_acceleration
        self._bend = np.inf if limit is None else 0.995 * limit / self._spline.peak_acceleration

    @cached_property
    def covariances(self) -> Array:
        """The position's for each epoch, shape (e, d, d); no plan affects them."""
        return epoch_covariances(self._task.follow(Plan.hold(self._setpoint)))

    def plan(
        self, stops: Sequence[Stop], sketch: Sketch, terrain: Terrain, traffic: Traffic, care: int
    ) -> Plan:
        """A plan through ``stops``. More ``care`` keeps the clearances at more instants.

        Axes that respond differently can make the mean a little faster than its polygon, and so
        can an initial acceleration. The first is mended by slowing down, the second by braking.
        """
        task, spline = self._task, self._spline
        head, side, bend = self._head, self._side, self._bend
        for cut in _CUTS:
            polygon, times = self._polygon(head, side, bend, stops, sketch, terrain, traffic, care)
            plan = begun_at(task.setpoint, spline.plan(polygon, times, self._setpoint))
            trajectory = task.follow(plan)
            speeding = speeding_time(trajectory, task.robot.max_speed)
            limit = task.robot.max_acceleration
            if not speeding and accelerating_time(trajectory, limit, task.from_rest):
                head, bend = _braked(head, bend, spline.degree), bend * (1 - cut)
                continue
            if speeding is None:
                self._head, self._side = head, side
            if not speeding:
                break
            stride = self._head[-1] - self._head[-2]
            if speeding < (spline.degree - 1) * spline.step and lengths(stride) > side / 2:
                last = stride if head is self._head else head[-1] - head[-2]
                share = min(0.3, bend / float(lengths(stride)))
                head = np.vstack([self._head, self._head[-1] + last - share * stride])
                if share < 0.3:
                    head = _braked(self._head, bend, spline.degree)
            else:
                instants = (times[:, None] + spline.step * np.arange(8) / 8).ravel()
                ratio = self._gait.speed / lengths(trajectory.velocity(instants)).max()
                side *= (1 - cut) * min(max(ratio, 0.9), 1.0)
        return plan

    def _polygon(
        self,
        head: Array,
        side: float,
        bend: float,
        stops: Sequence[Stop],
        sketch: Sketch,
        terrain: Terrain,
        traffic: Traffic,
        care: int,
    ) -> tuple[Array, Array]:
        """The corners, and the time in s at which each ramp begins or the last one ends."""
        spline, gait, degree = self._spline, self._gait, self._spline.degree
        radii = self._criterion.radii(self.covariances)
        surplus = np.maximum(radii - radii[-1], 0.0).max(axis=1)
        closing = (gait.speed + traffic.top_speed) * gait.step
        samples = min(math.ceil(closing / (0.7 * terrain.clearance)), 8) + 2 * care
        samples = max(samples, min(math.ceil(side / (0.35 * terrain.clearance)), 32))

        polygon, times = head, gait.step * np.arange(len(head) - degree + 1.0)
        for stop in stops:
            rough = sketch(polygon[-1], times[-1] + spline.delay * gait.step, stop, side)
            leg = np.vstack([polygon[-degree:], rough[1:], *[stop.position] * degree])
            if np.ptp(leg, axis=0).max() > 1e-7 * side:
                pressed = times[-1] + 1.2 * len(leg) * gait.step > stop.due
                haste = _HASTE_NEAR_DEADLINE if pressed else _HASTE
                setting = Setting(
                    spline, gait, terrain, traffic, times[-1], side, samples, haste, surplus, bend
                )
                added = refine(leg, setting)[degree:]
                polygon = np.vstack([polygon, added])
                times = np.append(times, times[-1] + gait.step * np.arange(1, len(added) + 1))
            # At rest, one ramp may last any time.
            if times[-1] + 1e-6 < stop.stay < np.inf:
                polygon, times = np.vstack([polygon, polygon[-1]]), np.append(times, stop.stay)
        return np.vstack([polygon, polygon[-1]]), np.append(times, times[-1] + gait.step)


def _braked(head: Array, bend: float, degree: int) -> Array:
    """``head``, and then the corners that bring the robot to rest in a straight line."""
    stride = head[-1] - head[-2]
    shares = np.arange(1.0, 0.0, -bend / max(float(lengths(stride)), 1e-12))[1:]
    corners = np.vstack([head, head[-1] + np.cumsum(shares)[:, None] * stride])
    return np.vstack([corners, *[corners[-1]] * (degree - 1)])
