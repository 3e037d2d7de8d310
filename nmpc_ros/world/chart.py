"""The controller's own map: the grid's obstacles, kept after the grid has let them go, with the
ground that the robot has stood on, and a field of distances for the guide."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array, ByteMatrix, Matrix, SingleMatrix
from nmpc_ros.kernels.loops import bind, kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.world.ellipse import measure
from nmpc_ros.world.occupancy import OCCUPIED, UNSEEN, Occupancy, shares_of

SIZE, TILE = 1024, 16  # cells. Distances are worked out a tile at a time, when they are asked for
_SLACK = 96  # cells that the robot may be off the middle
_NO_GRID = np.zeros((0, 0), np.int8)
_measure, _shares_of = kernel(measure), kernel(shares_of)


class Cells(Struct):
    cell: float
    left: int
    bottom: int
    marks: ByteMatrix  # the grid's value for an occupied cell, or zero
    trodden: ByteMatrix
    grid: ByteMatrix  # the latest; with none, all is free
    grid_left: int  # on the chart
    grid_bottom: int
    ellipses: Matrix  # that stand still
    far: float  # the field ends here
    distances: SingleMatrix
    is_fresh: ByteMatrix  # by tile


class Chart:
    def __init__(self) -> None:
        self.cells = Cells(
            cell=0.05,
            distances=np.zeros((SIZE, SIZE), np.float32),
            is_fresh=np.zeros((SIZE // TILE,) * 2, np.int8),
            ellipses=np.zeros((0, 7)),
        )
        self._take = bind(_take, self.cells)
        self.clear()

    @property
    def placement(self) -> tuple[float, int, int]:
        return self.cells.cell, self.cells.left, self.cells.bottom

    def clear(self) -> None:
        cells = self.cells
        cells.marks, cells.trodden = np.zeros((2, SIZE, SIZE), np.int8)
        cells.grid, cells.left, cells.bottom = _NO_GRID, -SIZE // 2, -SIZE // 2
        self.grid: Occupancy | None = None
        cells.is_fresh[:] = 0

    def set_scale(self, cell: float, far: float) -> None:
        if cell != self.cells.cell:
            self.clear()
        if (cell, far) != (self.cells.cell, self.cells.far):
            self.cells.cell, self.cells.far, self.cells.is_fresh[:] = cell, far, 0

    def set_ellipses(self, ellipses: Array) -> None:
        if not np.array_equal(ellipses, self.cells.ellipses):
            self.cells.ellipses, self.cells.is_fresh[:] = ellipses, 0

    def take(self, grid: Occupancy) -> None:
        """Its cells are the chart's size and lie square with them."""
        cells, (rows, columns), self.grid = self.cells, grid.cells.shape, grid
        self.centre_on(grid.x + columns * cells.cell / 2, grid.y + rows * cells.cell / 2)
        cells.grid = grid.cells
        cells.grid_left = round(grid.x / cells.cell) - cells.left
        cells.grid_bottom = round(grid.y / cells.cell) - cells.bottom
        self._take.run()

    def forget_the_unseen(self) -> bool:
        """Drop the obstacles that the grid no longer holds. Returns whether there were any."""
        before = np.count_nonzero(self.cells.marks)
        if self.grid is not None:
            self.cells.marks[:] = self.cells.is_fresh[:] = 0
            self._take.run()
        return bool(np.count_nonzero(self.cells.marks) < before)

    def centre_on(self, x: float, y: float) -> None:
        cells = self.cells
        across = round(x / cells.cell) - SIZE // 2 - cells.left
        up = round(y / cells.cell) - SIZE // 2 - cells.bottom
        if max(abs(across), abs(up)) > _SLACK:
            cells.marks, cells.trodden = (
                _shifted(part, across, up) for part in (cells.marks, cells.trodden)
            )
            cells.left, cells.grid_left = cells.left + across, cells.grid_left - across
            cells.bottom, cells.grid_bottom = cells.bottom + up, cells.grid_bottom - up
            cells.is_fresh[:] = 0


def _shifted(cells: ByteMatrix, across: int, up: int) -> ByteMatrix:
    def kept(by: int) -> slice:
        return slice(max(by, 0), max(SIZE + min(by, 0), 0))

    result = np.zeros_like(cells)
    result[kept(-up), kept(-across)] = cells[kept(up), kept(across)]
    return result


def _take(cells: Cells) -> int:
    (rows, columns), left, bottom = cells.grid.shape, cells.grid_left, cells.grid_bottom
    first, last = max(left, 0), min(left + columns, SIZE)
    for j in range(max(bottom, 0), min(bottom + rows, SIZE) if first < last else 0):
        values, marks = cells.grid[j - bottom, first - left : last - left], cells.marks[j, first:]
        trodden, changes = cells.trodden[j, first:], 0
        for k in range(values.size):  # with no branch, so that it runs in vector registers
            trodden[k] &= values[k] == UNSEEN
            changes += (values[k] != UNSEEN) & (values[k] != marks[k])
        for k in range(values.size if changes else 0):
            if values[k] != marks[k] and values[k] != UNSEEN:
                set_mark(cells, first + k, j, values[k] if values[k] >= OCCUPIED else 0)
    return 0


