"""The negotiation for route, in which a robot that yields sees all the others, each at a price.

It has three phases. A crowd takes a roundabout. Conflicts are then settled in pairs, by auction
or by rank; two robots that keep meeting cost each other more each time, and search harder.
After an auction, those who gave way try once more for a cheaper plan that disturbs nobody.
"""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace

from ccpa_ros.coordination.draft import (
    CANNOT_YIELD,
    COORDINATOR,
    Call,
    Draft,
    Floor,
    Table,
    Turn,
    Verdict,
    to_next,
)
from ccpa_ros.coordination.negotiation_conflicts import conflicts_of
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
from ccpa_ros.planning.route.roundabout import Roundabout, find_roundabout
from ccpa_ros.planning.route.router import FIRM, Route
from ccpa_ros.safety.detect import Conflict

_STRANGER = 3.0
"""The weight of a robot not yet met: worth a short detour, else left to an auction of its own."""

_CONFLICT_PRICE = 1.0
"""What a bid adds for each conflict that the new plan would leave, in m of path."""

_WORTH_POLISHING = 0.4
"""Extra cost, in m of path, below which a robot does not ask for another turn."""

_MAX_MEETINGS = 12


@dataclass
class _Notes:
    """The shared state, which travels with the floor.

    Attributes:
        begun: Whether the first checks have been made.
        roundabout: Its x, y and radius.
        crowd: Robots that have yet to take the roundabout.
        loser: The robot that must adopt the plan that it bid with.
        by_rank: Whether the auction has given up.
        asked: Under ranks, for each robot the lower ones that found no way round it.
        yielded: Robots that may gain from another turn at the end.
    """

    begun: bool = False
    roundabout: list[float] = field(default_factory=list)
    crowd: list[str] = field(default_factory=list)
    loser: str = ""
    by_rank: bool = False
    asked: dict[str, list[str]] = field(default_factory=dict)
    yielded: list[str] = field(default_factory=list)


