"""The other robots as one robot sees them: rounded boxes that move along segments.

Arrays of points here have the axis first, shape (d, ...), which numpy reduces much faster.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.model.values import Array, Indices, lengths
from ccpa_ros.planning.route.tracks import BUNDLE, FOR_EVER, limits_of, track_of
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.rules import Body, Rules

_CHUNK = 100
"""Consecutive points of a path that share one query."""


class Footprint(NamedTuple):
    """A robot's ``diameter`` and ``downwash`` in m, and its lasting ``covariance`` (d, d) in m²."""

    diameter: float
    downwash: float
    covariance: Array


class Passer(NamedTuple):
    """Another robot.

    Attributes:
        body: Its forecast and size.
        price: Of running into it, in s; a multiple of 1/8, so that sums of prices are exact.
        berth: The room that a search leaves it beyond its need, as a share of that need.
        until: The time in s from which it is ignored.
    """

    body: Body
    price: float = 1.0
    berth: float = 0.0
    until: float = FOR_EVER


class Segments(NamedTuple):
    """k stretches of the others' motion. The mean must keep ``radii`` m from a box round each.

    Attributes:
        owners: Whose each is.
        begins: In s.
        durations: In s.
        slacks: How much earlier or later the robot may be there, in s.
        starts: In m, shape (d, k).
        steps: From start to end, shape (d, k).
        halves: The box's half-widths in m, shape (d, k).
        radii: In m.
    """

    owners: Indices
    begins: Array
    durations: Array
    slacks: Array
    starts: Array
    steps: Array
    halves: Array
    radii: Array


