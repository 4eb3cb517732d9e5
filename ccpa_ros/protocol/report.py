"""A robot's state in words and figures, for people."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.model.values import lengths
from ccpa_ros.protocol.events import Activity, Now, Report, Result
from ccpa_ros.protocol.mission import Mission


def describe(
    pilot: Pilot, mission: Mission, hindrance: str, held: str, rounds: int, now: Now
) -> Report:
    """``hindrance`` is why the fleet cannot plan, and ``held`` why this robot cannot move."""
    distance_left = 0.0
    if pilot.course is not None and pilot.is_moving(now):
        forecast = pilot.course.forecast
        ahead = np.vstack([forecast.mean(now.time), forecast.means[forecast.times > now.time]])
        distance_left = float(lengths(np.diff(ahead, axis=0)).sum())
    time_left = 0.0 if mission.finish_time is None else max(mission.finish_time - now.time, 0.0)
    activity, reason = _activity(pilot, mission, hindrance, held, now)
    return Report(
        activity,
        reason,
        rounds,
        pilot.commits,
        pilot.halts,
        pilot.last_halt,
        distance_left,
        time_left,
        mission.ending,
    )


def _activity(
    pilot: Pilot, mission: Mission, hindrance: str, held: str, now: Now
) -> tuple[Activity, str]:
    ending, finish = mission.ending, mission.finish_time
    if pilot.course is None:
        return Activity.STARTING, pilot.unplaced
    if pilot.is_under_way(now) if finish is None else now.time < finish:
        return Activity.MOVING, hindrance if mission.wanting else ""
    if ending and ending.result not in (Result.REACHED, Result.CANCELLED):
        return Activity.HOLDING, ending.reason
    if held:
        return Activity.HOLDING, held
    if not mission.wanting and not mission.goals and mission.setback:
        return Activity.HOLDING, mission.setback
    if not mission.wanting:
        return Activity.IDLE if ending else Activity.MOVING, hindrance
    if not hindrance:
        pausing = now.steady < mission.resume_at
        reasons = "; ".join(filter(None, [pilot.halt_reason, mission.setback]))
        return Activity.HOLDING if pausing else Activity.PLANNING, reasons
    if pilot.halt_reason and not pilot.halt_reason.startswith(hindrance):
        return Activity.HOLDING, f"{hindrance} (it stopped because {pilot.halt_reason})"
    return Activity.HOLDING, pilot.halt_reason or hindrance
