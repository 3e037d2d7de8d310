"""Ray clearing: the sector between two neighbouring beams is free space.

Free space becomes unseen again once the robot has driven `fade_distance` without seeing it.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.perception.beams import Beams
from nmpc_ros.perception.grid_layers import SOLID, Layer, Space, size_unless_blank
from nmpc_ros.perception.occupancy import FREE, UNSEEN

_FREE, _CLEAR = 1, 2  # a beam passed the cell, or passed well beyond it
_WIDEST = 0.7  # rad, of a sector
_BUNDLE = 8  # sectors that are cleared as one, up to their shortest range
_FADING = 16  # each row is checked for fading once in this many scans


@kernel
def clear_rays(layer: Layer) -> None:
    last = layer.beams.ranges.size - 1
    for first in range(0, last, _BUNDLE):
        _pass_bundle(layer, first, min(first + _BUNDLE, last))
    _free_passed(layer)
    _fade(layer.space)


@kernel
def _pass_bundle(layer: Layer, first: int, last: int) -> None:
    """Near the sensor many sectors share each cell, so clear that part only once."""
    beams, shared = layer.beams, layer.beams.ranges[last]
    for i in range(first, last):
        shared = min(shared, beams.ranges[i]) if beams.is_joined[i] else 0.0
    if not abs(beams.angles[last] - beams.angles[first]) <= 0.25 * _WIDEST:
        shared = 0.0
    if shared:
        _pass_sector(layer, first, last, 0.0, shared)
    for i in range(first, last):
        reach = min(beams.ranges[i], beams.ranges[i + 1])
        is_narrow = abs(beams.angles[i + 1] - beams.angles[i]) <= _WIDEST
        if beams.is_joined[i] and is_narrow and reach > shared:
            _pass_sector(layer, i, i + 1, shared, reach)


@kernel
def _pass_sector(layer: Layer, beam: int, after: int, done: float, reach: float) -> None:
    """Flag the cells whose centres lie between these two beams, a line at a time along the beams'
    major axis. Cells nearer than `done` have been flagged already."""
    space, beams = layer.space, layer.beams
    passed, size = space.passed, space.size
    is_steep = abs(beams.sin[beam]) > math.sqrt(0.5)
    along, across, slope, ahead = _ray(space, beams, beam, is_steep)
    next_along, next_across, next_slope, _ = _ray(space, beams, after, is_steep)
    reach, sign = reach / space.cell, 1 if ahead > 0.0 else -1
    skipped = max(done / space.cell - 3.0, 0.0) / math.sqrt(1.0 + max(slope**2, next_slope**2))
    first = math.ceil(along + skipped) if sign > 0 else math.floor(along - skipped)
    stretch, clear = 1.0 + min(slope**2, next_slope**2), max(reach - 2.0, 0.0) ** 2
    for line in range(first, size if sign > 0 else -1, sign):
        run = line - along
        one, other = across + run * slope, next_across + (line - next_along) * next_slope
        if run * run * stretch > reach * reach or not 0 <= line < size:
            break
        for cell in range(max(math.ceil(min(one, other)), 0), min(int(max(one, other)) + 1, size)):
            square = run * run + (cell - across) ** 2
            if square < reach * reach:
                how = _CLEAR if square < clear else _FREE
                passed[line if is_steep else cell, cell if is_steep else line] = how


@kernel
def _ray(
    space: Space, beams: Beams, beam: int, is_steep: bool
) -> tuple[float, float, float, float]:
    """Its start along and across the axis, in cells with centres at whole numbers; its slope; and
    its step along the axis."""
    x, y = beams.x[beam] / space.cell - space.left, beams.y[beam] / space.cell - space.bottom
    cos, sin = beams.cos[beam], beams.sin[beam]
    return (y - 0.5, x - 0.5, cos / sin, sin) if is_steep else (x - 0.5, y - 0.5, sin / cos, cos)


@kernel
def _free_passed(layer: Layer) -> None:
    space, now, driven = layer.space, layer.now, np.float32(layer.space.driven)
    for row in range(space.size):
        j, words = (row + space.bottom) & space.mask, space.passed_words[row]
        for word in range(size_unless_blank(words)):
            if words[word]:
                i = (8 * word + space.left) & space.mask
                passed, evidence = space.passed[row, 8 * word :], layer.evidence[j, i:]
                free_at, clear_at = space.free_at[j, i:], space.clear_at[j, i:]
                ground = space.ground[j, i:]
                for k in range(8):
                    # Selects instead of branches, so that it vectorises.
                    is_clear = (passed[k] == _CLEAR) & (evidence[k] < SOLID)
                    free_at[k] = driven if passed[k] else free_at[k]
                    ground[k] = FREE if passed[k] else ground[k]
                    clear_at[k] = now if is_clear else clear_at[k]
                words[word] = 0


@kernel
def _fade(space: Space) -> None:
    space.scans, oldest = space.scans + 1, np.float32(space.driven - space.fade)
    for j in range(space.scans % _FADING, space.mask + 1, _FADING):
        ground, free_at = space.ground[j], space.free_at[j]
        for i in range(ground.size):
            ground[i] = FREE if free_at[i] >= oldest else UNSEEN
