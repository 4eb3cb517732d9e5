"""The plan that a robot follows, and the ways in which it can change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import State
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.protocol.events import Measurement
from ccpa_ros.protocol.settings import Settings

_AT_REST = 1e-4
"""A mean that has less than this many metres left to move is at rest."""


@dataclass(frozen=True, eq=False)
class Course:
    """A plan that ends parked, on the shared clock.

    Attributes:
        trajectory: Its moments from the last measurement that was used.
        plan: Its setpoints, from ``history`` seconds before it was made.
        forecast: Its moments, from as far back.
        start_time: When it branches off the course before.
        history: In s. Neighbours need the recent past for the timing slack.
    """

    trajectory: Trajectory
    plan: Plan
    forecast: Forecast
    start_time: float
    history: float

    @classmethod
    def parked(cls, robot: Robot, measured: Measurement, time: float, history: float) -> Course:
        """Stay here. The robot may have hovered for long, so its noise has had full effect."""
        plant = robot.plant
        rest = plant.at_rest(measured.position, measured.covariance + robot.start_covariance)
        state = State(rest.mean, rest.covariance + plant.steady_covariance)
        hold = Plan.hold(plant.setpoint_for(measured.position))
        ahead = Forecast.of(Trajectory(plant, hold, state)).shifted(time)
        first = (ahead.means[:1], ahead.errors[:1], ahead.covariances[:1])
        forecast = Forecast(np.array([time - history]), *first).then(ahead)
        trajectory = Trajectory(plant, hold.shifted(time), state)
        return cls(trajectory, hold.shifted(time - history), forecast, time, history)

    @cached_property
    def rest_time(self) -> float:
        """From when the robot is at rest."""
        return rest_time(self.plan, self.forecast)

    def belief(self, measured: Measurement | None) -> Trajectory:
        """The trajectory, widened by a measurement's covariance and by its distance from the mean.

        Moving the mean instead would make plans that keep the speed limit appear to break it.
        """
        if measured is None:
            return self.trajectory
        plant = self.trajectory.plant
        time = max(measured.time, float(self.trajectory.breakpoints[0]))
        prior = self.trajectory.state(time)
        offset = measured.position - prior.mean[: plant.dimension]
        surprise = plant.at_rest(offset, measured.covariance + np.outer(offset, offset)).covariance
        state = State(prior.mean, prior.covariance + surprise)
        return Trajectory(plant, self.trajectory.plan.after(time), state)

    def branch(self, belief: Trajectory, plan: Plan, start: float, time: float) -> Course:
        """This course until ``start``, then ``plan``, whose times count from there."""
        plant, later = belief.plant, plan.shifted(start)
        ahead = Forecast.of(Trajectory(plant, plan, belief.state(start))).shifted(start)
        return Course(
            Trajectory(plant, belief.plan.then(later), belief.initial),
            self.plan.after(time - self.history).then(later),
            self.forecast.after(time - self.history).then(ahead),
            start,
            self.history,
        )

    def braked(self, start: float, duration: float, time: float) -> Course:
        """Slow to a stop along the same path, over ``duration`` s from ``start``."""
        belief = self._from(time)
        return self.branch(belief, _braking(belief, start, duration), start, time)

    def unobserved_since(self, time: float) -> Course:
        """The same, for a robot that may be anywhere on its path from ``time`` on: in a ball."""
        return self._within_ball(self.forecast.after(time), [], self.start_time)

    def stretched_to(self, measured: Measurement, time: float) -> Course:
        """The same setpoints, for a robot that may be anywhere between them and ``measured``."""
        course = self.tightened(time)
        return course._within_ball(course.forecast.after(time), [measured.position], time)

    def tightened(self, time: float) -> Course:
        """The same setpoints, for a robot that follows them."""
        return self.branch(self._from(time), self.plan.after(time).shifted(-time), time, time)

    def anchored(self, measured: Measurement, duration: float, time: float) -> Course:
        """Draw the setpoint back to where the robot was measured, over ``duration`` s.

        The forecast covers both a robot that obeys and one that is stuck there.
        """
        plant, d = self.trajectory.plant, self.trajectory.plant.dimension
        seen = plant.at_rest(measured.position, measured.covariance)
        seen.mean[d:] = self.trajectory.state(time).mean[d:]
        state = State(seen.mean, seen.covariance + plant.steady_covariance)
        belief = Trajectory(plant, self.plan.after(time), state)
        back = Plan(
            [0, duration], [self.plan.setpoint(time), plant.setpoint_for(seen.mean[:d])], True
        )
        course = self.branch(belief, back, time, time)
        forecast = course.forecast
        away = lengths(forecast.means - measured.position)
        doubt = np.maximum(away, np.append(away[1:], away[-1])) * (forecast.times >= time)
        return replace(course, forecast=replace(forecast, errors=forecast.errors + doubt))

    def seen_again(self, measured: Measurement, settings: Settings, time: float) -> Course:
        """Drop the doubt of `unobserved_since`, unless the robot is not where its plan ends."""
        if lengths(measured.position - self.trajectory.mean(time)) > settings.tracking_tolerance:
            return self.anchored(measured, settings.brake_time, time)
        return self.tightened(time)

    def shifted(self, seconds: float) -> Course:
        """The same course, on a clock that has been set forward by ``seconds``."""
        whole = self.trajectory
        return Course(
            Trajectory(whole.plant, whole.plan.shifted(seconds), whole.initial),
            self.plan.shifted(seconds),
            self.forecast.shifted(seconds),
            self.start_time + seconds,
            self.history,
        )

    def frozen(self, time: float) -> Course:
        """Hold the setpoint of ``time``. On a bend, the robot then leaves its path."""
        hold = Plan.hold(self.plan.setpoint(time))
        belief = Trajectory(self.trajectory.plant, hold.shifted(time), self.trajectory.state(time))
        return self.branch(belief, hold, time, time)

    def as_unsure_as(self, former: Course) -> Course:
        """The same, for a robot that may also be anywhere in the ball where ``former`` ends."""
        ahead, ball = self.forecast.after(self.start_time), former.forecast
        centre = ball.means[-1]
        radius = max(lengths(ahead.means - centre).max() + ahead.errors.max(), ball.errors[-1])
        variance = np.linalg.eigvalsh(np.vstack([ahead.covariances, ball.covariances[-1:]])).max()
        kept = ball_forecast(self.start_time, centre, radius, variance)
        return replace(self, forecast=self.forecast.then(kept))

    def _within_ball(self, path: Forecast, more: list[Array], since: float) -> Course:
        points = np.vstack([path.means, *more])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        radius = lengths(points - centre).max() + path.errors.max()
        ball = ball_forecast(since, centre, radius, np.linalg.eigvalsh(path.covariances).max())
        return replace(self, forecast=self.forecast.then(ball))

    def _from(self, time: float) -> Trajectory:
        whole = self.trajectory
        return Trajectory(whole.plant, whole.plan.after(time), whole.state(time))


def ball_forecast(since: float, centre: Array, radius: float, variance: float) -> Forecast:
    """For a mean that stays within ``radius`` m of ``centre``, with ``variance`` m² at most."""
    covariance = variance * np.eye(len(centre))
    return Forecast(*(np.array([each]) for each in (since, centre, radius, covariance)))


def rest_time(plan: Plan, forecast: Forecast) -> float:
    """The time in s from which neither the setpoint nor, to speak of, the mean moves."""
    changes = np.flatnonzero((plan.origins != plan.positions[-1]).any(axis=1))
    moving = np.flatnonzero(lengths(forecast.means - forecast.means[-1]) > _AT_REST)
    return max(
        float(plan.times[changes[-1] + 1]) if len(changes) else -np.inf,
        float(forecast.times[moving[-1] + 1]) if len(moving) else -np.inf,
    )


def _braking(trajectory: Trajectory, start: float, duration: float) -> Plan:
    """Setpoints that make the mean follow its own path ever more slowly; times count from 0.

    The robot stops where it would have been at ``start + duration / 2``, so a stop differs from
    the plan only in timing, which is what the timing slack certifies.
    """
    plant, plan = trajectory.plant, trajectory.plan

    def progress(share: Array) -> Array:
        return duration * (share - share**3 + share**4 / 2)

    dense = np.linspace(0, 1, 2001)
    kinks = np.interp(plan.times - start, progress(dense), dense)
    shares = np.concatenate([dense[::50], kinks - 2e-4, kinks + 2e-4])
    shares = np.unique(np.clip(shares, 0, 1).round(4))
    times = start + progress(shares)
    pace = (1 - 3 * shares**2 + 2 * shares**3)[:, None]
    setpoints, velocity = plan.setpoint(times), trajectory.velocity(times)
    if plant.damping is None:
        force = (pace - 1) * velocity
    else:
        drag = velocity @ plant.damping.T
        acceleration = (
            trajectory.mean(times) @ (plant.drift - plant.gain).T + setpoints @ plant.gain.T - drag
        )
        slowing = (6 * shares * (shares - 1) / duration)[:, None]
        force = (pace**2 - 1) * acceleration + slowing * velocity + (pace - 1) * drag
    return Plan(duration * shares, setpoints + force @ np.linalg.pinv(plant.gain).T, True)
