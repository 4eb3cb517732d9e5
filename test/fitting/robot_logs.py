"""Logs of known plants, by small Euler-Maruyama steps that share nothing with the estimator."""

import numpy as np
from scipy.signal import lfilter

from ccpa_ros.files.log import Log

STEP = 1e-3


def setpoints(kind, count, dimension, reach, random):
    times = np.arange(count) * STEP
    knots = np.append(0, np.cumsum(random.uniform(1.5, 4.0, int(times[-1]) + 2)))
    places = random.uniform(-reach, reach, (len(knots), dimension))
    if kind == "steps":
        return places[np.searchsorted(knots, times, side="right") - 1]
    if kind == "ramps":
        return np.column_stack([np.interp(times, knots, axis) for axis in places.T])
    return reach * np.sin(np.outer(times, [0.9, 1.3, 0.7][:dimension]))


def record(
    seed=0,
    gain=3.0,
    noise=0.0025,
    damping=None,
    sensor=0.005,
    rate=50,
    uneven=True,
    seconds=120,
    dimension=2,
    kind="steps",
    reach=1.0,
    delay=0.0,
    max_speed=None,
    correlation=0.0,
):
    random = np.random.default_rng(seed)
    count = round(seconds / STEP)
    wanted = setpoints(kind, count, dimension, reach, random)
    obeyed = wanted[np.maximum(np.arange(count) - round(delay / STEP), 0)] - wanted[0]
    kicks = np.sqrt(1 - correlation) * random.standard_normal((count, dimension))
    kicks += np.sqrt(correlation) * random.standard_normal((count, 1))
    kicks *= np.sqrt(np.multiply(noise, STEP))
    positions = np.zeros((count, dimension))
    for axis, k in enumerate(np.broadcast_to(gain, dimension)):
        pushes = k * STEP * obeyed[:, axis] + kicks[:, axis]
        if max_speed is not None:
            x, path = 0.0, [0.0]
            for goal, kick in zip(
                obeyed[:-1, axis].tolist(), kicks[:-1, axis].tolist(), strict=True
            ):
                x += STEP * min(max(k * (goal - x), -max_speed), max_speed) + kick
                path.append(x)
            positions[:, axis] = path
        elif damping is None:
            positions[:, axis] = lfilter([0, 1], [1, k * STEP - 1], pushes)
        else:
            poles = [1, damping * STEP + k * STEP**2 - 2, 1 - damping * STEP]
            positions[:, axis] = lfilter([0, STEP], poles, pushes)
    spacing = random.uniform(0.3, 1.7, count) if uneven else np.ones(count)
    rows = np.cumsum(np.round(spacing / rate / STEP)).astype(int)
    rows = rows[rows < count]
    measured = wanted[0] + positions[rows] + sensor * random.standard_normal((len(rows), dimension))
    return Log(rows * STEP, wanted[rows], measured)


def as_csv(log):
    axes = "xyz"[: log.positions.shape[1]]
    header = ",".join(["t", *(f"setpoint_{axis}" for axis in axes), *axes])
    rows = np.column_stack([log.times, log.setpoints, log.positions])
    return "\n".join([header, *(",".join(f"{v:.5f}" for v in row) for row in rows)]) + "\n"
