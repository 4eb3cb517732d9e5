"""Draws of the robots' deviations from their means.

The plants are linear, so a deviation does not depend on the plan. Each step is exact in its first
two moments, whatever its length and whichever the kind of noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import check_choice
from ccpa_ros.model.values import Array

NOISES = ("gaussian", "heavy-tailed", "skewed")


class Disturbance:
    """The noise on N robots at the given ``times`` in s, which begin at 0.

    Independent heavy-tailed steps would add up to a Gaussian as the steps shrink. So the other
    kinds are Lévy processes, with about one large kick in each time constant of the plant:
    variance-gamma for "heavy-tailed", and centred gamma for "skewed".

    A robot's lasting errors act at their worst: at full size, both in one direction, for a whole
    run. The direction is drawn anew for each robot and run.
    """

    def __init__(self, robots: Sequence[Robot], times: Array, kind: str = "gaussian") -> None:
        check_choice("noise", kind, NOISES)
        self._kind = kind
        self._dimension = robots[0].plant.dimension
        self._durations, self._duration_of = np.unique(
            np.diff(times).astype(np.float32).astype(float), return_inverse=True
        )
        plants = dict.fromkeys(robot.plant for robot in robots)
        numbers = {plant: number for number, plant in enumerate(plants)}
        self._plant_of = np.array([numbers[robot.plant] for robot in robots])
        self._rates = np.array([robot.plant.flow.decay_rate for robot in robots])[:, None, None]
        self._lasting = np.array([robot.lasting_error for robot in robots])[:, None, None]
        # Opposite skews keep the difference between two robots skewed as well.
        self._signs = (-1.0) ** np.arange(len(robots))[:, None, None]

        # First-order robots are padded with zeros to the size of second-order ones.
        n, d = max(len(plant.equilibrium) for plant in plants), self._dimension
        self._transitions, self._kicks = np.zeros((2, len(self._durations), len(plants), n, n))
        for number, plant in enumerate(plants):
            size, steady = len(plant.equilibrium), plant.steady_covariance
            transitions = plant.flow.transitions(self._durations)
            added = steady - transitions @ steady @ transitions.transpose(0, 2, 1)
            self._transitions[:, number, :size, :size] = transitions
            self._kicks[:, number, :size, :size] = _root(added)
        self._start = np.zeros((len(robots), n, n))
        self._start[:, :d, :d] = _root(np.array([robot.start_covariance for robot in robots]))

    def deviations(self, draws: int, random: np.random.Generator) -> Iterator[Array]:
        """For each time in turn, the positions less their means, in m; shape (N, d, draws)."""
        shape = (*self._start.shape[:2], draws)
        state = self._start @ self._unit_noise(shape, np.ones_like(self._rates), random)
        offsets = np.zeros_like(state[:, : self._dimension, :1])
        if self._lasting.any():
            offsets = random.standard_normal(state[:, : self._dimension].shape)
            offsets *= self._lasting / np.linalg.norm(offsets, axis=1, keepdims=True)
        yield state[:, : self._dimension] + offsets
        for row in self._duration_of:
            noise = self._unit_noise(shape, self._rates * self._durations[row], random)
            state = self._transitions[row, self._plant_of] @ state
            state += self._kicks[row, self._plant_of] @ noise
            yield state[:, : self._dimension] + offsets

    def _unit_noise(
        self, shape: tuple[int, ...], kicks: Array, random: np.random.Generator
    ) -> Array:
        """Uncorrelated, of mean 0 and variance 1, over a time of ``kicks`` time constants."""
        if self._kind == "skewed":
            return self._signs * (random.standard_gamma(kicks, shape) - kicks) / np.sqrt(kicks)
        noise = random.standard_normal(shape)
        if self._kind == "heavy-tailed":
            noise *= np.sqrt(random.standard_gamma(kicks, (shape[0], 1, shape[2])) / kicks)
        return noise


def _root(covariances: Array) -> Array:
    """Symmetric square roots, which singular matrices have too."""
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(np.maximum(variances, 0.0))[:, None, :]) @ axes.transpose(0, 2, 1)
