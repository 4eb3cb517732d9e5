"""What can be told of a goal at once, with no search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.protocol.events import Result
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Whereabouts, conflicts
from ccpa_ros.safety.rules import Body

_LONG_SILENCE = 10.0
"""Steady seconds after which no new goal waits for a silent robot to come back."""


def refusal(robot: Robot, goals: Sequence[Goal], view: View) -> tuple[Result, str] | None:
    """Why ``goals`` are not worth a search, if so."""
    d = robot.plant.dimension
    if not goals or any(len(goal.position) != d for goal in goals):
        return Result.INVALID, f"give at least one goal, with {d} coordinates"
    rules, places = view.rules(view.scenario.world), [goal.position for goal in goals]
    owners = rules.world_margins(places, parked_covariance(robot), robot.diameter / 2)[1]
    for place, owner in zip(places, owners, strict=True):
        if owner >= 0:
            return (
                Result.UNREACHABLE,
                f"{_words(place)} is in or too close to {rules.world.names[owner]}",
            )
    for name in occupants(robot, places[-1], view):
        if not is_leaving_its_place(name, view):
            return Result.TAKEN, f"{_words(places[-1])} is taken: {name} parks there"
    return None


def claimed_by_the_silent(
    robot: Robot, goal: Goal, view: View, now: Now
) -> tuple[Result, str] | None:
    """The refusal of a goal that lies where a robot which has long been silent may be."""
    membership, whereabouts = view.membership, Whereabouts(view)
    volumes = [
        presence
        for name in membership.troubles
        if name in view.ledger.entries and now.steady - membership.heard(name) > _LONG_SILENCE
        for presence in whereabouts.of(name, is_trusted=False)
    ]
    if not volumes:
        return None
    rest = (np.array([each]) for each in (now.time, goal.position, 0.0, parked_covariance(robot)))
    for presence in conflicts(Body.of(robot, Forecast(*rest)), volumes, view.rules(), now.time):
        return (
            Result.TAKEN,
            f"{_words(goal.position)} is taken: {presence.robot} is silent, and may be there",
        )
    return None


def occupants(robot: Robot, place: Array, view: View) -> list[str]:
    """The other robots whose plans end too close to ``place`` for ``robot`` to park there."""
    names, rows = [], []
    for name in view.membership.names:
        entry, gone = view.ledger.entries.get(name), view.membership.departed.get(name)
        if gone is not None:
            rows.append((gone.position, gone.diameter, gone.variance * np.eye(len(place))))
        elif entry is not None:
            forecast = entry.followed.forecast
            rows.append((forecast.means[-1], entry.followed.diameter, forecast.covariances[-1]))
        names += [name] if gone or entry else []
    if not names:
        return []
    means, diameters, covariances = map(np.array, zip(*rows, strict=True))
    own, criterion = parked_covariance(robot), view.rules().criterion
    offsets, contacts = place - means, (robot.diameter + diameters) / 2
    reach = contacts + lengths(criterion.radii(covariances)) + lengths(criterion.radii(own))
    return [
        names[row]
        for row in np.flatnonzero(lengths(offsets) <= reach)
        if names[row] != robot.name
        and criterion.margin(offsets[row], own, covariances[row], contacts[row]) <= 0
    ]


def is_leaving_its_place(name: str, view: View) -> bool:
    """Whether the robot has goals beyond where its plan ends, or had when it was last heard."""
    status = view.membership.last_status(name)
    return name not in view.membership.departed and bool(status and status.replan_requested)


def parked_covariance(robot: Robot) -> Array:
    """Of the position of a robot that has stood for long, in m²; shape (d, d)."""
    d = robot.plant.dimension
    return robot.plant.steady_covariance[:d, :d]


def _words(place: Array) -> str:
    return str(place.round(3).tolist())
