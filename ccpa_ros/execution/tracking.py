"""Watches a robot's odometry: is there any, and is it within the predicted tube?"""

from __future__ import annotations

import numpy as np

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.values import LARGEST, Array, covariance_matrix, lengths
from ccpa_ros.protocol.events import Measurement, Now
from ccpa_ros.protocol.settings import Settings

_STRIKES = 3
"""Samples in a row outside the tube that count as leaving it; fewer are taken for glitches."""

_JITTER = 0.03
"""Seconds of travel by which a sampled setpoint stream can bend the path."""


class Tracker:
    """Keeps the newest valid measurement.

    Attributes:
        latest: That measurement.
        distance: How far it was from the predicted mean, in m.
    """

    def __init__(self, dimension: int) -> None:
        self.latest: Measurement | None = None
        self.distance = 0.0
        self._dimension = dimension
        self._received = Now(0.0, 0.0)
        self._flaw = ""
        self._strikes = 0
        self._valid_covariance = b""

    def observe(
        self,
        measured: Measurement,
        forecast: Forecast | None,
        now: Now,
        settings: Settings,
        pace: float,
    ) -> None:
        """Take a measurement, unless it is flawed, and compare it with ``forecast``."""
        self._flaw = self._flaw_in(measured, now, settings.odometry_timeout * pace)
        if self._flaw:
            return
        self.latest = Measurement(
            min(measured.time, now.time), measured.position, measured.covariance
        )
        self._received = now
        if forecast is not None:
            self.distance = float(lengths(measured.position - forecast.mean(measured.time)))
            inside = self.distance <= settings.tracking_tolerance or _in_tube(
                measured, forecast, settings
            )
            self._strikes = 0 if inside else self._strikes + 1

    @property
    def is_off_tube(self) -> bool:
        """Whether the last few measurements were all outside."""
        return self._strikes >= _STRIKES

    def is_confirmed_since(self, time: float) -> bool:
        """Whether the newest measurement is later than ``time``, and within the tube."""
        return self.latest is not None and self.latest.time > time and not self._strikes

    def reset(self) -> None:
        """After the tube has been moved to the robot."""
        self._strikes = 0

    def blindness(self, now: Now, timeout: float) -> str:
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
            self._valid_covariance = covariance
        if not abs(measured.time - now.time) <= oldest:
            return (
                "odometry is stamped too far from this node's time: check clocks and use_sim_time"
            )
        return ""


def _in_tube(measured: Measurement, forecast: Forecast, settings: Settings) -> bool:
    time, lag = measured.time, settings.tracking_lag
    at = np.array([time])
    _, _, (error,), (covariance,) = forecast.enclose(at, at)

    def within(offset: Array, allowance: float) -> bool:
        distance = float(lengths(offset))
        spread = np.sqrt(max(offset @ (covariance + measured.covariance) @ offset, 0.0))
        room = settings.tracking_tolerance + error + allowance
        return bool(distance * (distance - room) <= settings.tube_sigmas * spread)

    if within(measured.position - forecast.mean(time), 0.0):
        return True
    recent = forecast.mean(np.linspace(time - 1.0, time + lag, 50))
    top_speed = float(lengths(np.diff(recent, axis=0)).max()) * 49 / (1.0 + lag)
    offsets = measured.position - forecast.mean(np.linspace(time - lag, time + lag, 41))
    return within(offsets[lengths(offsets).argmin()], _JITTER * top_speed)
