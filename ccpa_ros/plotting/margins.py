"""The criterion against time, sampled for drawing. It proves nothing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.rules import Rules, downwash_box


def lowest_margins(scenario: Scenario, plans: Mapping[str, Plan], times: Array) -> Array:
    """Each robot's lowest criterion against any robot, obstacle or wall, in m; shape (N, T).

    It is the envelope's, so lasting errors, downwash and tubes count. It is inf for a robot that
    has nothing to hit.
    """
    rules, robots = Rules.of(scenario), [scenario.envelope(each) for each in scenario.robots]
    trajectories = [robot.follow(plans[robot.name]) for robot in robots]
    radii = np.array([robot.diameter / 2 for robot in robots])
    washes = {robot.downwash for robot in robots}
    boxes = {
        own: np.array([downwash_box(own, r.downwash, scenario.dimension) for r in robots])
        for own in washes
    }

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
            box = centres[:, rest, None] + boxes[robots[own].downwash][rest]
            others = box[:, :, 0], box[:, :, 1], spreads[:, rest], radius + radii[rest]
            found = _lowest(rules.criterion, means[:, own], covariances[:, own], *others)
            lowest[own] = np.minimum(lowest[own], found)
    for own, radius in enumerate(radii):
        found, _ = rules.world_margins(means[:, own], covariances[:, own], radius, np.inf)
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
    offsets = means[:, None] - np.clip(means[:, None], lows, highs)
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
