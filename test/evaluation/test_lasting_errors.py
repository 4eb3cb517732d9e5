"""Lasting errors, downwash, tubes and maps in the Monte Carlo, and the intervals that it states."""

import json

import numpy as np
import pytest
from scipy import stats

from ccpa_ros import Plan, certify, save_plan, scenario_from_data, simulate
from ccpa_ros.cli.main import main
from ccpa_ros.evaluation import timeline, touches
from ccpa_ros.evaluation.rates import Rate
from ccpa_ros.files.maps import map_to_data
from ccpa_ros.model.world import OccupancyMap
from ccpa_ros.plotting.margins import lowest_margins
from ccpa_ros.simulation.referee import Referee

WALL = {"bounds": {"min": [-9, -9], "max": [0.35, 9]}}


def parked(*starts, top=None, **keys):
    robots = [{"name": f"r{i}", "start": list(start)} for i, start in enumerate(starts)]
    defaults = {"diameter": 0.5, "gain": 3.0, "noise": 0.0025} | keys
    scenario = scenario_from_data({"defaults": defaults, "robots": robots, **(top or {})})
    return scenario, {robot.name: Plan.hold(robot.start) for robot in scenario.robots}


def covers(rate, probability):
    return rate.interval[0] <= probability <= rate.interval[1]


@pytest.mark.parametrize("errors", [(0.2, 0), (0, 0.2), (0.15, 0.05)])
def test_lasting_errors_carry_a_robot_into_a_wall_in_their_share_of_directions(errors):
    keys = dict(zip(("localization_error", "tracking_error"), errors, strict=True))
    report = simulate(*parked([0, 0], top=WALL, noise=0, **keys), draws=20_000, duration=0.3)
    assert report.collision_rate == pytest.approx(np.arccos(0.1 / 0.2) / np.pi, abs=0.01)
    assert report.per_instant.count == report.per_run.count


@pytest.mark.parametrize("room", [0.101, 0.09])
def test_a_pass_touches_only_if_the_errors_were_not_allowed_for(room):
    scenario, plans = parked([-3, 0.5 + room], [0, 0], noise=0, localization_error=0.05)
    plans["r0"] = Plan([0, 0.5], [[-3, 0.5 + room], [3, 0.5 + room]], True)
    rate = simulate(scenario, plans, draws=5000, duration=1.0).collision_rate
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 200_000))
    assert rate == pytest.approx(np.mean(0.05 * np.sin(angles).sum(axis=0) >= room), abs=0.008)
    assert certify(scenario, plans).certified == (rate == 0)


@pytest.mark.parametrize(("downwash", "rate"), [(0.19, 0.0), (0.21, 1.0)])
@pytest.mark.parametrize("order", [1, -1])
def test_downwash_counts_against_robots_and_not_against_the_ground(downwash, rate, order):
    room = {"bounds": {"min": [-2, -2, 0.7], "max": [2, 2, 3]}}
    starts = [[0, 0, 1], [0, 0, 1.7]][::order]
    scenario, plans = parked(*starts, top=room, noise=0, downwash=downwash)
    report = simulate(scenario, plans, draws=2, duration=0.1)
    assert (report.collision_rate, list(report.pairs)) == (rate, [("r0", "r1")] * int(rate))
    assert lowest_margins(scenario, plans, np.zeros(1)).min() == pytest.approx(0.2 - downwash)