class MovingObstacles:
    """An index of ``passers`` in space and time, for a robot with this ``footprint``.

    Attributes:
        prices: Those of the passers, shape (n,).
        berths: The same.
        reach: The greatest distance that must be kept from any, in m.
        top_speed: Of any, in m/s, jumps aside.
    """

    def __init__(self, footprint: Footprint, passers: Sequence[Passer], rules: Rules) -> None:
        self.passers, count = passers, len(passers)
        d = self._d = len(footprint.covariance)
        tracks = [track_of(body, rules.criterion, until) for body, _, _, until in passers]
        facts = [(b.diameter, b.downwash, b.swept, price, berth) for b, price, berth, _ in passers]
        diameters, washes, swept, self.prices, self.berths = np.reshape(facts, (count, 5)).T
        spreads = np.reshape([track.covariance for track in tracks], (count, d, d))
        contacts = (diameters + footprint.diameter) / 2
        halves, self._radii = allowance(rules.criterion, footprint.covariance, spreads, contacts)
        halves[:, -1] += (footprint.downwash + washes) / 2
        self._halves, self._lifts = halves.T.copy(), (footprint.downwash - washes) / 2
        self._slacks = np.where(swept, 2 * FOR_EVER, rules.timing_slack)
        self.reach = float((self._radii + lengths(halves) + np.abs(self._lifts)).max(initial=0.0))

        self.top_speed = max((track.top_speed for track in tracks), default=0.0)
        self._columns = np.concatenate([np.empty((3 + 2 * d, 0)), *(t.bundles for t in tracks)], 1)
        self._limits = np.concatenate([np.empty((2 * d + 2, 0)), *(t.limits for t in tracks)], 1)
        self._owners = np.repeat(np.arange(count), [track.limits.shape[1] for track in tracks])
        self._limits[d :: d + 1] -= self._slacks[self._owners]

    def segments(self, rows: Indices) -> Segments:
        """The segments in these ``rows`` of the index."""
        d, columns, owners = self._d, self._columns.take(rows, axis=1), self._owners[rows // BUNDLE]
        starts = columns[3 : 3 + d]
        steps = columns[3 + d :] - starts
        starts[-1] += self._lifts[owners]
        durations = np.maximum(columns[1] - columns[0], 1e-9)
        shape = self._halves.take(owners, axis=1), self._radii[owners] + columns[2]
        return Segments(owners, columns[0], durations, self._slacks[owners], starts, steps, *shape)

    def pairs(
        self, lows: Array, highs: Array, since: Array, until: Array, lookout: float
    ) -> tuple[Indices, Indices]:
        """Which of m boxes (m, d) and spans of time meet which segments, within ``lookout`` m.

        Returns the boxes' rows, sorted, and the segments' rows, sorted for each box.
        """
        reach = self.reach + lookout
        queries = np.vstack([highs.T + reach, until, reach - lows.T, -since])
        rows, limits = self._around(queries.max(axis=1, initial=-FOR_EVER))
        met = limits[0] < queries[0][:, None]
        for limit, query in zip(limits[1:], queries[1:], strict=True):
            met &= limit < query[:, None]
        boxes, found = np.divmod(np.flatnonzero(met), max(len(rows), 1))
        return boxes, rows[found]

    def along(
        self, lows: Array, highs: Array, since: Array, until: Array, lookout: float
    ) -> tuple[Indices, Segments]:
        """As `pairs`, for boxes that follow each other along a path of any length."""

        def chunks() -> Iterator[tuple[Indices, Indices]]:
            for first in range(0, len(lows), _CHUNK):
                some = slice(first, first + _CHUNK)
                boxes, rows = self.pairs(lows[some], highs[some], since[some], until[some], lookout)
                yield boxes + first, rows

        boxes, rows = (np.concatenate(each) for each in zip(*chunks(), strict=True))
        return boxes, self.segments(rows)

    def met_by(self, times: Array, points: Array, room: ArrayLike = 0.0) -> Indices:
        """The passers that may come too close to a timed polyline (m, d), given ``room`` m more.

        It errs towards listing one.
        """
        firsts, lasts, room = points[:-1], points[1:], np.broadcast_to(room, len(times) - 1)
        lows, highs = np.minimum(firsts, lasts), np.maximum(firsts, lasts)
        own, other = self.along(lows, highs, times[:-1], times[1:], float(room.max()))
        since = np.maximum(times[own], other.begins - other.slacks)
        until = np.minimum(times[own + 1], other.begins + other.durations + other.slacks)
        velocity = (lasts - firsts)[own].T / np.maximum(np.diff(times), 1e-9)[own]
        theirs = other.steps / other.durations
        offsets = firsts[own].T + velocity * (since - times[own])
        offsets -= other.starts + theirs * (since - other.begins)
        closing = velocity - theirs
        soonest = -(offsets * closing).sum(axis=0) / np.maximum(norms(closing) ** 2, 1e-18)
        least = norms(offsets + closing * np.clip(soonest, 0.0, until - since))
        needed = other.radii + norms(other.halves) + norms(theirs) * other.slacks + room[own]
        return np.unique(other.owners[least < needed])

    def _around(self, query: Array) -> tuple[Indices, Array]:
        """The rows and limits of the segments in one box of space and time."""
        bundles = np.logical_and.reduce(self._limits < query[:, None]).nonzero()[0]
        columns = self._columns.reshape(len(self._columns), -1, BUNDLE).take(bundles, axis=1)
        limits = limits_of(columns.reshape(len(columns), -1))
        limits[self._d :: self._d + 1] -= self._slacks[self._owners[bundles]].repeat(BUNDLE)
        inside = np.logical_and.reduce(limits < query[:, None]).nonzero()[0]
        return bundles[inside // BUNDLE] * BUNDLE + inside % BUNDLE, limits.take(inside, axis=1)


def norms(vectors: Array) -> Array:
    """Lengths along the first axis."""
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def allowance(
    criterion: Criterion, own: Array, other: Array, contact: Array | float
) -> tuple[Array, Array]:
    """Half-widths (..., d) and radius (...), in m, of a rounded box that holds every conflict.

    It is exact for round noise and for the criteria that use the axes.
    """
    if criterion.is_axis_aligned:
        halves = criterion.radii(own) + criterion.radii(other) + np.asarray(contact)[..., None]
        return halves, np.zeros(halves.shape[:-1])
    variances, axes = np.linalg.eigh(criterion.joint_shape(own, other))
    spreads = np.sqrt(np.maximum(variances, 0.0))
    halves = lengths(axes * (spreads - spreads[..., :1])[..., None, :])
    return np.where(halves > 1e-6, halves, 0.0), contact + spreads[..., 0]
