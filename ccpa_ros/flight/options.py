"""Whether a robot takes off and lands. Each field is a parameter of the node."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ccpa_ros.model.values import finite_array, positive


def _option(default: Any, description: str) -> Any:
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class FlightOptions:
    """Each field's metadata holds its description."""

    enabled: bool = _option(False, "Take off from the ground, and land before leaving the fleet.")
    ground: float = _option(0.0, "The z of a drone that stands on it, in m in the shared frame.")
    patience: float = _option(10.0, "Seconds that a leaving drone waits for a clear way down.")

    def __post_init__(self) -> None:
        finite_array("ground", self.ground)
        positive("patience", self.patience)
