"""A forecast reduced to a few straight segments in space and time."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.values import Array, Indices, lengths
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.rules import Body

FOR_EVER = 1e15
"""In s: stands for the end of time, so that differences stay finite."""

BUNDLE = 16
"""Segments in a row that share an entry of an index. A query then scans few of either."""

_TOLERANCE = 0.018
"""In diameters. A bend then takes a few segments, and costs its neighbours millimetres of room."""


class Track(NamedTuple):
    """Where a robot is, as k segments, the last of them endless.

    Attributes:
        columns: Shape (3 + 2d, k). Each column has the segment's first and last time in s; how
            much more room than ``covariance`` says it needs, in m; and its first and last point.
        covariance: In the long run, in m²; shape (d, d).
        bundles: The columns, filled up with NaN to b bundles of `BUNDLE` each.
        limits: The `limits_of` each bundle, shape (2d + 2, b).
        top_speed: In m/s, jumps aside.
    """

    columns: Array
    covariance: Array
    bundles: Array
    limits: Array
    top_speed: float


_tracks: WeakKeyDictionary[Body, dict[tuple[str, float, float], Track]] = WeakKeyDictionary()


def track_of(body: Body, criterion: Criterion, until: float = FOR_EVER) -> Track:
    """The body's track up to ``until`` s, which is remembered for as long as the body lives."""
    known, key = _tracks.setdefault(body, {}), (criterion.name, criterion.delta, until)
    if key not in known:
        forecast = body.motion if isinstance(body.motion, Forecast) else Forecast.of(body.motion)
        known[key] = _track(forecast, criterion, _TOLERANCE * body.diameter, until)
    return known[key]


def simplified(times: Array, points: Array, tolerance: float) -> tuple[Indices, Array]:
    """The corners of a timed polyline (m, d) that keep it within ``tolerance`` at every time.

    Also returns how far each point then is from the result. This is Douglas and Peucker's method,
    with all spans split at once.
    """
    kept = np.zeros(len(times), bool)
    kept[[0, -1]] = True
    while True:
        corners = np.flatnonzero(kept)
        squares = sum((np.interp(times, times[corners], x[corners]) - x) ** 2 for x in points.T)
        errors = np.where(kept, 0.0, np.sqrt(squares))
        worst = np.maximum.reduceat(errors, corners)[np.cumsum(kept) - 1]
        added = (errors == worst) & (errors > tolerance)
        if not added.any():
            return corners, errors
        kept |= added


def _track(forecast: Forecast, criterion: Criterion, tolerance: float, until: float) -> Track:
    radii = criterion.radii(forecast.covariances)
    room = forecast.errors + np.maximum(radii - radii[-1], 0.0).max(axis=1)
    # A jump has two equal times, which must both stay.
    times = forecast.times + 1e-9 * np.append(0, np.cumsum(np.diff(forecast.times) == 0))
    corners, errors = simplified(times, np.column_stack([forecast.means, room]), tolerance)
    room = np.maximum.reduceat(room, corners) + np.maximum.reduceat(errors, corners)
    corners = corners[times[corners] < until]
    begins, firsts, room = times[corners], forecast.means[corners], room[: len(corners)]
    ends, lasts = np.append(begins[1:], until), np.vstack([firsts[1:], forecast.mean(until)])
    columns = np.vstack([begins, ends, room, firsts.T, lasts.T])
    bundles = np.hstack([columns, np.full((len(columns), -len(begins) % BUNDLE), np.nan)])
    limits = np.minimum.reduceat(limits_of(columns), np.arange(0, len(begins), BUNDLE), axis=1)
    speed = (lengths(lasts - firsts) / np.maximum(ends - begins, 1e-2)).max(initial=0.0)
    return Track(bundles[:, : len(begins)], forecast.covariances[-1], bundles, limits, float(speed))


def limits_of(columns: Array) -> Array:
    """A box in space and time round each segment of `Track.columns`, with its room.

    The rows (2d + 2) are its low corner and first time, then minus its high corner and last time.
    So it meets another box if all of them are below that one's negated opposites.
    """
    d = (len(columns) - 3) // 2
    firsts, lasts = columns[3 : 3 + d], columns[3 + d :]
    limits = np.empty((2, d + 1, columns.shape[1]))
    limits[0, :d], limits[1, :d] = np.minimum(firsts, lasts), -np.maximum(firsts, lasts)
    limits[:, :d] -= columns[2]
    limits[0, d], limits[1, d] = columns[0], -columns[1]
    return limits.reshape(2 * d + 2, -1)


def travelled(points: Array) -> Array:
    """The distance (m,) along a polyline (m, d) to each of its corners."""
    return np.append(0.0, np.cumsum(lengths(np.diff(points, axis=0))))


def interpolated(marks: Array, knots: Array, points: Array) -> Array:
    """The polyline that is at ``points`` (m, d) at the rising ``knots``, at k ``marks``; (k, d)."""
    return np.column_stack([np.interp(marks, knots, values) for values in points.T])
