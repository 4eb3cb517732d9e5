"""The state of route's negotiation that travels with the token."""

from __future__ import annotations

import json
from dataclasses import dataclass, field


@dataclass
class Notes:
    """What `Token.notes` holds.

    Attributes:
        begun: Whether the first checks have been made.
        planless: A robot that opened with no plan, and has to say why.
        roundabout: Its x, y and radius, in m.
        crowd: Robots that have yet to take the roundabout, and how long each waits first, in s.
        loser: The robot that must adopt the plan that it bid with.
        by_rank: Whether the auction has given up.
        asked: Under ranks, for each robot those that found no way round it.
        yielded: Robots that may gain from another turn at the end.
    """

    begun: bool = False
    planless: str = ""
    roundabout: list[float] = field(default_factory=list)
    crowd: dict[str, float] = field(default_factory=dict)
    loser: str = ""
    by_rank: bool = False
    asked: dict[str, list[str]] = field(default_factory=dict)
    yielded: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, text: str) -> Notes:
        """The inverse of `written`."""
        return cls(**json.loads(text))

    def written(self) -> str:
        """As JSON, without the empty fields."""
        filled = {key: value for key, value in vars(self).items() if value}
        return json.dumps(filled, separators=(",", ":"))
