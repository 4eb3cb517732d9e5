"""The tube that is watched, fitted inside the tube that is certified wherever it can be."""

from __future__ import annotations

import math

import numpy as np

from ccpa_ros.execution.inputs import Measurement
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.model.envelope import Envelope
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.safety.criteria import Criterion

ALARM_SHARE = 0.85
"""Of the certified tube. The rest is for the drift between leaving the watched one and rest."""

_HEALTHY_SIGMAS = 6.0
"""Noise alone takes a robot this far from its mean about once a week."""

_JITTER = 0.03
"""Seconds of travel by which a sampled setpoint stream can bend the path."""


class Watch:
    """An ellipsoid round the mean, with the axes of the forecast's covariance.

    Attributes:
        robot: Whose it is.
        settings: Those that it was made for.
        certified: The certified tube's least radius at rest, beyond the body, in m.
        shortfall: The `tracking_error` in m that it lacks to hold a healthy robot's watched tube.
        is_inside: Whether the watched tube is cut to fit. If not, the settings alone give it.
        radius: The watched tube's least radius at rest, in m.
        near: Within this many metres of its mean, a robot is well inside.
    """

    def __init__(self, robot: Envelope, scenario: Scenario, settings: TrackingSettings) -> None:
        self.robot, self.settings = robot, settings
        criterion, d = Criterion(scenario.criterion, scenario.delta), robot.plant.dimension
        # Under these two a pair shares one allowance, and each robot can count on this much.
        is_shared = criterion.name in ("cantelli", "gaussian")
        self._kappa = criterion.kappa / (math.sqrt(2) if is_shared else 1.0)
        variances = np.linalg.eigvalsh(robot.plant.steady_covariance[:d, :d]).clip(0)
        jitter = _JITTER * (robot.max_speed or math.inf)
        healthy = np.hypot(_HEALTHY_SIGMAS * np.sqrt(variances / robot.scale), jitter)
        certified = self._certified(variances)
        self.certified = float(certified[0])
        self.shortfall = max(float((healthy / ALARM_SHARE - certified).max()), 0.0)
        self.is_inside = self.shortfall == 0
        self._lag = settings.tracking_lag
        if self.is_inside:
            # One robot may be early while the other is late.
            self._lag = min(self._lag, scenario.timing_slack / 2)
        self.radius = float(self._radii(variances, np.zeros(d), 0.0)[0])
        self.near = (self.radius + float(self._radii(np.zeros(d), np.zeros(d), 0.0)[0])) / 2

    def holds(self, measured: Measurement, forecast: Forecast) -> bool:
        """Whether the measurement is within the tube, now or within the lag of now."""
        time, lag = measured.time, self._lag
        offset = measured.position - forecast.mean(time)
        if lengths(offset) <= self.near:
            return True
        at = np.array([time])
        _, _, (error,), (covariance,) = forecast.enclose(at, at)
        variances, axes = np.linalg.eigh(covariance)
        stated = np.einsum("ij,ik,kj->j", axes, measured.covariance, axes)
        recent = forecast.mean(np.linspace(time - 1.0, time + lag, 50))
        speed = float(lengths(np.diff(recent, axis=0)).max()) * 49 / (1.0 + lag)
        radii = self._radii(variances.clip(0), stated.clip(0), _JITTER * speed) + error + 1e-12
        offsets = measured.position - forecast.mean(np.linspace(time - lag, time + lag, 41))
        return bool(lengths(offsets @ axes / radii).min() <= 1)

    def _certified(self, variances: Array) -> Array:
        """An ellipsoid with these radii lies within the sum of the ball and the noise's own."""
        return self.robot.tracking_error + self._kappa * np.sqrt(variances)

    def _radii(self, variances: Array, stated: Array, jitter: float) -> Array:
        settings, robot = self.settings, self.robot
        room = max(settings.tracking_tolerance, robot.tracking_error) + jitter
        wanted = room + settings.tube_sigmas * np.sqrt(variances / robot.scale + stated)
        if not self.is_inside:
            return wanted
        return np.minimum(wanted, ALARM_SHARE * self._certified(variances))
