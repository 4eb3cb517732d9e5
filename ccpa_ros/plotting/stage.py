"""A scenario's world and robots on matplotlib axes, in one to three dimensions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from ccpa_ros.evaluation.noise import Disturbance
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.plotting import scenery

MOST_NAMED = 12
"""In a larger fleet, names would hide the paths."""

STYLE: list[Any] = ["default", {"font.size": 9, "svg.hashsalt": "ccpa"}]

_FAINT = 0.15
_NAMED = ("blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan", "gray")


def colours(names: Sequence[str]) -> Array:
    """RGBA for each robot, shape (N, 4). One that is named after a colour gets it."""
    if len(names) > len(_NAMED):
        return np.asarray(colormaps["turbo"](np.linspace(0.05, 0.95, len(names))))
    spare = (colour for colour in _NAMED if colour not in names)
    return np.array([to_rgba(f"tab:{n if n in _NAMED else next(spare)}") for n in names])


def halo(scenario: Scenario, robot: Robot) -> float:
    """What the lasting errors, and any tube at its widest once settled, add to a radius; in m."""
    envelope, d = scenario.envelope(robot), scenario.dimension
    widest = (
        np.linalg.eigvalsh(envelope.plant.steady_covariance[:d, :d])[-1] if envelope.tube else 0
    )
    return robot.lasting_error + float(np.sqrt(max(widest, 0.0)))


def mean_paths(scenario: Scenario, plans: Mapping[str, Plan], times: Array) -> Array:
    """In m, shape (N, T, d)."""
    return np.array([robot.follow(plans[robot.name]).mean(times) for robot in scenario.robots])


def paced_times(trajectories: Sequence[Trajectory], end: float, count: int) -> Array:
    """``count`` times from 0 to ``end`` s, closer together while the robots are fast."""
    fine = np.linspace(0, end, 10 * count)
    moves = np.max([lengths(np.diff(each.mean(fine), axis=0)) for each in trajectories], axis=0)
    effort = np.append(0.0, np.cumsum(moves + max(moves.mean(), 1e-9) / 2))
    return np.interp(np.linspace(0, effort[-1], count), effort, fine)


def noisy_paths(scenario: Scenario, means: Array, times: Array, draws: int, seed: int) -> Array:
    """Runs about ``means`` with Gaussian noise and lasting errors; shape (draws, N, T, d)."""
    steps = Disturbance(scenario.robots, times).deviations(draws, np.random.default_rng(seed))
    return means + np.array(list(steps)).transpose(3, 1, 0, 2)


def extent(scenario: Scenario, paths: Sequence[Array]) -> tuple[Array, Array]:
    """The corners of a view that holds ``paths`` (..., d), the goals and the world."""
    d, world = scenario.dimension, scenario.world
    points = [path.reshape(-1, d) for path in paths]
    points += [goal.position for robot in scenario.robots for goal in robot.goals]
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    room = max(0.75 * robot.diameter + robot.downwash for robot in scenario.robots)
    low, high = low - room, high + room
    # A far-off wall or obstacle is not worth shrinking the robots to dots.
    reach = 2 * (high - low).max()
    middle = (low + high) / 2
    corners = [np.where(np.isnan(each), middle, each) for each in scenery.corners(world, d)]
    corners = [low, high, *(each for each in corners if (abs(each - middle) < reach).all())]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    half = np.maximum(high - low, (high - low).max() / 4) / 2 + 0.03 * (high - low).max()
    return (low + high) / 2 - half, (low + high) / 2 + half


class Panel:
    """Axes in ``figure`` at ``place`` that show the world. One dimension is drawn against time."""

    def __init__(
        self, figure: Any, place: Any, scenario: Scenario, view: tuple[Array, Array], times: Array
    ) -> None:
        self._scenario, self._times, self._d = scenario, times, scenario.dimension
        self.colours = colours(scenario.names)
        self.axes = axes = figure.add_subplot(place, projection="3d" if self._d == 3 else None)
        limits = list(zip(*view, strict=True))
        if self._d == 1:
            axes.set(xlim=(0, times[-1]), ylim=limits[0], xlabel="t (s)", ylabel="x (m)")
        else:
            for name, limit in zip("xyz", limits, strict=False):
                axes.set(**{f"{name}lim": limit, f"{name}label": f"{name} (m)"})
        if self._d == 2:
            axes.set_aspect("equal")
        if self._d == 3:
            axes.set_box_aspect(view[1] - view[0], zoom=1.0)
            axes.locator_params(nbins=4)
        axes.set_autoscale_on(False)
        scenery.draw_world(axes, scenario.world, view, times[-1])

    def lines(self, paths: Array, **style: Any) -> Any:
        """Draw ``paths`` (..., N, T, d) in the robots' colours."""
        paths = paths.reshape(-1, *paths.shape[-2:])
        if self._d == 1:
            times = np.broadcast_to(self._times[: paths.shape[1], None], paths.shape)
            paths = np.concatenate([times, paths], axis=-1)
        kind = Line3DCollection if self._d == 3 else LineCollection
        collection = kind(list(paths), colors=self.colours, **style)
        return self.axes.add_collection(collection, autolim=False)

    def bodies(self, positions: Array, time: float, alpha: float) -> list[Any]:
        """Draw the robots to scale at ``positions`` (N, d), named if they are few.

        A faint halo shows the lasting errors and the tube, and a faint column the downwash.
        """
        artists = []
        for robot, at, colour in zip(self._scenario.robots, positions, self.colours, strict=True):
            radius = robot.diameter / 2
            artists.append(self._body(at, time, radius, colour, alpha))
            if extra := halo(self._scenario, robot):
                artists.append(self._body(at, time, radius + extra, colour, _FAINT))
            if robot.downwash:
                around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 13), [0, -robot.downwash])
                side = np.array([radius * np.cos(around), radius * np.sin(around), down])
                style = {"color": colour, "alpha": _FAINT, "lw": 0}
                artists.append(self.axes.plot_surface(*(at[:, None, None] + side), **style))
            if len(positions) <= MOST_NAMED:
                if self._d == 1:
                    place, sides = (time, at[0] + radius), {"ha": "left"}
                else:
                    place, sides = (*at[:-1], at[-1] + radius * 1.1), {"ha": "center"}
                artists.append(
                    self.axes.text(*place, robot.name, va="bottom", size=8, zorder=99, **sides)
                )
        return artists

    def goals(self) -> None:
        """Mark every goal with a star."""
        size = 9 if len(self.colours) <= MOST_NAMED else 4
        for robot, colour in zip(self._scenario.robots, self.colours, strict=True):
            for goal in self._scenario.goals_of(robot) if robot.goals else ():
                due = self._times[-1] if goal.by is None else goal.by
                self.mark(goal.position, due, marker="*", ms=size, color=colour, mec="k", mew=0.3)

    def mark(self, position: Array, time: float, **style: Any) -> None:
        """Put a marker at ``position`` (d,)."""
        point = (min(time, self._times[-1]), *position) if self._d == 1 else position
        self.axes.plot(*([value] for value in point), ls="", zorder=5, clip_on=False, **style)

    def finish(self) -> None:
        """Call before the first drawing: until then, 3-D artists report extents that are wild."""
        for artist in (*self.axes.collections, *self.axes.lines, *self.axes.texts):
            artist.set_in_layout(False)

    def _body(self, at: Array, time: float, radius: float, colour: Any, alpha: float) -> Any:
        if self._d > 1:
            return scenery.ball(self.axes, at, radius, colour, alpha)
        style = {"lw": 7, "solid_capstyle": "butt", "clip_on": False, "alpha": alpha}
        return self.axes.plot([time] * 2, [at[0] - radius, at[0] + radius], color=colour, **style)[
            0
        ]
