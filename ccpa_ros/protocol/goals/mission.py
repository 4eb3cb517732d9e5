"""One request for goals: which of them remain, and whether the robot needs a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ccpa_ros.execution.recovery import Recovery
from ccpa_ros.model.robot import Goal
from ccpa_ros.protocol.events import Ending, Result
from ccpa_ros.protocol.goals.retries import Retries

_SAME_PLACE = 1e-3
"""In m. Goals that differ by less are one goal, sent again."""


class Need(Enum):
    """A halt turns PLANNED back into WANTING."""

    WANTING = auto()  # It needs a plan: for its goals or, with none, to stop.
    PLANNED = auto()  # The committed plan serves it.
    DROPPED = auto()  # It has no goals, and asks for nothing.


@dataclass(eq=False)
class Mission:
    """Times are on the shared clock.

    It outlives the request: a robot that has arrived returns to its last goal if it is displaced.

    Attributes:
        request: Its number; 0 for the scenario's own goals.
        goals: Those that the robot is heading for; none if it should only stop.
        waiting_since: When it came to need a plan; 0 while it waits for the fleet's launch.
        ending: How the request ended, once it has.
        finish_time: When the committed plan will have done all that it does for these goals.
    """

    request: int
    goals: tuple[Goal, ...]
    waiting_since: float
    need: Need = Need.WANTING
    ending: Ending | None = None
    finish_time: float | None = None
    retries: Retries = field(default_factory=Retries)
    recovery: Recovery = field(default_factory=Recovery)
    _epoch: float | None = None
    _arrivals: tuple[float | None, ...] = ()

    @property
    def is_wanting(self) -> bool:
        """Whether it needs a plan."""
        return self.need is Need.WANTING

    def is_repeated_by(self, goals: Sequence[Goal]) -> bool:
        """Whether ``goals`` ask for nothing new. A tour that is over may be asked for again."""
        is_same = len(goals) == len(self.goals) and all(
            new.by == old.by
            and new.position.shape == old.position.shape
            and np.abs(new.position - old.position).max() < _SAME_PLACE
            for new, old in zip(goals, self.goals, strict=True)
        )
        if not is_same or self.ending is None:
            return is_same and bool(goals)
        return self.ending.result is Result.REACHED and len(goals) == 1 and goals[0].by is None

    def remaining(self, time: float) -> tuple[Goal, ...]:
        """The goals left at ``time``, with deadlines that count from then.

        Deadlines run from the start of the first plan. One that has passed no longer applies.
        """
        elapsed = 0.0 if self._epoch is None else time - self._epoch
        return tuple(
            replace(goal, by=None if goal.by is None or goal.by < elapsed else goal.by - elapsed)
            for goal in self.goals[self._done_by(time) :]
        )

    def planned(self, start: float, arrivals: Sequence[float | None], finish_time: float) -> None:
        """A plan starts at ``start``, and meets the last few goals at ``arrivals``."""
        self._epoch = start if self._epoch is None else self._epoch
        if self.goals:
            earlier = (*self._arrivals, *[None] * len(self.goals))
            self._arrivals = (*earlier[: len(self.goals) - len(arrivals)], *arrivals)
        self.need, self.finish_time, self.retries = Need.PLANNED, finish_time, Retries()

    def replan(self, time: float) -> None:
        """The plan no longer serves, as is known at ``time``."""
        if not self.is_wanting:
            self.waiting_since = time
        self.need, self.finish_time = Need.WANTING if self.goals else Need.DROPPED, None
        self.retries.wake()

    def stop(self, time: float) -> None:
        """The robot has set off although it has no goals, and needs a plan that stops it."""
        self.need, self.finish_time, self.waiting_since = Need.WANTING, None, time

    def interrupt(self, time: float) -> None:
        """The robot has left its plan at ``time``."""
        self._arrivals = self._arrivals[: self._done_by(time)]
        self.replan(time)

    def shift(self, seconds: float) -> None:
        """The clock has jumped by ``seconds``."""
        self._epoch = None if self._epoch is None else self._epoch + seconds
        self._arrivals = tuple(None if t is None else t + seconds for t in self._arrivals)
        self.waiting_since += seconds if self.waiting_since else 0.0

    def give_up(self) -> None:
        """Drop the goals."""
        self.goals, self._arrivals, self.need, self.finish_time = (), (), Need.DROPPED, None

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

    def _done_by(self, time: float) -> int:
        """How many goals lie behind at ``time``. The last never does: the robot stays on it."""
        passed = [
            index + 1 for index, t in enumerate(self._arrivals) if t is not None and t <= time
        ]
        return max(min(max(passed, default=0), len(self.goals) - 1), 0)
