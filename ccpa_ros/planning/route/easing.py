"""A first guess at following a rough path under a limit on acceleration.

The solver moves a path only a little at a time, so the guess must already slow down for bends.
Lengths are in m, and time counts in ramps.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.tracks import interpolated, travelled

_POINTS_PER_WIDTH = 5

_BRAKING_SHARE = 0.8
"""Of the limit: what is used to change speed, since bends take their share at the same time."""


def eased(path: Array, schedule: Array, side: float, bend: float, width: float) -> Array:
    """Corners (k, d) along ``path`` (m, d) that are never ahead of ``schedule``.

    That gives the distance along the path for each ramp, and already starts and stops gently.
    No side is longer than ``side``, and sides differ by about ``bend`` at most. The path's kinks
    are rounded over ``width``.
    """
    covered = travelled(path)
    count = math.ceil(covered[-1] / width * _POINTS_PER_WIDTH)
    if count < 2 * _POINTS_PER_WIDTH:
        return interpolated(schedule, covered, path)
    stations, spacing = np.linspace(0.0, covered[-1], count + 1, retstep=True)
    border = _POINTS_PER_WIDTH
    points = interpolated(stations, covered, path)
    points = np.pad(points, ((border, border), (0, 0)), "reflect", reflect_type="odd")
    points = uniform_filter1d(points, _POINTS_PER_WIDTH, axis=0)
    # Measured over a whole width, a lattice's zigzag counts for little.
    turns = points[: -2 * border] - 2 * points[border:-border] + points[2 * border :]
    curvatures = lengths(turns) / (border * spacing) ** 2
    squares = np.minimum(bend / np.maximum(curvatures, 1e-12), side**2)
    squares[-1], change = 0.0, _BRAKING_SHARE * bend
    braking = np.minimum.accumulate((squares + 2 * change * stations)[::-1])[::-1]
    limits = (braking - 2 * change * stations).tolist()

    marks: list[float] = []
    mark = speed = before = 0.0
    wanted, end = schedule.tolist(), float(covered[-1])
    while mark < end - 1e-9:
        due = wanted[len(marks)] if len(marks) < len(wanted) else end
        row, share = divmod(mark / spacing, 1.0)
        low, high = limits[int(row)], limits[min(int(row) + 1, count)]
        allowed = math.sqrt(max(low + share * (high - low), change**2))
        catching_up = due - before + math.sqrt(change * max(before - mark, 0.0))
        speed = max(min(speed + bend, allowed, catching_up, due - mark), 0.0)
        mark, before = mark + speed, due
        marks.append(mark)
    return interpolated(np.array(marks), stations, points[border:-border])
