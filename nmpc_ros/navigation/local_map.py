"""The controller's local map, with a distance field for the local planner.

It remembers obstacles after the perception grid has dropped them, and the ground that the robot has
driven over. A mark is an occupied cell.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nmpc_ros.core.arrays import (
    Array,
    ByteMatrix,
    Bytes,
    IndexMatrix,
    Indices,
    Matrix,
    SingleMatrix,
)
from nmpc_ros.core.checkpoint import Checkpoint, Checkpointed
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.ellipse import measure
from nmpc_ros.perception.occupancy import OCCUPIED, UNSEEN, Occupancy, shares_of

SIZE, TILE = 1024, 16  # cells. Distances are worked out a tile at a time, when they are asked for
_SLACK = 96  # cells that the robot may be off the middle
_WORD = 8  # cells; the map and each grid are aligned to 64-bit words
_STALE = -2  # differs from any value of a grid
_NO_GRID = np.zeros((0, 0), np.int8)
_measure, _shares_of = kernel(measure), kernel(shares_of)


class Cells(Struct):
    cell: float
    left: int
    bottom: int
    marks: ByteMatrix  # the grid's value for an occupied cell, or zero
    unseen: ByteMatrix  # unknown in the grid, and not driven over since
    mark_words: IndexMatrix  # the two above, eight cells at a time, to skip empty ones quickly
    unseen_words: IndexMatrix
    shown: ByteMatrix  # the last grid's values
    shown_words: IndexMatrix
    grid: ByteMatrix  # the latest grid; without one, everything is free
    grid_words: IndexMatrix
    window: Indices  # the grid's first column and row, and one past its last
    window_before: Indices
    ellipses: Matrix  # the stationary ones
    far: float  # distances are capped at this
    distances: SingleMatrix
    is_fresh: ByteMatrix  # by tile


class LocalMap(Checkpointed):
    def __init__(self) -> None:
        marks, unseen, shown, self._spare = np.zeros((4, SIZE, SIZE), np.int8)
        self._layers = (marks, 0), (unseen, 1), (shown, UNSEEN)  # each with its empty value
        self.cells = Cells(
            cell=0.05,
            marks=marks,
            unseen=unseen,
            shown=shown,
            mark_words=marks.view(np.int64),
            unseen_words=unseen.view(np.int64),
            shown_words=shown.view(np.int64),
            window=np.zeros(4, np.int64),
            window_before=np.zeros(4, np.int64),
            distances=np.zeros((SIZE, SIZE), np.float32),
            is_fresh=np.zeros((SIZE // TILE,) * 2, np.int8),
            ellipses=np.zeros((0, 7)),
        )
        self._take = bind(_take, self.cells)
        self.clear()

    @property
    def origin(self) -> tuple[float, int, int]:
        return self.cells.cell, self.cells.left, self.cells.bottom

    def clear(self) -> None:
        cells = self.cells
        for layer, blank in self._layers:
            layer[:] = blank
        cells.grid, cells.left, cells.bottom = _NO_GRID, -SIZE // 2, -SIZE // 2
        self.grid: Occupancy | None = None
        cells.is_fresh[:] = 0

    def set_scale(self, cell: float, far: float) -> None:
        if cell != self.cells.cell:
            self.clear()
        if (cell, far) != (self.cells.cell, self.cells.far):
            self.cells.cell, self.cells.far, self.cells.is_fresh[:] = cell, far, 0

    def set_ellipses(self, ellipses: Array) -> None:
        if ellipses is not self.cells.ellipses and not np.array_equal(
            ellipses, self.cells.ellipses
        ):
            self.cells.ellipses, self.cells.is_fresh[:] = ellipses, 0

    def take(self, grid: Occupancy) -> None:
        """The grid's cells must have the map's size and be aligned with the map's."""
        cells, (rows, columns), self.grid = self.cells, grid.cells.shape, grid
        self.centre_on(grid.x + columns * cells.cell / 2, grid.y + rows * cells.cell / 2)
        left, bottom = round(grid.x / cells.cell), round(grid.y / cells.cell)
        values, spare = grid.cells, (left % _WORD, -(left + columns) % _WORD)
        if any(spare):
            values = np.pad(values, ((0, 0), spare), constant_values=UNSEEN)
        cells.grid, cells.grid_words = values, values.view(np.int64)
        cells.window[:] = left - spare[0], bottom, left + columns + spare[1], bottom + rows
        self._take.run()

    def checkpoint(self) -> Checkpoint:
        """Stores only what the grid lacks: remembered obstacles and visited ground."""
        if self.grid is None:
            return {}
        cells, marked = self.cells, np.flatnonzero(self.cells.mark_words)
        is_visited = np.equal(cells.shown, UNSEEN, out=self._spare.view(bool))
        visited = np.flatnonzero(is_visited.view(np.int64) != cells.unseen_words)
        layers = (marked, cells.mark_words), (visited, cells.unseen_words)
        return {"placement": self.origin, "layers": [(i, words.take(i)) for i, words in layers]}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """First `take` the grid from the time of the checkpoint."""
        cells, grid = self.cells, self.grid
        if grid is None or checkpoint.get("placement", (0.0,))[0] != cells.cell:
            return
        self.clear()
        _, cells.left, cells.bottom = checkpoint["placement"]
        self.take(grid)
        for (words, kept), layer in zip(
            checkpoint["layers"], (cells.mark_words, cells.unseen_words), strict=True
        ):
            layer.put(words, kept)

    def drop_remembered(self) -> bool:
        """Drop the obstacles that the grid no longer holds. Returns whether there were any."""
        cells = self.cells
        is_kept = (cells.marks != 0) & (cells.shown == UNSEEN)
        if not is_kept.any():
            return False
        cells.marks[is_kept] = cells.is_fresh[:] = 0
        return True

    def forget_visited(self) -> None:
        self.cells.unseen[:] = self.cells.shown == UNSEEN

    def centre_on(self, x: float, y: float) -> None:
        cells = self.cells
        across = _WORD * round(x / cells.cell / _WORD) - SIZE // 2 - cells.left
        up = round(y / cells.cell) - SIZE // 2 - cells.bottom
        if max(abs(across), abs(up)) > _SLACK:
            for layer, blank in self._layers:
                _shift(layer, across, up, blank, self._spare)
            cells.left, cells.bottom = cells.left + across, cells.bottom + up
            cells.is_fresh[:] = 0


