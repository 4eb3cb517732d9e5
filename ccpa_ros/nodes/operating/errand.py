"""Sends one robot to one goal, through its Navigate action."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.action import ActionClient
from rclpy.node import Node

from ccpa_ros.action import Navigate
from ccpa_ros.connection import names
from ccpa_ros.errors import InvalidValue, NoAnswer
from ccpa_ros.nodes.operating.survey import Survey, in_order

_CANCEL_PATIENCE = 5.0
"""Seconds for which the planner's word that it has taken a cancellation is awaited."""

_RESULTS = {
    code: name.lower()
    for name in dir(type(Navigate.Result))
    if name.isupper() and isinstance(code := getattr(Navigate.Result, name, None), int)
}


class ErrandEnd(NamedTuple):
    """``result`` is the action's code in lower case, or ``timeout``; ``position`` is in m."""

    result: str
    reason: str
    position: tuple[float, float, float] | None


def send_goal(
    node: Node,
    robot: str,
    point: Sequence[float],
    wait: float,
    timeout: float | None,
    progress: Callable[[str], None],
) -> ErrandEnd:
    """``point`` is x, y and perhaps z in the shared frame; without z the robot keeps its height.

    ``wait`` s are allowed for finding the robot. A time-out or Ctrl-C cancels the goal.
    """
    client = ActionClient(node, Navigate, names.of_robot(robot, "navigate"))
    try:
        survey = Survey(node)
        _find(survey, robot, client, wait)
        goal = Navigate.Goal()
        at = goal.pose.pose.position
        at.x, at.y, at.z = point if len(point) == 3 else (*point, _height(survey, robot, wait))
        sent = client.send_goal_async(goal, lambda news: progress(_in_words(robot, news.feedback)))
        try:
            result = _await_result(survey, robot, sent, timeout or math.inf)
        except KeyboardInterrupt:
            _cancel(survey, robot, sent)
            raise
        if result is None:
            _cancel(survey, robot, sent)
            ending = "timeout", f"not there after {timeout:g} s, so the goal was cancelled"
        else:
            ending = _RESULTS.get(result.code, "unknown"), result.reason
        return ErrandEnd(*ending, survey.positions.get(robot))
    finally:
        client.destroy()


def _find(survey: Survey, robot: str, client: ActionClient, wait: float) -> None:
    survey.locate(robot)
    survey.wait(lambda: survey.robots, wait)
    if robot not in survey.members():
        survey.call_the_roll(0.0)
    if robot not in (members := survey.members()):
        known = ", ".join(in_order(members)[:20]) + (", ..." if len(members) > 20 else "")
        raise InvalidValue("ROBOT", f"the fleet has no robot called {robot}, only {known}")
    if not survey.wait(lambda: robot in survey.robots and client.server_is_ready(), wait):
        raise NoAnswer(f"the planner of {robot} does not answer")


def _height(survey: Survey, robot: str, wait: float) -> float:
    """A z of 0 would land a drone. A planar fleet ignores it."""
    if not survey.wait(lambda: robot in survey.positions, wait):
        raise NoAnswer(f"{robot} does not know where it is: {survey.robots[robot].get('reason')}")
    return survey.positions[robot][2]


def _await_result(survey: Survey, robot: str, sent: Any, timeout: float) -> Any:
    """None after ``timeout`` s."""
    asked: list[Any] = []

    def has_ended() -> bool:
        if sent.done() and not asked:
            asked.append(sent.result().get_result_async())
        if asked and asked[0].done():
            return True
        if survey.is_silent(robot):
            raise NoAnswer(f"the planner of {robot} has fallen silent; its goal may still stand")
        return False

    return asked[0].result().result if survey.wait(has_ended, timeout) else None


def _cancel(survey: Survey, robot: str, sent: Any) -> None:
    if not (
        survey.wait(sent.done, _CANCEL_PATIENCE)
        and survey.wait(sent.result().cancel_goal_async().done, _CANCEL_PATIENCE)
    ):
        raise NoAnswer(f"{robot} did not confirm the cancellation, and may still be on its way")


def _in_words(robot: str, feedback: Any) -> str:
    text = f"{robot}: {feedback.state}"
    if feedback.time_remaining:
        text += f", {feedback.distance_remaining:.1f} m and {feedback.time_remaining:.1f} s to go"
    return f"{text} ({feedback.reason})" if feedback.reason else text
