"""The negotiation for route, in which a robot that yields sees all the others, each at a price.

It has three phases. A crowd takes a roundabout. Conflicts are then settled in pairs, by auction
or by rank; two robots that keep meeting cost each other more each time, and search harder.
At the end, those who gave way try once more for a cheaper plan that disturbs nobody.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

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
from ccpa_ros.coordination.negotiation_conflicts import conflicts_of
from ccpa_ros.coordination.negotiation_notes import Notes
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.planning.methods import seeded_rng
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route.impossible import (
    Errand,
    Impossibility,
    against_the_world,
    among_robots,
)
from ccpa_ros.planning.route.itinerary import Stop
from ccpa_ros.planning.route.roundabout import Roundabout, find_roundabout
from ccpa_ros.planning.route.router import FIRM, Route
from ccpa_ros.safety.detect import Conflict

_STRANGER = 3.0
"""The weight of a robot not yet met: worth a short detour, else left to an auction of its own."""

_CONFLICT_PRICE = 1.0
"""What a bid adds for each conflict that the new plan would leave, in m of path."""

_MISS_PRICE = 100.0
"""What it adds for each missed deadline: the paper's cost alone would trade a near miss away."""

_WORTH_POLISHING = 0.4
"""Extra cost, in m of path, below which a robot does not ask for another turn."""

_OUT_OF_TIME = "the time budget ran out"
_TIE = 0.02
"""Bids this close, in m of path, are equal: the search is no more exact than that."""

_AT_THE_START = 0.05
_MAX_MEETINGS = 20
_MAX_TRIES_ROUND = 4
_BACKING_OFF = CANNOT_YIELD / 2
"""The bid of a robot that cannot clear its rival either, but offers to wait at a refuge."""


