"""Decides when a drone takes off and lands, and stands between it and its agent meanwhile."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccpa_ros.execution.localization import stated_sigma
from ccpa_ros.flight.column import Column
from ccpa_ros.flight.lift import Height, Lift
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.protocol.agent import Agent
from ccpa_ros.protocol.events import Activity, Ending, Now, Report, Result

_CHECK_PERIOD = 0.5
"""Steady seconds between tries to prove a way up or down clear."""

_LONGEST_STEP = 0.2
"""Seconds. After a longer pause the setpoint goes on from where it was, and does not leap."""


class Aviator:
    """Flies one agent's drone. Below the hover height, the agent takes it to be parked there.

    A drone on the ground takes off when it has a goal, the fleet is not stopped, and its column is
    proved clear. It lands when it has reached a goal on the ground.

    Attributes:
        agent: Whose drone it is.
        lift: Sets the height while the drone is not airborne.
        column: None in a planar scenario, whose certificate holds at every height.
        height: As last measured, in m; None before that.
        commanded: The plan's height as last sent, in m; None before that.
        is_recalled: Set by its owner: the drone must not take off again.
    """

    def __init__(self, agent: Agent, lift: Lift, column: Column | None) -> None:
        self.agent, self.lift, self.column = agent, lift, column
        self.height: float | None = None
        self.commanded: float | None = None
        self.is_recalled = False
        # For each request that has not ended, whether it ends on the ground.
        self._open = {0: column.lands} if column and column.robot.goals else {}
        self._superseded = -1
        self._must_land, self._waiting = False, ""
        self._arrival: Ending | None = None
        self._ended: list[Ending] = []
        self._last_landing: Ending | None = None
        self._own_numbers = itertools.count(-2, -1)
        self._commits_at_take_off = -1
        self._time: float | None = None
        self._checked = -np.inf

    def as_planned(self, position: Array, covariance: Array, now: Now) -> Array:
        """The position (3,) that the agent is told of, for a drone that is measured at it."""
        height, lift = float(position[2]), self.lift
        if self.column is not None and self.height is None:
            sigma = stated_sigma(covariance) if np.isfinite(covariance).all() else 0.0
            self._find(self.column, height, sigma, now)
        self.height = height
        if self.column is None or lift.state is Height.AIRBORNE:
            return position
        return np.array([*position[:2], max(height, lift.top)])

    def as_commanded(self, point: Array) -> Array:
        """The setpoint (3,) to send in place of the plan's."""
        if self.lift.state is Height.AIRBORNE:
            self.commanded = float(point[2])
            return point
        return np.array([*point[:2], self.lift.setpoint])

    def request(self, goals: Sequence[Goal], now: Now) -> int:
        """As `Agent.request`. A last goal on the ground is a landing."""
        column = self.column
        if column is not None and self._is_landed_on(column, goals):
            # A repeated goal must not make it hop.
            self._end_arrival(Result.PREEMPTED)
            self._arrival = Ending(next(self._own_numbers), Result.REACHED)
            return self._arrival.request
        number = self.agent.request(list(map(column.lifted, goals)) if column else goals, now)
        if column is not None:
            self._open[number] = bool(goals) and column.is_landing(goals[-1])
        return number

    def passes_on(self, ending: Ending) -> bool:
        """Take one of the agent's endings. False keeps it back, until `tick` returns it."""
        if ending.request == self._superseded:
            return False
        if (lands := self._open.pop(ending.request, None)) is None or self._open:
            return True
        if ending.result is not Result.REACHED:
            # A drone that took off for nothing need not hover until its battery is flat.
            self._must_land = self.agent.pilot.commits == self._commits_at_take_off
        elif lands:
            self._must_land, self._arrival = True, ending
            return False
        return True

    def tick(self, now: Now, can_be_flown_away: bool) -> list[Ending]:
        """Move the height on, and return the endings of landing goals that are due.

        ``can_be_flown_away`` says that a drone which rises by itself is in another's hands, and
        wants a setpoint up there. One that we would start by sending it may be being carried.
        """
        lift, pilot = self.lift, self.agent.pilot
        elapsed = 0.0 if self._time is None else min(max(now.time - self._time, 0.0), _LONGEST_STEP)
        self._time = now.time
        lift.advance(self.height if pilot.is_observed else None, elapsed)
        if self.column is None or self.height is None:
            return []
        is_wanted = bool(self._open) and not self.is_recalled
        may_fly = is_wanted and pilot.is_observed and not self.agent.stop.stopped
        if lift.state is Height.AIRBORNE:
            self._consider_landing(now)
        elif lift.state is Height.CLIMBING and not may_fly:
            lift.descend(lift.top)
        elif lift.state is not Height.CLIMBING and may_fly and pilot.course is not None:
            self._consider_taking_off(self.height, now)
        is_ours = lift.state is Height.DESCENDING or self.is_recalled
        if lift.state is Height.GROUNDED and not can_be_flown_away:
            is_ours = True
        if not is_ours and self.height > lift.top + pilot.tube.radius:
            lift.state = Height.AIRBORNE
        pilot.held = "" if lift.state is Height.AIRBORNE else lift.state.value
        if self._open:
            self._end_arrival(Result.PREEMPTED)
        elif not self._must_land and lift.state is not Height.DESCENDING:
            self._end_arrival(Result.REACHED)
        ended, self._ended = self._ended, []
        return ended

    def why_blocked(self, now: Now, downwash: float | None) -> str:
        """Why the way between the ground and where the course rests is not proved clear, or "".

        The other robots are checked against a body with ``downwash`` m, unless that is None.
        """
        pilot = self.agent.pilot
        if pilot.course is None or self.column is None:
            return pilot.unplaced
        rest = pilot.course.forecast
        diameter = pilot.robot.diameter + 2 * float(rest.errors[-1])
        if blocker := self.column.blocker(rest.means[-1], diameter, rest.covariances[-1]):
            return f"{blocker} is in the way"
        return "" if downwash is None else self.agent.obstruction(now, downwash)

    def is_check_due(self, now: Now) -> bool:
        """True at most twice a second, so that a drone that waits does not fill the processor."""
        if is_due := now.steady >= self._checked + _CHECK_PERIOD:
            self._checked = now.steady
        return is_due

    def describe(self, report: Report) -> Report:
        """The agent's ``report``, with what the drone does below the hover height."""
        state = self.lift.state
        if self._arrival is not None:
            report = replace(report, ending=None)
        elif (last := self._last_landing) and report.ending == Ending(last.request, Result.REACHED):
            report = replace(report, ending=last)
        if state is Height.DESCENDING:
            return replace(report, activity=Activity.MOVING, reason="")
        if self.agent.pilot.fault != state.value or self.agent.pilot.course is None:
            return report
        if self.agent.stop.stopped:
            return replace(report, activity=Activity.HOLDING, reason="the fleet is stopped")
        if state is Height.GROUNDED and not self._open:
            return replace(report, activity=Activity.IDLE, reason="")
        reason = self._waiting if state is Height.GROUNDED else ""
        return replace(report, activity=Activity.HOLDING, reason=reason or state.value)

    def _find(self, former: Column, height: float, sigma: float, now: Now) -> None:
        """On the first measurement."""
        pilot, self.column = self.agent.pilot, (column := former.refitted(sigma))
        if column is not former:
            pilot.robot = pilot.scenario.envelope(column.robot)
            if list(self._open) == [0]:
                number = self.agent.request(pilot.scenario.goals_of(column.robot), now)
                self._open, self._superseded = {number: column.lands}, 0
        pilot.start = column.start
        if height < column.hover:
            self.lift.stand(height, column.hover)
            pilot.start, pilot.held = column.robot.start, self.lift.state.value

    def _consider_taking_off(self, height: float, now: Now) -> None:
        pilot = self.agent.pilot
        if self.is_check_due(now):
            why = self.why_blocked(now, pilot.robot.downwash)
            self._waiting = why and f"cannot take off: {why}"
            if not why:
                self.lift.climb(height, pilot.tube.near)
                self._must_land, self._commits_at_take_off = False, pilot.commits

    def _consider_landing(self, now: Now) -> None:
        pilot, column = self.agent.pilot, self.column
        self._must_land &= not self._open
        if not self._must_land or pilot.course is None or pilot.is_moving(now) or column is None:
            return
        top, self._must_land = float(pilot.course.path.means[-1, 2]), False
        # Unless it has halted since, the others have been certified against its swept body.
        why = self.why_blocked(now, pilot.robot.downwash if pilot.halt_reason else None)
        why = "its plan ends too high" if top > column.highest else why
        if not why:
            self.lift.descend(top)
        else:
            self._end_arrival(Result.MISSED, f"cannot land: {why}")

    def _is_landed_on(self, column: Column, goals: Sequence[Goal]) -> bool:
        pilot = self.agent.pilot
        if self._open or self.lift.state not in (Height.GROUNDED, Height.DESCENDING):
            return False
        if len(goals) != 1 or pilot.course is None or not column.is_landing(goals[0]):
            return False
        away = lengths((goals[0].position - pilot.course.path.means[-1])[:2])
        return bool(away <= pilot.scenario.goal_tolerance)

    def _end_arrival(self, result: Result, reason: str = "") -> None:
        if self._arrival is not None:
            reason = "a new goal took its place" if result is Result.PREEMPTED else reason
            self._last_landing = Ending(self._arrival.request, result, reason)
            self._arrival = None
            self._ended.append(self._last_landing)
