"""Long waits and long straight runs, which need no refinement and so cost next to nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ccpa_ros.planning.route.constraints import Surroundings
from ccpa_ros.planning.route.discretisation import Pace
from ccpa_ros.planning.route.legs import Leg, Stop
from ccpa_ros.planning.route.tracks import interpolated, simplified

_LONG_WAIT = 40
"""In ramps. A shorter wait is left to the refinement, which may turn it into going slowly."""

_LONG_RUN = 200
"""In ramps. Below this, a second refinement costs more than skipping the run saves."""

_ZIGZAG = 2.0
"""In clearances: how far a lattice path strays from the straight run that it stands for."""


def between_waits(leg: Leg, pace: Pace) -> Iterator[tuple[Leg, float]]:
    """The parts of ``leg``, each with the time in s at which the next begins; the last has 0."""
    moving = np.flatnonzero(np.diff(leg.points, axis=0).any(axis=1))
    arrivals, first = np.append(0, moving + 1)[:-1], 0
    waits = leg.times[moving] - leg.times[arrivals] > _LONG_WAIT * pace.step + 2 * pace.dwell
    for arrives, leaves in zip(arrivals[waits], moving[waits], strict=True):
        part = slice(first, arrives + 1)
        stop = Stop(leg.points[arrives], np.inf, 0.0)
        yield Leg(leg.times[part], leg.points[part], stop, leg.toll), float(leg.times[leaves])
        first = leaves
    last = (moving[-1] + 1) if len(moving) else 0
    yield Leg(leg.times[first : last + 1], leg.points[first : last + 1], leg.stop, leg.toll), 0.0


def between_runs(leg: Leg, pace: Pace, lead: float, surroundings: Surroundings) -> list[Leg]:
    """The parts of ``leg`` that remain when its long, clear, straight runs are cut out.

    Each part reaches ``lead`` s into the run before it, and twice as far into the run after it.
    """
    shortest = _LONG_RUN * pace.step + 3 * lead
    if leg.times[-1] - leg.times[0] < shortest:
        return [leg]
    room = _ZIGZAG * surroundings.obstacles.clearance
    corners = leg.times[simplified(leg.times, leg.points, room)[0]]
    pending, cuts = list(itertools.pairwise(corners)), []
    while pending:
        begins, ends = pending.pop()
        if ends - begins < shortest:
            continue
        times = np.array([begins + lead, ends - lead])
        points = interpolated(times, leg.times, leg.points)
        swift = np.linalg.norm(points[1] - points[0]) > 0.8 * pace.speed * (times[1] - times[0])
        clear = swift and surroundings.obstacles.are_clear(points[:1], points[1:])[0]
        if clear and not len(surroundings.traffic.met_by(times, points, room + lead * pace.speed)):
            cuts.append((begins + 2 * lead, ends - lead))
        else:
            pending += [(begins, (begins + ends) / 2), ((begins + ends) / 2, ends)]
    edges = [leg.times[0], *np.ravel(sorted(cuts)), leg.times[-1]]
    parts = [_part(leg, *span) for span in zip(edges[::2], edges[1::2], strict=True)]
    return [*parts[:-1], parts[-1]._replace(stop=leg.stop)]


def _part(leg: Leg, begins: float, ends: float) -> Leg:
    times = np.array([begins, *leg.times[(leg.times > begins) & (leg.times < ends)], ends])
    points = interpolated(times, leg.times, leg.points)
    return Leg(times, points, Stop(points[-1], np.inf, 0.0), leg.toll)
