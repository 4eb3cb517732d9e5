"""Which departures from the tube end a goal."""

from types import SimpleNamespace

import numpy as np
import pytest

from ccpa_ros.execution.recovery import Recovery


def attempts(steps, hold_patience=120.0):
    """The rests of a robot that gets each of ``steps`` metres farther before it strays again."""
    settings = SimpleNamespace(recovery_delay=3.0, max_retries=3, hold_patience=hold_patience)
    recovery, time, rests = Recovery(), 0.0, []
    for x in np.cumsum(steps):
        rests.append(recovery.after_stray(np.array([x, 0.0]), True, time, settings))
        if rests[-1] is None:
            break
        time += rests[-1] + 1
    return rests


def test_a_robot_that_moves_but_cannot_keep_up_gives_up_after_its_retries():
    assert attempts([0.3] * 9) == [3, 6, 12, None]


@pytest.mark.parametrize("patience", [120.0, 3600.0])
def test_a_robot_that_is_held_still_tries_steadily_until_its_patience_ends(patience):
    rests = attempts([0.02, -0.02] * 1000, patience)
    assert rests == [3] * int(patience / 4) + [3, 6, 12, None]


def test_without_patience_a_stall_counts_at_once():
    assert attempts([0.0] * 9, hold_patience=0.0) == [3, 6, 12, None]


@pytest.mark.parametrize("encounter", [[0.5, *[0.0] * 20], [2.5]])
def test_any_number_of_holds_along_one_trip_are_forgiven(encounter):
    assert set(attempts(encounter * 50)) == {3}