@kernel
def set_mark(cells: Cells, i: int, j: int, mark: int) -> None:
    cells.marks[j, i], (x, y) = mark, centre_of(cells, i, j)
    left, right, bottom, top = cells_round(cells, x, y, cells.far + cells.cell)
    for row in range(bottom // TILE, (top - 1) // TILE + 1):
        for column in range(left // TILE, (right - 1) // TILE + 1):
            cells.is_fresh[row, column] = 0


@kernel
def cell_at(cells: Cells, x: float, y: float) -> tuple[int, int]:
    return math.floor(x / cells.cell) - cells.left, math.floor(y / cells.cell) - cells.bottom


@kernel
def centre_of(cells: Cells, i: int, j: int) -> tuple[float, float]:
    return (cells.left + i + 0.5) * cells.cell, (cells.bottom + j + 0.5) * cells.cell


@kernel
def mark_at(cells: Cells, i: int, j: int) -> tuple[float, float]:
    across, up = _shares_of(cells.marks[j, i])
    return (cells.left + i + across) * cells.cell, (cells.bottom + j + up) * cells.cell


@kernel
def cells_round(cells: Cells, x: float, y: float, reach: float) -> tuple[int, int, int, int]:
    """The columns and then the rows, each as the first and one past the last."""
    (left, bottom), (right, top) = (
        cell_at(cells, x - reach, y - reach),
        cell_at(cells, x + reach, y + reach),
    )
    return max(left, 0), min(right + 1, SIZE), max(bottom, 0), min(top + 1, SIZE)


@kernel
def is_unseen(cells: Cells, i: int, j: int) -> bool:
    (rows, columns), a, b = cells.grid.shape, i - cells.grid_left, j - cells.grid_bottom
    is_shown = 0 <= a < columns and 0 <= b < rows and cells.grid[b, a] != UNSEEN
    return not (is_shown or cells.trodden[j, i])


@kernel
def distance_at(cells: Cells, i: int, j: int) -> float:
    """From the cell's centre to what stands still, up to `far`."""
    if not cells.is_fresh[j // TILE, i // TILE]:
        _refresh(cells, i // TILE * TILE, j // TILE * TILE)
    return float(cells.distances[j, i])


@kernel
def distance_from(cells: Cells, x: float, y: float) -> float:
    """Between the four nearest centres; negative off the chart."""
    u, v = x / cells.cell - cells.left - 0.5, y / cells.cell - cells.bottom - 0.5
    if not (0.0 <= u < SIZE - 1 and 0.0 <= v < SIZE - 1):
        return -1.0
    i, j = int(u), int(v)
    u, v = u - i, v - j
    below = (1.0 - u) * distance_at(cells, i, j) + u * distance_at(cells, i + 1, j)
    above = (1.0 - u) * distance_at(cells, i, j + 1) + u * distance_at(cells, i + 1, j + 1)
    return (1.0 - v) * below + v * above


@kernel
def _refresh(cells: Cells, left: int, bottom: int) -> None:
    cell, far, field = cells.cell, cells.far, cells.distances
    (x0, y0), half = centre_of(cells, left, bottom), 0.5 * (TILE - 1) * cell
    for j in range(bottom, bottom + TILE):
        for i in range(left, left + TILE):
            field[j, i] = 0.0 if cells.marks[j, i] else far * far
    first, last, lowest, highest = cells_round(cells, x0 + half, y0 + half, half + far)
    for j in range(lowest, highest):
        for i in range(first, last):
            if cells.marks[j, i] and not _is_buried(cells, i, j):
                x, y = mark_at(cells, i, j)
                for b in range(TILE):
                    row, rise = field[bottom + b, left:], (y0 + b * cell - y) ** 2
                    for a in range(TILE if rise < far * far else 0):
                        row[a] = min(row[a], np.float32(rise + (x0 + a * cell - x) ** 2))
    for j in range(bottom, bottom + TILE):
        for i in range(left, left + TILE):
            field[j, i] = math.sqrt(field[j, i])
    for x, y, a, b, yaw, _, _ in cells.ellipses:
        dx, dy, cos, sin = x0 + half - x, y0 + half - y, math.cos(yaw), math.sin(yaw)
        if max(abs(cos * dx + sin * dy) - a, abs(cos * dy - sin * dx) - b) > far + 1.5 * half:
            continue
        for j in range(bottom, bottom + TILE):
            for i in range(left, left + TILE):
                dx, dy = x0 + (i - left) * cell - x, y0 + (j - bottom) * cell - y
                if max(abs(cos * dx + sin * dy) - a, abs(cos * dy - sin * dx) - b) < field[j, i]:
                    field[j, i] = min(field[j, i], _measure(dx, dy, a, b, yaw)[0])
    cells.is_fresh[bottom // TILE, left // TILE] = 1


@kernel
def _is_buried(cells: Cells, i: int, j: int) -> bool:
    marks, is_inner = cells.marks, 0 < i < SIZE - 1 and 0 < j < SIZE - 1
    return bool(
        is_inner and marks[j, i - 1] and marks[j, i + 1] and marks[j - 1, i] and marks[j + 1, i]
    )
