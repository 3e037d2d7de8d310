"""The exact distance between the robot's discs and moving ellipses, between samples too."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nmpc_ros.arrays import Array, Matrix, Vector
from nmpc_ros.kernels.loops import bind, kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.world.ellipse import Obstacle, measure

_SPACING = 0.02  # m between the points that are tested
_MOST_POINTS = 1000.0  # in one step
_STANDING = 0.15  # m/s
_measure = kernel(measure)


class _Query(Struct):
    poses: Matrix
    discs: Matrix
    age: float  # of the ellipses at the first pose
    step: float
    ellipses: Matrix
    far: float
    distances: Vector


class Clearance:
    """Poses are rows of x, y and yaw. Distances are from the discs' centres.

    Beyond `far` they are only lower bounds, which cost next to nothing.
    """

    def __init__(self, step: float, discs: Array) -> None:
        self.discs = discs
        self._moving, self._standing = _Query(step=step, discs=discs), _Query(discs=discs)
        self._by_obstacle = bind(_by_obstacle, self._moving)
        self._by_pose = bind(_by_pose, self._standing)
        self.set_far(math.inf)
        self.set_obstacles(0.0, [])

    def set_far(self, far: float) -> None:
        self._moving.far = self._standing.far = far

    def set_obstacles(self, stamp: float, obstacles: Sequence[Obstacle]) -> None:
        self.stamp, self.obstacles = stamp, obstacles
        self.ellipses: Array = np.array([o.ellipse for o in obstacles], float).reshape(-1, 7)
        self._moving.ellipses, self._moving.distances = self.ellipses, np.zeros(len(obstacles))

    @property
    def standing_ellipses(self) -> Array:
        result: Array = self.ellipses[np.hypot(*self.ellipses[:, 5:].T) < _STANDING]
        return result

    def distances(self, poses: Array, start: float) -> Array:
        """The least distance to each obstacle, for poses a step apart from the time `start`."""
        self._moving.poses, self._moving.age = np.ascontiguousarray(poses), start - self.stamp
        self._by_obstacle.run()
        return self._moving.distances.copy()

    def least(self, poses: Array, start: float) -> float:
        return float(self.distances(poses, start).min(initial=math.inf))

    def standing(self, poses: Array) -> Array:
        """The least distance at each pose to the obstacles that stand still."""
        query = self._standing
        query.poses, query.distances = np.ascontiguousarray(poses), np.empty(len(poses))
        query.ellipses = self.standing_ellipses
        self._by_pose.run()
        return query.distances


@kernel
def disc_centre(pose: Vector, disc: Vector) -> tuple[float, float]:
    if disc[0] == 0.0 and disc[1] == 0.0:
        return pose[0], pose[1]
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return pose[0] + cos * disc[0] - sin * disc[1], pose[1] + sin * disc[0] + cos * disc[1]


def _by_obstacle(query: _Query) -> int:
    last = query.poses.shape[0] - 1
    for i in range(query.distances.size):
        query.distances[i] = math.inf
    for disc in query.discs:
        for k in range(max(last, 1)):
            after = min(k + 1, last)
            (x0, y0), (x1, y1) = (
                disc_centre(query.poses[k], disc),
                disc_centre(query.poses[after], disc),
            )
            age, span = query.age + k * query.step, (after - k) * query.step
            for i in range(query.distances.size):
                x, y, _, _, _, vx, vy = query.ellipses[i]
                start, move = (
                    (x0 - x - age * vx, y0 - y - age * vy),
                    (x1 - x0 - span * vx, y1 - y0 - span * vy),
                )
                query.distances[i] = _least_along(
                    query.ellipses[i], start, move, query.distances[i], query.far
                )
    return 0


@kernel
def _least_along(
    ellipse: Vector, start: tuple[float, float], move: tuple[float, float], least: float, far: float
) -> float:
    a, b, yaw = float(ellipse[2]), float(ellipse[3]), float(ellipse[4])
    length = math.sqrt(move[0] ** 2 + move[1] ** 2)
    bound = math.sqrt(start[0] ** 2 + start[1] ** 2) - length - max(a, b)
    if bound >= min(least, far):
        return min(least, bound)
    part = 0.0
    while True:
        here = _measure(start[0] + part * move[0], start[1] + part * move[1], a, b, yaw)[0]
        least = min(least, here)
        if part == 1.0 or here - least >= length * (1.0 - part):
            return least
        # The distance cannot fall faster than the point moves.
        part = min(part + max(here - least, _SPACING, length / _MOST_POINTS) / length, 1.0)


def _by_pose(query: _Query) -> int:
    for k in range(query.poses.shape[0]):
        least = math.inf
        for disc in query.discs:
            x, y = disc_centre(query.poses[k], disc)
            for ellipse in query.ellipses:
                least = _least_along(
                    ellipse, (x - ellipse[0], y - ellipse[1]), (0.0, 0.0), least, query.far
                )
        query.distances[k] = least
    return 0
