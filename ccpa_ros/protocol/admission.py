"""Goals that can be refused at once, with no search."""

from __future__ import annotations

from collections.abc import Sequence

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.protocol.events import Now, Result
from ccpa_ros.protocol.roster import parked_forecast
from ccpa_ros.protocol.view import View


def refusal(robot: Robot, goals: Sequence[Goal], view: View, now: Now) -> tuple[Result, str] | None:
    """Why ``goals`` are not worth a search, if so."""
    d = robot.plant.dimension
    if not goals or any(len(goal.position) != d for goal in goals):
        return Result.INVALID, f"give at least one goal, with {d} coordinates"
    rules, own = view.rules(now), robot.plant.steady_covariance[:d, :d]
    criterion, places = rules.criterion, [goal.position for goal in goals]
    for place, owner in zip(
        places, rules.world_margins(places, own, robot.diameter / 2)[1], strict=True
    ):
        if owner >= 0:
            blocker = rules.world.names[owner]
            return Result.UNREACHABLE, f"{place.round(3).tolist()} is in or too close to {blocker}"
    last = goals[-1].position
    for name in view.roster.names(now):
        parked = _parking(name, view, now) if name != robot.name else None
        if parked is not None:
            diameter, forecast = parked
            offset, contact = last - forecast.means[-1], (robot.diameter + diameter) / 2
            if criterion.margin(offset, own, forecast.covariances[-1], contact) <= 0:
                return Result.TAKEN, f"{last.round(3).tolist()} is taken: {name} parks there"
    return None


def _parking(name: str, view: View, now: Now) -> tuple[float, Forecast] | None:
    """The diameter and forecast of a robot that means to stay where its plan ends."""
    if (gone := view.roster.departure(name, now)) is not None:
        return gone.diameter, parked_forecast(gone)
    peer = view.roster.peer(name)
    if peer is None or peer.followed is None or peer.status is None or peer.status.wanting:
        return None
    return peer.followed.diameter, peer.followed.forecast
