"""The process behind `ccpa measure`: it stands in for one robot's planner, and drives a trial."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import Executor
from rclpy.node import Node

from ccpa_ros.connection.drive import Velocity
from ccpa_ros.connection.frames import Frame
from ccpa_ros.connection.options import CommandOptions, FrameOptions, StateOptions
from ccpa_ros.errors import CcpaError, InvalidValue
from ccpa_ros.files.log import save_log
from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.measuring.brief import Brief
from ccpa_ros.measuring.trial import Trial, TrialPhase
from ccpa_ros.nodes.common import runtime
from ccpa_ros.nodes.common.clock import FleetClock
from ccpa_ros.nodes.common.parameters import Group, declare, refuse_unknown
from ccpa_ros.nodes.robot.command_output import CommandOutput
from ccpa_ros.nodes.robot.state_input import StateInput
from ccpa_ros.protocol.settings import Settings

_DISCOVERY, _PATIENCE = 1.5, 20.0
"""Steady seconds in which to hear of a planner for the same robot, and to find the robot."""

_DEAD_CLOCK = 5.0
"""Steady seconds without a step of simulated time, after which no stop can be finished."""

_LOOK_PERIOD, _FAREWELL = 0.1, 0.2


class Measurer:
    """Its node has the planner's name, so that the planner's parameter file applies as it is.

    Attributes:
        succeeded: Whether the whole pattern was driven and its log written.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor, self._node = executor, (node := Node("planner"))
        self._name, self._log = node.get_namespace().rpartition("/")[2], node.get_logger()
        self._file = declare(node, "output", "log.csv", "Where the log is written.")
        brief = Group(node, "measure", Brief()).value
        state = Group(node, "state", StateOptions()).value
        placement = Group(node, "frame", FrameOptions()).value
        self._options = options = Group(node, "command", CommandOptions()).value
        flies = FlightOptions(enabled=options.type == "crazyflie")
        self._flight = flight = Group(node, "flight", flies).value
        timeout = declare(node, "protocol.odometry_timeout", Settings().odometry_timeout, "In s.")
        refuse_unknown(node, ("state", "frame", "command", "flight"))
        self._trial = Trial(self._name, brief, options, flight, timeout, self._log.info)

        origin = (0.0, 0.0, flight.ground) if placement.source == "start" else placement.position
        frame = Frame.from_euler(origin, placement.rpy)
        self._clock = FleetClock(node, self._on_clock)
        try:
            self._input = StateInput(node, self._name, state, placement, frame, self._clock)
            self._output = CommandOutput(node, self._name, options)
        except InvalidTopicNameException as error:
            raise InvalidValue("topic", " ".join(str(error).split())) from None
        self.succeeded, self._flaw, self._due = False, "", -math.inf
        self._started = self._ticked = time.monotonic()
        self._is_closing = self._has_begun = False
        period = 1 / options.rate
        # A node's own clock follows simulated time, which may wait for our next command.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        work = self._repeat if self._clock.is_simulated else self._tick
        node.create_timer(period, work, clock=steady)
        node.create_timer(_LOOK_PERIOD, self._look, clock=steady)
        self._log.info(f"{TrialPhase.WAITING.value} on {state.topic_of(self._name)}")
        executor.add_node(node)

    def close(self) -> None:
        """Stop and land the robot if it still moves, and write the log."""
        trial, self._is_closing = self._trial, True
        try:
            trial.cut_short("interrupted")
            while (
                trial.phase is not TrialPhase.OVER and time.monotonic() < self._ticked + _DEAD_CLOCK
            ):
                runtime.spin_for(self._executor, 0.02)
        finally:
            if self._has_begun and self._options.is_velocity:
                self._output.send_velocity(Velocity(), self._clock.now().time)
            self._output.hand_back(self._flight.ground - float(self._input.frame.origin[2]))
            self._output.close()
            time.sleep(_FAREWELL)
            self._save()

    def _save(self) -> None:
        trial = self._trial
        if trial.problem:
            self._log.error(f"the test drive was cut short: {trial.problem}")
        log = None if trial.run is None else trial.run.log(self._options.is_velocity)
        if log is None:
            return
        try:
            save_log(self._file, log)
        except CcpaError as error:
            self._log.error(str(error))
            return
        self._log.info(f"wrote {len(log.times)} samples over {log.times[-1]:.0f} s to {self._file}")
        self.succeeded = not trial.problem

    def _on_clock(self) -> None:
        now, period = self._clock.now().time, 1 / self._options.rate
        if not self._due - 2 * period < now < self._due - 1e-6:
            self._due = (self._due if 0 <= now - self._due + 1e-6 < period else now) + period
            self._tick()

    def _repeat(self) -> None:
        if time.monotonic() > self._ticked + _LOOK_PERIOD:
            self._output.repeat()

    def _tick(self) -> None:
        now, self._ticked = self._clock.now().time, time.monotonic()
        self._sense(now)
        if not self._has_begun:
            return
        command, frame = self._trial.command(now), self._input.frame
        if isinstance(command, Velocity):
            self._output.send_velocity(command, now)
        elif command is not None:
            point, yaw = frame.to_own(command.point), frame.yaw_to_own(command.yaw)
            self._output.send_position(point, yaw, self._input.frame_id or self._input.shared, now)

    def _sense(self, now: float) -> None:
        if (pose := self._input.read()) is not None:
            self._flaw = self._trial.observe(pose, now)

    def _look(self) -> None:
        trial, now, waited = self._trial, self._clock.now().time, time.monotonic() - self._started
        if trial.phase is TrialPhase.OVER and not self._is_closing:
            signal.raise_signal(signal.SIGTERM)
        if trial.phase is not TrialPhase.WAITING or waited < _DISCOVERY:
            return
        self._sense(now)
        topic, own = self._options.topic_of(self._name), ("planner", self._node.get_namespace())
        obstacle = ""
        if not trial.is_sighted(now):
            obstacle = self._input.problem or self._flaw or "its state has stopped coming"
        elif not self._node.count_subscribers(topic):
            obstacle = f"nothing listens on {topic}"
        if self._node.get_node_names_and_namespaces().count(own) > 1:
            trial.cut_short(f"{self._name}'s planner is running: end it first")
        elif obstacle and waited > _PATIENCE:
            trial.cut_short(obstacle)
        elif not obstacle:
            if self._node.count_publishers(topic) > 1:
                self._log.warning(f"another node publishes on {topic} too: keep it silent")
            trial.begin(now)
            self._has_begun = not trial.problem


def main() -> int:
    """Run until the drive is over, or SIGINT or SIGTERM cuts it short."""
    built: list[Measurer] = []

    def build(executor: Executor) -> Callable[[], None]:
        built.append(Measurer(executor))
        return built[0].close

    return runtime.run(build) or int(not built[0].succeeded)
