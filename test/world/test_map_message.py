import numpy as np
import pytest

from ccpa_ros.model.world import OccupancyMap, Polygon, World
from ccpa_ros.nodes.observers import drawing
from ccpa_ros.nodes.observers.map_message import map_message


def test_rviz_gets_every_layer_on_the_first_maps_grid():
    base = OccupancyMap([[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]], 1.0, (10, 0, np.pi / 2))
    coarse = OccupancyMap([[1]], 2.0, (7, 3, 0))
    fine = OccupancyMap([[0, 1]], 0.1, (9, 1, 0))
    message = map_message(World(maps=[base, coarse, fine]), "site")
    info = message.info
    assert (message.header.frame_id, info.width, info.height, info.resolution) == ("site", 4, 3, 1)
    assert (info.origin.position.x, info.origin.orientation.z) == pytest.approx((10, 0.5**0.5))
    assert list(message.data) == [100, 100, 0, 0, 0, 0, 0, 100, 0, 0, 0, 100]
    assert map_message(World(), "site") is None


def test_a_polygons_triangles_cover_its_area_and_face_up():
    outline = Polygon([[0, 3], [1, 3], [1, 1], [4, 1], [4, 0], [0, 0]])
    (marker,) = drawing.world(World([outline]))
    a, b, c = np.array([[p.x, p.y, p.z] for p in marker.points]).reshape(-1, 3, 3).swapaxes(0, 1)
    areas = np.cross(b - a, c - a)[:, 2] / 2
    assert (areas.sum(), areas.min() >= 0) == (6, True)
