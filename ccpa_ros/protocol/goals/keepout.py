"""Areas that are closed while the fleet runs.

Each robot keeps its own plan out of them, so the fleet need not agree on when an area closed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ccpa_ros.coordination.draft import Turn, Verdict
from ccpa_ros.coordination.negotiator import Negotiator, first_token
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, Mask, lengths
from ccpa_ros.model.world import World
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.protocol.goals.admission import occupants, parked_covariance
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import PlanMessage
from ccpa_ros.safety.detect import find_conflicts

CLOSED_AHEAD = "a keep-out area has closed its way"
CLOSED_GOAL = "its goal lies in a keep-out area"
NO_WAY_OUT = "it is inside a keep-out area, and sees no way out"

_ROOM = 0.05
"""Metres by which a robot must clear the areas to plan from there. One that leaves adds more."""

_DIRECTIONS = 32
_RING_GROWTH = 1.15


class KeepOut:
    """The present areas.

    Attributes:
        layer: None while nothing is closed.
        world: The scenario's, with the areas.
        meets_at: When the committed plan enters one, in s on the shared clock.
        leaving: Where the robot was caught, if the committed plan is its way out.
    """

    def __init__(self, view: View) -> None:
        self.layer: OccupancyMap | None = None
        self.world, self.meets_at = view.scenario.world, math.inf
        self.leaving: Array | None = None
        self._view, self._alone = view, World()

    def replace(self, layer: OccupancyMap | None) -> bool:
        """Close these cells and open all others. False if that changes nothing."""
        layer = layer if layer is not None and layer.blocked.any() else None
        if (layer and layer.digest) == (self.layer and self.layer.digest):
            return False
        base, self.layer = self._view.scenario.world, layer
        self.world = base.with_keepouts(layer) if layer else base
        self._alone = World(keepouts=(layer,)) if layer else World()
        return True

    def check(self, robot: Robot, plan: PlanMessage, time: float) -> None:
        """Set `meets_at`, for the ``plan`` of ``robot`` from ``time`` on."""
        self.meets_at = self.entry_time(robot, plan, time, self.leaving)

    def entry_time(
        self, robot: Robot, plan: PlanMessage, time: float, leaving: Array | None
    ) -> float:
        """When ``plan`` next enters an area, other than one at the place that it is ``leaving``."""
        world = self._alone
        if self.layer and leaving is not None:
            world = World(keepouts=self.opened_at(robot, leaving).keepouts)
        rules = self._view.rules(world)
        found = find_conflicts([plan.body], rules, plan.robot, time, 0.05) if self.layer else []
        return found[0].t - 0.05 if found else math.inf

    def closes(self, robot: Robot, places: Sequence[Array], room: float = 0.0) -> bool:
        """Whether ``robot``, with ``room`` m to spare, could not stand at one of ``places``."""
        return self.layer is not None and bool(
            self._is_blocked(self._alone, robot, places, room).any()
        )

    def is_caught(self, robot: Robot, place: Array) -> bool:
        """Whether ``robot`` is too far in an area to plan from ``place``."""
        return self.closes(robot, [place], _ROOM / 2)

    def opened_at(self, robot: Robot, place: Array) -> World:
        """The world without the areas in which ``robot`` is caught; the others stay closed."""
        layer, base = self.layer, self._view.scenario.world
        assert layer is not None
        radii = self._view.rules().criterion.radii(parked_covariance(robot))
        reach = (robot.diameter / 2 + float(lengths(radii)) + _ROOM) / layer.resolution + 1
        labels = ndimage.label(layer.blocked, np.ones((3, 3)))[0]
        low, high = (
            np.floor(layer.cells(place) + side).clip(0).astype(int) for side in (-reach, reach)
        )
        caught = np.unique(labels[low[1] : high[1] + 1, low[0] : high[0] + 1])
        rest = layer.blocked & ~np.isin(labels, caught)
        return base.with_keepouts(OccupancyMap(rest, layer.resolution, layer.origin))

    def way_out(self, robot: Robot, place: Array, attempt: int) -> Goal | None:
        """The nearest free place outside, in plain sight if possible; another at each attempt."""
        assert self.layer is not None
        farthest = float(lengths(self.layer.corners - place[:2]).max()) + 2 * robot.diameter
        count = math.ceil(math.log(max(farthest / _ROOM, 2.0), _RING_GROWTH)) + 1
        turns = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
        steps = np.outer(_ROOM * _RING_GROWTH ** np.arange(count), turns).ravel()
        points = np.tile(place, (len(steps), 1))
        points[:, :2] += np.column_stack([steps.real, steps.imag])
        points = points[~self._is_blocked(self.world, robot, points, 2 * _ROOM)]
        if len(points) and not self.layer.covers(place[None])[0]:
            # A robot that only grazes an area has no business on its far side.
            points = points[self._alone.segment_clearance(0 * points + place, points, _ROOM) > 0]
        if not len(points):
            return None
        starts, radius = np.tile(place, (len(points), 1)), robot.diameter / 2
        is_hidden = self._view.scenario.world.segment_clearance(starts, points, radius) < radius
        chosen: list[Array] = []
        for point in points[np.argsort(is_hidden, kind="stable")]:
            is_new = all(lengths(point - other) > 2 * robot.diameter for other in chosen)
            if is_new and not occupants(robot, point, self._view):
                chosen.append(point)
            if len(chosen) > attempt:
                break
        return Goal(chosen[attempt % len(chosen)]) if chosen else None

    def _is_blocked(
        self, world: World, robot: Robot, places: Sequence[Array] | Array, room: float
    ) -> Mask:
        covariance, radius = parked_covariance(robot), robot.diameter / 2 + room
        owners = self._view.rules(world).world_margins(np.array(places), covariance, radius)[1]
        return np.asarray(owners >= 0)


def is_possible_alone(task: Task, terms: Terms) -> bool:
    """Whether the robot could do ``task`` if it had the world of ``terms`` to itself."""
    name = task.robot.name
    terms = replace(terms, roster=(name,), coordination="auction")
    negotiator = Negotiator(task, terms, lambda: False)
    table = {name: negotiator.opening({}, [name])}
    turn = negotiator.take_turn(first_token(terms, [name]), table)
    return not isinstance(turn, Turn) or turn.token.verdict is not Verdict.FAILED
