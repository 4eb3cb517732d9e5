"""Everything that an earlier release offered is still there. Add to it; never remove or rename."""

from pathlib import Path

import pytest
from released.surface import PARTS, facts

PINNED = {
    line for file in Path(__file__).parent.glob("*.txt") for line in file.read_text().splitlines()
}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_lost(part, ros_domain):
    pinned = {line for line in PINNED if line.startswith(f"{part}: ")}
    assert pinned
    assert sorted(pinned - facts(part)) == []
