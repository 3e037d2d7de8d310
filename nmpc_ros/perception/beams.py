"""A scan in the world frame, deskewed: each beam starts where the sensor was at its time."""

from __future__ import annotations

import cmath
import math

import numpy as np

from nmpc_ros.core.arrays import Array, Vector
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.pose_history import PoseHistory
from nmpc_ros.perception.scan import Scan

_POSES = 5  # sampled along a sweep, with linear interpolation between them


class Beams(Struct):
    x: Vector
    y: Vector
    angles: Vector
    cos: Vector
    sin: Vector
    times: Vector
    ranges: Vector
    is_hit: Vector
    is_joined: Vector  # whether the sector up to the next beam counts as seen
    height: float
    slopes: Vector
    hit_heights: Vector
    is_moving: Vector  # whether the return belongs to something that moves


_ROWS = [name for name in Beams.fields if name != "height"]


def resize(beams: Beams, count: int) -> Beams:
    for name, row in zip(_ROWS, np.zeros((len(_ROWS), count)), strict=True):
        setattr(beams, name, row)
    return beams


def place_beams(
    beams: Beams, scan: Scan, history: PoseHistory, nearest: float, furthest: float
) -> None:
    """Fill `beams`. Hits nearer than `nearest` are dropped, and ranges end at `furthest`."""
    kept: slice | np.ndarray = slice(None)
    if nearest:
        kept = np.flatnonzero(~scan.is_hit | (scan.ranges >= nearest))
    angles = scan.angles[kept]
    if len(angles) > 1 and 1e-9 < angles[0] + math.tau - angles[-1] < scan.widest:
        kept = np.arange(len(scan.angles))[kept]
        kept, angles = np.append(kept, kept[0]), np.append(angles, angles[0] + math.tau)
    if len(angles) != len(beams.x):
        resize(beams, len(angles))
    np.add(scan.stamp, scan.delays[kept], out=beams.times)
    beams.x[:], beams.y[:], yaws = _sensor_at(beams.times, scan, history)
    np.add(angles, yaws, out=beams.angles)
    np.cos(beams.angles, out=beams.cos)
    np.sin(beams.angles, out=beams.sin)
    ranges = scan.ranges[kept]
    np.minimum(ranges, furthest, out=beams.ranges)
    beams.is_hit[:], beams.is_moving[:] = scan.is_hit[kept] & (ranges <= furthest), 0.0
    # Turning during the sweep opens or closes the seam of a 360° scan.
    placed = np.abs(beams.angles[1:] - beams.angles[:-1]) - 0.5 * scan.widest
    beams.is_joined[:-1] = np.maximum(angles[1:] - angles[:-1], placed) <= scan.widest
    beams.height, beams.slopes[:] = scan.height, scan.slopes[kept]
    beams.hit_heights[:] = scan.hit_heights[kept]


def _sensor_at(times: Array, scan: Scan, history: PoseHistory) -> tuple[Array | float, ...]:
    """The sensor's x and y, and the body's yaw."""
    count = _POSES if scan.end > scan.start else 1
    moments = [scan.start + (scan.end - scan.start) * k / (_POSES - 1) for k in range(count)]
    poses = []
    for place, yaw in map(history.pose_at, moments):
        sensor = place + scan.place * cmath.exp(1j * yaw)
        poses.append((sensor.real, sensor.imag, yaw))
    if count == 1:
        return poses[0]
    return tuple(np.interp(times, moments, part) for part in zip(*poses, strict=True))


@kernel
def end_of(beams: Beams, i: int) -> tuple[float, float]:
    return (
        beams.x[i] + beams.ranges[i] * beams.cos[i],
        beams.y[i] + beams.ranges[i] * beams.sin[i],
    )


@kernel
def is_one_surface(beams: Beams, i: int, step: float) -> bool:
    """Whether this beam and the next hit within `step` in range, allowing for their spacing."""
    if i < 0 or not (beams.is_joined[i] and beams.is_hit[i] and beams.is_hit[i + 1]):
        return False
    spread = beams.ranges[i] * abs(beams.angles[i + 1] - beams.angles[i])
    return bool(abs(beams.ranges[i + 1] - beams.ranges[i]) <= step + 2.0 * spread)


@kernel
def sector_of(beams: Beams, x: float, y: float) -> int:
    """The beam just before this point's bearing, or -1 if that sector is not seen."""
    i = beams.angles.size // 2
    has_moved = beams.x[0] != beams.x[-1] or beams.y[0] != beams.y[-1]
    for _ in range(1 + has_moved):  # the second time from where the sensor was by then
        bearing = math.atan2(y - beams.y[i], x - beams.x[i])
        bearing = beams.angles[0] + (bearing - beams.angles[0]) % math.tau
        i, after = 0, beams.angles.size
        while after - i > 1:
            middle = (i + after) // 2
            i, after = (middle, after) if beams.angles[middle] <= bearing else (i, middle)
    return i if beams.is_joined[i] else -1
