"""Broad phase: list the pieces of motion that come close enough to need a proof.

Whatever is left out has boxes more than ``lookout`` m apart, and so a margin above that.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros.model.motion import Enclosure, halves
from ccpa_ros.model.parts import Parts
from ccpa_ros.model.values import Array, Indices, Mask
from ccpa_ros.safety.rules import Body, Rules

_SLABS = 32
_CHUNK = 200_000

_STRAIGHTENINGS = 8
"""How often a piece may be halved before a map is searched round it."""

_SPANS = 256
"""Pieces whose obstacles are listed together. It bounds the memory on a dense map."""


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


def close_obstacles(
    body: Body, rules: Rules, lookout: float, since: float = 0.0
) -> Iterator[tuple[Array, Parts]]:
    """Rows as in `close_pieces`, from ``since`` on, each with a part of the world that is close."""
    world = rules.world
    if world.is_empty:
        return
    (starts, ends), enclosure = body.pieces, body.enclosure
    if world.maps or world.keepouts:
        starts, ends, enclosure = _straightened(body)
    first, last, error, covariances = enclosure
    reach = rules.criterion.reach(covariances, body.diameter / 2 + error + lookout)
    reach = reach * (1 + 1e-6) + 1e-8
    # A NaN must not make a piece look far from everything. Any part will do to refuse it.
    if (unknown := ~np.isfinite(reach + (first + last).sum(axis=1))).any():
        first, last = (np.where(unknown[:, None], 0.0, each) for each in (first, last))
        reach[unknown] = np.maximum(world.clearance(first[unknown]), 0.0) + 1e-3
    ahead = np.flatnonzero(ends >= since)
    for offset in range(0, len(ahead), _SPANS):
        spans = ahead[offset : offset + _SPANS]
        rows, parts = world.near(first[spans], last[spans], reach[spans])
        times = [np.maximum(starts[spans[rows]], since), ends[spans[rows]]]
        if len(rows):
            yield np.column_stack(times * 2), parts


def _straightened(body: Body) -> tuple[Array, Array, Enclosure]:
    """Pieces that keep near their chords, so that a long jump does not meet every cell of a map."""
    (starts, ends), enclosure = body.pieces, body.enclosure
    for _ in range(_STRAIGHTENINGS):
        if not (bent := enclosure.error > body.diameter).any():
            break
        middles = halves(starts[bent], ends[bent], np.full(bent.sum(), body.pieces[0][-1]))
        starts = np.union1d(starts, middles)
        ends = np.append(starts[1:], np.inf)
        enclosure = body.motion.enclose(starts, ends)
    return starts, ends, enclosure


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
