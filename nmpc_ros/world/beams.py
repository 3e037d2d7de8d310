"""A scan in the world's frame, each beam from where the sensor was at its time."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Vector
from nmpc_ros.kernels.loops import kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.world.scan import Scan
from nmpc_ros.world.trail import Trail

_POSES = 5  # along a sweep, between which the sensor moves evenly


class Beams(Struct):
    x: Vector
    y: Vector
    angles: Vector
    times: Vector
    ranges: Vector
    is_hit: Vector
    is_joined: Vector  # whether the wedge up to the next beam is seen
    height: float
    slopes: Vector
    hit_heights: Vector
    is_mover: Vector  # whether the return belongs to something that moves


def place_beams(beams: Beams, scan: Scan, trail: Trail, nearest: float, furthest: float) -> None:
    """Returns nearer than `nearest` say nothing, and nothing is seen beyond `furthest`."""
    kept = np.flatnonzero(~scan.is_hit | (scan.ranges >= nearest))
    angles = scan.angles[kept]
    if len(kept) > 1 and 1e-9 < angles[0] + math.tau - angles[-1] < scan.widest:
        kept, angles = np.append(kept, kept[0]), np.append(angles, angles[0] + math.tau)
    times = scan.stamp + scan.delays[kept]
    moments = np.unique(np.linspace(scan.stamp + scan.delays.min(), scan.end, _POSES))
    places, yaws = map(np.array, zip(*map(trail.pose_at, moments.tolist()), strict=True))
    places = places + scan.place * np.exp(1j * yaws)
    beams.x, beams.y = (np.interp(times, moments, part) for part in (places.real, places.imag))
    beams.angles, beams.times = angles + np.interp(times, moments, yaws), times
    beams.ranges = np.minimum(scan.ranges[kept], furthest)
    beams.is_hit = (scan.is_hit[kept] & (scan.ranges[kept] <= furthest)).astype(float)
    # A turn during the sweep opens or shuts the seam of a full circle.
    gaps = np.maximum(np.diff(angles), np.abs(np.diff(beams.angles)) - 0.5 * scan.widest)
    beams.is_joined = np.append(gaps <= scan.widest, False).astype(float)[: len(kept)]
    beams.height, beams.slopes = scan.height, scan.slopes[kept]
    beams.hit_heights, beams.is_mover = scan.hit_heights[kept], np.zeros(len(kept))


@kernel
def end_of(beams: Beams, i: int) -> tuple[float, float]:
    return (
        beams.x[i] + beams.ranges[i] * math.cos(beams.angles[i]),
        beams.y[i] + beams.ranges[i] * math.sin(beams.angles[i]),
    )


@kernel
def is_one_surface(beams: Beams, i: int, step: float) -> bool:
    """Whether this beam and the next end within `step` of each other, beside their spread."""
    if i < 0 or not (beams.is_joined[i] and beams.is_hit[i] and beams.is_hit[i + 1]):
        return False
    spread = beams.ranges[i] * abs(beams.angles[i + 1] - beams.angles[i])
    return bool(abs(beams.ranges[i + 1] - beams.ranges[i]) <= step + 2.0 * spread)


@kernel
def wedge_of(beams: Beams, x: float, y: float) -> int:
    """The beam just before this point, or -1 if no wedge that is seen holds it."""
    i = beams.angles.size // 2
    for _ in range(2):  # the second time from where the sensor was by then
        bearing = math.atan2(y - beams.y[i], x - beams.x[i])
        bearing = beams.angles[0] + (bearing - beams.angles[0]) % math.tau
        i, after = 0, beams.angles.size
        while after - i > 1:
            middle = (i + after) // 2
            i, after = (middle, after) if beams.angles[middle] <= bearing else (i, middle)
    return i if beams.is_joined[i] else -1
