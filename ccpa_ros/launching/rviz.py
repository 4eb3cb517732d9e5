"""Starting RViz on a scenario."""

from __future__ import annotations

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import yaml

from ccpa_ros.launching.environment import without_wheels
from ccpa_ros.locations import share_directory
from ccpa_ros.model.scenario import Scenario


def available() -> bool:
    """Whether RViz is installed and there is a display for it."""
    display = sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    return bool(display and shutil.which("rviz2"))


def environment() -> dict[str, str]:
    """The variables to start it with."""
    return without_wheels(os.environ)


def write_config(scenario: Scenario, namespace: str, folder: Path) -> Path:
    """The shipped configuration, looking at this scene and at the fleet in ``namespace``."""
    shipped = (share_directory() / "config" / "ccpa.rviz").read_text("utf-8")
    config = yaml.safe_load(shipped.replace(": /ccpa/", f": {namespace}/ccpa/"))
    points = np.array(
        [
            point
            for robot in scenario.robots
            for point in (robot.start, *(goal.position for goal in robot.goals))
        ]
    )
    low, high = (np.pad(end, (0, 3 - len(end))) for end in (points.min(0), points.max(0)))
    size = float(np.linalg.norm(high - low)) + 4 * max(each.diameter for each in scenario.robots)
    centre = dict(zip("XYZ", ((low + high) / 2).tolist(), strict=True))

    manager = config["Visualization Manager"]
    manager["Views"]["Current"] |= {"Focal Point": centre, "Distance": 1.3 * size}
    for entry in manager["Displays"]:
        if entry["Class"].endswith("/Grid"):
            entry["Offset"] = {"X": round(centre["X"]), "Y": round(centre["Y"]), "Z": 0}
            entry["Plane Cell Count"] = min(2 * round(size / 2) + 2, 1000)
    path = folder / "ccpa.rviz"
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    return path
