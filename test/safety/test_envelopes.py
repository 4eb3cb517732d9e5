"""Errors that last, and downwash, at their thresholds."""

import math

import pytest

import ccpa_ros as ccpa
from ccpa_ros.model.scenario import CRITERIA

HAIR = 1e-5


def is_certified(robots, detector="adaptive", **keys):
    defaults = {"diameter": 0.4, "gain": 3.0, "noise": 0}
    named = [robot | {"name": f"r{index}"} for index, robot in enumerate(robots)]
    scenario = ccpa.scenario_from_data({"defaults": defaults, "robots": named, **keys})
    plans = {robot.name: ccpa.Plan([0], [robot.start]) for robot in scenario.robots}
    return ccpa.check_plans(scenario, plans, detector).verdict != "conflict"


@pytest.mark.parametrize("criterion", CRITERIA)
def test_both_errors_add_to_the_radius_against_robots_and_walls(criterion):
    unsure = {"start": [0, 0], "localization_error": 0.15, "tracking_error": 0.03}
    for hair in (HAIR, -HAIR):
        other = {"start": [0.4 + 0.18 + 0.05 + hair, 0], "tracking_error": 0.05}
        assert is_certified([unsure, other], criterion=criterion) == (hair > 0)
        bounds = {"min": [-5, -5], "max": [5, 0.2 + 0.18 + hair]}
        assert is_certified([unsure], bounds=bounds, criterion=criterion) == (hair > 0)


@pytest.mark.parametrize("detector", ["adaptive", "direct"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "place",
    [
        lambda gap: [0, 0, -0.45 - gap],
        lambda gap: [gap, 0, -0.3],
        lambda gap: [0, gap * math.cos(1), -0.45 - gap * math.sin(1)],
        lambda gap: [0, 0, 0.1 + gap],
    ],
    ids=["below", "beside the wash", "round its end", "above"],
)
def test_downwash_sweeps_each_body_down(place, order, detector):
    for hair in (HAIR, -HAIR):
        robots = [
            {"start": [0, 0, 0], "downwash": 0.45},
            {"start": place(0.4 + hair), "downwash": 0.1},
        ]
        assert is_certified(robots[::order], detector) == (hair > 0)


def test_downwash_is_seen_in_a_large_fleet_and_not_by_the_floor():
    row = [{"start": [2 * x, 0, 0.21], "downwash": 3.0} for x in range(12)]
    bounds = {"min": [-1, -1, 0], "max": [30, 1, 9]}
    assert is_certified([*row, {"start": [8, 0, 3.62], "downwash": 3.0}], bounds=bounds)
    assert not is_certified([*row, {"start": [8, 0, 3.6], "downwash": 3.0}], bounds=bounds)
