"""Owns a robot's committed course, and stops the robot when it must."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution import placement
from ccpa_ros.execution.course import Course
from ccpa_ros.execution.inputs import Measurement, Now
from ccpa_ros.execution.localization import LOST_SIGMAS, why_lost, with_derived_error
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.execution.states import Halt, HaltCause, PilotState
from ccpa_ros.execution.tracking import Tracker
from ccpa_ros.execution.watch import Watch
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.task import Task
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths

_EXTRA_HISTORY = 3.0
"""Seconds of the past that a plan covers beyond the timing slack, for peers whose clocks lag."""

_PROBATION = 1.0
"""Seconds for which a robot must rest within its tube before its setpoint may be moved again."""

_LOST_HEADROOM = 1.25
"""A lost robot's ball is this much larger than it needs, so that it is seldom published again."""

_UNOBSERVED = (PilotState.NO_ODOMETRY, PilotState.LOST)
_OUTSIDE = (PilotState.OFF_TUBE, PilotState.ASTRAY)
_FAULTY = (*_UNOBSERVED, *_OUTSIDE)


class Pilot:
    """Has one course, and follows nothing else. It has no I/O and no clock.

    The course changes in two ways only: by `commit`, on the fleet's vote, or by a halt, which the
    others answer within the timing slack. A method that halts returns the `Halt`.

    Attributes:
        robot: Its envelope. Until it is placed, a derived `localization_error` may change it.
        start: Near which its first position must be, in m.
        course: None until the robot knows where it is.
        unplaced: Why there is no course yet.
        held: Set by its owner: why it must not set off for now, such as "on the ground".
        steers_itself: Whether the robot goes where its localiser says, even when that is lost.
        halt_reason: Why it stopped, until the next commit.
        last_halt: Why it last stopped, whatever has happened since.
        halts: How often it has stopped.
        commits: How often it has committed.
    """

    def __init__(self, scenario: Scenario, name: str, settings: TrackingSettings) -> None:
        self.scenario, self.settings = scenario, settings
        self.robot = scenario.envelope(scenario.robot(name))
        self.start = self.robot.start
        self.tracker = Tracker(scenario.dimension)
        self.state = PilotState.UNPLACED
        self.course: Course | None = None
        self.unplaced = self.held = self.halt_reason = self.last_halt = ""
        self.steers_itself = True
        self.derives_error = self.robot.localization_error is None
        self.halts = self.commits = 0
        self._watch = Watch(self.robot, scenario, settings)
        self._widening = 0.0
        self._may_anchor = self._must_anchor = False
        self._waiting_at: Array | None = None

    @property
    def plan(self) -> Plan | None:
        """The setpoints to stream; None before any odometry, and after `stand_down`."""
        if self.course is not None:
            return self.course.plan
        if self._waiting_at is None:
            return None
        return Plan.hold(self.robot.plant.setpoint_for(self._waiting_at))

    @property
    def tube(self) -> Watch:
        """The watched tube, for the present robot and settings."""
        if self._watch.robot is not self.robot or self._watch.settings is not self.settings:
            self._watch = Watch(self.robot, self.scenario, self.settings)
        return self._watch

    @property
    def is_observed(self) -> bool:
        """Whether its measurements are recent, and sure enough to steer by."""
        return not self.tracker.trouble

    @property
    def fault(self) -> str:
        """Why it must not be planned for now, or ""."""
        return self.tracker.trouble or (self.halt_reason if self.state in _FAULTY else self.held)

    def is_moving(self, now: Now) -> bool:
        """Whether any motion lies ahead."""
        return self.course is not None and now.time < self.course.rest_time

    def is_braking(self, now: Now) -> bool:
        """Whether the setpoint has yet to come to rest."""
        return self.course is not None and self.is_moving(now) and now.time < self.course.plan.end

    def is_under_way(self, now: Now) -> bool:
        """Whether it is moving, or about to, on a certified plan: not already braking."""
        return self.state is PilotState.FOLLOWING and self.is_moving(now)

    def must_stand_still(self, now: Now) -> bool:
        """Whether a velocity command must be zero. An unobserved robot finishes its stop first."""
        return self.course is None or not (self.is_observed or self.is_braking(now))

    def measurement(self) -> Measurement | None:
        """The newest, unless it is stale or lost."""
        return self.tracker.latest if self.is_observed else None

    def task(self, start: float, goals: tuple[Goal, ...]) -> tuple[Task, Trajectory]:
        """The problem of reaching ``goals`` from the time ``start``, and the belief behind it."""
        assert self.course is not None
        belief = self.course.belief(self.measurement())
        setpoint = self.course.plan.setpoint(start)
        return Task(self.robot, belief.state(start), setpoint, goals), belief

    def observe(self, measured: Measurement, now: Now, pace: float) -> bool:
        """Take odometry; the shared clock runs at ``pace``. True calls for `watch` at once."""
        forecast = self.course.forecast if self.course and self.is_observed else None
        self.tracker.observe(measured, forecast, now, self.tube, pace)
        return self.tracker.is_off_tube

    def place(self, now: Now, vouched: bool, may_settle: bool) -> bool:
        """Make the first course, "stay here", and return True, once the position can be believed.

        It can if it is near the start or if a peer has ``vouched`` for it.
        """
        measured, settings = self.tracker.latest, self.settings
        if self.course is not None:
            return False
        self.unplaced = self.tracker.outage(now, settings.odometry_timeout)
        if self.unplaced or measured is None:
            return False
        if self.derives_error:
            derived = with_derived_error(self.robot.actual, self.tracker.sigma)
            if derived.localization_error != self.robot.localization_error:
                self.robot = self.scenario.envelope(derived)
        actual = self.robot.actual
        self.unplaced = why_lost(actual, self.tracker.sigma)
        if not self.unplaced and not vouched:
            self.unplaced = placement.misplacement(actual, self.start, measured.position, settings)
        self._waiting_at = placement.waiting_place(
            self._waiting_at, measured.position, not self.unplaced, settings
        )
        if self.unplaced or not may_settle:
            return False
        position = placement.first_mean(actual, self._waiting_at, measured.position)
        history = self.scenario.timing_slack + _EXTRA_HISTORY
        self.course = Course.parked(self.robot, position, now.time, history)
        self.state, self._may_anchor = PilotState.HOLDING, True
        return True

    def stand_down(self) -> None:
        """Command nothing: another node has this robot."""
        self.course = self._waiting_at = None
        self.state, self.tracker.trouble = PilotState.UNPLACED, ""

    def commit(self, course: Course) -> None:
        """Follow a course that the fleet has agreed."""
        self.course, self.state = course, PilotState.FOLLOWING
        self.halt_reason, self._may_anchor, self._must_anchor = "", True, False
        self.commits += 1

    def allow_anchoring(self) -> None:
        """On an operator's word, plan from where the robot is even if it ignores its setpoint."""
        self._may_anchor, self._must_anchor = True, self.state is PilotState.ASTRAY

    def watch(self, now: Now) -> Halt | None:
        """Halt if odometry has failed, is lost or has left the tube; recover once it is well."""
        course, measured = self.course, self.tracker.latest
        if course is None or measured is None:
            return None
        if cause := self.tracker.judge(self.robot, now, self.settings.odometry_timeout):
            return self._stop_unobserved(course, measured, cause, now)
        if self.state in _UNOBSERVED:
            self._may_anchor = True
            return self._recover(course, measured, now)
        if self.tracker.is_off_tube:
            return self._stray(course, measured, now)
        if self.state in _OUTSIDE:
            return self._recover(course, measured, now)
        if now.time > max(course.rest_time, course.start_time) + _PROBATION:
            self._may_anchor = True
        return self.brake(self.held, now) if self.held else None

    def brake(
        self,
        reason: str,
        now: Now,
        start: float | None = None,
        cause: HaltCause = HaltCause.ORDERED,
    ) -> Halt | None:
        """Stop along the path, if under way; from ``start`` if that is given."""
        if self.course is None or not self.is_under_way(now):
            return None
        course = self.course.braked(start or now.time, self.settings, now.time)
        return self._halt(course, PilotState.HOLDING, cause, reason, now)

    def freeze(self, reason: str, now: Now) -> Halt | None:
        """The clock has stopped, and the setpoint with it. Brake from there if it goes on."""
        return self.brake(reason, now, cause=HaltCause.CLOCK)

    def brake_after_jump(self, jump: float, now: Now) -> Halt | None:
        """Stop along the path, from where the robot was when the clock jumped by ``jump`` s."""
        if self.course is None:
            return None
        self.course = course = self.course.shifted(jump)
        if self.is_under_way(now):
            course = course.braked(now.time, self.settings, now.time)
        else:
            course = course.tightened(now.time)
        return self._halt_by_clock(course, f"the clock jumped by {jump:+.2f} s", now)

    def after_lapse(self, since: float, now: Now) -> Halt | None:
        """Nothing ran from ``since``. If the plan ran on without the robot, keep the setpoint that
        it was left with: catching up would cut across the path.
        """
        if self.course is None or self.tracker.is_confirmed_since((since + now.time) / 2):
            return None
        path = self.course.path.mean(np.linspace(since, now.time, 50))
        if lengths(path - path[0]).max() <= self.tube.near:
            return None
        self.tracker.reset()
        reason = f"the planner did not run for {now.time - since:.1f} s"
        return self._halt_by_clock(self.course.frozen(since), reason, now)

    def _stop_unobserved(
        self, course: Course, measured: Measurement, cause: HaltCause, now: Now
    ) -> Halt | None:
        self.tracker.reset()
        is_lost, revised = cause is HaltCause.LOST, course
        if is_new := self.state not in _UNOBSERVED and self.is_moving(now):
            # A plan may be committed after odometry has failed at rest.
            revised = self._braked(course, now).unobserved_since(min(measured.time, now.time))
            revised = revised.as_unsure_as(course) if self.state in _OUTSIDE else revised
        self._widening *= self.state in _UNOBSERVED
        excess = LOST_SIGMAS * self.tracker.sigma - (self.robot.localization_error or 0.0)
        if is_lost and self.steers_itself and excess > self._widening:
            more = _LOST_HEADROOM * excess - self._widening
            revised, self._widening = revised.widened(more, now.time), self._widening + more
        if revised is course:
            return None
        cause = cause if is_new or self.state not in _UNOBSERVED else HaltCause.REVISED
        state = PilotState.LOST if is_lost else PilotState.NO_ODOMETRY
        return self._halt(revised, state, cause, self.tracker.trouble, now)

    def _stray(self, course: Course, measured: Measurement, now: Now) -> Halt | None:
        """Brake along the path first: only a robot at rest can take a new setpoint gently."""
        self.tracker.reset()
        reason = f"{self.robot.name} left its predicted tube, by {self.tracker.distance:.2f} m"
        if self.state is PilotState.OFF_TUBE:
            wider = course.stretched_to(measured.position, now.time)
            return self._halt(wider, self.state, HaltCause.REVISED, self.halt_reason, now)
        if self.is_braking(now):
            wider = self._braked(course, now).stretched_to(measured.position, now.time)
            return self._halt(wider, PilotState.OFF_TUBE, HaltCause.OFF_TUBE, reason, now)
        return self._anchor(course, measured, HaltCause.OFF_TUBE, reason, now)

    def _recover(self, course: Course, measured: Measurement, now: Now) -> Halt | None:
        """Once the setpoint is at rest, drop the doubt if the robot is there, or else anchor."""
        if self.is_braking(now):
            return None
        if lengths(measured.position - course.path.mean(now.time)) <= self.tube.near:
            tight = course.tightened(now.time)
            return self._halt(tight, PilotState.HOLDING, HaltCause.REVISED, self.halt_reason, now)
        if self.state is PilotState.ASTRAY and not self._must_anchor:
            return None
        return self._anchor(course, measured, HaltCause.REVISED, self.halt_reason, now)

    def _anchor(
        self, course: Course, measured: Measurement, cause: HaltCause, reason: str, now: Now
    ) -> Halt:
        """Move the setpoint to the robot, only once: a steady offset would make it run away."""
        place = measured.position if self._must_anchor else None
        if place is None and self._may_anchor:
            place = placement.anchorage(
                course, measured.position, self.tube, self.scenario, now.time
            )
        self._may_anchor = self._must_anchor = False
        self.tracker.reset()
        if place is None:
            wider = course.stretched_to(measured.position, now.time)
            reason += ", and does not come to its setpoint"
            return self._halt(wider, PilotState.ASTRAY, cause, reason, now)
        anchored = course.anchored(place, self.settings, now.time)
        return self._halt(anchored, PilotState.HOLDING, cause, reason, now)

    def _braked(self, course: Course, now: Now) -> Course:
        """A stop that has begun goes on as it is."""
        if self.state is PilotState.FOLLOWING:
            return course.braked(now.time, self.settings, now.time)
        return course.tightened(now.time)

    def _halt_by_clock(self, course: Course, reason: str, now: Now) -> Halt:
        assert self.course is not None
        state = PilotState.HOLDING
        if self.state in _FAULTY:
            course, state = course.as_unsure_as(self.course), self.state
        return self._halt(course, state, HaltCause.CLOCK, reason, now)

    def _halt(
        self, course: Course, state: PilotState, cause: HaltCause, reason: str, now: Now
    ) -> Halt:
        halt = Halt(cause, reason, self.is_under_way(now))
        self.course, self.state = course, state
        self.halts += cause is not HaltCause.REVISED
        self.halt_reason = self.last_halt = reason
        return halt
