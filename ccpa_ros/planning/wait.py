"""The paper's WAIT: hold the start until the way is clear."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.planning.insertion import BUFFER, Insertion
from ccpa_ros.planning.sketch import Sketch, quiet_time
from ccpa_ros.safety.rules import Body

_CANDIDATES = 256
_TRIALS = (0, 1, 2, 4, 8, 16, 32, 64, 128)
"""Which of the waits that look clear are put to the detector, counted from the shortest."""


class Wait(Insertion):
    """A `Resolver` that inserts (t, start) and drops the goals that are due before t."""

    def avoid(self, plan: Plan, others: Sequence[Body]) -> Plan | None:
        """The shortest wait that is found to clear ``others``, whatever ``plan`` waited."""
        due = [goal.by for goal in self.task.goals[:-1] if goal.by is not None]
        duration = self.duration(self.nothing, self.speed)
        longest = 1.5 * max([quiet_time(others, self.terms.rules.timing_slack), *due, 0.1])
        sketch = Sketch(self.task, self.terms, others, longest + duration, fineness=2)
        waits = np.linspace(0, longest, _CANDIDATES)
        moves = self.itinerary.moves(waits, np.tile(self.nothing, (len(waits), 1, 1)), self.speed)
        _, depths = sketch.judge(moves, BUFFER)
        # A robot that starts or parks within the buffer has no wait without some depth.
        promising = waits[depths <= depths.min() + BUFFER / 10]
        trials = [promising[rank] for rank in _TRIALS if rank < len(promising)]
        for wait in [*trials, longest, 3 * longest]:
            if self.expired():
                break
            speed = self.lawful_speed(wait, self.nothing, self.speed)
            candidate = self.itinerary.plan(wait, self.nothing, speed)
            if self.is_clear(candidate, others):
                return candidate
        return None
