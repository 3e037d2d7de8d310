"""Reading maps and clouds at ten times the usual size, and refusing those past the limits."""

from __future__ import annotations

import math
import struct
import tempfile
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.results import Table
from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.cloud import MOST_POINTS, read_cloud
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.perception.occupancy import MOST_MAP_CELLS

Read = Callable[[], object]
_WIDTH = 1000
_KEYS = (
    "resolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
)


def _map(kind: str, folder: Path, cells: int) -> Read:
    """For a map past the limit, only the header is large: the file holds a small map's cells."""
    rows, image = math.ceil(cells / _WIDTH), folder / f"{kind}-{cells}"
    shape = rows if cells <= MOST_MAP_CELLS else _WIDTH, _WIDTH
    greys = np.random.default_rng(0).choice(np.array([0, 205, 254], np.uint8), shape)
    header = f"{kind}\n{_WIDTH} {rows}\n255"
    if kind == "P2":
        np.savetxt(image, greys, "%d", header=header, comments="")
    elif kind == "P5":
        image.write_bytes(f"{header}\n".encode() + greys.tobytes())
    else:
        Image.fromarray(greys).convert(kind).save(image, "PNG", compress_level=1)
        data = bytearray(image.read_bytes())
        struct.pack_into(">I", data, 20, rows)
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
        image.write_bytes(data)
    image.with_suffix(".yaml").write_text(f"image: {image.name}\n{_KEYS}")
    return partial(read_map, image.with_suffix(".yaml"))


def _cloud(_: Path, points: int) -> Read:
    """A depth camera's: organised, with colour, and a fifth of it NaN."""
    rows, random = math.ceil(points / 640), np.random.default_rng(0)
    values = random.random((rows, 640, 4), np.float32)
    values[values[..., 3] < 0.2] = np.nan
    fields = [(name, 4 * index, 7, 1) for index, name in enumerate(("x", "y", "z", "rgb"))]
    sizes = {"width": 640, "height": rows, "point_step": 16, "row_step": 640 * 16}
    return partial(read_cloud, values.tobytes(), fields, is_bigendian=False, **sizes)


# The usual size, the limit, and how to make one.
_INPUTS: dict[str, tuple[int, int, Callable[[Path, int], Read]]] = {
    "binary PGM": (1_000_000, MOST_MAP_CELLS, partial(_map, "P5")),
    "ASCII PGM": (1_000_000, MOST_MAP_CELLS, partial(_map, "P2")),
    "grey PNG": (1_000_000, MOST_MAP_CELLS, partial(_map, "L")),
    "PNG with colour and alpha": (1_000_000, MOST_MAP_CELLS, partial(_map, "RGBA")),
    "cloud": (640 * 480, MOST_POINTS, _cloud),
}


def run() -> list[Table]:
    table = Table("Reading maps and clouds")
    with tempfile.TemporaryDirectory() as folder:
        for name, (size, limit, make) in _INPUTS.items():
            usual, large, excessive = (make(Path(folder), n) for n in (size, 10 * size, limit + 1))
            reads = usual, large, partial(_refuse, excessive)
            ms = np.median([[_milliseconds(read) for read in reads] for _ in range(9)], axis=0)
            table.rows.append(
                {
                    "input": name,
                    "usual cells or points": size,
                    "ms": float(ms[0]),
                    "time ratio at 10×": float(ms[1] / ms[0]),
                    "time ratio of a refusal": float(ms[2] / ms[0]),
                }
            )
    return [table]


def _refuse(read: Read) -> None:
    try:
        read()
    except InputError as error:
        if "may have" in str(error):
            return
    raise RuntimeError("an input past the limit was not refused for its size")


def _milliseconds(read: Read) -> float:
    before = time.process_time()
    read()
    return 1e3 * (time.process_time() - before)
