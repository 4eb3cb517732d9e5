"""Broad phase: list the pieces of motion that come close enough to need a proof.

Whatever is left out has boxes more than ``lookout`` m apart, and so a margin above that.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros.model.values import Array, Indices, Mask
from ccpa_ros.safety.rules import Body, Rules

_SLABS = 32
_CHUNK = 200_000


def slack_between(first: Body, second: Body, rules: Rules) -> float:
    """How far apart in time two bodies are compared, in s."""
    return np.inf if first.swept or second.swept else rules.timing_slack


def close_pairs(bodies: Sequence[Body], rules: Rules, lookout: float) -> list[tuple[int, int]]:
    """Index pairs i < j of the bodies that may come within ``lookout`` m of a conflict."""
    if len(bodies) <= 8 or any(body.swept for body in bodies):
        return list(itertools.combinations(range(len(bodies)), 2))
    times = np.concatenate([body.pieces[0] for body in bodies])
    edges = np.unique(np.quantile(times, np.linspace(0, 1, _SLABS)))
    # Two times within the slack of each other lie within half of it from their midpoint.
    starts = edges - rules.timing_slack / 2
    ends = np.append(edges[1:], np.inf) + rules.timing_slack / 2
    lows, highs = np.stack([_slab_boxes(body, rules, starts, ends) for body in bodies], axis=2)
    found = [_overlapping(low, high + lookout) for low, high in zip(lows, highs, strict=True)]
    return [divmod(code, len(bodies)) for code in np.unique(np.concatenate(found)).tolist()]


def close_pieces(first: Body, second: Body, rules: Rules, lookout: float) -> Iterator[Array]:
    """Rows (start, end, other's start, other's end) of pieces that are close in time and space."""
    (lows, highs), (other_lows, other_highs) = (b.boxes(rules.criterion) for b in (first, second))
    near = np.flatnonzero(_touch(lows, highs, other_lows.min(0), other_highs.max(0), lookout))
    if len(near) == 0:
        return
    (starts, ends), (other_starts, other_ends) = first.pieces, second.pieces
    slack = slack_between(first, second, rules)
    begin = np.searchsorted(other_ends, starts[near] - slack, side="right")
    counts = np.maximum(np.searchsorted(other_starts, ends[near] + slack) - begin, 0)
    step = max(_CHUNK // max(int(counts.max()), 1), 1)
    for offset in range(0, len(near), step):
        part = slice(offset, offset + step)
        own = np.repeat(near[part], counts[part])
        skipped = np.cumsum(counts[part]) - counts[part]
        other = np.arange(len(own)) + np.repeat(begin[part] - skipped, counts[part])
        close = _touch(lows[own], highs[own], other_lows[other], other_highs[other], lookout)
        own, other = own[close], other[close]
        if len(own):
            yield np.column_stack([starts[own], ends[own], other_starts[other], other_ends[other]])


def close_obstacles(body: Body, rules: Rules, lookout: float) -> Iterator[tuple[int, Array]]:
    """The index of each close obstacle, with rows as in `close_pieces`."""
    shapes = rules.world.shapes
    if not shapes.names:
        return
    lows, highs = body.boxes(rules.criterion)
    starts, ends = body.pieces
    reach = lookout + shapes.radii[:, None]
    for index in np.flatnonzero(
        _touch(lows.min(0), highs.max(0), shapes.lows, shapes.highs, reach)
    ):
        close = _touch(lows, highs, shapes.lows[index], shapes.highs[index], reach[index])
        if close.any():
            yield int(index), np.column_stack([starts[close], ends[close]] * 2)


def _touch(
    lows: Array, highs: Array, other_lows: Array, other_highs: Array, reach: Array | float
) -> Mask:
    return np.asarray((np.maximum(lows - other_highs, other_lows - highs) <= reach).all(axis=-1))


def _slab_boxes(body: Body, rules: Rules, starts: Array, ends: Array) -> Array:
    """The low and high corners of the body's box in each span of time; shape (2, spans, d)."""
    lows, highs = body.boxes(rules.criterion)
    within = (body.pieces[0] <= ends[:, None]) & (body.pieces[1] >= starts[:, None])
    within[:, 0] |= ~within.any(axis=1)
    return np.stack(
        [
            np.where(within[..., None], lows, np.inf).min(axis=1),
            np.where(within[..., None], highs, -np.inf).max(axis=1),
        ]
    )


def _overlapping(lows: Array, highs: Array) -> Indices:
    """The codes ``i * n + j``, with i < j, of the pairs that overlap among n boxes."""
    centres = (lows + highs) / 2
    # Of two boxes that overlap, the larger finds the other's centre within its own width.
    widths = (highs - lows).max(axis=1) * (1 + 1e-6) + 1e-13 * np.abs(centres).max()
    found = cKDTree(centres).query_ball_point(centres, widths, p=np.inf)
    first = np.repeat(np.arange(len(lows)), [len(each) for each in found])
    second = np.fromiter(itertools.chain.from_iterable(found), np.intp, len(first))
    overlap = (first != second) & _touch(
        lows[first], highs[first], lows[second], highs[second], 0.0
    )
    return np.asarray((np.minimum(first, second) * len(lows) + np.maximum(first, second))[overlap])
