"""A laser scan apart from any ROS message, with its ranges read as REP 117 says."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.arrays import Array
from nmpc_ros.errors import InputError

MOST_RANGES = 20_000


class Scan(NamedTuple):
    """In the world's frame. A range is infinite where the beam met nothing, and NaN if unknown."""

    x: float
    y: float
    first_angle: float
    increment: float
    ranges: Array
    reach: float

    @classmethod
    def of(
        cls, angles: tuple[float, float], limits: tuple[float, float], ranges: ArrayLike
    ) -> Scan:
        """At the origin. `angles` are the first and the increment; `limits` are on the range."""
        values = np.array(ranges, dtype=float)
        if len(values) > MOST_RANGES:
            raise InputError(f"a scan may have {MOST_RANGES} ranges, not {len(values)}")
        if not (all(map(math.isfinite, angles)) and angles[1] and 0 <= limits[0] < limits[1]):
            raise InputError("scan has angles or range limits that cannot be used")
        is_too_close = values == -math.inf
        values[
            ~((values >= limits[0]) & (values <= limits[1]) & (values > 0) | (values == math.inf))
        ] = np.nan
        values[is_too_close] = max(limits[0], 1e-3)
        if np.isnan(values).all():
            raise InputError("scan holds no valid range")
        return cls(0.0, 0.0, *angles, values, limits[1])

    def seen_from(self, x: float, y: float, yaw: float, upside_down: bool = False) -> Scan:
        sign = -1 if upside_down else 1
        return self._replace(
            x=x, y=y, first_angle=yaw + sign * self.first_angle, increment=sign * self.increment
        )

    def shows(self, x: Array, y: Array, depth: Array) -> np.ndarray:
        """Whether a beam reaches to within `depth` of each point."""
        turn = (np.arctan2(y - self.y, x - self.x) - self.first_angle) * math.copysign(
            1, self.increment
        )
        step = abs(self.increment)
        beams = ((turn + step / 2) % math.tau // step).astype(int)
        ranges = np.minimum(self.ranges.take(beams, mode="clip"), self.reach)
        result: np.ndarray = (beams < len(self.ranges)) & (
            ranges > np.hypot(x - self.x, y - self.y) - depth
        )
        return result
