from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ccpa_ros import load_scenario, plan


def test_the_shipped_site_is_solved_and_every_tube_clears_every_cell():
    site = load_scenario("site")
    outcome = plan(replace(site, tuning=replace(site.tuning, time_budget=600)))
    assert outcome.certified
    assert not outcome.missed_goals
    centres = (np.argwhere(site.world.maps[0].blocked)[:, ::-1] + 0.5) * 0.05 - 0.5
    cells = cKDTree(centres)
    for robot in site.robots:
        own = outcome.plans[robot.name]
        path = robot.follow(own).mean(np.linspace(0, own.end + 3, 1000))
        offsets = np.abs(path[:, None] - centres[cells.query(path, 12)[1]]) - 0.025
        tube = site.envelope(robot).tube.sigmas * np.sqrt(0.0009 / 6)
        assert np.linalg.norm(offsets.clip(0), axis=2).min() > robot.diameter / 2 + 0.11 + tube
