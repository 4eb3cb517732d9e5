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

_TOLERANCE = 0.018
"""In diameters. A bend then takes a few segments, and costs its neighbours millimetres of room."""


class Track(NamedTuple):
    """Where a robot is, as k segments, the last of them endless.

    Attributes:
        columns: Shape (3 + 4d, k). Each column has the segment's first and last time in s; how
            much more room than ``covariance`` says it needs, in m; its first and last point; and
            the low and high corners of a box round it that includes that room.
        covariance: In the long run, in m²; shape (d, d).
    """

    columns: Array
    covariance: Array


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
    low, high = np.minimum(firsts, lasts).T - room, np.maximum(firsts, lasts).T + room
    columns = np.vstack([begins, ends, room, firsts.T, lasts.T, low, high])
    return Track(columns, forecast.covariances[-1])


def travelled(points: Array) -> Array:
    """The distance (m,) along a polyline (m, d) to each of its corners."""
    return np.append(0.0, np.cumsum(lengths(np.diff(points, axis=0))))


def interpolated(marks: Array, knots: Array, points: Array) -> Array:
    """The polyline that is at ``points`` (m, d) at the rising ``knots``, at k ``marks``; (k, d)."""
    return np.column_stack([np.interp(marks, knots, values) for values in points.T])
