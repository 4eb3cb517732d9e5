"""Reads where a robot is, and where its own frame is, and puts both in the shared frame."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from ccpa_ros.connection.frames import Frame, Pose
from ccpa_ros.connection.options import FrameOptions, StateOptions
from ccpa_ros.connection.placeholders import Placeholders
from ccpa_ros.errors import InvalidValue
from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.common.clock import FleetClock, seconds
from ccpa_ros.nodes.robot.transforms import Transforms


class StateInput:
    """Keeps the newest message undecoded: most are replaced before anyone needs them.

    Attributes:
        frame: The robot's own, in the shared one. From TF, it is as of the last pose read.
        frame_id: Its name; empty until it is known.
        sigma: The least standard deviation of a pose, in m.
        problem: Why there is no pose, beyond what the planner can tell by itself.
    """

    def __init__(
        self,
        node: Node,
        robot: str,
        options: StateOptions,
        placement: FrameOptions,
        frame: Frame,
        clock: FleetClock,
    ) -> None:
        self.frame, self.frame_id, self.shared = frame, placement.id, placement.shared
        self._topic = options.topic_of(robot)
        self.problem = f"nothing has arrived on {self._topic}"
        self._options, self._placement, self._clock = options, placement, clock
        self._kind = Odometry if options.type == "odometry" else PoseStamped
        self._unread: tuple[bytes, float] | None = None
        self.sigma = options.sigma
        self.placeholders = Placeholders()
        self._floor = options.sigma**2 * np.eye(3)
        self._transforms = Transforms(node, robot)
        if placement.source == "tf" and not self._transforms.listen():
            raise InvalidValue("frame.source", "tf needs tf2_ros, which is not installed")
        node.create_subscription(self._kind, self._topic, self._keep, graph.NEWEST, raw=True)

    def read(self) -> Pose | None:
        """The newest pose, if it has not been read before."""
        if self._unread is None:
            return None
        (data, arrival), self._unread = self._unread, None
        message = deserialize_message(data, self._kind)
        self.frame_id = self._placement.id or message.header.frame_id.lstrip("/")
        if self._placement.source == "tf":
            between = f"from {self.frame_id!a} to {self.shared!a}"
            if (found := self._transforms.lookup(self.frame_id, self.shared)) is None:
                self.problem = f"TF has no transform {between}"
                return None
            self.frame, stamp = found
            if stamp and 0 < self._placement.max_age < arrival - stamp:
                self.problem = f"TF's transform {between} is older than frame.max_age"
                return None
        self.problem = ""
        time = seconds(message.header.stamp) if self._options.use_stamp else arrival
        with np.errstate(all="ignore"):
            return self._in_shared_frame(message, time)

    def frame_named(self, name: str) -> Frame:
        """The frame that a goal is given in."""
        name = name.lstrip("/")
        if name in ("", self.shared):
            return Frame(np.zeros(3), np.eye(3))
        if name == self.frame_id and not self.problem:
            return self.frame
        if (found := self._transforms.lookup(name, self.shared)) is None:
            raise InvalidValue("frame_id", f"the frame {name[:80]!a} is unknown: use {self.shared}")
        return found[0]

    def _keep(self, data: bytes) -> None:
        self._unread = data, self._clock.now().time

    def _in_shared_frame(self, message: Any, time: float) -> Pose:
        covariance, pose = self._floor, message.pose
        if self._kind is Odometry:
            if self._options.use_covariance:
                stated = self.placeholders.removed_from(pose.covariance.reshape(6, 6)[:3, :3])
                covariance = covariance + self.frame.covariance_to_shared(stated)
            pose = pose.pose
        at, turn = pose.position, pose.orientation
        yaw = self.frame.yaw_to_shared((turn.w, turn.x, turn.y, turn.z))
        return Pose(time, self.frame.to_shared((at.x, at.y, at.z)), yaw, covariance)
