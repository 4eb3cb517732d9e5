"""Which drafts conflict, remembered for as long as the drafts stand."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from ccpa_ros.coordination.draft import Draft, Table
from ccpa_ros.safety.detect import Conflict, find_conflicts
from ccpa_ros.safety.rules import Rules

_RESOLUTION = 0.25
"""In s. The negotiation needs a conflict's time only to take the early ones first."""


class _Known:
    """One draft's conflicts under ``rules``: with the world, and with the drafts checked so far."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.world: list[Conflict] | None = None
        self.drafts: WeakKeyDictionary[Draft, Conflict | None] = WeakKeyDictionary()


_known: WeakKeyDictionary[Draft, _Known] = WeakKeyDictionary()


def conflicts_of(draft: Draft, table: Table, rules: Rules) -> list[Conflict]:
    """The draft's conflicts with the world and the other robots of ``table``, earliest first.

    Each names the draft's robot first.
    """
    known = _about(draft, rules)
    others = [other for other in table.values() if other.robot != draft.robot]
    new = [other for other in others if other not in known.drafts]
    if new or known.world is None:
        bodies = [draft.body, *(other.body for other in new)]
        found = find_conflicts(bodies, rules, draft.robot, resolution=_RESOLUTION)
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


def _about(draft: Draft, rules: Rules) -> _Known:
    if draft not in _known or _known[draft].rules != rules:
        _known[draft] = _Known(rules)
    return _known[draft]
