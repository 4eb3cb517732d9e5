"""Maps: Nav2's files, and the packed form in which a plan file holds one."""

from __future__ import annotations

import base64
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_ros.files import limits
from ccpa_ros.files.document import read_document
from ccpa_ros.files.fields import Field, nearest
from ccpa_ros.files.image import Pixels, read_image
from ccpa_ros.files.text import plain
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.scenario import check_choice
from ccpa_ros.model.values import Mask

MODES = ("trinary", "scale", "raw")
PACKED_KEYS = ("name", "resolution", "origin", "width", "height", "blocked")

_REQUIRED = {
    "image": "site.pgm",
    "resolution": "0.05",
    "origin": "[0.0, 0.0, 0.0]",
    "negate": "0",
    "occupied_thresh": "0.65",
    "free_thresh": "0.196",
}
_IMAGES = (".pgm", ".png", ".bmp", ".ppm", ".pbm", ".jpg", ".jpeg")
_FULL = 65_535
_PIXELS_AT_ONCE = 200_000


def read_maps(field: Field, folder: Path) -> list[OccupancyMap]:
    """The value of a scenario's ``map``: one or a list. Paths count from ``folder``."""
    listed = field.items("maps", limits.MAPS) if isinstance(field.value, list | tuple) else [field]
    return [_unpacked(e) if isinstance(e.value, dict) else _named(e, folder) for e in listed]


def map_to_data(grid: OccupancyMap) -> dict[str, Any]:
    """The packed form: a bit for each cell, row by row from the origin, deflated, in base 64."""
    height, width = grid.blocked.shape
    blocked = base64.b64encode(zlib.compress(np.packbits(grid.blocked).tobytes())).decode()
    values = grid.name, grid.resolution, grid.origin.tolist(), width, height, blocked
    return dict(zip(PACKED_KEYS, values, strict=True))


