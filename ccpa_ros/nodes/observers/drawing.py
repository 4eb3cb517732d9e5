"""The shapes that RViz shows, as markers. Their namespaces can be switched off one by one."""

from __future__ import annotations

import colorsys
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from transforms3d.quaternions import mat2quat
from visualization_msgs.msg import Marker

from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.values import Array, lengths
from ccpa_ros.model.world import Disc, Polygon, World

Colour = Sequence[float]

_HEIGHT = 0.2
"""In m, of whatever has no extent along an axis."""
_GREY = (0.35, 0.35, 0.38)
_MOST_OUTLINES = 16
"""Along one path. Every picture sends them all again."""
_AIR = (0.3, 0.7, 0.9)
_INKS = ((0.1, 0.1, 0.1), (0.62, 0.3, 0.0), (0.8, 0.0, 0.0))
"""For the diagnostic levels OK, WARN and ERROR."""
_CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 25)) for f in (np.cos, np.sin)])
_HUES = {"red": 0.0, "orange": 0.08, "yellow": 0.14, "green": 0.33, "blue": 0.62, "purple": 0.77}


def colour(name: str, number: int) -> Colour:
    """A robot's own RGB. One that is named after a colour gets it."""
    # Steps of the golden ratio keep neighbours apart, however many robots join.
    return colorsys.hsv_to_rgb(_HUES.get(name, (0.58 + 0.618034 * number) % 1), 0.85, 0.8)


def body(number: int, colour: Colour, position: Array, diameter: float, measured: bool) -> Marker:
    """A robot: a disc, or a ball in 3-D. It is faint where only its plan puts it."""
    return _round("bodies", number, colour, 1.0 if measured else 0.3, position, diameter)


def localization_error(number: int, colour: Colour, position: Array, diameter: float) -> Marker:
    """All that the true body may cover, given the measured ``position``."""
    marker = _round("localization_error", number, colour, 0.35, position, diameter)
    if len(position) < 3:
        marker.scale.z = _HEIGHT / 2
    return marker


def tracking_error(number: int, colour: Colour, mean: Array, diameter: float) -> Marker:
    """A ring about the planned position: the body with both of its lasting errors."""
    return _ring("tracking_error", number, colour, mean, diameter, diameter / 40)


def downwash(number: int, position: Array, diameter: float, depth: float) -> Marker:
    """The column under a drone that other robots keep out of."""
    length = depth + diameter / 2
    middle, size = position - np.array([0.0, 0.0, length / 2]), (diameter, diameter, length)
    return _marker("downwash", number, Marker.CYLINDER, _AIR, 0.3, middle, size)


def selection(position: Array, diameter: float) -> Marker:
    """A ring about the robot that gets the goals from RViz."""
    return _ring("selection", 0, _INKS[0], position, 1.2 * diameter, diameter / 12)


def label(number: int, name: str, position: Array, diameter: float) -> Marker:
    """A robot's name, beside its body."""
    beside = _xyz(position) + np.array([0.0, 0.9, 0.6]) * diameter
    # A text's scale.x is the width of a space.
    size = (0.2 * diameter, 0.0, 0.7 * diameter)
    marker = _marker("names", number, Marker.TEXT_VIEW_FACING, _INKS[0], 1.0, beside, size)
    marker.text = name
    return marker


def state(number: int, text: str, level: int, position: Array, diameter: float) -> Marker:
    """A robot's state and reason, below its body, in the ink of a diagnostic ``level``."""
    lines = textwrap.wrap(text[:500], width=32, max_lines=4, placeholder=" ...") or ["-"]
    height = 0.45 * diameter
    drop = 0.9 * diameter + 0.6 * height * len(lines)
    below = _xyz(position) + np.array([0.0, -drop, _HEIGHT if len(position) < 3 else 0.0])
    size = (0.3 * height, 0.0, height)
    marker = _marker("states", number, Marker.TEXT_VIEW_FACING, _INKS[level], 1.0, below, size)
    # RViz's font has no other characters.
    marker.text = "\n".join(lines).encode("ascii", "replace").decode()
    return marker


def path(number: int, colour: Colour, forecast: Forecast, diameter: float) -> Marker | None:
    """A mean path, or None if it goes nowhere."""
    points = forecast.means[_spaced(forecast.means, diameter / 4, most=200)]
    if len(points) < 2:
        return None
    return _lines("paths", number, Marker.LINE_STRIP, colour, 0.9, points, diameter / 10)


def tube(
    number: int, colour: Colour, forecast: Forecast, diameter: float, deviations: float
) -> Marker:
    """Outlines along a path, seen from above: the body, grown by that many standard deviations."""
    rings = []
    travelled = _travelled(forecast.means)
    count = min(int(travelled[-1] / (1.5 * diameter + 1e-3)) + 1, _MOST_OUTLINES)
    marks = np.linspace(travelled[-1], 0.0, count)
    for time in np.interp(marks, travelled, forecast.times):
        axes, radii = _ellipsoid(forecast.covariance(time), diameter, deviations, 2)
        ring = _xyz(forecast.mean(time)) + _xyz((_CIRCLE * radii) @ axes.T)
        rings.append(ring.repeat(2, axis=0)[1:-1])
    return _lines("tubes", number, Marker.LINE_LIST, colour, 0.3, np.vstack(rings), diameter / 30)


