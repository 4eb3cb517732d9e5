"""What the members of a transaction negotiate over. Times count from its switch time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from ccpa_ros.coordination.draft import Draft
from ccpa_ros.execution.course import rest_time
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.world import World
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.protocol.commit.transaction import Phase, Transaction
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.knowledge.whereabouts import Presence
from ccpa_ros.protocol.messages import PlanMessage, Stage


def terms_of(
    view: View, transaction: Transaction, outsiders: Iterable[str] = (), world: World | None = None
) -> Terms:
    """Each transaction of a leader has its own seed, so that a retry explores anew."""
    scenario = view.scenario
    return replace(
        Terms.of(scenario),
        roster=(*transaction.names, *outsiders),
        rules=view.rules(world or scenario.world),
        seed=scenario.seed + transaction.id.number - 1,
    )


def member_drafts(view: View, transaction: Transaction) -> Callable[[], dict[str, Draft]] | None:
    """The work of making each member's draft at the present turn, once all have arrived."""
    plans = [
        view.plan(member.name, member.incarnation, member.draft or member.base_version)
        for member in transaction.members
    ]
    if not all(plans):
        return None
    switch_time, slack = transaction.switch_time, view.scenario.timing_slack
    return lambda: {plan.robot: _as_draft(plan, switch_time, slack) for plan in plans if plan}


def missing_drafts(view: View, transaction: Transaction) -> list[str]:
    """The members whose drafts are needed and have not arrived."""
    members = transaction.members if transaction.phase is Phase.NEGOTIATING else ()
    return [m.name for m in members if m.draft and not view.plan(m.name, m.incarnation, m.draft)]


def outsider_draft(alias: str, presence: Presence, switch_time: float, slack: float) -> Draft:
    """A robot that takes no part, and so is a moving obstacle."""
    body, forecast = presence.body, presence.body.motion
    assert isinstance(forecast, Forecast)
    if not body.swept:
        forecast = forecast.after(switch_time - slack)
    forecast = forecast.shifted(-float(forecast.times[0]) if body.swept else -switch_time)
    hold = Plan.hold(forecast.means[-1])
    return Draft(alias, body.diameter, hold, forecast, False, body.downwash, body.swept)


def is_at_rest(view: View, names: Sequence[str], time: float) -> bool:
    """Whether all these robots will have come to rest by ``time``."""
    entries = filter(None, map(view.ledger.entries.get, names))
    return all(_rest_time(entry.followed) <= time for entry in entries)


@lru_cache(maxsize=256)
def _rest_time(message: PlanMessage) -> float:
    return rest_time(message.plan, message.forecast)


@lru_cache(maxsize=256)
def _as_draft(message: PlanMessage, switch_time: float, slack: float) -> Draft:
    """Cached, because robots that share a process share messages, and so can share this work.

    A committed forecast keeps the ``slack`` seconds before the switch, which new plans must clear.
    """
    plan, forecast = message.plan, message.forecast
    if message.stage is not Stage.DRAFT:
        plan = plan.after(switch_time).shifted(-switch_time)
        forecast = forecast.after(switch_time - slack).shifted(-switch_time)
    return Draft(message.robot, message.diameter, plan, forecast, True, message.downwash)
