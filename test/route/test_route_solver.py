"""The refinement's linear algebra, and what it remembers."""

import numpy as np
import pytest
from route_support import HEAD_ON, data, solved

from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.model.plant import Plant
from ccpa_ros.planning.route import repertoire
from ccpa_ros.planning.route.spline import Spline

PLANTS = {
    "line": Plant(1, 3.0, 0.01),
    "coupled": Plant(2, [[3.0, 1.0], [-0.5, 2.0]], 0.01),
    "drone": Plant(3, [7.0, 7.0, 11.0], 0.01, damping=[3.5, 3.5, 6.0]),
}


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_the_assembled_band_is_that_of_the_dense_hessian(plant):
    rng, spline, d = np.random.default_rng(0), Spline(plant, 0.2), plant.dimension
    stencil, count, degree = spline.stencil(3), 9, spline.degree

    def probes(corners):
        sides, bends = np.diff(corners, axis=0), np.diff(corners, 2, axis=0)
        means = spline.means(corners, 3).reshape(-1, 3, d).swapaxes(0, 1)
        return np.concatenate([sides[degree - 1 :], bends[degree - 2 :], *means])

    jacobian = np.stack([probes(unit.reshape(count, d)) for unit in np.eye(count * d)], axis=-1)
    forces, roots = rng.normal(size=jacobian.shape[:2]), rng.normal(size=(len(jacobian), d, d))
    stiffnesses = roots @ roots.swapaxes(1, 2)
    loads = np.vstack([forces.T, *(stiffnesses[:, i, j] for i, j in stencil.pairs)])
    band, force = stencil.assemble(loads, count)

    hessian = np.einsum("pia,pij,pjb->ab", jacobian, stiffnesses, jacobian)
    assert force == pytest.approx(np.einsum("pia,pi->a", jacobian, forces))
    for below in range(band.shape[1]):
        assert band[: count * d - below, below] == pytest.approx(np.diag(hessian, -below), abs=1e-9)


def patrol(laps, *others):
    tours = data([HEAD_ON[0], *others], {"max_acceleration": 1.0}, coordination="priority")
    del tours["robots"][0]["goal"]
    tours["robots"][0]["goals"] = [[3, 0], [-3, 0]] * laps
    tours["robots"].reverse()
    return tours


def test_a_patrol_refines_each_of_its_legs_once(monkeypatch):
    calls, refine = [], repertoire.refine
    monkeypatch.setattr(repertoire, "refine", lambda *given: calls.append(1) or refine(*given))
    solved(scenario_from_data(patrol(10)))
    assert len(calls) <= 3


def test_a_leg_is_refined_again_when_a_robot_has_come_into_its_way():
    tours = patrol(4, ((0, 30), (0, 0.5)))
    outcome = solved(scenario_from_data(tours))
    assert outcome.rounds == 0
    assert outcome.arrivals["r1"][-1] < 1.05 * 8 * 7.8