def _shift(layer: ByteMatrix, across: int, up: int, blank: int, spare: ByteMatrix) -> None:
    def kept(by: int) -> slice:
        return slice(max(by, 0), max(SIZE + min(by, 0), 0))

    old = spare[kept(up), kept(across)]
    old[:] = layer[kept(up), kept(across)]
    layer[:] = blank
    layer[kept(-up), kept(-across)] = old


def _take(cells: Cells) -> int:
    left, bottom, right, top = _on_map(cells, cells.window)
    was_left, was_bottom, was_right, was_top = _on_map(cells, cells.window_before)
    for j in range(was_bottom, was_top):
        is_kept = bottom <= j < top
        for i in range(was_left, min(was_right, left) if is_kept else was_right):
            _show(cells, i, j, UNSEEN)
        for i in range(max(was_left, right), was_right if is_kept else 0):
            _show(cells, i, j, UNSEEN)
    across, up = cells.left - cells.window[0], cells.bottom - cells.window[1]
    for j in range(bottom, top):
        words = cells.grid_words[j + up, (left + across) >> 3 :]
        shown = cells.shown_words[j, left >> 3 : max(right, 0) >> 3]
        for k in range(shown.size):
            if words[k] != shown[k]:
                _show_word(
                    cells, left + _WORD * k, j, cells.grid[j + up, left + across + _WORD * k :]
                )
    for k in range(4):
        cells.window_before[k] = cells.window[k]
    return 0


@kernel
def _on_map(cells: Cells, window: Indices) -> tuple[int, int, int, int]:
    left, bottom = window[0] - cells.left, window[1] - cells.bottom
    right, top = window[2] - cells.left, window[3] - cells.bottom
    return max(left, 0), max(bottom, 0), min(right, SIZE), min(top, SIZE)


@kernel
def _show_word(cells: Cells, first: int, j: int, values: Bytes) -> None:
    shown = cells.shown[j, first:]
    for k in range(_WORD):
        if values[k] != shown[k]:
            _show(cells, first + k, j, values[k])


@kernel
def _show(cells: Cells, i: int, j: int, value: int) -> None:
    if value != cells.shown[j, i]:
        cells.shown[j, i], cells.unseen[j, i] = value, value == UNSEEN
        mark = value if value >= OCCUPIED else 0
        if value != UNSEEN and mark != cells.marks[j, i]:
            _set_mark(cells, i, j, mark)


@kernel
def drop_mark(cells: Cells, i: int, j: int) -> None:
    """Clear an occupied cell until the next grid shows it again."""
    _set_mark(cells, i, j, 0)
    if cells.shown[j, i] != UNSEEN:
        cells.shown[j, i] = _STALE


@kernel
def trimmed(words: Indices, first: int, end: int) -> tuple[int, int]:
    """These columns of a row, less the empty words at both ends."""
    while first < end and not words[first >> 3]:
        first = (first | 7) + 1
    while first < end and not words[(end - 1) >> 3]:
        end = (end - 1) & ~7
    return first, end


@kernel
def _set_mark(cells: Cells, i: int, j: int, mark: int) -> None:
    cells.marks[j, i], reach = mark, int(cells.far / cells.cell + 1.5)
    for row in range(max(j - reach, 0) // TILE, min(j + reach, SIZE - 1) // TILE + 1):
        for column in range(max(i - reach, 0) // TILE, min(i + reach, SIZE - 1) // TILE + 1):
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
def distance_at(cells: Cells, i: int, j: int) -> float:
    """The distance from the cell's centre to stationary obstacles, capped at `far`."""
    if not cells.is_fresh[j // TILE, i // TILE]:
        _refresh(cells, i // TILE * TILE, j // TILE * TILE)
    return float(cells.distances[j, i])


@kernel
def distance_from(cells: Cells, x: float, y: float) -> float:
    """The distance field, interpolated bilinearly; negative off the map."""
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
        for i in range(*trimmed(cells.mark_words[j], first, last)):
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
