"""The paper's FREE: insert the setpoint, anywhere in time and space, that costs least."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.insertion import BUFFER, Insertion
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.sketch import Sketch, quiet_time
from ccpa_ros.safety.rules import Body

_BATCH = 120
_GENERATIONS = 10
_MAX_INSERTED = 6
_ATTEMPTS = 4
_NEAR_BEST = 1.002
"""A search ends early once it costs no more than this many times the straight lines."""


class _Found(NamedTuple):
    cost: float
    depth: float
    inserted: Array


class Free(Insertion):
    """A `Resolver` that minimises the paper's cost over the inserted setpoints.

    The local optimiser is an evolution strategy, since the cost has kinks and the sketch judges a
    hundred candidates in little more time than one. Its starts advance together.
    """

    def __init__(
        self, task: Task, terms: Terms, rng: np.random.Generator, expired: Expired
    ) -> None:
        super().__init__(task, terms, rng, expired)
        self._inserted_in: dict[Plan, Array] = {}
        self.stops = np.vstack([self.itinerary.home, self.itinerary.targets])
        d = task.robot.plant.dimension
        blur = terms.rules.criterion.radii(task.robot.plant.steady_covariance[:d, :d]).max()
        self._width = task.robot.diameter + 2 * float(blur)
        self.extent = float(lengths(np.ptp(self.stops, axis=0)))
        places = np.array([task.position, *(goal.position for goal in task.goals)])
        shortest = float(lengths(np.diff(places, axis=0)).sum())
        self.good_enough = _NEAR_BEST * terms.tuning.path_weight * shortest

    def opening(self) -> Plan:
        """Straight to each goal in turn, or round the obstacles if it finds a way."""
        direct = super().opening()
        if self.terms.rules.world.is_empty or self.is_clear(direct, []):
            return direct
        return self.avoid(direct, []) or direct

    def avoid(self, plan: Plan, others: Sequence[Body]) -> Plan | None:
        """Insert setpoints into ``plan``, or into the direct plan if that comes cheaper."""
        kept, speed = self._inserted_in.get(plan, self.nothing), self.speed
        quiet = quiet_time(others, self.terms.rules.timing_slack)
        width = self._width + max((body.diameter for body in others), default=0.0) / 2
        for attempt in range(_ATTEMPTS):
            horizon = max(quiet, self.duration(kept, speed), 0.1) * (1.2 + 0.4 * attempt)
            sketch = Sketch(self.task, self.terms, others, horizon, fineness=1 + attempt / 2)
            search = _InsertionSearch(self, sketch, speed, horizon, width * (1 + attempt), attempt)
            found = search.run(kept)
            if self.expired():
                return None
            speed = self.lawful_speed(0.0, found.inserted, speed)
            candidate = self.itinerary.plan(0.0, found.inserted, speed)
            if self.is_clear(candidate, others):
                self._inserted_in[candidate] = found.inserted
                return candidate
            if found.depth < BUFFER:
                kept = found.inserted
        # The sketch can overlook a long, narrow hazard, such as a neighbour under a large slack.
        outwait = self.itinerary.plan(1.5 * quiet, self.nothing, self.speed)
        return outwait if self.is_clear(outwait, others) else None


class _InsertionSearch:
    """One attempt. Each later one samples more finely, roams further and keeps a wider buffer."""

    def __init__(
        self, free: Free, sketch: Sketch, speed: float, horizon: float, width: float, attempt: int
    ) -> None:
        self._free, self._rng, self._sketch = free, free.rng, sketch
        self._speed, self._horizon, self._width = speed, horizon, width
        self._buffer = BUFFER * 2**attempt
        self._roam = max(free.extent / 2, 2 * width) + attempt * width

    def run(self, kept: Array) -> _Found:
        """The cheapest set of setpoints found, with as few as clear everything."""
        best = self._insert(self._free.nothing)
        # Building on the setpoints that are kept can hardly cost less than they do now.
        if 0 < len(kept) < _MAX_INSERTED and best.cost > 1.01 * self._cost_alone(kept):
            best = min(best, self._insert(kept), key=lambda found: found.cost)
        while best.depth > 0 and len(best.inserted) < _MAX_INSERTED:
            more = self._insert(best.inserted)
            if more.depth > 0.95 * best.depth:
                break
            best = more
        return best

    def _cost_alone(self, inserted: Array) -> float:
        costs, depths = self._judge(inserted[None])
        return float(costs[0] - self._free.terms.tuning.collision_weight * depths[0])

    def _insert(self, base: Array) -> _Found:
        """Optimise one more setpoint, and adjust those in ``base`` with it."""
        starts = self._free.terms.tuning.starts
        count = max(2 * _BATCH, starts)
        pool = np.concatenate([np.tile(base, (count, 1, 1)), self._guesses(count)[:, None]], axis=1)
        costs, depths = self._judge(pool)
        for generation in range(_GENERATIONS):
            if self._free.expired() or costs.min() <= self._free.good_enough:
                break
            # The poorer starts drop out, which leaves more trials for the rest.
            alive = np.argsort(costs)[
                : max(round(starts ** (1 - generation / (_GENERATIONS - 2))), 1)
            ]
            pool, costs, depths = pool[alive], costs[alive], depths[alive]
            brood = max(_BATCH // len(pool), 4)
            trials = self._mutated(np.repeat(pool, brood, axis=0), 0.75**generation)
            trial_costs, trial_depths = self._judge(trials)
            best = trial_costs.reshape(-1, brood).argmin(axis=1) + brood * np.arange(len(pool))
            better = trial_costs[best] < costs
            pool[better], costs[better] = trials[best[better]], trial_costs[best[better]]
            depths[better] = trial_depths[best[better]]
        winner = costs.argmin()
        return _Found(float(costs[winner]), float(depths[winner]), pool[winner])

    def _guesses(self, count: int) -> Array:
        """Rows (t, setpoint), scattered about the direct path; shape (count, 1 + d)."""
        rng, stops = self._rng, self._free.stops
        legs = rng.integers(0, len(stops) - 1, count)
        on_path = stops[legs] + rng.random((count, 1)) * (stops[legs + 1] - stops[legs])
        scatter = self._width / 2 * (2 * self._roam / self._width) ** rng.random((count, 1))
        times = self._horizon * rng.random(count) ** 2
        return self._confined(
            np.column_stack([times, on_path + scatter * rng.normal(size=on_path.shape)])
        )

    def _mutated(self, candidates: Array, scale: float) -> Array:
        rng, (count, setpoints, size) = self._rng, candidates.shape
        steps = (
            scale * rng.normal(size=candidates.shape) * 10 ** rng.uniform(-1, 0, (count, 1, size))
        )
        steps *= rng.random((count, setpoints, 1)) < 1.5 / setpoints
        times = candidates[..., :1] * np.exp(steps[..., :1])
        places = candidates[..., 1:] + self._roam / 2 * steps[..., 1:]
        return self._confined(np.concatenate([times, places], axis=2))

    def _confined(self, rows: Array) -> Array:
        stops = self._free.stops
        low = np.append(1e-3 * self._horizon, stops.min(axis=0) - self._roam)
        return np.clip(rows, low, np.append(self._horizon, stops.max(axis=0) + self._roam))

    def _judge(self, candidates: Array) -> tuple[Array, Array]:
        parts = [
            self._sketch.judge(
                self._free.itinerary.moves(np.zeros(len(part)), part, self._speed), self._buffer
            )
            for part in np.array_split(candidates, 1 + len(candidates) // (4 * _BATCH))
        ]
        costs, depths = np.concatenate(parts, axis=1)
        return costs, depths
