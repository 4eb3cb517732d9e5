"""The seeded simulation of the protocol under faults."""

from multiprocessing import get_context

import chaos

SEEDS = 200


def test_random_faults_never_break_the_invariants_and_every_fleet_finishes():
    with get_context("spawn").Pool(2) as pool:
        assert not list(filter(None, pool.imap(chaos.failure, range(SEEDS))))


def test_a_seed_repeats_exactly():
    def ending():
        run = chaos.Chaos(2)
        run.run()
        return run.fleet.time, run.watch.closest

    assert ending() == ending()
