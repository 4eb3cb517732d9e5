"""Where the other robots may be, as bodies for the detector and drafts for the search."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import lru_cache

import numpy as np

from ccpa_ros.execution.course import ball_forecast
from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.protocol.knowledge.ledger import Entry
from ccpa_ros.protocol.knowledge.timing import FAR
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import Departure, PlanMessage, Stage, Status
from ccpa_ros.protocol.reservation.claims import NO_VERSION
from ccpa_ros.safety.detect import Conflict, find_conflicts
from ccpa_ros.safety.rules import Body, Rules

_LONG_AGO = -1e11

_GRID = 0.1
"""In m. A reported position is rounded to this, so that its jitter is no news."""

_SURE_OVERLAP = 0.01
"""Metres by which a barrier must be in conflict, for the other's own check to find the same."""

_RESOLUTION = 1e-2


class Basis(Enum):
    """Why a robot may be somewhere."""

    FOLLOWED = "it follows this plan, on time"
    PROPOSED = "it may switch to this plan"
    SWEPT = "it may be anywhere on the rest of this plan's path"
    PARKED = "it has left, or has restarted, and stands here"


@dataclass(frozen=True)
class Presence:
    """One thing that a robot may be doing.

    A swept volume, from ``since`` to ``until`` s of its plan, only ever shrinks. So a plan that has
    cleared it once stays clear, and those two times play no part in comparisons.
    """

    source: PlanMessage | Departure
    basis: Basis
    since: float = field(default=-math.inf, compare=False)
    until: float = field(default=math.inf, compare=False)

    @property
    def robot(self) -> str:
        """Whose it is."""
        return self.source.robot

    @property
    def body(self) -> Body:
        """As the detector sees it."""
        if isinstance(self.source, Departure):
            return _parked(self.source)
        if self.basis is Basis.SWEPT:
            return _swept(self.source, self.since, self.until)
        return self.source.body


class Whereabouts:
    """Reads the ledger, and knows where our own robot's stops have barred a silent one's way."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._limits: dict[str, dict[PlanMessage, float]] = {}

    def of(self, name: str, is_trusted: bool) -> list[Presence]:
        """All that ``name`` may be doing, given whether it can be taken to be on time."""
        membership = self._view.membership
        entry, gone = self._view.ledger.entries.get(name), membership.departed.get(name)
        if gone is not None:
            found = [Presence(gone, Basis.PARKED)]
        elif entry is None:
            return []
        elif is_trusted:
            found = [Presence(entry.followed, Basis.FOLLOWED)]
            if entry.pending is not None and entry.pending is not entry.followed:
                found.append(Presence(entry.pending, Basis.PROPOSED))
            return found
        else:
            since, limits = entry.stamp - self._view.timing.unnoticed, self._limits.get(name, {})
            found = [
                Presence(plan, Basis.SWEPT, since, limits.get(plan, math.inf))
                for plan in entry.plans
            ]
        status = membership.live.get(name)
        if entry and status and status.incarnation != entry.claim.version.incarnation:
            found += _restarted(status, entry.committed)
        return found

    def of_all(self, but: Collection[str]) -> list[Presence]:
        """Of every robot ``but`` those, trusting the ones that can be heard."""
        membership = self._view.membership
        names = (name for name in membership.names if name not in but)
        return [presence for name in names for presence in self.of(name, name in membership.sound)]

    def obstruction(self, own: Body, now: Now) -> str:
        """Who ``own`` is not proved to clear from now on, in words; or ""."""
        found = conflicts(own, self.of_all(but=[own.name]), self._view.rules(), now.time)
        return next((f"{presence.robot} is in the way" for presence in found), "")

    def note_barrier(self, hold: PlanMessage, braked_at: float, now: Now) -> None:
        """Our robot braked at ``braked_at``, along its path, and has stood on ``hold`` since.

        If it stands on the path of a silent robot, that one has had to brake too, and cannot have
        come this far. Otherwise our robot could never leave the other's swept volume.
        """
        view = self._view
        for name in view.membership.troubles:
            entry = view.ledger.entries.get(name)
            if entry is None or name in view.membership.live or name == view.name:
                continue
            old = self._limits.get(name, {})
            limits = self._limits[name] = {plan: old[plan] for plan in entry.plans if plan in old}
            for plan in entry.plans:
                if plan not in limits and (limit := self._limit(entry, plan, hold, braked_at, now)):
                    limits[plan] = limit

    def _limit(
        self, entry: Entry, plan: PlanMessage, hold: PlanMessage, braked_at: float, now: Now
    ) -> float | None:
        """The time of ``plan`` that its robot cannot have passed, if that is sure by now."""
        timing, claim = self._view.timing, entry.claim
        began, silence = max(braked_at, plan.start_time), claim.silence * timing.clock.pace
        if_near = began + timing.reaction(claim.silence, claim.overrun)
        if_far = began + timing.reaction(FAR * claim.silence, claim.overrun)
        if plan.stage is Stage.HOLD:
            return None
        if now.time < if_far + timing.settings.max_clock_skew or entry.stamp > if_near:
            return None
        meeting = _meeting(plan, hold, self._view.rules(), began)
        return None if meeting < if_near else min(max(if_near, meeting - silence), if_far)


def conflicts(
    own: Body, others: Sequence[Presence], rules: Rules, since: float
) -> dict[Presence, Conflict]:
    """Those of ``others`` that ``own`` is not proved to clear from ``since`` on."""
    if not others:
        return {}
    by_alias = aliased(others)
    bodies = [_renamed(presence.body, alias) for alias, presence in by_alias.items()]
    found: dict[Presence, Conflict] = {}
    for conflict in find_conflicts([own, *bodies], rules, own.name, since, _RESOLUTION):
        # A conflict that names one body says that nothing is known of it at that time.
        named = [by_alias[name] for name in conflict.robots if name in by_alias]
        for presence in named or others:
            found.setdefault(presence, replace(conflict, robots=(own.name, presence.robot)))
    return found


def aliased(presences: Iterable[Presence]) -> dict[str, Presence]:
    """Each under a name of its own: its robot's, with one ~ more for each that came before."""
    found: dict[str, Presence] = {}
    for presence in presences:
        alias = presence.robot
        while alias in found:
            alias += "~"
        found[alias] = presence
    return found


