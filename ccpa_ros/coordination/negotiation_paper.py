"""The paper's negotiation, for WAIT and FREE: whoever yields must clear its rivals outright."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccpa_ros.coordination.draft import (
    CANNOT_YIELD,
    COORDINATOR,
    Call,
    Draft,
    Table,
    Token,
    Turn,
    Verdict,
    to_next,
)
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.planning.methods import make_resolver
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.safety.detect import Conflict, find_conflicts


class PaperNegotiator:
    """See `Negotiator`."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        self._task, self._terms, self._expired = task, terms, expired
        self._name = task.robot.name
        self._resolver = make_resolver(task, terms, expired)
        self._beaten_by: set[str] = set()
        self._offer: tuple[Call, Plan | None] | None = None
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
        own, notes = table[self._name], json.loads(token.notes)
        self._first = self._first or own
        if self._name in notes.get("losers", ()):
            return self._give_way(token, table, notes)
        conflicts = self._conflicts(own, table, table)
        if conflicts and self._expired():
            return self._fail(token, conflicts[0], "the time budget ran out")
        if self._terms.coordination == "priority" or notes.get("by_rank"):
            return self._by_rank(token, table, conflicts, notes)
        if not conflicts:
            return Turn(self._pass(token, notes))
        fixed = {name for name in table if not table[name].movable}
        if any(c.obstacle or c.robots[1] in fixed for c in conflicts) and own.movable:
            draft = self._avoiding(own, table, fixed | self._beaten_by)
            if draft is None:
                worst = next(c for c in conflicts if c.obstacle or c.robots[1] in fixed)
                return self._fail(token, worst, f"{self._name} found no way round")
            return Turn(self._pass(token, notes, first=[self._name]), draft)
        if conflicts[0].obstacle:
            return self._fail(token, conflicts[0], f"{self._name} cannot move")
        return Call(self._in_conflict_at(conflicts[0], table), conflicts[0].t)

    def bid(self, call: Call, token: Token, table: Table) -> float:
        """The paper's bid: what giving way would cost, beyond the present draft."""
        own = table[self._name]
        self._first = self._first or own
        rivals = set(call.bidders) | {name for name in table if not table[name].movable}
        plan = self._way_round(own, table, rivals | self._beaten_by)
        if plan is None and self._beaten_by - rivals:
            plan = self._way_round(own, table, rivals)
        self._offer = call, plan
        if plan is None:
            return CANNOT_YIELD
        return self._resolver.cost(plan) - self._resolver.cost(own.plan)

    def award(self, call: Call, bids: Mapping[str, float], token: Token, table: Table) -> Turn:
        """The highest bid wins, and among equals the first in the roster; the rest give way."""
        ranked = sorted(call.bidders, key=self._terms.roster.index)
        highest = max(bids.values())
        winner = next(name for name in ranked if math.isclose(bids[name], highest, abs_tol=1e-9))
        losers = [name for name in ranked if name != winner and bids[name] < CANNOT_YIELD]
        notes, state = json.loads(token.notes), _digest(table)
        token = replace(token, rounds=token.rounds + 1)
        seen = notes.get("seen", [])
        budget = self._terms.tuning.max_rounds * len(table)
        if not losers or state in seen or token.rounds > budget:
            everyone = [name for name in self._terms.roster if table[name].movable]
            return Turn(self._pass(replace(token, queue=()), {"by_rank": True}, first=everyone))
        notes = {"losers": losers, "seen": [*seen[-49:], state]}
        return Turn(self._pass(token, notes, first=losers, last=[self._name]))

    def _give_way(self, token: Token, table: Table, notes: dict[str, Any]) -> Turn:
        assert self._offer is not None
        call, plan = self._offer
        draft = None if plan is None else self._draft(plan)
        self._beaten_by |= set(call.bidders) - {self._name}
        notes["losers"].remove(self._name)
        return Turn(self._pass(token, notes, last=[self._name]), draft)

    def _by_rank(
        self, token: Token, table: Table, conflicts: list[Conflict], notes: dict[str, Any]
    ) -> Turn:
        rank = self._terms.roster.index
        above = {n for n in table if rank(n) < rank(self._name) or not table[n].movable}
        mine = [c for c in conflicts if c.obstacle or c.robots[1] in above]
        draft = None
        if mine:
            draft = self._avoiding(table[self._name], table, above)
            if draft is None and self._first is not None and self._first is not table[self._name]:
                draft = self._avoiding(self._first, table, above)
            if draft is None:
                return self._fail(token, mine[0], f"{self._name} found no way round")
            conflicts = self._conflicts(draft, table, table)
            token = replace(token, rounds=token.rounds + 1)
        below = {*token.queue, *(conflict.robots[1] for conflict in conflicts)} - {self._name}
        return Turn(self._pass(token, notes, first=sorted(below, key=rank)), draft)

    def _pass(
        self,
        token: Token,
        notes: dict[str, Any],
        first: Iterable[str] = (),
        last: Iterable[str] = (),
    ) -> Token:
        waiting = [name for name in token.queue if name != self._name]
        queue = tuple(dict.fromkeys([*first, *waiting, *last]))
        token = replace(token, queue=queue, notes=json.dumps(notes))
        if self._terms.coordination == "priority":
            return replace(token, holder=COORDINATOR)
        return to_next(token)

    def _fail(self, token: Token, conflict: Conflict, cause: str) -> Turn:
        reason = f"{conflict}, and {cause}"
        return Turn(Token("", (), token.rounds, Verdict.FAILED, reason, conflict.robots))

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
