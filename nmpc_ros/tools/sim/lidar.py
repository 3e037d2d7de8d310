"""A simulated laser: where each beam first meets an ellipse, a walker or a cell of the map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmpc_ros.control.scenario.simulator_settings import Walker
from nmpc_ros.core.arrays import Array, ByteMatrix, Matrix, Vector
from nmpc_ros.core.kernels.loops import bind, compile_loop, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.occupancy import OCCUPIED, Occupancy

PerBeam = Array | float  # for each beam, or one for all


class Sweep(NamedTuple):
    """As in sensor_msgs/LaserScan."""

    ranges: Array  # infinite where the beam met nothing
    stamp: float  # of the first beam
    time_increment: float


class _Rays(Struct):
    x: Vector
    y: Vector
    dx: Vector
    dy: Vector
    ranges: Vector
    ellipses: Matrix
    ages: Vector  # of the ellipses
    cells: ByteMatrix
    reach: float


def compile_casts() -> None:
    """Compile before the first scan, which must not stall a simulator that runs in real time."""
    for loop in (_meet_ellipses, _meet_cells):
        compile_loop(loop, False)


def cast(
    x: PerBeam, y: PerBeam, angles: Array, ellipses: Sequence[Ellipse], ages: PerBeam = 0.0
) -> Array:
    """Each beam's range, or infinity. The ellipses have been moving for `ages` seconds."""
    rays = _rays(x, y, angles)
    rays.ellipses, rays.ages = (
        np.array(ellipses, float).reshape(-1, 7),
        np.full(len(angles), ages, float),
    )
    bind(_meet_ellipses, rays).run()
    return rays.ranges


def cast_on_walker(x: PerBeam, y: PerBeam, angles: Array, walker: Walker, ages: PerBeam) -> Array:
    place = walker.place(ages)
    return cast(
        x - place.real, y - place.imag, angles, [Ellipse(0, 0, walker.radius, walker.radius)]
    )


def cast_on_map(x: PerBeam, y: PerBeam, angles: Array, grid: Occupancy, reach: float) -> Array:
    """Occupied cells are solid squares. All else lets the beam through, outside the map too."""
    start = (x - grid.x + 1j * (y - grid.y)) * np.exp(-1j * grid.yaw) / grid.resolution
    rays = _rays(start.real, start.imag, angles - grid.yaw)
    rays.cells, rays.reach = grid.cells, reach / grid.resolution
    bind(_meet_cells, rays).run()
    return rays.ranges * grid.resolution


def _rays(x: PerBeam, y: PerBeam, angles: Array) -> _Rays:
    x, y, ranges = (np.full(len(angles), value, float) for value in (x, y, math.inf))
    return _Rays(x=x, y=y, dx=np.cos(angles), dy=np.sin(angles), ranges=ranges)


def _meet_ellipses(rays: _Rays) -> int:
    for row in range(rays.ellipses.shape[0]):
        cx, cy, a, b, yaw, vx, vy = rays.ellipses[row]
        # Into the frame where the ellipse is the unit circle.
        ux, uy, wx, wy = math.cos(yaw) / a, math.sin(yaw) / a, -math.sin(yaw) / b, math.cos(yaw) / b
        for i in range(rays.ranges.size):
            x, y = rays.x[i] - cx - rays.ages[i] * vx, rays.y[i] - cy - rays.ages[i] * vy
            p, q = ux * x + uy * y, wx * x + wy * y
            dp, dq = ux * rays.dx[i] + uy * rays.dy[i], wx * rays.dx[i] + wy * rays.dy[i]
            size = dp * dp + dq * dq
            discriminant = size - (p * dq - q * dp) ** 2
            if discriminant > 0:
                distance = (-p * dp - q * dq - math.sqrt(discriminant)) / size
                if 0 < distance < rays.ranges[i]:
                    rays.ranges[i] = distance
    return 0


def _meet_cells(rays: _Rays) -> int:
    for i in range(rays.ranges.size):
        rays.ranges[i] = _walk(rays.cells, rays.x[i], rays.y[i], rays.dx[i], rays.dy[i], rays.reach)
    return 0


@kernel
def _walk(cells: ByteMatrix, x: float, y: float, dx: float, dy: float, reach: float) -> float:
    """Step from cell to cell along the beam. Lengths are in cells."""
    rows, columns = cells.shape
    (enters_x, leaves_x), (enters_y, leaves_y) = _within(x, dx, columns), _within(y, dy, rows)
    distance = max(0.0, enters_x, enters_y)
    if not distance < min(leaves_x, leaves_y):
        return math.inf
    column = min(max(int(x + distance * dx), 0), columns - 1)
    row = min(max(int(y + distance * dy), 0), rows - 1)
    while distance <= reach and 0 <= column < columns and 0 <= row < rows:
        if cells[row, column] >= OCCUPIED:
            return distance
        to_column = (column + (dx > 0) - x) / dx if dx else math.inf
        to_row = (row + (dy > 0) - y) / dy if dy else math.inf
        if to_column < to_row:
            distance, column = to_column, column + (1 if dx > 0 else -1)
        else:
            distance, row = to_row, row + (1 if dy > 0 else -1)
    return math.inf


@kernel
def _within(start: float, slope: float, size: int) -> tuple[float, float]:
    """The distances between which a coordinate is from 0 to `size`."""
    if slope == 0:
        return (-math.inf, math.inf) if 0 <= start < size else (math.inf, -math.inf)
    first, second = -start / slope, (size - start) / slope
    return min(first, second), max(first, second)
