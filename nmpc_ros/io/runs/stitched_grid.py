"""One grid of everything that a rolling grid has covered, in bounded memory."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Bytes
from nmpc_ros.perception.occupancy import UNSEEN, Occupancy

MOST_STITCHED_CELLS = 4_000_000
_SPARE = 64  # cells added on each side when it grows, so that it seldom has to
Corner = tuple[int, int]  # the row and column of a first cell, counted from the frame's origin


class StitchedGrid:
    """Each cell keeps its last observed value. The resolution is halved when memory runs out."""

    _cells: Bytes
    _corner: Corner

    def __init__(self) -> None:
        self._reset(math.nan)

    @property
    def grid(self) -> Occupancy | None:
        if not self._cells.size:
            return None
        size = self._factor * self._resolution
        return Occupancy(self._cells, size, size * self._corner[1], size * self._corner[0])

    def add(self, grid: Occupancy) -> None:
        """The grid's yaw must be zero, and its origin a multiple of its resolution."""
        if grid.resolution != self._resolution:
            self._reset(grid.resolution)
        fine = round(grid.y / grid.resolution), round(grid.x / grid.resolution)
        cells, corner = pooled(grid.cells, fine, self._factor)
        while not self._make_room(corner, cells.shape):
            self._cells, self._corner = pooled(self._cells, self._corner, 2)
            cells, corner = pooled(cells, corner, 2)
            self._factor *= 2
        np.copyto(self._window(corner, cells.shape), cells, where=cells != UNSEEN)

    def _reset(self, resolution: float) -> None:
        self._resolution, self._factor = resolution, 1
        self._cells = np.zeros((0, 0), np.int8)
        self._corner = 0, 0

    def _window(self, corner: Corner, shape: tuple[int, ...]) -> Bytes:
        row, column = corner[0] - self._corner[0], corner[1] - self._corner[1]
        return self._cells[row : row + shape[0], column : column + shape[1]]

    def _make_room(self, corner: Corner, shape: tuple[int, ...]) -> bool:
        """False if that would take too many cells."""
        old, old_corner = self._cells, self._corner if self._cells.size else corner
        start, end = np.array(old_corner), np.add(old_corner, old.shape)
        low = np.where(corner < start, np.subtract(corner, _SPARE), start)
        high = np.where(np.add(corner, shape) > end, np.add(corner, shape) + _SPARE, end)
        size = tuple((high - low).tolist())
        if math.prod(size) > MOST_STITCHED_CELLS:
            return False
        if size != old.shape:
            self._cells, self._corner = np.full(size, UNSEEN, np.int8), (int(low[0]), int(low[1]))
            self._window(old_corner, old.shape)[:] = old
        return True


def pooled(cells: Bytes, corner: Corner, factor: int) -> tuple[Bytes, Corner]:
    """Max-pool into cells `factor` times as wide, so that thin walls survive."""
    for axis in (0, 1) if factor > 1 and cells.size else ():
        starts = np.arange(-(corner[axis] % factor), cells.shape[axis], factor)
        cells = np.maximum.reduceat(cells, np.maximum(starts, 0), axis)
    return cells, (corner[0] // factor, corner[1] // factor)
