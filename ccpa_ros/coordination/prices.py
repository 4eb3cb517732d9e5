"""What it costs a robot, in seconds of its own time, to plan into each of the others."""

from __future__ import annotations

from ccpa_ros.coordination.draft import Table
from ccpa_ros.coordination.negotiation_notes import Notes

NEIGHBOUR, _NEIGHBOUR_SHARE = 3.0, 0.12
"""The price of a robot that has planned before: in s, or as a share of the trip if that is more.
A longer delay is worth an auction."""

_COMMITTED = 20.0
"""In s: the further price of one that is already following its plan, and would rather keep it."""

FIRM = 2.0**34
"""In s: the price of a robot that must be avoided if there is any way. No wait is that long."""

FIXED = 64 * FIRM
"""The price of one that will never make way, and of an obstacle."""


def prices_of(
    others: Table,
    name: str,
    notes: Notes,
    cost: float,
    committed: set[str],
    superiors: set[str] | None,
) -> dict[str, float]:
    """The prices for the robot ``name``, whose trip alone would ``cost`` so many s.

    Under priorities it has ``superiors``, and ignores the others until they ask it to make way.
    """
    neighbour = max(NEIGHBOUR, round(8 * _NEIGHBOUR_SHARE * cost) / 8)
    defeats, prices = notes.defeats.get(name, {}), {}
    # One that has given way is dearer each time, or in a crowd each auction would cause several.
    displaced = {other: sum(lost.values()) for other, lost in notes.defeats.items()}
    firm = {*defeats, *notes.knot, *(superiors or ())}
    for other, draft in others.items():
        if not draft.movable:
            prices[other] = FIXED
        elif other in firm:
            prices[other] = FIRM * (1 + defeats.get(other, 0))
        elif other in committed:
            prices[other] = _COMMITTED + neighbour
        elif superiors is None:
            prices[other] = neighbour * (1 + displaced.get(other, 0))
    return prices
