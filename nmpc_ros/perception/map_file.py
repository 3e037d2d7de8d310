"""Reads a map in map_server's format: a YAML file that describes an image."""

from __future__ import annotations

import math
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from nmpc_ros.core.arrays import Bytes
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.perception.map_image import read_shades
from nmpc_ros.perception.occupancy import UNSEEN, Occupancy

_MOST_BYTES = 65_536  # of the YAML file
_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_MODES = ("trinary", "scale", "raw")
_TRUTHS = {
    **dict.fromkeys(("0", "false", "no", "off"), False),
    **dict.fromkeys(("1", "true", "yes", "on"), True),
}


class _Description(NamedTuple):
    image: str
    resolution: float
    origin: list[float]
    negate: bool
    occupied_thresh: float
    free_thresh: float
    mode: str


def read_map(path: str | Path) -> Occupancy:
    path = Path(path).expanduser()
    description = _describe(path)
    try:
        shades = read_shades(path.parent / description.image)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    cells = _occupancies(description, shades.white)[shades.levels]
    if shades.is_transparent is not None and description.mode != "raw":
        cells[shades.is_transparent] = UNSEEN
    return Occupancy(np.ascontiguousarray(cells[::-1]), description.resolution, *description.origin)


def copy_map(source: Path, target: Path) -> None:
    """The image is copied beside `target`, with the same stem."""
    description = _describe(source)
    image = source.parent / description.image
    copy = target.with_suffix(image.suffix)
    if not (copy.exists() and copy.samefile(image)):
        shutil.copyfile(image, copy)
    keys = description._replace(image=copy.name)._asdict() | {"negate": int(description.negate)}
    target.write_text(yaml.safe_dump(keys, sort_keys=False, default_flow_style=None), "utf-8")


def _occupancies(description: _Description, white: int) -> Bytes:
    """The occupancy value of each shade from black to white."""
    levels, free, occupied = (
        np.arange(white + 1),
        description.free_thresh,
        description.occupied_thresh,
    )
    if description.mode == "raw":
        values = np.floor(255 * levels / white + 0.5)
        return np.where(values <= 100, values, UNSEEN).astype(np.int8)
    darkness = (levels if description.negate else white - levels) / white
    between: Any = UNSEEN
    if description.mode == "scale" and free < occupied:
        between = np.rint(100 * (darkness - free) / (occupied - free))
    return np.select([darkness >= occupied, darkness <= free], [100, 0], between).astype(np.int8)


def _describe(path: Path) -> _Description:
    try:
        return _checked(_read_keys(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read the map {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} is not YAML text; save it as UTF-8 ({cause})") from None


def _read_keys(path: Path) -> dict[str, Any]:
    """Values stay text, as for map_server, so that 5e-2 is a number and 007 a file's name."""
    if path.suffix.lower() in (".pgm", ".png", ".bmp", ".jpg", ".jpeg"):
        raise InputError("this is a map's image; name the YAML file that describes it")
    with path.open("rb") as file:
        text = file.read(_MOST_BYTES + 1)
    if len(text) > _MOST_BYTES:
        raise InputError(f"a map's YAML file may have {_MOST_BYTES} bytes, and this has more")
    root, keys = yaml.compose(text, yaml.BaseLoader), {}
    for key, value in root.value if isinstance(root, yaml.MappingNode) else ():
        name = _text(key)
        if name in keys:
            raise InputError(f"'{name}' is given twice")
        is_list = isinstance(value, yaml.SequenceNode)
        keys[name] = [_text(item) for item in value.value] if is_list else _text(value)
    return keys


def _text(node: yaml.Node) -> str:
    return str(node.value).strip() if isinstance(node, yaml.ScalarNode) else "…"


def _checked(keys: dict[str, Any]) -> _Description:
    if missing := [name for name in _REQUIRED if keys.get(name, "") == ""]:
        raise InputError(f"a map_server map needs {', '.join(missing)}")
    image, origin, mode = keys["image"], keys["origin"], str(keys.get("mode", "trinary")).lower()
    if not isinstance(image, str) or "\0" in image:
        raise InputError(f"image must be a file's name, not {image!r}")
    if not isinstance(origin, list) or len(origin) != 3:
        raise InputError(f"origin must be [x, y, yaw], not {origin!r}")
    if mode not in _MODES:
        raise unknown("mode", mode, _MODES)
    negate = _TRUTHS.get(str(keys["negate"]).lower())
    if negate is None:
        raise InputError(f"negate must be 0, 1, true or false, not {keys['negate']!r}")
    occupied, free = (_number(n, keys[n], 0, 1) for n in ("occupied_thresh", "free_thresh"))
    if free > occupied and mode != "raw":
        raise InputError(f"free_thresh, {free:g}, must not be above occupied_thresh, {occupied:g}")
    resolution = _number("resolution", keys["resolution"], 1e-4, 100)
    pose = [_number("each of origin", text, -1e7, 1e7) for text in origin]
    return _Description(image, resolution, pose, negate, occupied, free, mode)


def _number(name: str, text: Any, low: float, high: float) -> float:
    try:
        number = float(text)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {text!r}")
    return number
