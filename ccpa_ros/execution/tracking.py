"""Watches a robot's odometry: is there any, is it sure, and is it within the watched tube?"""

from __future__ import annotations

import math

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.execution.inputs import Measurement, Now
from ccpa_ros.execution.localization import stated_sigma, why_lost
from ccpa_ros.execution.states import HaltCause
from ccpa_ros.execution.watch import Watch
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.values import LARGEST, covariance_matrix, lengths

STRIKES = 3
"""Samples in a row outside the tube that count as leaving it; fewer are taken for glitches."""

_FOUND_AFTER = 1.0
"""Seconds for which a lost robot must be sure of its position before it is believed again."""


class Tracker:
    """Keeps the newest valid measurement.

    Attributes:
        latest: That measurement.
        distance: How far it was from the predicted mean, in m.
        sigma: The standard deviation that it states, in m.
        trouble: Why the robot cannot be steered by it, as of the last `judge`; or "".
    """

    def __init__(self, dimension: int) -> None:
        self.latest: Measurement | None = None
        self.distance = self.sigma = 0.0
        self._dimension = dimension
        self._received = Now(0.0, 0.0)
        self.trouble = self._flaw = ""
        self._lost_at = -math.inf
        self._strikes = 0
        self._valid_covariance = b""

    def observe(
        self,
        measured: Measurement,
        forecast: Forecast | None,
        now: Now,
        watch: Watch,
        pace: float,
    ) -> None:
        """Take a measurement, unless it is flawed, and compare it with ``forecast``."""
        self._flaw = self._flaw_in(measured, now, watch.settings.odometry_timeout * pace)
        if self._flaw:
            return
        self.latest = Measurement(
            min(measured.time, now.time), measured.position, measured.covariance
        )
        self._received = now
        if forecast is not None:
            self.distance = float(lengths(measured.position - forecast.mean(measured.time)))
            self._strikes = 0 if watch.holds(measured, forecast) else self._strikes + 1

    @property
    def is_off_tube(self) -> bool:
        """Whether the last few measurements were all outside."""
        return self._strikes >= STRIKES

    def is_confirmed_since(self, time: float) -> bool:
        """Whether the newest measurement is later than ``time``, and within the tube."""
        return self.latest is not None and self.latest.time > time and not self._strikes

    def reset(self) -> None:
        """After the tube has been moved to the robot."""
        self._strikes = 0

    def judge(self, robot: Robot, now: Now, timeout: float) -> HaltCause | None:
        """Whether the measurements have stopped, or state more uncertainty than is certified."""
        if outage := self.outage(now, timeout):
            self.trouble = outage
            return HaltCause.NO_ODOMETRY
        was_lost = now.steady <= self._lost_at + _FOUND_AFTER
        if lost := why_lost(robot, self.sigma):
            # The words stay as they were, or every sample would be news.
            self.trouble, self._lost_at = (was_lost and self.trouble) or lost, now.steady
        elif not was_lost:
            self.trouble = ""
        return HaltCause.LOST if self.trouble else None

    def outage(self, now: Now, timeout: float) -> str:
        """Why there is no recent measurement, or ""."""
        age = min(now.steady - self._received.steady, abs(now.time - self._received.time))
        if self.latest is not None and age <= timeout:
            return ""
        return self._flaw or ("odometry has stopped" if self.latest else "waiting for odometry")

    def _flaw_in(self, measured: Measurement, now: Now, oldest: float) -> str:
        if np.shape(measured.position) != (self._dimension,):
            return f"odometry needs {self._dimension} coordinates"
        if not all(abs(value) <= LARGEST for value in measured.position.tolist()):
            return "odometry is invalid: its position is NaN or infinite"
        if (covariance := measured.covariance.tobytes()) != self._valid_covariance:
            try:
                covariance_matrix("covariance", measured.covariance, self._dimension)
            except InvalidValue as error:
                return f"odometry is invalid: its {error.key} {error.problem}"
            self._valid_covariance, self.sigma = covariance, stated_sigma(measured.covariance)
        if not abs(measured.time - now.time) <= oldest:
            return (
                "odometry is stamped too far from this node's time: check clocks and use_sim_time"
            )
        return ""
