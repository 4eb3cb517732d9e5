"""Single lanes, dead ends and junctions."""

import itertools

import numpy as np
import pytest
from route_support import box, scene, solved

from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.planning.route.knot import pebbles


def random_graph(rng, count):
    """A tree, and sometimes one more edge."""
    pairs = {(int(rng.integers(max(node - 3, 0), node)), node) for node in range(1, count)}
    pairs |= (
        {tuple(sorted(rng.choice(count, 2, replace=False).tolist()))}
        if rng.random() < 0.3
        else set()
    )
    both = [*pairs, *(pair[::-1] for pair in pairs)]
    return [[(b, 1 << a | 1 << b) for a, b in sorted(both) if a == node] for node in range(count)]


def reachable(edges, start):
    """Every arrangement, by trying all moves."""
    seen, pending = {start}, [start]
    while pending:
        state = pending.pop()
        for robot, place in enumerate(state):
            for target, _ in edges[place]:
                after = (*state[:robot], target, *state[robot + 1 :])
                if target not in state and after not in seen:
                    seen.add(after)
                    pending.append(after)
    return seen


@pytest.mark.parametrize("first_try", [0, 4000], ids=["by stages", "all at once"])
def test_pebbles_are_moved_legally_whenever_a_complete_search_can(first_try, monkeypatch):
    monkeypatch.setattr(pebbles, "_ALL_AT_ONCE", first_try)
    verdicts = []
    for rng in map(np.random.default_rng, range(60)):
        edges = random_graph(rng, 7)
        starts, goals = (rng.permutation(7)[:4].tolist() for _ in range(2))
        stages = pebbles.solve_pebbles(edges, list(zip(starts, goals, strict=True)), 10**5, bool)
        verdicts.append(stages is not None)
        assert verdicts[-1] == (tuple(goals) in reachable(edges, tuple(starts)))
        for robot, source, target in itertools.chain(*stages or []):
            assert (
                starts[robot] == source and target not in starts and target in dict(edges[source])
            )
            starts[robot] = target
        assert stages is None or starts == goals
    assert 10 < sum(verdicts) < 55


@pytest.mark.parametrize(
    ("puzzle", "keys"),
    [
        ((0, 4, 9), {}),
        ((0, 4, 9), {"coordination": "priority", "timing_slack": 1.0}),
        ((0, 7, 12), {}),
    ],
    ids=str,
)
def test_a_grid_puzzle_is_solved(puzzle, keys):
    solved(scenario_from_data(scenes.puzzle(*puzzle) | keys))


def test_unlike_robots_with_limits_reverse_their_order_in_a_dead_end():
    lane = {"bounds": box(-2.5, -2, 4.5, 2), "obstacles": [box(0, 0.5, 5, 2), box(0, -2, 5, -0.5)]}
    fleet = scenes.fleet(*(np.outer(x, [1, 0]) for x in ([1, 2, 3, 4], [4, 3, 2, 1])), **lane)
    fleet["robots"][1] |= {"max_speed": 0.4, "max_acceleration": 0.3, "diameter": 0.6}
    fleet["robots"][2] |= {"gain": 8, "damping": 5, "max_acceleration": 1.0}
    solved(scenario_from_data(fleet))


def test_a_knot_in_a_large_fleet_leaves_the_others_alone():
    walls = [box(0, 0.5, 4, 2.5), box(0, -2.5, 4, -0.5), box(3.5, -0.5, 4, 0.5)]
    parked = [((-8, y), (-8, y)) for y in range(-4, 4)]
    trips = [((3, 0), (1, 0)), ((2, 0), (2, 0)), ((1, 0), (3, 0))]
    plans = list(solved(scene(parked + trips, obstacles=walls)).plans.values())
    assert all(np.ptp(each.positions, axis=0).max() < 1e-9 for each in plans[: len(parked)])
