"""The directions that best separate a robot's uncertainty from a box. Any would be sound."""

from __future__ import annotations

import itertools

import numpy as np

from ccpa_ros.model.parts import box_gap
from ccpa_ros.model.values import ROUNDING, Array, Mask, lengths


def is_oval(shapes: Array) -> Mask:
    """Which of the ellipsoids (k, d, d) are not balls."""
    size = shapes[:, :1, :1]
    return np.asarray((np.abs(shapes - size * np.eye(shapes.shape[1])) > 1e-6 * size).any((1, 2)))


def deviation(directions: Array, covariances: Array) -> Array:
    """The standard deviation along each unit vector, rounded up; all broadcast."""
    variances = np.einsum("...i,...ij,...j->...", directions, covariances, directions)
    return np.sqrt(np.maximum(variances + ROUNDING * np.einsum("...ii->...", covariances), 0.0))


def best_axis(points: Array, lows: Array, highs: Array, radii: Array | float) -> Array:
    """The axis, with its sign, that best separates a box from one of half-widths ``radii``."""
    axes = np.eye(points.shape[1])
    clearances = np.concatenate([points - highs - radii, lows - points - radii], axis=1)
    return np.concatenate([axes, -axes])[clearances.argmax(axis=1)]


def best_normal(points: Array, lows: Array, highs: Array, shapes: Array, guess: Array) -> Array:
    """The direction that best separates a box from the ellipsoid ``shapes`` around a point."""
    candidates = np.concatenate([guess[None], feature_normals(points, lows, highs, shapes, guess)])
    clearances = box_gap(candidates, points, lows, highs) - deviation(candidates, shapes)
    return np.asarray(candidates[clearances.argmax(axis=0), np.arange(len(points))])


def feature_normals(points: Array, lows: Array, highs: Array, shapes: Array, guess: Array) -> Array:
    """The ellipsoid's normals where it is nearest to each of a box's corners, edges and faces.

    The best direction is among them. ``guess`` stands in for those that do not exist.
    """
    d = points.shape[1]
    patterns = itertools.product((-1, 0, 1), repeat=d) if (lows < highs).any() else [(1,) * d]
    sides = np.array([pattern for pattern in patterns if any(pattern)])[:, None, :]
    offsets = points - np.where(sides > 0, highs, lows)
    used = (sides != 0) & np.isfinite(offsets)
    normals = used * _ellipsoid_normal(
        np.where(used, offsets, 0.0), shapes * used[..., None, :] * used[..., :, None]
    )
    sizes = lengths(normals)[..., None]
    return np.where(sizes > 1e-150, normals / np.maximum(sizes, 1e-150), guess)


def _ellipsoid_normal(offsets: Array, shapes: Array) -> Array:
    """``(S + λ I)⁻¹ m``, unscaled, where λ puts ``S (S + λ I)⁻¹ m`` on the ellipsoid of S."""
    squares, axes = np.linalg.eigh(shapes)
    scale = np.maximum(squares[..., -1:], 1e-60)
    squares = np.maximum(squares, 0.0) / scale
    along = np.einsum("...ji,...j->...i", axes, offsets) / np.sqrt(scale)
    weights = squares * along**2
    # Newton's method on the secular equation, from below, where it converges monotonically.
    shift = np.maximum((np.sqrt(weights) - squares).max(axis=-1, keepdims=True), 1e-14)
    for _ in range(12):
        terms = weights / (squares + shift) ** 2
        total = terms.sum(axis=-1, keepdims=True)
        slope = np.maximum((terms / (squares + shift)).sum(axis=-1, keepdims=True), 1e-300)
        shift = shift + np.maximum(total * (np.sqrt(total) - 1), 0.0) / slope
    return np.einsum("...ij,...j->...i", axes, along / (squares + shift))
