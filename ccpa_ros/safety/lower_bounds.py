"""Lower bounds on the criterion over cells of time.

A cell is a row (t0, t1, s0, s1): one robot at any t in [t0, t1], and the other at any s in
[s0, s1] that is within the slack of t. Both means lie near chords, so along a fixed direction
their gap is linear in (t, s), up to the chords' errors, and is least at a corner of the cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.motion import Enclosure
from ccpa_ros.model.parts import Parts
from ccpa_ros.model.values import ROUNDING, Array, Indices, lengths
from ccpa_ros.safety.nearby import slack_between
from ccpa_ros.safety.rules import Body, Rules, downwash_box


class LowerBounds(NamedTuple):
    """For k cells.

    Attributes:
        values: Lower bounds on the criterion, in m; shape (k,).
        probes: The (t, s) in each cell that looks worst; shape (k, 2).
        blur: How much of the bound is owed to each robot's enclosure, roughly, in m; shape (k, 2).
    """

    values: Array
    probes: Array
    blur: Array


class Encounters:
    """Rows, each of a body and something convex that it must clear.

    Args:
        bodies: The robots.
        pairs: Shape (p, 2): a body's index, and another's or ``len(bodies)`` plus an obstacle's.
        rows: Each row's index among ``pairs``. The rows of two bodies come first.
        obstacles: The parts of the world for the remaining rows, in order.
        rules: The standard to meet.
    """

    def __init__(
        self,
        bodies: Sequence[Body],
        pairs: Indices,
        rows: Indices,
        obstacles: Sequence[Parts],
        rules: Rules,
    ) -> None:
        self._bodies, self._criterion, self._pairs = bodies, rules.criterion, pairs[rows]
        self._dimension = d = bodies[pairs[0, 0]].enclosure.first.shape[1]
        boxes, (radii, slacks) = np.zeros((2, len(pairs), d)), np.zeros((2, len(pairs)))
        for index in np.flatnonzero(pairs[:, 1] < len(bodies)).tolist():
            own, other = (bodies[each] for each in pairs[index])
            boxes[:, index] = downwash_box(own.downwash, other.downwash, d)
            radii[index], slacks[index] = other.diameter / 2, slack_between(own, other, rules)
        between = rows[self._pairs[:, 1] < len(bodies)]
        robots = Parts.boxes(boxes[0, between], boxes[1, between], radii[between])
        self._parts = Parts.joined([robots, *obstacles])
        self._radii = np.array([bodies[own].diameter / 2 for own in pairs[:, 0].tolist()])[rows]
        self.slacks = slacks[rows]

    def tighten(self, rows: Indices, cells: Array) -> tuple[Indices, Array]:
        """Cut each cell down to the times within the slack, and drop those left empty."""
        slacks = self.slacks[rows, None]
        starts = np.maximum(cells[:, [0, 2]], cells[:, [2, 0]] - slacks)
        ends = np.minimum(cells[:, [1, 3]], cells[:, [3, 1]] + slacks)
        kept = (starts <= ends).all(axis=1)
        return rows[kept], np.stack([starts, ends], axis=2).reshape(-1, 4)[kept]

    def lower_bounds(self, rows: Indices, cells: Array) -> LowerBounds:
        """Bound the criterion on tightened cells; ``rows`` (k,) says whose each is."""
        own, other = self._enclose(rows, cells)
        parts, radii = self._parts[rows], self._radii[rows]
        contacts = radii + parts.radii
        starts = cells[:, [0, 2]]
        # On an endless interval the chord is one point, so its start stands for all of it.
        ends = np.where(np.isinf(cells[:, [1, 3]]), starts, cells[:, [1, 3]])
        corners = _corners(starts, ends, self.slacks[rows])
        shares = (corners - starts[:, None]) / np.where(ends > starts, ends - starts, 1.0)[:, None]
        own_chord, other_chord = own.last - own.first, other.last - other.first
        points = (
            (own.first - other.first)[:, None]
            + shares[..., :1] * own_chord[:, None]
            - shares[..., 1:] * other_chord[:, None]
        )
        nearest, probes = _nearest(points, corners, parts)

        towards, gaps = self._criterion.planes(nearest, parts, own.covariance, other.covariance)
        least_gap = gaps + np.einsum("kvi,ki->kv", points - nearest[:, None], towards).min(axis=1)
        spread = self._criterion.spread(towards, own.covariance, other.covariance)
        sizes = (
            lengths(own.first) + lengths(other.first) + lengths(own_chord) + lengths(other_chord)
        )
        rounding = ROUNDING * (sizes + contacts + spread + np.abs(gaps))
        allowance = radii + spread + own.error + other.error + rounding
        blur = [
            side.error
            + self._criterion.radii(side.covariance).sum(axis=1)
            + lengths(chord) ** 2 / contacts
            for side, chord in ((own, own_chord), (other, other_chord))
        ]
        values = least_gap - allowance
        values[np.isnan(values)] = -np.inf
        return LowerBounds(
            values, np.clip(np.nan_to_num(probes), starts, ends), np.column_stack(blur)
        )

    def _enclose(self, rows: Indices, cells: Array) -> tuple[Enclosure, Enclosure]:
        """Both sides' enclosures, with one call for each body. An obstacle's is zero."""
        owners = self._pairs[rows].ravel()
        spans, count, d = cells.reshape(-1, 2), len(owners), self._dimension
        whole = [np.zeros(shape) for shape in ((count, d), (count, d), (count,), (count, d, d))]
        order = np.argsort(owners, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if owners[group[0]] < len(self._bodies):
                parts = self._bodies[owners[group[0]]].motion.enclose(
                    spans[group, 0], spans[group, 1]
                )
                for column, part in zip(whole, parts, strict=True):
                    column[group] = part
        return Enclosure(*(c[0::2] for c in whole)), Enclosure(*(c[1::2] for c in whole))


def _corners(starts: Array, ends: Array, slacks: Array) -> Array:
    """The corners (t, s) of each cell, some of them repeated; shape (k, 2 or 8, 2)."""
    if not slacks.any():
        return np.stack([starts, ends], axis=1)
    corners = np.repeat(np.stack([starts, ends], axis=1), 4, axis=1)
    for index, (fixed, sign) in enumerate([(0, -1), (0, 1), (1, -1), (1, 1)] * 2):
        free = 1 - fixed
        edge = corners[:, index, fixed] + sign * slacks
        corners[:, index, free] = np.clip(edge, starts[:, free], ends[:, free])
    return corners


def _nearest(points: Array, corners: Array, parts: Parts) -> tuple[Array, Array]:
    """Roughly each cell's nearest point to its part, and its (t, s), by Gilbert's method."""
    point, probe = points.mean(axis=1), corners.mean(axis=1)
    cell = np.arange(len(points))
    for _ in range(1 if points.shape[1] == 2 else 4):
        outside = parts.offsets(point)
        corner = np.einsum("kvi,ki->kv", points, outside).argmin(axis=1)
        step = points[cell, corner] - point
        ahead = -np.einsum("ki,ki->k", outside, step)
        share = (np.clip(ahead, 0.0, lengths(step) ** 2) / np.maximum(lengths(step) ** 2, 1e-300))[
            :, None
        ]
        point, probe = point + share * step, probe + share * (corners[cell, corner] - probe)
    return point, probe
