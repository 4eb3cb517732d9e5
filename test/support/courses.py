"""Robots and courses for the tests of one robot's motion."""

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario

EXACT = np.zeros((2, 2))
ROVER = Plant(2, 3.0, 0.0025)
PLANTS = [
    ROVER,
    Plant(2, [[4, 1], [0, 2]], 0.01, drift=-0.2),
    Plant(2, [6.9, 11], 0.005, 0, [3.4, 6]),
]


def scenario_with(plant=ROVER, rules=None, **keys):
    return Scenario([Robot("a", plant, 0.5, [0, 0], **keys)], **(rules or {}))


def course_along(plan, scenario, epoch=100.0):
    """Parked at the origin at ``epoch``, and following ``plan`` from a second later."""
    parked = Course.parked(scenario.envelope(scenario.robots[0]), np.zeros(2), epoch, 3)
    return parked.branch(parked.trajectory, plan, epoch + 1, epoch)


def zigzag(seed, ramps=True):
    """Through random corners at about 1 m/s."""
    corners = np.random.default_rng(seed).uniform(-0.5, 0.5, (10, 2)).cumsum(axis=0)
    return Plan(0.6 * np.arange(11), np.vstack([[0, 0], corners]), ramps)


def at_the_limits(rng, speed, acceleration, seconds=12.0, step=0.02):
    """Times, positions and velocities of a mean that speeds up, slows, turns and reverses at its
    full acceleration, from rest to rest. Points are complex numbers.
    """
    velocities, left = [0j], 0
    while len(velocities) * step < seconds or velocities[-1]:
        now = velocities[-1]
        if left <= 0:
            left = rng.uniform(0.3, 2.5) * speed / acceleration / step
            turn = rng.choice([0, 0, 1, -1])
            wanted = rng.choice([speed, speed, 0]) * np.exp(2j * np.pi * rng.random())
            wanted = -speed * now / abs(now) if now and rng.random() < 0.4 else wanted
        left -= 1
        aim = wanted if len(velocities) * step > 1 else speed
        if len(velocities) * step >= seconds:
            aim = 0j
        elif turn and now:
            aim = now * np.exp(1j * turn * min(acceleration * step / abs(now), 0.5))
        change = aim - now
        most = acceleration * step
        velocities.append(aim if abs(change) <= most else now + most * change / abs(change))
    v = np.array(velocities)
    x = np.append(0, np.cumsum(v[1:] + v[:-1]) * step / 2)
    return step * np.arange(len(v)), *(np.column_stack([z.real, z.imag]) for z in (x, v))


def smooth_plan(plant, rng, speed, acceleration):
    """Setpoints for `at_the_limits`, scaled so that the plant's mean just keeps both limits."""
    times, x, v = at_the_limits(rng, speed, acceleration)
    force = v if plant.damping is None else np.gradient(v, times, axis=0) + v @ plant.damping.T
    setpoints = x + (force - x @ plant.drift.T) @ np.linalg.inv(plant.gain).T
    setpoints[0], setpoints[-1] = 0, plant.setpoint_for(x[-1])
    mean = Robot("a", plant, 0.5, [0, 0]).follow(Plan(times, setpoints, True))
    dense = np.arange(0, times[-1] + 1, 0.002) + 1e-9
    fastest, hardest = (np.hypot(*f(dense).T).max() for f in (mean.velocity, mean.acceleration))
    return Plan(times, setpoints * 0.9999 / max(fastest / speed, hardest / acceleration), True)