@pytest.mark.parametrize("kind", ["map", "polygon"])
def test_a_turned_wall_of_many_parts_is_touched_as_often_as_a_plain_one(kind):
    turn = np.array([[np.cos(0.6), np.sin(0.6)], [-np.sin(0.6), np.cos(0.6)]])
    cells = np.zeros((80, 80), bool)
    cells[:, 47] = True
    cells[::2, 48] = True
    grid = OccupancyMap(cells, 0.05, [*([-2, -2] @ turn), 0.6], "site")
    corners = np.array([*([0.35, y] for y in (-2, 0, 0.1, 2)), [3, 0]]) @ turn
    top = (
        {"map": map_to_data(grid)}
        if kind == "map"
        else {"obstacles": [{"polygon": corners.tolist()}]}
    )
    scenario, plans = parked([0, 0], top=top, gain=1e-3, noise=0.01)
    report = simulate(scenario, plans, draws=4000, duration=1.0)
    assert report.collision_rate == pytest.approx(2 * stats.norm.sf(1), abs=0.022)
    assert report.per_instant.share == pytest.approx(stats.norm.sf(1), abs=0.02)
    assert list(report.pairs) == [("r0", scenario.world.names[0])]

    referee = Referee(scenario)
    assert not referee.watch(np.array([[[0, 0]], [[0.09, 1]]]) @ turn, 0.0, 1.0)
    assert referee.min_clearance == pytest.approx(0.01)
    assert len(referee.watch(np.array([[[0.09, 1]], [[1.5, 0]]]) @ turn, 1.0, 2.0)) == 1


def test_the_interval_per_instant_covers_the_rate_of_a_parked_pair():
    """The largest of 200 counts is far above its probability, and its plain interval misses."""
    scenario, plans = parked([0, 0], [0.56, 0])
    variance = 2 * 0.0025 / 6
    truth = stats.ncx2.cdf(0.5**2 / variance, 2, 0.56**2 / variance)
    assert truth == pytest.approx(0.0176, abs=1e-4)
    rates = [simulate(scenario, plans, 400, seed=s, duration=10.0).per_instant for s in range(8)]
    assert all(covers(rate, truth) for rate in rates)
    assert sum(covers(Rate(rate.count, rate.draws), truth) for rate in rates) < 4


@pytest.mark.parametrize("probabilities", [[0.02], [0.02] * 300, [0.3, *[0.0001] * 299]])
def test_intervals_cover_however_their_counts_were_picked(probabilities):
    counts = np.random.default_rng(0).binomial(500, probabilities, (300, len(probabilities)))
    rivals, largest, listed = len(probabilities), 0, 0
    for row in counts.tolist():
        largest += covers(Rate(max(row), 500, rivals, is_largest=True), max(probabilities))
        seen = set(zip(row, probabilities, strict=True))
        listed += all(covers(Rate(count, 500, rivals), p) for count, p in seen if count)
    assert min(largest, listed) >= 0.94 * len(counts)


@pytest.mark.parametrize(("noise", "gap"), [("heavy-tailed", 0.05), ("skewed", 0.12)])
def test_the_interval_per_run_covers_noise_with_jumps(noise, gap, monkeypatch):
    scenario, plans = parked([0], [0.5 + gap])
    stated = simulate(scenario, plans, 20_000, noise, duration=0.5).per_run
    monkeypatch.setattr(timeline, "_noise_step", lambda _: 0.004)
    monkeypatch.setattr(touches, "_crossing_chances", lambda first, *_: np.zeros(len(first)))
    fine = simulate(scenario, plans, 20_000, noise, duration=0.5).collision_rate
    assert covers(stated, fine)


def test_runs_are_compared_with_the_run_risk(tmp_path, capsys):
    tube = {"criterion": "tube", "risk_per_hour": 0.5}
    scenario, plans = parked([0, 0], [1, 0], top=tube, tracking_error=0.05)
    save_plan(path := tmp_path / "plan.json", scenario, plans)
    command = ["simulate", str(path), "--draws", "100", "--duration", "7.2"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["run_risk"] == pytest.approx(2 * 0.001, rel=0.01)
    for noise, words in (("gaussian", "these runs agree with"), ("skewed", "no bound on A here")):
        assert main([*command, "--noise", noise]) == 0
        assert words in capsys.readouterr().out
    assert simulate(*parked([0, 0], [0.6, 0], top=tube), draws=1).run_risk is None


def test_the_plotted_margin_is_the_certificates():
    top = {"criterion": "tube", "bounds": {"min": [-9, -9], "max": [9, 0.7]}}
    for starts in ([[0, 0]], [[0, -3], [1.1, -3]]):
        scenario, plans = parked(*starts, top=top, localization_error=0.1)
        lowest = lowest_margins(scenario, plans, np.array([0.0, 5.0])).min()
        assert lowest == pytest.approx(certify(scenario, plans).closest.value, abs=2e-4)
