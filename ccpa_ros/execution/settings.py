"""How closely a robot is watched, and how it stops."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from ccpa_ros.model.values import at_least_zero, positive

_MAY_BE_ZERO = {"tracking_tolerance", "tracking_lag"}


def setting(default: float, description: str) -> Any:
    """A field that is also a parameter of the node."""
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class TrackingSettings:
    """Each field's metadata holds its description."""

    brake_time: float = setting(
        0.4, "Seconds in which a robot stops along its path, unless max_acceleration needs more."
    )
    odometry_timeout: float = setting(0.5, "Seconds without valid odometry before a robot stops.")
    tube_sigmas: float = setting(6.5, "Radius of the watched tube, in standard deviations.")
    tracking_tolerance: float = setting(
        0.05, "Metres added to the watched tube's radius, if that is more than tracking_error."
    )
    tracking_lag: float = setting(
        0.1, "Seconds by which a robot may run behind or ahead of its plan within the tube."
    )
    start_tolerance: float = setting(
        0.5, "Metres that a robot may be from its start, beyond its start covariance."
    )

    def __post_init__(self) -> None:
        for each in fields(TrackingSettings):
            check = at_least_zero if each.name in _MAY_BE_ZERO else positive
            check(each.name, getattr(self, each.name))