def uncertainty(
    number: int, colour: Colour, mean: Array, covariance: Array, diameter: float, deviations: float
) -> Marker:
    """Where the plan has the robot now: the body, grown by that many standard deviations."""
    flat = len(mean) < 3
    axes, radii = _ellipsoid(covariance, diameter, deviations, 2 if flat else 3)
    rotation = np.eye(3)
    rotation[: len(axes), : len(axes)] = axes
    size = (*(2 * radii), _HEIGHT / 4) if flat else 2 * radii
    kind = Marker.CYLINDER if flat else Marker.SPHERE
    marker = _marker("uncertainty", number, kind, colour, 0.25, mean, size)
    turn = marker.pose.orientation
    turn.w, turn.x, turn.y, turn.z = mat2quat(rotation).tolist()
    return marker


def goals(number: int, colour: Colour, positions: Array, diameter: float) -> Marker:
    """A cross at each of ``positions`` (k, d)."""
    arms = diameter / 2 * np.array([[-1, -1, 0], [1, 1, 0], [-1, 1, 0], [1, -1, 0]])
    points = (_xyz(positions)[:, None] + arms).reshape(-1, 3)
    return _lines("goals", number, Marker.LINE_LIST, colour, 1.0, points, diameter / 8)


def conflicts(positions: Array, diameter: float, settled: bool) -> Marker:
    """Where the first drafts clashed: red, and amber once the robots have agreed."""
    colour = (1.0, 0.7, 0.0) if settled else (0.9, 0.0, 0.0)
    marker = _marker("conflicts", 0, Marker.SPHERE_LIST, colour, 0.8, (), [diameter / 2] * 3)
    marker.points = _points(positions)
    return marker


def world(scene: World) -> list[Marker]:
    """The obstacles, and the edges of the walls."""
    markers = []
    for number, each in enumerate(scene.obstacles):
        if isinstance(each, Disc):
            markers.append(_round("obstacles", number, _GREY, 0.9, each.center, 2 * each.radius))
        elif isinstance(each, Polygon):
            markers.append(
                _marker("obstacles", number, Marker.TRIANGLE_LIST, _GREY, 0.9, (), [1] * 3)
            )
            markers[-1].points = _points(each.trapezoids()[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 2))
        else:
            size = [*np.maximum(each.max - each.min, 0.01), _HEIGHT, _HEIGHT][:3]
            middle = (each.min + each.max) / 2
            markers.append(_marker("obstacles", number, Marker.CUBE, _GREY, 0.9, middle, size))
    if scene.bounds is not None:
        ends = _xyz(np.array([scene.bounds.min, scene.bounds.max]))
        corners = np.array([ends[list(sides), range(3)] for sides in np.ndindex(2, 2, 2)])
        edges = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
        points = corners[edges].reshape(-1, 3)
        markers.append(_lines("walls", 0, Marker.LINE_LIST, _GREY, 1.0, points, 0.05))
    return markers


def _ellipsoid(
    covariance: Array, diameter: float, deviations: float, size: int
) -> tuple[Array, Array]:
    """Right-handed axes (as columns) and radii, in the first ``size`` dimensions."""
    variances, axes = np.linalg.eigh(np.pad(covariance, (0, 2))[:size, :size])
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return axes, diameter / 2 + deviations * np.sqrt(np.maximum(variances, 0.0))


def _travelled(points: Array) -> Array:
    return np.append(0.0, np.cumsum(lengths(np.diff(points, axis=0))))


def _spaced(points: Array, spacing: float, most: int) -> list[int]:
    """Indices of the first point, the last, and others about ``spacing`` m apart along the way."""
    travelled = _travelled(points)
    if travelled[-1] < spacing / 10:
        return [len(points) - 1]
    marks = np.arange(0.0, travelled[-1], max(spacing, travelled[-1] / most))
    return sorted({*np.searchsorted(travelled, marks).tolist(), len(points) - 1})


def _round(ns: str, number: int, colour: Colour, alpha: float, at: Array, across: float) -> Marker:
    across = max(across, 0.01)
    if len(at) == 3:
        return _marker(ns, number, Marker.SPHERE, colour, alpha, at, [across] * 3)
    return _marker(ns, number, Marker.CYLINDER, colour, alpha, at, (across, across, _HEIGHT))


def _ring(ns: str, number: int, colour: Colour, at: Array, across: float, width: float) -> Marker:
    centre = _xyz(at) + np.array([0.0, 0.0, _HEIGHT / 3 if len(at) < 3 else 0.0])
    points = centre + _xyz(_CIRCLE * across / 2)
    return _lines(ns, number, Marker.LINE_STRIP, colour, 1.0, points, max(width, 0.002))


def _lines(
    ns: str, number: int, kind: int, colour: Colour, alpha: float, points: Array, width: float
) -> Marker:
    marker = _marker(ns, number, kind, colour, alpha, (), (width, 0.0, 0.0))
    marker.points = _points(points)
    return marker


def _marker(
    ns: str, number: int, kind: int, colour: Colour, alpha: float, at: ArrayLike, size: Any
) -> Marker:
    marker = Marker(ns=ns, id=number, type=kind, action=Marker.ADD)
    position, scale, paint = marker.pose.position, marker.scale, marker.color
    position.x, position.y, position.z = _xyz(at).tolist()
    scale.x, scale.y, scale.z = map(float, size)
    paint.r, paint.g, paint.b, paint.a = (*map(float, colour[:3]), alpha)
    return marker


def _points(points: Array) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in _xyz(points).tolist()]


def _xyz(points: ArrayLike) -> Array:
    given = np.asarray(points, dtype=float)
    padded = np.zeros((*given.shape[:-1], 3))
    padded[..., : given.shape[-1]] = given
    return padded
