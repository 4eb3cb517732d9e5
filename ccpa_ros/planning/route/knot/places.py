"""A graph of places where robots can stand, packed into the free space round a knot."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ccpa_ros.model.values import Array, Mask, lengths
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


def packed(
    atlas: Atlas, around: Array, given: Array, separation: float, rng: np.random.Generator
) -> Array:
    """Places (n, d) near the lattice points ``around``, beside those that are ``given``.

    The roomiest come first, which puts one at each junction and corner. Among equals the next
    stands as close as it may to those before, which fills a lane without gaps.
    """
    obstacles, spacing, d = atlas.roadmap.obstacles, atlas.roadmap.spacing, around.shape[1]
    parts = _SUBDIVISIONS[d]
    offsets = (block(parts, d) - rng.uniform(parts / 2 - 1, parts / 2, d)) * spacing / parts
    points, free = obstacles.pushed_out((around[:, None] + offsets).reshape(-1, d), spacing / parts)
    points = np.vstack([given, points[free]])
    rooms = obstacles.room(points, separation / 2)[0] / (_ROOM_STEP * separation)
    apart, open_ = np.full(len(points), np.inf), np.ones(len(points), bool)
    chosen: list[int] = []
    while len(chosen) < len(given) or open_.any():
        best = len(chosen)
        if best >= len(given):
            roomy = open_ & (rooms > rooms[open_].max() - 1)
            best = int(np.where(roomy, apart - 0.1 * separation * rooms, np.inf).argmin())
        chosen.append(best)
        distances = lengths(points - points[best])
        # A given place beside a junction must not rob the junction of its own.
        shadowed = (rooms < rooms[best] + 1) | (distances < _SAME_PLACE * separation)
        open_ &= ~((distances < _PACKING * separation) & (shadowed | (best >= len(given))))
        apart = np.minimum(apart, distances)
    return points[chosen]


def joined(
    places: Array,
    obstacles: InflatedObstacles,
    separation: float,
    together: Sequence[Sequence[int]],
) -> Edges:
    """The clear straight moves between neighbouring ``places`` (n, d).

    Each group in ``together`` is known to be safe when all its places are taken, however close.
    """
    count, apart = len(places), cdist(places, places)
    pairs = cKDTree(places).query_pairs(_LONGEST_EDGE * separation, output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T)].T
    clear = np.zeros((count, count), bool)
    clear[first, second] = obstacles.are_clear(places[first], places[second])
    clear |= clear.T
    needed = np.full((count, count), separation)
    for group in together:
        square = np.ix_(group, group)
        needed[square] = np.minimum(separation, apart[square] - 1e-6)

    edges: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for one, other in np.argwhere(np.triu(clear)).tolist():
        gaps = distances_to_segment(places, places[one], places[other])
        nearer = np.maximum(apart[one], apart[other]) < apart[one, other]
        if (clear[one] & clear[other] & nearer & (gaps < separation / 2)).any():
            continue
        barring = gaps < np.minimum(needed[one], needed[other])
        barring[[one, other]] = True
        edges[one].append((other, _bits(barring)))
        edges[other].append((one, _bits(barring)))
    return edges


def distances_to_segment(points: Array, start: Array, end: Array) -> Array:
    """From ``points`` (..., d) to the segments between ``start`` and ``end``; all broadcast."""
    step = end - start
    shares = ((points - start) * step).sum(axis=-1) / np.maximum((step * step).sum(axis=-1), 1e-18)
    return lengths(points - start - np.clip(shares, 0.0, 1.0)[..., None] * step)


def _bits(mask: Mask) -> int:
    return sum(1 << index for index in np.flatnonzero(mask).tolist())