def _renamed(body: Body, name: str) -> Body:
    return body if body.name == name else _copy(body, name)


@lru_cache(maxsize=128)
def _copy(body: Body, name: str) -> Body:
    return replace(body, name=name)


@lru_cache(maxsize=64)
def _meeting(plan: PlanMessage, hold: PlanMessage, rules: Rules, since: float) -> float:
    """When ``plan`` first runs into the place where ``hold`` ends; -inf if it may never."""
    rest = hold.forecast.after(hold.forecast.end)
    parked = replace(rest, times=np.array([_LONG_AGO]), errors=np.zeros(1))
    diameter = max(hold.diameter - 2 * _SURE_OVERLAP, hold.diameter / 2)
    barrier = Body(hold.robot, diameter, parked, downwash=hold.downwash)
    found = find_conflicts([plan.body, barrier], rules, plan.robot, since, _RESOLUTION)
    is_sure = found and not found[0].undecided
    return found[0].t - _RESOLUTION if is_sure else -math.inf


@lru_cache(maxsize=128)
def _swept(plan: PlanMessage, since: float, until: float) -> Body:
    path = plan.forecast.after(min(since, until))
    if until < path.end:
        rest = path.after(until)
        path = path.then(Forecast(rest.times[:1], rest.means[:1], rest.errors[:1], _widest(rest)))
    return Body(plan.robot, plan.diameter, path, swept=True, downwash=plan.downwash)


def _widest(forecast: Forecast) -> np.ndarray:
    variance = np.linalg.eigvalsh(forecast.covariances).max()
    return np.asarray(variance * np.eye(forecast.means.shape[1])[None])


@lru_cache(maxsize=128)
def _parked(departure: Departure) -> Body:
    place = ball_forecast(_LONG_AGO, np.array(departure.position), 0.0, departure.variance)
    return Body(departure.robot, departure.diameter, place, downwash=departure.downwash)


def _restarted(status: Status, last: PlanMessage) -> list[Presence]:
    """A robot whose planner has restarted may also have been carried to where it says it is."""
    d = last.forecast.means.shape[1]
    if len(status.position) != d:
        return []
    position = tuple(round(value / _GRID) * _GRID for value in status.position)
    diameter = last.diameter + _GRID * math.sqrt(d)
    variance = float(np.trace(last.forecast.covariances[-1]))
    ball = Departure(status.robot, NO_VERSION, position, diameter, variance, last.downwash)
    return [Presence(ball, Basis.PARKED)]
