"""The plans that WAIT and FREE choose among: the goals in order, with setpoints inserted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.easing import Easing

UNDER_THE_LIMIT = 0.999
"""The share of ``max_speed`` that is used, so that rounding cannot break the limit."""

_INSTANT = 1e-6

_STREAM_PERIOD = 0.02
"""Jumps fall on multiples of this many seconds, so that a 50 Hz stream delays them all alike."""


class Moves(NamedTuple):
    """For each of n candidates, m moves of the setpoint from one place to the next.

    Attributes:
        begins: In s, shape (n, m).
        arrives: In s, shape (n, m). A move that arrives as it begins is a jump.
        places: In m, shape (n, m + 1, d).
        ends: When the mean has reached the last goal, roughly, in s; shape (n,).
    """

    begins: Array
    arrives: Array
    places: Array
    ends: Array


class Itinerary:
    """Turns inserted setpoints into plans for one task.

    Without a speed limit each setpoint is held, as in the paper. With one, the setpoint ramps
    towards it at the cruise speed, until it gets there or its time is up. With a limit on
    acceleration the ramps are eased.

    Attributes:
        home: The setpoint that holds the robot at its start, in m; shape (d,).
        targets: The setpoint of each goal, in m; shape (g, d).
        top_speed: The cruise speed in m/s at which the mean settles just under its limit, or inf.
    """

    def __init__(self, task: Task, tolerance: float) -> None:
        plant, limit = task.robot.plant, task.robot.max_speed
        d = plant.dimension
        self._task, self._tolerance = task, tolerance
        self._easing = easing = Easing.of(task)
        self.home = _home(task) if easing is None else easing.rest
        self.targets = plant.setpoint_for(np.array([goal.position for goal in task.goals]))
        self._due = np.array([np.nan if goal.by is None else goal.by for goal in task.goals])
        self._leave_by = np.append(self._due[:-1], np.inf)
        gain = max(float(np.linalg.norm(plant.equilibrium[:d], 2)), 1e-9)
        self.top_speed = np.inf if limit is None else UNDER_THE_LIMIT * limit / gain
        if easing is not None:
            self.top_speed = min(self.top_speed, easing.cruise_speed / gain)

        fastest = np.abs(np.linalg.eigvals(plant.flow.matrix)).max()
        jumps = np.isinf(self.top_speed)
        self._tick = _STREAM_PERIOD if jumps and fastest * _STREAM_PERIOD < 0.3 else 0.0

        # The most that is left, after each time, of a unit jump and of a unit change of velocity.
        self._times = np.linspace(0, 30, 301) / plant.flow.decay_rate
        fading = plant.flow.transitions(self._times)[:, :d]
        self._jump_left, self._ramp_left = (
            np.maximum.accumulate(np.linalg.norm(fading @ each, 2, axis=(1, 2))[::-1])[::-1]
            for each in (plant.equilibrium, plant.lag)
        )
        self._unsettled = float(plant.flow.peak(task.state.mean - plant.equilibrium @ self.home))

    def moves(self, waits: Array, inserted: Array, speed: float) -> Moves:
        """The moves of n candidates, at the cruise ``speed`` in m/s.

        Args:
            waits: Until when each stays at home, in s; shape (n,). Goals due earlier are dropped.
            inserted: Rows (t, setpoint), shape (n, v, 1 + d). As in the paper, each applies
                from the setpoint before it until its own time.
        """
        count, goals = len(waits), len(self.targets)
        each = np.arange(count)
        inserted = inserted[each[:, None], np.argsort(inserted[..., 0], axis=1)]
        if self._tick:
            waits = np.ceil(waits / self._tick) * self._tick
            inserted[..., 0] = np.ceil(inserted[..., 0] / self._tick) * self._tick
        never = np.zeros((count, 1, inserted.shape[2]))
        never[..., 0] = np.inf
        pending = np.concatenate([inserted, never], axis=1)
        next_goal, next_inserted = np.zeros((2, count), dtype=np.intp)
        now, places = waits, [np.tile(self.home, (count, 1))]
        begins, arrives = [], []
        behind: Array = self._unsettled * np.interp(waits, self._times, self._jump_left)
        for _ in range(goals + inserted.shape[1]):
            here, extra, target = places[-1], pending[each, next_inserted], self.targets[next_goal]
            due = self._leave_by[next_goal]
            if (untimed := np.isnan(due)).any():
                due = np.where(
                    untimed, now + self._duration(lengths(target - here), behind, speed), due
                )
            detour = extra[:, 0] < due
            target = np.where(detour[:, None], extra[:, 1:], target)
            until = np.maximum(np.minimum(extra[:, 0], due), now)
            needed = lengths(target - here) / speed
            taken = np.minimum(needed, until - now)
            share = np.where(needed > 0, taken / np.maximum(needed, 1e-300), until > now)
            places.append(
                np.where(share[:, None] < 1, here + share[:, None] * (target - here), target)
            )
            begins.append(now)
            arrives.append(now + taken)
            moved, was_behind = lengths(places[-1] - here), behind
            behind = (behind + moved) * np.interp(until - arrives[-1], self._times, self._jump_left)
            now, next_goal, next_inserted = until, next_goal + ~detour, next_inserted + detour
        ends = begins[-1] + self._duration(moved, was_behind, speed)
        return Moves(np.stack(begins, 1), np.stack(arrives, 1), np.stack(places, 1), ends)

    def plan(self, wait: float, inserted: Array, speed: float) -> Plan:
        """One candidate of `moves` as a plan; ``inserted`` has the shape (v, 1 + d)."""
        begins, arrives, places, end = (
            part[0] for part in self.moves(np.array([wait]), inserted[None], speed)
        )
        rows = [(0.0, self._task.setpoint if self._easing is None else self.home, False)]

        def hold(place: Array, until: float) -> None:
            if until >= rows[-1][0] + _INSTANT:
                rows.append((until, place, False))

        if np.isfinite(speed) and (self.home != rows[0][1]).any():
            hold(self.home, _INSTANT)
        for begin, arrive, here, there in zip(begins, arrives, places, places[1:], strict=False):
            if (here != there).any():
                hold(here, begin)
                if np.isfinite(speed):
                    rows.append((rows[-1][0] + max(arrive - begin, _INSTANT), there, True))
        if (rows[-1][1] != places[-1]).any():
            due = self._due[-1] if self._due[-1] > rows[-1][0] else end
            rows.append((max(due, rows[-1][0] + _INSTANT), places[-1], False))
        plan = Plan(*zip(*rows, strict=True))
        return plan if self._easing is None else self._easing.applied_to(plan)

    def _duration(self, distances: Array, behind: Array, speed: float) -> Array:
        """The time in s to move the setpoint that far, and for a mean that far behind to arrive."""
        near = 0.5 * self._tolerance
        sizes = np.maximum(distances + behind, 1e-12)
        settling = np.interp(-near / sizes, -self._jump_left, self._times)
        if np.isfinite(speed):
            settling = np.minimum(settling, np.interp(-near / speed, -self._ramp_left, self._times))
        easing = 0.0 if self._easing is None else self._easing.duration
        return np.asarray(distances / speed + settling + easing)


def _home(task: Task) -> Array:
    plant, limit = task.robot.plant, task.robot.max_speed
    if (task.setpoint == task.position).all():
        return plant.setpoint_for(task.position)
    if plant.damping is None and limit is not None:
        # A robot that has fallen behind its setpoint would break its limit to catch up.
        velocity = plant.flow.matrix @ task.position + plant.gain @ task.setpoint
        if (speed := float(lengths(velocity))) > limit:
            excess = velocity * (1 - UNDER_THE_LIMIT * limit / speed)
            return task.setpoint - np.linalg.pinv(plant.gain) @ excess
    return task.setpoint
