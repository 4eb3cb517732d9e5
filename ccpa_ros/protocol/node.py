"""What planners and the coordinator have in common: a status, the stop switch, and leading."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.scenario import Scenario, Tuning
from ccpa_ros.protocol.commit.scheduler import Scheduler
from ccpa_ros.protocol.commit.table import missing_drafts
from ccpa_ros.protocol.commit.transaction import LAST_SERIAL, Phase, Transaction
from ccpa_ros.protocol.events import Message, Output
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import (
    ROUTINE_FIELDS,
    Departure,
    PlanMessage,
    Relayed,
    Status,
    StopOrder,
)
from ccpa_ros.protocol.reservation.claims import Claim
from ccpa_ros.protocol.settings import Settings

STOPPED = "the fleet is stopped"

_MOST_STEPS_PER_TICK = 8

_URGENT_REPEATS = 3
"""Of a status that tells of a stop."""


class ProtocolNode:
    """A state machine with no I/O. Feed it with `receive`, call `tick`, and act on `drain`.

    Call `tick` at 20 Hz or more, and at once after any input that calls for it. All calls come
    from one thread. Heartbeats and bids go to their addressees, and all else to every other node.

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
        self.stop = StopOrder()
        self._scheduler = Scheduler(self.view)
        self._outbox: list[Output] = []
        self._said: dict[str, Any] = {}
        self._said_at = float("-inf")
        self._repeats = 0

    @property
    def name(self) -> str:
        """The robot's, or `COORDINATOR`."""
        return self.view.name

    @property
    def settings(self) -> Settings:
        """The present ones."""
        return self.view.settings

    @property
    def pace(self) -> float:
        """Shared seconds per steady second, at least 1."""
        return self.view.clock.pace

    @property
    def silence(self) -> float:
        """The steady seconds for which a near robot may go unheard."""
        return self.view.timing.silence

    @property
    def far_silence(self) -> float:
        """The steady seconds for which any robot may go unheard."""
        return self.view.timing.far_silence

    def receive(self, message: Message, now: Now) -> bool:
        """Take a message, our own echoes included. True calls for a `tick`."""
        if isinstance(message, Status):
            before, self.stop = self.stop, max(self.stop, message.stop)
            is_news = self.view.hear(message, now)
            return self.stop != before or (is_news and self._is_interested())
        if isinstance(message, PlanMessage | Relayed):
            plan = message.plan if isinstance(message, Relayed) else message
            changes = self.view.ledger.changes
            is_new = self.view.hear_plan(plan, now)
            return changes != self.view.ledger.changes or (is_new and self._is_interested())
        if isinstance(message, Claim):
            return self.view.hear_claim(message, now)
        return isinstance(message, Transaction) and self._scheduler.hear(message)

    def tick(self, now: Now) -> None:
        """Do whatever is due."""
        view = self.view
        if jump := view.clock.update(now):
            view.membership.forget_offsets()
            self._on_clock_jump(jump, now)
        elif view.clock.gap > self.silence:
            self._on_lapse(now.time - view.clock.gap, now)
        for _ in range(_MOST_STEPS_PER_TICK):
            view.membership.refresh(now)
            self._act(now)
            self._tell_status(now)
            if not (news := self._scheduler.step(now)):
                break
            for transaction in news:
                self._announce(transaction, now)
        self._outbox += self._scheduler.repeats(now)

    def drain(self) -> list[Output]:
        """Everything to publish, call, run or report since the last time, in order."""
        outputs = self._outbox.copy()
        self._outbox.clear()
        return outputs

    def configure(self, settings: Settings, tuning: Tuning) -> None:
        """Change settings at run time. Tuning applies from the next transaction."""
        self.view.timing.configure(settings, self.view.timing.overrun)
        self.view.scenario = replace(self.view.scenario, tuning=tuning)

    def order_stop(self, stopped: bool, now: Now) -> None:
        """Stop the whole fleet, or let it resume. The order spreads with the statuses."""
        if stopped != self.stop.stopped:
            together = now.time + self.view.settings.retry_period * self.view.clock.pace
            # If a faulty peer has used up the serials, a stop still wins, and a resume does not.
            serial = min(self.stop.serial + 1, LAST_SERIAL)
            self.stop = max(self.stop, StopOrder(serial, stopped, together))

    def remove(self, name: str, now: Now) -> str:
        """Take the operator's word that a silent robot is off the floor. Returns why not, or ""."""
        membership = self.view.membership
        membership.refresh(now)
        gone = membership.departure(name)
        if name not in membership.names and gone is None:
            return f"no robot is named {name!a}"
        if membership.claimants(name, now):
            return f"the planner of {name} is still running: stop it first"
        version = gone.version if gone else self.view.ledger.version(name)
        membership.note_departure(Departure(name, version))
        return ""

    def last_heard(self, name: str) -> float:
        """When the planner of ``name`` was last heard, in steady seconds."""
        return self.view.membership.heard(name)

    def audible(self, now: Now) -> dict[str, bool]:
        """Whether each member of the fleet can be heard."""
        membership = self.view.membership
        membership.refresh(now)
        return {name: name in membership.live for name in membership.members}

    def allies(self) -> set[str]:
        """The nodes that can be heard, and have our terms."""
        membership = self.view.membership
        return {name for name, each in membership.live.items() if each.terms == membership.terms}

    def clock_trouble(self, now: Now) -> str:
        """Why the shared clock cannot be used, or ""."""
        return self.view.clock.trouble(now, self.silence)

    def not_ready(self, now: Now) -> str:
        """Why this node can have no part in a transaction, or ""."""
        if self.stop.stopped:
            return STOPPED
        membership = self.view.membership
        return (
            self.clock_trouble(now) or membership.veto or membership.troubles.get(COORDINATOR, "")
        )

    def _announce(self, transaction: Transaction, now: Now) -> None:
        """Tell everyone of a new state; of a robot's own affair, only the first and the last."""
        is_private = transaction.names == [self.name] and transaction.phase is not Phase.OPENING
        if transaction.is_over or not is_private:
            self._outbox.append(transaction)
        self.receive(transaction, now)

    def _hurry(self) -> None:
        """Repeat the status a few times soon, lest it be lost."""
        self._repeats = _URGENT_REPEATS

    def _act(self, now: Now) -> None:
        """A robot's own work."""

    def _on_clock_jump(self, jump: float, now: Now) -> None:
        self._scheduler.abort_all("the clock jumped")

    def _on_lapse(self, since: float, now: Now) -> None:
        """There has been no tick since the time ``since``, which is long ago."""

    def _is_interested(self) -> bool:
        """Whether news of another node may let us take a step."""
        return True

    def _is_awaited(self) -> bool:
        """Whether others wait for our status, so that a lost one must soon be made good."""
        return self.view.name not in self.view.membership.sound

    def _describe(self, now: Now) -> dict[str, Any]:
        """The fields of our status that say more than their defaults."""
        view = self.view
        departures = (gone for name, gone in view.membership.departed.items() if name != view.name)
        return {
            "not_ready": self.not_ready(now),
            "departures": tuple(departures),
            "missing": tuple(sorted({*view.missing(now), *self._missing_drafts()})),
            "stop": self.stop,
        }

    def _missing_drafts(self) -> list[str]:
        leaders = self._scheduler.leaders.values()
        return [name for each in leaders for name in missing_drafts(self.view, each.transaction)]

    def _tell_status(self, now: Now) -> None:
        view, fields = self.view, self._describe(now)
        news = {key: value for key, value in fields.items() if key not in ROUTINE_FIELDS}
        if self.stop != self._said.get("stop", self.stop):
            self._hurry()
        is_urgent = self._repeats or fields["missing"] or self._is_awaited()
        period = min(view.settings.retry_period, self.silence) if is_urgent else self.silence
        is_due = now.steady - self._said_at >= 0.95 * period
        if not is_due and news == self._said:
            return
        self._said, self._said_at, self._repeats = news, now.steady, max(self._repeats - is_due, 0)
        view.sequence += 1
        sender = view.name, view.incarnation, view.sequence, now.time, view.timing.sim_time
        status = Status(*sender, view.membership.terms, **fields)
        view.hear(status, now)
        view.membership.refresh(now)
        self._outbox.append(status)
