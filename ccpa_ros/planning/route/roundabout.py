"""The traffic rule for a crowd: robots that would all meet at one spot go round it, keeping right.

Searching one robot at a time leaves the last of such a crowd a maze to cross.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros.model.values import Array, Indices, Mask, lengths
from ccpa_ros.planning.route.discretisation import Pace
from ccpa_ros.planning.route.legs import Leg, Stop
from ccpa_ros.planning.route.moving_obstacles import allowance
from ccpa_ros.planning.route.obstacles import InflatedObstacles
from ccpa_ros.planning.route.tracks import interpolated, track_of, travelled
from ccpa_ros.safety.rules import Body, Rules

_SMALLEST_CROWD = 4
_ELBOW_ROOM = 1.03
"""Spaces robots on the ring a little wider than they need, for the errors of their tracks."""

_INSTANTS = 200
_MOST_SEEDS = 32
"""The densest spots that are tried. The search deals with whatever crowds lie beyond them."""

_CONVOY, _CLIMB = 0.75, 0.25
"""No crowd has a longer mean heading than the first, or a steeper mean one than the second."""


class Roundabout(NamedTuple):
    """An upright cylinder with this ``centre`` (x, y) and ``radius``, in m.

    One robot takes it at about ``time`` s, and first waits ``wait`` s, to merge into a gap.
    """

    centre: tuple[float, float]
    radius: float
    time: float
    wait: float

    def taken(
        self, legs: Sequence[Leg], obstacles: InflatedObstacles, pace: Pace
    ) -> list[Leg] | None:
        """``legs`` with the one that passes bent round it, unless that does not fit."""
        index = next((n for n, leg in enumerate(legs) if leg.times[-1] >= self.time), None)
        if index is None:
            return None
        leg, path = legs[index], obstacles.pulled_taut(legs[index].points)
        covered = travelled(path)
        outside = np.flatnonzero(lengths(path[:, :2] - self.centre) > self.radius)
        passed = covered[outside] > (self.time - leg.times[0]) * pace.speed
        if passed.all() or not passed.any():
            return None
        before, after = outside[~passed][-1], outside[passed][0]
        bend = self._bend(path[before], path[after])
        if not obstacles.are_clear(bend[:-1], bend[1:]).all():
            return None
        path, begins = np.vstack([path[:before], bend, path[after + 1 :]]), leg.times[0] + self.wait
        # As a stop of its own, the wait is not refined away.
        pause = Leg(leg.times[:1], path[:1], Stop(path[0], np.inf, begins - pace.start_time))
        bent = Leg.along(path, begins, pace.speed, leg.stop)
        return [*legs[:index], *[pause] * (self.wait > 0), bent, *legs[index + 1 :]]

    def _bend(self, start: Array, goal: Array) -> Array:
        """A polyline (m, d) that passes anticlockwise."""
        ends = np.array([start[:2], goal[:2]]) - self.centre
        bearings = np.arctan2(ends[:, 1], ends[:, 0])
        joins, leaves = np.arccos(self.radius / lengths(ends))
        sweep = (bearings[1] - bearings[0]) % (2 * np.pi) - joins - leaves
        angles = bearings[0] + joins + np.linspace(0.0, sweep, 33 if sweep > 0 else 0)
        arc = self.centre + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        level = np.vstack([start[:2], arc, goal[:2]])
        covered = travelled(level)[:, None]
        return np.hstack([level, start[2:] + (goal - start)[2:] * covered / covered[-1]])


def find_roundabouts(bodies: Sequence[Body], rules: Rules) -> dict[str, Roundabout]:
    """A roundabout for each member of each crowd that these robots would make, densest first."""
    tracks = [track_of(body, rules.criterion) for body in bodies]
    if len(bodies) < _SMALLEST_CROWD or (d := len(tracks[0].covariance)) < 2:
        return {}
    spreads = np.array([track.covariance for track in tracks])
    diameters = np.array([body.diameter for body in bodies])
    halves, radii = allowance(rules.criterion, spreads, spreads, diameters)
    widths = _ELBOW_ROOM * (radii + lengths(halves[:, :2]))
    times = np.linspace(0.0, max(track.columns[0, -1] for track in tracks) + 1e-3, _INSTANTS)
    places = np.stack(
        [interpolated(times, t.columns[0], t.columns[3 : 3 + d].T) for t in tracks], 1
    )
    velocities = np.gradient(places, times[1], axis=0)
    closeness = np.array([_closeness(at, widths) for at in places])

    found: dict[str, Roundabout] = {}
    free = np.ones(len(bodies), bool)
    for _ in range(_MOST_SEEDS):
        instant, seed = np.unravel_index(np.argmax(closeness), closeness.shape)
        if closeness[instant, seed] < _SMALLEST_CROWD / 2:
            break
        at, moving = places[instant], velocities[instant]
        speeds = lengths(moving[:, :2])
        needs = widths + speeds * rules.timing_slack
        members, centre, radius = _crowd(int(seed), at, places[[0, -1]], needs, free & (speeds > 0))
        closeness[:, members], closeness[:, seed] = 0.0, 0.0
        if len(members) < _SMALLEST_CROWD:
            continue
        # A convoy is no crowd, and nor is a ball of drones, which has room in every direction.
        headings = moving[members] / lengths(moving[members])[:, None]
        if lengths(headings.mean(axis=0)) > _CONVOY or np.abs(headings[:, 2:]).sum() > _CLIMB * len(
            members
        ):
            continue
        if (
            rules.world.clearance(centre[None], radius + widths[seed])[0]
            < radius + widths[seed] / 2
        ):
            continue
        radius = min(radius, 0.95 * lengths((places[[0, -1]][:, members] - centre)[..., :2]).min())
        origins = (at - moving * times[instant] - centre)[members, :2]
        waits = _waits(origins, radius, needs[members], speeds[members])
        free[members] = False
        for member, wait in zip(members, waits.round(2).tolist(), strict=True):
            spot = float(centre[0]), float(centre[1])
            found[bodies[member].name] = Roundabout(
                spot, float(radius), float(times[instant]), wait
            )
    return found


def _closeness(at: Array, widths: Array) -> Array:
    """For each robot, a smooth count of those on top of it, itself included."""
    distances, _ = cKDTree(at).query(at, min(len(at), 64), distance_upper_bound=3 * widths.max())
    return np.asarray(np.exp(-((distances / widths[:, None]) ** 2)).sum(axis=1))


def _crowd(
    seed: int, at: Array, ends: Array, needs: Array, free: Mask
) -> tuple[Indices, Array, float]:
    """Those that pass near robot ``seed``, their centre, and the ring that they would fill."""
    centre, reach, radius = at[seed], needs[seed], 0.0
    for _ in range(6):
        passing = lengths(ends - centre).min(axis=0) > 1.5 * needs
        members = np.flatnonzero(free & passing & (lengths(at - centre) < reach))
        if len(members) < _SMALLEST_CROWD:
            break
        centre = at[members].mean(axis=0)
        radius = needs[members].mean() / (2 * math.sin(math.pi / len(members)))
        reach = max(reach, 0.7 * radius)
    return members, centre, radius


def _waits(starts: Array, radius: float, widths: Array, speeds: Array) -> Array:
    """The least delays in s that spread robots round the ring in proportion to their ``widths``.

    ``starts`` (n, 2) count from the centre. A robot's phase is where on the ring it would be at
    t = 0, if its approach were wound round the ring.
    """
    pace, distances = np.median(speeds), np.maximum(lengths(starts), radius)
    joins = np.arctan2(starts[:, 1], starts[:, 0]) + np.arccos(radius / distances)
    phases = (joins - np.sqrt(distances**2 - radius**2) / speeds * pace / radius) % (2 * np.pi)
    order = np.argsort(-phases)
    shares = 2 * np.pi * widths[order] / widths.sum()
    # Each robot's lead over its place in an even queue; all fall back to the least of them.
    leads = phases[order] + np.cumsum(shares) - shares / 2
    waits = np.empty(len(starts))
    waits[order] = (leads - leads.min()) * radius / pace
    return waits
