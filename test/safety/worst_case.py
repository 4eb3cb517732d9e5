"""The exact worst-case risk, found by another route than the package's.

Over all distributions with a given mean and covariance, the probability of a convex set is at most
1 / (1 + d²), for the Mahalanobis distance d to it, and that is attained. So the risk is under delta
exactly if the set misses the ellipsoid at d² = (1 - delta) / delta. The package looks for a plane
between the two; here we look for their nearest points, on a dense grid of times.
"""

import numpy as np
from oracle import Oracle

_GRID = 1500


def nearest_in_ellipsoid(points, shapes):
    """The nearest point to each of ``points`` (k, d) in ``{S^½ z : |z| ≤ 1}``, by bisection."""
    squares, axes = np.linalg.eigh(shapes)
    squares = np.maximum(squares, 0.0)
    along = np.einsum("kji,kj->ki", axes, points)
    weights = squares * along**2
    low, high = np.full(len(points), -60.0), np.full(len(points), 20.0)
    for _ in range(36):
        middle = (low + high) / 2
        outside = (weights / (squares + np.exp(middle)[:, None]) ** 2).sum(axis=1) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return np.einsum("kij,kj->ki", axes, along * squares / (squares + np.exp(high)[:, None]))


def clearance(means, covariances, delta, low=0.0, high=0.0, rounds=12):
    """The distance in m from each ellipsoid to a box, or to the origin; never too low."""
    shapes, points = covariances * (1 - delta) / delta, means
    for _ in range(rounds if np.any(low != high) else 1):
        points = means + nearest_in_ellipsoid(np.clip(points, low, high) - means, shapes)
    return np.linalg.norm(points - np.clip(points, low, high), axis=1)


class Encounter:
    """Two trajectories within ``slack`` s of each other, or one and the box ``low``, ``high``."""

    def __init__(self, trajectories, slack=0.0, low=0.0, high=0.0):
        self.oracles = [Oracle(each.plant, each.plan, each.initial) for each in trajectories]
        self.slack, self.box = slack, (low, high)
        self.busy = max(each.plan.end for each in trajectories) + slack + 2
        self.settled = self.busy + max(25 / each.plant.flow.decay_rate for each in trajectories)

    def least(self, delta):
        """The smallest clearance that a dense search finds at any time."""
        scans = [self._scan(self.busy, _GRID, delta), self._scan(self.settled, _GRID // 3, delta)]
        return min(self.zoom(*place, delta) for place in scans)

    def zoom(self, time, delay, width, delta):
        """The smallest clearance within ``width`` s of a time and a delay."""
        steps = np.linspace(-1, 1, 7)
        for _ in range(6):
            times = np.maximum(time + width * steps, 0.0)
            delays = np.unique(np.clip(delay + width * steps, -self.slack, self.slack))
            values = self.at(times, delays, delta)
            row, column = np.unravel_index(values.argmin(), values.shape)
            time, delay, width = times[row], delays[column], width / 3
        return self.at(np.array([time]), np.array([delay]), delta, rounds=60).min()

    def near(self, time, delta):
        """The smallest clearance at about ``time``, over all delays."""
        delays = np.unique(np.linspace(-self.slack, self.slack, 201))
        delay = delays[self.at(np.array([time]), delays, delta).argmin()]
        return self.zoom(time, delay, max(self.slack / 100, 1e-6), delta)

    def at(self, times, delays, delta, rounds=4):
        own, *other = self.oracles
        means = np.repeat(own.mean(times), len(delays), axis=0)
        covariances = np.repeat(own.covariance(times), len(delays), axis=0)
        if other:
            clocks, where = np.unique(
                np.maximum(times[:, None] + delays, 0.0).ravel().round(12), return_inverse=True
            )
            means = means - other[0].mean(clocks)[where]
            covariances = covariances + other[0].covariance(clocks)[where]
        return clearance(means, covariances, delta, *self.box, rounds).reshape(len(times), -1)

    def _scan(self, end, count, delta):
        step = end / count
        grids = [oracle.on_grid(step, count) for oracle in self.oracles]
        shifts = np.unique(np.linspace(-self.slack, self.slack, 9) / step).astype(int)
        own = np.tile(np.arange(count), len(shifts))
        other = np.clip(own + np.repeat(shifts, count), 0, count - 1)
        means, covariances = grids[0][0][own], grids[0][2][own]
        if len(grids) == 2:
            means, covariances = means - grids[1][0][other], covariances + grids[1][2][other]
        best = clearance(means, covariances, delta, *self.box, rounds=3).argmin()
        return own[best] * step, (other[best] - own[best]) * step, max(step, self.slack / 4)
