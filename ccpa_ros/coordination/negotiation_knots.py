"""A robot's part in untangling a knot: a few robots that cannot settle their ways in pairs.

Each member declares its stops and its pace, the largest finds hops for all, and each then makes
its own plan from its hops. Nobody learns another's plant.
"""

from __future__ import annotations

import numpy as np

from ccpa_ros.coordination.draft import Table
from ccpa_ros.coordination.negotiation_notes import Notes, between
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import lengths
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route.knot.script import Declaration, Script, untangle
from ccpa_ros.planning.route.legs import Stop
from ccpa_ros.planning.route.moving_obstacles import allowance
from ccpa_ros.planning.route.router import Route
from ccpa_ros.safety.detect import Conflict

POLISHES = 3
"""Last turns for each member. Each lets it close up on those that have just done so."""

_FAILURES, _MEETINGS, _MAX_MEETINGS = 2, 6, 14
"""Two robots form a knot when both have failed to give way, or keep meeting; and then give up."""

_AT_THE_START = 0.05
"""In s."""

_SMALL_FLEET = 8
"""So few movable robots all join a knot: leaving one out costs more turns than it saves."""

_ENTANGLED = 2
"""In a larger fleet, robots join that have met a member this often."""


def new_knot(conflict: Conflict, table: Table, notes: Notes) -> list[str]:
    """The members of a knot, if the two robots are getting nowhere and it has not been tried."""
    stuck = between(notes.failures, *conflict.robots) >= _FAILURES
    if not stuck and between(notes.defeats, *conflict.robots) < _MEETINGS:
        return []
    members = _members(conflict.robots, table, notes)
    return members if members != notes.knot and notes.knots < len(table) else []


def impasse(conflict: Conflict, notes: Notes, terms: Terms) -> str:
    """Why the two robots are given up; empty while they may go on trying."""
    if between(notes.defeats, *conflict.robots) < _MAX_MEETINGS:
        return ""
    names = " and ".join(sorted(conflict.robots, key=terms.ranks.__getitem__))
    if conflict.t < _AT_THE_START:
        return f"{names} start too close: the search found no way to part them in time"
    return f"{names} cannot pass each other: the search found no place or time for it"


def _members(pair: tuple[str, ...], table: Table, notes: Notes) -> list[str]:
    """Who must untangle with ``pair``. The largest comes last."""
    movable = [name for name in table if table[name].movable]
    members = set(movable if len(movable) <= _SMALL_FLEET else pair)
    if members & set(notes.knot):
        members |= set(notes.knot)
    members |= {
        name
        for name in movable
        if any(
            between(notes.failures, name, m) or between(notes.defeats, name, m) >= _ENTANGLED
            for m in members
        )
    }
    return sorted((name for name in movable if name in members), key=lambda n: table[n].diameter)


def declare(route: Route) -> Declaration:
    """What the knot needs to know of this robot."""
    position, ready = route.builder.standstill()
    tour = [position.tolist(), *(stop.position.tolist() for stop in route.stops)]
    stays = [ready, *(stop.stay if stop.stay < np.inf else 0.0 for stop in route.stops)]
    return Declaration(tour, stays, *route.builder.hop_pace())


def write_scripts(
    route: Route, table: Table, notes: Notes, terms: Terms, expired: Expired
) -> dict[str, Script] | None:
    """A script for each member, found with the ``route`` of the largest; None if there is none."""
    drafts = [table[name] for name in notes.knot]
    spreads = np.array([draft.forecast.covariances[-1] for draft in drafts])
    diameters, washes = np.array([(draft.diameter, draft.downwash) for draft in drafts]).T
    contacts = (diameters[:, None] + diameters) / 2
    halves, radii = allowance(terms.rules.criterion, spreads[:, None], spreads, contacts)
    needs = radii + lengths(halves) + np.maximum(washes[:, None], washes)
    separation = needs[~np.eye(len(drafts), dtype=bool)].max() + 2 * route.obstacles.margin
    fixed = [draft.forecast.means[-1] for draft in table.values() if not draft.movable]
    parked = np.reshape(fixed, (len(fixed), spreads.shape[-1]))
    members = [Declaration(*notes.declarations[name]) for name in notes.knot]
    rng = np.random.default_rng([terms.seed, notes.knots])
    slack = terms.rules.timing_slack
    scripts = untangle(members, parked, route.atlas(), separation, slack, rng, expired)
    return None if scripts is None else dict(zip(notes.knot, scripts, strict=True))


def follow(route: Route, script: Script) -> Plan:
    """The plan that makes the script's hops."""
    return route.builder.hopping([Stop(np.array(row[:-1]), np.inf, row[-1]) for row in script])
