"""Maps as a laser draws them: a lone robot finds every way that is wide enough."""

from dataclasses import replace

import numpy as np
import pytest
from route_support import HEAD_ON, scene, solved
from scipy.ndimage import distance_transform_edt, label

from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.model.world import OccupancyMap, World

CELL = 0.05
NEEDED = 0.25 + 0.089
"""The rover's radius and its allowance for noise, in m."""


def scanned(rng, size=200):
    """Ragged walls at any angle with gaps of many widths, and specks."""
    blocked = rng.random((size, size)) < 0.0004
    for _ in range(12):
        start, angle = rng.uniform(0, size, 2), rng.uniform(0, np.pi)
        along = np.arange(0, rng.uniform(30, 120), 0.25)
        along = along[np.abs(along - rng.uniform(10, 60)) > rng.uniform(7, 12)]
        cells = start + along[:, None] * [np.cos(angle), np.sin(angle)]
        cells = (cells + rng.normal(0, 0.5, cells.shape)).astype(int)
        blocked[tuple(cells[((cells >= 0) & (cells < size)).all(axis=1)].T)] = True
    return blocked


def wide_enough(blocked, spare):
    """The largest joined set of half-cell corners that have ``spare`` m more room than needed."""
    corners = np.zeros(2 * np.array(blocked.shape) + 1, bool)
    for row, column in np.ndindex(3, 3):
        corners[
            row : row + 2 * blocked.shape[0] : 2, column : column + 2 * blocked.shape[1] : 2
        ] |= blocked
    corners[[0, -1]] = corners[:, [0, -1]] = True
    parts, _ = label(distance_transform_edt(~corners) * CELL / 2 > NEEDED + spare)
    return np.argwhere(parts == np.bincount(parts[parts > 0]).argmax())[:, ::-1] / 2


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_robot_finds_every_way_that_is_wide_enough(seed):
    rng = np.random.default_rng(seed)
    blocked = scanned(rng)
    grid = OccupancyMap(blocked, CELL, rng.uniform(-3, 3, 3))
    world, places = World(maps=(grid,)), grid.points(wide_enough(blocked, 0.01))
    for _ in range(8):
        outcome = plan(replace(scene([rng.choice(places, 2)]), world=world))
        assert outcome.certified and not outcome.missed_goals, outcome.failure


def test_a_fleet_crosses_a_scanned_map_with_slack():
    rng = np.random.default_rng(7)
    blocked = scanned(rng)
    grid = OccupancyMap(blocked, CELL)
    places, chosen = rng.permutation(grid.points(wide_enough(blocked, 0.1))), []
    for _ in range(12):
        chosen.append(places[0])
        places = places[np.linalg.norm(places - places[0], axis=1) > 1]
    fleet = scene(np.reshape(chosen, (6, 2, 2)), timing_slack=1.0)
    solved(replace(fleet, world=World(maps=(grid,))))


@pytest.mark.parametrize("keys", [{}, {"criterion": "chebyshev"}], ids=str)
def test_a_robot_gets_out_of_a_concave_polygon(keys):
    cup = [
        [-4, 2],
        [-1, 1.8],
        [-1.2, -2],
        [-4, -2],
        [-4, -1.7],
        [-1.5, -1.7],
        [-1.4, 1.5],
        [-4, 1.7],
    ]
    solved(scene(HEAD_ON, obstacles=[{"polygon": cup}], **keys))


def test_a_keep_out_area_is_gone_round():
    alone = scene(HEAD_ON[:1])
    layer = OccupancyMap(np.ones((40, 4), bool), 0.1, (-0.2, -2, 0))
    outcome = solved(replace(alone, world=alone.world.with_keepouts(layer)))
    assert np.abs(outcome.plans["r1"].positions[:, 1]).max() > 2.25


@pytest.mark.parametrize("criterion", ["chebyshev", "whittle"])
@pytest.mark.parametrize("seed", [0, 1, 4, 6])
def test_a_robot_rounds_corners_that_its_criterion_leaves_sharp(seed, criterion):
    solved(scenario_from_data({**scenes.clutter(seed, robots=2), "criterion": criterion}))
