"""Finds the replicas that a log cannot rule out, by their errors of prediction.

The cost is scaled as a chi-square, so a rise of 4 is two standard errors.
"""

from __future__ import annotations

import itertools

import numpy as np

from ccpa_ros.fitting.grid import LogGrid, cut
from ccpa_ros.fitting.replica import (
    COMMAND_DELAY,
    FEEDBACK_DELAY,
    LAG,
    LIMITS,
    OFFSET,
    RESPONSE,
    Replicas,
)
from ccpa_ros.model.values import Array

_PULL = 1.0
"""In 1/s. With less, a saturated replica loses a noisy robot; with more, a wrong one keeps up."""

_INDEPENDENT_RATE = 1.5
"""Errors per second that count as independent: about half of the rate at which they decay."""

_WARM_UP, _LENGTH, _MOST_STRETCHES = 2.0, 4.0, 40
_SMALLEST_ERROR = 3e-4
"""In m. No robot cares about less, though a noiseless log would show it."""

_SUSPECTED_DELAY, _DELAY_SPREAD = 0.2, 0.1
"""In s. A replica keeps this delay unless the log speaks against it by two standard errors."""

_DOUBT = 4.0
_LIMIT_PRICE = 8.0
"""Cost of a limit that is e times higher, which sinks each limit until the log objects."""

_NUDGES = np.array([1e-3, 1e-3, 1e-3, 1e-3, 1e-4, -0.03, -0.03])
_STRIDES = np.array([0.1, 0.1, 0.1, 0.1, 0.2, 0.4, 0.4])
"""For each of a replica's values: the step of its derivative, and a long step of the search."""

_DAMPING, _MOST_ITERATIONS, _SETTLED = 4.0, 25, 0.3


def identify(grid: LogGrid, response: float) -> Replicas:
    """Three replicas, the likeliest first; two have as much of each delay as the log allows.

    All have the lowest limits that the log allows. ``response`` is a first guess, in s.
    """
    search = _ReplicaSearch(grid)
    found, costs = search.descend(search.starts(response), np.zeros((1, 2)), 0.0)
    best = search.with_lowest_limits(found.take([int(costs.argmin())]))
    suspected = _SUSPECTED_DELAY * np.array([[0, 0], [1, 0], [1, 1]])
    found = search.descend(best.take([0, 0, 0]), suspected, _LIMIT_PRICE)[0]
    # A suspicion can lead out of a hollow in which the first one is stuck.
    costs = search.costs(search.errors(found)).sum(axis=1) - [_DOUBT, 0, 0]
    return found.take(np.argsort(costs).tolist())


