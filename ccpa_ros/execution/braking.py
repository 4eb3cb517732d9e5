"""Stops that stay on the path: the robot plays its plan ever more slowly.

At the pace p the plan's time τ advances by p seconds each second, and the mean accelerates by

    p² a(τ) - q v(τ),   q = -dp/dt,

where v and a are the plan's own. So a stop differs from the plan only in timing, which is what
the timing slack certifies. q is as large as the robot's limit allows beside p² a.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.limits import accelerating_time

ASSUMED_SPEED = 2.0
"""In m/s, for the stopping time of a robot that has an acceleration limit and no speed limit."""

_SHARES = (0.96, 0.9, 0.7)
"""Of the spare acceleration, tried in turn. Ramps between samples overshoot a little."""

_STEP = (0.002, 0.02)
"""The least and the most seconds between samples: a twentieth of the plant's time constant."""

_EDGE = 1e-4
"""Seconds on either side of a jump, over which the setpoint makes it."""


class Braking(NamedTuple):
    """Setpoints whose times count from 0, and the seconds of the plan that they use up."""

    plan: Plan
    overrun: float


def stop_along(trajectory: Trajectory, brake_time: float, limit: float | None) -> Braking:
    """Stop from t = 0, in no less than ``brake_time`` s and within ``limit`` m/s²."""
    stops = []
    for share in _SHARES:
        pacing = _pacing(trajectory, brake_time, limit, share)
        stops.append(Braking(_setpoints(trajectory, pacing), float(pacing.progress[-1])))
        if limit is None:
            break
        braked = Trajectory(trajectory.plant, stops[-1].plan, trajectory.initial)
        if accelerating_time(braked, limit, from_rest=False) is None:
            return stops[-1]
    # If none keeps the limit, the plan itself does not, and the shortest stop is best.
    return stops[0]


def braking_limit(robot: Robot) -> float | None:
    """The acceleration in m/s² that its stops keep, if any."""
    return robot.max_braking or robot.max_acceleration


def longest_overrun(robot: Robot, settings: TrackingSettings) -> float:
    """The most seconds of its plan that a stop uses up. The timing slack must cover them."""
    return settings.brake_time / 2 + _limited_overrun(robot)


def longest_stop(robot: Robot, settings: TrackingSettings) -> float:
    """The most seconds that a stop takes."""
    return settings.brake_time + 2 * _limited_overrun(robot)


def _limited_overrun(robot: Robot) -> float:
    """The worst case is a plan that slows at its own limit, and so leaves the least to spare."""
    planned, limit = robot.max_acceleration, braking_limit(robot)
    if planned is None or limit is None:
        return 0.0
    spare = 1 - planned / (limit * _SHARES[1] ** 2)
    factor = min(-math.log(spare) / 2, 1.0) if spare > 0 else 1.0
    return factor * (robot.max_speed or ASSUMED_SPEED) / planned


class _Pacing(NamedTuple):
    """k cells of constant q (``slowing``, in 1/s), and the time, τ and p at their k + 1 edges."""

    times: Array
    progress: Array
    paces: Array
    slowing: Array


def _step(trajectory: Trajectory) -> float:
    fastest = np.abs(np.linalg.eigvals(trajectory.plant.flow.matrix)).max()
    return float(np.clip(0.05 / fastest, *_STEP))


def _pacing(
    trajectory: Trajectory, brake_time: float, limit: float | None, share: float
) -> _Pacing:
    rows, energy = [(0.0, 0.0, 1.0, 0.0)], 1.0
    while True:
        edges = _cells(trajectory, rows[-1][1])
        inset = np.diff(edges) / 1000
        ends = np.stack([edges[:-1] + inset, edges[1:] - inset], axis=1)
        v, a = trajectory.velocity(ends), trajectory.acceleration(ends)
        products = np.stack([(v * v).sum(-1), (v * a).sum(-1), (a * a).sum(-1)], axis=-1)
        for length, cell in zip(np.diff(edges).tolist(), products.tolist(), strict=True):
            slowing = 1 / brake_time
            if limit is not None:
                allowed = limit * (energy + share * (1 - energy))
                slowing = min(slowing, *(share * _spare(end, energy, allowed) for end in cell))
            # The energy p² falls by 2 q for each second of the plan.
            is_last = 2 * slowing * length >= energy - 1e-12
            length = energy / (2 * slowing) if is_last else length
            energy = 0.0 if is_last else energy - 2 * slowing * length
            (time, progress, pace, _), slower = rows[-1], math.sqrt(energy)
            rows.append((time + 2 * length / (pace + slower), progress + length, slower, slowing))
            if is_last:
                times, progresses, paces, slowings = np.array(rows).T
                return _Pacing(times, progresses, paces, slowings[1:])


