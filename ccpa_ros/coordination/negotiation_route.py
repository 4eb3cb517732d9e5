"""The negotiation for route. `Step` names its states.

Robots plan one after another, each round those before it. Running into another has a price, so a
robot does that only where avoiding it would cost more; the two then settle it by auction or by
rank. Robots that fail at that become a knot. Last, those who lost much try once more.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from weakref import ref

from ccpa_ros.coordination import negotiation_knots as knots
from ccpa_ros.coordination.draft import Call, Draft, Table, Token, Turn
from ccpa_ros.coordination.drafter import Answer, Drafter, Question, last_move
from ccpa_ros.coordination.negotiation_conflicts import conflicts_of
from ccpa_ros.coordination.negotiation_notes import Notes, Step, between, count, tally
from ccpa_ros.coordination.party import OUT_OF_TIME, Party, cause_of, failed, is_fixed
from ccpa_ros.coordination.prices import FIRM, FIXED, NEIGHBOUR, prices_of
from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Terms
from ccpa_ros.planning.route.impossible import Errand, Impossibility, among_robots
from ccpa_ros.planning.route.legs import Leg
from ccpa_ros.planning.route.roundabout import Roundabout, find_roundabouts
from ccpa_ros.safety.detect import Conflict

_WORTH_POLISHING = 0.5
"""The share of its cost that a robot must have lost to get a last turn. Below it, few gain."""

_WORTH_CHANGING = 0.3
"""In s: the gain for which it then replans."""

_TIE = 0.05
"""In s. Bids this close are equal: the search is no more exact than that."""

_EFFORTS_ROUND = (1, 3)
"""For each further try at getting round something that will not make way."""


class RouteNegotiator(Party):
    """Every conflict between two plans has at least one of its robots in `Notes.unchecked`."""

    def __init__(self, task: Task, terms: Terms, expired: Expired) -> None:
        super().__init__(task, terms, expired)
        self._drafter = Drafter(task, terms, expired)
        self._committed: set[str] = set()
        self._answer: Answer | None = None
        # While the others keep these drafts, polishing would only repeat the last search.
        self._searched_among: list[ref[Draft]] = []
        self._tries: Counter[str] = Counter()
        self._sketched: tuple[tuple[str, int], list[Leg] | None] | None = None

    def opening(self, table: Table, wanting: Iterable[str]) -> Draft:
        """A plan if the robot is the only one to want one, and otherwise an outline."""
        drafter, alone = self._drafter, self._terms.coordination == "none"
        if (self._expired() and not alone) or drafter.impossibility:
            return drafter.hold()
        wanting = set(wanting)
        self._committed = set(table) - wanting
        others = {name: table[name] for name in table if name in self._committed}
        if not alone and (len(wanting) > 1 or others):
            outline = drafter.outline()
            if len(wanting) > 1 or self._impossibility({**others, self._name: outline}, wanting):
                return outline
        self._answer = drafter.answer(self._question(others, Notes()))
        return self._answer.draft if self._answer else drafter.hold()

    def take_turn(self, token: Token, table: Table) -> Turn | Call:
        """Take the step that the token's notes name."""
        notes = Notes.read(token.notes)
        steps = {
            Step.BEGIN: self._begin,
            Step.EXPLAIN: self._explain,
            Step.SETTLE: self._settle,
            Step.GIVE_WAY: self._give_way,
            Step.DECLARE: self._declare,
            Step.FOLLOW: self._follow,
            Step.POLISH: self._polish,
        }
        return steps[notes.step](token, table, notes)

    def bid(self, call: Call, token: Token, table: Table) -> float:
        """In s. It comes from a search without refinement, and counts the conflicts left.

        Earlier defeats by the same rival raise it, so that two robots cannot go round in circles.
        After a failure to clear that rival, the search is no longer believed.
        """
        notes = Notes.read(token.notes)
        rival = next(name for name in call.bidders if name != self._name)
        defeats = count(notes.defeats, self._name, rival)
        tally(notes.defeats, self._name, rival)
        legs = self._sketch(self._question(table, notes, rival), rival, token.rounds + 1)
        if legs is None:
            return math.inf
        doubt = FIRM if count(notes.failures, self._name, rival) else defeats**2
        return self._drafter.cost(legs) - self._present_cost(table) + doubt

    def award(self, call: Call, bids: Mapping[str, float], token: Token, table: Table) -> Turn:
        """If neither can clear the other, they take turns to try."""
        notes, (first, second) = Notes.read(token.notes), sorted(call.bidders, key=self._rank)
        if min(bids.values()) > FIRM / 2:
            bids = {a: count(notes.defeats, a, b) for a, b in ((first, second), (second, first))}
        loser, winner = (first, second) if bids[first] < bids[second] - _TIE else (second, first)
        return self._defeated(loser, winner, token, table, notes)

    def _begin(self, token: Token, table: Table, notes: Notes) -> Turn | Call:
        if planless := [name for name in token.queue if len(table[name].plan.times) == 1]:
            notes.step, notes.agenda = Step.EXPLAIN, planless[:1]
            if planless[0] == self._name:
                return self._explain(token, table, notes)
            return self._end_turn(token, table, notes)
        if impossibility := self._impossibility(table, set(token.queue)):
            return failed(token, *impossibility)
        notes.step = Step.SETTLE
        if len(token.queue) > 1 or self._answer is None:
            bodies = [table[name].body for name in token.queue]
            notes.roundabouts = find_roundabouts(bodies, self._terms.rules)
            notes.outlined = list(token.queue)
            if self._terms.coordination == "auction":
                # Short trips go first, since a robot cannot park until all before it have passed.
                trips = {name: round(last_move(table[name]), 2) for name in token.queue}
                notes.outlined.sort(key=lambda name: (name not in notes.roundabouts, trips[name]))
        if notes.outlined[:1] in ([], [self._name]):
            return self._settle(token, table, notes)
        return self._end_turn(token, table, notes)

    def _impossibility(self, table: Table, wanting: set[str]) -> Impossibility | None:
        errands = [
            Errand.seen(name, draft.diameter, draft.forecast, draft.downwash)
            for name, draft in table.items()
            if not draft.swept
        ]
        return among_robots(errands, self._terms.rules, self._terms.goal_tolerance, wanting)

    def _explain(self, token: Token, table: Table, notes: Notes) -> Turn:
        late = (self._name,), f"{self._name} has no plan: {OUT_OF_TIME}"
        return failed(token, *(self._drafter.impossibility or late))

    def _settle(self, token: Token, table: Table, notes: Notes) -> Turn | Call:
        if self._name in notes.outlined:
            return self._enter(token, table, notes)
        conflicts = self._conflicts(self._name, table, notes)
        if not conflicts:
            return self._end_turn(token, table, notes)
        if self._expired():
            return failed(token, conflicts[0].robots, f"{conflicts[0]}, and {OUT_OF_TIME}")
        if fixed := [conflict for conflict in conflicts if is_fixed(conflict, table)]:
            return self._go_round(fixed[0], token, table, notes)
        notes.by_rank |= not self._has_rounds_left(token, table)
        for conflict in conflicts:
            if members := knots.new_knot(conflict, table, notes):
                notes.step, notes.knot, notes.agenda = Step.DECLARE, members, members[:]
                return self._end_turn(token, table, notes)
            if reason := knots.impasse(conflict, notes, self._terms):
                return failed(token, conflict.robots, reason)
        if self._goes_by_rank(notes):
            return self._by_rank(token, table, notes, conflicts)
        return Call(conflicts[0].robots, conflicts[0].t)

    def _enter(self, token: Token, table: Table, notes: Notes) -> Turn:
        notes.outlined.remove(self._name)
        question, answer = self._question(table, notes), None
        if self._expired():
            return self._explain(token, table, notes)
        if roundabout := notes.roundabouts.pop(self._name, None):
            answer = self._drafter.circling(Roundabout(*roundabout), question)
        if answer is not None:
            return self._end_turn(token, table, notes, answer)
        return self._adopt(self._drafter.answer(question), token, table, notes)

    def _go_round(self, conflict: Conflict, token: Token, table: Table, notes: Notes) -> Turn:
        """Search harder for a way round something that will not make way."""
        for effort in _EFFORTS_ROUND[self._tries[cause_of(conflict)] :]:
            self._tries[cause_of(conflict)] += 1
            question = self._question(table, notes)._replace(effort=effort)
            legs = self._drafter.sketch(question)
            if legs is None or sum(leg.toll for leg in legs) < FIXED:
                answer = None if legs is None else self._drafter.answer(question, legs)
                return self._adopt(answer, token, table, notes)
        return failed(token, conflict.robots, f"{conflict}, and {self._name} found no way round")

    def _defer(self, conflict: Conflict, token: Token, table: Table, notes: Notes) -> Turn:
        """A robot that has found no way round one above it asks that one to make way."""
        rival = cause_of(conflict)
        tried = count(notes.failures, self._name, rival)
        asked = count(notes.failures, rival, self._name)
        pair = (rival, self._name) if tried > asked else (self._name, rival)
        return self._defeated(*pair, token, table, notes)

    def _stand(self, token: Token, table: Table, notes: Notes, conflicts: list[Conflict]) -> Turn:
        return self._end_turn(token, table, notes)

    def _defeated(self, loser: str, winner: str, token: Token, table: Table, notes: Notes) -> Turn:
        tally(notes.defeats, loser, winner)
        notes.step, notes.agenda, notes.winner = Step.GIVE_WAY, [loser], winner
        token = replace(token, rounds=token.rounds + 1)
        if loser == self._name:
            return self._give_way(token, table, notes)
        return self._end_turn(token, table, notes)

    def _give_way(self, token: Token, table: Table, notes: Notes) -> Turn:
        winner, question = notes.winner, self._question(table, notes, notes.winner)
        legs = self._sketch(question, winner, token.rounds)
        answer = None if legs is None else self._drafter.answer(question, legs)
        if answer is not None and winner in map(cause_of, answer.conflicts):
            tally(notes.failures, self._name, winner)
        notes.step, notes.agenda, notes.winner = Step.SETTLE, [], ""
        return self._adopt(answer, token, table, notes)

    def _declare(self, token: Token, table: Table, notes: Notes) -> Turn:
        notes.declarations[notes.agenda.pop(0)] = knots.declare(self._drafter.route)
        if not notes.agenda:
            route = self._drafter.route
            scripts = knots.write_scripts(route, table, notes, self._terms, self._expired)
            notes.step, notes.declarations, notes.knots = Step.SETTLE, {}, notes.knots + 1
            if scripts is not None:
                notes.step, notes.scripts, notes.agenda = Step.FOLLOW, scripts, notes.knot[:]
                notes.yielded = [*notes.knot * knots.POLISHES, *notes.yielded]
        return self._end_turn(token, table, notes)

    def _follow(self, token: Token, table: Table, notes: Notes) -> Turn:
        plan = knots.follow(self._drafter.route, notes.scripts.pop(notes.agenda.pop(0)))
        draft = self._drafter.drafted(plan)
        notes.outlined = [name for name in notes.outlined if name != self._name]
        notes.step = Step.FOLLOW if notes.agenda else Step.SETTLE
        notes.failures.pop(self._name, None)
        notes.defeats[self._name] = {name: 1 for name in notes.knot if name != self._name}
        answer, self._searched_among = Answer(draft, [], self._drafter.cost_of_draft(draft)), []
        return self._end_turn(token, table, notes, answer)

    def _polish(self, token: Token, table: Table, notes: Notes) -> Turn:
        notes.agenda.pop(0)
        question = self._question(table, notes)
        if (others := list(map(ref, question.table.values()))) == self._searched_among:
            return self._end_turn(token, table, notes)
        self._searched_among = others
        question = question._replace(prices=dict.fromkeys(question.table, FIRM))
        legs, answer = self._drafter.sketch(question), None
        to_beat = self._present_cost(table) - _WORTH_CHANGING
        if legs is not None and self._drafter.cost(legs) < to_beat:
            answer = self._drafter.answer(question, legs)
        if answer is not None and (answer.conflicts or answer.cost >= to_beat):
            answer = None
        return self._end_turn(token, table, notes, answer)

    def _adopt(self, answer: Answer | None, token: Token, table: Table, notes: Notes) -> Turn:
        if answer is None:
            return self._explain(token, table, notes)
        self._searched_among = [ref(draft) for name, draft in table.items() if name != self._name]
        worth = answer.cost > (1 + _WORTH_POLISHING) * self._drafter.least_cost + NEIGHBOUR
        if worth and self._name not in notes.yielded:
            notes.yielded.append(self._name)
        return self._end_turn(token, table, notes, answer)

    def _end_turn(
        self, token: Token, table: Table, notes: Notes, answer: Answer | None = None
    ) -> Turn:
        """Pass the token to the next robot that has something to do, to save turns."""
        draft = None
        if answer is not None:
            self._answer, draft = answer, answer.draft
            table = {**table, self._name: draft}
        if self._name not in (*notes.outlined, *notes.unchecked) and notes.step is not Step.POLISH:
            notes.unchecked.insert(0, self._name)
        if notes.step is Step.SETTLE:
            notes.unchecked = self._next_to_check(table, notes)
            if not notes.unchecked and not notes.outlined and token.rounds:
                notes.step, notes.agenda, notes.yielded = Step.POLISH, notes.yielded, []
        queue = notes.agenda[:1]
        if notes.step is Step.SETTLE:
            queue = notes.unchecked or notes.outlined
        elif notes.step is Step.POLISH and self._expired():
            queue = []
        return Turn(self._handed(token, notes, queue), draft)

    def _next_to_check(self, table: Table, notes: Notes) -> list[str]:
        """Those of the unchecked that have a conflict; under ranks, the lower of each pair."""
        due = []
        for name in notes.unchecked:
            for conflict in self._conflicts(name, table, notes):
                by_rank = self._goes_by_rank(notes) and not is_fixed(conflict, table)
                due.append(max(conflict.robots, key=self._rank) if by_rank else name)
        return list(dict.fromkeys(due))

    def _question(self, table: Table, notes: Notes, rival: str = "") -> Question:
        """The table with each robot's price. A meeting with ``rival`` adds to the effort."""
        outlines = {name: table[name] for name in notes.outlined}
        others = {n: draft for n, draft in table.items() if n not in outlines and n != self._name}
        superiors = self._superiors(others) if self._goes_by_rank(notes) else None
        cost = self._drafter.least_cost
        prices = prices_of(others, self._name, notes, cost, self._committed, superiors)
        effort = between(notes.failures, self._name, rival)
        question = Question(others, prices, outlines if superiors is None else {}, min(effort, 2))
        if self._answer and (conflicts := self._conflicts(self._name, table, notes)):
            return question._replace(kept=self._answer.before(conflicts[0].t))
        return question

    def _sketch(self, question: Question, rival: str, rounds: int) -> list[Leg] | None:
        """`Drafter.sketch`, remembered so that the loser of an auction need not search again."""
        if self._sketched is None or self._sketched[0] != (rival, rounds):
            self._sketched = (rival, rounds), self._drafter.sketch(question)
        return self._sketched[1]

    def _present_cost(self, table: Table) -> float:
        return self._answer.cost if self._answer else self._drafter.cost_of_draft(table[self._name])

    def _conflicts(self, name: str, table: Table, notes: Notes) -> list[Conflict]:
        outlined = set(notes.outlined)
        plans = {other: draft for other, draft in table.items() if other not in outlined}
        return conflicts_of(table[name], plans, self._terms.rules)
