"""What it costs to reach a stop at a given time, when others may still come by."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from math import inf

from ccpa_ros.planning.route.legs import Stop
from ccpa_ros.planning.route.timed_graph import Node, Timetable


def staying(state: int, end: int, until: float, timetable: Timetable) -> float:
    """The prices of those who come by if the robot remains from ``state`` until ``until`` s."""
    prices, last = timetable.prices, bisect_right(timetable.opens, until, state + 1, end)
    return sum(max(prices[later] - prices[later - 1], 0.0) for later in range(state + 1, last))


def arrival_bound(
    stop: Stop, goal: Node, timetable: Timetable
) -> tuple[Callable[[float], float], float]:
    """The least cost of arriving at some time or later, and from when it rises as time does."""
    first, end = goal[3:]
    opens, prices = timetable.opens[first:end], timetable.prices[first:end]
    extras, later = list(prices), [inf] * len(opens)
    for row in range(len(opens) - 2, -1, -1):
        if opens[row + 1] <= stop.stay:
            extras[row] = extras[row + 1] + max(prices[row] - prices[row + 1], 0.0)
        later[row] = min(later[row + 1], stop.cost(opens[row + 1]) + extras[row + 1])

    def soonest(time: float) -> float:
        row = bisect_right(opens, time) - 1
        return min((time if time <= stop.due else stop.cost(time)) + extras[row], later[row])

    return soonest, max(opens[-1], 0.0) if stop.due == inf else inf
