"""What the robot has been asked to do: a goal or a path, perhaps with headings."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.arrays import Array
from nmpc_ros.errors import InputError

MOST_PATH_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Route:
    """One point is a goal, several are a path, and none is an order to stop."""

    points: Array
    yaws: Array  # NaN where any will do; the last is the heading to arrive with
    heights: Array  # NaN to stay at the present one; only a robot that flies heeds them
    later: tuple[tuple[float, Route], ...] = ()  # each takes over so long after the start

    @classmethod
    def of(
        cls, points: ArrayLike, yaws: ArrayLike = math.nan, heights: ArrayLike = math.nan
    ) -> Route:
        places = np.array(points, dtype=float).reshape(-1, 2)
        require_path_length(len(places))
        yaws, heights = (np.broadcast_to(np.array(v, float), len(places)) for v in (yaws, heights))
        if not (np.abs(places) <= 1e7).all() or (np.abs(heights) > 1e7).any():
            raise InputError("a goal or path holds a position that is not a usable number")
        return cls(places, yaws, heights)

    def seen_from(self, x: float, y: float, yaw: float, z: float = 0.0) -> Route:
        """This route, given in a frame at that pose."""
        cos, sin = math.cos(yaw), math.sin(yaw)
        points = self.points @ np.array([[cos, sin], [-sin, cos]]) + (x, y)
        return Route.of(points, self.yaws + yaw, self.heights + z)

    def is_like(self, other: Route, tolerance: float = 1e-6) -> bool:
        """A schedule is never like another: giving it again starts it again."""
        if self.later or other.later or self.points.shape != other.points.shape:
            return False
        return all(
            np.allclose(getattr(self, name), getattr(other, name), 0, tolerance, equal_nan=True)
            for name in ("points", "yaws", "heights")
        )


def require_path_length(count: int) -> None:
    if count > MOST_PATH_POINTS + 1:
        raise InputError(f"a path may have {MOST_PATH_POINTS} points, not {count}")
