"""Each rule of docs/protocol.md is needed, and the seeded simulations notice when it is removed."""

from dataclasses import replace

import chaos
import pytest
import reservations

from ccpa_ros.protocol.commit.leader import Leader
from ccpa_ros.protocol.commit.proposer import Proposer
from ccpa_ros.protocol.commit.transaction import Phase, Vote
from ccpa_ros.protocol.guarding.guard import Guard
from ccpa_ros.protocol.knowledge.ledger import Ledger
from ccpa_ros.protocol.knowledge.whereabouts import Basis, Whereabouts
from ccpa_ros.protocol.reservation import quorum

IS_QUORUM, OF, OTHERS, COUNT = (
    quorum.is_quorum,
    Whereabouts.of,
    Proposer._others,
    Leader._count_votes,
)


def any_half(present, voters):
    return 2 * sum(name in present for name in voters) >= len(voters)


def restarted_voters_count(view, witnesses):
    return IS_QUORUM(view, dict.fromkeys(witnesses, True))


def majority_of_todays_members(view, witnesses):
    members, voting = view.membership.members, [name for name in witnesses if witnesses[name]]
    return set(members) <= set(witnesses) or quorum.is_majority(voting, members)


def without_catching_up_with_the_witness(view, witness, incarnation, ack):
    return view.ledger.version(witness).incarnation == incarnation


def without_proposals(whereabouts, name, is_trusted):
    return [each for each in OF(whereabouts, name, is_trusted) if each.basis is not Basis.PROPOSED]


def trusting_all_that_are_heard(proposer, witnesses):
    return OTHERS(proposer, dict.fromkeys(proposer._view.membership.sound, True))


def on_the_first_yes(leader, transaction, now):
    statuses = filter(None, (leader._status_in(transaction, name) for name in transaction.movers))
    if any(status.vote is Vote.YES for status in statuses):
        return replace(transaction, phase=Phase.COMMITTED)
    return COUNT(leader, transaction, now)


# The rule; how it is removed; a fault and a seed from which the search for a violation begins.
IN_A_FLEET = {
    "a quorum": (quorum, "is_quorum", lambda *_: True, "one_place_across_a_partition", 0),
    "witnesses report": (Ledger, "newer_than", lambda *_: (), "one_place_across_a_partition", 0),
    "restarted voters wait": (quorum, "is_quorum", restarted_voters_count, "forgetful_voter", 0),
    "each robot's own voters": (
        quorum,
        "is_quorum",
        majority_of_todays_members,
        "witnesses_leave",
        0,
    ),
    "proposals count": (Whereabouts, "of", without_proposals, "one_place_for_many", 0),
    "swept unless it answers": (
        Proposer,
        "_others",
        trusting_all_that_are_heard,
        "deaf_crossing",
        0,
    ),
    "every mover's yes": (Leader, "_count_votes", on_the_first_yes, "slow_planning", 0),
    "partners are watched": (Guard, "threat", lambda *_: "", "decision_lost", 0),
    "the silent are watched": (Guard, "threat", lambda *_: "", "restart", 0),
}

AMONG_CLAIMS = {
    "a tie goes to the first name": (quorum, "is_majority", any_half, 0),
    "hold what the witness held": (quorum, "counts", without_catching_up_with_the_witness, 0),
    "restarted voters wait": (quorum, "is_quorum", restarted_voters_count, 82),
    "each robot's own voters": (quorum, "is_quorum", majority_of_todays_members, 271),
}


def first_failure(failure_of, seeds):
    return next(filter(None, map(failure_of, seeds)), "")


def test_no_two_proposals_ever_miss_each_other():
    assert not first_failure(reservations.failure, range(300))


@pytest.mark.parametrize("rule", AMONG_CLAIMS)
def test_two_proposals_miss_each_other_without_the_rule(monkeypatch, rule):
    *patch, first = AMONG_CLAIMS[rule]
    monkeypatch.setattr(*patch)
    found = first_failure(reservations.failure, range(first, first + 500))
    print(found)
    assert "unaware of each other" in found


@pytest.mark.parametrize("rule", IN_A_FLEET)
def test_a_fleet_comes_to_harm_without_the_rule(monkeypatch, rule):
    *patch, fault, first = IN_A_FLEET[rule]
    monkeypatch.setattr(*patch)
    seeds = (seed for seed in range(first, first + 150) if len(chaos.Chaos(seed).spares) <= 4)
    found = first_failure(lambda seed: chaos.failure(seed, [fault], is_brief=True), seeds)
    print(found)
    assert any(harm in found for harm in ("conflict", "m apart", "without the vote", "not know it"))