def blocked_cells(pixels: Pixels, mode: str, negate: bool, free: float, occupied: float) -> Mask:
    """Which cells are not free, bottom row first.

    Nav2's map server has read colour, alpha and ties in two ways, depending on its release.
    A cell counts as free only if it is free in both.
    """
    values, white = pixels.values[::-1], pixels.white
    is_free = partial(_is_free, white=white, mode=mode, negate=negate, thresholds=(free, occupied))
    if values.shape[2] == 1:
        return np.asarray((~is_free(np.arange(white + 1)[:, None]))[values[..., 0]])
    rows = max(_PIXELS_AT_ONCE // values.shape[1], 1)
    return ~np.vstack([is_free(values[row : row + rows]) for row in range(0, len(values), rows)])


def _is_free(
    values: NDArray[Any], white: int, mode: str, negate: bool, thresholds: tuple[float, float]
) -> Mask:
    free, occupied = thresholds
    # The map server works on 16 bits a channel.
    channels = [np.rint(values[..., i] * (_FULL / white)) for i in range(values.shape[-1])]
    alpha = channels.pop() if len(channels) % 2 == 0 else None
    red, green, blue = channels * (3 // len(channels))
    mean = (red + green + blue) / 3 / _FULL
    luma = np.rint(0.299 * red + 0.587 * green + 0.114 * blue) // 257
    if mode == "raw":
        percent = np.maximum(np.rint(255 * mean), luma)
        return np.asarray((percent == 0) | (percent / 100 < min(free, occupied)))
    if alpha is not None and mode == "trinary":
        mean = (red + green + blue + alpha) / 4 / _FULL
    if mode == "scale":
        # Between the thresholds a cell gets a value from 0 to 100, and this much rounds to 0.
        free += max(occupied - free, 0.0) / 200
    shade = luma.astype(np.float32) / np.float32(255)
    older, newer = (mean, shade) if negate else (1 - mean, np.float32(1) - shade)
    clear = (older < free) & (older <= occupied) & (newer <= np.float32(free))
    return np.asarray(clear if alpha is None else clear & (alpha == _FULL))


def _named(field: Field, folder: Path) -> OccupancyMap:
    path = folder / os.path.expanduser(_path(field, "a Nav2 map's YAML file, as in maps/site.yaml"))
    if path.suffix.lower() in _IMAGES:
        raise field.error(f"name the map's YAML file, as in {path.stem}.yaml, and not its image")
    if not os.path.isfile(path):
        raise field.error(f"there is no file {path}; the path counts from the scenario's file")
    return read_document(path, limits.SCENARIO_BYTES, partial(_read_nav2, path=path), "image")


def _path(field: Field, what: str) -> str:
    if not isinstance(field.value, str | os.PathLike) or not (text := str(field.value).strip()):
        raise field.error(f"must be the path of {what}")
    if not text.isprintable():
        raise field.error("holds a control character; write the path with / between its folders")
    return text


def _read_nav2(root: Field, path: Path) -> OccupancyMap:
    keys = list(root.value) if isinstance(root.value, dict) else []
    if "robots" in keys and "image" not in keys:
        raise root.error(
            "this is a scenario; map must name the YAML file that Nav2's map saver wrote"
        )
    # Nav2 ignores keys that it does not know. So do we, unless one is a slip for a missing key.
    absent = [key for key in _REQUIRED if key not in keys]
    given = root.entries((*_REQUIRED, "mode"), [k for k in keys if not nearest(k, absent, 0.75)])
    for key, example in _REQUIRED.items():
        root.require(given, key, example)
    mode = given["mode"].text().lower() if "mode" in given else "trinary"
    free, occupied = (_threshold(given[key]) for key in ("free_thresh", "occupied_thresh"))
    negate = given["negate"].flag()
    resolution, origin = given["resolution"].number(), _origin(given["origin"])
    with root.blamed(given):
        check_choice("mode", mode, MODES)
        pixels = read_image(path.parent / _path(given["image"], "an image, as in site.pgm"))
        cells = blocked_cells(pixels, mode, negate, free, occupied)
        return OccupancyMap(cells, resolution, origin, plain(path.stem))


def _threshold(field: Field) -> float:
    if not 0 <= (value := field.number()) <= 1:
        raise field.error(f"must be a probability from 0 to 1, such as 0.25, not {value:g}")
    return value


def _origin(field: Field) -> list[float]:
    if not isinstance(field.value, list | tuple) or len(field.value) != 3:
        raise field.error("must be x, y and yaw, such as [-10.0, -10.0, 0.0]")
    return field.point()


def _unpacked(field: Field) -> OccupancyMap:
    if "image" in field.value:
        raise field.error("keep these keys in the map's own file, and write map: site.yaml here")
    given = field.entries(PACKED_KEYS)
    if missing := [key for key in PACKED_KEYS[1:] if key not in given]:
        raise field.error(f"lacks {missing[0]}; name a map's YAML file, as in map: site.yaml")
    width, height = given["width"].integer(), given["height"].integer()
    if min(width, height) < 1 or width * height > limits.MAP_CELLS:
        raise given["width"].error(
            f"width times height must be from 1 to {limits.MAP_CELLS:,} cells"
        )
    size, inflater, text = (width * height + 7) // 8, zlib.decompressobj(), given["blocked"].text()
    try:
        packed = inflater.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, zlib.error):
        packed = b""
    if len(packed) != size or not inflater.eof:
        raise given["blocked"].error(
            f"is damaged: it does not hold {width} x {height} cells; plan the scenario again"
        )
    cells = np.unpackbits(np.frombuffer(packed, np.uint8), count=width * height)
    name = plain(given["name"].text()[:200]) if "name" in given else ""
    resolution, origin = given["resolution"].number(), _origin(given["origin"])
    with field.blamed(given):
        return OccupancyMap(cells.reshape(height, width), resolution, origin, name)
