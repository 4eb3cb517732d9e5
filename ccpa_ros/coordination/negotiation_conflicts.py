"""Which drafts conflict. An index picks the neighbours, and the detector judges each pair once."""

from __future__ import annotations

from weakref import WeakKeyDictionary, ref

import numpy as np

from ccpa_ros.coordination.draft import Draft, Table
from ccpa_ros.model.world import World
from ccpa_ros.planning.route.moving_obstacles import Footprint, MovingObstacles, Passer
from ccpa_ros.planning.route.tracks import track_of
from ccpa_ros.safety.detect import Conflict, find_conflicts
from ccpa_ros.safety.rules import Rules

_RESOLUTION = 0.25
"""In s. The negotiation needs a conflict's time only to take the early ones first."""

_NOWHERE = World()


class _Known:
    """One draft's conflicts under ``rules``: with the world, and with the drafts checked so far."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.world: list[Conflict] | None = None
        self.screened: tuple[list[ref[Draft]], list[int]] = [], []
        self.drafts: WeakKeyDictionary[Draft, Conflict | None] = WeakKeyDictionary()


_known: WeakKeyDictionary[Draft, _Known] = WeakKeyDictionary()


def conflicts_of(draft: Draft, table: Table, rules: Rules) -> list[Conflict]:
    """The draft's conflicts with the world and the other robots of ``table``, earliest first.

    Each names the draft's robot first.
    """
    known = _about(draft, rules)
    others = [each for each in table.values() if each.robot != draft.robot]
    if (screened := list(map(ref, others))) != known.screened[0]:
        known.screened = screened, _neighbours(draft, others, rules)
    others = [others[row] for row in known.screened[1]]
    new = [other for other in others if other not in known.drafts]
    if new or known.world is None:
        bodies = [draft.body, *(other.body for other in new)]
        due = rules if known.world is None else Rules(rules.criterion, _NOWHERE, rules.timing_slack)
        found = find_conflicts(bodies, due, draft.robot, resolution=_RESOLUTION)
        if known.world is None:
            known.world = [conflict for conflict in found if conflict.obstacle]
        by_name = {conflict.robots[1]: conflict for conflict in found if not conflict.obstacle}
        for other in new:
            conflict = known.drafts[other] = by_name.get(other.robot)
            mirrored = conflict and Conflict(
                conflict.robots[::-1], conflict.t, None, conflict.undecided
            )
            _about(other, rules).drafts[draft] = mirrored
    conflicts = [*known.world, *filter(None, (known.drafts[other] for other in others))]
    return sorted(conflicts, key=lambda conflict: (conflict.t, conflict.robots))


def _neighbours(draft: Draft, others: list[Draft], rules: Rules) -> list[int]:
    """The rows of ``others`` whose tracks come near the draft's."""
    if not others or draft.swept:
        return list(range(len(others)))
    columns, covariance, *_ = track_of(draft.body, rules.criterion)
    d = draft.forecast.means.shape[1]
    footprint = Footprint(draft.diameter, draft.downwash, covariance)
    traffic = MovingObstacles(footprint, [Passer(other.body) for other in others], rules)
    times = np.append(columns[0], columns[1, -1])
    points = np.vstack([columns[3 : 3 + d].T, columns[3 : 3 + d, -1]])
    return list(traffic.met_by(times, points, columns[2] + 1e-3))


def _about(draft: Draft, rules: Rules) -> _Known:
    if draft not in _known or _known[draft].rules != rules:
        _known[draft] = _Known(rules)
    return _known[draft]
