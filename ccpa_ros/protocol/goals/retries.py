"""What a request does after a transaction has failed: try again, with whom, when, or not at all."""

from __future__ import annotations

import math
from collections.abc import Collection
from enum import Enum, auto

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.commit.agenda import LARGEST_GROUP, is_asking
from ccpa_ros.protocol.commit.transaction import Transaction
from ccpa_ros.protocol.events import Result
from ccpa_ros.protocol.knowledge.view import View

Failure = tuple[Result, str]

_MOST_DOUBLINGS = 5

_FIRST_PAUSE = 3
"""In retry periods."""


class Pause(Enum):
    """Each pause ends after its time, or as soon as a robot that was in the way changes."""

    NONE = auto()
    WAITING = auto()  # It opens no transaction, but brings its goals to another robot's.
    SITTING_OUT = auto()  # Its goals would only make another robot's transaction fail too.


class Retries:
    """Counts one request's setbacks since its last commit.

    Attributes:
        reason: Why the last attempt failed.
        blockers: The robots to be asked to make way, each with the plan that was in the way.
        rivals: The robots that are asked to hold back their next plans.
        searches: How many have failed.
        exits: How many of them were for a way out of a keep-out area.
    """

    def __init__(self) -> None:
        self.pause, self.reason = Pause.NONE, ""
        self.blockers: dict[str, object] = {}
        self.rivals: frozenset[str] = frozenset()
        self.searches = self.exits = 0
        self._aborts = self._failures = self._overtakings = 0
        self._until = -math.inf
        self._awaited: dict[str, object] = {}

    def update(self, occupants: Collection[str], view: View, now: Now) -> None:
        """End the pause if it is over, and forget the blockers that have moved on.

        One of the ``occupants`` of our goal that asks for a plan may need our place in return.
        """
        for name, plan in list(self.blockers.items()):
            if view.ledger.entries[name].followed is not plan:
                del self.blockers[name]
        has_changed = any(_state(view, name) != was for name, was in self._awaited.items())
        awaited = (view.membership.sound.get(name) for name in occupants if name in self._awaited)
        may_swap = self.pause is Pause.SITTING_OUT and any(map(is_asking, filter(None, awaited)))
        if has_changed or may_swap or now.steady >= self._until:
            self.wake()

    def wake(self) -> None:
        """End the pause."""
        self.pause, self._awaited = Pause.NONE, {}

    def wait(self, seconds: float, reason: str, now: Now) -> None:
        """Pause, at no cost in attempts."""
        self.pause, self.reason, self._until = Pause.SITTING_OUT, reason, now.steady + seconds

    def overtaken(self, rivals: Collection[str]) -> None:
        """That costs no attempt. If it happens again, the ``rivals`` are asked to hold back."""
        self._overtakings += 1
        if self._overtakings > 1:
            self.rivals |= frozenset(rivals)

    def aborted(self, reason: str, is_refusal: bool, view: View) -> Failure | None:
        """Count a transaction that was disturbed, or whose plans could not be certified."""
        self.reason = reason
        self._failures += is_refusal
        self._aborts += not is_refusal
        return self._verdict(view)

    def found_no_plan(
        self, ended: Transaction, occupants: Collection[str], view: View, now: Now
    ) -> Failure | None:
        """Count a failed negotiation. ``occupants`` park on our goal for good."""
        self.reason, self.rivals = ended.reason.replace("~", ""), frozenset()
        membership, culprits = view.membership, culprits_of(ended)
        outsiders = (culprits - {*ended.names, *occupants}) & set(membership.members)
        free = {name for name in outsiders if _state(view, name)[0]}
        suspects = [name for name in ended.applicants if name in culprits] or ended.applicants
        fresh = free - self.blockers.keys()
        if fresh and view.name in suspects and len(ended.members) < LARGEST_GROUP:
            self.blockers |= {name: view.ledger.entries[name].followed for name in fresh}
            return None
        if ended.is_launch and not outsiders:
            return (Result.UNREACHABLE, self.reason) if view.name in suspects else None
        is_counted = view.name == suspects[-1] and now.steady >= self._until
        self._rest(outsiders | (culprits & set(membership.members)), view, now)
        if stuck := sorted(outsiders - free):
            if trouble := membership.troubles.get(stuck[0]):
                self.reason = f"{trouble}, and may be in the way"
            # One that is only resting or held will go on, or else give up and become an obstacle.
            statuses = [membership.sound.get(name) for name in stuck]
            self._aborts += is_counted and not all(s and is_asking(s) for s in statuses)
        elif outsiders:
            self._aborts += is_counted
        elif view.name == suspects[-1]:
            self.pause, self._failures = Pause.SITTING_OUT, self._failures + is_counted
        return self._verdict(view)

    def _rest(self, awaited: set[str], view: View, now: Now) -> None:
        periods = _FIRST_PAUSE * 2 ** min(self.searches, _MOST_DOUBLINGS)
        if now.steady >= self._until:
            self._until = now.steady + periods * view.settings.retry_period
            self.searches += 1
        self.pause = Pause.WAITING
        self._awaited = {name: _state(view, name) for name in awaited if name != view.name}

    def _verdict(self, view: View) -> Failure | None:
        if self._failures > view.settings.max_retries:
            return Result.UNREACHABLE, self.reason
        if self._aborts >= view.settings.max_attempts:
            return Result.NO_AGREEMENT, f"{self._aborts} attempts failed: {self.reason}"
        return None


def culprits_of(ended: Transaction) -> set[str]:
    """The robots that a failed negotiation names."""
    return {alias.rstrip("~") for alias in ended.token.culprits}


def _state(view: View, name: str) -> tuple[bool, object]:
    """Whether the robot can be asked to make way, and what it follows."""
    status, entry = view.membership.sound.get(name), view.ledger.entries.get(name)
    return bool(status and status.movable), entry and entry.followed
