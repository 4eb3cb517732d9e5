"""Which pairs touch during one step of the Monte Carlo, in which runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.evaluation.contacts import Contacts, Pairs
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, Mask


class Instant(NamedTuple):
    """The fleet at ``time`` s: its ``means`` (N, d) and ``deviations`` (N, d, draws), in m."""

    time: float
    means: Array
    deviations: Array


class Touch(NamedTuple):
    """For a ``pair`` numbered as in `Contacts`, the runs in which it touches; each (draws,).

    Attributes:
        during: At any time of the step. Under noise with jumps this errs towards more.
        at_end: At the step's end.
    """

    pair: tuple[int, int]
    during: Mask
    at_end: Mask


class Touches:
    """Judges steps of a scenario's runs. ``has_jumps`` says that the noise is not Gaussian."""

    def __init__(self, scenario: Scenario, has_jumps: bool) -> None:
        self.contacts, self.has_jumps = Contacts(scenario), has_jumps
        plants = [robot.plant for robot in scenario.robots]
        self._noises = np.array([plant.noise for plant in plants])
        self._is_smooth = np.array([plant.damping is not None for plant in plants])
        rates = [np.abs(np.linalg.eigvals(plant.flow.matrix)).max() for plant in plants]
        self._fading = np.where(self._is_smooth, 0.0, rates)[:, None, None]

    def between(self, before: Instant, after: Instant, random: np.random.Generator) -> list[Touch]:
        """Each pair that touches in any run."""
        contacts, seconds, peaks = self.contacts, after.time - before.time, after.deviations
        if self.has_jumps:
            # A jump early in the step has faded by its end, so judge it at the size it then had.
            peaks = peaks + self._fading * seconds / 2 * (peaks - before.deviations)
        # Noise that enters through the velocity bends a path as little as this weaker one would.
        scales = seconds * np.where(self._is_smooth, seconds**2 / 12, 1)
        wander = self._noises * scales[:, None, None]
        # A Brownian bridge strays four of these deviations with probability exp(-32).
        leeway = 4 * np.sqrt(np.einsum("nii->n", wander))
        strays = np.sqrt(np.maximum(squares(before.deviations), squares(peaks)).max(axis=1))
        pairs = contacts.near(before.means, after.means, strays + leeway)
        if len(pairs.own) == 0:
            return []
        first = contacts.relative(before.means[..., None] + before.deviations, pairs)
        last = contacts.relative(after.means[..., None] + peaks, pairs)
        clearances = pairs.clearances(last)
        chances = (clearances <= 0).astype(float)
        inside = clearances <= 0
        if self.has_jumps:
            ends = contacts.relative(after.means[..., None] + after.deviations, pairs)
            inside = pairs.clearances(ends) <= 0
        within = np.sqrt(squares(last - first) + 1e-18) + contacts.summed(leeway, pairs)[:, None]
        rows, runs = np.nonzero((clearances <= within) & (clearances > 0))
        if len(rows):
            noise = contacts.summed(wander, pairs)[rows]
            chords = first[rows, :, runs], last[rows, :, runs]
            chances[rows, runs] = _crossing_chances(*chords, pairs[rows], noise)
        # Neighbouring parts of one obstacle are touched together, so the likeliest stands for all.
        if len(firsts := pairs.firsts) < len(chances):
            chances, inside = (np.maximum.reduceat(each, firsts) for each in (chances, inside))
        touched, open_ = chances == 1, (chances > 0) & (chances < 1)
        touched[open_] = random.random(int(open_.sum())) < chances[open_]
        touched |= inside
        names = list(zip(pairs.own[firsts].tolist(), pairs.other[firsts].tolist(), strict=True))
        return [Touch(names[i], touched[i], inside[i]) for i in np.flatnonzero(touched.any(axis=1))]


def squares(vectors: Array) -> Array:
    """Squared lengths of vectors of shape (k, d, draws)."""
    return np.einsum("kib,kib->kb", vectors, vectors)


def _crossing_chances(first: Array, last: Array, pairs: Pairs, wander: Array) -> Array:
    """The probability of a touch between two steps, given both; shape (k,).

    The path is a Brownian bridge whose free covariance would be ``wander`` (k, d, d). The body
    is replaced by its tangent half-space, which holds it, so the answer errs upwards.
    """
    share, clearance, normals = pairs.closest(first, last)
    rise = np.einsum("ki,ki->k", normals, last - first)
    heights = (clearance - share * rise) * (clearance + (1 - share) * rise)
    variance = np.maximum(np.einsum("ki,kij,kj->k", normals, wander, normals), 1e-200)
    return np.where(clearance <= 0, 1.0, np.exp(-np.clip(2 * heights / variance, 0, 700)))
