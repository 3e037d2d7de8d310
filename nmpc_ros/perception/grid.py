"""The rolling grid: what the range sensors have shown to be free or occupied."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Bytes, Matrix
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.perception.beams import Beams, end_of, is_one_surface, resize, sector_of
from nmpc_ros.perception.grid_layers import (
    QUIET,
    RECENT,
    SOLID,
    THIN,
    UNCONFIRMED,
    WIDE,
    Layer,
    Space,
    index_of,
    size_unless_blank,
)
from nmpc_ros.perception.occupancy import FREE, UNSEEN, code_of
from nmpc_ros.perception.ray_clearing import clear_rays

MOST_REACH = 368  # cells from the robot
_ROLL = 16  # cells at a time
_TOGETHER = 0.15  # s
_code_of = kernel(code_of)


class Window(NamedTuple):
    """The square of cells round the robot."""

    left: int
    bottom: int
    size: int


class Grid:
    def __init__(self, resolution: float, reach: float) -> None:
        cells = min(math.ceil(reach / resolution), MOST_REACH)
        self._half = _ROLL * (math.ceil(cells / _ROLL) + 1)
        self._shape = (1 << (2 * self._half - 1).bit_length(),) * 2
        self.reach = (self._half - _ROLL) * resolution
        passed = np.zeros((2 * self._half,) * 2, np.int8)
        self.space = Space(
            cell=resolution,
            size=2 * self._half,
            mask=self._shape[0] - 1,
            free_at=np.full(self._shape, -math.inf, np.float32),
            clear_at=np.full(self._shape, -math.inf),
            ground=np.full(self._shape, UNSEEN, np.int8),
            passed=passed,
            passed_words=passed.view(np.int64),
        )
        self.beams = resize(Beams(), 0)
        self._show_ground = bind(_show_ground, self.space)
        self._layers: dict[str, _Bound] = {}

    @property
    def window(self) -> Window:
        return Window(self.space.left, self.space.bottom, self.space.size)

    def layer(self, source: str) -> Layer:
        if source not in self._layers:
            singles = ("across", "up", "heights", "seen_at")
            evidence = np.zeros(self._shape, np.int8)
            layer = Layer(
                space=self.space,
                beams=self.beams,
                evidence=evidence,
                has_marks=np.zeros(self._shape[0], np.int64),
                codes=np.zeros(self._shape, np.int8),
                words=evidence.view(np.int64),
                hit_at=np.full(self._shape, -math.inf),
                hit_since=np.zeros(self._shape),
                **{name: np.zeros(self._shape, np.float32) for name in singles},
            )
            self._layers[source] = _Bound(layer)
        return self._layers[source].layer

    def clear(self) -> None:
        self.space.scans = 0
        self._wipe(slice(None))

    def clear_obstacles(self, centre: tuple[float, float], reach: float, is_outside: bool) -> None:
        """Clear the obstacles inside, or outside, a square. Their cells become unseen, not free."""
        space, is_near = self.space, np.zeros((2, self._shape[0]), bool)
        for axis, (place, edge) in enumerate(((centre[1], space.bottom), (centre[0], space.left))):
            cells = edge + np.arange(space.size)
            is_near[axis, cells & space.mask] = np.abs((cells + 0.5) * space.cell - place) <= reach
        is_meant = np.outer(*is_near) != is_outside
        for bound in self._layers.values():
            self._wipe(np.nonzero(is_meant & (bound.layer.evidence > 0)))

    def roll_to(self, x: float, y: float) -> bool:
        """Recentre the window on the robot. Returns whether it moved."""
        space, before = self.space, self.window
        for axis, (place, edge) in enumerate(((y, space.bottom), (x, space.left))):
            wanted = place / space.cell - self._half
            if abs(wanted - edge) > 0.9 * _ROLL:
                new = _ROLL * round(wanted / _ROLL)
                for first in range(new, new + space.size, _ROLL):
                    if not edge <= first < edge + space.size:
                        strip = slice(first & space.mask, (first & space.mask) + _ROLL)
                        self._wipe((slice(None),) * axis + (strip,))
                setattr(space, "left" if axis else "bottom", new)
        return self.window != before

    def take_beams(self, source: str, now: float) -> None:
        self.layer(source).now = now
        self._layers[source].take.run()

    def erase(self, circles: Matrix, now: float) -> None:
        """Erase the cells that a moving obstacle marked before it was known to move."""
        for bound in self._layers.values():
            bound.layer.circles, bound.layer.now = circles, now
            bound.erase.run()

    def cells(self, since: float = -math.inf) -> Bytes:
        """The window's cells, with only the obstacles that were hit at or after `since`."""
        self.space.shown = shown = np.empty((self.space.size,) * 2, np.int8)
        self._show_ground.run()
        for bound in self._layers.values():
            bound.layer.since = since
            bound.show.run()
        return shown

    def _wipe(self, where: slice | tuple[slice | np.ndarray, ...]) -> None:
        self.space.free_at[where] = self.space.clear_at[where] = -math.inf
        self.space.ground[where] = UNSEEN
        for bound in self._layers.values():
            bound.layer.evidence[where], bound.layer.hit_at[where] = 0, -math.inf


class _Bound:
    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.take, self.erase, self.show = (bind(f, layer) for f in (_take, _erase, _show_solid))


