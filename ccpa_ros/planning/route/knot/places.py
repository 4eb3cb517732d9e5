"""A graph of places where robots can stand, packed into the free space round a knot."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ccpa_ros.model.values import Array, Indices, Mask, lengths
from ccpa_ros.planning.route.atlas import Atlas
from ccpa_ros.planning.route.knot.pebbles import Edges
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.roadmap import block

_SUBDIVISIONS = {1: 8, 2: 5, 3: 2}
"""By dimension: candidates to a lattice step, so that one lies near the middle of any junction."""

_PACKING = 1.04
"""In separations: between neighbouring places, so that one bars no move from the next."""

_ROOM_STEP = 0.07
"""In separations: places whose room differs by less are as good as each other."""

_CANDIDATES_PER_POINT = 8

_SWERVES = (0.02, 0.06, 0.12, 0.25)
"""In separations: how wide of an obstacle the corner of a move is tried."""

_SAME_PLACE = 0.3
_LONGEST_EDGE = 2.2
"""Both in separations."""


def surroundings(atlas: Atlas, seeds: Array, count: int) -> Array:
    """The lattice points (m, d) at the free points ``seeds``, and ``count`` more, nearest first."""
    lattice = atlas.lattice
    pending = deque(dict.fromkeys(key for seed in seeds for key in atlas.terminal(seed).links))
    seen, wanted = set(pending), len(pending) + count
    nodes: dict[int, tuple[tuple[float, ...], tuple[int, ...]]] = {}
    points: list[tuple[float, ...]] = []
    while pending and len(points) < wanted:
        if (key := pending.popleft()) not in nodes:
            tile = lattice.tile(lattice.home(key))
            nodes.update(zip(tile.keys, zip(tile.places, tile.moves, strict=True), strict=True))
        if key in nodes:
            points.append(nodes[key][0])
            fresh = [key + move for move in nodes[key][1] if key + move not in seen]
            pending.extend(fresh)
            seen.update(fresh)
    return np.reshape(points, (-1, seeds.shape[1]))


def in_rows(
    atlas: Atlas, around: Array, given: Array, separation: float, rng: np.random.Generator
) -> Array:
    """Places (n, d) near the points ``around`` that continue the rows of the ``given`` ones.

    Stations are mostly laid out on a grid whose lines are also those of the lanes.
    """
    steps = np.abs(given[:, None] - given).ravel()
    pitch = steps[steps > separation].min(initial=np.inf)
    pitch = _PACKING * separation if np.isinf(pitch) else pitch / (pitch // separation)
    crossings = given[0] + pitch * np.unique(np.rint((around - given[0]) / pitch), axis=0)
    points, free = atlas.roadmap.obstacles.pushed_out(crossings, _SAME_PLACE * separation)
    new = cdist(points, given).min(axis=1) > _SAME_PLACE * separation
    return np.vstack([given, points[free & new]])


def roomiest(
    atlas: Atlas, around: Array, given: Array, separation: float, rng: np.random.Generator
) -> Array:
    """As `in_rows`, but one at each junction and corner, and the rest filling the lanes between."""
    points = np.vstack([given, _candidates(atlas, around, rng)])
    rooms = atlas.roadmap.obstacles.room(points, separation / 2)[0] / (_ROOM_STEP * separation)
    apart, open_ = np.full(len(points), np.inf), np.ones(len(points), bool)
    chosen: list[int] = []
    while len(chosen) < len(given) or open_.any():
        best = len(chosen)
        if best >= len(given):
            roomy = open_ & (rooms > rooms[open_].max() - 1)
            best = int(np.where(roomy, apart, np.inf).argmin())
        chosen.append(best)
        distances = lengths(points - points[best])
        # A given place beside a junction must not rob the junction of its own.
        shadowed = (rooms < rooms[best] + 1) | (distances < _SAME_PLACE * separation)
        open_ &= ~((distances < _PACKING * separation) & (shadowed | (best >= len(given))))
        apart = np.minimum(apart, distances)
    return points[chosen]


def tightest(
    atlas: Atlas, around: Array, given: Array, separation: float, rng: np.random.Generator
) -> Array:
    """As `in_rows`, but as many as fit, whatever is given: dead ends and corners fill first."""
    points = _candidates(atlas, around, rng)
    points = points[rng.permutation(len(points))[: _CANDIDATES_PER_POINT * len(around)]]
    shadows = cKDTree(points).query_ball_point(points, _PACKING * separation)
    crowding, chosen = np.array([len(each) for each in shadows], float), []
    while np.isfinite(crowding).any():
        chosen.append(int(crowding.argmin()))
        for closed in shadows[chosen[-1]]:
            if np.isfinite(crowding[closed]):
                crowding[shadows[closed]] -= 1
                crowding[closed] = np.inf
    new = cdist(points[chosen], given).min(axis=1) > _SAME_PLACE * separation / 3
    return np.vstack([given, points[chosen][new]])


def _candidates(atlas: Atlas, around: Array, rng: np.random.Generator) -> Array:
    spacing, d = atlas.roadmap.spacing, around.shape[1]
    parts = _SUBDIVISIONS[d]
    offsets = (block(parts, d) - rng.uniform(parts / 2 - 1, parts / 2, d)) * spacing / parts
    near = (around[:, None] + offsets).reshape(-1, d)
    points, free = atlas.roadmap.obstacles.pushed_out(near, spacing / parts)
    return np.asarray(points[free])


def joined(
    places: Array,
    obstacles: InflatedObstacles,
    separation: float,
    together: Sequence[Sequence[int]],
) -> tuple[Edges, dict[tuple[int, int], Array]]:
    """The moves between neighbouring ``places`` (n, d), and the corner of each that has one.

    Each group in ``together`` is known to be safe when all its places are taken, however close.
    """
    count, apart = len(places), cdist(places, places)
    first, second = np.nonzero(np.triu(apart < _LONGEST_EDGE * separation, 1))
    clear = np.zeros((count, count), bool)
    clear[first, second] = straight = obstacles.are_clear(places[first], places[second])
    corners = _corners(places, first[~straight], second[~straight], obstacles, separation)
    for pair in corners:
        clear[pair] = True
    clear |= clear.T
    needed = np.full((count, count), separation)
    for group in together:
        square = np.ix_(group, group)
        needed[square] = np.minimum(separation, apart[square] - 1e-6)

    edges: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for one, other in np.argwhere(np.triu(clear)).tolist():
        corner = corners.get((one, other), places[one])
        gaps = np.minimum(
            *(distances_to_segment(places, places[end], corner) for end in (one, other))
        )
        nearer = np.maximum(apart[one], apart[other]) < apart[one, other]
        if (clear[one] & clear[other] & nearer & (gaps < separation / 2)).any():
            continue
        barring = gaps < np.minimum(needed[one], needed[other])
        barring[[one, other]] = True
        edges[one].append((other, _bits(barring)))
        edges[other].append((one, _bits(barring)))
    return edges, corners


def _corners(
    places: Array, first: Indices, second: Indices, obstacles: InflatedObstacles, separation: float
) -> dict[tuple[int, int], Array]:
    """For those pairs of places that one bend can join, where it is."""
    middles = (places[first] + places[second]) / 2
    pushed, pending = obstacles.pushed_out(middles, separation)
    away = obstacles.room(pushed, separation)[1]
    found: dict[tuple[int, int], Array] = {}
    for swerve in _SWERVES:
        rows = np.flatnonzero(pending)
        corners = obstacles.pushed_out(pushed[rows] + swerve * separation * away[rows], 0.0)[0]
        fits = obstacles.are_clear(places[first[rows]], corners)
        fits &= obstacles.are_clear(corners, places[second[rows]])
        pending[rows[fits]] = False
        pairs = zip(first[rows[fits]].tolist(), second[rows[fits]].tolist(), strict=True)
        found.update(zip(pairs, corners[fits], strict=True))
    return found


def distances_to_segment(points: Array, start: Array, end: Array) -> Array:
    """From ``points`` (..., d) to the segments between ``start`` and ``end``; all broadcast."""
    step = end - start
    shares = ((points - start) * step).sum(axis=-1) / np.maximum((step * step).sum(axis=-1), 1e-18)
    return lengths(points - start - np.clip(shares, 0.0, 1.0)[..., None] * step)


def _bits(mask: Mask) -> int:
    return sum(1 << index for index in np.flatnonzero(mask).tolist())
