import numpy as np
import pytest

from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.simulation.referee import Referee


def referee(**world):
    robots = [
        {"name": "a", "start": [-4, 0], "goal": [4, 0]},
        {"name": "b", "start": [0, 4], "goal": [0, -4]},
    ]
    defaults = {"diameter": 0.5, "gain": 3.0, "noise": 0.0}
    return Referee(scenario_from_data({"robots": robots, "defaults": defaults, **world}))


def test_a_collision_between_two_steps_is_seen():
    judge = referee()
    (collision,) = judge.watch(np.array([[[-4, 0], [0, 4]], [[4, 0], [0, -4.0]]]), 1.0, 1.02)
    assert (collision.robot, collision.other, collision.t) == ("a", "b", 1.0)
    assert judge.min_clearance == pytest.approx(-0.5)


def test_crossing_the_same_point_at_different_times_is_no_collision():
    judge = referee()
    assert not judge.watch(np.array([[[-4, 0], [0, 5]], [[4, 0], [0, -3.0]]]), 0.0, 0.02)
    assert judge.min_clearance == pytest.approx(np.sqrt(0.5) - 0.5)


def test_a_lasting_overlap_counts_once():
    judge = referee()
    together, apart = np.array([[[0, 0], [0.1, 0]]] * 2), np.array([[[0, 0], [3.0, 0]]] * 2)
    assert [len(judge.watch(path, 0, 1)) for path in (together, together, apart, together)] == [
        *(1, 0, 0, 1)
    ]
    assert judge.collisions == 2


def test_thin_obstacles_and_walls_are_hit():
    judge = referee(
        obstacles=[{"min": [0, -1], "max": [0.01, 1]}], bounds={"min": [-5, -5], "max": [5, 5]}
    )
    hits = judge.watch(np.array([[[-4, 0], [0, 4]], [[4, 0], [0, 4.8]]]), 0.0, 0.02)
    assert {(hit.robot, hit.other) for hit in hits} == {("a", "obstacle 1"), ("b", "wall y max")}


def test_arrivals():
    assert referee().arrived(np.array([[4.05, 0], [0, -3.8]])) == ["a"]
