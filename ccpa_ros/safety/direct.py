"""DIRECT, the global minimiser of Jones, Perttunen and Stuckman. Humble's scipy has none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_ros.model.values import Array, Indices, lengths

_GAIN = 1e-4
"""Jones's epsilon: a box is divided only if it could beat the best value by this share of it."""

_SMALLEST = 1e-9


def minimise(
    function: Callable[[Array], Array], dimension: int, budget: int
) -> tuple[Array, float, int]:
    """The best point found in the unit cube, its value, and the samples used: about ``budget``.

    ``function`` maps points (k, ``dimension``) to finite values (k,).
    """
    centres, sides = np.full((1, dimension), 0.5), np.ones((1, dimension))
    values = function(centres)
    while len(values) < budget:
        chosen = _promising(values, lengths(sides))
        chosen = chosen[sides[chosen].max(axis=1) > _SMALLEST]
        axes = sides[chosen].argmax(axis=1)
        sides[chosen, axes] /= 3
        steps = sides[chosen] * np.eye(dimension)[axes]
        added = np.vstack([centres[chosen] - steps, centres[chosen] + steps])
        centres, sides = np.vstack([centres, added]), np.vstack([sides, *[sides[chosen]] * 2])
        values = np.append(values, function(added))
    best = int(values.argmin())
    return centres[best], float(values[best]), len(values)


def _promising(values: Array, sizes: Array) -> Indices:
    """The boxes whose lower bound is the least for some Lipschitz number; a largest always is."""
    order = np.lexsort((values, sizes))
    leaders = order[np.diff(sizes[order], prepend=-1.0) > 0]
    size, value = sizes[leaders], values[leaders]
    wider = size - size[:, None]
    slopes = (value - value[:, None]) / np.where(wider == 0, 1.0, wider)
    most = np.where(wider > 0, slopes, np.inf).min(axis=1)
    least = np.where(wider < 0, slopes, 0.0).max(axis=1)
    worthwhile = value - most * size <= value.min() - _GAIN * abs(value.min())
    return np.asarray(leaders[(least <= most) & worthwhile])
