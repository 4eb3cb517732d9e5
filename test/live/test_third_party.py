"""The manual's set-up in simulators that we did not write, judged from their true positions."""

import importlib.util

import pytest
from support import closed_loop


@pytest.mark.parametrize(
    ("case", "package"), [("localizer", "irsim"), ("slow_base", "irsim"), ("wind", "rotorpy")]
)
def test_four_robots_cross_with_no_contact_and_no_halt(tmp_path, ros_domain, case, package):
    if importlib.util.find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    result = closed_loop.run(tmp_path, case, "_manual", 0, 90, speed=3.0, goals=3)
    assert result["least_gap"] > 0
    assert not result["halts"], result["log"]
    assert result["goals"] >= 3 and not result["failed"]
    assert "inside the certified tube of" in result["log"]
    assert case != "slow_base" or result["least_forward_speed"] >= 0
    assert case != "localizer" or "derived localization_error of 0.25 m" in result["log"]
