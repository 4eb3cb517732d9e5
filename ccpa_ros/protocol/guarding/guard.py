"""The standing check of a robot's committed plan against all that the others may be doing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.guarding.neighbours import Neighbours
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Basis, Presence, Whereabouts, conflicts
from ccpa_ros.protocol.messages import PlanMessage

_MEMORY = 8
"""Presences that are remembered of each robot."""


class Guard:
    """Remembers what it has cleared, so that only changes cost any work."""

    def __init__(self, view: View, whereabouts: Whereabouts, neighbours: Neighbours) -> None:
        self._view, self._whereabouts, self._neighbours = view, whereabouts, neighbours
        self._cleared: dict[str, list[Presence]] = {}
        self._on_time: dict[str, object] = {}
        self._partners: dict[str, tuple[PlanMessage, float]] = {}

    def restart(
        self,
        cleared: Iterable[Presence],
        partners: Mapping[str, PlanMessage],
        deadline: float,
        was_under_way: bool,
    ) -> None:
        """A new plan was certified against ``cleared``, but only from its switch time on.

        Until then a robot that ``was_under_way`` follows the old plan, so only what both have
        cleared counts. The other movers must switch to ``partners``, and say so by ``deadline``.
        """
        before, self._cleared, self._on_time = self._cleared, {}, {}
        earlier = {name: due for name, due in self._partners.items() if self._is_undecided(name)}
        self._partners = earlier | {name: (plan, deadline) for name, plan in partners.items()}
        for presence in cleared:
            if presence.basis is Basis.PROPOSED:
                presence = Presence(presence.source, Basis.FOLLOWED)
            if not was_under_way or presence in before.get(presence.robot, ()):
                self._remember(presence)

    def threat(self, own: PlanMessage, now: Now) -> str:
        """Why ``own`` is no longer certified, or ""."""
        view, doubtful = self._view, []
        for name in view.membership.names:
            if name == view.name:
                continue
            entry = view.ledger.entries.get(name)
            is_trusted = entry is not None and self._neighbours.trusts(entry, own, now)
            if self._is_undecided(name):
                if is_trusted and now.time < self._partners[name][1]:
                    continue
                is_trusted = False
            if is_trusted and entry and self._on_time.get(name) is entry.followed:
                continue
            for presence in self._whereabouts.of(name, is_trusted):
                # A proposal that meets our plan will fail its own check, if its robot can hear us.
                is_new = presence not in self._cleared.get(name, ())
                if is_new and presence.basis is not Basis.PROPOSED:
                    doubtful.append(presence)
                elif presence.basis is Basis.FOLLOWED:
                    self._on_time[name] = presence.source
        for presence in conflicts(own.body, doubtful, view.rules(), now.time):
            return self._explain(presence)
        for presence in doubtful:
            self._remember(presence)
        return ""

    def would_brake(self, proposal: PlanMessage, cleared: Iterable[Presence], now: Now) -> bool:
        """Whether there would be a `threat` at once, if ``proposal`` were committed."""
        trial = Guard(self._view, self._whereabouts, self._neighbours)
        trial._partners = dict(self._partners)
        trial.restart(cleared, {}, now.time, was_under_way=False)
        return bool(trial.threat(proposal, now))

    def _is_undecided(self, name: str) -> bool:
        """Whether it is a partner that has yet to hear that we committed together."""
        if name not in self._partners:
            return False
        entry = self._view.ledger.entries[name]
        return entry.pending is self._partners[name][0] and entry.followed is not entry.pending

    def _remember(self, presence: Presence) -> None:
        known = self._cleared.setdefault(presence.robot, [])
        known[:] = [*known[1 - _MEMORY :], presence]

    def _explain(self, presence: Presence) -> str:
        name, membership = presence.robot, self._view.membership
        if presence.basis is Basis.FOLLOWED:
            return f"{name} has stopped on the way"
        if name in membership.departed:
            return f"{name} has left and is parked on the way"
        doubt = membership.troubles.get(name, f"{name} is silent")
        if self._is_undecided(name):
            doubt = f"{name} has not confirmed the new plans"
        return f"{doubt}, and may be anywhere on the rest of its path"
