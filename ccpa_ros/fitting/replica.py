"""A model of a robot with what the certified plant leaves out: delays, a lag and two limits.

On each axis the robot wants the velocity

    (setpoint(t - command delay) + offset - position(t - feedback delay)) / response time,

cut to its top speed. It approaches that velocity with a lag, and within its top acceleration.
With no delay and no limit this is the first-order plant, or with a lag the second-order one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_ros.model.values import Array, Mask

RESPONSE, LAG, COMMAND_DELAY, FEEDBACK_DELAY, OFFSET, LOG_SPEED, LOG_ACCELERATION = range(7)
"""The rows of a replica's values: four times in s, a distance in m, and the limits' logarithms."""

LIMITS = [LOG_SPEED, LOG_ACCELERATION]


class Replicas(NamedTuple):
    """c replicas, which are run side by side.

    Attributes:
        values: Shape (c, 7, d).
        is_round: Whether the limits bound a vector's length, or else each axis; shape (c,).
    """

    values: Array
    is_round: Mask

    def take(self, rows: list[int]) -> Replicas:
        """Those replicas, in that order."""
        return Replicas(self.values[rows], self.is_round[rows])


class Observations(NamedTuple):
    """Measurements that a run is drawn towards, so that it does not lose a noisy robot.

    Attributes:
        positions: In m, shape (n, d, s).
        catch_up: The pull in 1/s where the log does not tell what came before; shape (n, 1, s).
        pull: In 1/s. It acts as far as a limit cuts the robot's own feedback.
        predicts: Whether the rest of that pull corrects the positions that the run reports, for
            a while. The replica does not feel it: a fit would prefer replicas that resist it less.
    """

    positions: Array
    catch_up: Array
    pull: float
    predicts: bool


class Playback(NamedTuple):
    """What c replicas did on s stretches of n steps; each of shape (n, c, d, s).

    Attributes:
        positions: In m, as each step begins.
        velocities: In m/s, during it.
        loads: What was asked of the limits, as a multiple of them; at least 1.
    """

    positions: Array
    velocities: Array
    loads: Array


def follow(
    replicas: Replicas,
    setpoints: Array,
    step: float,
    seen: Observations | None = None,
    jumps: Array | None = None,
) -> Playback:
    """Follow ``setpoints`` (n, d, s), each the mean over one ``step`` in s.

    ``jumps`` is the part of them that is made of jumps. A step that holds one is shared between
    the setpoints before and after: their mean would saturate the replica for all of the step.
    A run starts at rest, at the first observation or else at the origin.
    """
    values = replicas.values[..., None]
    count, (size, d, stretches) = len(values), setpoints.shape
    shape = (count, d, stretches)
    gain, share = 1 / values[:, RESPONSE], step / (step + values[:, LAG])
    per_speed = np.exp(-values[:, LOG_SPEED])
    per_change = np.exp(-values[:, LOG_ACCELERATION]) / step
    is_round = replicas.is_round[:, None, None] if d > 1 and replicas.is_round.any() else None

    def load(shares: Array) -> Array:
        squares = shares * shares
        if is_round is not None:
            squares = np.where(is_round, squares.sum(axis=1, keepdims=True), squares)
        return np.asarray(np.sqrt(np.maximum(squares, 1.0)))

    def response(error: Array, velocity: Array) -> tuple[Array, Array]:
        speeding = load((wanted := gain * error) * per_speed)
        straining = load((change := share * (wanted / speeding - velocity)) * per_change)
        return change / straining, speeding * straining

    delays = values[:, COMMAND_DELAY, :, 0] / step
    targets = _delayed(setpoints, delays) + values[:, OFFSET]
    if jumps is not None:
        done, rises, shares_after = _across_jumps(_delayed(jumps, delays))
        targets -= done
    # Feedback is read for the middle of the step, which takes out the step's own delay.
    back = values[:, FEEDBACK_DELAY] / step - 0.5
    whole = np.maximum(np.floor(back), 0).astype(int)
    part, past = back - whole, int(whole.max())
    positions = np.zeros((past + size + 1, *shape))
    positions[: past + 1] = 0.0 if seen is None else seen.positions[0]
    rows = positions.reshape(-1, stretches)
    first_rows = (past - whole[..., 0]) * count * d + np.arange(count * d).reshape(count, d)

    velocities, loads = np.empty((2, size, *shape))
    shifts = np.zeros((size + 1, *shape))
    velocity, older = np.zeros(shape), positions[0]
    for i in range(size):
        position, newer = positions[past + i], rows[first_rows + i * count * d]
        error, older = targets[i] - newer - part * (older - newer), newer
        change, loads[i] = response(error, velocity)
        if jumps is not None:
            change += shares_after[i] * (response(error + rises[i], velocity)[0] - change)
        velocities[i] = velocity = velocity + change
        positions[past + i + 1] = position + step * velocity
        if seen is not None:
            surprise, unfelt = (
                step * (seen.positions[i] - position - shifts[i]),
                seen.pull / loads[i],
            )
            pull = (seen.pull + seen.catch_up[i]) - unfelt
            correction = pull * surprise
            positions[past + i + 1] += correction
            velocity = velocity + pull / 2 * correction
            if seen.predicts:
                shifts[i + 1] = (1 - step * seen.pull) * shifts[i] + unfelt * surprise
    return Playback(positions[past:-1] + shifts[:-1], velocities, loads)


def nearest_plant(values: Array) -> tuple[Array, Array]:
    """The c₁ in s and c₂ in s² with setpoint ≈ x + c₁ x' + c₂ x'' in slow motion; each (d,)."""
    command, feedback = values[COMMAND_DELAY], values[FEEDBACK_DELAY]
    behind = values[RESPONSE] - feedback
    inertia = values[LAG] * values[RESPONSE] + command * behind + (command**2 + feedback**2) / 2
    return command + behind, inertia


def _across_jumps(jumps: Array) -> tuple[Array, Array, Array]:
    """For each step: how much of a jump it holds, the whole jump, and the share of the one."""
    steps = np.arange(len(jumps))
    before, after = (jumps[np.clip(steps + far, 0, steps[-1])] for far in (-2, 2))
    done, rises = jumps - before, after - before
    return done, rises, done / np.where(np.abs(rises) > 1e-9, rises, np.inf)


def _delayed(setpoints: Array, steps: Array) -> Array:
    """``setpoints`` (n, d, s), later by ``steps`` (c, d); shape (n, c, d, s)."""
    size, d, _ = setpoints.shape
    at = np.clip(np.arange(size)[:, None, None] - steps, 0, size - 1 - 1e-9)
    whole, axes = at.astype(int), np.arange(d)
    early = setpoints[whole, axes]
    return np.asarray(early + (at - whole)[..., None] * (setpoints[whole + 1, axes] - early))
