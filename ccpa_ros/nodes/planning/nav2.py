"""Stands where Nav2's bt_navigator would, so that Nav2's own clients can send goals."""

from __future__ import annotations

import math
from typing import Any

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.node import Node

from ccpa_ros.connection import names
from ccpa_ros.connection.frames import Pose
from ccpa_ros.nodes.common.clock import set_stamp
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.protocol.events import Ending, Report, Result

_FAILED = 9000
"""NavigateToPose's UNKNOWN, which Jazzy does not name yet."""

_MOST_RECOVERIES = 2**15 - 1


def serve_as_navigator(node: Node, robot: str) -> Any:
    """NavigateToPose's type, or None if nav2_msgs is missing or the action is switched off."""
    if not declare(node, "nav2.enabled", True, "Serve navigate_to_pose if nav2_msgs is installed."):
        return None
    try:
        from nav2_msgs.action import NavigateToPose
    except ImportError:
        return None
    # nav2_simple_commander's waitUntilNav2Active() asks this until it says "active".
    node.create_service(GetState, names.of_robot(robot, "bt_navigator/get_state"), _say_active)
    return NavigateToPose


def fill_feedback(
    feedback: Any, report: Report, pose: Pose | None, frame_id: str, elapsed: float, halts: int
) -> Any:
    """``pose`` is the body's; ``elapsed``, in s, and ``halts`` count from the goal's arrival."""
    feedback.distance_remaining = float(report.distance_left)
    feedback.number_of_recoveries = min(max(halts, 0), _MOST_RECOVERIES)
    set_stamp(feedback.estimated_time_remaining, max(report.time_left, 0.0))
    set_stamp(feedback.navigation_time, max(elapsed, 0.0))
    if pose is not None:
        now_at = feedback.current_pose
        now_at.header.frame_id = frame_id
        set_stamp(now_at.header.stamp, pose.time)
        at, turn = now_at.pose.position, now_at.pose.orientation
        at.x, at.y, at.z = pose.position.tolist()
        if math.isfinite(pose.yaw):
            turn.z, turn.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
    return feedback


def fill_result(result: Any, ending: Ending) -> Any:
    """As in Nav2, a cancelled goal has no error. Humble's result has no fields to fill."""
    if ending.result not in (Result.REACHED, Result.CANCELLED) and hasattr(result, "error_code"):
        result.error_code = _FAILED
        if hasattr(result, "error_msg"):
            result.error_msg = f"{ending.result.name.lower()}: {ending.reason}"
    return result


def _say_active(_: GetState.Request, reply: GetState.Response) -> GetState.Response:
    reply.current_state = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
    return reply
