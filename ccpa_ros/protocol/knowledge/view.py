"""One node's knowledge of the fleet, which all its machines read."""

from __future__ import annotations

from dataclasses import replace

from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.world import World
from ccpa_ros.protocol.commit.transaction import MAX_ROBOTS
from ccpa_ros.protocol.knowledge.clock import ClockWatch
from ccpa_ros.protocol.knowledge.ledger import Ledger
from ccpa_ros.protocol.knowledge.membership import Membership
from ccpa_ros.protocol.knowledge.peer import Peer
from ccpa_ros.protocol.knowledge.timing import Timing
from ccpa_ros.protocol.messages import PlanMessage, Status
from ccpa_ros.protocol.reservation.claims import Claim, Heartbeat, Version
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.safety.rules import Rules

_NO_WORLD = World()


class View:
    """Files what arrives, and notes what has not.

    Attributes:
        name: The node's own.
        incarnation: Likewise.
        sequence: Of the last status or heartbeat that it sent.
    """

    def __init__(
        self, scenario: Scenario, name: str, incarnation: int, settings: Settings, sim_time: bool
    ) -> None:
        self.scenario, self.name, self.incarnation = scenario, name, incarnation
        self.sequence = 0
        self.timing = Timing(settings, scenario.timing_slack, sim_time)
        self.ledger = Ledger()
        self.membership = Membership(scenario, self.timing, self.ledger)
        self._wanted: dict[str, tuple[Version, float, float]] = {}
        self._rules: dict[int, Rules] = {}

    @property
    def settings(self) -> Settings:
        """The present ones."""
        return self.timing.settings

    @property
    def clock(self) -> ClockWatch:
        """The watch on the shared clock."""
        return self.timing.clock

    @property
    def longest_transaction(self) -> float:
        """The steady seconds after which one is given up: time for a search, and as much again."""
        return 2 * self.scenario.tuning.time_budget + 10 * self.timing.silence

    def rules(self, world: World = _NO_WORLD) -> Rules:
        """The scenario's rules, for the fleet's present size; by default between robots only."""
        size = len(self.membership.names)
        if size not in self._rules:
            self._rules[size] = replace(Rules.of(self.scenario, size), world=_NO_WORLD)
        return self._rules[size] if world is _NO_WORLD else replace(self._rules[size], world=world)

    def plan(self, name: str, incarnation: int, version: int) -> PlanMessage | None:
        """That version of that run's plan, if it has arrived."""
        entry, peer = self.ledger.entries.get(name), self.membership.run(name, incarnation)
        for plan in entry.plans if entry else ():
            if (plan.incarnation, plan.version) == (incarnation, version):
                return plan
        return peer.plans.get(version) if peer else None

    def hear(self, message: Status | Heartbeat, now: Now) -> bool:
        """Take a status or a heartbeat. True if it is a status with news."""
        name = message.robot
        if (peer := self.membership.run(name, message.incarnation)) is None:
            return False
        is_news = self.membership.hear(peer, message, now)
        entry = self.ledger.entries.get(name)
        if entry is not None and entry.claim.version.incarnation == peer.incarnation:
            is_known = entry.confirm(peer.assurance)
            if not is_known and peer.assurance.committed > entry.committed.version:
                self.want(name, Version(peer.incarnation, entry.claim.version.revision + 1), now)
        if isinstance(message, Status) and message.revision:
            self.want(name, Version(peer.incarnation, message.revision), now)
        return is_news

    def hear_plan(self, plan: PlanMessage, now: Now) -> bool:
        """Take a plan; False if it is a repeat or of another dimension."""
        if plan.forecast.means.shape[1] != self.scenario.dimension:
            return False
        peer = self.membership.run(plan.robot, plan.incarnation)
        if peer is None or not peer.keep(plan):
            return False
        self._record(plan.robot, peer, now)
        return True

    def hear_claim(self, claim: Claim, now: Now) -> bool:
        """Take a claim; False if it is a repeat."""
        peer = self.membership.run(claim.robot, claim.version.incarnation)
        if peer is None:
            return False
        is_news = self.ledger.offer(claim, self.timing.arrival(claim.stamp, now))
        self._record(claim.robot, peer, now)
        self.want(claim.robot, claim.version, now)
        return is_news

    def is_outranked(self, status: Status) -> bool:
        """Whether its sender must learn that a run with a greater incarnation holds its name."""
        recorded = self.ledger.version(status.robot).incarnation
        return bool(status.revision) and status.incarnation < recorded

    def want(self, name: str, version: Version, now: Now) -> None:
        """Ask for that claim, if it is not recorded, for as long as someone mentions it."""
        if version > self.ledger.version(name) and len(self._wanted) < MAX_ROBOTS:
            known, since, _ = self._wanted.get(name, (version, now.steady, 0.0))
            if version >= known:
                self._wanted[name] = version, since, now.steady + self.timing.far_silence

    def missing(self, now: Now) -> list[str]:
        """The robots whose claims or plans should have come by now."""
        for name, (version, _, until) in list(self._wanted.items()):
            self._record_waiting(name, now)
            if self.ledger.version(name) >= version or now.steady > until:
                del self._wanted[name]
        # One message often overtakes another.
        due = now.steady - self.settings.retry_period / 2
        return [name for name, (_, since, _) in self._wanted.items() if since <= due]

    def _record_waiting(self, name: str, now: Now) -> None:
        for robot, incarnation in list(self.ledger.waiting):
            if robot == name and (peer := self.membership.run(name, incarnation)):
                self._record(name, peer, now)

    def _record(self, name: str, peer: Peer, now: Now) -> None:
        if (name, peer.incarnation) not in self.ledger.waiting:
            return
        recorded = self.ledger.version(name).incarnation
        if recorded != peer.incarnation:
            # A second node with one name must not take the place of a first that is still running.
            is_own = name == self.name and peer.incarnation == self.incarnation
            running = self.membership.claimants(name, now)
            if not is_own and any(run.incarnation == recorded for run in running):
                # Nor later, when the first falls silent. If it is a restart, it will ask again.
                del self.ledger.waiting[name, peer.incarnation]
                return
        if self.ledger.record(name, peer) and name not in self.membership.sound:
            self.membership.invalidate()
