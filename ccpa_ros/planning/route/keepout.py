"""Where a robot's mean must not go, as rounded boxes that cover what the criterion forbids.

Arrays of points here have the axis first, shape (d, ...), which numpy reduces much faster.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, Indices, lengths
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.rules import Body, Rules

EPOCHS = np.array([0.0, 0.04, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 12.8, 25.6, 100.0])
"""Times in s from which the covariance is taken as constant, at its largest until the next."""

_MAX_COPIES = 41
_MAX_COPIES_ADRIFT = 400
_summaries: WeakKeyDictionary[Forecast, tuple[Array, Array, float]] = WeakKeyDictionary()


def norms(vectors: Array) -> Array:
    """Lengths along the first axis."""
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def box_distance(offsets: Array, halves: Array) -> Array:
    """The signed distance to boxes, from offsets to their centres and their half-widths."""
    beyond = np.abs(offsets) - halves
    return norms(np.maximum(beyond, 0.0)) + np.minimum(beyond.max(axis=0), 0.0)


def box_normal(offsets: Array, halves: Array) -> tuple[Array, Array]:
    """`box_distance` and its gradient, for arrays of shape (d, k)."""
    beyond = np.abs(offsets) - halves
    outward = np.maximum(beyond, 0.0)
    distances = norms(outward)
    outward /= np.maximum(distances, 1e-300)
    inside = np.flatnonzero(distances == 0)
    if len(inside):
        axes = beyond[:, inside].argmax(axis=0)
        outward[axes, inside] = 1.0
        distances[inside] = beyond[axes, inside]
    return distances, np.copysign(outward, offsets)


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


def epoch_covariances(trajectory: Trajectory) -> Array:
    """The largest covariance seen in each of `EPOCHS`, shape (e, d, d)."""
    samples = trajectory.covariance(np.linspace(EPOCHS, np.append(EPOCHS[1:], 1e5), 5))
    return samples[np.einsum("seii->se", samples).argmax(axis=0), np.arange(len(EPOCHS))]


def top_speed(forecast: Forecast) -> float:
    """Of the mean, in m/s; zero if it never moves more than a millimetre."""
    _, coordinates, speed = _summary(forecast)
    return speed if _last_move(forecast.times, coordinates) else 0.0


def epochs_of(times: Array) -> Indices:
    """The index into `EPOCHS` of each time."""
    return np.maximum(np.searchsorted(EPOCHS, times, side="right") - 1, 0)


@dataclass(frozen=True, eq=False)
class Traffic:
    """The other robots, as moving rounded boxes.

    Timing slack, or being adrift, turns one robot into a row of copies along its path.

    Attributes:
        halves: In m for each copy and epoch, shape (d, j, e).
        radii: In m, shape (j, e).
        weights: What it costs to overlap each copy, shape (j,).
        top_speed: Of any copy, in m/s.
        end: The time in s from which all stand still.
    """

    halves: Array
    radii: Array
    weights: Array
    top_speed: float
    end: float
    _tracks: Sequence[tuple[Array, Array, Array]]

    @classmethod
    def around(
        cls,
        diameter: float,
        covariances: Array,
        others: Sequence[Body],
        weights: Mapping[str, float],
        rules: Rules,
        downwash: float = 0.0,
    ) -> Traffic:
        """As seen by a robot with ``covariances`` (e, d, d). Robots with no weight are left out."""
        d = covariances.shape[-1]
        seen = [body for body in others if weights.get(body.name, 0.0) > 0]
        if not seen:
            return cls(
                np.zeros((d, 0, len(EPOCHS))), np.zeros((0, len(EPOCHS))), np.zeros(0), 0, 0, []
            )
        tracks, spreads, contacts, gaps, speeds = [], [], [], [], []
        for body in seen:
            forecast = (
                body.motion if isinstance(body.motion, Forecast) else Forecast.of(body.motion)
            )
            spread, coordinates, speed = _summary(forecast)
            contact = (diameter + body.diameter) / 2 + forecast.errors.max()
            if body.swept:
                shifts, gap = _along_path(forecast, contact / 2)
            else:
                shifts, gap = _within_slack(rules.timing_slack, speed, contact / 2)
            if body.swept or rules.timing_slack > 0:
                spread = spread[[np.einsum("eii->e", spread).argmax()] * len(EPOCHS)]
            coordinates = coordinates + np.eye(d)[-1][:, None] * (downwash - body.downwash) / 2
            tracks.append(
                (forecast.times, coordinates, np.array([shifts, [not body.swept] * len(shifts)]))
            )
            spreads.append(spread)
            contacts.append(contact)
            gaps.append(gap)
            speeds.append(0.0 if body.swept else speed)
        halves, radii = allowance(
            rules.criterion, covariances, np.array(spreads), np.array(contacts)[:, None]
        )
        halves[..., -1] += np.array([downwash + body.downwash for body in seen])[:, None] / 2
        radii = np.hypot(radii, np.array(gaps)[:, None] / 2)
        owners = np.repeat(np.arange(len(seen)), [track[2].shape[1] for track in tracks])
        prices = np.array([weights[body.name] for body in seen])
        end = max(_last_move(times, coordinates) for times, coordinates, _ in tracks)
        return cls(
            np.moveaxis(halves, -1, 0)[:, owners],
            radii[owners],
            prices[owners],
            max(speeds),
            end + rules.timing_slack,
            tracks,
        )

    def positions(self, times: Array) -> Array:
        """The centre of each copy at k times, in m; shape (d, j, k)."""
        result = np.empty((len(self.halves), len(self.weights), len(times)))
        row = 0
        for knots, coordinates, (shifts, rates) in self._tracks:
            at = shifts[:, None] + rates[:, None] * times
            for axis, values in enumerate(coordinates):
                result[axis, row : row + len(at)] = np.interp(at, knots, values)
            row += len(at)
        return result


def _within_slack(slack: float, speed: float, spacing: float) -> tuple[Array, float]:
    """Time shifts that cover the slack, and the greatest distance between their copies."""
    if slack * speed < 1e-4:
        return np.zeros(1), 2 * slack * speed
    count = min(int(np.ceil(2 * slack * speed / spacing)) + 1, _MAX_COPIES)
    return np.linspace(-slack, slack, count), 2 * slack * speed / (count - 1)


def _along_path(forecast: Forecast, spacing: float) -> tuple[Array, float]:
    """Times that are evenly spaced along the path, and the distance between them."""
    covered = np.append(0.0, np.cumsum(lengths(np.diff(forecast.means, axis=0))))
    count = min(int(np.ceil(covered[-1] / spacing)) + 1, _MAX_COPIES_ADRIFT)
    marks = np.linspace(0.0, covered[-1], count)
    return np.interp(marks, covered, forecast.times), covered[-1] / max(count - 1, 1)


def _last_move(times: Array, coordinates: Array) -> float:
    away = np.flatnonzero(norms(coordinates - coordinates[:, -1:]) > 1e-3)
    return float(times[away[-1] + 1]) if len(away) else 0.0


def _summary(forecast: Forecast) -> tuple[Array, Array, float]:
    """Covariances by epoch, the means with the axis first, and the top speed."""
    if forecast not in _summaries:
        sizes = np.einsum("kii->k", forecast.covariances)
        firsts = np.maximum(np.searchsorted(forecast.times, EPOCHS, side="right") - 1, 0)
        lasts = np.append(firsts[1:], len(sizes) - 1)
        largest = [a + sizes[a : b + 1].argmax() for a, b in zip(firsts, lasts, strict=True)]
        durations = np.diff(forecast.times)
        steps = lengths(np.diff(forecast.means, axis=0))[durations > 1e-6]
        speed = float((steps / durations[durations > 1e-6]).max(initial=0.0))
        _summaries[forecast] = forecast.covariances[largest], forecast.means.T.copy(), speed
    return _summaries[forecast]
