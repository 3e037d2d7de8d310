"""The robot's footprint: some discs of one radius, or a polygon."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

MOST_CORNERS = 64
_SAMPLE_POINTS = 96  # around a polygon
_MOST_DISCS = 6  # to cover a polygon


@dataclass(frozen=True, eq=False)
class Body:
    points: Array  # on the body: the discs' centres, or the polygon's corners in order
    radius: float  # of the discs; zero for a polygon
    is_polygon: bool = False

    @classmethod
    def of_polygon(cls, corners: Array) -> Body:
        corners = corners[np.any(corners != np.roll(corners, 1, axis=0), axis=1)]
        starts = corners @ [1, 1j]
        ends = np.roll(starts, -1)
        if len(corners) < 3 or abs((starts.conj() * ends).imag.sum()) < 1e-6:
            raise InputError(
                "a polygon needs three or more corners, in order, that enclose an area"
            )
        sides = [((p[:, None] - starts) * (ends - starts).conj()).imag for p in (starts, ends)]
        straddles = sides[0] * sides[1] < -1e-18
        if (straddles & straddles.T).any():
            raise InputError("the polygon's edges cross: give its corners in order")
        return cls(corners, 0.0, is_polygon=True)

    @cached_property
    def reach(self) -> float:
        """The circumscribed radius: the room that the robot needs to turn on the spot."""
        return float(np.hypot(*self.points.T).max()) + self.radius

    @cached_property
    def half_width(self) -> float:
        """The distance from the body's x axis to its furthest side."""
        return float(np.abs(self.points[:, 1]).max()) + self.radius

    @property
    def is_round(self) -> bool:
        return not self.points.any()

    @cached_property
    def sample_points(self) -> Array:
        """Points whose least distance to an obstacle, minus `radius`, is the body's distance."""
        return self.outline(_SAMPLE_POINTS)

    def outline(self, count: int) -> Array:
        """The discs' centres, or about so many points round the polygon, its corners among them."""
        if not self.is_polygon:
            return self.points
        ends = np.roll(self.points, -1, axis=0)
        lengths = np.hypot(*(ends - self.points).T)
        counts = np.ceil(count * lengths / lengths.sum()).astype(int)
        edges = zip(self.points, ends, counts, strict=True)
        return np.vstack([np.linspace(*edge, endpoint=False) for edge in edges])

    @cached_property
    def cover(self) -> Body:
        """Discs that cover it: for a polygon, a row along the longer side of its box."""
        if not self.is_polygon:
            return self
        low, size = self.points.min(axis=0), np.ptp(self.points, axis=0)
        count = min(math.ceil(3 * size.max() / size.min()), _MOST_DISCS)
        centres = np.tile(low + size / 2, (count, 1))
        long = int(size.argmax())
        centres[:, long] = low[long] + size[long] * (np.arange(count) + 0.5) / count
        return Body(centres, math.hypot(size.min(), size.max() / count) / 2)
