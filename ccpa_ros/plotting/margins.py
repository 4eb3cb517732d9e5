"""The criterion against time, sampled for drawing. It proves nothing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ccpa_ros.evaluation.contacts import beyond
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.rules import Rules


def lowest_margins(scenario: Scenario, plans: Mapping[str, Plan], times: Array) -> Array:
    """Each robot's lowest criterion against any robot, obstacle or wall, in m; shape (N, T).

    It is inf for a robot that has nothing to hit.
    """
    criterion, shapes = Rules.of(scenario).criterion, scenario.world.shapes
    trajectories = [robot.follow(plans[robot.name]) for robot in scenario.robots]
    radii = np.array([robot.diameter / 2 for robot in scenario.robots])

    def moments(at: Array) -> tuple[Array, Array]:
        return (
            np.stack([each.mean(at) for each in trajectories], axis=1),
            np.stack([each.covariance(at) for each in trajectories], axis=1),
        )

    means, covariances = moments(times)
    lowest = np.full((len(radii), len(times)), np.inf)
    slack = scenario.timing_slack
    for delay in np.linspace(-slack, slack, 9 if slack else 1) if len(radii) > 1 else ():
        centres, spreads = moments(times + delay)
        for own, radius in enumerate(radii):
            rest = np.arange(len(radii)) != own
            others = centres[:, rest], centres[:, rest], spreads[:, rest], radius + radii[rest]
            found = _lowest(criterion, means[:, own], covariances[:, own], *others)
            lowest[own] = np.minimum(lowest[own], found)
    if shapes.names:
        size = (len(times), *shapes.lows.shape)
        lows, highs = np.broadcast_to(shapes.lows, size), np.broadcast_to(shapes.highs, size)
        still = np.broadcast_to(0.0, (*size, size[-1]))
        for own, radius in enumerate(radii):
            world = lows, highs, still, radius + shapes.radii
            found = _lowest(criterion, means[:, own], covariances[:, own], *world)
            lowest[own] = np.minimum(lowest[own], found)
    return lowest


def _lowest(
    criterion: Criterion,
    means: Array,
    covariances: Array,
    lows: Array,
    highs: Array,
    spreads: Array,
    contact: Array,
) -> Array:
    """The lowest margin at T times against M boxes (T, M, d), skipping those too far to be it."""
    offsets = beyond(means[:, None], lows, highs)
    ceiling = (lengths(offsets) - contact).min(axis=1, keepdims=True)
    noise = lengths(criterion.radii(covariances))[:, None] + lengths(criterion.radii(spreads))
    when, which = np.nonzero(np.abs(offsets).max(axis=-1) - contact - noise <= ceiling + 1e-9)
    boxes = lows[when, which], highs[when, which]
    values = criterion.box_margin(
        means[when], *boxes, covariances[when], spreads[when, which], contact[which]
    )
    lowest = np.full(len(means), np.inf)
    np.minimum.at(lowest, when, values)
    return lowest
