"""The times at which the Monte Carlo steps: closer together wherever a collision could hide."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.evaluation.contacts import Contacts
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, Mask, lengths

LONGEST_STEP = 0.05
"""In s. Every multiple of it is among the times."""

_MOST_STEPS = 1_000_000
_MOST_ROBOT_STEPS = 10_000_000
_FINEST = 1e-8
"""In m: the shallowest graze that is sure to be found."""


def settled_time(
    scenario: Scenario, trajectories: Sequence[Trajectory], within: float = 1e-4
) -> float:
    """When all goals are past due, the noise has built up, and the means are parked; in s.

    A mean counts as parked once it stays ``within`` m of where it ends.
    """
    times = [goal.by or 0.0 for robot in scenario.robots for goal in scenario.goals_of(robot)]
    for trajectory in trajectories:
        plant, plan = trajectory.plant, trajectory.plan
        transient = trajectory.state(plan.end).mean - plant.equilibrium @ plan.positions[-1]
        waits = np.linspace(0, 50, 501) / plant.flow.decay_rate
        left = plant.flow.peak(plant.flow.advance(np.tile(transient, (len(waits), 1)), waits))
        wait = waits[min(int((left > within).sum()), len(waits) - 1)]
        times += [plan.end + wait, 3 / plant.flow.decay_rate]
    return float(max(times))


def step_times(
    scenario: Scenario, trajectories: Sequence[Trajectory], duration: float, wanted: Array
) -> Array:
    """Sorted times from 0 to ``duration`` s, with all the ``wanted`` ones among them."""
    parts = math.ceil(LONGEST_STEP / _noise_step(scenario) - 1e-9)
    _refuse_too_many(duration / LONGEST_STEP * parts, scenario, duration)
    times = np.arange(math.ceil(duration / LONGEST_STEP * parts)) / parts * LONGEST_STEP
    times = np.unique(np.concatenate([times[times < duration], [duration], wanted]))

    contacts, found = Contacts(scenario), [times]
    starts, ends = times[:-1], times[1:]
    chunk = max(200_000 // len(trajectories), 1)
    while len(starts):
        coarse = np.concatenate(
            [
                _too_coarse(
                    scenario, trajectories, contacts, starts[i : i + chunk], ends[i : i + chunk]
                )
                for i in range(0, len(starts), chunk)
            ]
        )
        middles = (starts + ends) / 2
        coarse &= ends - starts > 1e-13 * np.maximum(ends, 1.0)
        found.append(middles[coarse])
        _refuse_too_many(sum(map(len, found)), scenario, duration)
        starts = np.column_stack([starts, middles])[coarse].ravel()
        ends = np.column_stack([middles, ends])[coarse].ravel()
    return np.unique(np.concatenate(found))


def _noise_step(scenario: Scenario) -> float:
    """A step in s in which the noise is nearly a Brownian motion, and small beside the bodies."""
    step = LONGEST_STEP
    for robot in scenario.robots:
        plant = robot.plant
        if plant.noise.any() or robot.start_covariance.any():
            step = min(step, 0.2 / np.abs(np.linalg.eigvals(plant.flow.matrix)).max())
        if plant.noise.any() and plant.damping is None:
            step = min(step, max((robot.diameter / 10) ** 2 / plant.noise.max(), 1e-3))
    return step


def _refuse_too_many(steps: float, scenario: Scenario, duration: float) -> None:
    most = min(_MOST_STEPS, _MOST_ROBOT_STEPS // len(scenario.robots))
    if steps > most:
        raise InvalidValue(
            "duration",
            f"{duration:g} s of this plan take more than the limit of {most:,} steps; "
            "simulate a shorter time with --duration",
        )


def _too_coarse(
    scenario: Scenario,
    trajectories: Sequence[Trajectory],
    contacts: Contacts,
    starts: Array,
    ends: Array,
) -> Mask:
    """Which intervals are too long for a straight line to stand in for the means."""
    first, last, bends, covariances = (
        np.stack(column, axis=1)
        for column in zip(*(_chords(each, starts, ends) for each in trajectories), strict=True)
    )
    radii, lasting = np.array([[r.diameter / 2, r.lasting_error] for r in scenario.robots]).T
    strays = bends + lasting + 6 * np.sqrt(np.einsum("knii->kn", covariances).clip(0))
    coarse: Mask = (bends / radii).max(axis=1) > 1 / 20
    for k in np.flatnonzero(~coarse):
        pairs = contacts.near(first[k], last[k], strays[k])
        if len(pairs.own) == 0:
            continue
        before, after = contacts.relative(first[k], pairs), contacts.relative(last[k], pairs)
        _, clearance, normals = pairs.closest(before, after)
        spread = contacts.summed(covariances[k], pairs)
        sigma = np.sqrt(np.einsum("ki,kij,kj->k", normals, spread, normals).clip(0))
        # Lasting errors spread the runs as noise of this size would.
        sigma += contacts.summed(lasting, pairs) / 6
        bend = contacts.summed(bends[k], pairs)
        at_ends = np.minimum(pairs.clearances(before), pairs.clearances(after))
        dip = at_ends - clearance

        in_doubt = np.abs(clearance) <= bend + 6 * sigma
        bent = in_doubt & (bend > np.maximum(sigma / 20, _FINEST / 2))
        # The rate per instant is read at the ends, so one of them must be near the closest point.
        passed = (clearance <= 6 * sigma) & (at_ends > -6 * sigma)
        coarse[k] = (bent | (passed & (dip > np.maximum(sigma / 20, _FINEST / 2)))).any()
    return coarse


def _chords(trajectory: Trajectory, starts: Array, ends: Array) -> tuple[Array, ...]:
    """On k sorted intervals: the means at the ends, their bend from that line, and covariances."""
    first, last = trajectory.mean(starts), trajectory.mean(ends)
    knots = trajectory.breakpoints
    owners = np.maximum(np.searchsorted(starts, knots, side="right") - 1, 0)
    cuts = np.sort(np.append(starts, knots[(starts[owners] < knots) & (knots < ends[owners])]))
    owners = np.searchsorted(starts, cuts, side="right") - 1
    pieces = trajectory.enclose(cuts, np.minimum(np.append(cuts[1:], np.inf), ends[owners]))
    # What remains on an interval of no length is rounding, which no shorter step would cure.
    curves = pieces.error - trajectory.enclose(cuts, cuts).error
    shares = (cuts - starts[owners]) / (ends - starts)[owners]
    kinks = lengths(pieces.first - first[owners] - shares[:, None] * (last - first)[owners])
    leading = np.searchsorted(cuts, starts)
    bends = np.maximum.reduceat(curves, leading) + np.maximum.reduceat(kinks, leading)
    return first, last, bends, trajectory.covariance(ends)
