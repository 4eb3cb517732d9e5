"""A whole log beside its replica: the motion that the robot has shown, and what is left over."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import median_filter

from ccpa_ros.fitting.grid import LogGrid, recent_peak, resampled
from ccpa_ros.fitting.replica import LAG, LIMITS, OFFSET, Replicas, nearest_plant
from ccpa_ros.model.values import Array

SUSTAINED = 0.4
"""Seconds for which a speed or an acceleration must last to count as shown."""

_SATURATED_PULL = 3.0
"""In 1/s: about the feedback that a limit takes from a robot."""

_CALM_LOAD, _LEAST_CALM = 1.5, 0.25
"""Plans never overload the robot, so overloaded samples are left out, all but this share."""

_OVERLOADED_DOUBT = 0.06
"""Of the lag. A robot that is always at its limits shows it only by when it begins to brake."""

_DISTURBED = 1.3
"""If the samples just after jumps raise the variance by this factor, they are left out of it."""

_ORDINARY, _BENEATH = 4.5, 2.0
"""Standard deviations: a peak beyond the first is no noise, but noise may add the second to it."""


class Replay:
    """Each attribute has an entry for each axis, unless it says otherwise.

    Attributes:
        speeds: The highest that lasted, in m/s. On z, the lesser of up and down.
        accelerations: Likewise, in m/s².
        lag_doubts: How far the robot's lag behind its setpoint may be from the replica's, in s.
        offsets: By how much the robot settles beside its setpoint, in m.
        leftover: Measurements less the replica, while it was not overloaded; shape (m, d).
        places: Where the replica was then, shape (m, d).
        sensor: The variance of the leftover's white part, in m².
        variances: Of the rest, which is the robot's own noise, in m².
        uncertainty: The relative standard error of those.
        mistimed: How much of them may come from not knowing when setpoints jumped, in m².
        is_overloaded: Whether the replica was, nearly all the time; one flag.
        independent: About how many independent values the leftover holds; one number.
    """

    def __init__(self, grid: LogGrid, replica: Replicas) -> None:
        values = replica.values[0]
        memory = float(np.maximum(np.abs(nearest_plant(values)[0]), 2 * values[LAG]).max())
        memory = min(max(memory, grid.step), 5.0)
        path, velocities, loads = _whole(grid, replica, 0.5, memory)

        span = max(round(SUSTAINED / grid.step), 1)
        is_known = ~recent_peak(~grid.is_known, span)[span:]
        self.speeds, self.accelerations = (
            np.minimum(_shown((sums[span:] - sums[:-span])[is_known] / (span * grid.step)), limit)
            for sums, limit in zip(
                (np.cumsum(velocities, axis=0) * grid.step, velocities),
                np.exp(values[LIMITS]),
                strict=True,
            )
        )

        # A log does not say when between two samples a setpoint jumped.
        early, late = (_whole(grid, replica, at, memory)[0] for at in (1, 0))
        clock: Array = grid.step * np.arange(len(path), dtype=float)
        cells = np.minimum((grid.times / grid.step).astype(int), len(path) - 1)
        usable = grid.is_known[cells] & (grid.times <= clock[-1])
        load = recent_peak(loads.max(axis=1), round(2 * memory / grid.step))[cells]
        calm = max(_CALM_LOAD, float(np.quantile(load[usable], _LEAST_CALM)))
        self.is_overloaded = calm > _CALM_LOAD
        usable &= load <= calm
        self.places = resampled(grid.times[usable], clock, path)
        self.leftover = grid.samples[usable] - self.places
        middle = np.median(self.leftover, axis=0)
        self.offsets, self.leftover = values[OFFSET] + middle, self.leftover - middle
        self._doubt = resampled(grid.times[usable], clock, np.abs(early - late) / 2)
        self._interval = grid.interval
        self.independent = max(min(self._interval / memory, 1.0) * len(self.leftover), 1.0)
        self._split_noise(memory)

        squares = velocities[grid.is_known] ** 2
        within = np.mean(squares / loads[grid.is_known] ** 2, axis=0) + 1e-12
        overloaded = np.maximum(1 - within / (squares.mean(axis=0) + 1e-12), 0.0)
        self.lag_doubts = 2 * np.sqrt(self.variances / self.independent / within)
        self.lag_doubts += _OVERLOADED_DOUBT * overloaded * np.abs(nearest_plant(values)[0])

    @property
    def peaks(self) -> Array:
        """What the leftover's worst moments exceed the noise by, in m; shape (d,)."""
        # The fleet takes one stray sample for a glitch, and so does this.
        width = 2 * max(round(0.05 / self._interval), 1) + 1
        beyond = np.sign(self.leftover) * np.maximum(np.abs(self.leftover) - self._doubt, 0.0)
        peaks = np.abs(median_filter(beyond, size=(width, 1))).max(axis=0)
        deviations = np.sqrt(self.variances + self.sensor * math.pi / 2 / width)
        return np.where(peaks > _ORDINARY * deviations, peaks - _BENEATH * deviations, 0.0)

    @property
    def coupling(self) -> float:
        """The factor by which noise per axis must grow to cover the noise in every direction."""
        d = len(self.variances)
        if d == 1 or (self.variances < self.sensor / 4).any():
            return 1.0
        total = np.mean(self._noise**2, axis=0) + 1e-18
        own = np.sqrt(np.maximum(total - self.sensor, total / 5))
        correlations = self._noise.T @ self._noise / len(self._noise) / np.outer(own, own)
        np.fill_diagonal(correlations, 1.0)
        largest = min(float(np.linalg.eigvalsh(correlations)[-1]), d)
        return largest if largest > 1 + 3 / math.sqrt(self.independent) else 1.0

    def _split_noise(self, memory: float) -> None:
        """White noise alone makes successive changes undo each other."""
        deviations = 1.4826 * np.median(np.abs(self.leftover), axis=0)
        clear = (self._doubt <= np.maximum(deviations, np.median(self._doubt, axis=0))).all(axis=1)
        noise = np.clip(self.leftover, -_ORDINARY * deviations, _ORDINARY * deviations)
        if clear.mean() < _LEAST_CALM / 2 or noise.var() < _DISTURBED * noise[clear].var():
            clear[:] = True
        self._noise, self.independent = noise[clear], self.independent * clear.mean()
        total, changes = np.mean(self._noise**2, axis=0), np.diff(noise, axis=0)
        self.mistimed = np.mean(self._doubt[clear] ** 2, axis=0)
        in_a_row = clear[2:] & clear[1:-1] & clear[:-2]
        undone = -(changes[1:] * changes[:-1])[in_a_row].sum(axis=0) / max(in_a_row.sum(), 1)
        # The plant's own pull undoes a little too.
        pulled = min(math.expm1(-self._interval / memory) ** 2, 0.5)
        self.sensor = np.clip((undone - pulled * total) / (1 - pulled), 0.0, total)
        self.variances = np.maximum(total - self.sensor, 0.02 * total + 1e-12)
        blurred = 2 * self.sensor / self.variances / math.sqrt(len(self._noise))
        self.uncertainty = np.hypot(math.sqrt(2 / self.independent), blurred)


def _whole(grid: LogGrid, replica: Replicas, lead: float, memory: float) -> list[Array]:
    """The positions, velocities and loads (n, d) of a replica that is led only while saturated."""
    steps, first = grid.stretches(2 + 6 * memory, 10 + 6 * memory)
    run = grid.follow(replica, steps, _SATURATED_PULL, predicts=False, lead=lead)
    size, d = grid.setpoints.shape
    return [each[first:, 0].transpose(2, 0, 1).reshape(-1, d)[:size] for each in run]


def _shown(rates: Array) -> Array:
    """Climbing says nothing of sinking, as driving east does of driving west."""
    shown = np.abs(rates).max(axis=0, initial=0.0)
    if rates.shape[1] == 3:
        shown[2] = min(rates[:, 2].max(initial=0.0), -rates[:, 2].min(initial=0.0))
    return np.asarray(shown)
