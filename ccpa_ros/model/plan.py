"""A sequence of held or ramped setpoints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.values import Array, Mask, finite_array, set_fields


@dataclass(frozen=True, eq=False, init=False)
class Plan:
    """Setpoint i applies on (times[i-1], times[i]]; the last is held for ever.

    Attributes:
        times: When each setpoint ends, in s, increasing; shape (k,). The plan begins at the first.
        positions: In m, shape (k, d).
        ramps: Whether setpoint i moves linearly from setpoint i-1; shape (k,), or one flag for all.
        origins: The setpoint just after each time, shape (k, d).
        velocities: The setpoint's velocity just after each time, in m/s, shape (k, d).
    """

    times: Array
    positions: Array
    ramps: Mask
    origins: Array
    velocities: Array

    def __init__(self, times: ArrayLike, positions: ArrayLike, ramps: ArrayLike = False) -> None:
        times, positions = finite_array("t", times), finite_array("position", positions)
        if times.ndim != 1 or len(times) == 0:
            raise InvalidValue("setpoints", "a plan needs at least one setpoint, the start")
        if positions.ndim != 2 or len(positions) != len(times) or not 1 <= positions.shape[1] <= 3:
            raise InvalidValue("position", "each setpoint needs the same 1 to 3 coordinates")
        durations = np.diff(times)
        if (durations < 1e-12).any():
            late = int(np.argmax(durations < 1e-12))
            raise InvalidValue(
                "t", f"times must increase, but {times[late + 1]:g} follows {times[late]:g}"
            )
        flags = np.array(ramps, dtype=bool)
        if flags.shape not in ((), times.shape):
            raise InvalidValue("ramp", "give one flag, or one for each setpoint")
        flags = np.broadcast_to(flags, times.shape).copy()
        flags[0] = False

        origins, velocities = positions.copy(), np.zeros_like(positions)
        origins[:-1] = np.where(flags[1:, None], positions[:-1], positions[1:])
        velocities[:-1] = (positions[1:] - origins[:-1]) / durations[:, None]
        for array in (flags, origins, velocities):
            array.flags.writeable = False
        set_fields(
            self,
            times=times,
            positions=positions,
            ramps=flags,
            origins=origins,
            velocities=velocities,
        )

    @classmethod
    def hold(cls, position: Array, since: float = 0.0) -> Plan:
        """The plan "stay here"."""
        return cls([since], [position])

    @property
    def end(self) -> float:
        """The time from which the setpoint no longer changes, in s."""
        return float(self.times[-1])

    def setpoint(self, times: ArrayLike) -> Array:
        """The setpoint at one time or at k times; shape (d,) or (k, d)."""
        at = np.asarray(times, dtype=float)
        segment = np.maximum(np.searchsorted(self.times, at) - 1, 0)
        moved = self.velocities[segment] * (at - self.times[segment])[..., None]
        begun = (at > self.times[0])[..., None]
        return np.where(begun, self.origins[segment] + moved, self.positions[0])

    def shifted(self, seconds: float) -> Plan:
        """The same plan, ``seconds`` later."""
        return _merged(self.times + seconds, self.positions, self.ramps)

    def after(self, time: float) -> Plan:
        """The part of the plan from ``time`` on."""
        if time < self.times[0]:
            return Plan.hold(self.positions[0], time).then(self)
        later = self.times > time
        return _merged(
            np.append(time, self.times[later]),
            np.vstack([self.setpoint(time), self.positions[later]]),
            np.append(False, self.ramps[later]),
        )

    def then(self, branch: Plan) -> Plan:
        """Follow this plan until ``branch`` begins at this plan's setpoint, then ``branch``."""
        time = branch.times[0]
        earlier = self.times < time
        count = int(earlier.sum())
        ramped = count < len(self.ramps) and bool(self.ramps[count])
        return _merged(
            np.concatenate([self.times[earlier], branch.times]),
            np.vstack([self.positions[earlier], self.setpoint(time), branch.positions[1:]]),
            np.concatenate([self.ramps[earlier], [ramped], branch.ramps[1:]]),
        )


def _merged(times: Array, positions: Array, ramps: Mask) -> Plan:
    """Build a plan, turning setpoints that rounding has made simultaneous into tiny steps."""
    times = times.copy()
    gap = max(1e-9, 2 * float(np.spacing(np.abs(times).max())))
    if (np.diff(times) < gap).any():
        for index in range(1, len(times)):
            if times[index] - times[index - 1] < gap:
                times[index] = times[index - 1] + gap
    return Plan(times, positions, ramps)
