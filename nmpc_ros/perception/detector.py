"""Detects possible moving obstacles: person-sized clusters of returns in recently free space."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.beams import Beams, end_of, is_one_surface
from nmpc_ros.perception.grid_layers import RECENT, SOLID, Layer, hit_since, index_of
from nmpc_ros.perception.scan import MOST_RANGES

_MOST_DETECTIONS = 200
_STEP = 0.15  # m of range between two returns from one object
_PERSON, _LEGS = 0.8, 0.5  # m across, at most
_NOTCH = 0.08  # m deep, between two people side by side
_AIM = 0.01  # rad by which a beam may be misplaced
_SHIFT = 1  # extra cells by which drift may have moved an object from its occupied cells
# An object that this many beams hit cannot have been hidden between two beams before.
_FEWEST_BEAMS = 3


class Detection(NamedTuple):
    first: int  # beam
    last: int
    time: float
    x: float  # of the sensor
    y: float
    right: float  # the bearings of its edges
    left: float
    is_right_hidden: float  # so the object may continue there
    is_left_hidden: float
    nearest: float
    chord: float
    middle: float  # the range half-way between its edges
    since: float  # when the first returns came from the newer of its two edges


class _Search(Struct):
    layer: Layer
    expected: Matrix  # circles where the moving tracks are predicted
    is_new: Vector
    found: Matrix
    count: int


class Detector:
    def __init__(self) -> None:
        found = np.empty((_MOST_DETECTIONS, len(Detection._fields)))
        self._search = _Search(
            expected=np.zeros((0, 3)), is_new=np.zeros(MOST_RANGES + 1), found=found
        )
        self._run = bind(_search, self._search).run

    def find(self, layer: Layer, expected: Matrix) -> list[Detection]:
        search = self._search
        search.layer, search.count = layer, 0
        if len(expected) or len(search.expected):
            search.expected = expected
        self._run()
        return [
            Detection(int(first), int(last), *rest)
            for first, last, *rest in search.found[: search.count].tolist()
            if last - first + 1 >= _FEWEST_BEAMS
        ]


def _search(search: _Search) -> int:
    beams, first, fresh = search.layer.beams, 0, 0
    for i in range(beams.ranges.size):
        search.is_new[i] = beams.is_hit[i] and _is_new(search, i)
        fresh += int(search.is_new[i])
        if is_one_surface(beams, i, _STEP):
            continue
        if 3 * fresh > i - first and fresh and _chord(beams, first, i) <= _PERSON:
            _add(search, first, i)
        elif fresh:
            start = first
            for beam in range(first, i + 2):
                if beam > i or not search.is_new[beam]:
                    if beam - start >= _FEWEST_BEAMS:
                        _split(search, start, beam - 1)
                    start = beam + 1
        first, fresh = i + 1, 0
    return 0


@kernel
def _is_new(search: _Search, beam: int) -> bool:
    """Whether no static obstacle is near, and the space was recently free or a track is due."""
    layer = search.layer
    space, (x, y) = layer.space, end_of(layer.beams, beam)
    cells, was_clear = 1 + int(_AIM * layer.beams.ranges[beam] / space.cell), True
    for up in range(-cells - _SHIFT, cells + _SHIFT + 1):
        for across in range(-cells - _SHIFT, cells + _SHIFT + 1):
            j, i = index_of(space, x + across * space.cell, y + up * space.cell)
            is_old = j < 0 or space.clear_at[j, i] < layer.now - RECENT
            if is_old and (j < 0 or layer.evidence[j, i] >= SOLID):
                return False
            was_clear = was_clear and not (is_old and max(abs(up), abs(across)) <= cells)
    for cx, cy, radius in search.expected:
        was_clear = was_clear or (x - cx) ** 2 + (y - cy) ** 2 < radius**2
    return was_clear


@kernel
def _chord(beams: Beams, first: int, last: int) -> float:
    (x0, y0), (x1, y1) = end_of(beams, first), end_of(beams, last)
    return math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)


@kernel
def _split(search: _Search, first: int, last: int) -> None:
    """Split a group at the notches between its people, and a long object into lengths."""
    beams = search.layer.beams
    ranges, start, nearest, notch = beams.ranges, first, first, first
    for i in range(first, last + 1):
        if min(ranges[notch] - ranges[nearest], ranges[notch] - ranges[i]) > _NOTCH:
            _add(search, start, notch)
            start, nearest, notch = notch + 1, i, i
        elif _chord(beams, start, i) > _PERSON:
            _add(search, start, i - 1)
            start = nearest = notch = i
        elif ranges[i] < ranges[nearest]:
            nearest = notch = i
        elif ranges[i] > ranges[notch]:
            notch = i
    _add(search, start, last)


@kernel
def _add(search: _Search, first: int, last: int) -> None:
    beams, nearest = search.layer.beams, math.inf
    for i in range(first, last + 1):
        nearest = min(nearest, beams.ranges[i])
    if search.count:  # two legs are one person
        before = search.found[search.count - 1]
        is_pair = max(before[10], _chord(beams, first, last)) < 0.4 * _LEGS
        if is_pair and _chord(beams, int(before[0]), last) < _LEGS:
            first, nearest = int(before[0]), min(nearest, before[9])
            search.count -= 1
    if search.count == _MOST_DETECTIONS:
        return
    row, middle = search.found[search.count], (first + last) // 2
    half = 0.5 * (beams.angles[last] - beams.angles[first]) / max(last - first, 1)
    row[0], row[1], row[2] = first, last, beams.times[middle]
    row[3], row[4] = beams.x[middle], beams.y[middle]
    row[5], row[6] = beams.angles[first] - half, beams.angles[last] + half
    row[7] = first == 0 or _hides(beams, first - 1, first - 1, first)
    row[8] = _hides(beams, last, last + 1, last)
    row[9], row[10] = nearest, _chord(beams, first, last)
    row[11] = 0.5 * (beams.ranges[middle] + beams.ranges[(first + last + 1) // 2])
    row[12] = max(_since(search.layer, first), _since(search.layer, last))
    search.count += 1


@kernel
def _since(layer: Layer, beam: int) -> float:
    space, (x, y), since = layer.space, end_of(layer.beams, beam), math.inf
    for up in range(-1, 2):
        for across in range(-1, 2):
            j, i = index_of(space, x + across * space.cell, y + up * space.cell)
            since = min(since, hit_since(layer, j, i)) if j >= 0 else since
    return since


@kernel
def _hides(beams: Beams, sector: int, outer: int, edge: int) -> bool:
    return bool(not beams.is_joined[sector] or beams.ranges[outer] < beams.ranges[edge] - _NOTCH)
