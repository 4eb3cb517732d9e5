"""The manual's set-up in simulators that we did not write, judged from their true positions."""

import importlib.util

import numpy as np
import pytest
from support import closed_loop


@pytest.mark.parametrize(
    ("case", "package"), [("localizer", "irsim"), ("slow_base", "irsim"), ("wind", "rotorpy")]
)
def test_four_robots_cross_with_no_contact_and_no_halt(tmp_path, ros_domain, case, package):
    if importlib.util.find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    seconds = 10 if case == "wind" else 18
    result = closed_loop.run(tmp_path, case, "_manual", 0, seconds, speed=3.0)
    assert result["least_gap"] > 0
    assert not result["halts"], result["log"]
    track = result["track"]
    assert np.linalg.norm(track - track[0], axis=2).max(axis=0).min() > 2.5
    assert "inside the certified tube of" in result["log"] and "too small" not in result["log"]
    assert case != "slow_base" or result["least_forward_speed"] >= 0
    assert case != "localizer" or "derived localization_error of 0.25 m" in result["log"]
