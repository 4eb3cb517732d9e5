"""Time-outs and tolerances of the live protocol."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.model.values import at_least_zero, positive

_MAY_BE_ZERO = {
    "silence_timeout",
    "goal_patience",
    "tracking_tolerance",
    "tracking_lag",
    "discovery_time",
}


def _setting(default: float, description: str) -> Any:
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class Settings(TrackingSettings):
    """Each field's metadata holds its description."""

    silence_timeout: float = _setting(
        0.0,
        "Seconds without a heartbeat before a robot may be anywhere on the rest of its path. "
        "0 picks it from timing_slack. Ten heartbeats are sent in this time.",
    )
    retry_period: float = _setting(0.1, "Seconds between repeats of a message that a peer lacks.")
    planning_lead: float = _setting(
        0.6, "Seconds allowed for a negotiation among moving robots; doubled while it is too short."
    )
    max_latency: float = _setting(
        0.35, "Longest expected delay of a message, in seconds; sets how early a group commits."
    )
    max_clock_skew: float = _setting(0.1, "Seconds by which a peer's clock may be ahead.")
    max_attempts: int = _setting(12, "Aborted sessions in a row before a goal is given up.")
    max_retries: int = _setting(
        3, "Failed searches, or departures from the tube, before a goal is given up."
    )
    goal_patience: float = _setting(
        1.0, "Seconds that a goal waits for the robot parked there to be sent elsewhere."
    )
    recovery_delay: float = _setting(
        3.0, "Seconds that a robot rests after leaving its tube; doubled each time."
    )
    discovery_time: float = _setting(
        2.0, "Seconds that a robot alone in its scenario listens for a fleet before it plans."
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            check = at_least_zero if each.name in _MAY_BE_ZERO else positive
            check(each.name, getattr(self, each.name))

    def silence(self, timing_slack: float) -> float:
        """The silence time-out in s: unless set, short enough to stop within the slack."""
        if self.silence_timeout:
            return self.silence_timeout
        if timing_slack == 0:
            return 1.0
        return min(max(timing_slack - self.brake_time / 2 - self.max_latency, 0.6), 2.0)

    @property
    def notice(self) -> float:
        """How long before the branch time a group's member must know the decision, in s.

        If it does not, the others must hear of that, and it must stop short of the branch.
        """
        return max(self.max_latency, self.brake_time / 2 + 0.1)

    def commit_margin(self, timing_slack: float, movers: int) -> float:
        """How long before the branch time the leader must decide, in s.

        A group leaves time to notice a member that has not heard the decision.
        """
        if movers <= 1:
            return self.max_latency
        warning = self.max_latency + self.notice + 0.1
        return self.max_latency + max(self.silence(timing_slack), warning)
