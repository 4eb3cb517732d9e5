"""The paper's figures for one plan: noisy paths before and after, and the criterion over time."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ccpa_ros.evaluation.timeline import settled_time
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array
from ccpa_ros.plotting import stage
from ccpa_ros.plotting.margins import lowest_margins
from ccpa_ros.safety.certificate import Certificate, certify

Plans = Mapping[str, Plan]

_SAMPLES = 400
_MOST_MARKED = 50


def picture(
    scenario: Scenario,
    plans: Plans,
    before: Plans | None = None,
    kind: str = "png",
    draws: int | None = None,
    seed: int = 0,
) -> bytes:
    """The content of a file of ``kind``, such as "png" or "svg", that shows `figure`."""
    content = io.BytesIO()
    with matplotlib.style.context(stage.STYLE):
        figure(scenario, plans, before, draws, seed).savefig(content, format=kind, dpi=120)
    return content.getvalue()


def figure(
    scenario: Scenario,
    plans: Plans,
    before: Plans | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> Figure:
    """``draws`` noisy runs of ``plans``, beside those of the uncoordinated plans ``before``."""
    panels = {"plan": plans}
    if before is not None:
        panels = {"before coordination": before, "after coordination": plans}
    certificates = {title: certify(scenario, each) for title, each in panels.items()}
    times = _times(scenario, list(panels.values()), list(certificates.values()))
    if draws is None:
        draws = min(20, max(200 // len(scenario.robots), 1))
    means = {title: stage.mean_paths(scenario, each, times) for title, each in panels.items()}
    runs = {t: stage.noisy_paths(scenario, each, times, draws, seed) for t, each in means.items()}
    view = stage.extent(scenario, [*means.values(), *runs.values()])

    width, size = 5.5 if before is not None else 7.0, view[1] - view[0]
    height = width * (np.clip(size[1] / size[0], 0.4, 1.1) if len(size) == 2 else 0.8)
    has_margins = certificates[list(panels)[-1]].closest is not None
    page = Figure((width * len(panels), height + 2.6 * has_margins + 0.3), layout="constrained")
    heights = [0.15, height, 2.2][: 2 + has_margins]
    grid = page.add_gridspec(len(heights), len(panels), height_ratios=heights)
    for column, (title, certificate) in enumerate(certificates.items()):
        panel = stage.Panel(page, grid[1, column], scenario, view, times)
        panel.axes.set_title(f"{title}: {_verdict(certificate)}")
        panel.lines(runs[title], linewidths=0.4, alpha=0.35)
        panel.lines(means[title], linewidths=1.3 if len(scenario.robots) <= 32 else 0.6)
        panel.bodies(means[title][:, 0], 0.0, 0.6)
        panel.goals()
        for conflict in certificate.conflicts[:_MOST_MARKED]:
            name = conflict.robots[0]
            place = scenario.robot(name).follow(panels[title][name]).mean(conflict.t)
            panel.mark(place, conflict.t, marker="x", color="k", ms=7, mew=1.5)
        panel.finish()
    if has_margins:
        axes = page.add_subplot(grid[2, :])
        _draw_margins(axes, scenario, plans, before, times, certificates[list(panels)[-1]])
    has_conflicts = any(each.conflicts for each in certificates.values())
    _add_key(page.add_subplot(grid[0, :]), scenario, draws, has_conflicts)
    return page


def _times(scenario: Scenario, fleets: list[Plans], certificates: list[Certificate]) -> Array:
    """Times throughout the plans, and wherever the proof found what a grid could step over."""
    trajectories = [
        robot.follow(plans[robot.name]) for plans in fleets for robot in scenario.robots
    ]
    found = [
        each.t for certificate in certificates for each in certificate.conflicts[:_MOST_MARKED]
    ]
    end = max([settled_time(scenario, trajectories, within=0.01), *(1.05 * t for t in found)])
    found += [each.closest.t for each in certificates if each.closest and each.closest.t < end]
    corners = np.unique(np.concatenate([each.breakpoints for each in trajectories]))
    if len(corners) <= _SAMPLES:
        found += corners.tolist()
    return np.unique(np.append(stage.paced_times(trajectories, end, _SAMPLES), found))


def _verdict(certificate: Certificate) -> str:
    if certificate.certified:
        return "certified"
    count = len(certificate.conflicts)
    reasons = [f"{count} conflict{'s' * (count > 1)}"] * (count > 0)
    reasons += ["too fast"] * bool(certificate.speeding)
    reasons += ["accelerates too hard"] * bool(certificate.accelerating)
    return f"not certified ({', '.join(reasons)})"


def _draw_margins(
    axes: Any,
    scenario: Scenario,
    plans: Plans,
    before: Plans | None,
    times: Array,
    certificate: Certificate,
) -> None:
    margins = lowest_margins(scenario, plans, times)
    if len(margins) > 2:
        for margin, colour in zip(margins, stage.colours(scenario.names), strict=True):
            axes.plot(times, margin, color=colour, lw=0.8, alpha=0.6 if len(margins) < 20 else 0.15)
    lowest = margins.min(axis=0)
    axes.plot(times, lowest, color="k", lw=1.5, label="lowest of any pair")
    least, earlier = lowest.min(), lowest
    if before is not None:
        earlier = lowest_margins(scenario, before, times).min(axis=0)
        axes.plot(times, earlier, color="0.35", ls="--", lw=1.2, label="before coordination")
        least = min(least, earlier.min())
    if (closest := certificate.closest) is not None:
        pair = " and ".join([*closest.robots, *filter(None, [closest.obstacle])])
        label = f"smallest: {closest.value:.3g} m, {pair}".replace("$", r"\$")
        axes.plot(min(closest.t, times[-1]), closest.value, "ko", ms=5, mfc="w", label=label)
        least = min(least, closest.value)

    # The view is of the margins near zero, which are the ones that decide.
    top = max(3 * abs(least), 2 * lowest.min(), *(2 * robot.diameter for robot in scenario.robots))
    top = min(top, max(1.3 * margins.max(), abs(least), 0.01))
    bottom = min(least, 0.0) - 0.1 * top
    axes.axhspan(bottom, 0, color="tab:red", alpha=0.1, lw=0)
    in_view = times[np.minimum(lowest, earlier) <= top].max(initial=0.0)
    end = min(1.3 * in_view, times[-1]) or times[-1]
    axes.set(xlim=(0, end), ylim=(bottom, top), xlabel="t (s)", ylabel="criterion (m)")
    meaning = f"a pair's risk at that instant is under {certificate.pair_delta:.3g}"
    if scenario.criterion == "tube":
        meaning = "the tubes meet neither each other nor an obstacle"
    axes.set_title(f"{scenario.criterion} criterion: above zero, {meaning}")
    axes.legend(loc="best", fontsize=8)


def _add_key(axes: Any, scenario: Scenario, draws: int, has_conflicts: bool) -> None:
    key = [
        Line2D([], [], color="0.4", ls="", marker="o", label="start"),
        Line2D([], [], color="0.4", ls="", marker="*", ms=9, label="goal"),
        Line2D([], [], color="0.4", lw=1.3, label="mean"),
    ]
    if draws:
        key.append(Line2D([], [], color="0.6", lw=0.4, label=f"noisy runs ({draws})"))
    if any(stage.halo(scenario, robot) for robot in scenario.robots):
        label = "errors and tube" if scenario.criterion == "tube" else "lasting errors"
        key.append(Line2D([], [], color="0.4", alpha=0.2, ls="", marker="o", ms=11, label=label))
    if has_conflicts:
        key.append(Line2D([], [], color="k", ls="", marker="x", label="a conflict begins"))
    axes.set_axis_off()
    legend = axes.legend(handles=key, loc="center", ncol=len(key), frameon=False, fontsize=8)
    legend.set_in_layout(False)
