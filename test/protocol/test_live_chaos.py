"""The seeded simulation of the protocol under faults, and proof that it has teeth."""

import os
from dataclasses import replace
from multiprocessing import get_context

import chaos
import pytest

from ccpa_ros.protocol.guard import Guard
from ccpa_ros.protocol.leader import Leader
from ccpa_ros.protocol.messages import Phase, Vote

SEEDS = 200 if os.environ.get("CI") else 20


def test_random_faults_never_break_the_invariants_and_every_fleet_finishes():
    with get_context("spawn").Pool(2) as pool:
        assert not any(failures := pool.map(chaos.failure, range(SEEDS))), list(
            filter(None, failures)
        )


@pytest.mark.parametrize("seed", [1333, 1786, 5779, 6490, 7302])
def test_seeds_with_rare_coincidences(seed):
    assert not chaos.failure(seed)


def test_a_seed_repeats_exactly():
    def ending():
        run = chaos.Chaos(1)
        run.run()
        return run.fleet.time, run.watch.closest

    assert ending() == ending()


def first_failure(fault):
    seeds = (seed for seed in range(400) if fault in chaos.Chaos(seed).faults)
    return next(filter(None, map(chaos.failure, seeds)), "")


def test_it_catches_a_leader_that_commits_on_a_majority(monkeypatch):
    def count_votes(leader, session):
        statuses = [leader._view.status_in(session, member.name) for member in session.members]
        yes = sum(bool(status and status.vote is Vote.YES) for status in statuses)
        return replace(session, phase=Phase.COMMITTED) if 2 * yes > len(statuses) else None

    monkeypatch.setattr(Leader, "_count_votes", count_votes)
    assert "without the vote" in first_failure("_fault_bad_network")


@pytest.mark.parametrize("fault", ["_fault_decision_lost", "_fault_restart"])
def test_it_catches_a_robot_that_trusts_the_others_to_keep_to_the_commit(monkeypatch, fault):
    monkeypatch.setattr(Guard, "threat", lambda *_: "")
    failure = first_failure(fault)
    assert "m apart" in failure or "plans that conflict" in failure
