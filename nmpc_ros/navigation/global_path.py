"""What the robot has been asked to do: a goal or a path, perhaps with headings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.odometry import wrapped

MOST_PATH_POINTS = 100_000
_ALIGNED = 0.5  # rad


@dataclass(frozen=True, eq=False)
class GlobalPath:
    """One point is a goal, several are a path, and none is an order to stop."""

    points: Array
    yaws: Array  # NaN where any heading will do; the last is the heading to arrive with
    heights: Array  # NaN keeps the present height; only flying robots use them
    later: tuple[tuple[float, GlobalPath], ...] = ()  # scheduled goals, with their start times
    visits_all: bool = False  # true for waypoints; any other path is joined where the robot is

    @classmethod
    def of(
        cls, points: ArrayLike, yaws: ArrayLike = math.nan, heights: ArrayLike = math.nan
    ) -> GlobalPath:
        try:
            places = np.array(points, dtype=float)
            places = places.reshape(-1, 2) if places.ndim == 1 else places
            yaws, heights = (
                np.broadcast_to(np.array(v, float), len(places)) for v in (yaws, heights)
            )
            if places.shape[1:] != (2,) or np.isinf(yaws).any():
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(
                "a path must be rows of x and y, with one yaw or one per point"
            ) from None
        require_path_length(len(places))
        if not (np.abs(places) <= 1e7).all() or (np.abs(heights) > 1e7).any():
            raise InputError("a goal or path holds a position that is not a usable number")
        return cls(places, yaws, heights)

    @classmethod
    def of_poses(
        cls, points: ArrayLike, yaws: ArrayLike, heights: ArrayLike = math.nan
    ) -> GlobalPath:
        """From the poses of a Path message.

        Grid planners leave all the orientations, or all but the last, at their default. Those ask
        for no heading, and for no driving in reverse.
        """
        global_path = cls.of(points, yaws, heights)
        angles = global_path.yaws.copy()
        if len(angles) > 1 and not angles.any():
            angles[:] = math.nan
        elif len(angles) > 2 and np.ptp(angles[:-1]) == 0:
            if angles[0] == 0 or abs(wrapped(angles[-1] - angles[0])) > _ALIGNED:
                angles[:-1] = math.nan
        elif len(angles) == 2 and angles[0] == 0 and abs(angles[1]) > _ALIGNED:
            angles[0] = math.nan
        return replace(global_path, yaws=angles)

    @cached_property
    def length(self) -> float:
        return float(np.hypot(*np.diff(self.points, axis=0).T).sum()) + 1e-9

    def is_like(self, other: GlobalPath, tolerance: float = 1e-6) -> bool:
        """Whether the two are equal. A schedule never is, so sending it again restarts it."""
        if self.later or other.later or self.points.shape != other.points.shape:
            return False
        return self.visits_all == other.visits_all and all(
            np.allclose(getattr(self, name), getattr(other, name), 0, tolerance, equal_nan=True)
            for name in ("points", "yaws", "heights")
        )

    def is_update_of(self, other: GlobalPath, distance: float, turn: float) -> bool:
        """Whether it has the same goal within these tolerances, or is the same path shifted."""
        if self.later or other.later or not (len(self.points) and len(other.points)):
            return False
        if len(self.points) == len(other.points) > 2 and self.visits_all == other.visits_all:
            lengths = (
                np.hypot(*np.diff(global_path.points, axis=0).T) for global_path in (self, other)
            )
            is_rigid = np.abs(np.cumsum(np.subtract(*lengths))).max() <= distance / 4
            if is_rigid and np.hypot(*(self.points - other.points).T).max() <= 3 * distance:
                return True
        yaws = float(self.yaws[-1]), float(other.yaws[-1])
        faces_alike = all(map(math.isnan, yaws)) or math.cos(yaws[0] - yaws[1]) >= math.cos(turn)
        is_near = math.dist(self.points[-1], other.points[-1]) <= distance
        return is_near and faces_alike and not (self.visits_all or other.visits_all)


def require_path_length(count: int) -> None:
    if count > MOST_PATH_POINTS + 1:
        raise InputError(f"a path may have {MOST_PATH_POINTS} points, not {count}")
