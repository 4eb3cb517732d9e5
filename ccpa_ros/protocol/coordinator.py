"""The station that leads every session under fixed priorities."""

from __future__ import annotations

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.protocol.station import Station


class Coordinator(Station):
    """Passes the floor down the ranking and counts the votes.

    It keeps nothing that the heartbeats do not restore, so it may restart at any time.
    """

    def __init__(
        self, scenario: Scenario, incarnation: int, settings: Settings, sim_time: bool = False
    ) -> None:
        super().__init__(scenario, COORDINATOR, incarnation, settings, sim_time)

    def hindrance(self, now: Now) -> str:
        """Why no session can be held, or ""."""
        return self.view.roster.first_hindrance(now)
