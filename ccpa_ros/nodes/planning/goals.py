"""A robot's ways of taking goals: the goal_pose topic, Navigate, and Nav2's NavigateToPose."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from ccpa_ros.action import Navigate
from ccpa_ros.connection import names
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.values import at_least_zero, finite_array
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.planning import nav2
from ccpa_ros.nodes.robot.driver import Driver
from ccpa_ros.protocol.events import Ending, Report, Result

MAX_VIA = 100

_RESULT_LIFETIME = 120
"""Seconds for which a result can be fetched. Every status message lists the goals so kept."""


class _OpenGoal(NamedTuple):
    handle: Any
    ended: Future
    feedback: Callable[[Report], Any]


class GoalServer:
    """Accepts every action goal, because only a result can say why one is refused.

    Args:
        request: Hands goals to the agent, and returns the request's number, or else its ending.
        cancel: Cancels the request of that number.
        refused: Is told of goals that never reached the agent.
    """

    def __init__(
        self,
        node: Node,
        driver: Driver,
        request: Callable[[Sequence[Goal]], int | Ending],
        cancel: Callable[[int], None],
        refused: Callable[[Ending], None],
    ) -> None:
        self._node, self._driver = node, driver
        self._request, self._cancel, self._refused = request, cancel, refused
        self._open: dict[int, _OpenGoal] = {}
        self._reached: list[Ending] = []
        self._halts = 0
        name = driver.robot.name
        node.create_subscription(
            PoseStamped, names.of_robot(name, "goal_pose"), self._on_pose, graph.RELIABLE
        )
        serve = partial(
            ActionServer,
            node,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=self._on_cancel,
            result_timeout=_RESULT_LIFETIME,
        )
        self._servers = [serve(Navigate, names.of_robot(name, "navigate"), self._navigate)]
        if (kind := nav2.serve_as_navigator(node, name)) is not None:
            execute = partial(self._navigate_to_pose, kind)
            self._servers.append(serve(kind, names.of_robot(name, "navigate_to_pose"), execute))

    def end(self, ending: Ending) -> None:
        """Give the action goal of that request, if there is one, its result."""
        if ending.result is Result.REACHED and self._driver.is_turning:
            self._reached.append(ending)
        elif ending.request in self._open:
            self._open.pop(ending.request).ended.set_result(ending)

    def is_open(self, request: int) -> bool:
        """Whether an action goal still waits for the end of that request."""
        return request in self._open

    def give_feedback(self, report: Report) -> None:
        """Tell the clients how the robot is getting on."""
        self._halts = report.halts
        if not self._driver.is_turning:
            self._end_reached()
        for goal in self._open.values():
            goal.handle.publish_feedback(goal.feedback(report))

    def destroy(self) -> None:
        """Before the node is destroyed."""
        for server in self._servers:
            server.destroy()

    def _on_pose(self, pose: PoseStamped) -> int | Ending:
        # RViz's goal tools can only point at the floor, and do not mean that a drone should land.
        return self._submit(pose, [], 0.0, keep_height=pose.pose.position.z == 0)

    def _submit(
        self, pose: PoseStamped, via: list[Point], within: float, keep_height: bool = False
    ) -> int | Ending:
        try:
            goals = self._goals(pose, via, within)
            if keep_height and len(goals[0].position) == 3:
                goals = [Goal([*goals[0].position[:2], self._driver.height])]
        except InvalidValue as error:
            refusal = Ending(-1, Result.INVALID, str(error))
            self._refused(refusal)
            return refusal
        self._end_reached()
        turn = pose.pose.orientation
        frame = self._driver.input.frame_named(pose.header.frame_id)
        heading = frame.yaw_to_shared((turn.w, turn.x, turn.y, turn.z))
        return self._request([*goals[:-1], self._driver.facing(goals[-1], heading)])

    def _end_reached(self) -> None:
        """Give the results that were held back while the robot turned at its goal."""
        while self._reached:
            ending = self._reached.pop()
            if ending.request in self._open:
                self._open.pop(ending.request).ended.set_result(ending)

    def _goals(self, pose: PoseStamped, via: list[Point], within: float) -> list[Goal]:
        if len(via) > MAX_VIA:
            raise InvalidValue("via", f"may hold at most {MAX_VIA} points, not {len(via)}")
        frame = self._driver.input.frame_named(pose.header.frame_id)
        d = self._driver.robot.plant.dimension
        *passed, last = (
            frame.to_shared(finite_array("position", np.array([p.x, p.y, p.z])))[:d]
            for p in (*via, pose.pose.position)
        )
        return [*map(Goal, passed), Goal(last, at_least_zero("within", within) or None)]

    async def _navigate(self, handle: Any) -> Navigate.Result:
        goal = handle.request
        submit = partial(self._submit, goal.pose, goal.via, goal.within)
        ending = await self._pursue(handle, submit, self._feedback)
        code = getattr(Navigate.Result, ending.result.name)
        return Navigate.Result(code=code, reason=ending.reason)

    def _feedback(self, report: Report) -> Navigate.Feedback:
        feedback = Navigate.Feedback(
            distance_remaining=float(report.distance_left),
            time_remaining=float(report.time_left),
            state=report.activity.value,
            reason=report.reason,
        )
        if (position := self._driver.position) is not None:
            at = feedback.position
            at.x, at.y, at.z = position.tolist()
        return feedback

    async def _navigate_to_pose(self, kind: Any, handle: Any) -> Any:
        driver, halts = self._driver, self._halts
        began = driver.pose

        def feedback(report: Report) -> Any:
            nonlocal began
            pose, began = driver.pose, began or driver.pose
            elapsed = pose.time - began.time if pose and began else 0.0
            return nav2.fill_feedback(
                kind.Feedback(), report, pose, driver.input.shared, elapsed, report.halts - halts
            )

        ending = await self._pursue(handle, partial(self._on_pose, handle.request.pose), feedback)
        return nav2.fill_result(kind.Result(), ending)

    async def _pursue(
        self, handle: Any, submit: Callable[[], int | Ending], feedback: Callable[[Report], Any]
    ) -> Ending:
        if handle.is_cancel_requested:
            ending = Ending(-1, Result.CANCELLED)
        elif isinstance(submitted := submit(), Ending):
            ending = submitted
        else:
            self._open[submitted] = goal = _OpenGoal(handle, Future(), feedback)
            ending = await goal.ended
        if ending.result is Result.REACHED:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return ending

    def _on_cancel(self, handle: Any) -> CancelResponse:
        for request in [number for number, goal in self._open.items() if goal.handle is handle]:
            self._cancel(request)
        return CancelResponse.ACCEPT
