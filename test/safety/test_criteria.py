"""Each criterion against its printed formula, and against its worst distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import random_covariance
from scipy.stats import norm
from worst_case import clearance

from ccpa_ros.safety.criteria import Criterion

DISTRIBUTION_FREE = ("cantelli", "whittle", "chebyshev")
seeds = st.integers(0, 2**32)


def two_points(first, second, chance):
    """The mean and covariance of being at ``first`` with that chance, and else at ``second``."""
    step = np.subtract(second, first)
    return first + (1 - chance) * step, chance * (1 - chance) * np.outer(step, step)


@pytest.mark.parametrize("name", DISTRIBUTION_FREE)
@given(seeds, st.integers(1, 3), st.floats(1e-4, 0.9))
def test_a_two_point_distribution_that_collides_too_often_fails(name, seed, d, delta):
    rng = np.random.default_rng(seed)
    # The worst case: just inside the contact distance with chance delta, else far out.
    towards = rng.choice([np.eye(d)[0], np.ones(d), rng.normal(size=d)])
    towards /= np.linalg.norm(towards)
    away = towards * 10 ** rng.uniform(0, 3) + rng.choice([0, 1]) * rng.normal(size=d)
    mean, covariance = two_points(0.5 * towards * (1 - 1e-9), away, delta)
    criterion = Criterion(name, delta)
    assert criterion.margin(mean, covariance, 0.0, 0.5) <= 0
    assert criterion.margin(-mean, 0.0, covariance, 0.5) <= 0


@pytest.mark.parametrize("name", DISTRIBUTION_FREE)
@given(seeds, st.integers(1, 3))
def test_two_robots_on_two_points_each_collide_less_often_than_is_certified(name, seed, d):
    rng = np.random.default_rng(seed)
    chances = rng.uniform(0.01, 0.99, 2)
    own = np.vstack([np.zeros(d), rng.normal(size=d) * 10 ** rng.uniform(-1, 2)])
    other = np.vstack([np.full(d, 0.28), -own[1] * rng.uniform(-1, 3)])
    touch = np.linalg.norm(own[:, None] - other, axis=2) <= 0.5
    risk = np.array([chances[0], 1 - chances[0]]) @ touch @ np.array([chances[1], 1 - chances[1]])
    (mean, spread), (other_mean, other_spread) = (
        two_points(*own, chances[0]),
        two_points(*other, chances[1]),
    )
    criterion = Criterion(name, min(risk, 0.999))
    assert criterion.margin(mean - other_mean, spread, other_spread, 0.5) <= 0


def test_cantelli_is_tight_against_the_worst_distribution():
    mean, covariance = two_points(np.array([0.3, 0.4]), np.array([6.0, 8.0]), 0.05)
    assert Criterion("cantelli", 0.0501).margin(mean, covariance, 0.0, 0.5) > 0
    assert Criterion("cantelli", 0.0499).margin(mean, covariance, 0.0, 0.5) < 0


def printed_whittle_radii(c, delta):
    root = np.sqrt(c[0, 0] * c[1, 1] * max(c[0, 0] * c[1, 1] - c[0, 1] ** 2, 0.0))
    return np.sqrt((np.diag(c) + root / np.diag(c)[::-1]) / (2 * delta))


@pytest.mark.parametrize("name", DISTRIBUTION_FREE)
def test_the_counter_example_to_the_printed_whittle_criterion_fails(name):
    mean, covariance = two_points(np.zeros(2), np.array([10.0, 10.0]), 0.08)
    printed = (mean - 0.5 - printed_whittle_radii(covariance, 0.05)).max()
    assert printed == pytest.approx(0.12, abs=0.005)
    assert Criterion(name, 0.05).margin(mean, covariance, 0.0, 0.5) < 0


def test_the_papers_criteria_are_as_printed_for_mild_correlation():
    offset = np.array([3.0, -4.0])
    own, other = np.array([[0.02, 0.004], [0.004, 0.03]]), np.diag([0.01, 0.05])
    for name, radii in {
        "whittle": printed_whittle_radii(own, 0.05) + printed_whittle_radii(other, 0.05),
        "chebyshev": np.sqrt(2 * np.diag(own) / 0.05) + np.sqrt(2 * np.diag(other) / 0.05),
    }.items():
        expected = (np.abs(offset) - 0.5 - radii).max()
        assert Criterion(name, 0.05).margin(offset, own, other, 0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "sigmas"),
    [
        ("chebyshev", 12.6),
        ("whittle", 8.9),
        ("cantelli", 6.2),
        ("gaussian", 2**0.5 * norm.isf(0.05)),
    ],
)
def test_the_margin_between_like_robots(name, sigmas):
    margin = Criterion(name, 0.05).margin([20.5, 0.0], np.eye(2), np.eye(2), 0.5)
    assert 20 - margin == pytest.approx(sigmas, abs=0.06)


@settings(max_examples=40)
@given(seeds, st.integers(1, 3), st.booleans())
def test_cantelli_is_the_distance_to_the_worst_case_ellipsoid(seed, d, is_box):
    rng = np.random.default_rng(seed)
    point, covariance = rng.normal(size=d) * 4, random_covariance(rng, d, 0.3)
    low, high = is_box * rng.uniform(-2, 0, d), is_box * rng.uniform(0, 2, d)
    expected = clearance(point[None], covariance[None], 0.05, low, high, rounds=40)[0]
    margin = Criterion("cantelli", 0.05).box_margin(point, low, high, covariance, 0.0, 0.0)
    assert margin <= expected + 1e-12
    assert expected < 0.2 or margin == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", [*DISTRIBUTION_FREE, "gaussian"])
@given(seeds, st.integers(1, 3))
def test_no_positive_margin_rises_when_a_covariance_grows(name, seed, d):
    rng = np.random.default_rng(seed)
    offset = rng.normal(size=d) * 4
    own, other, more = (random_covariance(rng, d, 0.1) for _ in range(3))
    before, after = (Criterion(name).margin(offset, c, other, 0.5) for c in (own, own + more))
    assert after <= max(before, 0.0) + 1e-5
