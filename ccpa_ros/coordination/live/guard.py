"""The standing check of a robot's committed plan against all that the others may be doing."""

from __future__ import annotations

from collections.abc import Iterator

from ccpa_ros.coordination.live.events import Now
from ccpa_ros.coordination.live.messages import PlanMessage, Session
from ccpa_ros.coordination.live.roster import parked_body
from ccpa_ros.coordination.live.view import View
from ccpa_ros.model.world import World
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body, Rules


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
            for body, adrift_since, why in self._possibilities(name, now):
                key = body if adrift_since is None else (body, why)
                if key in cleared:
                    continue
                if self._conflicts(own, body, adrift_since, now):
                    return why
                if len(cleared) > 8:
                    cleared.clear()
                cleared.add(key)
        return ""

    def _possibilities(self, name: str, now: Now) -> Iterator[tuple[Body, float | None, str]]:
        roster = self._view.roster
        if (gone := roster.departure(name, now)) is not None:
            yield parked_body(gone), None, f"{name} has left and is parked on the way"
            return
        doubt, peer, session = roster.doubt(name, now), roster.peer(name), self._session
        status = self._view.status_in(session, name) if session else None
        if not doubt and session and status and status.pending:
            # It has yet to hear that we committed together. Its proposal is cleared.
            if now.time < self._view.doubt_time(session):
                return
            doubt = f"{name} has not confirmed the new plans"
        if doubt:
            for plan, since in roster.last_known(name, now):
                yield plan.body, since, f"{doubt}, and may be anywhere on the rest of its path"
        elif peer is not None and peer.committed is not None:
            yield peer.committed.body, None, f"{name} has stopped on the way"

    def _conflicts(
        self, own: PlanMessage, body: Body, adrift_since: float | None, now: Now
    ) -> bool:
        if adrift_since is not None:
            rest = body.motion.after(adrift_since)  # type: ignore[attr-defined]
            body = Body(body.name, body.diameter, rest, adrift=True)
        rules = self._view.rules(now)
        among_robots = Rules(rules.criterion, World(), rules.timing_slack)
        return bool(
            find_conflicts([own.body, body], among_robots, own.robot, now.time, float("inf"))
        )
