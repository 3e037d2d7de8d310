"""Reads the image of a map_server map as shades of grey."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.occupancy import MOST_MAP_CELLS

_FORMATS = ("PNG", "BMP", "JPEG", "PPM")
_BLOCK = 1 << 18  # bytes that are worked on at once; a PGM's header must be within the first
_SPACE = b" \t\r\n\v\f"
_PGM = re.compile(rb"(?:\xef\xbb\xbf)?P([25])")  # an editor may have added a byte-order mark
_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,18})"
_PGM_HEADER = re.compile(_PGM.pattern + 3 * _NUMBER + rb"(?:#[^\r\n]*)?\s")
_COMMENT = re.compile(rb"#[^\r\n]*")


class Shades(NamedTuple):
    levels: NDArray[Any]  # whole numbers from 0 for black, the top row first
    white: int
    is_transparent: NDArray[np.bool_] | None = None  # even partly


def read_shades(path: Path) -> Shades:
    try:
        with path.open("rb") as file:
            start = file.read(_BLOCK)
            return _read_pgm(file, start) if _PGM.match(start) else _read_with_pillow(file)
    except InputError as error:
        raise InputError(f"the image {path} {error}") from None
    except OSError as error:
        raise InputError(f"cannot read the image {path}: {error.strerror}") from None


def _check_size(width: int, height: int) -> None:
    if not 0 < width * height <= MOST_MAP_CELLS:
        raise InputError(f"is {width} by {height}; a map may have 1 to {MOST_MAP_CELLS} cells")


def _read_pgm(file: BinaryIO, start: bytes) -> Shades:
    """Pillow would take a second for a million cells of text, and round the shades."""
    header = _PGM_HEADER.match(start)
    if not header:
        raise InputError("has no PGM header of width, height and greatest value")
    kind, width, height, white = map(int, header.groups())
    _check_size(width, height)
    if not 0 < white < 65536:
        raise InputError(f"has the greatest value {white}; PGM allows 1 to 65535")
    file.seek(header.end())
    count = width * height
    levels = _read_text(file, count) if kind == 2 else _read_binary(file, count, white, header[0])
    if len(levels) < count:
        raise InputError(f"is truncated: it has {len(levels)} of its {width} by {height} cells")
    if levels.max() > white:
        raise InputError(f"holds the value {levels.max()}, but gives {white} as its greatest")
    return Shades(levels.reshape(height, width), white)


def _read_binary(file: BinaryIO, count: int, white: int, header: bytes) -> NDArray[Any]:
    kind = np.dtype("u1" if white < 256 else ">u2")
    size = count * kind.itemsize
    data = file.read(size + 1)
    if header.endswith(b"\r") and data.startswith(b"\n") and len(data) > size:
        data = data[1:]  # the header's lines end as on Windows
    return np.frombuffer(data, kind, min(count, len(data) // kind.itemsize))


def _read_text(file: BinaryIO, count: int) -> NDArray[Any]:
    levels, filled, rest = np.empty(count, np.uint16), 0, b""
    while text := rest + (block := file.read(_BLOCK)):
        text, rest = _whole_words(text) if block else (text, b"")
        text = _COMMENT.sub(b"", text).strip()
        if stray := text.translate(None, b"0123456789" + _SPACE):
            raise InputError(f"holds {stray[:1].decode('latin-1')!r} among its whole numbers")
        values = np.fromstring(text, np.int64, sep=" ") if text else np.zeros(0, np.int64)
        if len(rest) > _BLOCK or values.max(initial=0) > 65535:
            raise InputError("holds a value over 65535, which PGM does not allow")
        if filled + len(values) > count:
            raise InputError(f"holds more values than the {count} that its header gives")
        levels[filled : filled + len(values)] = values
        filled += len(values)
    return levels[:filled]


def _whole_words(text: bytes) -> tuple[bytes, bytes]:
    """Splits off the number or comment that the next block may go on with."""
    comment = text.find(b"#", max(text.rfind(b"\n"), text.rfind(b"\r")) + 1)
    if comment >= 0:
        return text[:comment], b"#"
    whole = text.rstrip(b"0123456789")
    return whole, text[len(whole) :]


def _read_with_pillow(file: BinaryIO) -> Shades:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # the limit is ours
            image = Image.open(file, formats=_FORMATS)
            _check_size(*image.size)
            image.verify()  # decoding alone does not look at a PNG's checksums
            return _shades_of(Image.open(file, formats=_FORMATS))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"is too large; a map may have 1 to {MOST_MAP_CELLS} cells") from None
    except UnidentifiedImageError:
        raise InputError("is not a PGM, PNG, BMP or JPEG image, or its start is damaged") from None
    except (OSError, SyntaxError, ValueError, IndexError) as error:
        raise InputError(f"is truncated or damaged ({error})") from None


def _shades_of(image: Image.Image) -> Shades:
    key = image.info.get("transparency")
    if image.mode == "L" or image.mode.startswith("I"):  # grey, of 8 or 16 bits
        levels = np.asarray(image)
        return Shades(
            levels, 255 if image.mode == "L" else 65535, None if key is None else levels == key
        )
    return _shades_of_colours(image)


def _shades_of_colours(image: Image.Image) -> Shades:
    """In bands, since copies of the whole picture would outgrow the processor's cache."""
    width, height = image.size
    levels, is_transparent = np.empty((height, width), np.uint16), np.empty((height, width), bool)
    rows = max(_BLOCK // (4 * width), 1)
    for top in range(0, height, rows):
        bottom = min(top + rows, height)
        band = image.crop((0, top, width, bottom)).convert("RGBA")
        red, green, blue, alpha = map(np.asarray, band.split())
        levels[top:bottom] = red.astype(np.uint16) + green + blue
        is_transparent[top:bottom] = alpha < 255
    return Shades(levels, 3 * 255, is_transparent)