class _ReplicaSearch:
    def __init__(self, grid: LogGrid) -> None:
        steps, self._first = grid.stretches(_WARM_UP, _LENGTH)
        if steps.shape[1] > _MOST_STRETCHES:
            # The liveliest stretches, and as many from all over the log.
            reach = np.ptp(cut(grid.setpoints, steps), axis=0)
            by_reach = np.argsort(-(reach / (reach.max(axis=1, keepdims=True) + 1e-9)).max(axis=0))
            half = _MOST_STRETCHES // 2
            spread = np.linspace(0, steps.shape[1] - 1, half).astype(int)
            steps = steps[:, np.union1d(by_reach[:half], spread)]
        self._grid, self._steps, self._positions = grid, steps, cut(grid.positions, steps)
        inside = steps < len(grid.positions)
        self._counts = (cut(grid.is_sampled[:, None], steps)[:, 0] & inside)[self._first :]
        seconds = (cut(grid.is_known[:, None], steps)[:, 0] & inside)[self._first :].sum()
        self._independent = _INDEPENDENT_RATE * seconds * grid.step
        # A setpoint may have changed that much before the sample which shows it.
        early = min(grid.interval / 2, grid.step)
        self._low = np.array([grid.step, 0, -early, 0, -np.inf, -9, -9])[:, None]
        self._high = np.array([100, 10, 1, 1, np.inf, 12, 12])[:, None]

    def errors(self, replicas: Replicas) -> Array:
        """Of the predictions, in m; shape (c, d, m)."""
        run = self._grid.follow(replicas, self._steps, _PULL, predicts=True)
        errors = (run.positions - self._positions[:, None])[self._first :]
        return np.asarray(errors.transpose(1, 2, 0, 3)[:, :, self._counts])

    def costs(self, errors: Array) -> Array:
        """For each axis of each replica; shape (c, d)."""
        return np.asarray(self._independent * np.log(_mean_square(errors)))

    def starts(self, response: float) -> Replicas:
        """From a coarse grid: the best with no limits, and the best with each shape of them."""
        grid = self._grid
        span = max(round(0.4 / grid.step), 1)
        velocities = (grid.positions[span:] - grid.positions[:-span]) / (span * grid.step)
        changes = (velocities[span:] - velocities[:-span]) / (span * grid.step)
        speed, acceleration = (
            np.quantile(np.abs(each), 0.95, axis=0) + 1e-3 for each in (velocities, changes)
        )
        free = 100.0
        table = np.array(
            [
                (time, lag, delay, delay, 0.0, np.log(fast), np.log(quick))
                for fast, quick in ((free, free), (1, free), (free, 1), (1, 1), (free, 0.6))
                for time, (lag, delay) in itertools.product(
                    (response, 0.2, 0.35, 0.6, 1.0), ((0, 0), (0, 0.12), (0.3, 0), (0.3, 0.12))
                )
            ]
        )
        values = np.repeat(table[:, :, None], len(speed), axis=2)
        values[:, OFFSET] = np.mean(grid.positions - grid.setpoints, axis=0)
        values[:, LIMITS] += np.log([speed, acceleration])
        values = np.clip(values, self._low, self._high)
        costs = self.costs(self.errors(Replicas(values, np.zeros(len(values), bool))))
        unlimited, axes = len(values) // 5, np.arange(len(speed))
        linear = values[costs[:unlimited].argmin(axis=0), :, axes].T
        limited = values[unlimited + costs[unlimited:].argmin(axis=0), :, axes].T
        count = 2 if len(axes) == 1 else 3
        return Replicas(np.array([linear, limited, limited][:count]), np.arange(count) == 2)

    def with_lowest_limits(self, replica: Replicas) -> Replicas:
        """Lower each limit until it bites: where it does not, the cost has no slope to follow."""
        run = self._grid.follow(replica, self._steps, _PULL, predicts=True)
        velocities = run.velocities[self._first :, 0]
        used = (velocities, np.diff(velocities, axis=0) / self._grid.step)
        values, d = replica.values[0].copy(), replica.values.shape[2]
        for row, rates in zip(LIMITS, used, strict=True):
            ceiling = np.log(np.sqrt(d) * np.abs(rates).max(axis=(0, 2)) + 1e-3)
            levels = np.minimum(values[row], ceiling) - np.arange(14)[:, None] * 0.2
            trials = np.tile(values, (d, len(levels), 1, 1))
            for axis in range(d):
                trials[axis, :, row, axis] = levels[:, axis]
            flat = trials.reshape(-1, *values.shape)
            errors = self.errors(Replicas(flat, replica.is_round.repeat(len(flat))))
            for axis, costs in enumerate(self.costs(errors).sum(axis=1).reshape(d, -1)):
                values[row, axis] = levels[costs <= costs.min() + _DOUBT / 2, axis].min()
        return Replicas(values[None], replica.is_round)

    def descend(self, starts: Replicas, suspected: Array, price: float) -> tuple[Replicas, Array]:
        """Levenberg and Marquardt's method from each start, with its delays (c, 2) as a prior.

        One replay serves all the starts and all the derivatives, which a library's cannot.
        """
        count, rows, d = starts.values.shape
        centres, weights, prices = np.zeros((3, count, rows, d))
        centres[:, [COMMAND_DELAY, FEEDBACK_DELAY]] = suspected[:, :, None]
        weights[:, [COMMAND_DELAY, FEEDBACK_DELAY]] = _DELAY_SPREAD**-2
        prices[:, LIMITS] = price
        nudges = np.repeat(_NUDGES, d)
        around = np.vstack([0 * nudges, np.diag(nudges)]).reshape(-1, rows, d)

        best, trial = starts.values.copy(), starts.values.copy()
        costs, dampings = np.full(count, np.inf), np.full(count, _DAMPING)
        slopes, curvatures = np.zeros((count, rows * d)), np.zeros((count, rows * d, rows * d))
        active = list(range(count))
        for _ in range(_MOST_ITERATIONS):
            values = (trial[active, None] + around).reshape(-1, rows, d)
            errors = self.errors(Replicas(values, starts.is_round[active].repeat(len(around))))
            for i, each in zip(active[:], np.split(errors, len(active)), strict=True):
                away = trial[i] - centres[i]
                prior = weights[i] * away**2 + prices[i] * away
                cost = self.costs(each[:1]).sum() + prior.sum()
                gained = costs[i] - cost
                dampings[i] = max(dampings[i] / 3, _DAMPING / 4) if gained > 0 else dampings[i] * 8
                if gained > 0:
                    best[i], costs[i] = trial[i], cost
                    scale = self._independent / each.shape[2] / _mean_square(each[:1])
                    scaled = (each * np.sqrt(scale)[..., None]).reshape(len(each), -1)
                    jacobian = (scaled[1:] - scaled[0]) / nudges[:, None]
                    slopes[i] = jacobian @ scaled[0] + (weights[i] * away + prices[i] / 2).ravel()
                    curvatures[i] = jacobian @ jacobian.T + np.diag(weights[i].ravel())
                trial[i] = self._stepped(best[i], slopes[i], curvatures[i], dampings[i])
                is_settled = -slopes[i] @ (trial[i] - best[i]).ravel() < _SETTLED
                if is_settled or (price == 0 and self._is_hopeless(costs, i, gained)):
                    active.remove(i)
            if not active:
                break
        return Replicas(best, starts.is_round), costs

    @staticmethod
    def _is_hopeless(costs: Array, index: int, gained: float) -> bool:
        return bool(0 < 20 * gained < costs[index] - costs.min())

    def _stepped(self, values: Array, slope: Array, curvature: Array, damping: float) -> Array:
        strides = np.repeat(_STRIDES[:, None], values.shape[1], axis=1)
        strides[[RESPONSE, LAG]] += values[[RESPONSE, LAG]] / 3
        is_held = np.where(
            slope.reshape(values.shape) > 0, values <= self._low, values >= self._high
        )
        free = np.flatnonzero(~is_held)
        system = (curvature + np.diag(damping / strides.ravel() ** 2))[np.ix_(free, free)]
        move = np.zeros(values.size)
        move[free] = -np.linalg.solve(system, slope[free])
        move /= max(np.abs(move / strides.ravel()).max() / 2, 1.0)
        return np.asarray(np.clip(values + move.reshape(values.shape), self._low, self._high))


def _mean_square(errors: Array) -> Array:
    return np.asarray(np.mean(errors**2, axis=2) + _SMALLEST_ERROR**2)
