"""The pose of a robot's own frame in the shared one, and what it does to measurements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat

from ccpa_ros.model.values import Array


@dataclass(frozen=True, eq=False)
class Pose:
    """A robot as measured. Any part may be NaN.

    Attributes:
        time: In s on the shared clock.
        position: In m, shape (3,).
        yaw: The heading of its x axis, in rad.
        covariance: Of the position, in m²; shape (3, 3).
    """

    time: float
    position: Array
    yaw: float
    covariance: Array

    @property
    def is_finite(self) -> bool:
        """Whether a controller can use it."""
        return math.isfinite(self.yaw + float(self.position.sum()))

    def ahead(self, distance: float) -> Array:
        """The position (3,) of the point ``distance`` m ahead."""
        if not distance:
            return self.position
        return self.position + distance * np.array([np.cos(self.yaw), np.sin(self.yaw), 0.0])


@dataclass(frozen=True, eq=False)
class Frame:
    """A point p of this frame is ``origin + rotation p`` in the shared one; shapes (3,), (3, 3)."""

    origin: Array
    rotation: Array

    @classmethod
    def from_euler(cls, origin: ArrayLike, rpy: Sequence[float]) -> Frame:
        """Roll, pitch and yaw in rad are about the fixed x, y and z axes, as in ROS."""
        return cls(np.array(origin, dtype=float), euler2mat(*rpy, axes="sxyz"))

    @classmethod
    def from_quaternion(cls, origin: ArrayLike, wxyz: Sequence[float]) -> Frame:
        """The quaternion need not have length 1."""
        return cls(np.array(origin, dtype=float), quat2mat(wxyz))

    def to_shared(self, point: ArrayLike) -> Array:
        """A point (3,) of this frame, in the shared one."""
        return self.origin + self.rotation @ np.asarray(point)

    def to_own(self, point: Array) -> Array:
        """A point (3,) of the shared frame, in this one."""
        return (point - self.origin) @ self.rotation

    def yaw_to_shared(self, wxyz: Sequence[float]) -> float:
        """The shared heading of a body with that orientation here; NaN if it has none."""
        if not 1e-6 < sum(part * part for part in wxyz) < 1e6:
            return math.nan
        x, y, _ = self.rotation @ quat2mat(wxyz)[:, 0]
        return math.atan2(y, x)

    def yaw_to_own(self, yaw: float) -> float:
        """A heading of the shared frame, in this one."""
        x, y, _ = np.array([math.cos(yaw), math.sin(yaw), 0.0]) @ self.rotation
        return math.atan2(y, x)

    def covariance_to_shared(self, covariance: Array) -> Array:
        """A (3, 3) covariance, made symmetric: drivers round its two halves differently."""
        turned = self.rotation @ covariance @ self.rotation.T
        return (turned + turned.T) / 2
