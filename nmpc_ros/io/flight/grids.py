"""Delta encoding of the rolling grid, which makes it about a hundred times smaller."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Bytes
from nmpc_ros.perception.occupancy import UNSEEN, Occupancy

_WORD = 8  # cells that are compared and stored together


class GridChange(NamedTuple):
    shape: tuple[int, int]
    geometry: tuple[float, float, float, float]  # resolution, x, y and yaw
    words: np.ndarray  # the indices of those that differ
    values: np.ndarray

    @classmethod
    def between(cls, old: Occupancy | None, new: Occupancy) -> GridChange:
        shape, geometry = new.cells.shape, new[1:]
        before, after = _words(_shifted(old, shape, geometry)), _words(new.cells)
        words = np.flatnonzero(before != after)
        return cls((shape[0], shape[1]), geometry, words.astype(np.int32), after[words])

    def applied_to(self, old: Occupancy | None) -> Occupancy:
        words = _words(_shifted(old, self.shape, self.geometry)).copy()
        words[self.words] = self.values
        cells = words.view(np.int8)[: self.shape[0] * self.shape[1]].reshape(self.shape)
        return Occupancy(cells, *self.geometry)


def _words(cells: Bytes) -> np.ndarray:
    spare = -cells.size % _WORD
    return (np.pad(cells.ravel(), (0, spare)) if spare else cells.ravel()).view("<i8")


def _shifted(old: Occupancy | None, shape: tuple[int, ...], geometry: tuple[float, ...]) -> Bytes:
    """The old grid's cells, shifted into the new window."""
    if old is not None and (old.cells.shape, old[1:]) == (shape, geometry):
        return old.cells
    cells = np.full(shape, UNSEEN, np.int8)
    if old is not None and (old.cells.shape, old.resolution) == (shape, geometry[0]):
        up, across = (
            round((geometry[2] - old.y) / geometry[0]),
            round((geometry[1] - old.x) / geometry[0]),
        )

        def kept(by: int, size: int) -> slice:
            return slice(max(by, 0), max(size + min(by, 0), 0))

        rows, columns = shape
        shared = old.cells[kept(up, rows), kept(across, columns)]
        cells[kept(-up, rows), kept(-across, columns)] = shared
    return cells
