"""The leader's part in a session: open it, call the vote, and decide.

In auction mode any robot that has goals to plan for may lead; under priorities the coordinator
does. A leader proves nothing and plans for nobody: it commits only on everyone's yes.
"""

from __future__ import annotations

from dataclasses import replace

from ccpa_ros.coordination.draft import COORDINATOR, Token, Verdict
from ccpa_ros.coordination.negotiator import chair, first_token
from ccpa_ros.execution.course import rest_time
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import Cause, Member, Phase, Session, SessionId, Vote
from ccpa_ros.protocol.view import View

_MOST_DOUBLINGS = 5


class Leader:
    """Each method returns the session's next state, or None if there is nothing to do yet."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._doublings = self._disturbances = 0
        self._next_attempt = float("-inf")
        self._opened_at = 0.0
        self._at_rest = False

    def learn(self, ended: Session, now: Now) -> None:
        """Learn from a session, whoever led it: allow more time if it was late, or else pause."""
        if ended.phase is Phase.COMMITTED:
            self._doublings, self._disturbances = max(self._doublings - 1, 0), 0
        elif ended.cause is Cause.LATE:
            self._doublings = min(self._doublings + 1, _MOST_DOUBLINGS)
        else:
            pause = self._view.settings.retry_period * 2**self._disturbances
            self._next_attempt = now.steady + pause
            if ended.cause is not Cause.NO_PLAN:
                self._disturbances = min(self._disturbances + 1, _MOST_DOUBLINGS)

    def open(self, now: Now) -> Session | None:
        """A new session, if it falls to us to open one and the whole roster is ready."""
        view, roster = self._view, self._view.roster
        statuses = roster.live_statuses(now)
        wanting = [status.robot for status in statuses if status.wanting and status.movable]
        if (
            not wanting
            or now.steady < self._next_attempt
            or any(status.engaged for status in statuses)
        ):
            return None
        opener = COORDINATOR if view.scenario.coordination == "priority" else min(wanting)
        if opener != view.name or roster.first_hindrance(now):
            return None
        members = view.members(now)
        group = len(wanting) + self._doublings
        branch_time = now.time + view.commit_margin(group) + self._allowance()
        plans = [view.plan(member, member.basis) for member in members if member.basis]
        self._at_rest = all(p and rest_time(p.plan, p.forecast) <= branch_time for p in plans)
        self._opened_at = now.steady
        number = max(status.session.number for status in statuses) + 1
        session = SessionId(number, view.name, view.incarnation)
        return Session(session, Phase.OPENING, 0, members, branch_time, Token(""))

    def lead(self, session: Session, now: Now) -> Session | None:
        """The next state of our own session."""
        if reason := self._disturbance(session, now):
            return aborted(session, Cause.DISTURBED, reason)
        margin = self._view.commit_margin(len(session.movers))
        can_wait = self._at_rest and session.phase < Phase.VOTING
        if session.token.verdict is Verdict.FAILED:
            return aborted(session, Cause.NO_PLAN, session.token.reason)
        if now.time > session.branch_time - margin and not can_wait:
            return aborted(session, Cause.LATE, self._lateness(session))
        if session.phase is Phase.OPENING:
            return self._start_negotiation(session)
        if session.phase is Phase.VOTING:
            return self._count_votes(session)
        if session.token.verdict is Verdict.AGREED:
            # While nobody moves, the drafts hold good for any start time.
            earliest = now.time + margin + self._allowance(len(session.members))
            start = max(session.branch_time, earliest) if can_wait else session.branch_time
            return replace(session, phase=Phase.VOTING, branch_time=start)
        if session.token.holder == COORDINATOR and (table := self._view.table(session, now)):
            token = chair(session.token, table, self._view.terms(session))
            return replace(session, turn=session.turn + 1, token=token)
        return None

    def _allowance(self, voters: int = 0) -> float:
        lead = self._view.settings.planning_lead * max(voters / 8, 1.0)
        return float(lead * 2**self._doublings * self._view.clock.pace)

    def _disturbance(self, session: Session, now: Now) -> str:
        age, silence = now.steady - self._opened_at, self._view.roster.silence
        if age > 2 * self._view.scenario.tuning.time_budget + 10 * silence:
            return "the session ran out of time"
        if reason := self._view.mismatch(session, now):
            return reason
        if not set(session.token.queue) <= {member.name for member in session.members}:
            return "the token names a robot that is no member"
        for member in _voters(session):
            status = self._view.roster.status(member.name)
            assert status is not None
            if status.session > session.id:
                return f"{member.name} has joined a later session"
            if status.session < session.id and age > 3 * silence:
                return f"{member.name} does not hear {session.id.leader}"
            if status.session == session.id and not status.engaged:
                return f"{member.name} withdrew: {status.objection}"
        return ""

    def _start_negotiation(self, session: Session) -> Session | None:
        drafts = {}
        for name in session.applicants:
            status = self._view.status_in(session, name)
            if status is None or not status.draft:
                return None
            drafts[name] = status.draft
        members = tuple(m._replace(draft=drafts.get(m.name, 0)) for m in session.members)
        token = first_token(self._view.terms(session), session.applicants)
        return replace(session, phase=Phase.NEGOTIATING, members=members, token=token)

    def _count_votes(self, session: Session) -> Session | None:
        statuses = [self._view.status_in(session, member.name) for member in _voters(session)]
        for status in statuses:
            if status and status.vote is Vote.NO:
                return aborted(session, Cause.REFUSED, status.objection)
        if all(status and status.vote is Vote.YES for status in statuses):
            return replace(session, phase=Phase.COMMITTED)
        return None

    def _lateness(self, session: Session) -> str:
        if session.phase is not Phase.VOTING:
            return "the negotiation did not end before the branch time"
        for member in _voters(session):
            status = self._view.status_in(session, member.name)
            if status is None or status.vote is Vote.NONE:
                why = f": {status.objection}" if status and status.objection else ""
                return f"{member.name} did not vote in time{why}"
        return "the votes came too late"


def aborted(session: Session, cause: Cause, reason: str) -> Session:
    """The leader's decision to abort."""
    return replace(session, phase=Phase.ABORTED, cause=cause, reason=reason)


def _voters(session: Session) -> list[Member]:
    return [member for member in session.members if member.basis]
