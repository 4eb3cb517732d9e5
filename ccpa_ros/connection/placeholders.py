"""Tells a covariance that was measured from one that a driver made up."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.values import Array

_ABSURD = 1e3
"""In m². Drivers write this or more, or -1, for an axis of which they know nothing."""


class Placeholders:
    """A variance is a placeholder if it is absurd from the first message on, and never changes.

    One that only becomes absurd is the localiser's own word that it is lost.

    Attributes:
        axes: Which of x, y and z have been placeholders so far; shape (3,).
    """

    def __init__(self) -> None:
        self.axes = np.zeros(3, dtype=bool)
        self._first: Array | None = None

    def removed_from(self, covariance: Array) -> Array:
        """A (3, 3) covariance, with zeros for the axes that state nothing."""
        variances = covariance.diagonal()
        if self._first is None:
            self._first = variances.copy()
            self.axes = (variances >= _ABSURD) | (variances == -1)
        self.axes &= variances == self._first
        return np.where(self.axes | self.axes[:, None], 0.0, covariance)
