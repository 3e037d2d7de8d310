"""Fits ellipses to the grid's obstacles, for subscribers to the `obstacles` topic.

A small object is one ellipse. Any other is cut into nearly straight pieces, each with a thin
ellipse, so that corners and doorways keep their shape.
"""

from __future__ import annotations

import cmath
import heapq
import math
from itertools import count
from typing import Any

import numpy as np

from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.occupancy import OCCUPIED, Occupancy, shares_of

MOST_OUTLINES = 150  # the nearest
_GAP = 0.3  # m between two points of one thing
_OBJECT, _PIECE = 0.8, 2.0  # m; the longest of each
_STRAIGHT = 0.12  # m across a piece
_PAD = 0.025  # m


def outlines(grid: Occupancy, position: tuple[float, float]) -> list[Ellipse]:
    cells: Any = np.flatnonzero(grid.cells >= OCCUPIED)
    rows, columns = np.divmod(cells, grid.cells.shape[1])
    across, up = shares_of(grid.cells.ravel()[cells])
    points = complex(grid.x, grid.y) + grid.resolution * (columns + across + 1j * (rows + up))
    order, robot, found = count(), complex(*position), list[Ellipse]()
    waiting = [(0.0, next(order), points)] if len(points) else []
    while waiting and len(found) < MOST_OUTLINES:
        points = heapq.heappop(waiting)[2]
        middle = points.mean()
        axis = cmath.exp(0.5j * cmath.phase(((points - middle) ** 2).sum()))
        local = (points - middle) / axis
        along = np.sort(local.real)
        length, gaps = along[-1] - along[0], np.diff(along, append=along[-1])
        is_piece = length <= _PIECE and np.ptp(local.imag) <= _STRAIGHT
        if gaps.max() <= _GAP and (length <= _OBJECT or is_piece):
            found.append(_cover(local, middle, axis))
            continue
        is_first = local.real <= (
            along[gaps.argmax()] if gaps.max() > _GAP else along[0] + length / 2
        )
        for part in (points[is_first], points[~is_first]):
            heapq.heappush(waiting, (float(np.abs(part - robot).min()), next(order), part))
    return found


def _cover(local: np.ndarray, middle: complex, axis: complex) -> Ellipse:
    centre = complex(*((part.min() + part.max()) / 2 for part in (local.real, local.imag)))
    offsets = local - centre
    a = 1.1 * float(offsets.real.max()) + _PAD
    b = max(float((np.abs(offsets.imag) / np.sqrt(1 - (offsets.real / a) ** 2)).max()), _PAD)
    place = middle + axis * centre
    return Ellipse(float(place.real), float(place.imag), a, b, math.atan2(axis.imag, axis.real))
