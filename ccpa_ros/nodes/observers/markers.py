"""The `markers` node: draws the fleet for RViz. It idles while nobody looks."""

from __future__ import annotations

import contextlib
import math
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from ccpa_ros.connection import names
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.model.values import Array, positive
from ccpa_ros.msg import Plan
from ccpa_ros.nodes.common import graph, runtime
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.nodes.fleet import wire
from ccpa_ros.nodes.observers import drawing
from ccpa_ros.nodes.observers.goal_picker import GoalPicker
from ccpa_ros.nodes.observers.map_message import map_message
from ccpa_ros.nodes.observers.sighting import Sighting
from ccpa_ros.protocol.messages import PlanMessage, Stage
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body, Rules

_CONFLICT_SECONDS = 10.0
"""How long conflicts are shown after the last draft."""


class Markers(Node):
    """Every message holds the whole picture, so a late viewer misses nothing."""

    def __init__(self) -> None:
        super().__init__("markers")
        scenario = load_scenario(declare(self, "scenario", "", "The scenario file, or its name."))
        self._frame = declare(self, "frame_id", graph.FRAME, "The shared frame.")
        rate = positive("rate", declare(self, "rate", 10.0, "Pictures per second."))
        self._scenario, self._rules = scenario, Rules.of(scenario)
        self._numbers = {name: number for number, name in enumerate(scenario.names)}
        self._plans: dict[str, PlanMessage] = {}
        self._routes: dict[str, list[Marker]] = {}
        self._sightings: dict[str, Sighting] = {}
        self._picker = GoalPicker(self, scenario.names, self._frame)
        self._openings: dict[str, PlanMessage] = {}
        self._conflicts: Array | None = None
        self._drafted, self._settled = -math.inf, False
        self._world = drawing.world(scenario.world)
        self._shown: set[tuple[str, int]] = set()

        self._publisher = self.create_publisher(MarkerArray, graph.MARKERS, graph.LATCHED_OUT)
        self.create_subscription(Plan, graph.PLANS, self._on_plan, graph.LATCHED_IN)
        self.create_subscription(Plan, graph.DRAFTS, self._on_draft, graph.LATCHED_IN)
        self.create_timer(1 / rate, self._draw, clock=Clock(clock_type=ClockType.STEADY_TIME))
        if (grid := map_message(scenario.world, self._frame)) is not None:
            self.create_publisher(OccupancyGrid, names.of_fleet("map"), graph.LATCHED_OUT).publish(
                grid
            )
        self._anchor_frame()

    def _anchor_frame(self) -> None:
        """RViz complains of a fixed frame that no transform mentions."""
        with contextlib.suppress(ImportError):
            from tf2_ros import StaticTransformBroadcaster

            transform = TransformStamped(child_frame_id="ccpa_markers")
            transform.header.frame_id = self._frame
            self._broadcaster = StaticTransformBroadcaster(self)
            self._broadcaster.sendTransform(transform)

    def _decoded(self, message: Any) -> PlanMessage | None:
        with contextlib.suppress(InvalidValue):
            if message.dimension == self._scenario.dimension:
                return wire.plan_from_ros(message)
        return None

    def _on_plan(self, message: Any) -> None:
        if (plan := self._decoded(message)) is not None:
            self._numbers.setdefault(plan.robot, len(self._numbers))
            self._plans[plan.robot] = plan
            self._routes.pop(plan.robot, None)
            self._settled |= plan.stage is Stage.CERTIFIED

    def _on_draft(self, message: Any) -> None:
        """Keeps each robot's first draft of a negotiation: the conflicts are between those."""
        if message.stage != Stage.DRAFT:
            return
        if self._settled or time.monotonic() > self._drafted + _CONFLICT_SECONDS:
            self._openings, self._settled = {}, False
        self._drafted = time.monotonic()
        if message.robot not in self._openings and (draft := self._decoded(message)) is not None:
            self._openings[draft.robot], self._conflicts = draft, None

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            prefix, _, name = status.name.partition("/")
            if prefix == "ccpa" and name in self._sightings:
                self._sightings[name].hear(status)

    def _draw(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        if not self._sightings:
            self.create_subscription(
                DiagnosticArray, graph.DIAGNOSTICS, self._on_report, graph.REPORTS
            )
        now = self.get_clock().now().nanoseconds / 1e9
        markers = [*self._world, *self._draw_conflicts(now)]
        for name, number in self._numbers.items():
            markers += self._draw_robot(name, number, now)
        shown = {(marker.ns, marker.id) for marker in markers}
        markers += [Marker(ns=ns, id=id_, action=Marker.DELETE) for ns, id_ in self._shown - shown]
        self._shown = shown
        for marker in markers:
            marker.header.frame_id = self._frame
        self._publisher.publish(MarkerArray(markers=markers))

    def _draw_robot(self, name: str, number: int, now: float) -> list[Marker]:
        if name not in self._sightings:
            self._sightings[name] = Sighting(self, name, self._frame)
        sighting, plan = self._sightings[name], self._plans.get(name)
        colour, markers = drawing.colour(name, number), []
        listed = self._scenario.robot(name) if name in self._scenario.names else None
        if plan is not None:
            expected, covered, downwash = plan.forecast.mean(now), plan.diameter, plan.downwash
            spread = (plan.forecast.covariance(now), covered, self._rules.criterion.kappa)
            markers.append(drawing.uncertainty(number, colour, expected, *spread))
            if listed is not None and listed.tracking_error:
                markers.append(drawing.tracking_error(number, colour, expected, covered))
        else:
            envelope = self._scenario.envelope(self._scenario.robot(name))
            expected, covered, downwash = envelope.start, envelope.diameter, envelope.downwash
        # Of a robot that has joined since, only the size that it plans with is known.
        diameter = covered if listed is None else listed.diameter

        measured = sighting.position()
        position = expected if measured is None else measured[: len(expected)]
        markers.append(drawing.body(number, colour, position, diameter, measured is not None))
        markers.append(drawing.label(number, name, position, covered))
        markers.append(drawing.state(number, *sighting.summary(), position, covered))
        if listed and (error := sighting.localization_error() or listed.localization_error):
            across = diameter + 2 * error
            markers.append(drawing.localization_error(number, colour, position, across))
        if downwash and len(position) == 3:
            markers.append(drawing.downwash(number, position, covered, downwash))
        self._picker.place(name, position, covered)
        if name == self._picker.selected:
            markers.append(drawing.selection(position, covered))
        if name not in self._routes:
            self._routes[name] = self._draw_route(name, number, covered)
        return markers + self._routes[name]

    def _draw_route(self, name: str, number: int, diameter: float) -> list[Marker]:
        colour, scenario = drawing.colour(name, number), self._scenario
        goals = scenario.goals_of(scenario.robot(name)) if name in scenario.names else ()
        targets, markers = [goal.position for goal in goals], []
        if (plan := self._plans.get(name)) is not None:
            ahead = plan.forecast.after(plan.start_time)
            markers.append(drawing.path(number, colour, ahead, diameter))
            kappa = self._rules.criterion.kappa
            markers.append(drawing.tube(number, colour, ahead, diameter, kappa))
            # A goal that was sent later shows only as the place where the plan ends.
            elsewhere = not targets or math.dist(ahead.means[-1], targets[-1]) > diameter
            if plan.stage is Stage.CERTIFIED and elsewhere:
                targets = [ahead.means[-1]]
        if targets:
            markers.append(drawing.goals(number, colour, np.array(targets), diameter))
        return [marker for marker in markers if marker is not None]

    def _draw_conflicts(self, now: float) -> list[Marker]:
        if not self._openings or time.monotonic() > self._drafted + _CONFLICT_SECONDS:
            return []
        if self._conflicts is None:
            # Drafts count their times from the switch time, which is about now.
            forecasts = {name: plan.forecast.shifted(-now) for name, plan in self._plans.items()}
            forecasts |= {name: draft.forecast for name, draft in self._openings.items()}
            known = self._plans | self._openings
            bodies = [
                Body(name, known[name].diameter, each, downwash=known[name].downwash)
                for name, each in forecasts.items()
            ]
            # A first draft may be an outline, which still cuts the world's corners.
            between_robots = Rules(self._rules.criterion, timing_slack=self._rules.timing_slack)
            self._conflicts = np.array(
                [
                    np.mean([forecasts[name].mean(conflict.t) for name in conflict.robots], axis=0)
                    for conflict in find_conflicts(bodies, between_robots, resolution=0.01)
                    if self._openings.keys() & conflict.robots
                ]
            )
        size = min(draft.diameter for draft in self._openings.values())
        found = self._conflicts
        return [drawing.conflicts(found, size, self._settled)] if len(found) else []


def main() -> int:
    """The `markers` executable."""

    def build(executor: Any) -> None:
        executor.add_node(Markers())

    return runtime.run(build)
