"""Brings a drone down before it leaves the fleet."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

from ccpa_ros.flight.aviator import Aviator
from ccpa_ros.flight.column import Column
from ccpa_ros.flight.lift import Height
from ccpa_ros.model.robot import Goal
from ccpa_ros.model.values import Array
from ccpa_ros.protocol.events import Ending, Now, Result

_LOOK_AHEAD = 1.5
"""Seconds that a moving drone flies on while its landing is agreed, and while it slows down."""

_TRY = 3.0
"""Steady seconds for which one place is tried."""


class Approach(Enum):
    """SEEKING leads to BRAKING or REFUSED; BRAKING to SINKING, and that to ENDED."""

    SEEKING = auto()
    BRAKING = auto()
    SINKING = auto()
    ENDED = auto()
    REFUSED = auto()


class Landing:
    """Tries three ways down, the safest first.

    1. A certified plan to the hover height, below the drone or at the nearest free place.
    2. If the fleet cannot plan: straight down, once that is proved clear, which the drone announces
       by leaving with a downwash that reaches the ground.
    3. If it ``is_final``, straight down without that proof. Otherwise it is refused, and hovers.

    Attributes:
        is_final: Whether the planner is ending, so that the drone cannot stay up.
        problem: Why it is refused, or not certified, or did not come to the ground; or "".
    """

    def __init__(self, aviator: Aviator, patience: float, is_final: bool, now: Now) -> None:
        self.state, self.is_final, self.problem = Approach.SEEKING, is_final, ""
        self._aviator, self._patience = aviator, patience
        self._sites: Iterator[Array] | None = None
        self._requests: set[int] = set()
        self._request, self._commits = 0, 0
        self._headway, self._tried, self._deadline = now.steady, -math.inf, math.inf
        aviator.is_recalled = True

    def relay(self, ending: Ending) -> Ending | None:
        """What the sender of a goal is told. The landing's own goals are nobody's business."""
        if ending.request in self._requests:
            self._tried = -math.inf if ending.request == self._request else self._tried
            return None
        if ending.result is Result.PREEMPTED:
            return replace(ending, result=Result.SHUT_DOWN, reason="the drone is landing to leave")
        return ending

    def tick(self, now: Now) -> None:
        """After the aviator's own."""
        aviator, lift = self._aviator, self._aviator.lift
        if self.state is Approach.SEEKING:
            self._seek(now)
        if self.state is Approach.BRAKING and not aviator.agent.pilot.is_moving(now):
            if lift.state is not Height.GROUNDED and aviator.height is not None:
                is_down = aviator.commanded is None or lift.is_on_ground(aviator.height)
                lift.descend(aviator.height if is_down else aviator.commanded or 0.0)
            self.state, self._deadline = Approach.SINKING, now.time + self._allowance()
        if self.state is Approach.SINKING and lift.state is not Height.DESCENDING:
            self.state = Approach.ENDED
        elif self.state is Approach.SINKING and now.time > self._deadline:
            self.state, self.problem = (
                Approach.ENDED,
                "it did not follow its setpoint to the ground",
            )

    def _allowance(self) -> float:
        return self._aviator.lift.descent_time + self._patience

    def _seek(self, now: Now) -> None:
        aviator, agent, pilot = self._aviator, self._aviator.agent, self._aviator.agent.pilot
        column, lift, height = aviator.column, aviator.lift, aviator.height
        is_low = lift.state is not Height.AIRBORNE or height is None or lift.is_on_ground(height)
        if column is None or is_low:
            self._leave(now)
        elif pilot.course is None:
            self.problem = f"its way down was not certified: {pilot.unplaced}"
            self._leave(now)
        elif self._request and pilot.commits > self._commits and pilot.is_under_way(now):
            self._headway = self._tried = now.steady
        elif aviator.is_check_due(now):
            may_plan = not (agent.stop.stopped or pilot.fault)
            waited = now.steady - self._headway
            if not may_plan or waited > min(_TRY, self._patience):
                self._try_straight_down(column, waited > self._patience, now)
            if self.state is Approach.SEEKING and may_plan and now.steady > self._tried + _TRY:
                self._try_next_site(column, now)

    def _try_next_site(self, column: Column, now: Now) -> None:
        pilot = self._aviator.agent.pilot
        assert pilot.course is not None
        forecast = pilot.course.forecast
        if self._sites is None:
            sites = list(column.sites_near(forecast.mean(now.time + _LOOK_AHEAD)))
            if self._aviator.why_blocked(now, self._reach(column, now)):
                # The place below is for the drone that is nearer to it.
                sites.append(sites.pop(0))
            self._sites = itertools.cycle(
                site
                for site in sites
                if not column.blocker(site, pilot.robot.diameter, forecast.covariances[-1])
            )
        if (site := next(self._sites, None)) is not None:
            self._request = self._aviator.request([Goal([*site[:2], column.ground])], now)
            self._requests.add(self._request)
            self._tried, self._commits = now.steady, pilot.commits

    def _try_straight_down(self, column: Column, is_overdue: bool, now: Now) -> None:
        agent, pilot = self._aviator.agent, self._aviator.agent.pilot
        downwash, is_moving = self._reach(column, now), pilot.is_moving(now)
        why = "no landing was agreed" if is_moving else self._aviator.why_blocked(now, downwash)
        if why and not is_overdue:
            return
        if why and not self.is_final:
            self.state, self.problem = Approach.REFUSED, f"it stays in the air: {why}"
            self._aviator.is_recalled = False
            agent.cancel(now)
            return
        self.problem = why and f"its way down was not certified: {why}"
        pilot.robot = pilot.scenario.envelope(replace(pilot.robot.actual, downwash=downwash))
        self._leave(now)

    def _reach(self, column: Column, now: Now) -> float:
        """The downwash in m that touches the ground from wherever the drone may stop."""
        pilot = self._aviator.agent.pilot
        assert pilot.course is not None
        highest = float(pilot.course.forecast.after(now.time).means[:, 2].max())
        return max(pilot.robot.downwash, highest - column.ground)

    def _leave(self, now: Now) -> None:
        self._aviator.agent.leave(now)
        self.state = Approach.BRAKING
