"""Small scenes, and a judge that integrates the plans without the package's own formulas."""

import itertools

import numpy as np
from oracle import system
from scipy.signal import lsim

from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples.scenes import ROVER, fleet
from ccpa_ros.files.scenario import scenario_from_data

HEAD_ON = [((-3, 0), (3, 0)), ((3, 0), (-3, 0))]
DRONE = {"diameter": 0.3, "gain": [7, 7, 11], "damping": [3.5, 3.5, 6], "noise": 0.005}


def box(*corners):
    half = len(corners) // 2
    return {"min": list(corners[:half]), "max": list(corners[half:])}


def data(trips, robot=None, **keys):
    """A scenario's data from (start, goal) pairs. In ``robot``, None removes a default."""
    defaults = {k: v for k, v in {**ROVER, **(robot or {})}.items() if v is not None}
    return fleet(*zip(*trips, strict=True), defaults, **keys)


def scene(trips, robot=None, **keys):
    return scenario_from_data(data(trips, robot, **keys))


def alcove(at):
    walls = [box(-4, 0.5, at - 0.5, 1.5), box(at + 0.5, 0.5, 4, 1.5)]
    return {"bounds": box(-4, -0.5, 4, 1.5), "obstacles": walls}


def door(width=1.0, depth=0.2):
    x, y = depth / 2, width / 2
    walls = [box(-x, y, x, 2.5), box(-x, -2.5, x, -y)]
    return {"bounds": box(-4, -2.5, 4, 2.5), "obstacles": walls}


def integrated(robot, setpoints, times):
    """The mean, by scipy's integrator for inputs that are linear between samples."""
    matrix, inputs, _ = system(robot.plant)
    d = len(robot.start)
    commands = np.column_stack(
        [np.interp(times, setpoints.times, x) for x in setpoints.positions.T]
    )
    first = np.append(robot.start, np.zeros(len(matrix) - d))
    model = matrix, inputs, np.eye(len(matrix)), 0 * inputs
    return lsim(model, commands, times, X0=first)[2].reshape(len(times), -1)[:, :d]


def solved(scenario):
    """Plan, and check that the means keep apart, keep their limits and end at their goals."""
    outcome = plan(scenario)
    assert outcome.certified, outcome.failure or outcome.certificate.problems
    assert not outcome.missed_goals
    times = np.arange(0, max(each.end for each in outcome.plans.values()) + 1, 0.01)
    paths = {}
    for robot in scenario.robots:
        assert outcome.plans[robot.name].ramps[1:].all()
        path = paths[robot] = integrated(robot, outcome.plans[robot.name], times)
        speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) / 0.01
        assert speeds.max() <= 1.01 * (robot.max_speed or np.inf)
        assert np.linalg.norm(path[-1] - robot.goals[-1].position) <= scenario.goal_tolerance
        if robot.max_acceleration:
            changes = np.linalg.norm(np.diff(path[::10], 2, axis=0), axis=1) / 0.1**2
            assert changes.max() <= 1.02 * robot.max_acceleration
        assert scenario.world.clearance(path, robot.diameter).min() > robot.diameter / 2
    for one, other in itertools.combinations(paths, 2):
        gaps = np.linalg.norm(paths[one] - paths[other], axis=1)
        assert gaps.min() > (one.diameter + other.diameter) / 2
    return outcome


def arrivals(outcome):
    return np.array([times[-1] for times in outcome.arrivals.values()])
