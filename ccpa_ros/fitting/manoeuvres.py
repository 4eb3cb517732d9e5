"""How far a replica strays from a plant's mean, in the hardest motion that two limits allow."""

from __future__ import annotations

import numpy as np

from ccpa_ros.fitting.replica import (
    COMMAND_DELAY,
    FEEDBACK_DELAY,
    LAG,
    OFFSET,
    RESPONSE,
    Replicas,
    follow,
)
from ccpa_ros.model.values import Array

_TEMPOS = 16
_SWINGS = 4
_MOST_STEPS = 1500


def worst_error(
    replicas: Replicas,
    gain: Array,
    damping: Array | None,
    speed: float,
    acceleration: float,
    step: float,
) -> float:
    """The largest distance in m, leaving out the steady offset. ``gain`` and ``damping`` are (d,).

    The mean shuttles to and fro at full acceleration, and no faster than ``speed``. The tempos run
    from a shudder, through any resonance, to a cruise that is long enough for the error to settle.
    """
    values = replicas.values.copy()
    values[:, OFFSET] = 0.0
    settling = 4 * values[:, [RESPONSE, LAG, COMMAND_DELAY, FEEDBACK_DELAY]].sum(axis=1).max()
    # Beyond this, a longer run-up adds nothing: the replica follows it as if it were steady.
    longest = 2 * speed / acceleration + settling
    size = min(round((2 * longest + _SWINGS * settling) / step), _MOST_STEPS)
    longest = min(longest, size * step / 2.5)
    halves = np.geomspace(4 * step, longest, _TEMPOS)

    # The first push is half as long, so that the velocity swings evenly about zero.
    times = step * np.arange(size)[:, None]
    pushes = np.where((times / halves + 0.5) % 2 < 1, 1.0, -1.0) * acceleration * step
    velocities = np.zeros((size + 1, _TEMPOS))
    for i, push in enumerate(pushes):
        velocities[i + 1] = np.minimum(np.maximum(velocities[i] + push, -speed), speed)
    middles = (velocities[1:] + velocities[:-1])[:, None] / 2
    changes = np.diff(velocities, axis=0)[:, None] / step
    means = step * (np.cumsum(middles, axis=0) - middles)

    force = middles if damping is None else damping[:, None] * middles + changes
    setpoints = means + step * (middles / 2 - step * changes / 12) + force / gain[:, None]
    # A replica holds its first setpoint for as long as its delay, so that one must be at rest.
    setpoints = np.concatenate([0 * setpoints[:1], setpoints])
    run = follow(Replicas(values, np.zeros(len(values), bool)), setpoints, step)
    return float(np.abs(run.positions[1:] - means[:, None]).max())
