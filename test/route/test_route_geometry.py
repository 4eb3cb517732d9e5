"""Route's formulas, each against an independent route to the same number."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import KINDS, random_covariance, random_plant
from route_support import box, door, scene

from ccpa_ros.model.plant import State
from ccpa_ros.model.scenario import CRITERIA
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.planning.route.atlas import atlas_for, obstacles_for
from ccpa_ros.planning.route.constraints import box_normal
from ccpa_ros.planning.route.moving_obstacles import allowance
from ccpa_ros.planning.route.spline import Spline
from ccpa_ros.safety.criteria import Criterion

seeds, dimensions = st.integers(0, 2**32), st.integers(1, 3)


@settings(max_examples=40)
@given(seeds, dimensions, st.sampled_from(KINDS))
def test_the_plant_follows_the_spline_exactly_from_any_state(seed, d, kind):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, d, kind)
    size = len(plant.flow.matrix)
    state, setpoint = State(rng.normal(size=size), np.zeros((size, size))), rng.normal(size=d)
    spline, goal = Spline(plant, 0.25), rng.normal(size=d)
    corners = [spline.head(state.mean, setpoint), rng.normal(size=(4, d)), *[goal] * spline.degree]
    polygon = np.vstack(corners)
    ramps = len(polygon) - spline.degree
    plan = spline.plan(polygon, 0.25 * np.arange(ramps + 1), setpoint)
    trajectory = Trajectory(plant, plan, state)
    times = 0.25 * np.arange(1, 3 * ramps + 1) / 3
    assert trajectory.mean(times) == pytest.approx(spline.means(polygon, 3), abs=1e-5)
    assert trajectory.mean(plan.end + 0.3) == pytest.approx(goal, abs=1e-5)


@settings(max_examples=60)
@given(seeds, dimensions, st.sampled_from(CRITERIA))
def test_the_criterion_is_positive_everywhere_outside_the_rounded_box(seed, d, name):
    rng = np.random.default_rng(seed)
    criterion = Criterion(name, 0.05)
    own, other = random_covariance(rng, d, 0.01), random_covariance(rng, d, 0.01)
    halves, radius = allowance(criterion, own, other, 0.5)
    offsets = rng.uniform(-1, 1, (500, d)) * 1.5 * (halves + radius)
    outside = box_normal(offsets.T, halves[:, None])[0] > radius + 1e-4
    assert outside.any()
    assert (criterion.margin(offsets[outside], own, other, 0.5) > 0).all()


@given(seeds, dimensions)
def test_the_normal_is_the_gradient_of_the_distance(seed, d):
    rng = np.random.default_rng(seed)
    offsets, halves = rng.normal(size=(d, 20)), rng.uniform(0, 1, (d, 20))
    distances, normals = box_normal(offsets, halves)
    nudged = [box_normal(offsets + 1e-8 * axis[:, None], halves)[0] for axis in np.eye(d)]
    assert (np.array(nudged) - distances) / 1e-8 == pytest.approx(normals, abs=1e-4)


def way(ends=((-3.0, 1.3), (3.0, -0.7)), **world):
    """The roadmap's path for a robot 0.5 m across that has no noise."""
    ends = np.array(ends)
    obstacles = obstacles_for(scene([ends], **world).world, Criterion(), 0.25, np.zeros((2, 2)))
    return atlas_for(obstacles, ends).cost_to_go(ends[1]).path(ends[0])


@pytest.mark.parametrize(("width", "is_open"), [(0.48, False), (0.51, True), (0.8, True)])
@pytest.mark.parametrize("depth", [0.01, 2.0])
def test_the_roadmap_passes_just_the_doors_that_the_robot_fits(width, depth, is_open):
    assert (way(**door(width, depth)) is not None) == is_open


def test_the_roadmap_does_not_slip_between_boxes_that_touch_at_a_corner():
    walls = [box(-1, -2.5, 0, 0), box(0, 0, 1, 2.5)]
    assert way(bounds=box(-4, -2.5, 4, 2.5), obstacles=walls) is None


def test_the_distance_round_a_disc_is_that_of_two_tangents_and_an_arc():
    path = way([(-3.0, 0.0), (3.0, 0.0)], obstacles=[{"center": [0, 0], "radius": 1.25}])
    distance = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    assert distance == pytest.approx(2 * np.sqrt(9 - 1.5**2) + 1.5 * np.pi / 3, rel=0.03)
