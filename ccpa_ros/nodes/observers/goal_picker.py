"""Lets RViz's one goal tool serve every robot: click a robot, then give it a goal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import PointStamped, PoseStamped
from rclpy.node import Node

from ccpa_ros.connection import names
from ccpa_ros.model.values import Array
from ccpa_ros.nodes.common import graph

_REACH = 1.5
"""In diameters from a robot's centre: a click on its name or its margins selects it too."""


class GoalPicker:
    """Passes each goal from /ccpa/goal_pose to the robot last chosen on /ccpa/select.

    Attributes:
        selected: At first, the first of ``robots``.
    """

    def __init__(self, node: Node, robots: Sequence[str], frame_id: str) -> None:
        self._node, self._frame_id = node, frame_id
        self._places: dict[str, tuple[Array, float]] = {}
        self._publishers: dict[str, Any] = {}
        self._select(robots[0])
        select, goal = names.of_fleet("select"), names.of_fleet("goal_pose")
        node.create_subscription(PointStamped, select, self._on_click, graph.RELIABLE)
        node.create_subscription(PoseStamped, goal, self._on_goal, graph.RELIABLE)

    def place(self, robot: str, position: Array, diameter: float) -> None:
        """Note where a robot is drawn."""
        self._places[robot] = position, diameter

    def _select(self, robot: str) -> None:
        # Made now, so that the planner has found it by the time that the goal is drawn.
        if robot not in self._publishers:
            topic = names.of_robot(robot, "goal_pose")
            self._publishers[robot] = self._node.create_publisher(
                PoseStamped, topic, graph.RELIABLE
            )
        self.selected = robot

    def _on_click(self, message: Any) -> None:
        click = message.point.x, message.point.y, message.point.z
        near = [
            (distance, robot)
            for robot, (position, diameter) in self._places.items()
            if (distance := math.dist(position, click[: len(position)])) <= _REACH * diameter
        ]
        if near:
            self._select(min(near)[1])
        self._node.get_logger().info(
            f"{'' if near else 'no robot is there; '}goals from RViz go to {self.selected}"
        )

    def _on_goal(self, goal: Any) -> None:
        if goal.header.frame_id == self._frame_id:
            # We draw the shared frame under this name, whatever the planners call it.
            goal.header.frame_id = ""
        publisher = self._publishers[self.selected]
        if not publisher.get_subscription_count():
            self._node.get_logger().warning(f"no planner takes goals for {self.selected}")
        publisher.publish(goal)
