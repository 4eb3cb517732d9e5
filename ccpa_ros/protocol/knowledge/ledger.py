"""The newest claim of each robot, with its plans. It never forgets one, and never goes back."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.knowledge.peer import NEVER, Assurance, Peer
from ccpa_ros.protocol.messages import PlanMessage
from ccpa_ros.protocol.reservation.claims import NO_VERSION, Claim, Version, Versions


@dataclass(eq=False)
class Entry:
    """A claim whose plans have all arrived.

    Attributes:
        claim: As it came.
        committed: The plan that it names so.
        pending: Its proposal, if any.
        followed: Whichever of the two the robot last said that it follows.
        stamp: When it said so, in s on its clock.
        confirmed: When we heard that from the robot itself.
    """

    claim: Claim
    committed: PlanMessage
    pending: PlanMessage | None
    followed: PlanMessage
    stamp: float
    confirmed: Now = NEVER

    @property
    def plans(self) -> tuple[PlanMessage, ...]:
        """All that the robot may be following."""
        return (self.committed,) if self.pending is None else (self.committed, self.pending)

    def confirm(self, word: Assurance) -> bool:
        """Take the robot's word, if it speaks of one of these plans."""
        if self.pending is not None and word.committed == self.pending.version:
            self.followed = self.pending
        if word.committed != self.followed.version:
            return False
        if word.arrival.steady >= self.confirmed.steady:
            self.confirmed, self.stamp = word.arrival, word.stamp
        return True

    def relayed(self) -> Claim:
        """The claim, to pass on."""
        return replace(self.claim, stamp=self.stamp, is_relayed=True, awaited=(), known=())


class Ledger:
    """Holds our own robot's claim too.

    Attributes:
        entries: By robot.
        changes: Counts the claims that have been recorded.
        waiting: The claims whose plans have yet to arrive, by robot and incarnation.
    """

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.changes = 0
        self.waiting: dict[tuple[str, int], tuple[Claim, Now]] = {}
        self._versions: dict[str, Version] = {}

    def version(self, name: str) -> Version:
        """Of the claim that is recorded for ``name``."""
        return self._versions.get(name, NO_VERSION)

    def versions(self) -> Versions:
        """Of all that are recorded."""
        return tuple(self._versions.items())

    def newer_than(self, known: Versions) -> Versions:
        """The versions of the claims that someone who holds ``known`` lacks."""
        theirs = dict(known)
        return tuple(
            (name, ours)
            for name, ours in self._versions.items()
            if ours > theirs.get(name, NO_VERSION)
        )

    def covers(self, versions: Versions) -> bool:
        """Whether each of these claims, or a later one, is recorded."""
        return all(self.version(name) >= version for name, version in versions)

    def offer(self, claim: Claim, arrival: Now) -> bool:
        """Note a claim for `record`. False if it is no news."""
        key = claim.robot, claim.version.incarnation
        if claim.version <= self.version(claim.robot):
            return False
        if key in self.waiting and claim.version <= self.waiting[key][0].version:
            return False
        self.waiting[key] = claim, NEVER if claim.is_relayed else arrival
        return True

    def record(self, name: str, author: Peer) -> bool:
        """Record the claim that waits from that run, if its plans have arrived."""
        claim, arrival = self.waiting[name, author.incarnation]
        old, plans = self.entries.get(name), author.plans
        if old is not None and old.claim.version.incarnation == author.incarnation:
            plans = plans | {plan.version: plan for plan in old.plans}
        committed, pending = plans.get(claim.committed), plans.get(claim.pending)
        if committed is None or (claim.pending and pending is None):
            return False
        entry = Entry(claim, committed, pending, committed, claim.stamp, arrival)
        if old is not None and old.followed in entry.plans:
            entry.confirm(Assurance(old.followed.version, old.stamp, old.confirmed))
            entry.stamp = max(old.stamp, claim.stamp)
        entry.confirm(author.assurance)
        self.entries[name], self._versions[name] = entry, claim.version
        self.changes += 1
        for key, (other, _) in list(self.waiting.items()):
            if key[0] == name and other.version <= claim.version:
                del self.waiting[key]
        return True
