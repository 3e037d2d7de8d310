"""An occupancy grid apart from any ROS message."""

from __future__ import annotations

from typing import NamedTuple

from nmpc_ros.arrays import Bytes

UNSEEN, FREE, OCCUPIED = -1, 0, 65  # occupied is 65 to 100, as map_server's threshold has it
MOST_MAP_CELLS = 100_000_000


class Occupancy(NamedTuple):
    """As in nav_msgs/OccupancyGrid: `cells[row, column]`, with columns along the origin's x."""

    cells: Bytes
    resolution: float
    x: float = 0.0  # the outer corner of the first cell
    y: float = 0.0
    yaw: float = 0.0
