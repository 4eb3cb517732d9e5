"""The pixels of a map's image: PGM and its kin, PNG or BMP."""

from __future__ import annotations

import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files import limits

_NETPBM = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,12})" * 3 + rb"\s")
_HEADER_BYTES = 65_536
_AGAIN = "save the map again, or copy it again"


class Pixels(NamedTuple):
    """An image, top row first.

    Attributes:
        values: Shape (rows, columns, channels): grey or red, green and blue, then any alpha.
        white: The value of full brightness, and of full opacity.
    """

    values: NDArray[Any]
    white: int


def read_image(path: Path) -> Pixels:
    """Read the image at ``path``. Its size is checked before it is decoded.

    Raises:
        InvalidValue: Of the key ``image``.
    """
    try:
        if not path.is_file():
            raise _refusal(path, "is not there; the path counts from the map's YAML file")
        if path.stat().st_size > limits.IMAGE_BYTES:
            raise _refusal(path, f"is over the limit of {limits.IMAGE_BYTES // limits.MEGABYTE} MB")
        with open(path, "rb") as file:
            if header := _NETPBM.match(file.read(_HEADER_BYTES)):
                kind, width, height, white = map(int, header.groups())
                _check_size(path, width, height)
                file.seek(header.end())
                return _netpbm(path, file.read(), kind, (height, width), white)
    except OSError as error:
        raise _refusal(path, f"cannot be read: {error.strerror}") from None
    return _with_pillow(path)


def _netpbm(path: Path, body: bytes, kind: int, size: tuple[int, int], white: int) -> Pixels:
    """Humble's Pillow reads no plain PGM, and ignores the value of white."""
    shape = (*size, 3 if kind in (3, 6) else 1)
    count = shape[0] * shape[1] * shape[2]
    values: NDArray[Any]
    if kind >= 5:
        dtype = np.dtype("u1" if white < 256 else ">u2")
        values = np.frombuffer(body, dtype, min(count, len(body) // dtype.itemsize))
    else:
        text = re.sub(rb"#[^\r\n]*", b" ", body).strip()
        if not text or re.search(rb"[^\d\s]|\d{9}", text):
            raise _refusal(path, f"is damaged: its pixels are not all numbers; {_AGAIN}")
        values = np.fromstring(text.decode(), np.int32, sep=" ")[:count]
    if len(values) < count:
        raise _refusal(path, f"is cut short, at {len(values):,} of {count:,} values; {_AGAIN}")
    if not 0 < white < 65_536 or values.max() > white:
        raise _refusal(path, f"is damaged: its pixels do not suit a white of {white}; {_AGAIN}")
    return Pixels(values.reshape(shape), white)


def _with_pillow(path: Path) -> Pixels:
    # Imported late: most maps are PGM, and every node process loads this module.
    from PIL import Image, UnidentifiedImageError

    formats = ("PNG", "BMP", "PPM")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path, formats=formats) as image:
                _check_size(path, *image.size)
                # Decoding alone does not test a PNG's checksums.
                image.verify()
            with Image.open(path, formats=formats) as image:
                pixels = _decoded(image)
                if image.format == "PNG":
                    _check_rows(path.read_bytes())
                return _with_fourth_byte(path, pixels) if image.format == "BMP" else pixels
    except InvalidValue:
        raise
    except Image.DecompressionBombError:
        raise _too_large(path, "too many") from None
    except UnidentifiedImageError:
        raise _refusal(path, "is damaged, or no PGM, PNG or BMP; save it as one of those") from None
    except (
        OSError,
        ValueError,
        SyntaxError,
        EOFError,
        IndexError,
        struct.error,
        zlib.error,
    ) as error:
        raise _refusal(path, f"is damaged ({error}); {_AGAIN}") from None


def _decoded(image: Any) -> Pixels:
    if image.mode == "F":
        raise ValueError("its pixels are not whole numbers")
    clear = image.info.get("transparency")
    if image.mode.startswith("I"):
        grey = np.asarray(image).astype(np.uint16)
        channels = [grey] if clear is None else [grey, (grey != clear) * np.uint16(65_535)]
        return Pixels(np.stack(channels, axis=-1), 65_535)
    if clear is not None or "A" in image.mode:
        return Pixels(np.asarray(image.convert("RGBA")), 255)
    if image.mode in ("1", "L"):
        return Pixels(np.asarray(image.convert("L"))[..., None], 255)
    return Pixels(np.asarray(image.convert("RGB")), 255)


def _check_rows(png: bytes) -> None:
    """Pillow leaves black the rows that a PNG lacks, and with ``negate`` black is free."""
    width, height, depth, colour = struct.unpack_from(">IIBB", png, 16)
    channels = {2: 3, 4: 2, 6: 4}.get(colour, 1)
    missing = height * (1 + (width * channels * depth + 7) // 8)
    inflater, at = zlib.decompressobj(), 8
    while missing and at + 8 <= len(png):
        length, kind = struct.unpack_from(">I4s", png, at)
        if kind == b"IDAT":
            missing -= len(inflater.decompress(png[at + 8 : at + 8 + length], missing))
        at += length + 12
    if missing:
        raise ValueError("its last rows are missing")


def _with_fourth_byte(path: Path, pixels: Pixels) -> Pixels:
    """Nav2 takes the spare byte of a plain 32-bit BMP for alpha, where Pillow drops it."""
    with open(path, "rb") as file:
        start, header, _, rows, _, bits, packing = struct.unpack("<10xIIiiHHI", file.read(34))
    if header < 40 or (bits, packing) != (32, 0) or pixels.values.shape[2] != 3:
        return pixels
    height, width, _ = pixels.values.shape
    stored = np.fromfile(path, np.uint8, 4 * height * width, offset=start)
    alpha = stored[3::4].reshape(height, width)[:: -1 if rows > 0 else 1]
    return Pixels(np.dstack([pixels.values, alpha]), 255)


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height > limits.MAP_CELLS:
        raise _too_large(path, f"{width:,} x {height:,}")
    if width * height == 0:
        raise _refusal(path, f"has no pixels; {_AGAIN}")


def _too_large(path: Path, count: str) -> InvalidValue:
    advice = "crop it, or save it at a coarser resolution"
    return _refusal(
        path, f"has {count} pixels, and the limit is {limits.MAP_CELLS:,} in all; {advice}"
    )


def _refusal(path: Path, problem: str) -> InvalidValue:
    return InvalidValue("image", f"{path} {problem}")
