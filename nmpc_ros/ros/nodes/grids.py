"""Occupancy grids, to and from ROS messages."""

from __future__ import annotations

from array import array

import numpy as np
from nav_msgs.msg import OccupancyGrid

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import yaw_of
from nmpc_ros.perception.occupancy import MOST_MAP_CELLS, Occupancy
from nmpc_ros.ros.nodes.messages import header, set_pose


def grid_message(grid: Occupancy, frame: str, now: float) -> OccupancyGrid:
    message = OccupancyGrid(header=header(now, frame))
    (message.info.height, message.info.width), data = grid.cells.shape, array("b")
    message.info.resolution = grid.resolution
    set_pose(message.info.origin, grid.x, grid.y, grid.yaw)
    data.frombytes(grid.cells.tobytes())
    message.data = data
    return message


def read_grid(message: OccupancyGrid) -> Occupancy:
    """In the message's own frame."""
    info, turn = message.info, message.info.origin.orientation
    if info.width * info.height > MOST_MAP_CELLS:
        raise InputError(
            f"a map may have {MOST_MAP_CELLS} cells, not {info.width} by {info.height}"
        )
    if len(message.data) != info.width * info.height:
        raise InputError(f"a map of {info.width} by {info.height} holds {len(message.data)} cells")
    cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    yaw = yaw_of(turn, "the map") if any((turn.x, turn.y, turn.z, turn.w)) else 0.0
    resolution = float(f"{info.resolution:.7g}")  # as it was before single precision
    return Occupancy.of(cells, resolution, info.origin.position.x, info.origin.position.y, yaw)
