"""One test drive, from the first measurement until the robot is at rest again."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from ccpa_ros.connection.drive import Velocity
from ccpa_ros.connection.frames import Pose
from ccpa_ros.connection.options import CommandOptions
from ccpa_ros.connection.stream import mean_setpoint
from ccpa_ros.flight.lift import Height, Lift
from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.measuring.brief import Brief
from ccpa_ros.measuring.run import PatternRun
from ccpa_ros.model.values import Array, lengths

_FENCE = 0.9
"""Of the area. The drive ends here, so that a robot which creeps outwards stops inside."""

_LONGEST_STEP = 1.0
"""Seconds between two commands, beyond which the clock has jumped or this process has hung."""

_SETTLING = 1.0
"""Seconds for which the last setpoint, or zero, is sent before anything else happens."""

_LOW, _CLEARANCE, _HOVER_TOLERANCE = 0.25, 0.3, 0.2
"""In m: below the first a drone stands on the ground, and the second stays free under the area."""

_LIFT_RATE = 1.0
"""In 1/s. The drone's own is not known yet, so its climb eases off as for a sluggish one."""

_LONGEST_LANDING = 2.0
"""Times what a landing should take. A drone that has not landed by then does not obey."""


class TrialPhase(Enum):
    """In their order. Any but the last two can be cut short."""

    WAITING = "waiting for the robot"
    TAKING_OFF = "taking off; arm the drone, and let it follow setpoints"
    MEASURING = "following the pattern"
    BRAKING = "stopping"
    LANDING = "landing"
    OVER = "over"


class Position(NamedTuple):
    """A command: a ``point`` (3,) in m and a ``yaw`` in rad, in the shared frame."""

    point: Array
    yaw: float


