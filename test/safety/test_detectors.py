"""The five detectors behind one interface, and what each may claim."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import uniform

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.world import Disc, World
from ccpa_ros.safety.check import check_plans
from ccpa_ros.safety.detectors import DETECTORS, Belief, Direct, Lattice
from ccpa_ros.safety.sampling import miss_probability

every_detector = pytest.mark.parametrize("detector", DETECTORS)


def crossing(delay, gain=3.0, max_speed=None, **rules):
    """Two robots, with no variance at first, reach the origin ``delay`` s apart."""
    plant = Plant(2, gain, 0.0025)
    plans = {
        "a": Plan([0, 6], [[-3, 0], [3, 0]], ramps=True),
        "b": Plan([0, 6 + delay], [[0, -3 - delay], [0, 3]], ramps=True),
    }
    robots = [Robot(n, plant, 0.5, p.positions[0], max_speed=max_speed) for n, p in plans.items()]
    return Scenario(robots, **rules), plans


@every_detector
def test_a_plain_conflict_is_found(detector):
    detection = check_plans(*crossing(0.0), detector)
    assert (detection.verdict, detection.certified, detection.confidence) == (
        "conflict",
        False,
        None,
    )
    assert detection.conflicts[0].robots == ("a", "b")
    assert 2.8 < detection.conflicts[0].t < 3.8


@pytest.mark.parametrize(
    ("detector", "verdict", "confidence"),
    [
        ("adaptive", "certified", None),
        ("grid", "certified", None),
        ("direct", "no conflict found", None),
        ("belief", "no conflict found", 0.99),
        ("lattice", "no conflict found", 0.999),
    ],
)
def test_only_a_proof_is_called_certified(detector, verdict, confidence):
    detection = check_plans(*crossing(1.5), detector)
    assert (detection.verdict, detection.confidence) == (verdict, confidence)
    assert detection.certified == (verdict == "certified")


@every_detector
def test_slack_obstacles_and_speed_limits_apply(detector):
    assert check_plans(*crossing(1.5, timing_slack=1.0), detector).conflicts
    blocked = check_plans(*crossing(1.5, world=World([Disc([2, 0], 0.1)])), detector)
    assert [(c.robots, c.obstacle) for c in blocked.conflicts] == [(("a",), "obstacle 1")]
    hasty = check_plans(*crossing(1.5, max_speed=0.9), detector)
    assert (hasty.verdict, set(hasty.speeding), len(hasty.problems)) == ("conflict", {"a", "b"}, 2)


@every_detector
def test_a_conflict_that_only_the_endless_tail_holds_is_found(detector, monkeypatch):
    monkeypatch.setattr("ccpa_ros.safety.sampling.MAX_SAMPLES", 2**14)
    scenario, _ = crossing(0.0)
    robots = [Robot(r.name, Plant(2, 3.0), 0.5, r.start) for r in scenario.robots]
    plans = {"a": Plan([0, 1], [[-3, 0], [-0.5 + 1e-6, -3]]), "b": Plan.hold([0.0, -3.0])}
    assert check_plans(replace(scenario, robots=robots), plans, detector).conflicts


def test_a_belief_that_is_too_low_misses_a_conflict_and_a_true_one_finds_it():
    assert check_plans(*crossing(0.0), Belief(uniform(0, 0.1).ppf)).verdict == "no conflict found"
    assert check_plans(*crossing(0.0), Belief(uniform(0, 2.0).ppf)).verdict == "conflict"


@pytest.mark.parametrize("confidence", [0.9, 0.99, 0.9999])
def test_the_lattice_has_the_size_of_the_papers_example(confidence):
    assert Lattice((0.5, 0.1, 0.4), confidence).intervals == round(0.4 / (1 - confidence))


@pytest.mark.parametrize(("changes", "intervals"), [(2, 5), (4, 3), (4, 8), (6, 5)])
def test_the_miss_probability_bounds_a_count_of_all_placements(changes, intervals):
    placements = itertools.product(range(intervals), repeat=changes)
    missed = np.mean([not (np.bincount(each) % 2).any() for each in placements])
    assert missed <= miss_probability([0] * changes + [1], intervals) <= 3 * missed


def test_the_lattice_claims_no_confidence_under_slack():
    detection = check_plans(*crossing(1.5, timing_slack=0.1), "lattice")
    assert (detection.verdict, detection.confidence) == ("no conflict found", None)


@pytest.mark.parametrize(
    ("build", "key"),
    [
        (lambda: check_plans(*crossing(0.0), "shubert"), "detector"),
        (lambda: Direct(budget=0), "budget"),
        (lambda: Belief(confidence=99), "confidence"),
        (lambda: Belief(lambda _: np.nan), "quantile"),
        (lambda: Lattice(prior=(0.5, 0.6)), "prior"),
        (lambda: Lattice(confidence=1 - 1e-12), "confidence"),
    ],
)
def test_bad_settings_are_refused_by_name(build, key):
    with pytest.raises(InvalidValue) as error:
        build()
    assert error.value.key == key