class RouteNegotiator:
    """See `Negotiator`. Every conflict has at least one of its robots in the token's queue."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        self._task, self._terms, self._expired = task, terms, expired
        self._name, self._rank = task.robot.name, terms.roster.index
        self._route = Route(task, terms, seeded_rng(task, terms), expired)
        self._metre = max(terms.tuning.path_weight, 1e-6)
        self._meetings: Counter[str] = Counter()
        self._losses: Counter[str] = Counter()
        self._settled: set[str] = set()
        self._refuge: Stop | None = None
        self._offer: tuple[str, Draft, Stop | None] | None = None
        self._costs: dict[Plan, float] = {}

    def opening(self, table: Table, wanting: Iterable[str]) -> Draft:
        """See `Negotiator.opening`. A bare hold, one setpoint, says that the robot has no plan."""
        if self._impossibility or (self._expired() and self._terms.coordination != "none"):
            return self._draft(Plan.hold(self._task.setpoint))
        self._settled = set(table) - set(wanting)
        settled = {name: table[name] for name in table if name in self._settled}
        draft = self._draft(self._route.opening())
        if settled and self._conflicts(draft, settled):
            return self._respond(settled, self._weights(settled))
        return draft

    def take_turn(self, token: Token, table: Table) -> Turn | Call:
        """See `Negotiator.take_turn`."""
        notes = Notes.read(token.notes)
        if not notes.begun and (impossibility := self._begin(token, table, notes)):
            return _failed(token, *impossibility)
        if notes.planless:
            return self._explain_hold(token, notes)
        if notes.crowd:
            return self._join_crowd(token, table, notes)
        if notes.loser == self._name:
            return self._give_way(token, table, notes)
        conflicts = self._conflicts(table[self._name], table)
        if not conflicts:
            return self._polish(token, table, notes)
        if self._expired():
            return _failed(token, conflicts[0].robots, f"{conflicts[0]}, and {_OUT_OF_TIME}")
        if self._terms.coordination == "priority" or notes.by_rank:
            return self._by_rank(token, table, notes, conflicts)
        if fixed := [c for c in conflicts if _is_fixed(c, table)]:
            return self._go_round(token, table, notes, fixed[0])
        if token.rounds >= self._terms.tuning.max_rounds * len(table):
            return self._by_rank(token, table, replace(notes, by_rank=True), conflicts)
        if self._meetings[_cause(conflicts[0])] >= _MAX_MEETINGS:
            return self._stuck(token, table, conflicts[0])
        return Call(conflicts[0].robots, conflicts[0].t)

    def bid(self, call: Call, token: Token, table: Table) -> float:
        """See `Negotiator.bid`. Conflicts that would remain count, and so do earlier defeats."""
        own = table[self._name]
        rival = next(name for name in call.bidders if name != self._name)
        self._meetings[rival] += 1
        weights = self._weights(table)
        weights[rival] = max(weights[rival], FIRM)
        draft, refuge = self._yield_to(rival, call.t, table, weights)
        self._offer = rival, draft, refuge
        remaining = self._conflicts(draft, table)
        if refuge is not self._refuge:
            return _BACKING_OFF
        if any(_cause(c) == rival or _is_fixed(c, table) for c in remaining):
            return CANNOT_YIELD * (1 + self._losses[rival])
        before = [c for c in self._conflicts(own, table) if _cause(c) != rival]
        trouble = self._trouble(remaining) - self._trouble(before) + self._losses[rival] ** 2
        extra = _CONFLICT_PRICE * self._metre * trouble
        return self._cost(draft.plan) - self._cost(own.plan) + extra

    def award(self, call: Call, bids: Mapping[str, float], token: Token, table: Table) -> Turn:
        """See `Negotiator.award`. If neither can clear the other, they take turns to try."""
        first, second = sorted(call.bidders, key=self._rank)
        tied = math.isclose(bids[first], bids[second], abs_tol=_TIE * self._metre)
        notes = Notes.read(token.notes)
        notes.begun, notes.loser = True, second if tied or bids[second] < bids[first] else first
        token = replace(token, rounds=token.rounds + 1)
        if notes.loser == self._name:
            return self._give_way(token, table, notes)
        return Turn(self._handed(token, notes, [notes.loser, *token.queue]))

    @cached_property
    def _impossibility(self) -> Impossibility | None:
        terms = self._terms
        if impossibility := against_the_world(self._task, terms.rules, terms.goal_tolerance):
            return impossibility
        if (index := self._route.obstruction()) is not None:
            goal = "its goal" if len(self._task.goals) == 1 else f"goal {index + 1}"
            reason = f"{self._name} cannot reach {goal}: the obstacles leave no gap wide enough"
            return Impossibility((self._name,), reason)
        return None

    def _begin(self, token: Token, table: Table, notes: Notes) -> Impossibility | None:
        """The first turn: look for what is impossible, and for a crowd."""
        notes.begun = True
        notes.planless = next((name for name in token.queue if table[name].plan.end == 0), "")
        if notes.planless:
            return None
        errands = [Errand.seen(name, d.diameter, d.forecast) for name, d in table.items()]
        rules, tolerance = self._terms.rules, self._terms.goal_tolerance
        if impossibility := among_robots(errands, rules, tolerance, token.queue):
            return impossibility
        if self._terms.coordination == "auction":
            forecasts = {name: table[name].forecast for name in token.queue}
            diameters = {name: table[name].diameter for name in token.queue}
            if found := find_roundabout(forecasts, diameters, rules):
                notes.roundabout, notes.crowd = [*found[0].centre, found[0].radius], found[1]
        return None

    def _explain_hold(self, token: Token, notes: Notes) -> Turn:
        """End the negotiation with the reason why a robot opened with no plan."""
        if self._name != notes.planless:
            return Turn(self._handed(token, notes, [notes.planless]))
        late = (self._name,), f"{self._name} has no plan: {_OUT_OF_TIME}"
        return _failed(token, *(self._impossibility or late))

    def _join_crowd(self, token: Token, table: Table, notes: Notes) -> Turn:
        draft = None
        if self._name in notes.crowd:
            wait = notes.crowd.pop(self._name)
            x, y, radius = notes.roundabout
            roundabout = Roundabout((x, y), radius)
            placed = {n: table[n] for n in table if n != self._name and n not in notes.crowd}
            plan = self._route.circle(roundabout, wait)
            draft = self._draft(plan) if plan else None
            if draft and self._conflicts(draft, placed):
                bodies = [each.body for each in placed.values()]
                plan = self._route.circle(roundabout, wait, bodies)
                draft = self._draft(plan) if plan else draft
        if notes.crowd and not self._expired():
            return Turn(self._handed(token, notes, [next(iter(notes.crowd)), *token.queue]), draft)
        return self._end_turn(token, table, replace(notes, crowd={}, roundabout=[]), draft)

    def _give_way(self, token: Token, table: Table, notes: Notes) -> Turn:
        notes.loser = ""
        if self._offer is None:
            return self._end_turn(token, table, notes, None)
        (rival, draft, self._refuge), self._offer = self._offer, None
        self._losses[rival] += 1
        self._ask_to_polish(notes, draft)
        return self._end_turn(token, table, notes, draft)

    def _ask_to_polish(self, notes: Notes, draft: Draft) -> None:
        regret = self._cost(draft.plan) - self._cost(self._route.opening())
        if regret > _WORTH_POLISHING * self._metre and self._name not in notes.yielded:
            notes.yielded.append(self._name)

    def _go_round(self, token: Token, table: Table, notes: Notes, conflict: Conflict) -> Turn:
        """Replan for something that will not make way."""
        effort = self._meetings[_cause(conflict)]
        self._meetings[_cause(conflict)] += 1
        if effort >= _MAX_TRIES_ROUND:
            return self._stuck(token, table, conflict)
        draft = self._respond(table, self._weights(table), effort, self._refuge)
        return self._end_turn(token, table, notes, draft)

    def _by_rank(self, token: Token, table: Table, notes: Notes, conflicts: list[Conflict]) -> Turn:
        """Avoid the robots above, and those below that have asked because they could not."""
        firm = {*self._terms.roster[: self._rank(self._name)], *notes.asked.pop(self._name, [])}
        mine = [c for c in conflicts if _is_fixed(c, table) or _cause(c) in firm]
        if not mine:
            return self._end_turn(token, table, notes, None)
        self._meetings.update(map(_cause, mine))
        worst = max(mine, key=lambda conflict: self._meetings[_cause(conflict)])
        if self._meetings[_cause(worst)] > _MAX_MEETINGS * (1 + notes.by_rank):
            return self._stuck(token, table, worst)
        weights = {
            name: max(weight, FIRM)
            for name, weight in self._weights(table).items()
            if name in firm or weight > _STRANGER
        }
        draft, self._refuge = self._yield_to(_cause(worst), worst.t, table, weights)
        for conflict in self._conflicts(draft, table):
            if _cause(conflict) in weights and not _is_fixed(conflict, table):
                notes.asked.setdefault(_cause(conflict), []).append(self._name)
        self._ask_to_polish(notes, draft)
        return self._end_turn(replace(token, rounds=token.rounds + 1), table, notes, draft)

    def _yield_to(
        self, rival: str, time: float, table: Table, weights: dict[str, float]
    ) -> tuple[Draft, Stop | None]:
        """The best answer and its refuge. At every third failure one of the two backs off."""
        effort = self._meetings[rival] - 1
        cycle, phase = divmod(effort, 3)
        deadlock = phase == 2 and rival in table and table[rival].movable
        if deadlock:
            self._refuge = None
        draft = self._respond(table, weights, effort, self._refuge)
        my_go = deadlock and (self._rank(self._name) > self._rank(rival)) == (cycle % 2 == 0)
        if my_go and rival in map(_cause, self._conflicts(draft, table)):
            refuge = self._route.refuge(table[rival].diameter, table[rival].forecast, time)
            if refuge is not None:
                fixed = {name: weights[name] for name in weights if not table[name].movable}
                return self._respond(table, fixed, 0, refuge), refuge
        return draft, self._refuge

    def _polish(self, token: Token, table: Table, notes: Notes) -> Turn:
        """Once no conflict is left, take a cheaper plan if one fits among the others."""
        draft = None
        if self._name in notes.yielded and token.queue == (self._name,):
            notes.yielded.remove(self._name)
            draft = self._respond(table, dict.fromkeys(table, FIRM))
            dearer = self._cost(draft.plan) >= self._cost(table[self._name].plan)
            if dearer or self._conflicts(draft, table):
                draft = None
        return self._end_turn(token, table, notes, draft)

    def _end_turn(self, token: Token, table: Table, notes: Notes, draft: Draft | None) -> Turn:
        """Pass the token to the next robot that has something to do, to save turns."""
        table = {**table, self._name: draft or table[self._name]}
        queue = [name for name in token.queue if name != self._name]
        if self._terms.coordination == "priority" or notes.by_rank:
            for conflict in self._conflicts(table[self._name], table):
                queue.append(self._name if _is_fixed(conflict, table) else _cause(conflict))
            queue.sort(key=self._rank)
        else:
            queue.append(self._name)
        while queue and not self._conflicts(table[queue[0]], table):
            queue.pop(0)
        if not queue and notes.yielded and not self._expired():
            queue = notes.yielded[:1]
        return Turn(self._handed(token, notes, queue), draft)

    def _handed(self, token: Token, notes: Notes, queue: list[str]) -> Token:
        token = replace(token, queue=tuple(dict.fromkeys(queue)), notes=notes.written())
        if self._terms.coordination == "priority":
            return replace(token, holder=COORDINATOR)
        return to_next(token)

    def _stuck(self, token: Token, table: Table, conflict: Conflict) -> Turn:
        if _is_fixed(conflict, table):
            return _failed(
                token, conflict.robots, f"{conflict}, and {self._name} found no way round"
            )
        names = " and ".join(sorted(conflict.robots, key=self._rank))
        reason = f"{names} cannot pass each other: the search found no place or time for it"
        if conflict.t < _AT_THE_START:
            reason = f"{names} start too close: the search found no way to part them in time"
        return _failed(token, conflict.robots, reason)

    def _weights(self, table: Table) -> dict[str, float]:
        weights = {}
        for name, draft in table.items():
            meetings = min(self._meetings[name], 10)
            weight = 10 * 2.0**meetings if meetings else _STRANGER
            weight = max(weight, FIRM) if name in self._settled else weight
            weights[name] = weight if draft.movable else max(weight, 100 * FIRM)
        return weights

    def _trouble(self, conflicts: list[Conflict]) -> float:
        return sum((1 + self._meetings[_cause(conflict)]) ** 2 for conflict in conflicts)

    def _respond(
        self, table: Table, weights: Mapping[str, float], effort: int = 0, via: Stop | None = None
    ) -> Draft:
        others = [draft.body for name, draft in table.items() if name != self._name]
        while True:
            draft = self._draft(self._route.respond(others, weights, effort, via))
            scrapes = any(conflict.obstacle for conflict in self._conflicts(draft, table))
            if not (scrapes and self._route.shun_tight_gaps()):
                return draft

    def _conflicts(self, draft: Draft, table: Table) -> list[Conflict]:
        return conflicts_of(draft, table, self._terms.rules)

    def _cost(self, plan: Plan) -> float:
        if plan not in self._costs:
            missed = self._route.missed_deadlines(plan)
            self._costs[plan] = self._route.cost(plan) + _MISS_PRICE * self._metre * missed
        return self._costs[plan]

    def _draft(self, plan: Plan) -> Draft:
        forecast = Forecast.of(self._task.follow(plan))
        return Draft(
            self._name,
            self._task.robot.diameter,
            plan,
            forecast,
            downwash=self._task.robot.downwash,
        )


def _cause(conflict: Conflict) -> str:
    """The obstacle, or the other robot."""
    return conflict.obstacle or conflict.robots[1]


def _is_fixed(conflict: Conflict, table: Table) -> bool:
    return conflict.obstacle is not None or not table[conflict.robots[1]].movable


def _failed(token: Token, culprits: tuple[str, ...], reason: str) -> Turn:
    return Turn(Token("", (), token.rounds, Verdict.FAILED, reason, culprits))
