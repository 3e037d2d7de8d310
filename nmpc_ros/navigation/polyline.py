"""A local path's points, for kernels."""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct


class Polyline(Struct):
    points: Matrix
    arcs: Vector
    directions: Matrix  # of the pieces
    yaws: Vector  # of the body on them
    progress: float
    x: float  # of the robot
    y: float
    look: float


@kernel
def piece_at(line: Polyline, arc: float) -> int:
    """The index of the piece at this arc. The first and last extend beyond the ends."""
    low, high = 0, line.yaws.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if line.arcs[middle] < arc else (low, middle)
    return low


@kernel
def pose_at(line: Polyline, arc: float) -> tuple[float, float, float]:
    k = piece_at(line, arc)
    along, start, direction = arc - line.arcs[k], line.points[k], line.directions[k]
    return start[0] + along * direction[0], start[1] + along * direction[1], line.yaws[k]


def follow(line: Polyline, start: int, end: int) -> int:
    """Advance the progress to the robot, between the points `start` and `end`."""
    first = min(max(piece_at(line, line.progress), start), end - 1)
    last = max(min(piece_at(line, line.progress + line.look) + 1, end), first + 1)
    least, arc = math.inf, line.progress
    for k in range(first, last):
        dx, dy = line.x - line.points[k, 0], line.y - line.points[k, 1]
        cos, sin, length = (
            line.directions[k, 0],
            line.directions[k, 1],
            line.arcs[k + 1] - line.arcs[k],
        )
        ahead = cos * dx + sin * dy
        along = min(max(ahead, 0.0), length)
        square = (dx - along * cos) ** 2 + (dy - along * sin) ** 2
        if square < least:
            least, arc = square, line.arcs[k] + (min(ahead, length) if k < end - 1 else ahead)
    line.progress = max(line.progress, arc)
    return 0
