"""One noisy run of a plan, as a GIF that is small enough for a README."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ccpa_ros.evaluation.timeline import settled_time
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.values import Array
from ccpa_ros.plotting import stage
from ccpa_ros.safety.certificate import certify

_FRAMES = 80
_SAMPLES_PER_FRAME = 3
_COLOURS = 96

# Pillow's own names for these differ between its releases.
_FAST_OCTREE: Any = 2
_NO_DITHER: Any = 0


def animation(
    scenario: Scenario,
    plans: Mapping[str, Plan],
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> bytes:
    """The content of the GIF. It plays in real time if that takes 6 to 12 s."""
    trajectories = [robot.follow(plans[robot.name]) for robot in scenario.robots]
    end = settled_time(scenario, trajectories, within=0.02)
    times = stage.paced_times(trajectories, end, (_FRAMES - 1) * _SAMPLES_PER_FRAME + 1)
    means = stage.mean_paths(scenario, plans, times)
    run = stage.noisy_paths(scenario, means, times, 1, seed)[0]
    view = stage.extent(scenario, [run, means])
    verdict = "certified" if certify(scenario, plans).certified else "not certified"

    size = view[1] - view[0]
    aspect = float(np.clip(size[1] / size[0], 0.35, 1.0)) if len(size) == 2 else 0.8
    width = min(6.4, 4.8 / aspect)
    frames = []
    with matplotlib.style.context(stage.STYLE):
        page = Figure((width, width * aspect + 0.3), dpi=100, layout="constrained")
        canvas = FigureCanvasAgg(page)
        scene = stage.Panel(page, 111, scenario, view, times)
        scene.lines(means, linewidths=0.8, alpha=0.25)
        scene.goals()
        scene.finish()
        title = scene.axes.set_title(verdict, loc="left")
        canvas.draw()
        _freeze_layout(page)
        for step in range(0, len(times), _SAMPLES_PER_FRAME):
            title.set_text(f"{verdict}, t = {times[step]:.2f} s")
            moving = scene.bodies(run[:, step], times[step], 1.0)
            moving.append(scene.lines(run[:, : max(step + 1, 2)], linewidths=1.0))
            canvas.draw()
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
            for artist in moving:
                artist.remove()
            if progress is not None:
                progress(len(frames) / _FRAMES)
    return _gif(frames, np.diff(times[::_SAMPLES_PER_FRAME]) * np.clip(end, 6.0, 12.0) / end)


def _freeze_layout(page: Any) -> None:
    if hasattr(page, "set_layout_engine"):
        page.set_layout_engine("none")
    else:  # Humble's matplotlib
        page.set_constrained_layout(False)


def _gif(frames: list[Image.Image], seconds: Array) -> bytes:
    # With one palette and no dithering, unchanged pixels stay equal and cost nothing.
    palette = frames[len(frames) // 2].quantize(_COLOURS, _FAST_OCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames)
    # A GIF counts in hundredths of a second, and browsers ignore a pause of less than two.
    pauses = [10 * max(round(100 * each), 2) for each in seconds.tolist()] + [1500]
    content = io.BytesIO()
    first.save(
        content, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0, optimize=True
    )
    return content.getvalue()
