"""Random plants and plans, with the bodies sized to sit right at the threshold.

Set CCPA_EXAMPLES for a longer run.
"""

import os
from dataclasses import replace

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import KINDS, Oracle, random_covariance, random_plan, random_plant
from worst_case import Encounter

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.world import Box, Disc, World
from ccpa_ros.safety.certificate import certify
from ccpa_ros.safety.check import check_plans
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.limits import speeding_time
from ccpa_ros.safety.rules import Body, Rules

examples = settings(max_examples=int(os.environ.get("CCPA_EXAMPLES", 24)))
seeds = st.integers(0, 2**32)

HAIR = 1e-7
"""How far past the threshold, in m, the bodies are put."""


class Scene:
    """Two robots, or one and an obstacle, with the size of the bodies left open."""

    def __init__(self, seed, against):
        rng = np.random.default_rng(seed)
        d = int(rng.integers(1, 4))
        self.delta = float(rng.choice([0.3, 0.05, 0.05, 0.002]))
        self.slack = float(rng.choice([0.0, 0.0, 0.02, 0.4]))
        self.robots, self.plans = [], {}
        for name, side in [("a", -1), ("b", 1)][: 2 if against == "robot" else 1]:
            start = rng.uniform(-1, 1, d) + side * (6 if d == 1 else 2.5) * np.eye(d)[0]
            plant = random_plant(rng, d, rng.choice(KINDS), noise=self.delta / 2)
            spread = random_covariance(rng, d, self.delta / 10)
            self.robots.append(Robot(name, plant, 1.0, start, [], spread))
            self.plans[name] = random_plan(rng, start)

        low = rng.uniform(-1, 1, d) + 1.5 * np.eye(d)[0]
        high, self.radius = low + rng.uniform(0, 2, d) * rng.integers(0, 2, d), 0.0
        if against == "robot":
            self.world, low, high = World(), 0.0, 0.0
        elif against == "disc":
            self.world, high, self.radius = World((Disc(low, 0.2),)), low, 0.2
        elif against == "box":
            self.world = World((Box(low, high),))
        else:
            self.world = World(bounds=Box(np.full(d, -1e3), np.append(2.5, np.full(d - 1, 1e3))))
            low, high = np.append(2.5, np.full(d - 1, -np.inf)), np.inf
        self.trajectories = [robot.follow(self.plans[robot.name]) for robot in self.robots]
        slack = self.slack if against == "robot" else 0.0
        self.truth = Encounter(self.trajectories, slack, low, high)

    def scenario(self, contact, **changes):
        """With bodies that touch when ``contact`` m from the other's centre or the box."""
        diameter = contact if len(self.robots) == 2 else 2 * (contact - self.radius)
        assume(diameter > 0.01)
        robots = [
            Robot(r.name, r.plant, diameter, r.start, [], r.start_covariance) for r in self.robots
        ]
        return Scenario(robots, self.world, self.delta, timing_slack=self.slack, **changes)


scenes = st.builds(Scene, seeds, st.sampled_from(["robot"] * 3 + ["box", "disc", "wall"]))


@examples
@given(scenes)
def test_nothing_unsafe_is_certified(scene):
    scenario = scene.scenario(scene.truth.least(scene.delta) + HAIR)
    for criterion in ("cantelli", "whittle", "chebyshev"):
        assert not certify(replace(scenario, criterion=criterion), scene.plans).certified
    published = [
        Body(robot.name, robot.diameter, Forecast.of(trajectory))
        for robot, trajectory in zip(scenario.robots, scene.trajectories, strict=True)
    ]
    assert find_conflicts(published, Rules.of(scenario), only=published[-1].name)


@settings(examples, max_examples=examples.max_examples // 3)
@given(scenes)
def test_the_grid_certifies_nothing_unsafe_either(scene):
    scenario = scene.scenario(scene.truth.least(scene.delta) + 1e-3)
    assert not check_plans(scenario, scene.plans, "grid").certified


@examples
@given(scenes)
def test_a_worst_case_risk_under_delta_over_1_1_is_certified(scene):
    stricter = scene.delta / 1.1
    contact = scene.truth.least(stricter) - 1e-5
    certificate = certify(scene.scenario(contact), scene.plans)
    # The dense search can miss a minimum, so a conflict passes if it turns out to be real.
    for conflict in certificate.conflicts:
        assert not conflict.undecided
        assert scene.truth.near(conflict.t, stricter) < contact


@examples
@given(scenes)
def test_the_smallest_margin_is_the_true_one(scene):
    least = scene.truth.least(scene.delta)
    closest = certify(scene.scenario(least / 2), scene.plans).closest
    assert closest.value <= (least / 2) * (1 + 2e-3) + 2e-4
    assert scene.truth.near(closest.t, scene.delta) <= closest.value + least / 2 + 1e-3


@examples
@given(seeds, st.sampled_from(KINDS))
def test_speed_limits_are_decided_at_the_peak(seed, kind):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 4))
    robot = Robot("a", random_plant(rng, d, kind), 1.0, rng.normal(size=d))
    trajectory = robot.follow(random_plan(rng, robot.start))
    oracle = Oracle(robot.plant, trajectory.plan, trajectory.initial)
    velocities = oracle.on_grid((trajectory.plan.end + 5) / 4000, 4000)[1]
    peak = np.linalg.norm(
        np.vstack([velocities, oracle.velocity(trajectory.plan.times)]), axis=1
    ).max()
    assume(peak > 1e-3)
    assert speeding_time(trajectory, peak * (1 - 1e-6)) is not None
    if (time := speeding_time(trajectory, peak * 1.001)) is not None:
        around = np.maximum(time + np.array([-1e-12, 0.0]), 0.0)
        assert np.linalg.norm(oracle.velocity(around), axis=1).max() > peak