def _take(layer: Layer) -> int:
    beams = layer.beams
    for i in range(beams.ranges.size):
        if beams.is_hit[i] and not beams.is_moving[i]:
            _mark(layer, i)
    _clear_passed(layer)
    clear_rays(layer)
    return 0


@kernel
def _mark(layer: Layer, beam: int) -> None:
    space, beams = layer.space, layer.beams
    x, y = end_of(beams, beam)
    j, i = index_of(space, x, y)
    if j < 0:
        return
    old, is_first = layer.evidence[j, i], layer.hit_at[j, i] != layer.now
    step = 2.0 * space.cell
    if is_one_surface(beams, beam - 1, step) or is_one_surface(beams, beam, step):
        layer.evidence[j, i] = WIDE
    elif is_first or old == 0:
        layer.evidence[j, i] = UNCONFIRMED if old == 0 else WIDE if SOLID <= old <= WIDE else THIN
    share = 0.25 if old else 1.0
    layer.across[j, i] += share * (x / space.cell % 1.0 - layer.across[j, i])
    layer.up[j, i] += share * (y / space.cell % 1.0 - layer.up[j, i])
    layer.codes[j, i], layer.has_marks[j] = _code_of(layer.across[j, i], layer.up[j, i]), 1
    height = beams.hit_heights[beam]
    layer.heights[j, i] = height if is_first else max(layer.heights[j, i], height)
    if layer.hit_at[j, i] < layer.now - QUIET:
        layer.hit_since[j, i] = layer.now
    layer.hit_at[j, i], layer.seen_at[j, i] = layer.now, space.driven


@kernel
def _clear_passed(layer: Layer) -> None:
    space = layer.space
    for row in range(space.bottom, space.bottom + space.size):
        j = row & space.mask
        words = layer.words[j]
        layer.has_marks[j] = layer.has_marks[j] and size_unless_blank(words) > 0
        for word in range(words.size if layer.has_marks[j] else 0):
            first = (8 * word - space.left) & space.mask
            if words[word] and first < space.size:
                for column in range(space.left + first, space.left + first + 8):
                    if layer.evidence[j, column & space.mask]:
                        _clear_if_passed(layer, row, column)


@kernel
def _clear_if_passed(layer: Layer, row: int, column: int) -> None:
    """An occupied cell loses evidence only if the beams on both sides pass it. So a wall at a
    grazing angle is not worn away."""
    space, beams, j, i = layer.space, layer.beams, row & layer.space.mask, column & layer.space.mask
    evidence = layer.evidence[j, i]
    if layer.hit_at[j, i] == layer.now:
        return
    if space.driven - layer.seen_at[j, i] > space.fade:
        layer.evidence[j, i], space.free_at[j, i], space.ground[j, i] = 0, -math.inf, UNSEEN
        return
    x = (column + float(layer.across[j, i])) * space.cell
    y = (row + float(layer.up[j, i])) * space.cell
    beam = sector_of(beams, x, y)
    if beam < 0:
        return
    distance = math.sqrt((x - beams.x[beam]) ** 2 + (y - beams.y[beam]) ** 2)
    is_passed = distance + 0.5 * space.cell < min(beams.ranges[beam], beams.ranges[beam + 1])
    lowest = beams.height + distance * beams.slopes[beam]
    if is_passed and lowest <= layer.heights[j, i] + space.cell:
        spread = distance * abs(beams.angles[beam + 1] - beams.angles[beam])
        is_unsure = evidence < SOLID or (evidence > WIDE and spread > 0.25 * space.cell)
        layer.evidence[j, i] = evidence - 1 if is_unsure else min(evidence, WIDE) - SOLID


def _erase(layer: Layer) -> int:
    space = layer.space
    for x, y, radius, time in layer.circles:
        cells = int(radius / space.cell) + 1
        for up in range(-cells, cells + 1):
            for across in range(-cells, cells + 1):
                j, i = index_of(space, x + across * space.cell, y + up * space.cell)
                is_inside = j >= 0 and across * across + up * up <= cells * cells
                is_its_own = is_inside and abs(layer.hit_at[j, i] - time) < _TOGETHER
                if is_its_own or (is_inside and space.clear_at[j, i] > layer.now - RECENT):
                    layer.evidence[j, i], space.free_at[j, i] = 0, space.driven
                    layer.hit_at[j, i], space.ground[j, i] = -math.inf, FREE
    return 0


def _show_ground(space: Space) -> int:
    start = space.left & space.mask
    split = min(space.mask + 1 - start, space.size)
    for row in range(space.size):
        shown, ground = space.shown[row], space.ground[(row + space.bottom) & space.mask]
        _copy_run(shown[:split], ground[start:])
        _copy_run(shown[split:], ground)
    return 0


@kernel
def _copy_run(shown: Bytes, ground: Bytes) -> None:
    for k in range(shown.size):
        shown[k] = ground[k]


def _show_solid(layer: Layer) -> int:
    space, is_all = layer.space, layer.since == -math.inf
    for row in range(space.size):
        j = (row + space.bottom) & space.mask
        words = layer.words[j]
        for word in range(words.size if layer.has_marks[j] else 0):
            first = (8 * word - space.left) & space.mask
            if words[word] and first < space.size:
                for k in range(8):
                    i = 8 * word + k
                    if layer.evidence[j, i] >= SOLID and (
                        is_all or layer.hit_at[j, i] >= layer.since
                    ):
                        space.shown[row, first + k] = layer.codes[j, i]
    return 0