class Trial:
    """Has no clock of its own.

    Attributes:
        run: The pattern and its log, once it has begun.
        problem: Why the drive was cut short, or "".
    """

    def __init__(
        self,
        name: str,
        brief: Brief,
        options: CommandOptions,
        flight: FlightOptions,
        timeout: float,
        tell: Callable[[str], None],
    ) -> None:
        """The robot is stopped after ``timeout`` s without a measurement."""
        self._brief, self._options, self._timeout, self._tell = brief, options, timeout, tell
        self._drive, self._pattern = brief.drive_for(options, name), brief.pattern_for(options)
        self._lift = Lift(flight.ground, min(options.climb_speed, brief.max_speed), _LIFT_RATE)
        self._lands = flight.enabled and self._drive is None
        self.phase, self.problem = TrialPhase.WAITING, ""
        self.run: PatternRun | None = None
        self._pose: Pose | None = None
        self._centre, self._setpoint, self._velocity = np.zeros((3, 3))
        self._yaw = self._time = self._rested = self._landing_left = 0.0
        self._must_halt = False

    def observe(self, pose: Pose, time: float) -> str:
        """Take a measurement at ``time``, or say why it is useless."""
        point = pose.ahead(self._options.offset)
        if not np.isfinite(point).all() or (self._drive and not pose.is_finite):
            return "its state is NaN or infinite"
        if abs(pose.time - time) > self._timeout:
            return "its state is stamped too far from this clock: check clocks and use_sim_time"
        self._pose = pose
        if self.run is not None and self.phase is TrialPhase.MEASURING:
            self.run.record(pose.time, point)
        d = {TrialPhase.TAKING_OFF: 2, TrialPhase.MEASURING: len(self._brief.area)}.get(
            self.phase, 0
        )
        outside = np.abs(point - self._centre)[:d] > _FENCE * np.array(self._brief.area[:d]) / 2
        if outside.any():
            self.cut_short(
                f"the robot reached the edge of the area along {'xyz'[outside.argmax()]}"
            )
            self._must_halt = True
        return ""

    def is_sighted(self, time: float) -> bool:
        """Whether there is a recent measurement."""
        return self._pose is not None and abs(time - self._pose.time) <= self._timeout

    def begin(self, time: float) -> None:
        """Once the robot is sighted: the area is centred on it, or above it if it must take off."""
        assert self._pose is not None
        options, lift, area = self._options, self._lift, self._brief.area
        self._centre, self._time = self._pose.ahead(options.offset).copy(), time
        self._setpoint, heading = self._centre.copy(), float(np.nan_to_num(self._pose.yaw))
        self._yaw = heading if isinstance(options.yaw, str) else options.yaw
        self._pattern.face(heading)
        lowest = lift.ground + _CLEARANCE + (area[2] / 2 if len(area) == 3 else 0.0)
        flies = self._lands or (self._drive is None and not isinstance(options.altitude, str))
        height = float(self._centre[2])
        if takes_off := flies and height < lift.ground + _LOW:
            self._centre[2] = lowest if isinstance(options.altitude, str) else options.altitude
        if (flies or len(area) == 3) and self._centre[2] < lowest:
            self.cut_short(
                f"the area would come within {_CLEARANCE:g} m of the ground: it must be centred at "
                f"z = {lowest:.2f} m or higher, not {self._centre[2]:.2f}. Make it flatter, hover "
                "higher, or mend command.altitude or flight.ground"
            )
        elif takes_off:
            self._lands = True
            lift.stand(height, float(self._centre[2]))
            lift.climb(height, _HOVER_TOLERANCE)
            self._enter(TrialPhase.TAKING_OFF)
        else:
            self._measure(time)

    def cut_short(self, problem: str) -> None:
        """Stop the robot and land it, unless that is under way."""
        if self.phase in (TrialPhase.WAITING, TrialPhase.TAKING_OFF, TrialPhase.MEASURING):
            self.problem = problem
            self._enter(TrialPhase.OVER if self.phase is TrialPhase.WAITING else TrialPhase.BRAKING)

    def command(self, time: float) -> Velocity | Position | None:
        """What to send for the period that begins at ``time``."""
        if self.phase in (TrialPhase.WAITING, TrialPhase.OVER):
            return None if self._drive is None else Velocity()
        assert self._pose is not None
        seconds, self._time = time - self._time, time
        if not 0 <= seconds <= _LONGEST_STEP:
            self.cut_short(f"the clock jumped, or this computer stalled, by {seconds:.1f} s")
            seconds, self._must_halt = 0.0, True
        if not self.is_sighted(time):
            self.cut_short("the robot's state stopped coming")
        height = float(self._pose.position[2]) if self.is_sighted(time) else None

        if self.phase is TrialPhase.MEASURING:
            self._follow(time)
        elif self.phase is not TrialPhase.BRAKING:
            self._move_vertically(height, seconds, time)
        if self.phase is TrialPhase.BRAKING:
            return self._brake(seconds, time)
        if self._drive is None:
            return Position(self._setpoint.copy(), self._yaw)
        return self._drive.command(self._pose, self._setpoint, self._yaw, time)

    def _measure(self, time: float) -> None:
        self.run = PatternRun(self._pattern, self._brief, self._centre, time, self._tell)
        self._enter(TrialPhase.MEASURING)

    def _follow(self, time: float) -> None:
        assert self.run is not None
        plan, period = self.run.plan_at(time), 1 / self._options.rate
        if plan is None:
            self.cut_short(self.run.problem)
            return
        d = len(self._brief.area)
        self._setpoint[:d] = mean_setpoint(plan, time, period)
        self._velocity[:d] = (plan.setpoint(time + period) - plan.setpoint(time)) / period

    def _move_vertically(self, height: float | None, seconds: float, time: float) -> None:
        lift = self._lift
        lift.advance(height, seconds)
        self._setpoint[2] = lift.setpoint
        if lift.state is Height.AIRBORNE:
            self._measure(time)
        elif lift.state is Height.GROUNDED:
            self._rested += seconds
            if self._rested >= _SETTLING:
                self._enter(TrialPhase.OVER)
        elif self.phase is TrialPhase.LANDING:
            self._landing_left -= seconds
            if self._landing_left < 0:
                self.problem = self.problem or "the drone was not seen to land: land it yourself"
                self._enter(TrialPhase.OVER)

    def _brake(self, seconds: float, time: float) -> Velocity | Position:
        command: Velocity | Position
        if self._drive is not None:
            command = Velocity() if self._must_halt else self._drive.stop(time)
            is_at_rest = command == Velocity()
        else:
            speed = float(lengths(self._velocity))
            slower = max(speed - self._brief.max_acceleration * seconds, 0.0)
            self._velocity *= slower / speed if speed else 0.0
            self._setpoint += self._velocity * seconds
            command, is_at_rest = Position(self._setpoint.copy(), self._yaw), not slower
        self._rested += seconds * is_at_rest
        if self._rested >= _SETTLING and self._lands:
            self._lift.descend(float(self._setpoint[2]))
            self._landing_left = _LONGEST_LANDING * self._lift.descent_time
            self._rested = 0.0
            self._enter(TrialPhase.LANDING)
        elif self._rested >= _SETTLING:
            self._enter(TrialPhase.OVER)
        return command

    def _enter(self, phase: TrialPhase) -> None:
        self.phase = phase
        if phase is not TrialPhase.OVER:
            self._tell(phase.value)
