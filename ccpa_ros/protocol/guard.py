"""The standing check of a robot's committed plan against all that the others may be doing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ccpa_ros.model.world import World
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import PlanMessage, Session
from ccpa_ros.protocol.roster import parked_body
from ccpa_ros.protocol.view import View
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body

_MEMORY = 8


class Guard:
    """Remembers what it has cleared, so that only changes cost any work."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._cleared: dict[str, set[object]] = {}
        self._session: Session | None = None

    def restart(self, session: Session, cleared: list[Body]) -> None:
        """A new plan was committed in ``session``, and certified against ``cleared``."""
        self._session = session
        self._cleared = {body.name: {body} for body in cleared}

    def threat(self, own: PlanMessage, now: Now) -> str:
        """Why ``own`` is no longer certified, or ""."""
        for name in self._view.roster.names(now):
            if name == own.robot:
                continue
            cleared = self._cleared.setdefault(name, set())
            for key, body, why in self._possibilities(name, now):
                if key in cleared:
                    continue
                rules = replace(self._view.rules(now), world=World())
                if find_conflicts([own.body, body()], rules, own.robot, now.time, np.inf):
                    return why
                if len(cleared) > _MEMORY:
                    cleared.clear()
                cleared.add(key)
        return ""

    def _possibilities(
        self, name: str, now: Now
    ) -> Iterator[tuple[object, Callable[[], Body], str]]:
        """Each thing that ``name`` may be doing: a key for it, its body, and a description."""
        roster = self._view.roster
        if (gone := roster.departure(name, now)) is not None:
            parked = parked_body(gone)
            yield parked, lambda: parked, f"{name} has left and is parked on the way"
            return
        doubt, peer, session = roster.doubt(name, now), roster.peer(name), self._session
        status = self._view.status_in(session, name) if session else None
        if not doubt and session and status and status.pending:
            # It has yet to hear that we committed together. Its proposal is cleared.
            if now.time < self._view.doubt_time(session):
                return
            doubt = f"{name} has not confirmed the new plans"
        # A status often overtakes the plan that it names.
        grace = self._view.settings.retry_period / 2
        if peer is not None and peer.committed is None and now.steady - peer.announced < grace:
            return
        if doubt:
            why = f"{doubt}, and may be anywhere on the rest of its path"
            for plan, since in roster.last_known(name, now):
                yield plan, partial(_adrift, plan, since), why
        elif peer is not None and (known := peer.committed) is not None:
            yield known.body, lambda: known.body, f"{name} has stopped on the way"


def _adrift(plan: PlanMessage, since: float) -> Body:
    return Body(
        plan.robot, plan.diameter, plan.forecast.after(since), swept=True, downwash=plan.downwash
    )
