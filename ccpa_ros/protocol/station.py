"""What planners and the coordinator have in common: heartbeats, and spreading the session."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ccpa_ros.model.scenario import Scenario, Tuning
from ccpa_ros.protocol.events import Now, Output
from ccpa_ros.protocol.leader import Leader, aborted
from ccpa_ros.protocol.messages import (
    LAST_SERIAL,
    ROUTINE_FIELDS,
    Cause,
    Message,
    Phase,
    PlanMessage,
    Session,
    Status,
    StopOrder,
)
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.protocol.view import View

_HEARTBEATS_PER_TIMEOUT = 10
_MOST_STEPS_PER_TICK = 8


class Station:
    """A state machine with no I/O. Feed it with `receive`, call `tick`, and act on `drain`.

    Call `tick` at 20 Hz or more, and at once after any input that calls for it. All calls come
    from one thread. Plans, statuses and sessions go to every other station.

    Args:
        scenario: Of the other robots, only the names are used.
        name: The robot's, or `COORDINATOR`.
        incarnation: Unique to this run, and greater than earlier ones: the wall clock in ns.
        settings: Time-outs and tolerances.
        sim_time: Whether the shared clock is simulated.
    """

    def __init__(
        self, scenario: Scenario, name: str, incarnation: int, settings: Settings, sim_time: bool
    ) -> None:
        self.view = View(scenario, name, incarnation, settings, sim_time)
        self.session: Session | None = None
        self.stop = StopOrder()
        self._sim_time = sim_time
        self._leader = Leader(self.view)
        self._outputs: list[Output] = []
        self._decided: Session | None = None
        self._is_author = False
        self._status: Status | None = None
        self._said: dict[str, Any] = {}
        self._beat_at = self._spread_at = float("-inf")

    def receive(self, message: Message, now: Now) -> bool:
        """Take a message, our own echoes included. True calls for a `tick`."""
        if isinstance(message, Status):
            return self._hear(message, now)
        if isinstance(message, PlanMessage):
            return self.view.roster.keep(message, now)
        return isinstance(message, Session) and self._adopt(message, now)

    def tick(self, now: Now) -> None:
        """Do whatever is due."""
        if jump := self.view.clock.update(now):
            self.view.roster.forget_offsets()
            self._on_clock_jump(jump, now)
        elif self.view.clock.gap > self.view.roster.silence:
            self._on_lapse(now.time - self.view.clock.gap, now)
        for _ in range(_MOST_STEPS_PER_TICK):
            self._act(now)
            self._beat(now)
            if (step := self._lead(now)) is None:
                break
            self.announce(step, now)
        self._spread(now)

    def drain(self) -> list[Output]:
        """Everything to publish, call, run or report since the last time, in order."""
        outputs, self._outputs = self._outputs, []
        return outputs

    def configure(self, settings: Settings, tuning: Tuning) -> None:
        """Change settings at run time. Tuning applies from the next session."""
        self.view.roster.configure(settings)
        self.view.scenario = replace(self.view.scenario, tuning=tuning)

    def order_stop(self, stopped: bool, now: Now) -> None:
        """Stop the whole fleet, or let it resume. The order spreads with the heartbeats."""
        if stopped != self.stop.stopped:
            together = now.time + self.view.settings.retry_period * self.view.clock.pace
            # If a faulty peer has used up the serials, a stop still wins, and a resume does not.
            serial = min(self.stop.serial + 1, LAST_SERIAL)
            self.stop = max(self.stop, StopOrder(serial, stopped, together))

    def emit(self, output: Output) -> None:
        """Queue an output for `drain`."""
        self._outputs.append(output)

    def announce(self, session: Session, now: Now) -> None:
        """Move the session on, and tell the others."""
        self.emit(session)
        self._adopt(session, now)
        self._is_author = True

    def _act(self, now: Now) -> None:
        """A robot's own work."""

    def _on_clock_jump(self, jump: float, now: Now) -> None:
        self._abort_own("the clock jumped", now)

    def _on_lapse(self, since: float, now: Now) -> None:
        """There has been no tick since the time ``since``, which is long ago."""

    def _on_session(self, session: Session, now: Now) -> None:
        """The session has moved on, or been superseded."""

    def _is_bound(self) -> bool:
        """Whether a promise to the present session keeps us from joining another."""
        return False

    def _describe(self, now: Now) -> dict[str, Any]:
        """The fields of our status that are not common to all stations."""
        return {"hindrance": self._hindrance(now), "engaged": self._own_session() is not None}

    def _hindrance(self, now: Now) -> str:
        if self.stop.stopped:
            return "the fleet is stopped"
        return self.view.clock.trouble(now, self.view.roster.silence)

    def _hear(self, status: Status, now: Now) -> bool:
        before = self.view.roster.status(status.robot)
        if not self.view.roster.hear(status, now):
            return False
        self.stop = max(self.stop, status.stop)
        session = self.session
        committed = session and (status.session, status.phase) == (session.id, Phase.COMMITTED)
        if session and committed and session.phase is Phase.VOTING:
            self._adopt(replace(session, phase=Phase.COMMITTED), now)
        return before is None or before.news != status.news

    def _adopt(self, session: Session, now: Now) -> bool:
        if self.session is not None:
            if session.progress <= self.session.progress:
                return False
            if session.id == self.session.id and self.session.is_over:
                return False
            if session.id != self.session.id:
                self._abort_own(f"{session.id.leader} opened a later session", now)
                if self._is_bound():
                    return False
        self.session, self._is_author, self._spread_at = session, False, now.steady
        if session.is_over:
            self._decided = session
            self._leader.learn(session, now)
        self._on_session(session, now)
        return True

    def _own_session(self) -> Session | None:
        session, view = self.session, self.view
        ours = session and session.id[1:] == (view.name, view.incarnation) and not session.is_over
        return session if ours else None

    def _abort_own(self, reason: str, now: Now) -> None:
        if session := self._own_session():
            self.announce(aborted(session, Cause.DISTURBED, reason), now)

    def _lead(self, now: Now) -> Session | None:
        session = self._own_session()
        return self._leader.lead(session, now) if session else self._leader.open(now)

    def _beat(self, now: Now) -> None:
        view, roster = self.view, self.view.roster
        departures = tuple(gone for name, gone in roster.departures.items() if name != view.name)
        fields = {"departures": departures, "stop": self.stop, **self._describe(now)}
        if self.session is not None:
            fields.update(zip(("session", "phase", "turn"), self.session.progress, strict=True))
        period = roster.silence / _HEARTBEATS_PER_TIMEOUT
        overdue = now.steady - self._beat_at - period
        news = {key: value for key, value in fields.items() if key not in ROUTINE_FIELDS}
        if overdue < -0.05 * period and news == self._said:
            return
        # Carrying the delay over keeps the rate, whatever the period of the ticks.
        self._said, self._beat_at = news, now.steady - (overdue if 0 < overdue < period else 0.0)
        sequence = self._status.sequence + 1 if self._status else 1
        fields["missing"] = view.missing(self.session, now)
        self._status = Status(
            view.name, view.incarnation, sequence, now.time, self._sim_time, roster.terms, **fields
        )
        roster.hear(self._status, now)
        self.emit(self._status)

    def _spread(self, now: Now) -> None:
        """Repeat the session, and the last decision, for as long as some station lacks them."""
        session, decided = self.session, self._decided
        if session is None or now.steady - self._spread_at < self.view.settings.retry_period:
            return
        self._spread_at = now.steady
        others = [s for s in self.view.roster.live_statuses(now) if s.robot != self.view.name]
        ours_to_tell = self._is_author or session.is_over or self._own_session()
        if ours_to_tell and any(status.progress < session.progress for status in others):
            self.emit(session)
        if decided is not None and decided is not session:
            waiting = [status for status in others if status.session == decided.id]
            if any(status.engaged for status in waiting):
                self.emit(decided)
