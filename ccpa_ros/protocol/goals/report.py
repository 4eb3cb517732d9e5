"""A robot's state in words and figures, for people."""

from __future__ import annotations

import numpy as np

from ccpa_ros.execution.inputs import Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.model.values import lengths
from ccpa_ros.protocol.events import Activity, Report, Result
from ccpa_ros.protocol.goals.mission import Mission
from ccpa_ros.protocol.goals.retries import Pause


def describe(
    pilot: Pilot, mission: Mission, not_ready: str, held: str, trouble: str, rounds: int, now: Now
) -> Report:
    """The robot cannot plan if ``not_ready``, or move if ``held``. ``trouble`` is a peer's."""
    distance_left = 0.0
    if pilot.course is not None and pilot.is_moving(now):
        forecast = pilot.course.forecast
        ahead = np.vstack([forecast.mean(now.time), forecast.means[forecast.times > now.time]])
        distance_left = float(lengths(np.diff(ahead, axis=0)).sum())
    time_left = 0.0 if mission.finish_time is None else max(mission.finish_time - now.time, 0.0)
    activity, reason = _activity(pilot, mission, not_ready, held, now)
    outage = pilot.tracker.outage(now, pilot.settings.odometry_timeout)
    return Report(
        activity,
        reason or (trouble if activity is Activity.IDLE else ""),
        rounds,
        pilot.commits,
        pilot.halts,
        pilot.last_halt,
        distance_left,
        time_left,
        mission.ending,
        lacks_odometry=bool(outage),
    )


def _activity(
    pilot: Pilot, mission: Mission, not_ready: str, held: str, now: Now
) -> tuple[Activity, str]:
    ending, finish, retries = mission.ending, mission.finish_time, mission.retries
    if pilot.course is None:
        return Activity.STARTING, pilot.unplaced
    if pilot.is_under_way(now) if finish is None else now.time < finish:
        is_paused = mission.is_wanting and retries.pause is not Pause.NONE
        waiting = not_ready or (retries.reason if is_paused else "")
        return Activity.MOVING, waiting if mission.is_wanting else ""
    if pilot.halt_reason and pilot.is_braking(now):
        return Activity.MOVING, pilot.halt_reason
    if ending and ending.result not in (Result.REACHED, Result.CANCELLED):
        return Activity.HOLDING, ending.reason
    if held:
        return Activity.HOLDING, held
    if not mission.is_wanting and not mission.goals and retries.reason:
        return Activity.HOLDING, retries.reason
    if not mission.is_wanting:
        return Activity.IDLE if ending else Activity.MOVING, not_ready
    if not not_ready:
        reasons = "; ".join(dict.fromkeys(filter(None, [pilot.halt_reason, retries.reason])))
        return Activity.PLANNING if retries.pause is Pause.NONE else Activity.HOLDING, reasons
    if pilot.halt_reason and pilot.halt_reason != not_ready:
        return Activity.HOLDING, f"{not_ready} (it stopped because {pilot.halt_reason})"
    return Activity.HOLDING, not_ready
