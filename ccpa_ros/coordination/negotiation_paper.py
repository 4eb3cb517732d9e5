"""The paper's negotiation, for WAIT and FREE: whoever yields must clear its rivals outright."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ccpa_ros.coordination.draft import Call, Draft, Table, Token, Turn
from ccpa_ros.coordination.negotiation_notes import Notes, Step
from ccpa_ros.coordination.party import OUT_OF_TIME, Party, failed, is_fixed
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.planning.methods import make_resolver
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.safety.detect import Conflict, find_conflicts

_REMEMBERED = 50
"""Tables that are compared with the present one. A longer cycle runs out of rounds instead."""


class PaperNegotiator(Party):
    """See `Negotiator`."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        super().__init__(task, terms, expired)
        self._resolver = make_resolver(task, terms, expired)
        self._beaten_by: set[str] = set()
        self._offered: tuple[Call, int, Plan | None] | None = None
        self._first: Draft | None = None

    def opening(self, table: Table, wanting: Iterable[str]) -> Draft:
        """The first draft. It keeps clear of the robots not in ``wanting`` where it can."""
        draft = self._draft(self._resolver.opening())
        settled = set(table) - set(wanting)
        if settled and self._conflicts(draft, table, settled):
            polite = self._avoiding(draft, table, settled)
            if polite is not None and self._meets_goals(polite):
                return polite
        return draft

    def take_turn(self, token: Token, table: Table) -> Turn | Call:
        """Check the robot's own draft, then revise it, call an auction, or pass the token on."""
        own, notes = table[self._name], Notes.read(token.notes)
        self._first = self._first or own
        if self._name in notes.agenda:
            return self._give_way(token, table, notes)
        conflicts = self._conflicts(own, table, table)
        if conflicts and self._expired():
            return self._fail(token, conflicts[0], OUT_OF_TIME)
        if self._goes_by_rank(notes):
            return self._by_rank(token, table, notes, conflicts)
        if not conflicts:
            return Turn(self._pass(token, notes))
        if (fixed := [c for c in conflicts if is_fixed(c, table)]) and own.movable:
            stalled = {name for name in table if not table[name].movable}
            draft = self._avoiding(own, table, stalled | self._beaten_by)
            if draft is None:
                return self._fail(token, fixed[0], f"{self._name} found no way round")
            return Turn(self._pass(token, notes, first=[self._name]), draft)
        if conflicts[0].obstacle:
            return self._fail(token, conflicts[0], f"{self._name} cannot move")
        return Call(self._in_conflict_at(conflicts[0], table), conflicts[0].t)

    def bid(self, call: Call, token: Token, table: Table) -> float:
        """The paper's bid: what giving way would cost, beyond the present draft."""
        plan = self._offer(call, token, table)
        if plan is None:
            return math.inf
        return self._resolver.cost(plan) - self._resolver.cost(table[self._name].plan)

    def award(self, call: Call, bids: Mapping[str, float], token: Token, table: Table) -> Turn:
        """The highest bid wins, and among equals the first in the roster; the rest give way."""
        ranked, highest = sorted(call.bidders, key=self._rank), max(bids.values())
        winner = next(name for name in ranked if math.isclose(bids[name], highest, abs_tol=1e-9))
        losers = [name for name in ranked if name != winner and bids[name] < math.inf]
        seen, state = Notes.read(token.notes).seen, _digest(table)
        going_on = losers and state not in seen and self._has_rounds_left(token, table)
        token = replace(token, rounds=token.rounds + 1)
        if not going_on:
            everyone = [name for name in self._terms.roster if table[name].movable]
            return Turn(self._handed(token, Notes(Step.SETTLE, by_rank=True), everyone))
        notes = Notes(Step.GIVE_WAY, losers, seen=[*seen[1 - _REMEMBERED :], state])
        return Turn(self._pass(token, notes, first=losers, last=[self._name]))

    def _offer(self, call: Call, token: Token, table: Table) -> Plan | None:
        """The plan that the robot bids with, remembered so that a loser need not search again."""
        if self._offered is None or self._offered[:2] != (call, token.rounds):
            own = table[self._name]
            rivals = set(call.bidders) | {name for name in table if not table[name].movable}
            plan = self._way_round(own, table, rivals | self._beaten_by)
            if plan is None and self._beaten_by - rivals:
                plan = self._way_round(own, table, rivals)
            self._offered = call, token.rounds, plan
        return self._offered[2]

    def _give_way(self, token: Token, table: Table, notes: Notes) -> Turn:
        assert self._offered is not None
        call, _, plan = self._offered
        draft = None if plan is None else self._draft(plan)
        self._beaten_by |= set(call.bidders) - {self._name}
        notes.agenda.remove(self._name)
        notes.step = Step.GIVE_WAY if notes.agenda else Step.SETTLE
        return Turn(self._pass(token, notes, last=[self._name]), draft)

    def _defer(self, conflict: Conflict, token: Token, table: Table, notes: Notes) -> Turn:
        own, superiors = table[self._name], self._superiors(table)
        draft = self._avoiding(own, table, superiors)
        if draft is None and self._first is not None and self._first is not own:
            draft = self._avoiding(self._first, table, superiors)
        if draft is None:
            return self._fail(token, conflict, f"{self._name} found no way round")
        token = replace(token, rounds=token.rounds + 1)
        turn = self._stand(token, table, notes, self._conflicts(draft, table, table))
        return replace(turn, draft=draft)

    def _stand(self, token: Token, table: Table, notes: Notes, conflicts: list[Conflict]) -> Turn:
        below = {*token.queue, *(conflict.robots[1] for conflict in conflicts)} - {self._name}
        return Turn(self._handed(token, notes, sorted(below, key=self._rank)))

    def _pass(
        self, token: Token, notes: Notes, first: Iterable[str] = (), last: Iterable[str] = ()
    ) -> Token:
        waiting = [name for name in token.queue if name != self._name]
        return self._handed(token, notes, [*first, *waiting, *last])

    def _fail(self, token: Token, conflict: Conflict, cause: str) -> Turn:
        return failed(token, conflict.robots, f"{conflict}, and {cause}")

    def _in_conflict_at(self, conflict: Conflict, table: Table) -> tuple[str, ...]:
        """The robot and those whose criterion with it is not positive at the conflict's time."""
        own = table[self._name]
        margins = self._terms.rules.criterion.margin(
            [own.forecast.mean(conflict.t) - d.forecast.mean(conflict.t) for d in table.values()],
            own.forecast.covariance(conflict.t),
            [draft.forecast.covariance(conflict.t) for draft in table.values()],
            [(own.diameter + draft.diameter) / 2 for draft in table.values()],
        )
        return tuple(
            n for n, m in zip(table, margins, strict=True) if m <= 0 or n in conflict.robots
        )

    def _way_round(self, own: Draft, table: Table, names: set[str]) -> Plan | None:
        """WAIT and FREE return only plans in which the detector finds no conflict with these."""
        others = [draft.body for name, draft in table.items() if name in names - {self._name}]
        return self._resolver.avoid(own.plan, others) if own.movable else None

    def _avoiding(self, own: Draft, table: Table, names: set[str]) -> Draft | None:
        plan = self._way_round(own, table, names)
        return None if plan is None else self._draft(plan)

    def _conflicts(self, own: Draft, table: Table, names: Iterable[str]) -> list[Conflict]:
        chosen = set(names) - {self._name}
        bodies = [own.body, *(draft.body for name, draft in table.items() if name in chosen)]
        return find_conflicts(bodies, self._terms.rules, self._name, resolution=1e-2)

    def _meets_goals(self, draft: Draft) -> bool:
        trajectory = self._task.follow(draft.plan)
        return None not in arrival_times(trajectory, self._task.goals, self._terms.goal_tolerance)

    def _draft(self, plan: Plan) -> Draft:
        robot, forecast = self._task.robot, Forecast.of(self._task.follow(plan))
        return Draft(self._name, robot.diameter, plan, forecast, downwash=robot.downwash)


def _digest(table: Table) -> int:
    """Equal for tables whose setpoints agree to the millimetre and the millisecond."""
    plans = [np.column_stack([draft.plan.times, draft.plan.positions]) for draft in table.values()]
    return zlib.crc32(np.concatenate(plans).round(3).tobytes())
