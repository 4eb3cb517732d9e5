"""The state of a negotiation, which travels with the token."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Step(str, Enum):
    """What the holder of the token is to do. WAIT and FREE use only SETTLE and GIVE_WAY.

    ::

        BEGIN ──> SETTLE <──> GIVE_WAY ──> DECLARE ──> FOLLOW ──> SETTLE
          │         └──> POLISH ──> agreed
          └──> EXPLAIN ──> failed
    """

    BEGIN = "begin"
    """Look for what is impossible and for crowds, and put the robots in order."""

    EXPLAIN = "explain"
    """Say why it opened with no plan."""

    SETTLE = "settle"
    """Replace its outline by a plan, or deal with its plan's first conflict."""

    GIVE_WAY = "give way"
    """Avoid the robots that have just won against it."""

    DECLARE = "declare"
    """Tell the knot its stops and its pace. The last member to do so untangles the knot."""

    FOLLOW = "follow"
    """Adopt its part of the knot's solution."""

    POLISH = "polish"
    """Take a cheaper plan, if one disturbs nobody."""


@dataclass
class Notes:
    """What `Token.notes` holds.

    Attributes:
        step: The state.
        agenda: The robots that are still to take this step, unless it is SETTLE.
        unchecked: The robots whose plans may have a conflict.
        outlined: The robots that have only an outline yet, in the order in which they will plan.
        by_rank: Whether the auction has given up, and priorities decide.
        winner: Of the latest auction.
        defeats: For each robot, how often it has had to give way to each other.
        failures: For each robot, how often it tried that in vain.
        seen: Digests of the tables at the latest auctions, to notice a cycle.
        roundabouts: For each member of a crowd, the fields of its `Roundabout`.
        knot: The members of the latest knot.
        knots: How many have been tried.
        declarations: Each member's `Declaration`.
        scripts: Each member's `Script`.
        yielded: Robots that may gain from another turn at the end.
    """

    step: Step = Step.BEGIN
    agenda: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    outlined: list[str] = field(default_factory=list)
    by_rank: bool = False
    winner: str = ""
    defeats: dict[str, dict[str, int]] = field(default_factory=dict)
    failures: dict[str, dict[str, int]] = field(default_factory=dict)
    seen: list[int] = field(default_factory=list)
    roundabouts: dict[str, Any] = field(default_factory=dict)
    knot: list[str] = field(default_factory=list)
    knots: int = 0
    declarations: dict[str, Any] = field(default_factory=dict)
    scripts: dict[str, list[list[float]]] = field(default_factory=dict)
    yielded: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, text: str) -> Notes:
        """The inverse of `written`."""
        fields = json.loads(text)
        return cls(**{**fields, "step": Step(fields.get("step", Step.BEGIN))})

    def written(self) -> str:
        """As JSON, without the empty fields."""
        filled = {key: value for key, value in vars(self).items() if value}
        return json.dumps(filled, separators=(",", ":"))


def tally(counts: dict[str, dict[str, int]], robot: str, other: str) -> None:
    """Count one more of ``robot``'s defeats or failures against ``other``."""
    own = counts.setdefault(robot, {})
    own[other] = own.get(other, 0) + 1


def count(counts: dict[str, dict[str, int]], robot: str, other: str) -> int:
    """``robot``'s defeats or failures against ``other``."""
    return counts.get(robot, {}).get(other, 0)


def between(counts: dict[str, dict[str, int]], one: str, other: str) -> int:
    """The two robots' counts against each other, together."""
    return count(counts, one, other) + count(counts, other, one)
