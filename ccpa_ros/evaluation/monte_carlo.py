"""Collision rates and the paper's quantities A to C, from noisy runs of a plan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.evaluation.noise import Disturbance
from ccpa_ros.evaluation.rates import Rate
from ccpa_ros.evaluation.timeline import LONGEST_STEP, settled_time, step_times
from ccpa_ros.evaluation.touches import Instant, Touches, squares
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, Indices, Mask, lengths, positive
from ccpa_ros.safety.certificate import certify, follow_all

_BATCH_ROBOTS = 20_000
"""Robots times draws that advance together. It fixes the memory."""


@dataclass(frozen=True)
class RiskReport:
    """What happened in the runs. A pair is two robots, or a robot and an obstacle or wall.

    Attributes:
        per_run: Runs with any collision at any time; the paper's A.
        per_instant: Runs in which ``worst_pair`` overlapped at ``worst_time``. Its interval
            is for the highest probability of any pair at any step, which delta bounds.
        worst_pair: The pair that overlapped most often at one instant, if any did.
        worst_time: That instant, in s.
        pairs: For each pair that ever collided, in how many runs; the most frequent first.
            Their intervals hold all together.
        path_length: The paper's B: in m, summed over robots, from positions 50 ms apart.
        goal_error: The paper's C: the squared distance to each goal when due, summed; in m².
        duration: Of a run, in s.
        steps: In a run.
        run_risk: For plans certified under ``tube``, the proof's bound on ``per_run``. It assumes
            noise without jumps.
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
    run_risk: float | None = None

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
) -> RiskReport:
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
    return runs.report(draws, _run_risk(scenario, plans, duration))


def _run_risk(scenario: Scenario, plans: Mapping[str, Plan], duration: float) -> float | None:
    """The certificate's ``run_risk``, for ``duration`` s in place of the plan's length."""
    tubes = [tube for robot in scenario.robots if (tube := scenario.envelope(robot).tube)]
    if not tubes or not certify(scenario, plans).certified:
        return None
    return min(sum(tube.risk(duration) for tube in tubes), 1.0)


class _Runs:
    """Totals over batches of runs. Nothing here grows with their number."""

    def __init__(
        self, scenario: Scenario, trajectories: Sequence[Trajectory], duration: float, noise: str
    ) -> None:
        goals = _goal_times(scenario, trajectories, duration)
        self._times = step_times(scenario, trajectories, duration, np.array(list(goals)))
        self._goals = {int(np.searchsorted(self._times, t)): due for t, due in goals.items()}
        self._means = np.stack([each.mean(self._times) for each in trajectories], axis=1)
        self._touches = Touches(scenario, has_jumps=noise != "gaussian")
        self._disturbance = Disturbance(scenario.robots, self._times, noise)
        marks = self._times / LONGEST_STEP
        self._is_mark = (np.abs(marks - np.round(marks)) < 1e-9) | (self._times == duration)

        self._collided = np.zeros(2, int)
        self._path_length = self._goal_error = 0.0
        # Each count of runs is a pair: those that may have had a touch, and those that surely did.
        self._by_pair: dict[tuple[int, int], Indices] = {}
        self._by_instant: Counter[tuple[int, int, int]] = Counter()

    def add(
        self, draws: int, random: np.random.Generator, advanced: Callable[[float], None]
    ) -> None:
        struck: dict[tuple[int, int], Mask] = {}
        for step, deviations in enumerate(self._disturbance.deviations(draws, random)):
            positions = self._means[step][:, :, None] + deviations
            now = Instant(self._times[step], self._means[step], deviations)
            if step == 0:
                previous, marked = now, positions
            for pair, during, at_end in self._touches.between(previous, now, random):
                sure = at_end if self._touches.has_jumps else during
                struck[pair] = np.array([during, sure]) | struck.get(pair, False)
                if at_end.any():
                    self._by_instant[(step, *pair)] += int(at_end.sum())
            if self._is_mark[step]:
                self._path_length += float(np.sqrt(squares(positions - marked)).sum())
                marked = positions
            for robot, goal in self._goals.get(step, ()):
                self._goal_error += float(((positions[robot] - goal[:, None]) ** 2).sum())
            previous = now
            advanced(step / len(self._times))
        for pair, runs in struck.items():
            self._by_pair[pair] = runs.sum(axis=1) + self._by_pair.get(pair, 0)
        if struck:
            self._collided += np.any(list(struck.values()), axis=0).sum(axis=1)

    def report(self, draws: int, run_risk: float | None) -> RiskReport:
        names, worst_pair, worst_time, overlaps = self._touches.contacts.names, None, None, 0
        if self._by_instant:
            (step, own, other), overlaps = self._by_instant.most_common(1)[0]
            worst_pair, worst_time = (names[own], names[other]), float(self._times[step])
        rivals = self._touches.contacts.pair_count

        def rate(counts: Indices, rivals: int) -> Rate:
            return Rate(int(counts[0]), draws, rivals, doubtful=int(counts[0] - counts[1]))

        ranked = sorted(self._by_pair.items(), key=lambda item: -item[1][0])
        return RiskReport(
            per_run=rate(self._collided, 1),
            per_instant=Rate(overlaps, draws, rivals * len(self._times), is_largest=True),
            worst_pair=worst_pair,
            worst_time=worst_time,
            pairs={(names[a], names[b]): rate(counts, rivals) for (a, b), counts in ranked},
            path_length=self._path_length / draws,
            goal_error=self._goal_error / draws,
            duration=float(self._times[-1]),
            steps=len(self._times) - 1,
            run_risk=run_risk,
        )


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
