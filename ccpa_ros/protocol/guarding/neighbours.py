"""Which robots are near enough to need each other's fast heartbeats, and who can be trusted."""

from __future__ import annotations

import math
from functools import lru_cache

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.events import Output
from ccpa_ros.protocol.knowledge.ledger import Entry
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import PlanMessage
from ccpa_ros.protocol.reservation.claims import Heartbeat
from ccpa_ros.safety.criteria import Criterion

_HEARTBEATS_PER_TIMEOUT = 10

_WINDOW = 0.5
"""Spans of time are widened to multiples of this many seconds, so that their boxes can be kept."""

_HEAD_START = 1.0
"""Seconds by which heartbeats are asked for before they are needed."""

_OVERDUE = 1.3
"""Status periods after which a far robot is asked for heartbeats too: its status was lost."""

Corners = tuple[tuple[float, ...], tuple[float, ...]]


class Neighbours:
    """Two robots are near if their paths come close before either could react to the other."""

    def __init__(self, view: View, outbox: list[Output]) -> None:
        self._view, self._outbox = view, outbox
        self._watched: set[str] = set()
        self._watchers: dict[str, float] = {}
        self._surveyed = -1, float("-inf")
        self._period = view.timing.silence / _HEARTBEATS_PER_TIMEOUT
        self._beat_at = float("-inf")

    def trusts(self, entry: Entry, own: PlanMessage, now: Now) -> bool:
        """Whether, while we follow ``own``, that robot may be taken to be on time on its plan."""
        timing = self._view.timing
        if entry.claim.robot not in self._view.membership.sound:
            return False
        if timing.is_recent(entry.confirmed, now, timing.silence):
            return True
        is_heard = timing.is_recent(entry.confirmed, now, timing.far_silence)
        return is_heard and not self._is_near(entry, (own,), entry.stamp, now.time)

    def hear(self, heartbeat: Heartbeat, now: Now) -> None:
        """Note a robot that wants our heartbeats."""
        is_asked = heartbeat.is_watching and heartbeat.to == self._view.name
        if is_asked and heartbeat.robot in self._view.membership.live:
            self._watchers[heartbeat.robot] = now.steady

    def step(self, is_moving: bool, now: Now) -> None:
        """Send the heartbeats that are due. ``is_moving``: on a certified plan, now or soon."""
        view = self._view
        if (own := view.ledger.entries.get(view.name)) is None:
            return
        changes, surveyed = self._surveyed
        if changes != view.ledger.changes or now.steady - surveyed > view.timing.silence / 3:
            self._survey(own, is_moving or own.pending is not None, now)
        overdue = now.steady - self._beat_at - self._period
        if overdue < -0.05 * self._period or not (self._watched or self._watchers):
            return
        # Carrying the delay over keeps the rate, whatever the period of the ticks.
        self._beat_at = now.steady - (overdue if 0 < overdue < self._period else 0.0)
        view.sequence += 1
        word = view.name, view.incarnation, view.sequence, now.time, own.committed.version
        for name in sorted(self._watched | self._watchers.keys()):
            self._outbox.append(Heartbeat(*word, name, name in self._watched))

    def _survey(self, own: Entry, is_moving: bool, now: Now) -> None:
        view, timing = self._view, self._view.timing
        self._surveyed = view.ledger.changes, now.steady
        self._watched = set()
        ahead = now.time + _HEAD_START * timing.clock.pace
        behind = now.time - 2 * timing.silence * timing.clock.pace
        for name in view.membership.members:
            entry = view.ledger.entries.get(name)
            if entry is None or entry is own or name not in view.membership.live:
                continue
            is_overdue = not timing.is_recent(entry.confirmed, now, _OVERDUE * timing.silence)
            if is_overdue or (
                is_moving and self._is_near(entry, own.plans, behind, ahead, now.time)
            ):
                self._watched.add(name)
        fresh = now.steady - timing.silence
        self._watchers = {name: at for name, at in self._watchers.items() if at >= fresh}
        asking = filter(None, map(view.ledger.entries.get, self._watchers))
        shortest = min([timing.silence, *(entry.claim.silence for entry in asking)])
        self._period = shortest / _HEARTBEATS_PER_TIMEOUT

    def _is_near(
        self,
        entry: Entry,
        ours: tuple[PlanMessage, ...],
        since: float,
        until: float,
        our_since: float | None = None,
    ) -> bool:
        """Whether its paths from ``since`` and ours come close by ``until`` plus a reaction."""
        timing, claim, criterion = self._view.timing, entry.claim, self._view.rules().criterion
        slowest = max(timing.silence, claim.silence), max(timing.overrun, claim.overrun)
        last = math.ceil((until + timing.reaction(*slowest)) / _WINDOW)
        first = math.floor((since - timing.unnoticed) / _WINDOW)
        our_first = math.floor((until if our_since is None else our_since) / _WINDOW)
        for own in ours:
            low, high = _box(own, our_first, last, criterion)
            for plan in entry.plans:
                their_low, their_high = _box(plan, min(first, last), last, criterion)
                if all(map(float.__le__, low + their_low, their_high + high)):
                    return True
        return False


@lru_cache(maxsize=1024)
def _box(plan: PlanMessage, first: int, last: int, criterion: Criterion) -> Corners:
    """Round the body and its margin, from window ``first`` to window ``last``."""
    (starts, ends), (lows, highs) = plan.body.pieces, plan.body.boxes(criterion)
    begin = int(ends.searchsorted(first * _WINDOW))
    end = max(int(starts.searchsorted(last * _WINDOW, side="right")), begin + 1)
    return tuple(lows[begin:end].min(0).tolist()), tuple(highs[begin:end].max(0).tolist())
