"""A laser scan or point cloud as beams in the plane, independent of ROS messages."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

MOST_RANGES = 20_000
_LONGEST_SWEEP = 1.0  # s
_SECTOR = math.radians(0.5)  # a cloud is reduced to one beam per sector
_WIDEST = math.radians(4)  # the widest gap between a cloud's beams that counts as seen
LEVEL = 0.05  # a beam with a smaller slope counts as level


class Mount(NamedTuple):
    """A sensor's pose on the robot."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False


_AT_ORIGIN = Mount()


class Scan(NamedTuple):
    """The valid beams, sorted by their angle in the body frame."""

    stamp: float
    place: complex  # of the sensor on the body
    angles: Array
    delays: Array  # after the stamp
    ranges: Array  # how far each is free
    is_hit: np.ndarray  # whether something ends it there
    widest: float  # the space between beams that are further apart is not seen
    # A laser is level. A cloud's lowest ray starts at `height` and may pass over low things.
    height: float
    slopes: Array
    hit_heights: Array

    @property
    def start(self) -> float:
        return self.stamp + min(self._outer_delays)

    @property
    def end(self) -> float:
        return self.stamp + max(0.0, *self._outer_delays)

    @property
    def _outer_delays(self) -> tuple[float, float]:
        return (self.delays.item(0), self.delays.item(-1)) if len(self.delays) else (0.0, 0.0)

    @classmethod
    def of_laser(
        cls,
        stamp: float,
        ranges: ArrayLike,
        angles: tuple[float, float],
        limits: tuple[float, float],
        time_increment: float = 0.0,
        mount: Mount = _AT_ORIGIN,
        zero_is_free: bool = False,
    ) -> Scan:
        """`angles` are the first and the increment. Ranges are read as REP 117 says."""
        try:
            values, (nearest, furthest) = np.array(ranges, dtype=float).ravel(), limits
        except (TypeError, ValueError):
            raise InputError("a scan's ranges must be numbers") from None
        if len(values) > MOST_RANGES:
            raise InputError(f"a scan may have {MOST_RANGES} ranges, not {len(values)}")
        if not (all(map(math.isfinite, angles)) and angles[1] and 0 <= nearest < furthest):
            raise InputError("the scan has angles or range limits that cannot be used")
        if not abs(time_increment) * (len(values) - 1) <= _LONGEST_SWEEP:
            raise InputError(f"the scan's time_increment makes it last over {_LONGEST_SWEEP:g} s")
        if not all(map(math.isfinite, (stamp, *mount))):
            raise InputError("the scan's stamp or pose is not a usable number")
        values[values == -math.inf] = max(nearest, 1e-3)
        # Single precision may round range_max down.
        is_empty = values >= furthest * (1 - 1e-6)
        if zero_is_free:
            is_empty |= values == 0
        is_kept = is_empty | (values >= max(nearest, 1e-300))
        sign = -1 if mount.upside_down else 1
        first, between = mount.yaw + sign * angles[0], sign * angles[1]
        bearings, delays, level = _fan(len(values), first, between, time_increment)
        values[is_empty] = furthest
        rows = [bearings, delays, values, ~is_empty, level]
        if not is_kept.all():
            rows = [row[is_kept] for row in rows]
        bearings, delays, values, is_hit, level = rows if between > 0 else (r[::-1] for r in rows)
        place, widest = complex(mount.x, mount.y), 1.5 * abs(between)
        return cls(stamp, place, bearings, delays, values, is_hit, widest, 0.0, level, level)

    def tilted(self, turn: Array, sensor: Array, heights: tuple[float, float]) -> Scan:
        """Convert a tilted laser's scan to a cloud, since it may hit the floor or the ceiling."""
        ends = self.ranges * np.array([np.cos(self.angles), np.sin(self.angles)])
        points = (turn[:, :2] @ ends).T + sensor
        return self.of_cloud((self.stamp + self.end) / 2, points, sensor, heights, self.is_hit)

    @classmethod
    def of_cloud(
        cls,
        stamp: float,
        points: Array,
        sensor: Array,
        heights: tuple[float, float],
        is_return: np.ndarray | bool = True,
    ) -> Scan:
        """`points` and the `sensor` are on the body. Only those between the heights are solid.

        Each sector is free as far as its nearest solid point, or failing that its furthest point.
        """
        dx, dy, dz = (points - sensor).T
        ranges = np.maximum(np.hypot(dx, dy), 1e-3)
        count = round(math.tau / _SECTOR)
        sectors = np.minimum(((np.arctan2(dy, dx) + math.pi) / _SECTOR).astype(int), count - 1)
        is_solid = is_return & (points[:, 2] >= heights[0]) & (points[:, 2] <= heights[1])
        nearest, furthest, slopes, tops = (np.full(count, v * math.inf) for v in (1, -1, 1, -1))
        np.minimum.at(nearest, sectors[is_solid], ranges[is_solid])
        np.maximum.at(furthest, sectors, ranges)
        np.minimum.at(slopes, sectors, dz / ranges)
        is_front = is_solid & (ranges <= nearest[sectors] + 0.1)
        np.maximum.at(tops, sectors[is_front], points[is_front, 2])
        used = np.flatnonzero(furthest > 0)
        is_hit = nearest[used] < math.inf
        return cls(
            stamp,
            complex(*sensor[:2]),
            (used.astype(np.float64) + 0.5) * _SECTOR - math.pi,
            np.zeros(len(used)),
            np.where(is_hit, nearest[used], furthest[used]),
            is_hit,
            _WIDEST,
            float(sensor[2]),
            np.where(np.abs(slopes[used]) < LEVEL, 0.0, slopes[used]),
            np.where(is_hit, tops[used], 0.0),
        )


@lru_cache(maxsize=8)
def _fan(count: int, first: float, between: float, delay: float) -> tuple[Array, Array, Array]:
    """A laser's angles, delays and slopes, which are the same for each of its scans."""
    numbers = np.arange(count, dtype=float)
    return first + between * numbers, delay * numbers, np.zeros(count)
