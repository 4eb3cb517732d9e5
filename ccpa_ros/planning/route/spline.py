"""Paths that a plant follows exactly.

With ramps of ``step`` seconds, a plant of order r can move from rest to rest in r + 1 ramps.
Starting one such move at every step, each by the next side of a polygon, makes the mean a
B-spline of that polygon (an exponential one, since the plant shapes the basis). The mean's
velocity is then an average of the polygon's sides, so short sides keep the speed limit, and the
setpoints lead the mean by just enough to cancel its lag.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import expm

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.values import Array
from ccpa_ros.planning.route.stencil import Stencil

_RANK_CUTOFF = 1e-10


class Spline:
    """The map from a polygon, shape (n + degree, d) in m, to n ramps and the mean under them.

    Ramp j depends on the corners j to j + degree. The first ``degree`` corners encode the initial
    state, and the robot ends at rest if the last ``degree`` are equal.

    Attributes:
        step: The duration of each ramp, in s.
        degree: 2 for a first-order plant, 3 for a second-order one.
        delay: Corner i lies near the mean at the time ``(i - delay) * step``.
    """

    def __init__(self, plant: Plant, step: float) -> None:
        self.step = step
        d = self._dimension = plant.dimension
        n = len(plant.flow.matrix)
        self.degree = n // d + 1
        self.delay = (self.degree - 1) / 2

        # The state here is the plant's, then the setpoint, then the setpoint's velocity.
        self._system = np.zeros((n + 2 * d, n + 2 * d))
        self._system[:n, :n] = plant.flow.matrix
        self._system[:n, n : n + d] = plant.input_matrix
        self._system[n : n + d, n + d :] = np.eye(d)
        parking = plant.setpoint_for(np.eye(d)).T
        self._rest = np.vstack([plant.equilibrium @ parking, parking])

        advance, push = np.hsplit(expm(self._system * step)[: n + d], [n + d])
        reach = [np.linalg.matrix_power(advance, k) @ push for k in reversed(range(self.degree))]
        ramps = np.linalg.lstsq(np.hstack(reach), self._rest, rcond=_RANK_CUTOFF)[0]
        state = np.zeros_like(self._rest)
        self._unit_move = []
        for ramp in np.vsplit(ramps, self.degree):
            self._unit_move.append(np.vstack([state, ramp]))
            state = advance @ state + push @ ramp
        self._at_knot = self._weights(0.0)[: self.degree]
        self._bases: dict[int, Array] = {}
        self._stencils: dict[int, Stencil] = {}

    def head(self, state: Array, setpoint: Array) -> Array:
        """The first ``degree`` corners, for a plant in ``state`` (n,) with this setpoint (d,)."""
        position = state[: self._dimension]
        excess = np.concatenate([state, setpoint]) - self._rest @ position
        offsets = np.linalg.lstsq(np.hstack(list(self._at_knot)), excess, rcond=1e-6)[0]
        return position + offsets.reshape(self.degree, -1)

    def basis(self, samples: int) -> Array:
        """Each corner's weight in the mean at even times through a ramp, the last at its end.

        Returns:
            Shape (samples, d, (degree + 1) d), for the ramp's corners laid end to end.
        """
        if samples not in self._bases:
            shares = np.arange(1, samples + 1) / samples
            weights = [self._weights(share)[:, : self._dimension] for share in shares]
            self._bases[samples] = np.array([np.hstack(list(each)) for each in weights])
        return self._bases[samples]

    def stencil(self, samples: int) -> Stencil:
        """For the solver, with that `basis`."""
        if samples not in self._stencils:
            self._stencils[samples] = Stencil(self.basis(samples))
        return self._stencils[samples]

    @cached_property
    def peak_acceleration(self) -> float:
        """The most that the mean accelerates, in m/s², for each m of second difference."""
        d = self._dimension
        twice = (self._system @ self._system)[:d]
        peaks = []
        for share in np.linspace(0.0, 1.0, 9):
            onward = twice @ expm(self._system * (share * self.step))
            moves = np.cumsum([onward @ part for part in self._unit_move[::-1]], axis=0)
            peaks.append(np.linalg.norm(moves[:-1], 2, axis=(1, 2)).sum())
        return float(max(peaks))

    def means(self, polygon: Array, samples: int) -> Array:
        """The mean at ``samples`` even times in each ramp, without t = 0; shape (n samples, d)."""
        d = self._dimension
        windows = sliding_window_view((polygon - polygon[0]).ravel(), (self.degree + 1) * d)[::d]
        offsets = windows @ self.basis(samples).reshape(samples * d, -1).T
        return polygon[0] + offsets.reshape(-1, d)

    def plan(self, polygon: Array, times: Array, setpoint: Array) -> Plan:
        """The ramps from ``setpoint``, at least one, with equal ones in a row joined.

        ``times`` (n + 1,) in s are a step apart, except where the robot is at rest.
        """
        d, count = self._dimension, len(polygon) - self.degree + 1
        offsets = polygon - polygon[-1]
        positions = self._rest[-d:] @ polygon[-1] + sum(
            offsets[corner : corner + count] @ weight[-d:].T
            for corner, weight in enumerate(self._at_knot)
        )
        positions[0] = setpoint
        rates = np.diff(positions, axis=0) / np.diff(times)[:, None]
        bends = np.abs(np.diff(rates, axis=0, append=0.0)).max(axis=1) * self.step
        rounding = np.spacing(np.abs(positions).max()) + np.spacing(times[-1]) * np.abs(rates).max()
        kept = np.append(True, bends > 1e-12 + 32 * rounding * np.abs(self._at_knot).max())
        kept[1] |= kept.sum() == 1
        return Plan(times[kept], positions[kept], True)

    def _weights(self, share: float) -> Array:
        """Each corner's weight in the state and setpoint, shape (degree + 1, n + d, d)."""
        onward = expm(self._system * (share * self.step))[: len(self._rest)]
        moves = [self._rest, *(onward @ part for part in self._unit_move[::-1]), 0 * self._rest]
        return -np.diff(moves, axis=0)


@lru_cache(maxsize=64)
def spline_for(plant: Plant, step: float) -> Spline:
    """The same `Spline` for each of a robot's plans."""
    return Spline(plant, step)
