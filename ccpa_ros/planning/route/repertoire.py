"""One robot's refined legs. A patrol repeats them, and so does a trip that is planned again."""

from __future__ import annotations

import numpy as np

from ccpa_ros.model.values import Array
from ccpa_ros.planning.route.refine import Setting, holds, refine

_SAME_WAY = 0.05
"""In sides. Guesses that differ by no more run into the same robots."""


class Repertoire:
    """Keeps the latest polygon for each start, stop and duration, with its guess."""

    def __init__(self) -> None:
        self._legs: dict[object, tuple[Array, Array]] = {}

    def refined(self, guess: Array, setting: Setting, tolled: bool) -> Array:
        """As `refine`, unless the result for as long a guess is still clear."""
        ends = np.vstack([guess[: setting.spline.degree], guess[-1]]).round(6) + 0.0
        key = ends.tobytes(), len(guess), setting.objective
        if key in self._legs:
            earlier, polygon = self._legs[key]
            is_same = bool(np.abs(guess - earlier).max() < _SAME_WAY * setting.side)
            waiting = np.tile(guess[-1], (max(len(guess) - len(polygon), 0), 1))
            if holds(np.vstack([polygon, waiting]), setting, tolled and is_same):
                return polygon
        _, polygon = self._legs[key] = guess, refine(guess, setting, tolled)
        return polygon
