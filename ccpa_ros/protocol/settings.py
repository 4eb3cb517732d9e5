"""Time-outs and tolerances of the live protocol."""

from __future__ import annotations

from dataclasses import dataclass, fields

from ccpa_ros.execution.settings import TrackingSettings, setting
from ccpa_ros.model.values import at_least_zero, positive

_MAY_BE_ZERO = {"silence_timeout", "goal_patience", "hold_patience", "discovery_time"}


@dataclass(frozen=True)
class Settings(TrackingSettings):
    """Each field's metadata holds its description."""

    silence_timeout: float = setting(
        0.0,
        "Seconds without a heartbeat before a near robot may be anywhere on the rest of its path; "
        "a far one has four times as long. 0 picks it from timing_slack.",
    )
    retry_period: float = setting(0.1, "Seconds between repeats of a message that a peer lacks.")
    planning_lead: float = setting(
        0.6, "Seconds allowed for a negotiation among moving robots; doubled while it is too short."
    )
    max_latency: float = setting(
        0.35, "Longest expected delay of a message, in seconds; sets how early a group commits."
    )
    max_clock_skew: float = setting(0.1, "Seconds by which a peer's clock may be ahead.")
    max_attempts: int = setting(12, "Aborted transactions in a row before a goal is given up.")
    max_retries: int = setting(
        3, "Failed searches, or departures from the tube, before a goal is given up."
    )
    goal_patience: float = setting(
        1.0, "Seconds that a goal waits for the robot parked there to be sent elsewhere."
    )
    recovery_delay: float = setting(
        3.0, "Seconds that a robot rests after leaving its tube; doubled each time."
    )
    hold_patience: float = setting(
        120.0,
        "Seconds for which a robot that something holds still, such as a collision monitor, "
        "keeps trying.",
    )
    discovery_time: float = setting(
        2.0, "Seconds that a robot alone in its scenario listens for a fleet before it plans."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for each in fields(self)[len(fields(TrackingSettings)) :]:
            check = at_least_zero if each.name in _MAY_BE_ZERO else positive
            check(each.name, getattr(self, each.name))

    def silence(self, timing_slack: float, overrun: float) -> float:
        """The silence time-out in s: unless set, short enough to stop within the slack.

        ``overrun`` is the most seconds of its plan that the robot uses up in a stop.
        """
        if self.silence_timeout:
            return self.silence_timeout
        if timing_slack == 0:
            return 1.0
        return min(max(timing_slack - overrun - self.max_latency, 0.6), 2.0)
