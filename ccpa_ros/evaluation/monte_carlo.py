"""Collision rates and the paper's quantities A to C, from noisy runs of a plan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from ccpa_ros.errors import InvalidValue
from ccpa_ros.evaluation.contacts import Contacts, Pairs, beyond, closest_approach
from ccpa_ros.evaluation.noise import Disturbance
from ccpa_ros.evaluation.timeline import LONGEST_STEP, settled_time, step_times
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, Mask, lengths, positive
from ccpa_ros.safety.certificate import follow_all

CONFIDENCE = 0.95

_BATCH_ROBOTS = 20_000
"""Robots times draws that advance together. It fixes the memory."""


@dataclass(frozen=True)
class Rate:
    """``count`` of ``draws`` runs."""

    count: int
    draws: int

    @property
    def share(self) -> float:
        """From 0 to 1."""
        return self.count / self.draws

    @property
    def interval(self) -> tuple[float, float]:
        """The exact (Clopper-Pearson) 95% confidence interval of the probability."""
        tail, hits, misses = (1 - CONFIDENCE) / 2, self.count, self.draws - self.count
        low = betaincinv(hits, misses + 1, tail) if hits else 0.0
        return float(low), float(betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0)


@dataclass(frozen=True)
class Report:
    """What happened in the runs. A pair is two robots, or a robot and an obstacle or wall.

    Attributes:
        per_run: Runs with any collision at any time; the paper's A.
        per_instant: Runs in which ``worst_pair`` overlapped at ``worst_time``. Delta bounds this.
        worst_pair: The pair that overlapped most often at one instant, if any did.
        worst_time: That instant, in s.
        pairs: For each pair that ever collided, in how many runs; the most frequent first.
        path_length: The paper's B: in m, summed over robots, from positions 50 ms apart.
        goal_error: The paper's C: the squared distance to each goal when due, summed; in m².
        duration: Of a run, in s.
        steps: In a run.
    """

    per_run: Rate
    per_instant: Rate
    worst_pair: tuple[str, str] | None
    worst_time: float | None
    pairs: Mapping[tuple[str, str], Rate]
    path_length: float
    goal_error: float
    duration: float
    steps: int

    @property
    def collision_rate(self) -> float:
        """The share of runs with any collision."""
        return self.per_run.share


def simulate(
    scenario: Scenario,
    plans: Mapping[str, Plan],
    draws: int = 1000,
    noise: str = "gaussian",
    seed: int = 0,
    duration: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Report:
    """Run ``plans`` ``draws`` times, for ``duration`` s or until every robot has parked.

    ``noise`` is "gaussian", "heavy-tailed" or "skewed", each with the scenario's covariance.
    ``progress`` is told the share of the work that is done.
    """
    for key, value, lowest in (("draws", draws, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < lowest:
            raise InvalidValue(key, f"must be a whole number, {lowest} or more, not {value}")
    trajectories = list(follow_all(scenario, plans).values())
    if duration is None:
        duration = settled_time(scenario, trajectories)
    runs = _Runs(scenario, trajectories, positive("duration", duration), noise)
    random = np.random.default_rng(seed)
    batch, done = max(_BATCH_ROBOTS // len(trajectories), 16), 0
    while done < draws:
        size = min(batch, draws - done)

        def advanced(share: float, done: int = done, size: int = size) -> None:
            if progress is not None:
                progress((done + share * size) / draws)

        runs.add(size, random, advanced)
        done += size
    return runs.report(draws)


class _Runs:
    """Totals over batches of runs. Nothing here grows with their number."""

    def __init__(
        self, scenario: Scenario, trajectories: Sequence[Trajectory], duration: float, noise: str
    ) -> None:
        goals = _goal_times(scenario, trajectories, duration)
        self._times = step_times(scenario, trajectories, duration, np.array(list(goals)))
        self._goals = {int(np.searchsorted(self._times, t)): due for t, due in goals.items()}
        self._means = np.stack([each.mean(self._times) for each in trajectories], axis=1)
        self._contacts = Contacts(scenario)
        self._disturbance = Disturbance(scenario.robots, self._times, noise)
        self._noises = np.array([robot.plant.noise for robot in scenario.robots])
        self._is_smooth = np.array([robot.plant.damping is not None for robot in scenario.robots])
        marks = self._times / LONGEST_STEP
        self._is_mark = (np.abs(marks - np.round(marks)) < 1e-9) | (self._times == duration)

        self._collided = 0
        self._path_length = self._goal_error = 0.0
        self._by_pair: Counter[tuple[int, int]] = Counter()
        self._by_instant: Counter[tuple[int, int, int]] = Counter()

    def add(
        self, draws: int, random: np.random.Generator, advanced: Callable[[float], None]
    ) -> None:
        struck: dict[tuple[int, int], Mask] = {}
        for step, deviations in enumerate(self._disturbance.deviations(draws, random)):
            positions = self._means[step][:, :, None] + deviations
            strays = np.sqrt(_squares(deviations).max(axis=1))
            if step == 0:
                previous, previous_strays, marked = positions, strays, positions
            reach = np.maximum(strays, previous_strays)
            for pair, touched, inside in self._collisions(step, previous, positions, reach, random):
                struck[pair] = touched | struck.get(pair, False)
                if inside:
                    self._by_instant[(step, *pair)] += inside
            if self._is_mark[step]:
                self._path_length += float(np.sqrt(_squares(positions - marked)).sum())
                marked = positions
            for robot, goal in self._goals.get(step, ()):
                self._goal_error += float(((positions[robot] - goal[:, None]) ** 2).sum())
            previous, previous_strays = positions, strays
            advanced(step / len(self._times))
        self._by_pair.update({pair: int(runs.sum()) for pair, runs in struck.items()})
        self._collided += int(np.any(list(struck.values()), axis=0).sum())

    def _collisions(
        self, step: int, before: Array, after: Array, strays: Array, random: np.random.Generator
    ) -> list[tuple[tuple[int, int], Mask, int]]:
        """For each pair that touches in this step: in which runs, and in how many at its end."""
        contacts, earlier = self._contacts, max(step - 1, 0)
        seconds = self._times[step] - self._times[earlier]
        # Noise that enters through the velocity bends a path as little as this weaker one would.
        wander = (
            self._noises * (seconds * np.where(self._is_smooth, seconds**2 / 12, 1))[:, None, None]
        )
        # A Brownian bridge strays four of these deviations with probability exp(-32).
        leeway = 4 * np.sqrt(np.einsum("nii->n", wander))
        pairs = contacts.near(self._means[earlier], self._means[step], strays + leeway)
        if len(pairs.own) == 0:
            return []
        first, last = contacts.relative(before, pairs), contacts.relative(after, pairs)
        outside = beyond(last, pairs.lows[..., None], pairs.highs[..., None])
        clearances = np.sqrt(_squares(outside)) - pairs.contact[:, None]
        within = np.sqrt(_squares(last - first) + 1e-18) + contacts.summed(leeway, pairs)[:, None]
        inside = clearances <= 0
        touched = inside.copy()
        rows, runs = np.nonzero((clearances <= within) & ~inside)
        if len(rows):
            chances = _crossing_chances(
                first[rows, :, runs],
                last[rows, :, runs],
                contacts.pairs(pairs.own[rows], pairs.other[rows]),
                contacts.summed(wander, pairs)[rows],
            )
            touched[rows, runs] = random.random(len(rows)) < chances
        return [
            ((int(pairs.own[row]), int(pairs.other[row])), touched[row], int(inside[row].sum()))
            for row in np.flatnonzero(touched.any(axis=1))
        ]

    def report(self, draws: int) -> Report:
        names, worst_pair, worst_time, overlaps = self._contacts.names, None, None, 0
        if self._by_instant:
            (step, own, other), overlaps = self._by_instant.most_common(1)[0]
            worst_pair, worst_time = (names[own], names[other]), float(self._times[step])
        return Report(
            per_run=Rate(self._collided, draws),
            per_instant=Rate(overlaps, draws),
            worst_pair=worst_pair,
            worst_time=worst_time,
            pairs={
                (names[a], names[b]): Rate(n, draws) for (a, b), n in self._by_pair.most_common()
            },
            path_length=self._path_length / draws,
            goal_error=self._goal_error / draws,
            duration=float(self._times[-1]),
            steps=len(self._times) - 1,
        )


def _squares(vectors: Array) -> Array:
    """Squared lengths of vectors of shape (k, d, draws)."""
    return np.einsum("kib,kib->kb", vectors, vectors)


def _crossing_chances(first: Array, last: Array, pairs: Pairs, wander: Array) -> Array:
    """The probability of a touch between two steps, given both; shape (k,).

    The path is a Brownian bridge whose free covariance would be ``wander`` (k, d, d). The body
    is replaced by its tangent half-space, which holds it, so the answer errs upwards.
    """
    share, offsets = closest_approach(first, last, pairs.lows, pairs.highs)
    clearance = lengths(offsets) - pairs.contact
    normals = offsets / np.maximum(lengths(offsets), 1e-150)[:, None]
    rise = np.einsum("ki,ki->k", normals, last - first)
    heights = (clearance - share * rise) * (clearance + (1 - share) * rise)
    variance = np.maximum(np.einsum("ki,kij,kj->k", normals, wander, normals), 1e-200)
    return np.where(clearance <= 0, 1.0, np.exp(-np.clip(2 * heights / variance, 0, 700)))


def _goal_times(
    scenario: Scenario, trajectories: Sequence[Trajectory], duration: float
) -> dict[float, list[tuple[int, Array]]]:
    """By time, the robots that have a goal due and where it is.

    An untimed goal on the way is due when the mean comes closest, and the last when the run ends.
    """
    due: dict[float, list[tuple[int, Array]]] = {}
    for number, (robot, trajectory) in enumerate(zip(scenario.robots, trajectories, strict=True)):
        goals, since = scenario.goals_of(robot), 0.0
        arrivals = (
            arrival_times(trajectory, goals, scenario.goal_tolerance) if goals[1:] else [None]
        )
        for index, goal in enumerate(goals):
            time = duration if goal.by is None else min(goal.by, duration)
            if goal.by is None and index < len(goals) - 1:
                times = np.linspace(min(arrivals[index] or since, duration), duration, 2000)
                time = float(times[lengths(trajectory.mean(times) - goal.position).argmin()])
            due.setdefault(time, []).append((number, goal.position))
            since = arrivals[index] or since
    return due
