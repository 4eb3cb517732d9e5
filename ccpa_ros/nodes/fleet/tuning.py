"""The parameters that may change while a node runs."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node

from ccpa_ros.model.scenario import Tuning
from ccpa_ros.nodes.common.parameters import Group
from ccpa_ros.protocol.settings import Settings

_DESCRIPTIONS = {
    "path_weight": "Cost of each metre of the mean path.",
    "miss_weight": "Cost of the squared distance to each goal when it is due.",
    "collision_weight": "Cost of the criterion's deepest violation, during the search.",
    "starts": "Random starts of the optimiser of the method free.",
    "max_rounds": "Auction rounds per robot, before the fleet falls back to priorities.",
    "time_budget": "Seconds of planning, after which the search gives up.",
}


class Tunables:
    """protocol.* and tuning.*; the scenario gives the defaults of the latter."""

    def __init__(
        self, node: Node, defaults: Tuning, apply: Callable[[Settings, Tuning], None]
    ) -> None:
        def changed(_: object) -> None:
            apply(self.settings, self.tuning)

        self._settings = Group(node, "protocol", Settings(), changed)
        self._tuning = Group(node, "tuning", defaults, changed, _DESCRIPTIONS)

    @property
    def settings(self) -> Settings:
        """The present ones."""
        return self._settings.value

    @property
    def tuning(self) -> Tuning:
        """The present one."""
        return self._tuning.value
