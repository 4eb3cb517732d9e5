"""One robot's part in the lazy auction or under fixed priorities.

A negotiation runs as follows, in memory or over the network:

1. Each robot with goals to plan for publishes its `Negotiator.opening`. The others keep the
   plans they have.
2. Starting from `first_token`, the holder calls `Negotiator.take_turn`. If that gives a `Call`,
   every bidder answers with `Negotiator.bid`, and the holder ends its turn with `award`.
3. Under priorities the token goes back to the coordinator, which calls `chair`.

Agreement is no proof: the plans are certified afterwards, before anyone follows them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ccpa_ros.coordination.draft import (
    CANNOT_YIELD,
    COORDINATOR,
    Call,
    Draft,
    Table,
    Token,
    Turn,
    Verdict,
    to_next,
)
from ccpa_ros.coordination.negotiation_paper import PaperNegotiator
from ccpa_ros.coordination.negotiation_route import RouteNegotiator
from ccpa_ros.coordination.party import Party
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Terms


def first_token(terms: Terms, wanting: Iterable[str]) -> Token:
    """The token once the robots in ``wanting`` have published their openings."""
    queue = tuple(sorted(wanting, key=terms.ranks.__getitem__))
    if terms.coordination == "none":
        return Token("", verdict=Verdict.AGREED)
    return Token(COORDINATOR if terms.coordination == "priority" else queue[0], queue)


def chair(token: Token, table: Table, terms: Terms) -> Token:
    """The coordinator's turn: the token goes to the first robot in rank that needs it."""
    return to_next(replace(token, queue=tuple(sorted(token.queue, key=terms.ranks.__getitem__))))


class Negotiator:
    """Lives for one negotiation. Its methods may take long, and are called one at a time."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        kind = RouteNegotiator if terms.resolution == "route" else PaperNegotiator
        self._inner: Party = kind(task, terms, expired)

    def opening(self, table: Table, wanting: Iterable[str]) -> Draft:
        """The first draft. It may be a mere outline, which the robot's first turn replaces."""
        return self._inner.opening(table, wanting)

    def take_turn(self, token: Token, table: Table) -> Turn | Call:
        """Check the robot's own draft, then revise it, call an auction, or pass the token on."""
        return self._inner.take_turn(token, table)

    def bid(self, call: Call, token: Token, table: Table) -> float:
        """What giving way would cost, beyond the present draft. It changes no later answer."""
        return min(self._inner.bid(call, token, table), CANNOT_YIELD)

    def award(self, call: Call, bids: Mapping[str, float], token: Token, table: Table) -> Turn:
        """The highest bid wins, and among equals the first in the roster; the rest give way."""
        costs = {name: bid if bid < CANNOT_YIELD else math.inf for name, bid in bids.items()}
        return self._inner.award(call, costs, token, table)
