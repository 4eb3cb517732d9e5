"""Where to back off to, when two robots can pass only if both leave their ways.

No robot's own best answer ever finds such a manoeuvre. But once one of them waits at a junction
or in an open space, the other's best answer is to come past.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.roadmap import Roadmap

_MAX_NODES = 2500


def find_refuge(
    roadmap: Roadmap, meeting: Array, width: float, rng: np.random.Generator
) -> tuple[Array, float] | None:
    """One of the passing places nearest to ``meeting`` (d,), and the distance to it in m.

    A passing place has a second point abreast of it, at least ``width`` m away: one that is
    equally far from the meeting, and on the same side.
    """
    distances = dijkstra(roadmap.graph, indices=roadmap.node_near(meeting))
    nodes = np.argsort(distances, kind="stable")[:_MAX_NODES]
    nodes = nodes[np.isfinite(distances[nodes]) & (distances[nodes] > 1.2 * width)]
    if len(nodes) < 2:
        return None
    points, distances = roadmap.nodes[:, nodes].T, distances[nodes]
    pairs = KDTree(points).query_pairs(2 * width, output_type="ndarray")
    pairs = pairs[np.abs(np.diff(distances[pairs], axis=1)[:, 0]) < 0.3 * width]
    apart = lengths(points[pairs[:, 0]] - points[pairs[:, 1]])
    for least in (1.5 * width, width):
        places = np.unique(pairs[apart > least])
        if len(places):
            chosen = rng.choice(places[distances[places] < distances[places[0]] + 2 * width])
            return points[chosen], float(distances[chosen])
    return None
