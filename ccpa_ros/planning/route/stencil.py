"""The linear algebra that all ramps of a spline share, so that the solver treats them at once.

The solver looks at a ramp through its *probes*: the newest side, the newest change of side, and the
mean at each sample. Each is a vector that depends linearly on the ramp's few corners.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ccpa_ros.model.values import Array


class Stencil:
    """For ramps whose means have the ``basis`` of `Spline.basis`, with p probes of w coordinates.

    Attributes:
        samples: Of the mean, in each ramp.
        degree: Of the spline.
        probes: Each coordinate's weight in each axis of each probe, shape (d p, w).
        pairs: The pairs of axes that make up a symmetric matrix, its diagonal first.
        terms: The numbers in a load on a probe: a force (d,), then a stiffness by ``pairs``.
    """

    def __init__(self, basis: Array) -> None:
        self.samples, d, width = basis.shape
        self.degree = width // d - 1
        differences = (
            np.diff(np.eye(self.degree + 1), 1, 0)[-1],
            np.diff(np.eye(self.degree + 1), 2, 0)[-1],
        )
        maps = np.array([*(np.kron(row, np.eye(d)) for row in differences), *basis]).swapaxes(0, 1)
        self.probes = maps.reshape(-1, width)
        self.pairs = [*((axis, axis) for axis in range(d)), *combinations(range(d), 2)]
        self.terms = d + len(self.pairs)

        # For each coordinate: its column of the band, from the diagonal down, then its force.
        shares = np.zeros((self.terms, maps.shape[1], width, width + 1))
        shares[:d, :, :, width] = maps
        for term, (first, second) in enumerate(self.pairs, d):
            outer = maps[first][:, :, None] * maps[second][:, None, :]
            outer = outer if first == second else outer + outer.swapaxes(1, 2)
            for column in range(width):
                shares[term, :, column, : width - column] = outer[:, column:, column]
        self._shares = shares.reshape(-1, self.degree + 1, d * (width + 1)).swapaxes(0, 1).copy()
        self._width = width

    def assemble(self, loads: Array, count: int) -> tuple[Array, Array]:
        """Newton's system for ``count`` corners, from ``loads`` (terms, p n) on n ramps' probes.

        Returns:
            The Hessian's band (count d, w), with the diagonal first, and the force (count d,).
        """
        ramps = count - self.degree
        parts = loads.reshape(-1, ramps).T @ self._shares
        total = np.zeros((count, parts.shape[2]))
        for corner, part in enumerate(parts):
            total[corner : corner + ramps] += part
        system = total.reshape(-1, self._width + 1)
        return system[:, :-1], system[:, -1]
