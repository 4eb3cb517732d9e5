"""One station's knowledge of the fleet, read against a session."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from ccpa_ros.coordination.draft import Draft, Table
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.protocol.clock import ClockWatch
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import Member, Phase, PlanMessage, Session, Status
from ccpa_ros.protocol.roster import Roster, parked_forecast
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.safety.rules import Rules

_FARTHEST_BRANCH = 3000.0
"""In s. A leader that asks for a longer wait has a clock or a message that is wrong."""


class View:
    """Shared by a station's leader, participant and guard."""

    def __init__(
        self, scenario: Scenario, name: str, incarnation: int, settings: Settings, sim_time: bool
    ) -> None:
        self.scenario, self.name, self.incarnation = scenario, name, incarnation
        self.roster = Roster(scenario, settings, sim_time)
        self.clock = ClockWatch(sim_time)
        self._drafts: dict[str, tuple[object, Draft]] = {}

    @property
    def settings(self) -> Settings:
        """The present ones."""
        return self.roster.settings

    def commit_margin(self, movers: int) -> float:
        """`Settings.commit_margin` on the shared clock."""
        return self.settings.commit_margin(self.scenario.timing_slack, movers) * self.clock.pace

    def doubt_time(self, session: Session) -> float:
        """When a mover must know the decision. In a group, the others must hear if it does not."""
        notice = self.settings.notice * self.clock.pace if len(session.movers) > 1 else 0.0
        return session.branch_time - notice

    def rules(self, now: Now) -> Rules:
        """The scenario's rules, for the fleet's present size."""
        return Rules.of(self.scenario, len(self.roster.names(now)))

    def terms(self, session: Session) -> Terms:
        """The terms of a session. Each has its own seed, so a retry explores anew."""
        roster = tuple(member.name for member in session.members)
        seed = self.scenario.seed + session.id.number - 1
        rules = Rules.of(self.scenario, len(roster))
        return replace(Terms.of(self.scenario), roster=roster, rules=rules, seed=seed)

    def members(self, now: Now) -> tuple[Member, ...]:
        """The roster as it stands; every robot on it must have been heard or have left."""
        members = []
        for name in self.roster.names(now):
            status, gone = self.roster.status(name), self.roster.departure(name, now)
            if gone is not None:
                members.append(Member(name, gone.incarnation, 0, False, False))
            elif status is not None:
                members.append(
                    Member(
                        name, status.incarnation, status.committed, status.wanting, status.movable
                    )
                )
        return tuple(members)

    def mismatch(self, session: Session, now: Now) -> str:
        """How the fleet differs from the one that the session is based on, or ""."""
        if hindrance := self.roster.first_hindrance(now):
            return hindrance
        if session.branch_time - now.time > _FARTHEST_BRANCH * self.clock.pace:
            return "the branch time is too far ahead"
        ours = {member[:3] for member in self.members(now)}
        changed = sorted({name for name, _, _ in ours ^ {member[:3] for member in session.members}})
        return f"{', '.join(changed)} joined, left, restarted or changed plan" if changed else ""

    def status_in(self, session: Session, name: str) -> Status | None:
        """The robot's status, if it speaks of this session."""
        status = self.roster.status(name)
        return status if status and status.session == session.id else None

    def plan(self, member: Member, version: int) -> PlanMessage | None:
        """That version of the member's plan, if it has arrived."""
        peer = self.roster.peer(member.name)
        if peer is None or peer.status is None or peer.status.incarnation != member.incarnation:
            return None
        return peer.plans.get(version)

    def table(self, session: Session, now: Now) -> Table | None:
        """Everyone's draft at the session's present turn, once all have arrived."""
        table = {}
        for member in session.members:
            key = session.id, member
            if self._drafts.get(member.name, (None,))[0] != key:
                if (draft := self._draft(member, session.branch_time, now)) is None:
                    return None
                self._drafts[member.name] = key, draft
            table[member.name] = self._drafts[member.name][1]
        return table

    def missing(self, session: Session | None, now: Now) -> tuple[str, ...]:
        """The robots whose committed plan, proposal or draft we lack."""
        names = {
            status.robot
            for status in self.roster.live_statuses(now)
            if (peer := self.roster.peer(status.robot))
            if (status.committed and not peer.committed) or (status.pending and not peer.proposal)
        }
        if session is not None and session.phase is Phase.NEGOTIATING:
            names |= {m.name for m in session.members if m.draft and not self.plan(m, m.draft)}
        return tuple(sorted(names))

    def _draft(self, member: Member, branch_time: float, now: Now) -> Draft | None:
        if not member.basis:
            gone = self.roster.departure(member.name, now)
            if gone is None or not gone.position:
                return None
            parked = parked_forecast(gone).after(0)
            return Draft(
                member.name, gone.diameter, Plan.hold(parked.means[0]), parked, False, gone.downwash
            )
        message = self.plan(member, member.draft or member.basis)
        if message is None:
            return None
        if member.draft:
            return _as_draft(message, None, 0.0, member.movable)
        return _as_draft(message, branch_time, self.scenario.timing_slack, member.movable)


@lru_cache(maxsize=256)
def _as_draft(
    message: PlanMessage, branch_time: float | None, slack: float, movable: bool
) -> Draft:
    """Cached, because robots that share a process share messages, and so can share this work.

    A committed forecast keeps the ``slack`` seconds before the branch, which new plans must clear.
    """
    plan, forecast = message.plan, message.forecast
    if branch_time is not None:
        plan = plan.after(branch_time).shifted(-branch_time)
        forecast = forecast.after(branch_time - slack).shifted(-branch_time)
    return Draft(message.robot, message.diameter, plan, forecast, movable, message.downwash)
