"""The paper's cost for many candidates at once, from samples. It proves nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_ros.model.plan import Plan
from ccpa_ros.model.task import Task
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.planning.cost import METRES_PER_SECOND
from ccpa_ros.planning.easing import Easing
from ccpa_ros.planning.hazards import Hazards, forecast_of
from ccpa_ros.planning.itinerary import Moves
from ccpa_ros.planning.resolver import Terms
from ccpa_ros.safety.rules import Body

_STEPS = (50, 400)
_PARKED = 1e6
"""Seconds after the last sample, at which one more shows everybody parked."""


def quiet_time(others: Sequence[Body], slack: float) -> float:
    """The time in s from which the neighbours hardly move."""
    latest = 0.0
    for body in others:
        forecast = forecast_of(body)
        away = np.flatnonzero(lengths(forecast.means - forecast.means[-1]) > body.diameter / 10)
        if len(away) and not body.swept:
            latest = max(latest, float(forecast.times[away[-1] + 1]) + slack)
    return latest


class Sketch:
    """Follows candidates until ``horizon`` s, and from there in a straight line to their rest.

    ``fineness`` multiplies the number of samples.
    """

    def __init__(
        self, task: Task, terms: Terms, others: Sequence[Body], horizon: float, fineness: float
    ) -> None:
        self._task, self._tuning = task, terms.tuning
        self._easing = Easing.of(task)
        robot, plant = task.robot, task.robot.plant
        step = 0.18 / np.abs(np.linalg.eigvals(plant.flow.matrix)).max()
        if robot.max_speed is not None:
            step = max(step, robot.diameter / robot.max_speed / 4)
        count = int(np.clip(horizon / step, *_STEPS) * fineness)
        due = [goal.by for goal in task.goals if goal.by is not None]
        self._times = np.unique(np.append(np.linspace(0, horizon, count + 1), due).round(6))
        self._spans = np.diff(self._times)
        self._transitions = plant.flow.transitions(self._spans)
        self._inputs = plant.equilibrium - self._transitions @ plant.equilibrium

        times = np.append(self._times, self._times[-1] + _PARKED)
        covariances = task.follow(Plan.hold(task.setpoint)).covariance(times)
        self._hazards = Hazards(times, covariances, robot, others, terms.rules)

    def judge(self, moves: Moves, buffer: float) -> tuple[Array, Array]:
        """Each candidate's cost, and how far in m it is from clearing everything by ``buffer``."""
        paths, goals = self._paths(moves), self._task.goals
        steps = np.diff(paths, axis=0)
        length = np.sqrt(np.einsum("kin,kin->kn", steps, steps)).sum(axis=0)
        if goals[-1].by is None:
            length += METRES_PER_SECOND * moves.ends
        costs = self._tuning.path_weight * length
        for goal in goals:
            if goal.by is not None:
                reached = paths[np.abs(self._times - goal.by).argmin()]
                costs += self._tuning.miss_weight * lengths(reached.T - goal.position) ** 2
        depths = self._hazards.depths(paths, buffer)
        return costs + self._tuning.collision_weight * depths, depths

    def _paths(self, moves: Moves) -> Array:
        """The means (k, d, n), if each step holds the setpoint's average over that step."""
        plant = self._task.robot.plant
        widths, changes = (moves.arrives - moves.begins).T, np.diff(moves.places, axis=1).T
        lags = [0.0] if self._easing is None else self._easing.coarse_lags
        shares = np.zeros((len(self._spans), *widths.shape))
        for lag in lags:
            since = np.maximum((self._times - lag)[:, None, None] - moves.begins.T, 0.0)
            if widths.any():
                since -= (ramping := np.minimum(since, widths)) - ramping**2 / (2 * widths + 1e-300)
            shares += np.diff(since, axis=0)
        shares /= len(lags) * self._spans[:, None, None]
        setpoints = np.einsum("kmn,imn->kin", shares, changes.copy()) + moves.places[:, 0].T
        if self._easing is not None:
            setpoints -= self._easing.left_to_brake(self._times[:-1] + self._spans / 2)[..., None]

        states = np.empty((len(self._times) + 1, len(plant.equilibrium), widths.shape[1]))
        states[0] = self._task.state.mean[:, None]
        np.matmul(self._inputs, setpoints, out=states[1:-1])
        for before, after, transition in zip(states, states[1:], self._transitions, strict=False):
            after += transition.dot(before)
        states[-1] = plant.equilibrium @ moves.places[:, -1].T
        return states[:, : plant.dimension]
