"""An occupancy grid of any resolution and angle, drawn into the rolling grid's window."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import ByteMatrix, Bytes
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.grid import Window
from nmpc_ros.perception.occupancy import Occupancy, code_of

_code_of = kernel(code_of)


class _Drawing(Struct):
    cells: ByteMatrix
    solid: int  # the lowest value that is an obstacle
    resolution: float
    x: float  # of the map's corner, from the window's
    y: float
    yaw: float
    cell: float
    codes: ByteMatrix


class MapLayer:
    """A map only adds obstacles. Its free space is not trusted, since it may be out of date."""

    def __init__(self, grid: Occupancy, solid: int) -> None:
        self._grid, self._window = grid, Window(0, 0, 0)
        self._drawing = _Drawing(
            cells=np.ascontiguousarray(grid.cells),
            solid=solid,
            resolution=grid.resolution,
            yaw=grid.yaw,
        )

    def draw_on(self, cells: Bytes, window: Window, cell: float) -> None:
        drawing = self._drawing
        if window != self._window:
            self._window, drawing.cell, drawing.codes = window, cell, np.zeros_like(cells)
            drawing.x = self._grid.x - window.left * cell
            drawing.y = self._grid.y - window.bottom * cell
            bind(_draw, drawing).run()
        np.copyto(cells, drawing.codes, where=drawing.codes > 0)


def _draw(drawing: _Drawing) -> int:
    """Each cell is sampled finely enough to meet every cell of the map that lies in it."""
    scale, (rows, columns) = drawing.cell / drawing.resolution, drawing.cells.shape
    count = max(math.ceil(1.5 * scale), 2)
    cos, sin = math.cos(drawing.yaw) * scale, math.sin(drawing.yaw) * scale
    left, bottom = drawing.x / drawing.cell, drawing.y / drawing.cell
    for j in range(drawing.codes.shape[0]):
        for i in range(drawing.codes.shape[1]):
            found, across, up = 0, 0.0, 0.0
            for b in range(count):
                for a in range(count):
                    u, v = (a + 0.5) / count, (b + 0.5) / count
                    dx, dy = i + u - left, j + v - bottom
                    column, row = cos * dx + sin * dy, cos * dy - sin * dx
                    is_on_map = 0.0 <= column < columns and 0.0 <= row < rows
                    if is_on_map and drawing.cells[int(row), int(column)] >= drawing.solid:
                        found, across, up = found + 1, across + u, up + v
            if found:
                drawing.codes[j, i] = _code_of(across / found, up / found)
    return 0
