"""The paper's experiments with a process for each node, judged from the odometry alone."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.odometry import Bystander, running

from ccpa_ros.files.scenario import load_scenario

pytestmark = pytest.mark.usefixtures("ros_domain")

NOISE = 0.55
"""In m: five and a half standard deviations of a parked robot in EXP1 and EXP2."""


def execute(name, coordination, *flags):
    """Run the experiment; check what holds for all of them; return the tracks and the status."""
    scenario = load_scenario(name)
    command = ("-m", "ccpa_ros.cli.main", "run", name, "--coordination", coordination, *flags)
    with Bystander(scenario.names) as bystander, running(*command, stdout=subprocess.PIPE) as run:
        bystander.spin_until(lambda: len(bystander.track(scenario.names[0])[0]), 120)
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        commands = [Path(f"/proc/{pid}/cmdline").read_text().split("\0") for pid in children]
        bystander.spin_until(lambda: run.poll() is not None, 300)
        output = run.stdout.read()

    assert sum("planner" in words for words in commands) == len(scenario.robots)
    assert sum("coordinator" in words for words in commands) == (coordination == "priority")
    assert bystander.closest_approach() > scenario.robots[0].diameter
    tracks = {robot: bystander.track(robot) for robot in scenario.names}
    for robot in scenario.robots:
        times, positions = tracks[robot.name]
        assert np.diff(times[-100:]).max() < 0.021, "odometry was lost"
        assert np.linalg.norm(positions[0, :2] - robot.start) < NOISE
        parked = positions[-20:, :2].mean(axis=0)
        assert np.linalg.norm(parked - robot.goals[-1].position) < scenario.goal_tolerance + 0.2
    return tracks, run.returncode, output


def distances(track, point):
    return np.linalg.norm(track[1][:, :2] - point, axis=1)


def departure(track):
    return track[0][np.argmax(distances(track, track[1][0, :2]) > 1.0)]


def test_exp1_under_priorities_blue_waits_and_misses_its_first_goal():
    tracks, status, output = execute("exp1", "priority")
    assert departure(tracks["blue"]) > departure(tracks["red"]) + 0.2
    assert distances(tracks["blue"], [5, 7]).min() > 2.0
    assert status == 1
    assert "blue: missed" in output


def test_exp1_under_the_auction_red_waits_and_every_goal_is_met():
    tracks, status, _ = execute("exp1", "auction")
    assert departure(tracks["red"]) > departure(tracks["blue"]) + 0.2
    assert distances(tracks["blue"], [5, 7]).min() < 0.5
    assert status == 0


def path_length(track):
    """In m, between the mean places at rest. Steps too short to tell from noise are joined."""
    positions = track[1][:, :2]
    corners = [positions[:20].mean(axis=0)]
    for position in positions:
        if np.linalg.norm(position - corners[-1]) > NOISE:
            corners.append(position)
    corners.append(positions[-20:].mean(axis=0))
    return np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()


def test_exp2_under_the_auction_green_stays_put_and_the_social_cost_is_lower():
    by_rank, rank_status, _ = execute("exp2", "priority")
    by_bids, bids_status, _ = execute("exp2", "auction")
    assert (rank_status, bids_status) == (0, 0)
    assert distances(by_bids["green"], [3.7, 5]).max() < NOISE
    assert distances(by_rank["green"], [3.7, 5]).max() > NOISE
    # Every goal is met, so the social cost is the length of the paths.
    assert sum(map(path_length, by_bids.values())) < sum(map(path_length, by_rank.values()))


@pytest.mark.parametrize("coordination", ["auction", "priority"])
def test_exp3_crosses_the_circle_and_writes_a_plan_that_checks(coordination, tmp_path):
    plan = tmp_path / "plan.json"
    _, status, output = execute("exp3", coordination, "--json", "-o", plan)
    assert status == 0
    assert json.loads(output)["collisions"] == 0
    assert json.loads(plan.read_text())["status"] == "certified"
    with running("-m", "ccpa_ros.cli.main", "check", plan) as check:
        assert check.wait(120) == 0
