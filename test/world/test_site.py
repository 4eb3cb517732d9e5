from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from ccpa_ros import load_scenario, plan
from ccpa_ros.examples.scenes import for_real_robots
from ccpa_ros.execution.advice import needed_slack
from ccpa_ros.protocol.settings import Settings


@pytest.mark.parametrize(
    "scenario", [load_scenario("site"), for_real_robots(load_scenario("exp3"))]
)
def test_what_we_recommend_has_the_slack_that_a_planner_asks_for(scenario):
    robot = replace(scenario.robots[0], max_speed=1.0)
    assert scenario.timing_slack == pytest.approx(needed_slack(robot, Settings(), 0.6))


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
