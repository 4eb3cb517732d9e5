"""Route beside ORCA and a centralised nonlinear program, on the same scenes in one run.

Needs the `bench` extra. Each row is measured in a process of its own.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ccpa_ros.coordination.offline import plan
from ccpa_ros.examples import scenes
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.rules import Rules

TICK = 0.05
SCENES = {
    "circle8": lambda: scenes.circle(8),
    "circle32": lambda: scenes.circle(32),
    "circle128": lambda: scenes.circle(128),
    "open30": lambda: scenes.grid(0, robots=30, blocked=0.0) | {"bounds": None},
}


class Result(NamedTuple):
    """Noise-free paths (ticks, robots, 2), a maker of noisy ones, and the CPU seconds used."""

    paths: Array
    noisy: Callable[[np.random.Generator], Array]
    seconds: float
    certified: bool = False


def ends(scenario: Scenario) -> tuple[Array, Array]:
    starts = [robot.start for robot in scenario.robots]
    return np.array(starts), np.array([robot.goals[-1].position for robot in scenario.robots])


def tracked(scenario: Scenario, paths: Array, rng: np.random.Generator) -> Array:
    """``paths`` plus the plant's tracking error, an Ornstein-Uhlenbeck process."""
    plant = scenario.robots[0].plant
    decay = np.exp(-plant.gain[0, 0] * TICK)
    errors = rng.normal(0, np.sqrt(plant.steady_covariance[0, 0] * (1 - decay**2)), paths.shape)
    errors[0] = 0
    for tick in range(1, len(errors)):
        errors[tick] += decay * errors[tick - 1]
    return paths + errors


def route(scenario: Scenario) -> Result:
    began = time.process_time()
    outcome = plan(scenario, clock=time.process_time)
    seconds = time.process_time() - began
    if not outcome.plans:
        raise RuntimeError(outcome.failure)
    times = np.arange(0, max(each.end for each in outcome.plans.values()) + 1, TICK)
    means = [robot.follow(outcome.plans[robot.name]).mean(times) for robot in scenario.robots]
    paths = np.stack(means, axis=1)
    return Result(paths, lambda rng: tracked(scenario, paths, rng), seconds, outcome.certified)


def orca(scenario: Scenario) -> Result:
    """20 Hz, a 2 s horizon, a 5 cm margin and a 0.3 rad bias to the right; no lag."""
    import pyrvo

    (starts, goals), robot = ends(scenario), scenario.robots[0]
    speed, kick = robot.max_speed, np.sqrt(robot.plant.noise[0, 0] * TICK)

    def run(rng: np.random.Generator | None) -> Array:
        world = pyrvo.RVOSimulator(TICK, 5.0, 10, 2.0, 2.0, robot.diameter / 2 + 0.05, speed)
        agents = [world.add_agent(tuple(start)) for start in starts]
        paths = [starts]
        for _ in range(int(4 * lengths(goals - starts).max() / speed / TICK)):
            wanted = (goals - paths[-1]) @ [1, 1j]
            distances = np.abs(wanted)
            if distances.max() < scenario.goal_tolerance:
                break
            # The bias ends near the goal, which the robot would otherwise spiral into.
            wanted *= (
                np.exp(-0.3j * (distances > 1.0)) * speed / np.maximum(distances, speed * TICK)
            )
            for agent, velocity in zip(agents, wanted.tolist(), strict=True):
                world.set_agent_pref_velocity(agent, (velocity.real, velocity.imag))
            world.do_step()
            places = np.array([world.get_agent_position(agent).to_tuple() for agent in agents])
            if rng is not None:
                places += rng.normal(0, kick, places.shape)
                for agent, place in zip(agents, places.tolist(), strict=True):
                    world.set_agent_position(agent, tuple(place))
            paths.append(places)
        return np.array(paths)

    began = time.process_time()
    paths = run(None)
    return Result(paths, run, time.process_time() - began)


