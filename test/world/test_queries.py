"""The world's geometry against brute force."""

import numpy as np
import pytest
from brute_force import random_map, random_polygon, world_distances

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.occupancy import rectangles
from ccpa_ros.model.world import Box, Disc, OccupancyMap, Polygon, World


def scene(seed):
    """A world of each kind in turn, near or far from the origin, in 2-D or 3-D."""
    random = np.random.default_rng(seed)
    offset, d = [0.0, 5e6][seed // 4 % 2], 2 + seed // 8 % 2
    world = [
        World(maps=[random_map(random, offset, turned=False)]),
        World(maps=[random_map(random, offset, blocked=0.1), random_map(random, offset + 2)]),
        World([random_polygon(random, offset), random_polygon(random, offset + 3)]),
        World([random_polygon(random, offset)], keepouts=[random_map(random, offset)]),
    ][seed % 4]
    return world, offset + random.uniform(-6, 6, (300, d)), random


@pytest.mark.parametrize("seed", range(16))
def test_clearance_and_nearest_points_are_exact(seed):
    world, points, _ = scene(seed)
    truth = world_distances(world, points)
    assert 0 < (truth == 0).mean() < 0.9
    assert world.clearance(points).clip(0) == pytest.approx(truth, abs=1e-7)
    assert world.clearance(points, 0.4).clip(0) == pytest.approx(truth.clip(0, 0.4), abs=1e-7)
    distances, normals, owners = world.nearest(points)
    assert distances.clip(0) == pytest.approx(truth, abs=1e-7)
    feet = points - distances.clip(0)[:, None] * normals
    assert world_distances(world, feet).max() < 1e-6
    for owner in set(owners.tolist()):
        own = owners == owner
        assert world.only(owner).clearance(points[own]).clip(0) == pytest.approx(
            truth[own], abs=1e-7
        )


@pytest.mark.parametrize("seed", range(16))
def test_the_clearance_of_segments_is_the_least_along_them(seed):
    world, points, random = scene(seed)
    starts = points[world_distances(world, points) > 0][:12]
    ends = starts + random.normal(size=starts.shape) * random.choice([0, 0.3, 3], (len(starts), 1))
    samples = np.linspace(starts, ends, 120)
    sampled = world_distances(world, np.vstack(samples)).reshape(120, -1).min(axis=0)
    step = np.linalg.norm(ends - starts, axis=1) / 119
    for within in (np.inf, 0.3):
        found = world.segment_clearance(starts, ends, within).clip(0)
        assert (found <= sampled.clip(0, within) + 1e-7).all()
        assert (found >= sampled.clip(0, within) - step / 2 - 1e-7).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_raster_holds_the_clearance_of_its_points(seed):
    world, points, _ = scene(seed)
    low, shape = points.min(axis=0), (53, 37, 2)[: points.shape[1]]
    lattice = low + 0.21 * np.indices(shape).reshape(len(shape), -1).T
    for within in (0.5, 30.0):
        raster = world.raster(low, 0.21, shape, within)
        assert raster.ravel() == pytest.approx(world.clearance(lattice, within), abs=1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_many_discs_boxes_and_walls(d):
    random = np.random.default_rng(d)
    lows, sizes = random.uniform(-40, 40, (700, d)), random.exponential(0.02 * d**3, (700, d))
    obstacles = [Box(low, low + size) for low, size in zip(lows[:400], sizes, strict=False)]
    obstacles += [Disc(low, size[0]) for low, size in zip(lows[400:], sizes[400:], strict=True)]
    world = World(obstacles, Box([-41] * d, [41] * d))
    points = random.uniform(-42, 42, (5000, d))[:, None]
    boxes = np.linalg.norm(points - points.clip(lows, lows + sizes), axis=2)[:, :400]
    discs = (np.linalg.norm(points - lows, axis=2) - sizes[:, 0])[:, 400:]
    truth = np.hstack([boxes, discs, 41 - np.abs(points[:, 0])]).min(axis=1)
    assert world.clearance(points[:, 0]).clip(0) == pytest.approx(truth.clip(0), abs=1e-9)
    rows, parts = world.near(points[:, 0], points[:, 0], 1.0)
    close = np.argwhere(np.hstack([boxes, discs]) <= 1)
    assert set(map(tuple, close.tolist())) <= set(
        zip(rows.tolist(), parts.owners.tolist(), strict=True)
    )


@pytest.mark.parametrize("share", [0.0, 0.05, 0.5, 0.95, 1.0])
def test_rectangles_cover_each_blocked_cell_once_and_no_other(share):
    cells = np.random.default_rng(0).random((37, 23)) < share
    painted = np.zeros(cells.shape, int)
    for left, bottom, right, top in rectangles(cells):
        painted[bottom:top, left:right] += 1
    assert (painted == cells).all()


def test_an_empty_world_is_clear_everywhere():
    points = np.zeros((3, 2))
    assert World().is_empty
    assert (World().clearance(points) == np.inf).all()
    assert (World().nearest(points).owners == -1).all()
    assert (World().raster([0, 0], 1.0, (3, 4), 2.0) == 2).all()
    assert len(World().near(points, points, 5.0)[1]) == 0


def test_a_keepout_blocks_cells_of_50_or_more_and_nothing_outside():
    layer = OccupancyMap.from_occupancy([0, 49, 50, 100, -1, 0], 3, 2, 1.0, (10, 0, np.pi / 2))
    points = np.array([[9.5, 0.5], [9.5, 1.5], [9.5, 2.5], [8.5, 0.5], [8.5, 1.5], [50, 50]])
    closed = [False, False, True, True, False, False]
    assert layer.covers(points).tolist() == closed
    base = World([Disc([0, 0], 1)])
    world = base.with_keepouts(layer)
    assert (world.clearance(points) <= 0).tolist() == closed
    assert world.names == ("obstacle 1", "keep-out area")
    assert world.digest == base.digest
    assert (world.with_keepouts().clearance(points) > 0).all()
    assert World(keepouts=[OccupancyMap.from_occupancy([], 0, 0, 0.0, (0, 0, 0))]).is_empty
    with pytest.raises(InvalidValue, match="5 cells, not 3 x 2"):
        OccupancyMap.from_occupancy([0] * 5, 3, 2, 1.0, (0, 0, 0))


def test_the_digest_tells_apart_just_the_worlds_that_differ():
    cells, other = np.eye(4, dtype=bool), np.eye(4, k=1, dtype=bool)
    disc, box, grid = Disc([0, 0], 1), Box([0, 0], [1, 1]), OccupancyMap(cells, 1.0)
    worlds = [
        World(),
        World([disc]),
        World([Disc([0, 0], 1.001)]),
        World([box]),
        World(bounds=box),
        World([disc, box]),
        World([Polygon([[0, 0], [1, 0], [0, 1]])]),
        World([Polygon([[0, 0], [1, 0], [0, 2]])]),
        World(maps=[grid]),
        World(maps=[OccupancyMap(other, 1.0)]),
        World(maps=[OccupancyMap(cells.reshape(2, 8), 1.0)]),
        World(maps=[OccupancyMap(cells, 0.5)]),
        World(maps=[OccupancyMap(cells, 1.0, (0, 0, 0.1))]),
        World(maps=[grid, OccupancyMap(cells, 0.5)]),
        World(maps=[OccupancyMap(cells, 0.5), grid]),
    ]
    assert len({world.digest for world in worlds}) == len(worlds)
    assert World([box, Disc([-0.0, 0], 1)]).digest == World([disc, box]).digest
    assert World(maps=[OccupancyMap(cells, 1.0, name="copy")]).digest == World(maps=[grid]).digest
