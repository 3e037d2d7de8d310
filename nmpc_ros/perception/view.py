"""What perception sends to the controller."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nmpc_ros.perception.ellipse import Obstacle
from nmpc_ros.perception.occupancy import Occupancy


class View(NamedTuple):
    stamp: float
    obstacles: Sequence[Obstacle] = ()  # the known ones and the moving tracks
    grid: Occupancy | None = None  # the same object for as long as it has not changed
    avoidance: str = "ellipse"  # of the grid's obstacles
    fault: str = ""  # why the view cannot be trusted; the robot then stops