class RouteNegotiator:
    """See `Negotiator`. Every conflict has at least one of its robots in the floor's queue."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        self._task, self._terms, self._expired = task, terms, expired
        self._name = task.robot.name
        self._route = Route(task, terms, seeded_rng(task, terms), expired)
        self._metre = max(terms.tuning.path_weight, 1e-6)
        self._meetings: Counter[str] = Counter()
        self._losses: Counter[str] = Counter()
        self._settled: set[str] = set()
        self._offer: Draft | None = None
        self._rival = ""
        self._least_cost: float | None = None
        self._costs: dict[Plan, float] = {}

    def opening(self, table: Table, wanting: Iterable[str]) -> Draft:
        """See `Negotiator.opening`. A robot that cannot reach its goals stays where it is."""
        if self._impossibility():
            return self._draft(Plan.hold(self._task.setpoint))
        self._settled = set(table) - set(wanting)
        settled = {name: table[name] for name in table if name in self._settled}
        draft = self._draft(self._route.opening())
        if self._conflicts(draft, settled):
            return self._respond(settled, dict.fromkeys(settled, FIRM), effort=0)
        return draft

    def take_turn(self, floor: Floor, table: Table) -> Turn | Call:
        """See `Negotiator.take_turn`."""
        notes = _Notes(**json.loads(floor.notes))
        own = table[self._name]
        if impossibility := self._impossibility():
            return self._fail(floor, *impossibility)
        if not notes.begun and (impossibility := self._begin(floor, table, notes)):
            return self._fail(floor, *impossibility)
        if notes.crowd:
            return self._join_crowd(floor, table, notes)
        if notes.loser == self._name and self._offer is not None:
            return self._give_way(floor, table, notes)
        conflicts = self._conflicts(own, table)
        if conflicts and self._expired():
            return self._stuck(floor, conflicts[0], "the time budget ran out")
        if not conflicts:
            return self._polish(floor, table, notes)
        if self._terms.coordination == "priority" or notes.by_rank:
            return self._by_rank(floor, table, notes, conflicts)
        for conflict in conflicts:
            if conflict.obstacle or not table[conflict.robots[1]].movable:
                return self._go_round(floor, table, notes, conflict)
        if floor.rounds >= self._terms.tuning.max_rounds * len(table):
            self._meetings.clear()
            return self._by_rank(floor, table, replace(notes, by_rank=True), conflicts)
        if self._meetings[conflicts[0].robots[1]] >= _MAX_MEETINGS:
            return self._stuck(floor, conflicts[0], "")
        return Call(conflicts[0].robots, conflicts[0].t)

    def bid(self, call: Call, floor: Floor, table: Table) -> float:
        """See `Negotiator.bid`. Conflicts that would remain count, and so do earlier defeats."""
        own = table[self._name]
        self._rival = rival = next(name for name in call.bidders if name != self._name)
        effort = self._meetings[rival]
        self._meetings[rival] += 1
        weights = {name: self._weight(draft) for name, draft in table.items()}
        weights[rival] = max(weights[rival], FIRM)
        self._offer = self._respond(table, weights, effort)
        remaining = self._conflicts(self._offer, table)
        if any(
            c.obstacle or c.robots[1] == rival or not table[c.robots[1]].movable for c in remaining
        ):
            return CANNOT_YIELD * (1 + self._losses[rival])
        trouble = self._trouble(remaining) - self._trouble(self._conflicts(own, table), but=rival)
        extra = _CONFLICT_PRICE * self._metre * (trouble + self._losses[rival] ** 2)
        return self._cost(self._offer) - self._cost(own) + extra

    def award(self, call: Call, bids: Mapping[str, float], floor: Floor, table: Table) -> Turn:
        """See `Negotiator.award`. If neither can clear the other, they take turns to try."""
        first, second = sorted(call.bidders, key=self._terms.roster.index)
        tied = math.isclose(bids[first], bids[second], rel_tol=1e-9, abs_tol=1e-6)
        notes = _Notes(**json.loads(floor.notes))
        notes.begun, notes.loser = True, second if tied or bids[second] < bids[first] else first
        floor = replace(floor, rounds=floor.rounds + 1)
        if notes.loser == self._name:
            return self._give_way(floor, table, notes)
        return Turn(self._handed(floor, notes, [notes.loser, *floor.queue]))

    def _impossibility(self) -> Impossibility | None:
        terms = self._terms
        if impossibility := against_the_world(self._task, terms.rules, terms.goal_tolerance):
            return impossibility
        if (index := self._route.obstruction) is not None:
            goal = "its goal" if len(self._task.goals) == 1 else f"goal {index + 1}"
            reason = f"{self._name} cannot reach {goal}: the obstacles leave no gap wide enough"
            return Impossibility((self._name,), reason)
        return None

    def _begin(self, floor: Floor, table: Table, notes: _Notes) -> Impossibility | None:
        """The first turn: look for what is impossible, and for a crowd."""
        notes.begun = True
        errands = [
            Errand(
                name,
                d.diameter,
                d.forecast.mean([0.0, d.forecast.end]),
                d.forecast.covariance([0.0, d.forecast.end]),
            )
            for name, d in table.items()
        ]
        if impossibility := among_robots(errands, self._terms.rules, self._terms.goal_tolerance):
            return impossibility
        if self._terms.coordination == "auction":
            forecasts = {name: table[name].forecast for name in floor.queue}
            diameters = {name: table[name].diameter for name in floor.queue}
            if found := find_roundabout(forecasts, diameters, self._terms.rules):
                notes.roundabout, notes.crowd = [*found[0].centre, found[0].radius], found[1]
        return None

    def _join_crowd(self, floor: Floor, table: Table, notes: _Notes) -> Turn:
        draft = None
        if self._name in notes.crowd:
            notes.crowd.remove(self._name)
            x, y, radius = notes.roundabout
            if plan := self._route.circle(Roundabout((x, y), radius)):
                draft = self._draft(plan)
        if notes.crowd and not self._expired():
            return Turn(self._handed(floor, notes, [notes.crowd[0], *floor.queue]), draft)
        return self._end_turn(floor, table, replace(notes, crowd=[]), draft)

    def _give_way(self, floor: Floor, table: Table, notes: _Notes) -> Turn:
        self._losses[self._rival] += 1
        if self._least_cost is None:
            self._least_cost = self._route.cost(self._route.opening())
        draft, self._offer, notes.loser = self._offer, None, ""
        assert draft is not None
        regret = self._cost(draft) - self._least_cost
        if regret > _WORTH_POLISHING * self._metre and self._name not in notes.yielded:
            notes.yielded.append(self._name)
        return self._end_turn(floor, table, notes, draft)

    def _go_round(self, floor: Floor, table: Table, notes: _Notes, conflict: Conflict) -> Turn:
        """Replan for something that will not make way."""
        cause = conflict.obstacle or conflict.robots[1]
        self._meetings[cause] += 1
        if self._meetings[cause] > 4:
            return self._stuck(floor, conflict, f"{self._name} found no way round")
        weights = {name: self._weight(draft) for name, draft in table.items()}
        return self._end_turn(
            floor, table, notes, self._respond(table, weights, self._meetings[cause] - 1)
        )

    def _by_rank(
        self, floor: Floor, table: Table, notes: _Notes, conflicts: list[Conflict]
    ) -> Turn:
        """Avoid the robots above, and those below that have asked because they could not."""
        rank = self._terms.roster.index
        asking = notes.asked.pop(self._name, [])
        firm = {
            n for n in table if rank(n) < rank(self._name) or not table[n].movable or n in asking
        }
        mine = [c for c in conflicts if c.obstacle or c.robots[1] in firm]
        if not mine:
            return self._end_turn(floor, table, notes, None)
        causes = [conflict.obstacle or conflict.robots[1] for conflict in mine]
        self._meetings.update(causes)
        meetings = max(self._meetings[cause] for cause in causes)
        if meetings > _MAX_MEETINGS:
            return self._stuck(
                floor, max(mine, key=lambda c: self._meetings[c.obstacle or c.robots[1]]), ""
            )
        weights = {
            name: max(self._weight(draft), FIRM)
            for name, draft in table.items()
            if name in firm or self._meetings[name]
        }
        draft = self._respond(table, weights, meetings - 1)
        for conflict in self._conflicts(draft, table):
            if (
                not conflict.obstacle
                and conflict.robots[1] in weights
                and table[conflict.robots[1]].movable
            ):
                notes.asked.setdefault(conflict.robots[1], []).append(self._name)
        return self._end_turn(replace(floor, rounds=floor.rounds + 1), table, notes, draft)

    def _polish(self, floor: Floor, table: Table, notes: _Notes) -> Turn:
        """Once no conflict is left, take a cheaper plan if one fits among the others."""
        draft = None
        if self._name in notes.yielded and floor.queue == (self._name,):
            notes.yielded.remove(self._name)
            draft = self._respond(table, dict.fromkeys(table, FIRM), effort=0)
            if self._cost(draft) >= self._cost(table[self._name]) or self._conflicts(draft, table):
                draft = None
        return self._end_turn(floor, table, notes, draft)

    def _end_turn(self, floor: Floor, table: Table, notes: _Notes, draft: Draft | None) -> Turn:
        """Pass the floor to the next robot that has something to do, to save turns."""
        table = {**table, self._name: draft or table[self._name]}
        queue = [name for name in floor.queue if name != self._name]
        if self._terms.coordination == "priority" or notes.by_rank:
            opponents = [c.robots[-1] for c in self._conflicts(table[self._name], table)]
            queue += [name if table[name].movable else self._name for name in opponents]
            queue.sort(key=self._terms.roster.index)
            if len(opponents) and self._name in queue and notes.asked:
                queue.sort(key=lambda name: name == self._name)
        else:
            queue.append(self._name)
        while queue and not self._has_work(queue[0], table):
            queue.pop(0)
        if not queue and notes.yielded and not self._expired():
            queue = notes.yielded[:1]
        return Turn(self._handed(floor, notes, queue), draft)

    def _has_work(self, name: str, table: Table) -> bool:
        """Whether the robot's draft has a conflict, or is a hold that it may have to explain."""
        draft = table[name]
        return bool(self._conflicts(draft, table)) or (
            len(draft.plan.times) == 1 and name != self._name
        )

    def _handed(self, floor: Floor, notes: _Notes, queue: list[str]) -> Floor:
        text = json.dumps(
            {key: value for key, value in asdict(notes).items() if value}, separators=(",", ":")
        )
        floor = replace(floor, queue=tuple(dict.fromkeys(queue)), notes=text)
        if self._terms.coordination == "priority":
            return replace(floor, holder=COORDINATOR)
        return to_next(floor)

    def _stuck(self, floor: Floor, conflict: Conflict, cause: str) -> Turn:
        if not cause and not conflict.obstacle:
            names = " and ".join(sorted(conflict.robots, key=self._terms.roster.index))
            reason = f"{names} cannot pass each other: no way was found round their conflict at t = {conflict.t:.1f} s"
            return self._fail(floor, conflict.robots, reason)
        return self._fail(
            floor, conflict.robots, f"{conflict}, and {cause or 'no way round was found'}"
        )

    def _fail(self, floor: Floor, culprits: tuple[str, ...], reason: str) -> Turn:
        return Turn(Floor("", (), floor.rounds, Verdict.FAILED, reason, culprits))

    def _weight(self, other: Draft) -> float:
        if not other.movable:
            return 100 * FIRM
        meetings = self._meetings[other.robot]
        weight = 10 * 2.0**meetings if meetings else _STRANGER
        return max(weight, FIRM) if other.robot in self._settled else weight

    def _trouble(self, conflicts: list[Conflict], but: str = "") -> float:
        others = [c.robots[1] for c in conflicts if not c.obstacle and c.robots[1] != but]
        return sum((1 + self._meetings[name]) ** 2 for name in others)

    def _respond(self, table: Table, weights: Mapping[str, float], effort: int) -> Draft:
        others = [draft.body for name, draft in table.items() if name != self._name]
        return self._draft(self._route.respond(others, weights, effort))

    def _conflicts(self, draft: Draft, table: Table) -> list[Conflict]:
        return conflicts_of(draft, table, self._terms.rules)

    def _cost(self, draft: Draft) -> float:
        if draft.plan not in self._costs:
            self._costs[draft.plan] = self._route.cost(draft.plan)
        return self._costs[draft.plan]

    def _draft(self, plan: Plan) -> Draft:
        forecast = Forecast.of(self._task.follow(plan))
        return Draft(self._name, self._task.robot.diameter, plan, forecast)
