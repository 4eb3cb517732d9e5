"""Each hard scenario, and other faults of its kind."""

from pathlib import Path

import numpy as np
import pytest
from route_support import HEAD_ON, alcove, arrivals, box, door, scene, solved

from ccpa_ros.coordination.offline import plan
from ccpa_ros.files.scenario import load_scenario

HARD = Path(__file__).parents[1] / "scenarios" / "hard"
REFUSALS = {
    "corridor_too_narrow": "r1 and r2 cannot pass",
    "goal_in_obstacle": "the goal of r1 is inside an obstacle",
    "one_goal_for_two": "r1 and r2 share a goal",
    "starts_overlap": "r1 and r2 start in collision",
}
both_modes = pytest.mark.parametrize("mode", ["auction", "priority"])


@pytest.mark.parametrize("path", sorted(HARD.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_hard_scenario_ends_as_its_first_line_says(path):
    scenario, first_line = load_scenario(path), path.read_text().splitlines()[0]
    if "Exit 0" in first_line:
        solved(scenario)
    else:
        outcome = plan(scenario)
        assert REFUSALS[path.stem] in first_line
        assert REFUSALS[path.stem] in outcome.failure
        assert (outcome.plans, outcome.rounds) == ({}, 0)


@both_modes
@pytest.mark.parametrize("at", [0.0, -2.5])
def test_two_robots_pass_wherever_the_alcove_is(at, mode):
    solved(scene(HEAD_ON, coordination=mode, **alcove(at)))


@both_modes
def test_both_robots_back_off_to_an_alcove_that_is_on_neither_way(mode):
    solved(scene([((-1, 0), (1, 0)), ((1, 0), (-1, 0))], coordination=mode, **alcove(-3)))


def test_three_robots_reverse_their_order_in_a_dead_end():
    walls = [box(0, 0.5, 4, 2.5), box(0, -2.5, 4, -0.5)]
    trips = [((3, 0), (1, 0)), ((2, 0), (2, 0)), ((1, 0), (3, 0))]
    solved(scene(trips, bounds=box(-4, -2.5, 3.5, 2.5), obstacles=walls))


@both_modes
@pytest.mark.parametrize("gap", [door(width=0.7), door(depth=3.0)], ids=["tight", "tunnel"])
def test_a_parked_robot_steps_aside_even_if_it_ranks_first(gap, mode):
    solved(scene([((0, 0), (0, 0)), HEAD_ON[0]], coordination=mode, **gap))


def test_a_robot_steps_aside_after_its_deadline_and_comes_back():
    trips = [((0, 0), (0, 0)), HEAD_ON[0]]
    solved(scene(trips, horizon=15, **door()))


def test_a_robot_gets_out_of_a_ring_of_parked_ones():
    ring = [((0.7 * np.cos(a), 0.7 * np.sin(a)),) * 2 for a in np.arange(6) * np.pi / 3]
    solved(scene([((0, 0), (4, 0)), *ring]))


def test_a_parked_robot_stays_put_when_there_is_a_short_way_round_it():
    outcome = solved(scene([HEAD_ON[0], ((0, 0), (0, 0))]))
    assert np.ptp(outcome.plans["r2"].positions, axis=0).max() < 1e-9


def test_a_scene_far_from_the_origin_gets_the_same_plan():
    def shifted(offset):
        pillar = {"center": np.add(offset, [0.0, 0.2]).tolist(), "radius": 0.5}
        return arrivals(solved(scene(np.add(HEAD_ON, offset), obstacles=[pillar])))

    assert shifted(np.array([512345.0, 5412345.0])) == pytest.approx(shifted(np.zeros(2)), abs=0.1)


@pytest.mark.parametrize("axis", np.eye(3).tolist())
def test_perfect_symmetry_is_broken_along_any_axis_and_the_later_robot_yields(axis):
    end = 2 * np.array(axis)
    outcome = solved(scene([(-end, end), (end, -end)], {"noise": 0}))
    assert arrivals(outcome)[0] < arrivals(outcome)[1] < 4.5


@pytest.mark.parametrize("slack", [0.0, 0.5])
def test_robots_two_millimetres_clear_at_the_start_can_swap_sides(slack):
    solved(scene([((0, 0), (3, 0)), ((0.628, 0), (-3, 0))], timing_slack=slack))


@pytest.mark.parametrize("gap", [0.65, 0.66, 0.67, 0.676])
def test_a_pinch_between_corners_that_is_barely_too_narrow_is_gone_round(gap):
    x, y = gap * np.array([0.35, -np.sqrt(1 - 0.35**2)])
    boxes = [box(-1.3, 0, 0, 1.4), box(x, y - 0.7, x + 1.5, y)]
    solved(scene([((0.85, 2.2), (-2.3, -0.3))], obstacles=boxes))


def test_goals_slightly_too_close_are_met_within_the_tolerance():
    solved(scene([((3, 0), (0, 0)), ((-3, 0), (0.55, 0))]))
    solved(scene([((3, 0), (0, 0.7))], bounds=box(-4, -1, 4, 1)))


@pytest.mark.parametrize(
    ("trips", "keys", "reason"),
    [
        ([((0, 0), (9, 0))], {"bounds": box(-4, -4, 4, 4)}, "the goal of r1 is outside the bounds"),
        ([((0, 0), (3.9, 0))], {"bounds": box(-4, -4, 4, 4)}, "r1 is too close to wall x max"),
        ([((0, 0), (3, 0))], {"obstacles": [box(-1, -1, 1, 1)]}, "the start of r1 is inside"),
        (HEAD_ON[:1], door(width=0.6), "r1 cannot reach its goal"),
        ([((-3, 0), (0, 0)), ((3, 0), (0.3, 0))], {}, "r1 and r2 share a goal"),
        ([((0, 0), (-3, 0)), ((0.505, 0), (3, 0))], {}, "r1 and r2 start too close"),
        ([((0,), (3,)), ((2,), (1,))], {}, "r1 and r2 cannot pass"),
    ],
)
def test_cheap_impossibilities_are_named_without_a_round(trips, keys, reason):
    outcome = plan(scene(trips, **keys))
    assert reason in outcome.failure
    assert (outcome.plans, outcome.rounds) == ({}, 0)


@both_modes
def test_a_narrow_corridor_between_boxes_is_given_up_with_the_pair_named(mode):
    walls = [box(-2, 0.5, 2, 2), box(-2, -2, 2, -0.5)]
    trips = [((-1, 0), (1, 0)), ((1, 0), (-1, 0))]
    outcome = plan(scene(trips, coordination=mode, bounds=box(-2, -2, 2, 2), obstacles=walls))
    assert "r1 and r2 cannot pass" in outcome.failure
    assert not outcome.plans
