"""Connects an agent to its robot: measurements in, commands out."""

from __future__ import annotations

import math
import threading

import numpy as np
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node

from ccpa_ros.connection.base_controller import BaseController
from ccpa_ros.connection.drive import Velocity, as_driven
from ccpa_ros.connection.frames import Frame, Pose
from ccpa_ros.connection.options import CommandOptions, FrameOptions, StateOptions
from ccpa_ros.connection.stream import Attitude, mean_setpoint
from ccpa_ros.errors import InvalidValue
from ccpa_ros.execution.braking import longest_stop
from ccpa_ros.execution.inputs import Measurement, Now
from ccpa_ros.flight.aviator import Aviator
from ccpa_ros.flight.lift import Height
from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.values import Array
from ccpa_ros.nodes.common.clock import FleetClock
from ccpa_ros.nodes.common.parameters import Group
from ccpa_ros.nodes.robot.briefing import Briefing
from ccpa_ros.nodes.robot.command_output import CommandOutput
from ccpa_ros.nodes.robot.pose_output import PoseOutput
from ccpa_ros.nodes.robot.state_input import StateInput
from ccpa_ros.protocol.agent import Agent

_LONGEST_PAUSE = 0.03
"""Steady seconds after which a command is repeated while simulated time stands still."""

_OVERDUE = 1.5
"""Periods after which another thread sends the velocity command that the main one owes."""


