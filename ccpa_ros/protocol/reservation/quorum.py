"""When enough witnesses have recorded a claim: the rule that lets no two proposals miss each other.

Each robot names its own voters in its claim, and only it changes them, so joins and departures
need no agreement. docs/protocol.md has the proof.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.reservation.claims import Ack, Claim

_NAMED = 3
"""Of the robots that are missing from a majority, in a report."""


def is_majority(present: Collection[str], voters: tuple[str, ...]) -> bool:
    """More than half of ``voters``, or the half with the first name. Any two such sets meet."""
    twice = 2 * sum(name in present for name in voters)
    return twice > len(voters) or (twice == len(voters) and min(voters) in present)


def electorates(claim: Claim) -> list[tuple[str, ...]]:
    """While a robot changes its voters, both the old and the new ones count."""
    return [claim.voters, claim.next_voters] if claim.next_voters else [claim.voters]


def is_quorum(view: View, witnesses: Mapping[str, bool]) -> bool:
    """Whether ``witnesses``, ourselves among them, are enough. Each says if it has caught up.

    Either they are all the members, or those that have caught up are a majority of our own voters
    and of the voters of each member that is not among them.
    """
    absent = [name for name in view.membership.members if name not in witnesses]
    if not absent:
        return True
    entries = [view.ledger.entries.get(name) for name in (view.name, *absent)]
    voting = {name for name, is_caught_up in witnesses.items() if is_caught_up}
    needed = {voters for entry in entries if entry for voters in electorates(entry.claim)}
    return all(entries) and all(is_majority(voting, voters) for voters in needed)


def counts(view: View, witness: str, incarnation: int, ack: Ack) -> bool:
    """Whether an acknowledgement counts.

    We must hold all that the witness held, and it must not have restarted since, and so forgotten.
    """
    is_current = view.ledger.version(witness).incarnation == incarnation
    return is_current and witness in view.membership.sound and view.ledger.covers(ack.newer)


def shortfall(view: View, is_caught_up: bool, answered: Collection[str]) -> str:
    """Why the robots that can be heard are no quorum, or have not let us catch up; or ""."""
    membership = view.membership
    heard = {name: status.is_caught_up for name, status in membership.sound.items()}
    if not is_quorum(view, heard | {view.name: is_caught_up}):
        return f"no majority: {'; '.join(list(membership.troubles.values())[:_NAMED])}"
    if is_caught_up:
        return membership.troubles.get(view.name, "")
    quiet = next((name for name in membership.members if name not in answered), "the others")
    return f"waiting for {quiet} to answer"
