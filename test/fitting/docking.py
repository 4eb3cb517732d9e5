"""Robots that are not the model, and whether their fitted keys let them dock without a touch.

The robots are stepped every 5 ms by code that shares nothing with the fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import ccpa_ros
from ccpa_ros.files.log import Log
from ccpa_ros.model.plan import Plan

STEP = 0.005
DIAMETER = 0.5


@dataclass(frozen=True)
class Machine:
    """``delay`` holds up the setpoints, and ``loop_delay`` all that the controller puts out."""

    gain: float = 3.0
    damping: float | None = None
    noise: float = 4e-4
    delay: float = 0.0
    loop_delay: float = 0.0
    lag: float = 0.0
    top_speed: float = np.inf
    top_acceleration: float = np.inf
    per_axis: bool = False
    wind: float = 0.0

    def follow(self, setpoints, random, runs=1):
        """The positions (n, runs, d) for the setpoints (n, d), from rest."""
        x = np.tile(setpoints[0], (runs, 1))
        v, thrust = 0 * x, 0 * x
        kicks = np.sqrt(self.noise * STEP) * random.standard_normal((len(setpoints), *x.shape))
        late, outputs = round(self.delay / STEP), [0 * x] * round(self.loop_delay / STEP)
        ease, path = STEP / (STEP + self.lag), np.empty_like(kicks)
        for i, kick in enumerate(kicks):
            path[i] = x
            pull = self.gain * (setpoints[max(i - late, 0)] - x) + self.wind
            outputs.append(pull if self.damping is None else pull - self.damping * v)
            output = outputs.pop(0)
            if self.damping is None:
                wanted = ease * (self._cut(output, self.top_speed) - v) / STEP
                v = v + STEP * self._cut(wanted, self.top_acceleration)
                x = x + STEP * v + kick
            else:
                thrust = thrust + ease * (self._cut(output, self.top_acceleration) - thrust)
                v = self._cut(v + STEP * thrust + kick, self.top_speed)
                x = x + STEP * v
        return path

    def _cut(self, vectors, limit):
        if limit == np.inf:
            return vectors
        sizes = np.abs(vectors) if self.per_axis else np.sqrt((vectors**2).sum(1, keepdims=True))
        return vectors * (limit / np.maximum(sizes, limit))


def route(kind, seconds, random, dimension=2):
    """Setpoints (n, d). Gentle ones ask for about 0.3 m/s, and the rest for 1 m/s or more."""
    times = np.arange(0, seconds, STEP)
    if kind == "gentle sines":
        return 0.5 * np.sin(np.outer(times, [0.6, 0.7, 0.5][:dimension]))
    knots = np.append(0, np.cumsum(random.uniform(2.5, 4.5, int(seconds))))
    reach = {"gentle ramps": 0.5, "brisk ramps": 2.0, "steps": 0.6}[kind]
    places = random.uniform(-reach, reach, (len(knots), dimension))
    if kind == "steps":
        return places[knots.searchsorted(times, side="right") - 1]
    return np.column_stack([np.interp(times, knots, axis) for axis in places.T])


def log_of(machine, kind, seed=0, seconds=120, dimension=2, sensor=0.003):
    """At 50 Hz."""
    random = np.random.default_rng(seed)
    setpoints = route(kind, seconds, random, dimension)
    positions = machine.follow(setpoints, random)[::4, 0]
    positions += sensor * random.standard_normal(positions.shape)
    return Log(4 * STEP * np.arange(len(positions)), setpoints[::4], positions)


class Docking(NamedTuple):
    """In m: the smallest gap that is certified, and the smallest that any run left.

    ``used`` is the share of the tracking error by which the runs' mean left the plan's.
    """

    certified_gap: float
    least_gap: float
    touches: int
    used: float


def fleet(keys, criterion, robots):
    data = {"criterion": criterion, "defaults": {"diameter": DIAMETER, **keys}, "robots": robots}
    return ccpa_ros.scenario_from_data(data)


def planned_approach(keys, start):
    """The product's own plan from ``start`` to the origin."""
    mover = {"name": "mover", "start": list(start), "goal": [0.0] * len(start)}
    return ccpa_ros.plan(fleet(keys, "cantelli", [mover])).plans["mover"]


def hardest_approach(keys, start):
    """Full acceleration, the top speed if there is room for it, and full braking."""
    distance = np.linalg.norm(start)
    for share in np.arange(0.99, 0.5, -0.03):
        most = share * keys["max_acceleration"]
        speed = min(share * keys["max_speed"], np.sqrt(distance * most))
        times = np.arange(0, distance / speed + speed / most + 0.3, 0.02)
        corners = 0.04 + np.array(
            [0, speed / most, distance / speed, distance / speed + speed / most]
        )
        speeds = np.interp(times, corners, [0, speed, speed, 0])
        covered = np.append(0, np.cumsum(speeds[1:] + speeds[:-1]))
        mean = np.outer(1 - covered / covered[-1], start)
        force = -np.outer(speeds, start) / distance
        if "damping" in keys:
            force = force * keys["damping"] + np.gradient(force, times, axis=0)
        plan = Plan(times, mean + force / keys["gain"], True)
        alone = fleet(keys, "cantelli", [{"name": "mover", "start": list(start)}])
        if ccpa_ros.certify(alone, {"mover": plan}).certified:
            return plan
    raise AssertionError("no approach keeps the limits")


def smallest_gap(keys, criterion, start, plan, width=DIAMETER):
    """How near beyond the origin a robot may be parked, and where that is."""
    beyond = -np.asarray(start) / np.linalg.norm(start)
    low, high = 0.0, 4.0
    for _ in range(12):
        gap = (low + high) / 2
        place = beyond * (width + gap)
        robots = [{"name": "mover", "start": list(start)}, {"name": "parked", "start": list(place)}]
        plans = {"mover": plan, "parked": Plan.hold(place)}
        fits = ccpa_ros.certify(fleet(keys, criterion, robots), plans).certified
        low, high = (low, gap) if fits else (gap, high)
    return high, beyond * (width + high)


def dock(machine, keys, approach, start, runs=100):
    """For each criterion, what happens when ``machine`` drives up to a parked one like it."""
    random, plan = np.random.default_rng(0), approach(keys, start)
    times = np.arange(0, plan.end + 3, STEP)
    setpoints = plan.setpoint(times)
    mover, jitter = (machine.follow(each, random, runs) for each in (setpoints, 0 * setpoints))
    robot = fleet(keys, "cantelli", [{"name": "mover", "start": list(start)}]).robots[0]
    missed = np.linalg.norm(mover.mean(axis=1) - robot.follow(plan).mean(times), axis=1).max()
    results = {}
    for criterion in ("cantelli", "tube"):
        gap, place = smallest_gap(keys, criterion, start, plan)
        gaps = np.linalg.norm(mover - place - jitter, axis=2).min(axis=0) - DIAMETER
        used = missed / keys["tracking_error"]
        results[criterion] = Docking(gap, gaps.min(), int((gaps <= 0).sum()), used)
    return results
