import numpy as np
import pytest

from ccpa_ros.safety.direct import minimise


def branin(points):
    x, y = (15 * points - [5, 0]).T
    bowl = (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def test_it_finds_branins_minimum_in_about_as_many_samples_as_jones_did():
    _, value, samples = minimise(branin, 2, 200)
    assert value == pytest.approx(0.397887, rel=1e-4)
    assert 200 <= samples < 240


def test_it_leaves_a_broad_valley_for_a_narrow_and_deeper_one():
    def valleys(points):
        return np.minimum(np.abs(points[:, 0] - 0.3), 30 * np.abs(points[:, 0] - 0.91) - 0.1)

    point, value, _ = minimise(valleys, 1, 300)
    assert (point[0], value) == pytest.approx((0.91, -0.1), abs=1e-3)


def test_a_flat_function_ends():
    assert minimise(lambda points: np.zeros(len(points)), 2, 50)[2] < 100
