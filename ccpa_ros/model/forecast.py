"""Predicted moments as plain arrays, so that a neighbour can certify without knowing the plant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.motion import Enclosure, Motion, halves
from ccpa_ros.model.values import Array, Indices, Mask, finite_array, lengths, set_fields

TOLERANCE = 1e-3
"""Default interpolation error of a forecast, in m."""

MAX_PIECES = 50_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """A polyline for the mean, with an error bound and a covariance bound for each piece.

    Piece i runs from ``times[i]`` to ``times[i + 1]``. The last is endless, with the robot parked.
    Two equal times mark a jump, where a new measurement replaced an older prediction.

    Attributes:
        times: In s, not decreasing; shape (k,).
        means: In m, shape (k, d).
        errors: How far the true mean may be from the polyline on each piece, in m; shape (k,).
        covariances: Upper bounds on each piece, in m²; shape (k, d, d).
    """

    times: Array
    means: Array
    errors: Array
    covariances: Array

    def __post_init__(self) -> None:
        names = ("times", "means", "errors", "covariances")
        set_fields(self, **{name: finite_array(name, getattr(self, name)) for name in names})
        if self.means.ndim != 2 or not 1 <= self.means.shape[1] <= 3:
            raise InvalidValue("means", "each needs 1 to 3 coordinates")
        count, d = self.means.shape
        if not 1 <= count <= MAX_PIECES:
            raise InvalidValue("means", f"there must be 1 to {MAX_PIECES}, not {count}")
        shapes = (self.times.shape, self.errors.shape, self.covariances.shape)
        if shapes != ((count,), (count,), (count, d, d)):
            raise InvalidValue("means", "each needs one time, one error and one covariance")
        if (np.diff(self.times) < 0).any():
            raise InvalidValue("times", "must not decrease")
        if (self.errors < 0).any():
            raise InvalidValue("errors", "must not be negative")
        skew = np.abs(self.covariances - self.covariances.transpose(0, 2, 1)).max(axis=(1, 2))
        negative = -np.linalg.eigvalsh(self.covariances)[:, 0]
        tolerance = 1e-9 * np.abs(self.covariances).max(axis=(1, 2)) + 1e-15
        if (np.maximum(skew, negative) > tolerance).any():
            raise InvalidValue("covariances", "must be symmetric and positive semi-definite")

    @classmethod
    def of(cls, motion: Motion, tolerance: float = TOLERANCE) -> Forecast:
        """Enclose ``motion`` in pieces whose mean and standard deviation err by ``tolerance`` m.

        Where that would take too many pieces the bounds are wider, and still true.
        """
        starts = np.unique(motion.breakpoints)
        ends = np.append(starts[1:], np.inf)
        tail = starts[-1]
        done: list[tuple[Array, ...]] = []
        if len(starts) > MAX_PIECES:
            most = f"a plan may have at most {MAX_PIECES}, not {len(starts)}"
            raise InvalidValue("setpoints", f"{most}: give the robot fewer goals at a time")
        # Some pieces are left over for the past, which a live forecast is joined to.
        room = max(min(MAX_PIECES // 4 + len(starts), MAX_PIECES * 9 // 10 - len(starts)), 0)
        while len(starts):
            middles = halves(starts, ends, np.full_like(starts, tail))
            count = len(starts)
            first, last, error, covariance = motion.enclose(
                np.append(starts, middles), np.append(ends, middles)
            )
            deviations = _deviations(covariance)
            excess = np.maximum(
                error[:count] - error[count:], 2 * (deviations[:count] - deviations[count:])
            )
            # Parked robots stand close for ever, so the endless piece is held to a finer standard.
            excess /= np.where(np.isinf(ends), tolerance / 20, tolerance)
            split = (excess > 1) & (starts < middles) & (middles < ends) & (middles < tail + 1e9)
            # Each pass costs the same, so pieces that are far too coarse are quartered at once.
            twice = excess > 8
            added = split * (1 + 2 * twice)
            if added.sum() > 0.9 * room:
                # The worst go first, and leave room for their own parts.
                order = np.argsort(-excess)
                split[order] &= np.cumsum(added[order]) <= 0.9 * room
            room -= int(added[split].sum())
            kept = (starts, first[:count], last[:count], error[:count], covariance[:count])
            done.append(tuple(column[~split] for column in kept))
            starts, ends = _cut(starts[split], middles[split], ends[split], twice[split], tail)
        columns = [np.concatenate(part) for part in zip(*done, strict=True)]
        order = np.argsort(columns[0])
        times, means, lasts, errors, covariances = (column[order] for column in columns)
        # The polyline joins each piece's first point to the next one's, not to its own last.
        errors[:-1] += lengths(lasts[:-1] - means[1:])
        return cls(times, means, errors, covariances)

    @property
    def breakpoints(self) -> Array:
        """The times."""
        return self.times

    @property
    def end(self) -> float:
        """The time from which the robot is parked, in s."""
        return float(self.times[-1])

    def mean(self, times: ArrayLike) -> Array:
        """The polyline at one time or at k times, in m; shape (d,) or (k, d)."""
        at = np.asarray(times, dtype=float)
        return self._along(self._pieces(at), at)

    def covariance(self, times: ArrayLike) -> Array:
        """The covariance bound in m²; shape (d, d) or (k, d, d)."""
        return self.covariances[self._pieces(np.asarray(times, dtype=float))]

    def enclose(self, starts: Array, ends: Array) -> Enclosure:
        """See `Motion.enclose`. It tightens only as far as the stated errors."""
        pieces = self._pieces(starts)
        first, last = self._along(pieces, starts), self._along(pieces, ends)
        return Enclosure(first, last, self.errors[pieces], self.covariances[pieces])

    def shifted(self, seconds: float) -> Forecast:
        """The same forecast ``seconds`` later."""
        times = self.times + seconds
        durations = np.diff(self.times)
        speeds = lengths(np.diff(self.means, axis=0))[durations > 0] / durations[durations > 0]
        rounding = 4 * np.spacing(np.abs(times).max()) * speeds.max(initial=0.0)
        return Forecast(times, self.means, self.errors + rounding, self.covariances)

    def after(self, time: float) -> Forecast:
        """The part from ``time`` on; all of it, if it begins later."""
        if time <= self.times[0]:
            return self
        piece = int(self._pieces(np.array(time)))
        return Forecast(
            np.append(time, self.times[piece + 1 :]),
            np.vstack([self.mean(time), self.means[piece + 1 :]]),
            self.errors[piece:],
            self.covariances[piece:],
        )

    def then(self, branch: Forecast) -> Forecast:
        """This forecast until ``branch`` begins, then ``branch``."""
        time = branch.times[0]
        count = int(np.searchsorted(self.times, time))
        if count == 0:
            return branch
        rows = np.append(np.arange(count), count - 1)
        parting = self._along(rows[-1:], np.array([time]))
        return Forecast(
            np.concatenate([self.times[:count], [time], branch.times]),
            np.vstack([self.means[:count], parting, branch.means]),
            np.append(self.errors[rows], branch.errors),
            np.concatenate([self.covariances[rows], branch.covariances]),
        )

    def _pieces(self, times: Array) -> Indices:
        return np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)

    def _along(self, pieces: Indices, times: Array) -> Array:
        following = np.minimum(pieces + 1, len(self.times) - 1)
        begun, span = self.times[pieces], self.times[following] - self.times[pieces]
        share = np.clip(times - begun, 0.0, span) / np.where(span > 0, span, 1.0)
        first = self.means[pieces]
        return first + share[..., None] * (self.means[following] - first)


def _cut(
    starts: Array, middles: Array, ends: Array, twice: Mask, tail: float
) -> tuple[Array, Array]:
    """The halves of each interval, or its quarters where ``twice``."""
    starts, ends = np.append(starts, middles), np.append(middles, ends)
    middles = halves(starts, ends, np.full_like(starts, tail))
    again = np.tile(twice, 2) & (starts < middles) & (middles < ends)
    return np.append(starts, middles[again]), np.append(np.where(again, middles, ends), ends[again])


def _deviations(covariances: Array) -> Array:
    return np.sqrt(np.maximum(np.einsum("kii->k", covariances), 0.0) / covariances.shape[-1])
