"""What robots tell each other while they negotiate. Times count from the branch point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.safety.rules import Body

COORDINATOR = "/coordinator"
"""The holder of the token between turns in priority mode. No robot can have this name."""

CANNOT_YIELD = 1e30
"""Stands for an infinite bid in messages, whose numbers must be finite."""


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan under discussion, which nobody follows yet.

    Attributes:
        robot: Its author.
        diameter: In m.
        plan: The setpoints.
        forecast: The moments, from which the others certify.
        movable: False for a robot that cannot change its plan, such as one that has stalled.
        downwash: In m.
        swept: Whether the robot may be anywhere on its path at any time; it is then not movable.
    """

    robot: str
    diameter: float
    plan: Plan
    forecast: Forecast
    movable: bool = True
    downwash: float = 0.0
    swept: bool = False

    @cached_property
    def body(self) -> Body:
        """The draft as the detector sees it."""
        return Body(self.robot, self.diameter, self.forecast, self.swept, self.downwash)

    @cached_property
    def start(self) -> list[float]:
        """Where the mean begins, in m, as plain numbers."""
        return list(self.forecast.means[0].tolist())

    @cached_property
    def standing(self) -> Body:
        """The robot as if it stayed where the draft begins."""
        forecast = self.forecast
        first = forecast.times[:1], forecast.means[:1], forecast.errors[-1:]
        still = Forecast(*first, forecast.covariances[-1:])
        return Body(self.robot, self.diameter, still, downwash=self.downwash)


Table = Mapping[str, Draft]
"""Every robot's latest draft, in roster order."""


class Verdict(IntEnum):
    """How a negotiation stands."""

    OPEN = 0
    AGREED = 1
    FAILED = 2


@dataclass(frozen=True)
class Token:
    """The right to speak, which passes from robot to robot with the state of the negotiation.

    Attributes:
        holder: Whose turn it is.
        queue: The robots that still have to check their drafts.
        rounds: Auctions held, or in priority mode plans revised.
        verdict: Anything but OPEN ends the negotiation.
        reason: Why it failed, naming the robots.
        culprits: The robots whose goals made it fail.
        notes: JSON that only the negotiators read, such as who has yielded to whom.
    """

    holder: str
    queue: tuple[str, ...] = ()
    rounds: int = 0
    verdict: Verdict = Verdict.OPEN
    reason: str = ""
    culprits: tuple[str, ...] = ()
    notes: str = "{}"


def to_next(token: Token) -> Token:
    """The token in the hands of the first robot in its queue, or agreed if there is none."""
    if not token.queue:
        return replace(token, holder="", verdict=Verdict.AGREED)
    return replace(token, holder=token.queue[0])


@dataclass(frozen=True)
class Call:
    """An auction among ``bidders``, the caller included, for a conflict at ``t`` seconds."""

    bidders: tuple[str, ...]
    t: float


@dataclass(frozen=True)
class Turn:
    """The end of a turn: the token to pass on, and the holder's new draft if it has changed."""

    token: Token
    draft: Draft | None = None
