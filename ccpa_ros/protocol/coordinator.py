"""The node that leads every transaction under fixed priorities."""

from __future__ import annotations

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.execution.inputs import Now
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.events import Message
from ccpa_ros.protocol.messages import Status
from ccpa_ros.protocol.node import ProtocolNode
from ccpa_ros.protocol.settings import Settings


class Coordinator(ProtocolNode):
    """Passes the token down the ranking and counts the votes.

    It is no voter, and keeps nothing that the statuses do not restore, so it may restart.
    """

    def __init__(
        self, scenario: Scenario, incarnation: int, settings: Settings, sim_time: bool = False
    ) -> None:
        super().__init__(scenario, COORDINATOR, incarnation, settings, sim_time)

    def receive(self, message: Message, now: Now) -> bool:
        """See `ProtocolNode.receive`."""
        if isinstance(message, Status) and self.view.is_outranked(message):
            # Every witness may have restarted since, and so be unable to tell it.
            self._outbox.append(self.view.ledger.entries[message.robot].relayed())
        return super().receive(message, now)

    @property
    def is_busy(self) -> bool:
        """Whether any transaction is open."""
        return bool(self._scheduler.leaders)
