"""How long a robot rests after leaving its tube, and when it gives its goal up."""

from __future__ import annotations

from typing import Protocol

from ccpa_ros.model.values import Array, lengths

_STANDING = 0.1
"""Metres, more than a localiser jitters. A robot that got no farther was held still."""

_PROGRESS = 2.0
"""Metres. A robot that cannot follow plans leaves its tube much sooner than this."""


class Patience(Protocol):
    """The settings that apply; the times are in s."""

    @property
    def recovery_delay(self) -> float:
        """The first rest."""

    @property
    def max_retries(self) -> int:
        """Departures in a row that are forgiven."""

    @property
    def hold_patience(self) -> float:
        """For how long departures do not count, while the robot is held still."""


class Recovery:
    """Follows one request for goals.

    A collision monitor that stops the base looks like a stalled motor: the robot sets off and does
    not move. Only time tells them apart, so such a robot keeps trying at a steady rate.

    Attributes:
        strays: The departures in a row that count against the goal.
    """

    def __init__(self) -> None:
        self.strays = 0
        self._place: Array | None = None
        self._since = 0.0

    def after_stray(
        self, position: Array, was_under_way: bool, steady: float, settings: Patience
    ) -> float | None:
        """The seconds to rest after a departure at ``position`` (d,); None to give up."""
        if was_under_way:
            moved = _PROGRESS if self._place is None else lengths(position - self._place)
            if moved > _STANDING:
                self._place, self._since = position, steady
                self.strays = 1 if moved >= _PROGRESS else self.strays + 1
            elif steady - self._since < settings.hold_patience:
                self.strays = 0
            else:
                self.strays += 1
        if self.strays > settings.max_retries:
            return None
        return settings.recovery_delay * 2.0 ** max(self.strays - 1, 0)
