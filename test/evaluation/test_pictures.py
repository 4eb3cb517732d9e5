import io
import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.world import OccupancyMap, Polygon, World
from ccpa_ros.plotting import animation as animations
from ccpa_ros.plotting.margins import lowest_margins
from ccpa_ros.plotting.picture import figure, picture
from ccpa_ros.plotting.stage import colours
from ccpa_ros.safety.certificate import certify

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def scene(d, **keys):
    """Red either stops short of blue, or runs into it."""

    def at(x):
        return [x, 0.5, 1.0][:d]

    data = {
        "bounds": {"min": [-4] * d, "max": [7] * d},
        "obstacles": [{"center": at(5), "radius": 0.3}, {"min": [-3.5] * d, "max": [-3] * d}],
        "defaults": {"diameter": 0.5, "gain": 6, "noise": 0.01},
        "robots": [
            {"name": "red", "start": at(-1), "goal": at(1), "damping": 4},
            {"name": "blue", "start": at(3), "diameter": 0.8},
        ],
    }
    scenario = scenario_from_data(data | keys)
    blue = {"blue": Plan.hold(at(3))}
    return scenario, *({"red": Plan([0, 2], [at(-1), at(x)], True)} | blue for x in (1, 3))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_picture_shows_before_after_and_the_criterion(d):
    scenario, safe, crash = scene(d)
    page = figure(scenario, safe, crash, draws=3)
    page.savefig(io.BytesIO(), dpi=30)
    before, after, criterion, _ = page.axes
    assert before.get_title() == "before coordination: not certified (1 conflict)"
    assert after.get_title() == "after coordination: certified"
    assert [text.get_text() for text in after.texts] == ["red", "blue"]
    curves = {line.get_label(): line.get_ydata() for line in criterion.lines}
    assert min(curves["before coordination"]) < 0 < min(curves["lowest of any pair"])


@pytest.mark.parametrize("criterion", ["cantelli", "whittle"])
@pytest.mark.parametrize("slack", [0.0, 0.5])
def test_the_drawn_criterion_bottoms_out_at_the_certificates_margin(criterion, slack):
    scenario, safe, _ = scene(2, criterion=criterion, timing_slack=slack)
    drawn = lowest_margins(scenario, safe, np.linspace(0, 8, 2000)).min()
    assert drawn == pytest.approx(certify(scenario, safe).closest.value, abs=2e-3)


def test_a_lone_robot_that_never_moves_can_be_drawn():
    robot = {"name": "a", "start": [5e6, 5e6], "diameter": 1, "gain": 1, "noise": 0}
    scenario = scenario_from_data({"robots": [robot]})
    content = picture(scenario, {"a": Plan.hold([5e6, 5e6])}, draws=0)
    red, _, blue = np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), dtype=int).T
    assert (blue - red > 50).mean() > 0.05


@pytest.mark.parametrize("d", [1, 2, 3])
def test_an_animation_moves_and_is_small(d, monkeypatch):
    monkeypatch.setattr(animations, "_FRAMES", 6)
    scenario, safe, _ = scene(d)
    content = animations.animation(scenario, safe)
    gif, frames = Image.open(io.BytesIO(content)), []
    for index in range(gif.n_frames):
        gif.seek(index)
        frames.append(np.asarray(gif.convert("RGB"))[60:])
    assert len(frames) == 6 and len(content) < 60_000
    assert all((a != b).any() for a, b in itertools.pairwise(frames))


def test_a_robot_named_after_a_colour_has_it():
    other, blue = colours(["other", "blue"])
    assert blue[:3].argmax() == 2 and (other != blue).any()


@pytest.mark.parametrize("yaw", [0.0, 0.5])
def test_a_map_is_drawn_where_it_blocks_and_keeps_its_thin_walls(yaw):
    cells = np.zeros((1500, 2000), bool)
    cells[200:500, 1200:1700] = cells[1000] = True
    grid = OccupancyMap(cells, 0.01, (3, -2, yaw), "$x^{$")
    polygon = Polygon(grid.points([[200, 1200], [700, 1200], [200, 1450]]))
    start, goal = grid.points([[100, 100], [1900, 900]])
    robot = Robot("a", Plant(2, 3.0, 0.0), 0.3, start, [Goal(goal)], tracking_error=0.1)
    page = figure(Scenario((robot,), World([polygon], maps=[grid])), {"a": Plan.hold(start)})
    canvas = FigureCanvasAgg(page)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, 0]

    def is_dark(column, row):
        x, y = page.axes[0].transData.transform(grid.points([column, row])).astype(int)
        return pixels[y - 1 : y + 2, x - 1 : x + 2].min() < 230

    assert all(is_dark(*cell) for cell in [(1450, 350), (900, 1000), (300, 1280), (1000, -25)])
    assert not any(is_dark(*cell) for cell in [(500, 350), (1450, 1200), (650, 1400)])
