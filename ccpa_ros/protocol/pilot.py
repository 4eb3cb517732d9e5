"""The part of an agent that owns the committed course, and stops the robot when it must."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.execution.tracking import Tracker
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.protocol.events import Measurement, Now, Output
from ccpa_ros.protocol.messages import PlanMessage, Stage, StopOrder
from ccpa_ros.protocol.placement import misplacement
from ccpa_ros.protocol.view import View

_EXTRA_HISTORY = 3.0
"""Seconds of the past that a plan covers beyond the timing slack, for peers whose clocks lag."""

_PROBATION = 1.0
"""Seconds at rest within its tube, after which a robot is trusted to follow its setpoint."""

_NOISE_SIGMAS = 4.0
"""A robot this close to the position that it has been holding is taken to be holding it."""


class Pilot:
    """Has one committed course, and follows nothing else.

    The course changes in two ways only: by `commit`, on everyone's vote, or by a halt, which the
    others' guards answer within the timing slack. Each halt is reported to ``on_halt``.

    Attributes:
        course: None until the robot knows where it is.
        committed: The course as published.
        unplaced: Why there is no course yet.
        blindness: Why there is no recent odometry, or "".
        halt_reason: Why it stopped, until the next commit.
        last_halt: Why it last stopped, whatever has happened since.
        is_wayward: Whether it stays away from its setpoint, and so counts as a ball round both.
        halts: How often it has stopped.
        commits: How often it has committed.
    """

    def __init__(
        self, view: View, emit: Callable[[Output], None], on_halt: Callable[[str, Now], None]
    ) -> None:
        self.robot = view.scenario.envelope(view.scenario.robot(view.name))
        self.tracker = Tracker(view.scenario.dimension)
        self.course: Course | None = None
        self.committed: PlanMessage | None = None
        self.unplaced = self.blindness = self.halt_reason = self.last_halt = ""
        self.halts = self.commits = 0
        self._view, self._emit, self._on_halt = view, emit, on_halt
        self.is_wayward = False
        self._may_anchor = True
        self._version = 0
        self._waiting_at: Array | None = None

    @property
    def plan(self) -> Plan | None:
        """The setpoints to stream; None before any odometry, and in a second node for one robot."""
        if self.course is not None:
            return self.course.plan
        if self._waiting_at is None:
            return None
        return Plan.hold(self.robot.plant.setpoint_for(self._waiting_at))

    def is_moving(self, now: Now) -> bool:
        """Whether any motion lies ahead."""
        return self.course is not None and now.time < self.course.rest_time

    def is_braking(self, now: Now) -> bool:
        """Whether the setpoint has yet to come to rest."""
        return self.course is not None and now.time < min(
            self.course.plan.end, self.course.rest_time
        )

    def is_under_way(self, now: Now) -> bool:
        """Whether it is moving, or about to, on a certified plan: not already braking."""
        certified = self.committed is not None and self.committed.stage is Stage.CERTIFIED
        return certified and self.is_moving(now)

    def publish(
        self, stage: Stage, plan: Plan, forecast: Forecast, start_time: float, now: Now
    ) -> PlanMessage:
        """Publish a plan under the next version."""
        self._version += 1
        view, diameter = self._view, self.robot.diameter
        message = PlanMessage(
            view.name,
            view.incarnation,
            self._version,
            stage,
            diameter,
            start_time,
            plan,
            forecast,
            self.robot.downwash,
        )
        view.roster.keep(message, now)
        self._emit(message)
        return message

    def commit(self, course: Course, proposal: PlanMessage) -> None:
        """Follow the course that was voted on as ``proposal``."""
        self.course, self.committed = course, replace(proposal, stage=Stage.CERTIFIED)
        self.halt_reason, self._may_anchor = "", True
        self.commits += 1
        self._emit(self.committed)

    def place(self, now: Now) -> None:
        """Commit to "stay here", once the robot is where it is expected.

        Of two nodes with one name, the younger stands down, so that only one commands the robot.
        """
        view, measured = self._view, self.tracker.latest
        if not self.commits and any(rival < view.incarnation for rival in self._rivals(now)):
            self.course = self.committed = self._waiting_at = None
            self.unplaced = f"two nodes claim the name {view.name}"
            self._on_halt(self.unplaced, now)
            return
        if self.course is not None:
            return
        blindness = self.tracker.blindness(now, view.settings.odometry_timeout)
        self.unplaced = view.clock.trouble(now, view.roster.silence) or blindness
        if self.unplaced or measured is None:
            return
        self.unplaced = misplacement(self.robot.actual, measured, view, now)
        # A robot that has been carried to its start must not be pulled back. Until then the
        # setpoint stays, or it would chase a robot whose frames disagree.
        if self._waiting_at is None or (
            not self.unplaced
            and lengths(measured.position - self._waiting_at) > view.settings.start_tolerance
        ):
            self._waiting_at = measured.position
        if not self.unplaced and not view.roster.has_listened(view.name, now):
            self.unplaced = "listening for other robots"
        if not self.unplaced:
            spread = np.sqrt(
                np.diag(self.robot.actual.plant.steady_covariance)[: len(self._waiting_at)]
            )
            if (np.abs(measured.position - self._waiting_at) <= _NOISE_SIGMAS * spread).all():
                measured = replace(measured, position=self._waiting_at)
            history = view.scenario.timing_slack + _EXTRA_HISTORY
            self._hold(Course.parked(self.robot, measured, now.time, history), now)

    def watch_odometry(self, now: Now) -> bool:
        """Halt if odometry has failed or left the tube. True in the second case."""
        settings, measured = self._view.settings, self.tracker.latest
        assert self.course is not None and measured is not None
        was_blind = self.blindness
        self.blindness = self.tracker.blindness(now, settings.odometry_timeout)
        if self.blindness:
            # A plan may be committed after odometry has failed at rest.
            if self.is_under_way(now) or (not was_blind and self.is_moving(now)):
                braked = self.course.braked(now.time, settings.brake_time, now.time)
                seen = min(measured.time, now.time)
                self._halt(braked.unobserved_since(seen), self.blindness, now)
            return False
        strayed = self.tracker.is_off_tube
        if strayed:
            self._stray(measured, now)
        elif self.is_wayward:
            self._recover(measured, now)
        elif was_blind and self.halt_reason:
            self._halt(self.course.seen_again(measured, settings, now.time), self.halt_reason, now)
        elif now.time > max(self.course.rest_time, self.course.start_time) + _PROBATION:
            self._may_anchor = True
        return strayed

    def allow_anchoring(self) -> None:
        """On an operator's word, plan from where the robot is even if it ignores its setpoint."""
        self._may_anchor = True

    def watch_orders(self, stop: StopOrder, now: Now) -> None:
        """Halt if the clock has stopped, the fleet is stopped, or another node has our name."""
        view = self._view
        if self.course is None or not self.is_under_way(now):
            return
        if trouble := view.clock.trouble(now, view.roster.silence):
            self._halt(self.course.frozen(now.time), trouble, now)
        elif stop.stopped:
            soon = now.time + view.settings.retry_period * view.clock.pace
            self.brake("the fleet is stopped", now, min(max(stop.time, now.time), soon))
        elif self._rivals(now):
            self.brake(f"two nodes claim the name {view.name}", now)

    def brake(self, reason: str, now: Now, start: float | None = None) -> None:
        """Stop along the path, if under way; from ``start`` if that is given."""
        if self.course is not None and self.is_under_way(now):
            duration = self._view.settings.brake_time
            self._halt(self.course.braked(start or now.time, duration, now.time), reason, now)

    def brake_after_jump(self, jump: float, now: Now) -> None:
        """Stop along the path, from where the robot was when the clock jumped by ``jump`` s."""
        if self.course is None:
            return
        course, duration = self.course.shifted(jump), self._view.settings.brake_time
        if now.time < course.rest_time:
            course = course.braked(now.time, duration, now.time)
        else:
            course = course.frozen(now.time)
        self._halt_with_old_doubts(course, f"the clock jumped by {jump:+.2f} s", now)

    def has_fallen_behind(self, since: float, now: Now) -> bool:
        """Whether the plan may have run on without the robot, from ``since`` until now."""
        if self.course is None or self.tracker.is_confirmed_since((since + now.time) / 2):
            return False
        path = self.course.forecast.mean(np.linspace(since, now.time, 50))
        return bool(lengths(path - path[0]).max() > self._view.settings.tracking_tolerance)

    def hold_since(self, time: float, now: Now) -> None:
        """Go on holding the setpoint of ``time``: catching up would cut across the path."""
        assert self.course is not None
        reason = f"the planner did not run for {now.time - time:.1f} s"
        self._halt_with_old_doubts(self.course.frozen(time), reason, now)
        self.tracker.reset()

    def measurement(self) -> Measurement | None:
        """The newest, unless it is stale."""
        return None if self.blindness else self.tracker.latest

    def _halt_with_old_doubts(self, course: Course, reason: str, now: Now) -> None:
        assert self.course is not None
        unsure = self.blindness or self.is_wayward
        self._halt(course.as_unsure_as(self.course) if unsure else course, reason, now)

    def _stray(self, measured: Measurement, now: Now) -> None:
        """Move the setpoint to the robot, only once: a steady offset would make it run away."""
        assert self.course is not None
        reason = f"{self.robot.name} left its predicted tube, by {self.tracker.distance:.2f} m"
        self.tracker.reset()
        if self._may_anchor:
            self._anchor(measured, reason, now)
        else:
            self.is_wayward = True
            course = self.course.stretched_to(measured, now.time)
            self._halt(course, f"{reason}, and does not come to its setpoint", now)

    def _recover(self, measured: Measurement, now: Now) -> None:
        assert self.course is not None
        away = lengths(measured.position - self.course.trajectory.mean(now.time))
        if away <= self._view.settings.tracking_tolerance:
            self.is_wayward = False
            self._halt(self.course.tightened(now.time), self.halt_reason, now)
        elif self._may_anchor:
            self._anchor(measured, self.halt_reason, now)

    def _anchor(self, measured: Measurement, reason: str, now: Now) -> None:
        assert self.course is not None
        self.is_wayward = self._may_anchor = False
        duration = self._view.settings.brake_time
        self._halt(self.course.anchored(measured, duration, now.time), reason, now)

    def _rivals(self, now: Now) -> list[int]:
        """The other live incarnations of our name."""
        view = self._view
        runs = view.roster.claimants(view.name, now)
        return [
            s.incarnation for run in runs if (s := run.status) and s.incarnation != view.incarnation
        ]

    def _halt(self, course: Course, reason: str, now: Now) -> None:
        self.halts += 1
        self.halt_reason = self.last_halt = reason
        self._on_halt(reason, now)
        self._hold(course, now)

    def _hold(self, course: Course, now: Now) -> None:
        self.course = course
        self.committed = self.publish(
            Stage.HOLD, course.plan, course.forecast, course.start_time, now
        )