def _cells(trajectory: Trajectory, since: float) -> Array:
    """Edges for a second of the plan, with one at each of its setpoints.

    The acceleration can jump at any of them, so none is left out, however short its cell.
    """
    step, knots = _step(trajectory), trajectory.breakpoints
    knots = knots[(knots > since) & (knots < since + 1)]
    return _filled(np.concatenate([[since], knots, [since + 1]]), step)


def _filled(edges: Array, step: float) -> Array:
    """``edges``, with each gap cut into equal parts of at most ``step``."""
    counts = np.append(0, np.cumsum(np.maximum(np.ceil(np.diff(edges) / step - 1e-9), 1)))
    return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, edges))


def _spare(products: list[float], energy: float, limit: float) -> float:
    """The largest q with ``|energy a - q v| ≤ limit``, now and at every lower energy."""
    vv, va, aa = products
    if vv < 1e-18:
        return math.inf
    # A plan at exactly its limit leaves nothing, and the stop would never begin.
    room = max(limit**2 - energy**2 * aa, 1e-8 * limit**2)
    along = energy * va
    return min((along + math.sqrt(along**2 + vv * room)) / vv, limit / math.sqrt(vv))


def _setpoints(trajectory: Trajectory, pacing: _Pacing) -> Plan:
    """The plan's own setpoints at τ, plus what makes the plant keep the slower pace."""
    plant, plan = trajectory.plant, trajectory.plan
    times = _samples(trajectory, pacing)
    cell = np.clip(np.searchsorted(pacing.times, times) - 1, 0, len(pacing.slowing) - 1)
    elapsed, slowing = times - pacing.times[cell], pacing.slowing[cell]
    pace = pacing.paces[cell] - slowing * elapsed
    at = pacing.progress[cell] + (pacing.paces[cell] + pace) / 2 * elapsed
    slowing[[0, -1]], pace = 0.0, pace[:, None]
    setpoints, velocity = plan.setpoint(at), trajectory.velocity(at)
    if plant.damping is None:
        force = (pace - 1) * velocity
    else:
        drag = velocity @ plant.damping.T
        acceleration = (
            trajectory.mean(at) @ (plant.drift - plant.gain).T + setpoints @ plant.gain.T - drag
        )
        force = (pace**2 - 1) * acceleration - slowing[:, None] * velocity + (pace - 1) * drag
    setpoints += force @ np.linalg.pinv(plant.gain).T
    setpoints[-1] = plant.setpoint_for(trajectory.mean(at[-1]))
    return Plan(times, setpoints, True)


def _samples(trajectory: Trajectory, pacing: _Pacing) -> Array:
    """Times of the stop: each cell's edges, or just either side of one where the setpoint jumps."""
    plan, edges = trajectory.plan, pacing.times
    steps = plan.times[lengths(plan.origins - plan.positions) > 0]
    jumps = (np.abs(pacing.progress[:, None] - steps) <= _EDGE).any(axis=1)
    if trajectory.plant.damping is not None:
        jumps |= np.diff(pacing.slowing, prepend=0.0, append=0.0) != 0
    times = np.concatenate([edges[~jumps], edges[jumps] - _EDGE, edges[jumps] + _EDGE])
    inner = np.unique(times[(times > _EDGE / 2) & (times < edges[-1] - _EDGE / 2)])
    inner = inner[np.diff(inner, prepend=0.0) > _EDGE / 10]
    return _filled(np.concatenate([[0.0], inner, edges[-1:]]), _step(trajectory))
