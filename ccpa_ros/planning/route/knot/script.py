"""From what the members of a knot declare to a timetable of straight hops for each."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.resolver import Expired
from ccpa_ros.planning.route.atlas import Atlas
from ccpa_ros.planning.route.knot.pebbles import PebbleMove, calls, solve_pebbles
from ccpa_ros.planning.route.knot.places import (
    distances_to_segment,
    in_rows,
    joined,
    roomiest,
    surroundings,
    tightest,
)
from ccpa_ros.planning.route.tracks import interpolated, travelled

_PACKINGS = (in_rows, roomiest, tightest)

_REACHES = ((120, 60_000), (120, 60_000), (1500, 200_000))
"""The lattice points to look at beyond the robots' own ways, and the expansions to spend."""

_CHECKS = np.linspace(0.0, 1.0, 9)[:, None]
"""The points of a hop that are measured against other hops."""


class Declaration(NamedTuple):
    """All that a member tells of its task and its plant.

    Attributes:
        tour: Where it can come to rest, and then each of its stops; in m.
        stays: For each of those, the time in s before which it cannot leave.
        speed: In m/s. A hop takes at most its length at this speed,
        overhead: plus this time in s.
    """

    tour: list[list[float]]
    stays: list[float]
    speed: float
    overhead: float


Script = list[list[float]]
"""One robot's stops. Each row has a position in m, then the time in s at which it leaves."""


def untangle(
    members: Sequence[Declaration],
    parked: Array,
    atlas: Atlas,
    separation: float,
    slack: float,
    rng: np.random.Generator,
    expired: Expired,
) -> list[Script] | None:
    """Scripts that keep ``separation`` m from each other and from the ``parked`` (k, d).

    The ``atlas`` must suit the largest member. Hops that cross are ``slack`` s apart.
    """
    obstacles = atlas.roadmap.obstacles
    asked = np.vstack([member.tour for member in members])
    free = obstacles.pushed_out(asked, np.inf)[0]
    given, rows = np.unique(free.round(9), axis=0, return_inverse=True)
    edges_of_tours = np.cumsum([len(member.tour) for member in members])[:-1]
    tours = [tour.tolist() for tour in np.split(rows.ravel(), edges_of_tours)]
    together = [[tour[end] for tour in tours] for end in (0, -1)]
    if any(len(set(group)) < len(group) for group in together):
        return None
    ways = _ways(atlas, given, tours)
    seeds = np.vstack([given, *(_spaced(way, 1.5 * separation) for way in ways)])

    for (reach, work), pack in itertools.product(_REACHES, _PACKINGS):
        places = pack(atlas, surroundings(atlas, seeds, reach), given, separation, rng)
        room = lengths(places[:, None] - parked).min(axis=1, initial=np.inf)
        places = places[(room > separation) | (np.arange(len(places)) < len(given))]
        edges, corners = joined(places, obstacles, separation, together)
        if (stages := solve_pebbles(edges, tours, work, expired)) is not None:
            return _timed(stages, places, corners, members, separation, slack)
        if expired():
            break
    return None


def _ways(atlas: Atlas, given: Array, tours: list[list[int]]) -> list[Array]:
    trips = sorted({trip for tour in tours for trip in itertools.pairwise(tour)})
    paths = [atlas.cost_to_go(given[goal]).path(given[start]) for start, goal in trips]
    return [atlas.roadmap.obstacles.pulled_taut(path) for path in paths if path is not None]


def _spaced(path: Array, spacing: float) -> Array:
    """The corners of ``path``, and points between them no more than ``spacing`` m apart."""
    covered = travelled(path)
    counts = np.maximum(np.ceil(np.diff(covered) / spacing), 1).astype(int)
    spans = zip(covered, covered[1:], counts, strict=False)
    marks = np.concatenate([*(np.linspace(*span, endpoint=False) for span in spans), covered[-1:]])
    return interpolated(marks, covered, path)


def _timed(
    stages: list[list[PebbleMove]],
    places: Array,
    corners: dict[tuple[int, int], Array],
    members: Sequence[Declaration],
    separation: float,
    slack: float,
) -> list[Script]:
    """Let each hop begin once the earlier ones that come near it have ended."""
    scripts: list[Script] = [[[*member.tour[0], member.stays[0]]] for member in members]
    d = places.shape[1]
    hops, ends, owners = np.empty((0, 2, d)), np.empty(0), np.empty(0, int)

    def hop(robot: int, target: Array) -> None:
        nonlocal hops, ends, owners
        stop, member = scripts[robot][-1], members[robot]
        source = np.array(stop[:d])
        if (length := float(lengths(target - source))) < 1e-6:
            return
        points = source + _CHECKS * (target - source)
        late = np.flatnonzero((owners != robot) & (ends + slack > stop[d]))
        gaps = distances_to_segment(points[:, None], hops[late, 0], hops[late, 1]).min(axis=0)
        crossed = late[gaps < np.hypot(separation, length / 16)]
        stop[d] = max(stop[d], float(ends[crossed].max(initial=-np.inf)) + slack)
        arrival = stop[d] + length / member.speed + member.overhead
        scripts[robot].append([*target.tolist(), arrival])
        hops = np.concatenate([hops, [[source, target]]])
        ends, owners = np.append(ends, arrival), np.append(owners, robot)

    for moves, call in zip(stages, [*calls([m.tour for m in members]), None], strict=True):
        for robot, source, target in moves:
            hop(robot, places[source])
            hop(robot, corners.get((min(source, target), max(source, target)), places[source]))
            hop(robot, places[target])
        if call is not None:
            stop = scripts[call[0]][-1]
            stop[d] = max(stop[d], members[call[0]].stays[call[1]])
    for robot, member in enumerate(members):
        hop(robot, np.array(member.tour[-1]))
    return scripts
