"""The plan that a robot follows, and the ways in which it can change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpa_ros.execution.braking import Braking, braking_limit, stop_along
from ccpa_ros.execution.inputs import Measurement
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.model.envelope import Envelope
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import State
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths

_AT_REST = 1e-4
"""A mean that has less than this many metres left to move is at rest."""


@dataclass(frozen=True, eq=False)
class Course:
    """A plan that ends parked, on the shared clock.

    Its moments are those of the robot's state, and never fall below the steady covariance. What a
    measurement states of its own error does not join them, where it would decay: the envelope's
    `localization_error` carries that for good.

    Attributes:
        robot: Whose it is.
        trajectory: Its moments from the last measurement that was used.
        plan: Its setpoints, from ``history`` seconds before it was made.
        path: The moments of a robot that follows them, from as far back.
        forecast: The path, widened by any doubt that the robot does. This is what is certified.
        start_time: When it branches off the course before.
        history: In s. Neighbours need the recent past for the timing slack.
    """

    robot: Envelope
    trajectory: Trajectory
    plan: Plan
    path: Forecast
    forecast: Forecast
    start_time: float
    history: float

    @classmethod
    def parked(cls, robot: Envelope, position: Array, time: float, history: float) -> Course:
        """Stay here. The robot may have hovered for long, so its noise has had full effect."""
        plant = robot.plant
        rest = plant.at_rest(position, robot.start_covariance)
        state = State(rest.mean, rest.covariance + plant.steady_covariance)
        hold = Plan.hold(plant.setpoint_for(position))
        ahead = Forecast.of(Trajectory(plant, hold, state)).shifted(time)
        first = (ahead.means[:1], ahead.errors[:1], ahead.covariances[:1])
        path = Forecast(np.array([time - history]), *first).then(ahead)
        trajectory = Trajectory(plant, hold.shifted(time), state)
        return cls(robot, trajectory, hold.shifted(time - history), path, path, time, history)

    @cached_property
    def rest_time(self) -> float:
        """From when the robot is at rest."""
        return rest_time(self.plan, self.forecast)

    def belief(self, measured: Measurement | None) -> Trajectory:
        """The trajectory, widened by how far a measurement is beyond the `tracking_error`.

        Moving the mean instead would make plans that keep the speed limit appear to break it.
        A tube holds whatever is measured in it, so it is never widened.
        """
        if measured is None:
            return self.trajectory
        plant = self.trajectory.plant
        time = max(measured.time, float(self.trajectory.breakpoints[0]))
        prior = self.trajectory.state(time)
        offset = measured.position - prior.mean[: plant.dimension]
        distance = float(lengths(offset))
        if self.robot.tube is None and distance > self.robot.tracking_error:
            offset *= 1 - self.robot.tracking_error / distance
            surprise = plant.at_rest(offset, np.outer(offset, offset)).covariance
            prior = State(prior.mean, prior.covariance + surprise)
        return Trajectory(plant, self.trajectory.plan.after(time), prior)

    def branch(self, belief: Trajectory, plan: Plan, start: float, time: float) -> Course:
        """This course until ``start``, then ``plan``, whose times count from there."""
        plant, later, since = belief.plant, plan.shifted(start), time - self.history
        ahead = Forecast.of(Trajectory(plant, plan, belief.state(start))).shifted(start)
        path = self.path.after(since).then(ahead)
        return replace(
            self,
            trajectory=Trajectory(plant, belief.plan.then(later), belief.initial),
            plan=self.plan.after(since).then(later),
            path=path,
            forecast=path if self.forecast is self.path else self.forecast.after(since).then(ahead),
            start_time=start,
        )

    def braked(self, start: float, settings: TrackingSettings, time: float) -> Course:
        """Slow to a stop along the same path, from ``start``."""
        return self.branch(self._from(time), self._stop(start, settings).plan, start, time)

    def overrun(self, start: float, settings: TrackingSettings) -> float:
        """Braking from ``start``, the robot stops where it would be this many seconds later."""
        return self._stop(start, settings).overrun

    def unobserved_since(self, time: float) -> Course:
        """The same, for a robot that may be anywhere on its path from ``time`` on: in a ball."""
        return self._within_ball(self.forecast.after(time), [], self.start_time)

    def stretched_to(self, position: Array, time: float) -> Course:
        """The same setpoints, for a robot that may be anywhere between them and ``position``."""
        course = self.tightened(time)
        return course._within_ball(course.forecast.after(time), [position], time)

    def widened(self, metres: float, time: float) -> Course:
        """The same, for a robot that may be ``metres`` farther out from ``time`` on."""
        ahead = self.forecast.after(time)
        wider = replace(ahead, errors=ahead.errors + metres)
        return replace(self, forecast=self.forecast.then(wider), start_time=time)

    def tightened(self, time: float) -> Course:
        """The same setpoints, for a robot that follows them."""
        return self.branch(self._from(time), self.plan.after(time).shifted(-time), time, time)

    def anchored(self, position: Array, settings: TrackingSettings, time: float) -> Course:
        """Bring a setpoint that has come to rest back to a robot that stands at ``position``.

        The forecast covers both a robot that obeys on the way and one that is stuck there.
        """
        plant, before = self.trajectory.plant, self.plan.setpoint(time)
        state = State(plant.at_rest(position).mean, plant.steady_covariance)
        # A ramp first jerks a robot at rest towards the old setpoint, which no limit allows.
        is_ramp = self.robot.max_acceleration is None
        back = Plan([0, settings.brake_time], [before, plant.setpoint_for(position)], is_ramp)
        course = self.branch(Trajectory(plant, self.plan.after(time), state), back, time, time)
        forecast = course.forecast
        away = lengths(forecast.means - position)
        doubt = np.maximum(away, np.append(away[1:], away[-1])) * (forecast.times >= time)
        return replace(course, forecast=replace(forecast, errors=forecast.errors + doubt))

    def nearest_passed(self, position: Array, time: float) -> Array:
        """The point (d,) nearest to ``position`` of the path that lies behind at ``time``."""
        points = self.path.mean(np.linspace(time - self.history, time, 2000))
        return np.array(points[lengths(points - position).argmin()])

    def shifted(self, seconds: float) -> Course:
        """The same course, on a clock that has been set forward by ``seconds``."""
        whole = self.trajectory
        return replace(
            self,
            trajectory=Trajectory(whole.plant, whole.plan.shifted(seconds), whole.initial),
            plan=self.plan.shifted(seconds),
            path=self.path.shifted(seconds),
            forecast=self.forecast.shifted(seconds),
            start_time=self.start_time + seconds,
        )

    def frozen(self, time: float) -> Course:
        """What became of a robot that was left with the setpoint of ``time``. It is no stop to
        choose: on a bend the robot leaves its path.
        """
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

    def _stop(self, start: float, settings: TrackingSettings) -> Braking:
        # Times that count from the start keep their digits; those of the shared clock do not.
        whole = self.trajectory
        ahead = Trajectory(whole.plant, whole.plan.after(start).shifted(-start), whole.state(start))
        return stop_along(ahead, settings.brake_time, braking_limit(self.robot))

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
