"""What the detector needs to know of a random trajectory: enclosures of its first two moments."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ccpa_ros.model.values import Array


class Enclosure(NamedTuple):
    """Bounds that hold throughout each of k time intervals.

    The mean stays within ``error`` of the point that moves at constant speed from ``first`` to
    ``last``. On an endless interval the two are equal.

    Attributes:
        first: In m, shape (k, d).
        last: In m, shape (k, d).
        error: In m, shape (k,).
        covariance: No less than the true covariance in any direction, in m²; shape (k, d, d).
    """

    first: Array
    last: Array
    error: Array
    covariance: Array


class Motion(Protocol):
    """The moments of one robot's position, from its first breakpoint on for ever."""

    @property
    def breakpoints(self) -> Array:
        """Sorted times in s at which smooth pieces begin; the last piece is endless."""

    def enclose(self, starts: Array, ends: Array) -> Enclosure:
        """Enclose k intervals, each within one piece; an end may equal its start, or be inf.

        The enclosures must tighten as the intervals shrink, or nothing close can be certified.
        """


def halves(starts: Array, ends: Array, origins: Array) -> Array:
    """Where to split each interval. An endless one doubles the time since its origin."""
    return np.where(np.isinf(ends), starts + np.maximum(starts - origins, 0.5), (starts + ends) / 2)
