"""What a robot's part in a negotiation is under every resolution method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ccpa_ros.coordination.draft import (
    COORDINATOR,
    Call,
    Draft,
    Table,
    Token,
    Turn,
    Verdict,
    to_next,
)
from ccpa_ros.coordination.negotiation_notes import Notes
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.safety.detect import Conflict

OUT_OF_TIME = "the time budget ran out"


class Party(ABC):
    """See `Negotiator`. This class has the rule of priorities, and the passing of the token."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        self._task, self._terms, self._expired = task, terms, expired
        self._name, self._rank = task.robot.name, terms.ranks.__getitem__

    @abstractmethod
    def opening(self, table: Table, wanting: Iterable[str]) -> Draft:
        """See `Negotiator.opening`."""

    @abstractmethod
    def take_turn(self, token: Token, table: Table) -> Turn | Call:
        """See `Negotiator.take_turn`."""

    @abstractmethod
    def bid(self, call: Call, token: Token, table: Table) -> float:
        """What giving way would add to the robot's cost; inf if it has found no way to."""

    @abstractmethod
    def award(self, call: Call, bids: Mapping[str, float], token: Token, table: Table) -> Turn:
        """See `Negotiator.award`."""

    @abstractmethod
    def _defer(self, conflict: Conflict, token: Token, table: Table, notes: Notes) -> Turn:
        """Replan to avoid all of `_superiors`, one of which is in this ``conflict``."""

    @abstractmethod
    def _stand(self, token: Token, table: Table, notes: Notes, conflicts: list[Conflict]) -> Turn:
        """Keep the draft, and leave its ``conflicts`` to the robots below."""

    def _goes_by_rank(self, notes: Notes) -> bool:
        return self._terms.coordination == "priority" or notes.by_rank

    def _has_rounds_left(self, token: Token, table: Table) -> bool:
        return token.rounds < self._terms.tuning.max_rounds * len(table)

    def _superiors(self, table: Table) -> set[str]:
        """The robots that rank above this one, and those that cannot move."""
        own = self._rank(self._name)
        return {name for name in table if self._rank(name) < own or not table[name].movable}

    def _by_rank(self, token: Token, table: Table, notes: Notes, conflicts: list[Conflict]) -> Turn:
        """The turn under priorities, and after an auction has given up."""
        superiors = self._superiors(table)
        for conflict in conflicts:
            if conflict.obstacle or conflict.robots[1] in superiors:
                return self._defer(conflict, token, table, notes)
        return self._stand(token, table, notes, conflicts)

    def _handed(self, token: Token, notes: Notes, queue: Iterable[str]) -> Token:
        """The token for the first of ``queue``, or under priorities for the coordinator."""
        token = replace(token, queue=tuple(dict.fromkeys(queue)), notes=notes.written())
        if self._terms.coordination == "priority":
            return replace(token, holder=COORDINATOR)
        return to_next(token)


def failed(token: Token, culprits: tuple[str, ...], reason: str) -> Turn:
    """The turn that ends a negotiation without agreement."""
    return Turn(Token("", (), token.rounds, Verdict.FAILED, reason, culprits))


def cause_of(conflict: Conflict) -> str:
    """The obstacle, or the other robot."""
    return conflict.obstacle or conflict.robots[1]


def is_fixed(conflict: Conflict, table: Table) -> bool:
    """Whether the conflict is with something that will not make way."""
    return conflict.obstacle is not None or not table[conflict.robots[1]].movable