def nlp(scenario: Scenario, knots: int = 40) -> Result:
    """Least makespan plus a little effort, with our clearance at the knots; no lag."""
    import casadi

    began = time.process_time()
    (starts, goals), robot = ends(scenario), scenario.robots[0]
    count, steady = len(starts), robot.plant.steady_covariance
    clearance = -float(Rules.of(scenario).criterion.margin([0, 0], steady, steady, robot.diameter))
    first, second = (index.tolist() for index in np.triu_indices(count, 1))

    inner, duration = casadi.SX.sym("inner", count, 2 * (knots - 1)), casadi.SX.sym("duration")
    axes = [
        casadi.horzcat(starts[:, axis], part, goals[:, axis])
        for axis, part in enumerate(casadi.horzsplit(inner, knots - 1))
    ]
    steps = sum((axis[:, 1:] - axis[:, :-1]) ** 2 for axis in axes)
    gaps = sum((axis[first, 1:-1] - axis[second, 1:-1]) ** 2 for axis in axes)
    limit = (robot.max_speed * duration / knots) ** 2
    problem = {
        "x": casadi.vertcat(casadi.vec(inner), duration),
        "f": duration + casadi.sum1(casadi.vec(steps)) / count,
        "g": casadi.vertcat(casadi.vec(limit - steps), casadi.vec(gaps) - clearance**2),
    }
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-4}}
    solver = casadi.nlpsol("fleet", "ipopt", problem, options)

    share, trips = np.arange(1, knots)[:, None, None] / knots, goals - starts
    guess = starts + share * trips + 0.2 * np.sin(np.pi * share) * (trips @ [[0, -1], [1, 0]])
    longest = 1.2 * lengths(trips).max() / robot.max_speed
    lowest = np.append(np.full(guess.size, -np.inf), 0.0)
    answer = solver(x0=np.append(guess.transpose(2, 0, 1), longest), lbx=lowest, lbg=0, ubg=np.inf)
    seconds = time.process_time() - began
    if not solver.stats()["success"]:
        raise RuntimeError(solver.stats()["return_status"])

    *flat, makespan = answer["x"].full().ravel()
    corners = np.reshape(flat, (2, knots - 1, count)).transpose(1, 2, 0)
    corners = np.concatenate([[starts], corners, [goals]]).reshape(knots + 1, -1)
    times, marks = np.arange(0, makespan + 1, TICK), np.linspace(0, makespan, knots + 1)
    paths = np.array([np.interp(times, marks, each) for each in corners.T]).T.reshape(-1, count, 2)
    return Result(paths, lambda rng: tracked(scenario, paths, rng), seconds)


METHODS = {"route": route, "ORCA": orca, "IPOPT": nlp}


def collisions(paths: Array, diameter: float) -> int:
    """Pairs that touch at any time, moving straight between ticks."""
    count = 0
    for robot in range(paths.shape[1] - 1):
        offsets = paths[:, robot + 1 :] - paths[:, robot, None]
        moves = np.diff(offsets, axis=0)
        share = -(offsets[:-1] * moves).sum(axis=2) / np.maximum((moves**2).sum(axis=2), 1e-18)
        closest = lengths(offsets[:-1] + np.clip(share, 0, 1)[..., None] * moves)
        count += int((closest.min(axis=0) < diameter).sum())
    return count


def measure(scene: str, method: str, runs: int) -> str:
    """One row of the table."""
    scenario = scenario_from_data({k: v for k, v in SCENES[scene]().items() if v is not None})
    try:
        result = METHODS[method](scenario)
    except RuntimeError as error:
        return f"| {scene} | {method} | failed: {error} |"
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    goals, tolerance = ends(scenario)[1], scenario.goal_tolerance
    away = lengths(result.paths - goals) > tolerance
    arrivals = np.where(away[-1], np.inf, (away * np.arange(1, len(away) + 1)[:, None]).max(axis=0))
    hits, successes = [], 0
    for seed in range(runs):
        paths = result.noisy(np.random.default_rng(seed))
        hits.append(collisions(paths, scenario.robots[0].diameter))
        arrived = (lengths(paths[-20:] - goals).min(axis=0) <= tolerance).all()
        successes += int(arrived and not hits[-1])
    return (
        f"| {scene} | {method} | {'yes' if result.certified else 'no'} | {successes}/{runs} "
        f"| {arrivals.max() * TICK:.2f} | {arrivals.sum() * TICK:.0f} "
        f"| {lengths(np.diff(result.paths, axis=0)).sum():.0f} | {np.mean(hits):.2f} "
        f"| {result.seconds:.2f} | {megabytes:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--runs", type=int, default=20, help="noisy runs for each row")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for each row")
    args = parser.parse_args()
    if not (find_spec("pyrvo") and find_spec("casadi")):
        sys.exit('the peers are missing: run pip install ".[bench]" in the checkout')
    print(
        "| Scene | Method | Certified | Success | Makespan (s) | Sum of arrivals (s) | Path (m) "
        "| Collisions per run | CPU (s) | Peak memory (MB) |\n" + "|---" * 10 + "|"
    )
    for scene in args.scenes:
        for method in args.methods:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    row = pool.apply_async(measure, (scene, method, args.runs)).get(args.timeout)
                except multiprocessing.TimeoutError:
                    row = f"| {scene} | {method} | no answer in {args.timeout:g} s |"
            print(row, flush=True)


if __name__ == "__main__":
    main()
