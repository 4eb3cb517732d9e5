"""Why a log cannot vouch for a robot."""

from __future__ import annotations

import numpy as np

from ccpa_ros.fitting.grid import LogGrid
from ccpa_ros.fitting.likelihood import Axis, Parameters
from ccpa_ros.fitting.replay import Replay

_UNEXPLAINED, _UNEXPLAINED_IF_LED = 0.4, 0.14
"""Of the setpoint's own spread. With more left over, the robot hardly follows its setpoint.

A replica that is always overloaded is led by the measurements, so it leaves less over.
"""

_SMALL_MOVES = 0.1
"""In m. A setpoint that spreads less is the likelier cause of that."""

_LARGEST_OFFSET = 0.18
"""In m. A frame that is off is likelier than a wind that holds the robot further away."""

_LARGEST_TILT = 0.03
"""In m per m. An error that grows with the place would go on growing outside the log's area."""

_SLOWEST = 0.005
"""In m/s. Less is no speed to plan with."""

_GLITCH = 10.0
"""In standard deviations."""


def too_little_motion(detail: str) -> str:
    """The warning, with its remedy."""
    return (
        f"the log has too little motion{detail}; log a minute or more of setpoint changes that "
        "are several times the robot's jitter"
    )


def problems_of(grid: LogGrid, replay: Replay) -> list[str]:
    """What is wrong with each axis, in words."""
    commanded, leftover = grid.setpoints.std(axis=0), replay.leftover - replay.leftover.mean(axis=0)
    places = replay.places - replay.places.mean(axis=0)
    tilts = np.linalg.lstsq(places, leftover, rcond=1e-3)[0]
    by_place = (places @ tilts).var(axis=0) > leftover.var(axis=0) / 2
    allowed = commanded * (_UNEXPLAINED_IF_LED if replay.is_overloaded else _UNEXPLAINED)
    keeps_near = (grid.positions - grid.setpoints).std(axis=0) <= commanded / 2
    problems = []
    for axis, name in enumerate("xyz"[: len(commanded)]):
        tilt, offset = np.linalg.norm(tilts[:, axis]), abs(replay.offsets[axis])
        strays = np.sqrt(max(np.mean(replay.leftover[:, axis] ** 2) - replay.sensor[axis], 0.0))
        fault = ""
        if by_place[axis] and tilt > _LARGEST_TILT:
            fault = f"the error grows with the position, by {tilt:.2f} m in each metre"
        elif strays > allowed[axis] and commanded[axis] < _SMALL_MOVES:
            problems.append(too_little_motion(f" along {name}"))
        elif strays > allowed[axis]:
            fault = f"the robot strays by {strays:.2f} m for no reason that its setpoints give"
        elif replay.speeds[axis] < _SLOWEST and not keeps_near[axis]:
            fault = "the robot does not go where its setpoint goes"
        elif replay.speeds[axis] < _SLOWEST:
            problems.append(too_little_motion(f" to and fro along {name}"))
        elif offset > _LARGEST_OFFSET:
            fault = f"the robot settles {offset:.2f} m from its setpoint"
        if fault:
            problems.append(
                f"the model fits badly along {name}: {fault}. Check that setpoint and position "
                "share a frame, a unit and a clock, and cut any part in which it did not obey"
            )
    return problems


def glitch_time(axis: Axis, parameters: Parameters) -> float | None:
    """The time in s of the worst sudden jump, if it is far beyond the rest of the noise."""
    errors = np.abs(axis.residuals(parameters).whitened()[0])
    return float(axis.times[-len(errors) :][errors.argmax()]) if errors.max() > _GLITCH else None
