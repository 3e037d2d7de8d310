"""An occupancy grid, independent of ROS messages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Bytes
from nmpc_ros.core.errors import InputError

UNSEEN, FREE, OCCUPIED = -1, 0, 65  # occupied is 65 to 100, as map_server's threshold has it
MOST_MAP_CELLS = 100_000_000


class Occupancy(NamedTuple):
    """As in nav_msgs/OccupancyGrid: `cells[row, column]`, with columns along the origin's x."""

    cells: Bytes
    resolution: float
    x: float = 0.0  # the outer corner of the first cell
    y: float = 0.0
    yaw: float = 0.0

    @classmethod
    def of(cls, cells: ArrayLike, resolution: float, x: float, y: float, yaw: float) -> Occupancy:
        """Validate the arguments and copy the cells."""
        try:
            values = np.asarray(cells)
        except ValueError:
            raise InputError("a map's rows must all be of one length") from None
        if values.ndim != 2 or not 0 < values.size <= MOST_MAP_CELLS:
            raise InputError(f"a map needs 1 to {MOST_MAP_CELLS} cells in rows, not {values.shape}")
        if values.dtype.kind not in "iuf" or not UNSEEN <= values.min() <= values.max() <= 100:
            raise InputError("a map's cells must be numbers from -1, for unknown, to 100")
        if not (1e-3 <= resolution <= 100 and abs(x) + abs(y) + abs(yaw) <= 1e7):
            raise InputError("a map has a resolution or an origin that cannot be used")
        return cls(np.array(values, np.int8, order="C"), resolution, x, y, yaw)


def code_of(across: float, up: float) -> int:
    """Encode where in a cell the surface lies (0 to 1 on each axis) as an occupied value.

    A doorway is then measured to a sixth of a cell. This is plain arithmetic, for numba.
    """
    return OCCUPIED + min(max(int(6.0 * across), 0), 5) + 6 * min(max(int(6.0 * up), 0), 5)


def shares_of(code: int) -> tuple[float, float]:
    return ((code - OCCUPIED) % 6 + 0.5) / 6.0, ((code - OCCUPIED) // 6 + 0.5) / 6.0
