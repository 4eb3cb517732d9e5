"""The negotiation in memory, for a fleet that is still at its starts."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ccpa_ros.coordination.draft import COORDINATOR, Call, Draft, Token, Verdict
from ccpa_ros.coordination.negotiation_notes import Notes
from ccpa_ros.coordination.negotiator import Negotiator, chair, first_token
from ccpa_ros.model.goals import arrival_times
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.task import Task
from ccpa_ros.planning.cost import plan_cost
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.planning.route.impossible import hopeless, too_late
from ccpa_ros.safety.certificate import Certificate, certify


@dataclass(frozen=True)
class Outcome:
    """The result of planning.

    Attributes:
        plans: For each robot; empty if the robots could not agree, so that nobody moves.
        certificate: The verdict on ``plans``, if there are any.
        arrivals: For each robot and each of its goals, the time in s, or None if it is missed.
        rounds: Auctions held, or in priority mode plans revised.
        social_cost: The sum of the robots' costs.
        failure: Why there are no plans, naming the robots.
    """

    plans: Mapping[str, Plan] = field(default_factory=dict)
    certificate: Certificate | None = None
    arrivals: Mapping[str, list[float | None]] = field(default_factory=dict)
    rounds: int = 0
    social_cost: float = float("inf")
    failure: str = ""

    @property
    def certified(self) -> bool:
        """Whether there are plans and they are proved safe."""
        return self.certificate is not None and self.certificate.certified

    @property
    def missed_goals(self) -> list[tuple[str, int]]:
        """The robot and the index, from 0, of each goal that is missed."""
        return [
            (name, index)
            for name, times in self.arrivals.items()
            for index, arrival in enumerate(times)
            if arrival is None
        ]


def plan(
    scenario: Scenario,
    progress: Callable[[str], None] | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> Outcome:
    """Negotiate and certify plans for ``scenario``, telling ``progress`` of each turn."""
    deadline = clock() + scenario.tuning.time_budget

    def expired() -> bool:
        return clock() > deadline

    tell = progress or (lambda _: None)
    terms = Terms.of(scenario)
    tasks = {robot.name: Task.from_start(scenario, robot) for robot in scenario.robots}
    routing = terms.resolution == "route" and terms.coordination != "none"
    if routing and (found := hopeless(list(tasks.values()), terms.rules, terms.goal_tolerance)):
        return Outcome(failure=found.reason)
    robots = {name: Negotiator(task, terms, expired) for name, task in tasks.items()}
    table: dict[str, Draft] = {}
    for name, robot in robots.items():
        table[name] = robot.opening({}, terms.roster)
        tell(f"{len(table)} of {len(robots)} robots have a first draft")
    token = first_token(terms, terms.roster)
    while token.verdict is Verdict.OPEN:
        if token.holder == COORDINATOR:
            token = chair(token, table, terms)
            continue
        holder = robots[token.holder]
        turn = holder.take_turn(token, table)
        if isinstance(turn, Call):
            bids = {name: robots[name].bid(turn, token, table) for name in turn.bidders}
            turn = holder.award(turn, bids, token, table)
        if turn.draft is not None:
            table[token.holder] = turn.draft
        token = turn.token
        tell(f"round {token.rounds}, {_left(token)} robots left to check")
    if token.verdict is Verdict.FAILED:
        return Outcome(rounds=token.rounds, failure=token.reason)

    tell("certifying")
    plans = {name: draft.plan for name, draft in table.items()}
    arrivals = {
        name: arrival_times(
            task.follow(plans[name]), task.goals, terms.goal_tolerance, table[name].forecast
        )
        for name, task in tasks.items()
    }
    cost = sum(
        plan_cost(task, plans[name], terms.tuning, terms.goal_tolerance)
        for name, task in tasks.items()
    )
    return Outcome(plans, certify(scenario, plans), arrivals, token.rounds, cost)


def _left(token: Token) -> int:
    notes = Notes.read(token.notes)
    return len({*token.queue, *notes.agenda, *notes.unchecked, *notes.outlined})


def foreseen_misses(scenario: Scenario) -> list[str]:
    """A sentence for each robot with a deadline that its speed limit rules out."""
    tasks = [Task.from_start(scenario, robot) for robot in scenario.robots]
    return [late.reason for task in tasks if (late := too_late(task, scenario.goal_tolerance))]
