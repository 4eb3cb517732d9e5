"""Checked conversion of numbers, vectors and matrices to read-only arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccpa_ros.errors import InvalidValue

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

ROUNDING = 32 * float(np.finfo(float).eps)
"""Relative allowance for floating-point error in one evaluation."""

LARGEST = 1e12
"""No input may exceed this magnitude, so that products of inputs cannot overflow."""


def set_fields(value: object, **fields: Any) -> None:
    """Store normalised fields on a frozen dataclass, from its ``__post_init__``."""
    for name, field in fields.items():
        object.__setattr__(value, name, field)


def finite_array(key: str, value: ArrayLike) -> Array:
    """Return a read-only float copy of ``value``, all of whose entries are finite."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InvalidValue(key, "must be made of numbers, in rows of equal length") from None
    if not (np.abs(array) <= LARGEST).all():
        raise InvalidValue(key, f"must be finite (not NaN) and at most {LARGEST:g} in size")
    array.flags.writeable = False
    return array


def at_least_zero(key: str, value: float) -> float:
    """Return ``value`` as a finite float that is not negative."""
    if not (math.isfinite(value) and 0 <= value <= LARGEST):
        raise InvalidValue(key, f"must be a finite number, zero or more, not {value}")
    return float(value)


def positive(key: str, value: float) -> float:
    """Return ``value`` as a finite float above zero."""
    if not (math.isfinite(value) and 0 < value <= LARGEST):
        raise InvalidValue(key, f"must be a finite number above zero, not {value}")
    return float(value)


def position(key: str, value: ArrayLike) -> Array:
    """Return a point of shape (d,) in metres, with d from 1 to 3."""
    point = finite_array(key, value)
    if point.ndim != 1 or not 1 <= len(point) <= 3:
        raise InvalidValue(key, "must be a list of 1 to 3 coordinates, such as [3.5, 0.5]")
    return point


def square_matrix(key: str, value: ArrayLike, dimension: int) -> Array:
    """Return a (d, d) matrix from a number, a list per axis, or a matrix."""
    given = finite_array(key, value)
    if given.shape in ((), (dimension,)):
        return finite_array(key, given * np.eye(dimension))
    if given.shape != (dimension, dimension):
        raise InvalidValue(
            key, f"must be a number, {dimension} numbers or a {dimension}x{dimension} matrix"
        )
    return given


def covariance_matrix(key: str, value: ArrayLike, dimension: int) -> Array:
    """Return a symmetric positive semi-definite (d, d) matrix, as `square_matrix` does."""
    matrix = square_matrix(key, value, dimension)
    tolerance = 1e-12 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance:
        raise InvalidValue(key, "is not a valid covariance: the matrix must be symmetric")
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -tolerance:
        raise InvalidValue(
            key,
            f"is not a valid covariance: it has the negative variance {lowest:.3g}; "
            "it must be zero or more in every direction",
        )
    return finite_array(key, (matrix + matrix.T) / 2)


def lengths(vectors: Array) -> Array:
    """Euclidean norms along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
