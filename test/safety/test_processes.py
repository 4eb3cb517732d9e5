"""A user's own process: the documented example against Monte Carlo, and faulty ones."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from oracle import KINDS, Oracle, random_covariance, random_plan, random_plant
from scipy.stats import skew

from ccpa_ros import check_processes
from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.world import Box, World
from ccpa_ros.safety.process import ProcessMotion, overall_rates

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "slipping_rover.py"
passing = runpy.run_path(str(EXAMPLE))["passing"]

STEP, DRAWS = 0.002, 4000
TIMES = STEP * np.arange(1, 1001)


def draws(rover, rng):
    """Euler-Maruyama paths of the example's SDE, shape (times, draws, 2)."""
    offsets, paths = np.tile(rover.offset, (DRAWS, 1)), []
    for _ in TIMES:
        kicks = rng.normal(size=(DRAWS, 3)) * STEP**0.5
        offsets = offsets * (1 - rover.gain * STEP + rover.slip * kicks[:, :1])
        offsets += rover.noise**0.5 * kicks[:, 1:]
        paths.append((rover.goal + offsets).astype(np.float32))
    return np.array(paths)


def test_the_example_prints_what_the_manual_says(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    manual = (EXAMPLE.parents[1] / "detectors.md").read_text(encoding="utf-8")
    printed = capsys.readouterr().out
    assert "0.7 m apart: certified" in printed
    assert printed in manual


def test_the_example_agrees_with_monte_carlo():
    rng, rovers = np.random.default_rng(0), passing(0.7)
    east, west = (draws(rover, rng) for rover in rovers.values())
    some = slice(99, None, 150)
    assert east[some].mean(axis=1) == pytest.approx(rovers["east"].mean(TIMES[some]), abs=0.03)
    sampled = np.array([np.cov(cloud.T) for cloud in east[some]])
    expected = rovers["east"].covariance(TIMES[some])
    assert np.einsum("kii->ki", sampled) == pytest.approx(np.einsum("kii->ki", expected), rel=0.1)
    assert skew(east[-1, :, 0]) < -0.4

    def worst_rate(shift):
        return (np.linalg.norm(east - west - [0, shift], axis=2) <= 0.5).mean(axis=1).max()

    assert check_processes(rovers, 0.5, 20.0).certified
    assert worst_rate(0.0) < 0.05
    assert check_processes(passing(0.45), 0.5, 20.0).conflicts
    assert worst_rate(-0.25) > 0.05


def test_the_examples_enclosures_contain_its_moments():
    rover, rng = passing(1.0)["east"], np.random.default_rng(1)
    starts = rng.uniform(0, 6, 300) * rng.integers(0, 2, 300)
    spans, shares = 10 ** rng.uniform(-4, 0.5, 300), rng.random(300)
    first, last, error, covariance = ProcessMotion("a", rover, 20.0).enclose(starts, starts + spans)
    times, chord = starts + shares * spans, first + shares[:, None] * (last - first)
    assert (np.linalg.norm(rover.mean(times) - chord, axis=1) <= error).all()
    assert np.linalg.eigvalsh(covariance - rover.covariance(times)).min() >= 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_global_rates_of_our_plants_are_bounds(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    robot = Robot("a", random_plant(rng, 2, kind), 1.0, [1, 2], [], random_covariance(rng, 2, 0.1))
    trajectory = robot.follow(random_plan(rng, robot.start))
    _, velocities, spreads = Oracle(robot.plant, trajectory.plan, robot.initial_state).on_grid(
        1e-3, 8000
    )
    speed, growth = overall_rates(trajectory)
    assert np.linalg.norm(velocities, axis=1).max() <= speed + 1e-9
    assert np.abs(np.linalg.eigvalsh(np.diff(spreads, axis=0))).max() / 1e-3 <= growth + 1e-12


@pytest.mark.parametrize("detector", ["adaptive", "grid"])
def test_a_process_meets_our_plants_and_the_world_until_the_horizon(detector):
    ours = Robot("ours", Plant(2, 3.0, 0.0025), 0.5, [3.9, 0]).follow(Plan.hold([3.9, 0.0]))
    fleet = {"east": passing(1.0)["east"], "ours": ours}
    sizes = {"east": 0.4, "ours": 0.5}
    assert check_processes(fleet, sizes, 0.5, detector=detector).certified
    assert check_processes(fleet, sizes, 5.0, detector=detector).conflicts
    world = World(bounds=Box([-4.1, -9], [9, 9]))
    (conflict,) = check_processes(fleet, sizes, 0.5, world=world, detector=detector).conflicts
    assert (conflict.robots, conflict.obstacle) == (("east",), "wall x min")


def altered(**methods):
    rovers = passing(1.0)
    given = {name: getattr(rovers["east"], name) for name in ("mean", "covariance", "rate_bounds")}
    kept = {name: method for name, method in {**given, **methods}.items() if method}
    return {**rovers, "east": SimpleNamespace(**kept)}


@pytest.mark.parametrize("detector", ["direct", "belief", "lattice"])
def test_sampling_needs_no_rate_bounds(detector):
    detection = check_processes(altered(rate_bounds=None), 0.5, 5.0, detector=detector)
    assert detection.verdict == "no conflict found"


@pytest.mark.parametrize("detector", ["adaptive", "grid"])
@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"rate_bounds": None}, "east.rate_bounds: is missing"),
        ({"rate_bounds": lambda *_: (1.0, 10.0)}, "the mean changes faster"),
        ({"rate_bounds": lambda *_: (10.0, 0.0)}, "the covariance changes faster"),
        ({"rate_bounds": lambda *_: (np.nan, 1.0)}, "east.rate_bounds: must be finite"),
        ({"rate_bounds": lambda *_: (-1.0, 1.0)}, "negative"),
        ({"rate_bounds": lambda *_: 10.0}, "two numbers"),
        ({"mean": lambda t: np.full((len(t), 2), np.nan)}, "east.mean: must be finite"),
        ({"mean": lambda t: t}, "east.mean: must have the shape"),
        ({"mean": lambda t: t[:, None]}, "same number of coordinates"),
        ({"covariance": lambda t: np.eye(2)}, "east.covariance: must have the shape"),
        ({"covariance": lambda t: -np.ones((len(t), 2, 2))}, "positive semi-definite"),
    ],
)
def test_a_faulty_process_is_refused_by_name(detector, methods, cause):
    with pytest.raises(InvalidValue, match=cause):
        check_processes(altered(**methods), 0.5, 5.0, detector=detector)