class Driver:
    """Declares the parameters of the connection.

    Attributes:
        robot: As it is planned for, with any look-ahead and limits of its base applied.
        period: Between commands, in s.
        pose: The newest usable one.
        aviator: Set by its owner, for a robot that takes off and lands.
        in_control: Whether it sends commands.
        is_turning: Whether the robot has yet to finish turning at the goal where its plan ends.
    """

    def __init__(self, node: Node, robot: Robot, clock: FleetClock) -> None:
        state = Group(node, "state", StateOptions()).value
        placement = Group(node, "frame", FrameOptions()).value
        self.options: CommandOptions = Group(node, "command", CommandOptions()).value
        self.robot, self.period = as_driven(robot, self.options), 1 / self.options.rate
        # A Crazyflie whose stream ends falls, so it is landed unless the user says otherwise.
        self.flight: FlightOptions = Group(
            node, "flight", FlightOptions(enabled=self.options.type == "crazyflie")
        ).value
        if self.flight.enabled and self.options.is_velocity:
            raise InvalidValue("flight.enabled", "needs the command.type pose or crazyflie")
        self.aviator: Aviator | None = None
        frame = Frame.from_euler(placement.position, placement.rpy)
        if placement.source == "start":
            start = np.pad(robot.start, (0, 3 - len(robot.start)))
            start[2] = self.flight.ground if self.flight.enabled else start[2]
            frame = Frame(start - self.options.offset * frame.rotation[:, 0], frame.rotation)
        try:
            self.input = StateInput(node, robot.name, state, placement, frame, clock)
            self._output = CommandOutput(node, robot.name, self.options)
        except InvalidTopicNameException as error:
            raise InvalidValue("topic", " ".join(str(error).split())) from None
        self._pose_output = PoseOutput(node, robot.name, placement.shared)
        self._briefing = Briefing(node, self.input, clock.is_simulated)
        self.pose: Pose | None = None
        self.in_control, self.is_turning = True, False
        # Commands may come from another thread, and none may follow a hand-back.
        self._control = threading.Lock()
        self._base = self._new_base()
        self._attitude: Attitude | None = None
        self._is_steering = self._may_move = False
        self._heard = -math.inf
        self._sent: Now | None = None
        self._due = -math.inf

    @property
    def position(self) -> Array | None:
        """Of the planned point as last measured, in m; shape (3,)."""
        return None if self.pose is None else self.pose.ahead(self.options.offset)

    @property
    def height(self) -> float:
        """Of a robot in a 3-D scenario, in m: as last measured, or else its start's."""
        return float((self.robot.start if self.pose is None else self.pose.position)[2])

    def is_sighted(self, timeout: float, now: Now) -> bool:
        """Whether a usable pose has come within ``timeout`` s."""
        return now.steady - self._heard <= timeout

    def facing(self, goal: Goal, heading: float) -> Goal:
        """What to plan for, given a goal's heading in the shared frame in rad, or NaN."""
        if self._base is None or not self.options.final_heading:
            return goal
        return Goal(self._base.face(goal.position, heading), goal.by)

    def sense(self, agent: Agent, now: Now) -> None:
        """Pass on any new measurement."""
        self._briefing.update(agent.pilot, agent.silence)
        if (pose := self.input.read()) is not None:
            self._observe(agent, pose, now)
        if self._base is not None:
            self._base.update(self.pose if pose is self.pose else None, agent.pilot)
            self.is_turning = self.in_control and self._base.is_turning(agent.pilot)

    def _observe(self, agent: Agent, pose: Pose, now: Now) -> None:
        d, position, covariance = self.robot.plant.dimension, pose.position, pose.covariance
        if not np.isfinite(position).all() or (self._base and not pose.is_finite):
            position = np.full(3, np.nan)
        elif abs(pose.time - now.time) <= agent.settings.odometry_timeout * agent.pace:
            self.pose, self._heard = pose, now.steady
            self._pose_output.show(pose, now.steady)
            if self._base is not None:
                position = self._base.watched(pose, agent.pilot)
            if self.aviator is not None and self.in_control:
                position = self.aviator.as_planned(position, covariance, now)
        if self.in_control:
            agent.observe(Measurement(pose.time, position[:d], covariance[:d, :d]), now)

    def is_due(self, now: Now) -> bool:
        """Whether a simulated clock has moved on by a period, or gone back."""
        return not self._due - 2 * self.period < now.time < self._due - 1e-6

    def keep_alive(self, agent: Agent, now: Now) -> None:
        """Fill in for a simulated clock that is slow, stopped or missing."""
        if self._sent is None or now.steady - self._sent.steady > max(_LONGEST_PAUSE, self.period):
            if self._base is not None:
                self._steer(self._base, agent, now)
            elif self.repeat():
                self._sent = now

    def repeat(self) -> bool:
        """Send the last command again, if there is one to send."""
        with self._control:
            if can := self.in_control and self._sent is not None:
                self._output.repeat()
            return can

    def command(self, agent: Agent, now: Now) -> None:
        """Send the command for the period that begins now."""
        late = not 0 <= now.time - self._due + 1e-6 < self.period
        self._due = (now.time if late else self._due) + self.period
        if self._base is not None:
            self._steer(self._base, agent, now)
            return
        with self._control:
            if self.in_control and (plan := agent.plan) is not None and self.pose is not None:
                frame, (point, yaw) = self.input.frame, self._target(plan, self.pose, now)
                if (aviator := self.aviator) is not None:
                    if aviator.lift.state is Height.GROUNDED and self.options.type == "crazyflie":
                        # Any setpoint runs its motors. PX4, though, needs its stream to go on.
                        self._output.hand_back(self._own_ground)
                        return
                    point = aviator.as_commanded(point)
                frame_id = self.input.frame_id or self.input.shared
                self._output.send_position(
                    frame.to_own(point), frame.yaw_to_own(yaw), frame_id, now.time
                )
                self._sent = now

    def stream(self, agent: Agent, now: Now, is_guarded: bool) -> None:
        """One period's work on the stream thread. A plan that nobody guards is not followed."""
        if self._base is None:
            if is_guarded:
                self.command(agent, now)
            else:
                self.repeat()
            return
        sent = self._sent
        if self._is_steering and sent and now.steady - sent.steady > _OVERDUE * self.period:
            self._send_velocity(self._base, agent, now, self._may_move and is_guarded)

    def take_control(self) -> None:
        """Start afresh, from the robot's present heading and altitude."""
        with self._control:
            self.in_control, self._attitude, self._sent = True, None, None
            self._base = self._new_base()

    def hand_back(self, now: Now) -> None:
        """Send zero velocity if that is what the robot takes, and then nothing more."""
        with self._control:
            if self.in_control and self._sent is not None:
                if self._base is not None:
                    self._output.send_velocity(Velocity(), now.time)
                self._output.hand_back(self._own_ground)
            self.in_control = False

    def close(self) -> None:
        """Before the node is destroyed."""
        self._output.close()

    @property
    def _own_ground(self) -> float:
        return self.flight.ground - float(self.input.frame.origin[2])

    def _new_base(self) -> BaseController | None:
        return BaseController(self.robot, self.options) if self.options.is_velocity else None

    def _steer(self, base: BaseController, agent: Agent, now: Now) -> None:
        self.sense(agent, now)
        if not self.in_control or (agent.plan is None and self.is_sighted(self.period, now)):
            # A second node for one robot must not fight the first with zeros.
            self._is_steering = False
            return
        settings, self._is_steering = agent.settings, True
        # A robot whose odometry fails finishes its stop by dead reckoning.
        blind = settings.odometry_timeout + longest_stop(self.robot, settings)
        self._may_move = (
            self.pose is not None
            and now.time - self.pose.time <= blind
            and not agent.clock_trouble(now)
            and not agent.must_stand_still(now)
        )
        self._send_velocity(base, agent, now, self._may_move)

    def _send_velocity(self, base: BaseController, agent: Agent, now: Now, may_move: bool) -> None:
        with self._control:
            if not self.in_control:
                return
            velocity = base.command(agent.pilot, now.time) if may_move else base.stop(now.time)
            self._output.send_velocity(velocity, now.time)
            self._sent = now

    def _target(self, plan: Plan, pose: Pose, now: Now) -> tuple[Array, float]:
        self._attitude = self._attitude or Attitude(self.options, pose)
        point = self._attitude.advance(mean_setpoint(plan, now.time, self.period))
        return point, self._attitude.yaw
