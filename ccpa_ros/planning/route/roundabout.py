"""The traffic rule for a crowd: robots that would all meet at one spot go round it, keeping right.

Settling such a crowd pair by pair is slow, and leaves the last robots a maze to cross.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.route.keepout import allowance
from ccpa_ros.planning.route.terrain import Terrain
from ccpa_ros.safety.rules import Rules

_SMALLEST_CROWD = 4
_ELBOW_ROOM = 1.03
_INSTANTS = 200


@dataclass(frozen=True)
class Roundabout:
    """An upright cylinder with this ``centre`` (x, y) and ``radius``, in m."""

    centre: tuple[float, float]
    radius: float

    def path(self, start: Array, goal: Array) -> Array | None:
        """A polyline (m, d) that passes anticlockwise, or None if either end is inside."""
        ends = np.array([start[:2], goal[:2]]) - self.centre
        if lengths(ends).min() <= self.radius:
            return None
        bearings = np.arctan2(ends[:, 1], ends[:, 0])
        joins, leaves = np.arccos(self.radius / lengths(ends))
        sweep = (bearings[1] - bearings[0]) % (2 * np.pi) - joins - leaves
        angles = bearings[0] + joins + np.linspace(0.0, sweep, 33 if sweep > 0 else 0)
        arc = self.centre + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        level = np.vstack([start[:2], arc, goal[:2]])
        covered = np.append(0.0, np.cumsum(lengths(np.diff(level, axis=0))))[:, None]
        return np.hstack([level, start[2:] + (goal - start)[2:] * covered / covered[-1]])

    def added_to(self, terrain: Terrain) -> Terrain:
        """``terrain`` with the middle of the roundabout as one more obstacle."""
        d = len(terrain.low)
        return replace(
            terrain,
            centres=np.column_stack([terrain.centres, [*self.centre, 0.0][:d]]),
            halves=np.column_stack([terrain.halves, [0.0, 0.0, 1e8][:d]]),
            radii=np.append(terrain.radii, self.radius),
        )


def find_roundabout(
    forecasts: Mapping[str, Forecast], diameters: Mapping[str, float], rules: Rules
) -> tuple[Roundabout, dict[str, float]] | None:
    """A roundabout for the largest crowd that these straight-on forecasts make.

    With it comes the time in s that each member should wait at its start, to merge into a gap.
    """
    names = list(forecasts)
    if len(names) < _SMALLEST_CROWD or forecasts[names[0]].means.shape[1] < 2:
        return None
    ends = np.array([forecast.means[[0, -1]] for forecast in forecasts.values()])
    spreads = np.array([forecast.covariances[-1] for forecast in forecasts.values()])
    halves, radii = allowance(
        rules.criterion, spreads, spreads, np.array([diameters[n] for n in names])
    )
    widths = _ELBOW_ROOM * (radii + lengths(halves[:, :2]))

    moves = [f.times[np.argmax(lengths(f.means - f.means[-1]) < 1e-2)] for f in forecasts.values()]
    times = np.linspace(0.0, max(max(moves), 1e-3), _INSTANTS)
    places = np.array([forecast.mean(times) for forecast in forecasts.values()]).swapaxes(0, 1)
    velocities = np.gradient(places, times[1], axis=0)
    closeness = [np.exp(-((lengths(at[:, None] - at) / widths) ** 2)).sum(axis=1) for at in places]
    instant, seed = np.unravel_index(np.argmax(closeness), (len(times), len(names)))
    at, speeds = places[instant], lengths(velocities[instant, :, :2])
    widths = widths + speeds * rules.timing_slack

    centre, reach = at[seed], widths[seed]
    for _ in range(6):
        passing = lengths(ends - centre).min(axis=1) > 1.5 * widths
        members = passing & (lengths(at - centre) < reach)
        count = int(members.sum())
        if count < _SMALLEST_CROWD:
            return None
        centre = at[members].mean(axis=0)
        radius = widths[members].mean() / (2 * math.sin(math.pi / count))
        reach = max(reach, 0.7 * radius)
    # A convoy is no crowd, and nor is a ball of drones, which has room in every direction.
    headings = (
        velocities[instant, members]
        / np.maximum(lengths(velocities[instant, members]), 1e-9)[:, None]
    )
    if lengths(headings.mean(axis=0)) > 0.75 or np.abs(headings[:, 2:]).sum() > 0.25 * count:
        return None
    radius = min(radius, 0.95 * lengths((ends[members] - centre)[:, :, :2]).min())
    crowd = [name for name, member in zip(names, members, strict=True) if member]
    waits = _waits((ends[members, 0] - centre)[:, :2], radius, widths[members], speeds[members])
    roundabout = Roundabout((float(centre[0]), float(centre[1])), float(radius))
    return roundabout, dict(zip(crowd, waits.round(2).tolist(), strict=True))


def _waits(starts: Array, radius: float, widths: Array, speeds: Array) -> Array:
    """The least delays in s that spread robots round the ring in proportion to their ``widths``.

    ``starts`` (n, 2) count from the centre. A robot's phase is where on the ring it would be at
    t = 0, if its approach were wound round the ring.
    """
    speeds = np.maximum(speeds, 1e-3)
    pace, distances = np.median(speeds), lengths(starts)
    joins = np.arctan2(starts[:, 1], starts[:, 0]) + np.arccos(radius / distances)
    phases = (joins - np.sqrt(distances**2 - radius**2) / speeds * pace / radius) % (2 * np.pi)
    order = np.argsort(-phases)
    shares = 2 * np.pi * widths[order] / widths.sum()
    # Each robot's lead over its place in an even queue; all fall back to the least of them.
    leads = phases[order] + np.cumsum(shares) - shares / 2
    waits = np.empty(len(starts))
    waits[order] = (leads - leads.min()) * radius / pace
    return waits
