"""A base with acceleration limits under a pilot and its controller, integrated here."""

import numpy as np

from ccpa_ros.connection.base_controller import BaseController
from ccpa_ros.connection.drive import as_driven
from ccpa_ros.connection.frames import Pose
from ccpa_ros.execution.inputs import Measurement, Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario


class Rolling:
    """``rows`` holds the time, the axle, the mean, the heading and the command's x, y and yaw."""

    def __init__(self, options, yaw=0.0, diameter=0.5, yaw_acceleration=np.inf, **keys):
        listed = Robot("a", Plant(2, 2.0, 2e-5), diameter, [0, 0], tracking_error=0.05, **keys)
        self.robot, self.options = as_driven(listed, options), options
        scenario = Scenario([self.robot], criterion="tube", timing_slack=2.0)
        self.pilot = Pilot(scenario, "a", TrackingSettings())
        self.base = BaseController(self.robot, options)
        self.axle, self.yaw = -options.offset * np.exp(1j * yaw), yaw
        self.time, self.sigma, self.is_seen = 100.0, 0.0, True
        self.rows, self.halts, self.misread = [], [], 0j
        self.delay, self.lag, self.scatter = 0.0, 1e-9, 0.0
        self.ahead = 0.0
        self._rng = np.random.default_rng(0)
        self._limits = np.array([listed.max_acceleration or np.inf] * 2 + [yaw_acceleration])
        self._velocity = np.zeros(3)
        self.run(0.1)

    @property
    def now(self):
        return Now(self.time, self.time - self.ahead)

    def follow(self, plan, lead=0.0):
        course = self.pilot.course
        self.pilot.commit(course.branch(course.trajectory, plan, self.time + lead, self.time))

    def run(self, seconds):
        pilot, period = self.pilot, 1 / self.options.rate
        for _ in range(round(seconds / period)):
            pose = None
            if self.is_seen:
                at = self.axle + self.misread + self.scatter * complex(*self._rng.normal(size=2))
                spread = self.sigma**2 * np.eye(3)
                pose = Pose(self.time, np.array([at.real, at.imag, 0]), self.yaw, spread)
                point = self.base.watched(pose, pilot)
                pilot.observe(Measurement(self.time, point[:2], spread[:2, :2]), self.now, 1.0)
            self.base.update(pose, pilot)
            pilot.place(self.now, False, True)
            self.halts += filter(None, [pilot.watch(self.now)])
            still = pilot.must_stand_still(self.now)
            x, y, _, turn = (
                self.base.stop(self.time) if still else self.base.command(pilot, self.time)
            )
            mean = complex(*pilot.course.path.mean(self.time))
            self.rows.append((self.time, self.axle, mean, self.yaw, x, y, turn))
            most, late = self._limits * period, round(self.delay / period)
            change = np.array(self.rows[max(len(self.rows) - 1 - late, 0)][4:]) - self._velocity
            self._velocity += np.clip(change * min(period / self.lag, 1), -most, most)
            heading = np.exp(1j * (self.yaw + self._velocity[2] * period / 2))
            self.axle += complex(*self._velocity[:2]) * heading * period
            self.yaw += self._velocity[2] * period
            self.time += period

    def columns(self):
        time, axle, mean, *rest = np.array(self.rows).T
        return time.real, axle, mean, *(each.real for each in rest)

    @property
    def overreach(self):
        """How far the axle has been outside the disc that is certified for it, in m."""
        _, axle, mean, *_ = self.columns()
        return np.abs(axle - mean).max() - self.options.offset

    @property
    def point(self):
        return self.axle + self.options.offset * np.exp(1j * self.yaw)
