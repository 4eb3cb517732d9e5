"""A node's time-outs, and the margins that follow from them."""

from __future__ import annotations

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.knowledge.clock import ClockWatch
from ccpa_ros.protocol.settings import Settings

FAR = 4
"""A robot that is far away may be quiet for this many times `Timing.silence`."""

_SLOWEST_SIMULATION = 10


class Timing:
    """Durations are in steady seconds, unless they say otherwise.

    Attributes:
        settings: The present ones.
        silence: For how long a near robot may go unheard.
        far_silence: For how long any robot may.
        overrun: The most seconds of its plan that our own robot uses up in a stop.
        unnoticed: For how long a robot may have been stalled when it last said that it was well.
    """

    def __init__(self, settings: Settings, timing_slack: float, sim_time: bool) -> None:
        self.sim_time, self._slack = sim_time, timing_slack
        self.clock = ClockWatch(sim_time)
        self.configure(settings, settings.brake_time / 2)

    def configure(self, settings: Settings, overrun: float) -> None:
        """Use these from now on."""
        self.settings, self.overrun = settings, overrun
        self.silence = settings.silence(self._slack, overrun)
        self.far_silence = FAR * self.silence
        self.unnoticed = max(self._slack, settings.odometry_timeout)

    def is_recent(self, then: Now, now: Now, timeout: float) -> bool:
        """Whether at most ``timeout`` has passed.

        A simulation that a busy machine slows down also slows the robots, so it earns more time.
        """
        age = now.steady - then.steady
        if age <= timeout:
            return True
        slowed = self.sim_time and now.time > 0 and abs(now.time - then.time) <= timeout
        return slowed and age <= _SLOWEST_SIMULATION * timeout

    def arrival(self, stamp: float, now: Now) -> Now:
        """When a message should have come at the latest. One that was held up counts as older."""
        allowed = self.settings.max_latency + self.settings.max_clock_skew
        excess = 0.0 if self.sim_time else now.time - stamp - allowed
        return now if excess <= 0 else Now(now.time - excess, now.steady - excess)

    def reaction(self, silence: float, overrun: float) -> float:
        """How many seconds of its plan a robot with these may use after a near one stops."""
        return (silence + self.settings.max_latency) * self.clock.pace + overrun
