"""The index of the other robots, against the detector and against plain sampling."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccpa_ros.coordination.draft import Draft
from ccpa_ros.coordination.negotiation_conflicts import conflicts_of
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.planning.route.moving_obstacles import Footprint, MovingObstacles, Passer
from ccpa_ros.planning.route.safe_intervals import Caution, intervals_at
from ccpa_ros.planning.route.tracks import interpolated, simplified
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Rules

seeds, slacks = st.integers(0, 2**32), st.sampled_from([0.0, 1.0])


def wanderer(rng, name, d, corners=6, **keys):
    times = np.append(0.0, np.cumsum(rng.uniform(0.2, 3, corners - 1))) * 6 / corners
    means = rng.uniform(-2, 2, d) + np.cumsum(rng.normal(0, 4.2 / corners, (corners, d)), axis=0)
    covariances = np.eye(d) * 4e-4 * keys.pop("growth", np.ones(corners))[:, None, None]
    forecast = Forecast(times, means, np.zeros(corners), covariances)
    return Draft(name, 0.5, Plan.hold(means[0]), forecast, **keys)


@settings(max_examples=25, deadline=None)
@given(seeds, st.integers(1, 3), slacks, st.sampled_from(["cantelli", "chebyshev", "tube"]))
def test_the_index_loses_no_conflict_that_the_detector_finds(seed, d, slack, criterion):
    rng, rules = np.random.default_rng(seed), Rules(Criterion(criterion), timing_slack=slack)
    drafts = [
        wanderer(
            rng, f"r{n}", d, growth=rng.uniform(0.2, 4, 6), swept=n == 5, downwash=(d == 3) * n / 5
        )
        for n in range(6)
    ]
    found = conflicts_of(drafts[0], {draft.robot: draft for draft in drafts}, rules)
    exact = find_conflicts([draft.body for draft in drafts], rules, "r0", resolution=np.inf)
    assert {each.robots for each in found} == {each.robots for each in exact}


@pytest.mark.parametrize("corners", [6, 70])
@settings(max_examples=10, deadline=None)
@given(seed=seeds, slack=slacks)
def test_an_interval_s_price_is_the_sum_over_the_robots_then_too_close(seed, slack, corners):
    rng, rules = np.random.default_rng(seed), Rules(timing_slack=slack)
    drafts, own = [wanderer(rng, f"r{n}", 2, corners) for n in range(4)], 4e-4 * np.eye(2)
    passers = [Passer(draft.body, 2.0**n) for n, draft in enumerate(drafts)]
    points, times = rng.uniform(-2, 2, (20, 2)), rng.uniform(0, 16, 40)
    traffic = MovingObstacles(Footprint(0.5, 0.0, own), passers, rules)
    found = intervals_at(points, traffic, 0.0, Caution(0.0, 0.0, 0.0, 0.0))
    clocks = times[:, None] + np.linspace(-slack, slack, 401)
    means = np.array([draft.forecast.mean(clocks) for draft in drafts])
    for point, first, end in zip(points, found.firsts, found.firsts[1:], strict=False):
        gaps = np.linalg.norm(means - point, axis=-1).min(axis=-1) - 0.5 - np.sqrt(19 * 8e-4)
        prices = found.prices[first + np.searchsorted(found.opens[first:end], times) - 1]
        plain = (np.abs(gaps) > 0.03).all(axis=0)
        assert prices[plain] == pytest.approx((2.0 ** np.arange(4) @ (gaps < 0))[plain])


@given(seeds)
def test_a_simplified_polyline_stays_within_its_tolerance(seed):
    rng = np.random.default_rng(seed)
    times, points = np.cumsum(rng.uniform(0.01, 1, 60)), np.cumsum(rng.normal(size=(60, 2)), axis=0)
    kept, errors = simplified(times, points, 2.0)
    misses = np.linalg.norm(interpolated(times, times[kept], points[kept]) - points, axis=1)
    assert len(kept) < 40 and misses.max() <= 2.0 and errors == pytest.approx(misses)
