"""A robot as the proof sees it: grown by every error that it is allowed."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache

from ccpa_ros.model.plant import Plant, State
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.tube import Tube
from ccpa_ros.model.values import set_fields


@dataclass(frozen=True, eq=False, init=False)
class Envelope(Robot):
    """What is planned for, published and certified in a robot's place; see `Scenario.envelope`.

    Its mean moves as the robot's does, and its diameter includes both lasting errors. Under the
    criterion ``tube`` each of its covariances is the tube's own ellipsoid: ``scale`` times the
    covariance of a robot whose noise has always been acting.

    Attributes:
        actual: The robot itself, for whatever simulates, measures or draws the body.
        tube: None under the other criteria.
    """

    actual: Robot
    tube: Tube | None

    def __init__(self, actual: Robot, tube: Tube | None = None) -> None:
        if isinstance(actual, Envelope):
            raise TypeError(f"{actual.name} is an envelope already")
        set_fields(self, **{each.name: getattr(actual, each.name) for each in fields(Robot)})
        diameter = actual.diameter + 2 * actual.lasting_error
        set_fields(self, actual=actual, tube=tube, diameter=diameter)
        if tube is not None:
            set_fields(
                self,
                plant=_noisier(actual.plant, self.scale),
                start_covariance=actual.start_covariance * self.scale,
            )

    @property
    def scale(self) -> float:
        """What a true covariance, such as a measurement's, is multiplied by to join a forecast."""
        return 1.0 if self.tube is None else self.tube.sigmas**2

    @property
    def initial_state(self) -> State:
        """At rest at the start. A tube has its full width from the first instant."""
        state = super().initial_state
        if self.tube is None:
            return state
        return State(state.mean, state.covariance + self.plant.steady_covariance)


@lru_cache(maxsize=1024)
def _noisier(plant: Plant, scale: float) -> Plant:
    return Plant(plant.dimension, plant.gain, plant.noise * scale, plant.drift, plant.damping)
