"""Random plants and plans, and their moments by a route that shares no formula with the package.

The package splits the mean into a steady part and a transient, and solves a Lyapunov equation.
Here each moment's differential equation is made autonomous and handed to scipy's ``expm``.
"""

import numpy as np
import scipy.linalg

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant

KINDS = (
    "diagonal",
    "coupled",
    "rotating",
    "non_normal",
    "stiff",
    "slow",
    "drifting",
    "underdamped",
    "critical",
    "overdamped",
    "coupled_second_order",
)


def expm(matrix):
    """Padded, because scipy 1.10's shortcut for 2x2 matrices overflows."""
    return scipy.linalg.expm(np.pad(matrix, (0, 2)))[:-2, :-2]


def rotation(rng, d):
    return np.linalg.qr(rng.normal(size=(d, d)))[0]


def with_eigenvalues(rng, values):
    axes = rotation(rng, len(values))
    return (axes * values) @ axes.T


def random_covariance(rng, d, size):
    """Zero, diagonal, singular or full, with variances up to ``size``."""
    values = size * 10 ** rng.uniform(-3, 0, d)
    shape = rng.choice(["zero", "diagonal", "one axis", "singular", "full", "full"])
    if shape == "zero":
        return np.zeros((d, d))
    if shape in ("one axis", "singular"):
        values[1:] = 0.0
    return np.diag(values) if shape in ("diagonal", "one axis") else with_eigenvalues(rng, values)


def random_plant(rng, d, kind, noise=0.02):
    rates = rng.uniform(1.0, 7.0, d)
    skew = np.triu(rng.normal(size=(d, d)), 1)
    drift, damping = 0.0, None
    if kind == "diagonal":
        gain = rates
    elif kind == "coupled":
        gain = with_eigenvalues(rng, rates)
    elif kind == "rotating":
        gain = np.diag(rates) + 8 * (skew - skew.T)
    elif kind == "non_normal":
        gain = rates[0] * (np.eye(d) + 4 * skew)
    elif kind == "stiff":
        gain = with_eigenvalues(rng, rates * np.array([1.0, 1e3, 30.0])[:d])
    elif kind == "slow":
        gain, noise = with_eigenvalues(rng, rates / 100), noise / 100
    elif kind == "drifting":
        gain, drift = with_eigenvalues(rng, rates), rng.uniform(-0.3, 0.3, (d, d))
    elif kind == "coupled_second_order":
        gain, damping = with_eigenvalues(rng, rates**2), with_eigenvalues(rng, 2 * rates)
        drift = np.diag(rng.uniform(-0.3, 0.3, d))
    else:
        ratio = {"underdamped": rng.uniform(0.1, 0.6), "critical": 1.0, "overdamped": 4.0}[kind]
        gain, damping = rates**2, 2 * ratio * rates
    return Plant(d, gain, random_covariance(rng, d, noise), drift, damping)


def random_plan(rng, start, reach=3.0, extreme=False):
    """Up to five held or ramped setpoints; ``extreme`` ones last from 1 µs to 1000 s."""
    count = int(rng.integers(0, 6))
    durations = 10 ** rng.uniform(-6, 3, count) if extreme else rng.uniform(0.05, 1.5, count)
    positions = np.vstack([start, start + rng.uniform(-reach, reach, (count, len(start)))])
    return Plan(np.append(0.0, np.cumsum(durations)), positions, rng.random(count + 1) < 0.5)


def system(plant):
    """F, G and the noise of ``dz = (F z + G s) dt + noise``, from the user's own matrices."""
    d = plant.dimension
    if plant.damping is None:
        return plant.drift - plant.gain, plant.gain, plant.noise
    matrix, inputs, noise = np.zeros((2 * d, 2 * d)), np.zeros((2 * d, d)), np.zeros((2 * d, 2 * d))
    matrix[:d, d:] = np.eye(d)
    matrix[d:, :d], matrix[d:, d:] = plant.drift - plant.gain, -plant.damping
    inputs[d:], noise[d:, d:] = plant.gain, plant.noise
    return matrix, inputs, noise


class Oracle:
    """The moments of ``plant`` under ``plan`` from ``initial``, at any times."""

    def __init__(self, plant, plan, initial):
        self.d, self.plan = plant.dimension, plan
        matrix, inputs, noise = system(plant)
        n, d = len(matrix), self.d
        self.n = n

        # The state, the setpoint and the setpoint's velocity.
        self.joint = np.zeros((n + 2 * d, n + 2 * d))
        self.joint[:n, :n], self.joint[:n, n : n + d] = matrix, inputs
        self.joint[n : n + d, n + d :] = np.eye(d)
        self.beginnings, state = [], initial.mean
        for i in range(1, len(plan.times)):
            duration = plan.times[i] - plan.times[i - 1]
            first = plan.positions[i - 1 if plan.ramps[i] else i]
            self.beginnings.append(np.r_[state, first, (plan.positions[i] - first) / duration])
            state = (expm(self.joint * duration) @ self.beginnings[-1])[:n]
        self.beginnings.append(np.r_[state, plan.positions[-1], np.zeros(d)])

        # The flattened covariance and a constant 1.
        self.spread = np.zeros((n * n + 1, n * n + 1))
        self.spread[:-1, :-1] = np.kron(matrix, np.eye(n)) + np.kron(np.eye(n), matrix)
        self.spread[:-1, -1] = noise.ravel()
        self.first_spread = np.append(initial.covariance.ravel(), 1.0)

    def _joint(self, times):
        segments = np.searchsorted(self.plan.times, times, side="right") - 1
        return np.array(
            [
                expm(self.joint * (t - self.plan.times[i])) @ self.beginnings[i]
                for t, i in zip(times, segments, strict=True)
            ]
        )

    def mean(self, times):
        return self._joint(times)[:, : self.d]

    def velocity(self, times):
        return (self._joint(times) @ self.joint.T)[:, : self.d]

    def covariance(self, times):
        flat = [expm(self.spread * (t - self.plan.times[0])) @ self.first_spread for t in times]
        return self._position_part(np.array(flat))

    def on_grid(self, step, count):
        """Means, velocities and covariances at ``count`` times ``step`` apart, from the start."""
        times = self.plan.times[0] + step * np.arange(count)
        segments = np.searchsorted(self.plan.times, times, side="right") - 1
        joint = np.vstack(
            [
                _orbit(self.joint, step, self._joint(times[first : first + 1])[0], size)
                for _, first, size in zip(
                    *np.unique(segments, return_index=True, return_counts=True), strict=True
                )
            ]
        )
        covariances = self._position_part(_orbit(self.spread, step, self.first_spread, count))
        return joint[:, : self.d], (joint @ self.joint.T)[:, : self.d], covariances

    def _position_part(self, flat):
        return flat[:, :-1].reshape(-1, self.n, self.n)[:, : self.d, : self.d]


def _orbit(matrix, step, first, count):
    """``expm(matrix k step) @ first`` for k below ``count``, by doubling."""
    rows = first[None]
    while len(rows) < count:
        rows = np.vstack([rows, rows @ expm(matrix * step * len(rows)).T])
    return rows[:count]
