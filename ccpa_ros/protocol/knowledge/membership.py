"""Who is in the fleet, and who can be heard. A node lists itself too."""

from __future__ import annotations

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.commit.transaction import MAX_ROBOTS
from ccpa_ros.protocol.knowledge.ledger import Ledger
from ccpa_ros.protocol.knowledge.peer import Peer
from ccpa_ros.protocol.knowledge.terms import disagreement, shared_terms
from ccpa_ros.protocol.knowledge.timing import Timing
from ccpa_ros.protocol.messages import Departure, Status
from ccpa_ros.protocol.reservation.claims import Heartbeat

_INCARNATIONS = 6

_CLOCK_SAMPLES = 3
"""Stamps that it takes to tell an offset from a delay."""


class Membership:
    """The scenario's robots, and any others that have been heard. `refresh` sets the attributes.

    Attributes:
        terms: Our own.
        names: Every robot on the floor, highest priority first; robots that joined come last.
        members: Those of them that have not left.
        departed: The departures that are in force.
        live: The status of each node that has been heard lately, the coordinator included.
        sound: Those of them whose word counts: one run, with our terms and our clock.
        troubles: Why each other member, or the coordinator, is not sound.
        veto: Why nobody may have a new plan, whatever the majority; or "".
    """

    def __init__(self, scenario: Scenario, timing: Timing, ledger: Ledger) -> None:
        self.terms = shared_terms(scenario)
        self.names: tuple[str, ...] = scenario.names
        self.members = self.names
        self.departed: dict[str, Departure] = {}
        self.live: dict[str, Status] = {}
        self.sound: dict[str, Status] = {}
        self.troubles: dict[str, str] = {}
        self.veto = ""
        self._scenario, self._timing, self._ledger = scenario, timing, ledger
        self._listed = scenario.names
        self._runs: dict[str, dict[int, Peer]] = {}
        self._current: dict[str, Peer] = {}
        self._departures: dict[str, Departure] = {}
        self._valid_until = float("-inf")
        self._ledger_size = 0

    def run(self, name: str, incarnation: int) -> Peer | None:
        """That run of that node; None if there is no room for more names."""
        runs = self._runs.get(name)
        if runs is None:
            if len(self._runs) > MAX_ROBOTS:
                return None
            runs = self._runs[name] = {}
        if incarnation not in runs:
            if len(runs) >= _INCARNATIONS:
                oldest = min(runs.values(), key=lambda run: run.heard.steady).incarnation
                self._ledger.waiting.pop((name, runs.pop(oldest).incarnation), None)
            runs[incarnation] = Peer(incarnation)
        return runs[incarnation]

    def hear(self, peer: Peer, message: Status | Heartbeat, now: Now) -> bool:
        """Take a message from that run. True if it is a status with news."""
        name, before = message.robot, peer.status
        if peer.hear(message, now, self._timing.arrival(message.stamp, now)):
            skew, peer.skew = peer.skew, self._skew(peer)
            if name not in self.sound or bool(skew) != bool(peer.skew):
                self.invalidate()
        if not isinstance(message, Status) or (before and message.sequence <= before.sequence):
            return False
        peer.status = message
        if self._current.get(name) is not peer or message.departures or before is None:
            self._current[name] = peer
            self.invalidate()
        elif name in self.sound:
            self.live[name] = self.sound[name] = message
        for departure in message.departures:
            self.note_departure(departure)
        return before is None or before.news != message.news

    def note_departure(self, departure: Departure) -> None:
        """Take a departure, unless a later one is known."""
        known = self._departures.get(departure.robot)
        if (
            len(departure.position) in (0, self._scenario.dimension)
            and (known is None or _rank(departure) > _rank(known))
            and len(self._departures) < MAX_ROBOTS
        ):
            self._departures[departure.robot] = departure
            self.invalidate()

    def departure(self, name: str) -> Departure | None:
        """The last that is known of ``name``, unless a later claim has cancelled it."""
        known = self._departures.get(name)
        return known if known and known.version >= self._ledger.version(name) else None

    def claimants(self, name: str, now: Now) -> list[Peer]:
        """The live runs of a name that are not leaving. More than one is a fault."""
        return [
            run
            for run in self._runs.get(name, {}).values()
            if run.status and not run.status.is_leaving and self._is_live(run, now)
        ]

    def last_status(self, name: str) -> Status | None:
        """However long ago it came."""
        return self._current[name].status if name in self._current else None

    def heard(self, name: str) -> float:
        """When ``name`` was last heard, in steady seconds."""
        return self._current[name].heard.steady if name in self._current else float("-inf")

    def forget_offsets(self) -> None:
        """After our own clock has jumped."""
        for peer in self._current.values():
            peer.offsets.clear()
        self.invalidate()

    def invalidate(self) -> None:
        """Have the next `refresh` work everything out again."""
        self._valid_until = float("-inf")

    def refresh(self, now: Now) -> None:
        """Bring the attributes up to date."""
        if now.steady < self._valid_until and self._ledger_size == len(self._ledger.entries):
            return
        self._ledger_size = len(self._ledger.entries)
        self._valid_until = now.steady + self._timing.silence / 2
        self.live = {
            name: peer.status
            for name, peer in self._current.items()
            if peer.status and self._is_live(peer, now)
        }
        self.departed = {
            name: gone
            for name in self._departures
            if (gone := self.departure(name)) and not self._is_back(gone, now)
        }
        others = {*self._ledger.entries, *self.live, *self.departed} - {*self._listed, COORDINATOR}
        self.names = tuple(
            name
            for name in (*self._listed, *sorted(others))
            if name not in self.departed or self.departed[name].position
        )
        self.members = tuple(name for name in self.names if name not in self.departed)
        needed = (COORDINATOR,) if self._scenario.coordination == "priority" else ()
        self.sound, self.troubles, self.veto = {}, {}, ""
        for name in (*self.members, *needed):
            trouble, is_veto = self._trouble(name, now)
            if trouble:
                self.troubles[name] = trouble
                self.veto = self.veto or (trouble if is_veto else "")
            else:
                self.sound[name] = self.live[name]

    def _trouble(self, name: str, now: Now) -> tuple[str, bool]:
        """Why ``name`` is not sound, and whether it may then be anywhere or mean anything."""
        peer, entry = self._current.get(name), self._ledger.entries.get(name)
        if peer is None or peer.status is None:
            unheard = f"waiting for {name}, which has not been heard"
            return (unheard, True) if entry is None else (f"{name} is silent", False)
        status = peer.status
        if status.terms != self.terms:
            return disagreement(name, status.terms, self.terms), True
        if name not in self.live:
            return f"{name} is silent", entry is None
        recorded = entry.claim.version.incarnation if entry else peer.incarnation
        if len(self._runs[name]) > 1 and len(self.claimants(name, now)) > 1:
            return f"two nodes claim the name {name}", True
        if status.sim_time != self._timing.sim_time:
            return f"use_sim_time differs between this node and {name}", entry is None
        if peer.skew:
            return f"the clock of {name} differs from this node's by {peer.skew:+.1f} s", not entry
        if name != COORDINATOR and (entry is None or recorded != peer.incarnation):
            why = "its plan has not arrived" if status.revision else status.not_ready
            return f"{name} is not ready: {why}", entry is None or recorded > peer.incarnation
        if len(peer.offsets) < _CLOCK_SAMPLES:
            return f"waiting for {name}, which has only just been heard", entry is None
        return "", False

    def _is_live(self, peer: Peer, now: Now) -> bool:
        return self._timing.is_recent(peer.heard, now, self._timing.far_silence)

    def _is_back(self, gone: Departure, now: Now) -> bool:
        """Whether it was given up too soon. Its next claim will say so to everyone."""
        runs = self.claimants(gone.robot, now)
        is_same = any(run.incarnation == gone.version.incarnation for run in runs)
        return is_same or (bool(runs) and gone.robot not in self._ledger.entries)

    def _skew(self, peer: Peer) -> float:
        if len(peer.offsets) < _CLOCK_SAMPLES:
            return 0.0
        limit, silence = self._timing.settings.max_clock_skew, self._timing.silence
        if self._timing.sim_time:
            # There is one simulated clock, which a busy node only reads late.
            limit = max(limit, 5 * silence)
        ahead, behind = min(list(peer.offsets)[-_CLOCK_SAMPLES:]), max(peer.offsets)
        return ahead if ahead > limit else behind if behind < -limit - silence else 0.0


def _rank(departure: Departure) -> tuple[object, ...]:
    return departure.version, not departure.position
