"""The worlds and the score of the BARN Challenge, read from a checkout of it.

Perille, Truong, Xiao and Stone, Benchmarking Metric Ground Navigation, 2020.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

SOURCE = "https://github.com/Daffan/the-barn-challenge"
START, GOAL = (-2.25, 3.0, 1.57), (-2.25, 13.0)
JACKAL = 0.508, 0.43  # m, long and wide
_WORLDS = "jackal_helper/worlds/BARN"
_PATH_CELL, _PATH_ORIGIN = 0.15, (-4.575, 5.075)  # m; the path files count in cells
_SCORED_SPEED = 2.0  # m/s


class BarnWorld(NamedTuple):
    cylinders: Array  # rows of x, y and radius
    path_length: float  # of the Challenge's own path, which the robot is not told

    def score(self, seconds: float) -> float:
        """Of an arrival, timed from when the robot had moved 0.1 m. The best is 0.5."""
        best = self.path_length / _SCORED_SPEED
        return best / min(max(seconds, 2 * best), 8 * best)

    def gap(self, x: float, y: float, yaw: float) -> float:
        """From the Jackal's rectangle to the nearest cylinder; negative in a collision."""
        cos, sin = np.cos(yaw), np.sin(yaw)
        on_body = (self.cylinders[:, :2] - (x, y)) @ np.array([[cos, -sin], [sin, cos]])
        outside = np.maximum(np.abs(on_body) - np.divide(JACKAL, 2), 0)
        return float((np.linalg.norm(outside, axis=1) - self.cylinders[:, 2]).min())


def find_worlds(checkout: Path) -> dict[int, Path]:
    """By number. `checkout` may also be the folder of the worlds itself."""
    for folder in (checkout.expanduser() / _WORLDS, checkout.expanduser()):
        names = (re.fullmatch(r"world_(\d+)", path.stem) for path in folder.glob("*.world"))
        files = {int(name[1]): folder / f"{name[0]}.world" for name in names if name}
        if files:
            for file in files.values():
                if not _path_file(file).is_file():
                    raise InputError(f"the score of {file.name} needs {_path_file(file)}")
            return dict(sorted(files.items()))
    raise InputError(f"{checkout} has no {_WORLDS}/world_N.world: name a checkout of {SOURCE}")


def read_world(file: Path) -> BarnWorld:
    try:
        cylinders = [
            [*map(float, model.findtext("pose", "").split()[:2]), float(radius)]
            for model in ElementTree.parse(file).iterfind("world/model")
            if (radius := model.findtext("link/collision/geometry/cylinder/radius"))
        ]
        if not cylinders or any(len(row) != 3 for row in cylinders):
            raise ValueError("expected cylinders, each with a pose")
        path = np.vstack([START[:2], _PATH_CELL * np.load(_path_file(file)) + _PATH_ORIGIN, GOAL])
    except (OSError, EOFError, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"cannot read {file} and its path file: {error}") from None
    return BarnWorld(np.array(cylinders), float(np.hypot(*np.diff(path, axis=0).T).sum()))


def _path_file(world: Path) -> Path:
    return world.parent / "path_files" / f"{world.stem.replace('world', 'path')}.npy"
