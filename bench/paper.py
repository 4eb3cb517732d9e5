"""Rebuild the paper's Table 1 and its EXP3 chart: python bench/paper.py"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ccpa_ros.coordination.offline import plan
from ccpa_ros.evaluation.monte_carlo import simulate
from ccpa_ros.examples.experiments import exp3
from ccpa_ros.files.scenario import load_scenario

MODES = {"none": "#8a8a8a", "auction": "#0072b2", "priority": "#e69f00"}
SIZES = range(1, 8)

PUBLISHED = {
    ("exp1", "none"): (78, 13.15, 0.05, 0),
    ("exp1", "auction"): (0, 13.57, 0.04, 6),
    ("exp1", "priority"): (0, 12.57, 25.8, 3),
    ("exp2", "none"): (51, 14.94, 0.05, 0),
    ("exp2", "auction"): (0, 16.22, 0.05, 4),
    ("exp2", "priority"): (0, 18.13, 0.05, 4),
}
"""The quantities A to D in Table 1 of Calliess, Osborne and Roberts."""


def run(scenario, mode, draws):
    """The outcome, the CPU seconds that it took, and the Monte Carlo report if there are plans."""
    scenario = replace(scenario, coordination=mode)
    began = time.process_time()
    outcome = plan(scenario)
    seconds = time.process_time() - began
    if not outcome.plans:
        raise SystemExit(f"seed {scenario.seed}, {mode}: {outcome.failure}")
    report = simulate(scenario, outcome.plans, draws, seed=scenario.seed, duration=scenario.horizon)
    return outcome, seconds, report


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table_1(draws):
    row("Experiment", "Coordination", "A, %", "B, m", "C, m²", "D", "Social cost")
    row(*["---"] * 7)
    for (name, mode), published in PUBLISHED.items():
        outcome, _, report = run(load_scenario(name), mode, draws)
        ours = (
            f"{100 * report.collision_rate:.1f}",
            f"{report.path_length:.2f}",
            f"{report.goal_error:.2f}",
            outcome.rounds,
        )
        both = (f"{mine} ({theirs})" for mine, theirs in zip(ours, published, strict=True))
        row(name.upper(), mode, *both, f"{outcome.social_cost:.0f}")


def sweep(seeds, draws):
    """For each mode, an array (sizes, seeds, 4): solved, collision rate in %, rounds, seconds."""
    row("Robots", "Solved", "Collisions, %", "Rounds", "Median planning time, s")
    row(*["---"] * 5)
    results = {mode: np.zeros((len(SIZES), seeds, 4)) for mode in MODES}
    for index, size in enumerate(SIZES):
        for mode, seed in ((mode, seed) for mode in MODES for seed in range(seeds)):
            outcome, seconds, report = run(exp3(size, seed), mode, draws)
            solved = outcome.certified and not outcome.missed_goals
            results[mode][index, seed] = (
                solved,
                100 * report.collision_rate,
                outcome.rounds,
                seconds,
            )
        every = [results[mode][index] for mode in MODES]
        row(
            size,
            " / ".join(f"{runs[:, 0].sum():.0f}" for runs in every[1:]),
            " / ".join(f"{runs[:, 1].mean():.2f}" for runs in every),
            " / ".join(f"{runs[:, 2].mean():.1f}" for runs in every[1:]),
            " / ".join(f"{np.median(runs[:, 3]):.2f}" for runs in every[1:]),
        )
    return results


def chart(results, path):
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    panels = (
        (1, "Runs with a collision, %", list(MODES)),
        (2, "Resolution rounds", list(MODES)[1:]),
    )
    for axes, (column, title, modes) in zip(figure.subplots(1, 2), panels, strict=True):
        width = 0.84 / len(modes)
        for place, mode in enumerate(modes):
            positions = np.array(SIZES) + width * (place - (len(modes) - 1) / 2)
            heights = results[mode][..., column].mean(axis=1)
            bars = axes.bar(positions, heights, width, color=MODES[mode], label=mode)
            axes.bar_label(bars, fmt="%.0f" if column == 1 else "%.1f", fontsize=7)
        axes.set(title=title, xlabel="Robots", xticks=SIZES)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(y=0.08)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="sets of gains for each EXP3 fleet")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(__file__).parents[1] / "docs/images/exp3_sweep.png",
    )
    arguments = parser.parse_args()
    print("Table 1, from 10,000 draws, with the paper's figures in brackets\n")
    table_1(10_000)
    print(f"\nEXP3, {arguments.seeds} seeds of 100 draws; (none /) auction / priority\n")
    chart(sweep(arguments.seeds, 100), arguments.output)
    print(f"\nThe chart is in {arguments.output}")
