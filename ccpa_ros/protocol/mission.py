"""A robot's goals: which remain, when to ask for a plan, and when to give up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ccpa_ros.model.robot import Goal
from ccpa_ros.protocol.events import Ending, Result
from ccpa_ros.protocol.messages import Cause, Session
from ccpa_ros.protocol.settings import Settings

_MOST_DOUBLINGS = 5
_WAIT_IN_LINE = 24
"""Retry periods for which a robot sits out, behind another that does."""


@dataclass(eq=False)
class Mission:
    """One request for goals. Times are on the shared clock, except ``resume_at``.

    It outlives the request: a robot that has arrived returns to its last goal if it is displaced.

    Attributes:
        request: Its number.
        goals: Those that the robot is heading for; none if it should only stop.
        wanting: Whether it needs a plan.
        ending: How the request ended, once it has.
        resume_at: In steady seconds, until when it sits sessions out.
        setback: Why the last attempt failed.
        aborts: Sessions in a row that were aborted.
        failures: Searches that found nothing, although no robot was at fault.
        strays: Times that the robot left its tube.
        finish_time: When the committed plan will have done all that it does for these goals.
    """

    request: int
    goals: tuple[Goal, ...]
    wanting: bool = True
    ending: Ending | None = None
    resume_at: float = float("-inf")
    setback: str = ""
    aborts: int = 0
    failures: int = 0
    strays: int = 0
    finish_time: float | None = None
    _epoch: float | None = None
    _arrivals: tuple[float | None, ...] = ()
    _awaited: frozenset[str] = frozenset()
    _in_line_since: float | None = None

    def remaining(self, time: float) -> tuple[Goal, ...]:
        """The goals left at ``time``, with deadlines that count from then.

        Deadlines run from the start of the first plan. One that has passed no longer applies.
        """
        elapsed = 0.0 if self._epoch is None else time - self._epoch
        return tuple(
            Goal(goal.position, None if goal.by is None or goal.by < elapsed else goal.by - elapsed)
            for goal in self.goals[self._done_by(time) :]
        )

    def planned(self, start: float, arrivals: Sequence[float | None], finish_time: float) -> None:
        """A plan starts at ``start``, and meets the last few goals at ``arrivals``."""
        self._epoch = start if self._epoch is None else self._epoch
        if self.goals:
            earlier = (*self._arrivals, *[None] * len(self.goals))
            self._arrivals = (*earlier[: len(self.goals) - len(arrivals)], *arrivals)
        self.wanting, self.finish_time, self.setback = False, finish_time, ""
        self.aborts = self.failures = 0
        self._awaited, self._in_line_since = frozenset(), None

    def interrupt(self, time: float) -> None:
        """The robot has left its plan at ``time``."""
        self._arrivals = self._arrivals[: self._done_by(time)]
        self.wanting, self.finish_time = bool(self.goals), None

    def shift(self, seconds: float) -> None:
        """The clock has jumped by ``seconds``."""
        self._epoch = None if self._epoch is None else self._epoch + seconds
        self._arrivals = tuple(None if t is None else t + seconds for t in self._arrivals)

    def set_back(
        self, session: Session, name: str, steady: float, settings: Settings
    ) -> tuple[Result, str] | None:
        """Count an aborted session; return the result if there have now been too many."""
        culprits = set(session.token.culprits)
        faulty = {m.name for m in session.members if m.basis and not (m.movable or m.wanting)}
        if name not in session.applicants:
            if name in culprits and not self._awaited & faulty:
                # The others cannot do without us, and it is worth another try.
                self.resume_at = steady
            return None
        self.setback = session.reason
        if session.cause is Cause.NO_PLAN:
            if _scapegoat(session) != name:
                return None
            self._awaited = frozenset(culprits & faulty)
            if any(m.wanting and not m.movable and m.name in culprits for m in session.members):
                self._wait_in_line(steady, settings)
                return None
            doublings = min(self.aborts + self.failures, _MOST_DOUBLINGS)
            self.resume_at = steady + 3 * settings.retry_period * 2**doublings
            self._in_line_since = None
        refused = session.cause is Cause.REFUSED and session.is_launch
        if refused or (not faulty and session.cause is Cause.NO_PLAN):
            self.failures += 1
        else:
            self.aborts += 1
        if self.failures > settings.max_retries:
            return Result.UNREACHABLE, session.reason
        if self.aborts >= settings.max_attempts:
            return Result.NO_AGREEMENT, f"{self.aborts} attempts failed: {session.reason}"
        return None

    def give_up(self) -> None:
        """Drop the goals."""
        self.goals, self._arrivals, self.wanting, self.finish_time = (), (), False, None

    def outcome(self, time: float) -> tuple[Result, str] | None:
        """The result, once the committed plan has run its course."""
        if self.ending or self.finish_time is None or time < self.finish_time:
            return None
        assert self._epoch is not None
        missed = [
            f"goal {number} at {goal.position.tolist()}"
            for number, (goal, met) in enumerate(zip(self.goals, self._arrivals, strict=True), 1)
            if met is None or (goal.by is not None and met > self._epoch + goal.by + 1e-3)
        ]
        return (Result.MISSED, f"missed {', '.join(missed)}") if missed else (Result.REACHED, "")

    def _wait_in_line(self, steady: float, settings: Settings) -> None:
        """Blocked by a robot that sits out. If it does not come back at once, sit out too.

        Else the same search would fail over and over, and no other robot would get a plan.
        """
        if self._in_line_since is None:
            self._in_line_since = steady
        elif steady - self._in_line_since > 2 * settings.max_latency + settings.retry_period:
            self.resume_at = steady + _WAIT_IN_LINE * settings.retry_period
            self._in_line_since = None

    def _done_by(self, time: float) -> int:
        """How many goals lie behind at ``time``. The last never does: the robot stays on it."""
        passed = [
            index + 1 for index, t in enumerate(self._arrivals) if t is not None and t <= time
        ]
        return max(min(max(passed, default=0), len(self.goals) - 1), 0)


def _scapegoat(session: Session) -> str | None:
    """The one robot that sits out after a failed search, so that the others can go ahead."""
    culprits = session.token.culprits
    suspects = [name for name in session.applicants if name in culprits] or session.applicants
    return suspects[-1] if suspects else None
