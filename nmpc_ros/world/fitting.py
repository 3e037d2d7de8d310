"""Ellipses that cover the points of a scan.

Neighbouring points form a cluster. A small one that bulges towards the sensor is one object. Any
other is cut into nearly straight pieces, each with a thin ellipse that ends just past its last
point, so that corners and doorways keep their shape.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array, Indices, Matrix, Vector
from nmpc_ros.kernels.loops import bind, kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.world.scan import MOST_RANGES, Scan

_GAP = 0.3  # m between two points of a cluster, plus the spread of the beams
_OBJECT, _PIECE = 1.1, 2.0  # m; the longest of each
_STRAIGHT = 0.06  # m off the chord
_PAD = 0.025  # m
# What an ellipse stands for.
PIECE, PART_OF_OBJECT, OBJECT = 0, 1, 2


class _Fit(Struct):
    points: Matrix  # from the sensor, in the order of the beams
    breaks: Vector  # whether a cluster ends at each point
    is_outline: Vector  # whether the beams on both sides of a point are known, and none is nearer
    ends: Indices  # a stack
    ellipses: Matrix  # x, y, a, b, yaw, kind, and the mean of its points
    count: int


class Fitter:
    def __init__(self) -> None:
        size = MOST_RANGES + 1
        self._fit = _Fit(ends=np.zeros(size, np.int64), ellipses=np.zeros((size, 8)))
        self._run = bind(_cover_clusters, self._fit)

    def fit(self, scan: Scan, nearest: float, furthest: float) -> Array:
        """Rows as in `_Fit.ellipses`, for the points between those two ranges."""
        ranges, step = scan.ranges, abs(scan.increment)
        beams = np.flatnonzero((ranges >= nearest) & (ranges <= min(furthest, 1e6)))
        if len(beams) == 0:
            return np.zeros((0, 8))
        is_round = (len(ranges) + 1.5) * step >= math.tau
        padded = (
            np.pad(ranges, 1, "wrap") if is_round else np.pad(ranges, 1, constant_values=np.nan)
        )
        is_outline = np.minimum(padded[beams], padded[beams + 2]) > ranges[beams] - _GAP
        points = ranges[beams] * np.exp(1j * (scan.first_angle + scan.increment * beams))
        breaks = np.abs(np.roll(points, -1) - points) > _GAP + step * ranges[beams]
        breaks |= step * np.diff(beams, append=beams[0] + len(ranges)) > math.pi
        # A cluster may run across the ends of a full circle, or close on itself.
        start = int(breaks.argmax()) + 1 if is_round else 0
        order = (start + np.arange(len(beams) + (is_round and not breaks.any()))) % len(beams)
        fit = self._fit
        fit.points = np.column_stack([points.real, points.imag])[order]
        fit.breaks, fit.is_outline = breaks[order].astype(float), is_outline[order].astype(float)
        self._run.run()
        result: Array = fit.ellipses[: fit.count] + np.array(
            [scan.x, scan.y, 0, 0, 0, 0, scan.x, scan.y]
        )
        return result


def _cover_clusters(fit: _Fit) -> int:
    first = fit.count = 0
    for last in range(fit.breaks.size):
        if fit.breaks[last] or last == fit.breaks.size - 1:
            length, towards, away, _ = _shape(fit, first, last)
            if max(length, 2 * towards) <= _OBJECT and away <= _STRAIGHT:
                is_whole = last - first >= 2 and fit.is_outline[first] and fit.is_outline[last]
                _cover(fit, first, last, OBJECT if is_whole else PART_OF_OBJECT)
            else:
                _cover_pieces(fit, first, last)
            first = last + 1
    return 0


@kernel
def _cover_pieces(fit: _Fit, first: int, last: int) -> None:
    fit.ends[0], depth = last, 1
    while depth:
        end = int(fit.ends[depth - 1])
        length, towards, away, furthest = _shape(fit, first, end)
        is_straight = max(towards, away) <= _STRAIGHT
        if end - first < 2 or (is_straight and length <= _PIECE):
            _cover(fit, first, end, PIECE)
            first, depth = end, depth - 1
        else:
            fit.ends[depth], depth = (first + end) // 2 if is_straight else furthest, depth + 1


@kernel
def _chord(fit: _Fit, first: int, last: int) -> tuple[float, float, float]:
    """Its length and direction."""
    dx, dy = fit.points[last, 0] - fit.points[first, 0], fit.points[last, 1] - fit.points[first, 1]
    length = math.sqrt(dx * dx + dy * dy)
    return (length, dx / length, dy / length) if length > 0.0 else (0.0, 1.0, 0.0)


@kernel
def _shape(fit: _Fit, first: int, last: int) -> tuple[float, float, float, int]:
    """The chord; how far the points stray towards the sensor and away; and which strays most."""
    length, cos, sin = _chord(fit, first, last)
    x, y = fit.points[first, 0], fit.points[first, 1]
    sensor_side, towards, away, furthest = sin * x - cos * y, 0.0, 0.0, first + 1
    for i in range(first + 1, last):
        dx, dy = fit.points[i, 0] - x, fit.points[i, 1] - y
        along, across = cos * dx + sin * dy, cos * dy - sin * dx
        stray = math.sqrt(across**2 + max(-along, along - length, 0.0) ** 2)
        furthest = i if stray > max(towards, away) else furthest
        if across * sensor_side > 0.0:
            towards = max(towards, stray)
        else:
            away = max(away, stray)
    return length, towards, away, furthest


@kernel
def _cover(fit: _Fit, first: int, last: int, kind: int) -> None:
    """Centred on the chord, which makes a whole circle of the half of one that is seen."""
    _, cos, sin = _chord(fit, first, last)
    x, y, low, high = fit.points[first, 0], fit.points[first, 1], 0.0, 0.0
    for i in range(first, last + 1):
        along = cos * (fit.points[i, 0] - x) + sin * (fit.points[i, 1] - y)
        low, high = min(low, along), max(high, along)
    x, y = x + cos * (low + high) / 2, y + sin * (low + high) / 2
    a, b = (high - low) / 2 * 1.02 + _PAD, _PAD
    row, share = fit.ellipses[fit.count], 1.0 / (last + 1 - first)
    row[6], row[7] = x, y
    for i in range(first, last + 1):
        dx, dy = fit.points[i, 0] - x, fit.points[i, 1] - y
        row[6], row[7] = row[6] + share * dx, row[7] + share * dy
        b = max(b, abs(cos * dy - sin * dx) / math.sqrt(1.0 - ((cos * dx + sin * dy) / a) ** 2))
    row[0], row[1], row[2], row[3], row[4], row[5] = x, y, a, b, math.atan2(sin, cos), kind
    fit.count += 1
