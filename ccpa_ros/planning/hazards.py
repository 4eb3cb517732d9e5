"""A quick estimate of how deeply candidate paths violate the criterion. It proves nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.parts import box_gap
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.rules import Body, Rules, downwash_box

_MAX_COPIES = 40
_CHUNK = 400_000


class Hazards:
    """Everything that one robot must clear, as a row for each hazard and each step of time.

    Within a step everything moves in a straight line. The timing slack is covered by copies of
    each neighbour that run early and late.

    Args:
        times: The k sample times in s.
        covariances: The robot's own at those times, shape (k, d, d).
        robot: Its envelope.
        others: Its neighbours.
        rules: The criterion, the world and the slack.
    """

    def __init__(
        self,
        times: Array,
        covariances: Array,
        robot: Robot,
        others: Sequence[Body],
        rules: Rules,
    ) -> None:
        self._criterion = criterion = rules.criterion
        self._world, self._radius, self._own = rules.world, robot.diameter / 2, covariances[1:]
        d, diameter = covariances.shape[1], robot.diameter
        hazards = [
            (
                owner,
                means,
                spreads,
                *downwash_box(robot.downwash, body.downwash, d),
                body.diameter / 2,
            )
            for owner, body in enumerate(others)
            for means, spreads in _copies(body, times, rules.timing_slack, diameter)
        ]
        self._owner_count = len(others)
        if not hazards:
            return
        owners, means, spreads, lows, highs, radii = map(np.array, zip(*hazards, strict=True))
        self._owners, self._lows, self._highs = owners, lows, highs
        self._firsts, self._lasts = means[:, :-1], means[:, 1:]
        self._contacts = radii + diameter / 2
        allowance = criterion.joint_radii(covariances, spreads)
        self._others = spreads[:, 1:]
        self._reach = self._contacts[:, None, None] + np.maximum(
            allowance[:, 1:], allowance[:, :-1]
        )
        self._from = np.minimum(self._firsts, self._lasts) + lows[:, None] - self._reach
        self._to = np.maximum(self._firsts, self._lasts) + highs[:, None] + self._reach

    def depths(self, paths: Array, buffer: float) -> Array:
        """Sum over the neighbours and obstacles of the most that each margin is below ``buffer``.

        ``paths`` (k, d, n) are the means of n candidates; the result (n,) is in m.
        """
        return self._among_robots(paths, buffer) + self._in_world(paths, buffer)

    def _in_world(self, paths: Array, buffer: float) -> Array:
        (_, d, count), criterion, world = paths.shape, self._criterion, self._world
        if world.is_empty:
            return np.zeros(count)
        first, last = (each.transpose(0, 2, 1).reshape(-1, d) for each in (paths[:-1], paths[1:]))
        reach = criterion.reach(self._own, np.full(len(self._own), self._radius + buffer))
        rows, parts = world.near(first, last, reach.repeat(count))
        first, last, own = first[rows], last[rows], self._own[rows // count]
        chords, middles = last - first, (first + last) / 2
        ahead = np.einsum("ki,ki->k", parts.offsets(middles), chords) / (
            lengths(chords) ** 2 + 1e-300
        )
        nearest = middles - np.clip(ahead, -0.5, 0.5)[:, None] * chords
        # A chord that passes through a part gets out soonest by one of its faces.
        ways = parts.faces()
        if not (criterion.is_axis_aligned and parts.turns is None):
            ways = np.concatenate([ways, parts.local_normals(parts.local(nearest))[None]])
        gaps = np.minimum(*(parts.gaps(ways, parts.local(end)) for end in (first, last)))
        margins = (gaps - criterion.spread(parts.shared(ways), own, 0 * own)).max(axis=0)
        shortfalls = buffer + self._radius + parts.radii - margins
        pairs, pair_of = np.unique(parts.owners * count + rows % count, return_inverse=True)
        deepest = np.zeros(len(pairs))
        np.maximum.at(deepest, pair_of, shortfalls)
        return np.bincount(pairs % count, deepest, count).astype(float)

    def _among_robots(self, paths: Array, buffer: float) -> Array:
        deepest = np.zeros((paths.shape[2], self._owner_count))
        if not self._owner_count:
            return deepest.sum(axis=1)
        low, high = np.minimum(paths[:-1], paths[1:]), np.maximum(paths[:-1], paths[1:])
        lowest, highest = self._from - buffer, self._to + buffer
        rows = np.argwhere(((low.min(axis=2) < highest) & (high.max(axis=2) > lowest)).all(axis=2))
        size = max(_CHUNK // paths.shape[2], 1)
        for first in range(0, len(rows), size):
            hazards, steps = rows[first : first + size].T
            close = low[steps] < highest[hazards, steps, :, None]
            close &= high[steps] > lowest[hazards, steps, :, None]
            row, candidates = np.nonzero(close.all(axis=1))
            hazards, steps = hazards[row], steps[row]
            first_points = paths[steps, :, candidates] - self._firsts[hazards, steps]
            last_points = paths[steps + 1, :, candidates] - self._lasts[hazards, steps]
            margins = self._margins(first_points, last_points, hazards, steps)
            np.maximum.at(deepest, (candidates, self._owners[hazards]), buffer - margins)
        return deepest.sum(axis=1)

    def _margins(self, first: Array, last: Array, hazards: np.ndarray, steps: np.ndarray) -> Array:
        """The margin of each chord, along the best axis or the line of closest approach."""
        lows, highs, reach = self._lows[hazards], self._highs[hazards], self._reach[hazards, steps]
        beyond = np.maximum(np.minimum(first, last) - highs, lows - np.maximum(first, last))
        by_axis = (beyond - reach).max(axis=1)

        chord = last - first
        anchor = np.clip(first + chord / 2, lows, highs)
        share = np.einsum("ki,ki->k", anchor - first, chord) / (lengths(chord) ** 2 + 1e-300)
        nearest = first + np.clip(share, 0, 1)[:, None] * chord
        outside = nearest - np.clip(nearest, lows, highs)
        distances = lengths(outside)
        towards = outside / (distances + 1e-300)[:, None]
        if self._criterion.is_axis_aligned:
            allowance = np.einsum("ki,ki->k", np.abs(towards), reach)
        else:
            spread = self._criterion.spread(towards, self._own[steps], self._others[hazards, steps])
            allowance = self._contacts[hazards] + spread
        direct = box_gap(towards, np.stack([first, last]), lows, highs).min(axis=0) - allowance
        return np.where(distances > 1e-9, np.maximum(by_axis, direct), by_axis)


def forecast_of(body: Body) -> Forecast:
    """The body's motion as a polyline."""
    return body.motion if isinstance(body.motion, Forecast) else Forecast.of(body.motion)


def _copies(
    body: Body, times: Array, slack: float, diameter: float
) -> Iterator[tuple[Array, Array]]:
    """The means and covariances at ``times`` of copies that cover where a neighbour may be."""
    forecast, spacing = forecast_of(body), (body.diameter + diameter) / 4
    travelled = np.append(0.0, np.cumsum(lengths(np.diff(forecast.means, axis=0))))
    if body.swept:
        stops = np.linspace(0, travelled[-1], min(int(travelled[-1] / spacing) + 2, _MAX_COPIES))
        clocks = np.interp(stops, travelled, forecast.times)[:, None] + np.zeros_like(times)
        clocks = np.vstack([clocks, np.full_like(times, forecast.end)])
    else:
        sweep = np.interp(forecast.times + 2 * slack, forecast.times, travelled) - travelled
        copies = min(math.ceil(sweep.max() / spacing), _MAX_COPIES) + 1 if slack else 1
        clocks = times + np.linspace(slack, -slack, copies)[:, None]
    for clock in clocks:
        yield forecast.mean(clock), forecast.covariance(clock)
