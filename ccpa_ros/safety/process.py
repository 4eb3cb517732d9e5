"""A user's own moments, turned into the enclosures that the detectors need."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.motion import Enclosure
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import ROUNDING, Array, finite_array, lengths, positive

_PIECES = 16
_SPEED_SAMPLES = 64


class Process(Protocol):
    """Any random trajectory whose mean and covariance are continuous and can be evaluated.

    Each method takes k times in s, as an array of shape (k,).
    """

    def mean(self, times: Array) -> ArrayLike:
        """The mean position in m, shape (k, d)."""

    def covariance(self, times: Array) -> ArrayLike:
        """Its covariance in m², shape (k, d, d)."""

    def rate_bounds(self, starts: Array, ends: Array) -> tuple[ArrayLike, ArrayLike]:
        """Bound how fast the moments change throughout each interval; numbers, or shape (k,).

        The first bounds the mean's speed in m/s. The second bounds the rate of change of the
        variance along any direction, in m²/s. Only the detectors that certify call this.
        """


class ProcessMotion:
    """A `Process` on [0, ``until``] as a `Motion`. It stands frozen afterwards."""

    def __init__(self, name: str, process: Process | Trajectory, until: float) -> None:
        self._name, self._process, self._until = name, process, positive("until", until)
        self._fixed_rates = overall_rates(process) if isinstance(process, Trajectory) else None
        self.breakpoints = np.linspace(0.0, until, _PIECES + 1)
        start = finite_array(f"{name}.mean", process.mean(np.zeros(1)))
        self.dimension = start.shape[1] if start.ndim == 2 else 0
        if not 1 <= self.dimension <= 3:
            raise self._fault("mean", f"must have the shape (k, 1 to 3), not {start.shape}")

    def enclose(self, starts: Array, ends: Array) -> Enclosure:
        """See `Motion.enclose`. Raises `InvalidValue` if the moments disprove the rate bounds."""
        starts, ends = np.minimum(starts, self._until), np.minimum(ends, self._until)
        first, first_covariance = self._moments(starts)
        rounding = ROUNDING * lengths(first)
        if (starts == ends).all():
            return Enclosure(first, first, rounding, first_covariance)
        last, last_covariance = self._moments(ends)
        travel, growth = (rate * (ends - starts) for rate in self.rates(starts, ends))
        change = np.abs(np.linalg.eigvalsh(last_covariance - first_covariance)).max(axis=1)
        for what, seen, bound, leeway in (
            ("mean", lengths(last - first), travel, 1e-9 + 100 * rounding),
            ("covariance", change, growth, 1e-9 * np.abs(first_covariance).max() + 1e-15),
        ):
            if (false := seen > bound * (1 + 1e-6) + leeway).any():
                span = f"t = {starts[false][0]:.9g} and {ends[false][0]:.9g} s"
                raise self._fault(
                    "rate_bounds", f"too low: the {what} changes faster between {span}"
                )
        middle = (first_covariance + last_covariance) / 2
        covariance = middle + growth[:, None, None] / 2 * np.eye(self.dimension)
        return Enclosure(first, last, travel / 2 + rounding, covariance)

    def rates(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The process's `Process.rate_bounds`, checked; each of shape (k,)."""
        if self._fixed_rates is not None:
            given: tuple[ArrayLike, ArrayLike] = self._fixed_rates
        elif hasattr(self._process, "rate_bounds"):
            given = self._process.rate_bounds(starts.copy(), ends.copy())
        else:
            raise self._fault("rate_bounds", "is missing; add it, or use the detector 'direct'")
        try:
            speeds, growths = (
                np.broadcast_to(np.array(b, dtype=float), starts.shape) for b in given
            )
        except (TypeError, ValueError):
            raise self._fault("rate_bounds", "must be two numbers, or two arrays (k,)") from None
        if (finite_array(f"{self._name}.rate_bounds", [speeds, growths]) < 0).any():
            raise self._fault("rate_bounds", "must not be negative")
        return speeds, growths

    def _moments(self, times: Array) -> tuple[Array, Array]:
        k, d = len(times), self.dimension
        means = finite_array(f"{self._name}.mean", self._process.mean(times.copy()))
        spreads = finite_array(f"{self._name}.covariance", self._process.covariance(times.copy()))
        for method, value, shape in (("mean", means, (k, d)), ("covariance", spreads, (k, d, d))):
            if value.shape != shape:
                raise self._fault(method, f"must have the shape {shape}, not {value.shape}")
        tolerance = 1e-9 * np.abs(spreads).max(axis=(1, 2)) + 1e-15
        lowest = np.linalg.eigvalsh(spreads)[:, 0]
        skew = np.abs(spreads - spreads.transpose(0, 2, 1)).max(axis=(1, 2))
        if (np.maximum(skew, -lowest) > tolerance).any():
            raise self._fault("covariance", "must be symmetric and positive semi-definite")
        return means, spreads

    def _fault(self, method: str, problem: str) -> InvalidValue:
        return InvalidValue(f"{self._name}.{method}", problem)


def overall_rates(trajectory: Trajectory) -> tuple[float, float]:
    """Bounds as in `Process.rate_bounds` that hold for all time."""
    plant, times = trajectory.plant, trajectory.breakpoints
    edges = np.append(times, times[-1] + 5 / plant.flow.decay_rate)
    starts = np.linspace(edges[:-1], edges[1:], _SPEED_SAMPLES, endpoint=False, axis=1).ravel()
    starts = np.append(starts, edges[-1])
    speed = trajectory.speed_bound(starts, np.append(starts[1:], np.inf)).max()

    # C'(t) = exp(F t) C'(0) exp(F t)ᵀ, so each eigenvector of C'(0) follows the flow.
    push = plant.flow.matrix @ trajectory.initial.covariance
    rates, axes = np.linalg.eigh(push + push.T + plant.state_noise)
    growth = np.abs(rates) @ plant.flow.peak(axes.T) ** 2
    return float(speed) * (1 + 1e-6), float(growth) * (1 + 1e-6)
