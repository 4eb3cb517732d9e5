"""Tasks that no plan can fulfil, recognised without a search."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.rules import Rules

_SOON = np.geomspace(1e-3, 3.0, 12)


class Impossibility(NamedTuple):
    """The ``robots`` concerned, and a ``reason`` that names them."""

    robots: tuple[str, ...]
    reason: str


class Errand(NamedTuple):
    """What anyone can tell of a robot's task: where it is, and where it parks.

    Attributes:
        name: The robot's.
        diameter: In m.
        ends: The mean at t = 0 and at the last goal, in m; shape (2, d).
        covariances: At t = 0 and in the long run, in m²; shape (2, d, d).
        downwash: In m.
    """

    name: str
    diameter: float
    ends: Array
    covariances: Array
    downwash: float

    @classmethod
    def of(cls, task: Task) -> Errand:
        """The errand that ``task`` sets."""
        robot, d = task.robot, task.robot.plant.dimension
        spreads = np.array([task.state.covariance, robot.plant.steady_covariance])[:, :d, :d]
        ends = np.array([task.position, task.goals[-1].position])
        return cls(robot.name, robot.diameter, ends, spreads, robot.downwash)

    @classmethod
    def seen(cls, name: str, diameter: float, forecast: Forecast, downwash: float) -> Errand:
        """The errand that a published forecast reveals."""
        times = [0.0, max(forecast.end, 0.0)]
        # A piece's covariance bounds all of the piece, so at t = 0 it could overstate a conflict.
        spreads = forecast.covariance(times) * np.array([0.0, 1.0])[:, None, None]
        return cls(name, diameter, forecast.mean(times), spreads, downwash)


def hopeless(tasks: Sequence[Task], rules: Rules, tolerance: float) -> Impossibility | None:
    """The first reason found why ``tasks`` cannot all end at their goals."""
    for task in tasks:
        if impossibility := against_the_world(task, rules, tolerance):
            return impossibility
    errands = [Errand.of(task) for task in tasks]
    everyone = {errand.name for errand in errands}
    return among_robots(errands, rules, tolerance, everyone) or _outgrown(tasks, rules)


def _outgrown(tasks: Sequence[Task], rules: Rules) -> Impossibility | None:
    """Two starts so close that the uncertainty grows faster than the robots could part."""
    d, names = len(tasks[0].position), [task.robot.name for task in tasks]
    spreads = np.array([task.follow(Plan.hold(task.setpoint)).covariance(_SOON) for task in tasks])
    starts = np.array([task.position for task in tasks])
    radii = np.array([task.robot.diameter / 2 for task in tasks])
    speeds = np.array([task.robot.max_speed or np.inf for task in tasks])
    reach = np.sqrt(d) * (radii + rules.criterion.radii(spreads).max(axis=(1, 2)))
    close = lengths(starts[:, None] - starts) <= reach[:, None] + reach
    for one, other in np.argwhere(np.triu(close, 1)):
        offset, contact = starts[one] - starts[other], radii[one] + radii[other]
        offsets = np.tile(offset, (len(_SOON), 1))
        margins = rules.criterion.margin(offsets, spreads[one], spreads[other], contact)
        if (margins + (speeds[one] + speeds[other]) * _SOON).min() <= 0:
            return Impossibility(
                (names[one], names[other]),
                f"{names[one]} and {names[other]} start too close: their noise needs "
                f"{-margins.min():.3f} m more room, sooner than they can part",
            )
    return None


def against_the_world(task: Task, rules: Rules, tolerance: float) -> Impossibility | None:
    """A start or a goal that is inside an obstacle or a wall, or too close to one."""
    world, errand = rules.world, Errand.of(task)
    count = len(task.goals)
    labels = ["the start", *(f"goal {n + 1}" if count > 1 else "the goal" for n in range(count))]
    points = np.array([task.position, *(goal.position for goal in task.goals)])
    covariances = np.zeros((len(points), *errand.covariances[0].shape))
    covariances[[0, -1]] = errand.covariances
    margins, owners = rules.world_margins(points, covariances, errand.diameter / 2)
    leeways = np.append(0.0, np.full(count, tolerance))
    for row in np.flatnonzero((owners >= 0) & (margins + leeways <= 0))[:1]:
        name = world.names[owners[row]]
        if world.only(owners[row]).clearance(points[[row]])[0] > 0:
            where = f"is too close to {name}: it needs {-margins[row]:.3f} m more room"
        elif name.startswith("wall"):
            where = f"is outside the bounds (beyond {name})"
        else:
            where = f"is inside an obstacle ({name})"
        return Impossibility((errand.name,), f"{labels[row]} of {errand.name} {where}")
    return None


def among_robots(
    errands: Sequence[Errand], rules: Rules, tolerance: float, wanting: Collection[str]
) -> Impossibility | None:
    """Two robots that start in collision, share a goal, or must pass where there is no room.

    Only pairs with a robot in ``wanting`` are looked at.
    """
    pairs = np.array(np.triu_indices(len(errands), 1))
    first, second = pairs[:, np.array([e.name in wanting for e in errands])[pairs].any(axis=0)]
    if not len(first):
        return None
    ends = np.array([errand.ends for errand in errands])
    spreads = np.array([errand.covariances for errand in errands])
    diameters, washes = np.array([(errand.diameter, errand.downwash) for errand in errands]).T
    offsets, contact = ends[first] - ends[second], (diameters[first] + diameters[second]) / 2
    reach = rules.criterion.reach(spreads.max(axis=1), diameters / 2) + washes
    close = np.flatnonzero(lengths(offsets).min(axis=1) <= reach[first] + reach[second])
    one, other, up = first[close], second[close], np.eye(ends.shape[-1])[-1]
    swept = -washes[other, None, None] * up, washes[one, None, None] * up
    margins = np.full(offsets.shape[:2], np.inf)
    if len(close):
        margins[close] = rules.criterion.box_margin(
            offsets[close], *swept, spreads[one], spreads[other], contact[close, None]
        )

    def named(pair: int, problem: str) -> Impossibility:
        names = errands[first[pair]].name, errands[second[pair]].name
        return Impossibility(names, f"{names[0]} and {names[1]} {problem}")

    for which, leeway, problem in (
        (0, 0.0, "start in collision"),
        (1, 2 * tolerance, "share a goal"),
    ):
        pair = int(margins[:, which].argmin())
        if margins[pair, which] + leeway <= 0:
            apart = float(lengths(offsets[pair, which]))
            needed = apart - margins[pair, which]
            wash = ", with their downwash" if washes[[first[pair], second[pair]]].any() else ""
            return named(
                pair, f"{problem}: they are {apart:.3f} m apart there and need {needed:.3f} m{wash}"
            )

    # To change their order along an axis, two robots must at some time be abreast.
    d, bounds = ends.shape[-1], rules.world.bounds
    for axis in range(d if bounds or d == 1 else 0):
        room = np.delete(bounds.max - bounds.min, axis) if bounds else np.zeros(0)
        abreast = lengths(np.maximum(room - contact[:, None], 0.0))
        before, after = offsets[:, :, axis].T
        stuck = (before * after < 0) & (np.abs(after) > 2 * tolerance) & (abreast <= contact)
        if stuck.any():
            why = "the walls leave no room to be side by side" if d > 1 else "they share one line"
            return named(int(stuck.argmax()), f"cannot pass each other: {why}")
    return None


def too_late(task: Task, tolerance: float) -> Impossibility | None:
    """A deadline that even straight lines at the speed limit would miss."""
    name, limit = task.robot.name, task.robot.max_speed
    if limit is None:
        return None
    time, place, leeway = 0.0, task.position, tolerance
    for number, goal in enumerate(task.goals, start=1):
        time += max(float(lengths(goal.position - place)) - leeway, 0.0) / limit
        if goal.by is not None and time > goal.by:
            return Impossibility(
                (name,),
                f"{name} cannot reach goal {number} by {goal.by:g} s: at its max_speed of "
                f"{limit:g} m/s it needs {time:.2f} s",
            )
        time, place, leeway = max(time, goal.by or 0.0), goal.position, 2 * tolerance
    return None
