"""The exact distance between the robot's body and moving ellipses, between samples too."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nmpc_ros.core.arrays import Array, Matrix, Vector
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.ellipse import Obstacle, measure
from nmpc_ros.robots.body import Body

_SPACING = 0.02  # m between the points that are tested
_MOST_POINTS = 1000.0  # in one step
_STANDING = 0.15  # m/s
WALKING = 1.2  # m/s; a slower obstacle is taken to be as unpredictable as one this fast
_measure = kernel(measure)


class _Query(Struct):
    poses: Matrix
    discs: Matrix  # the points of the body that are tested
    radius: float
    spread: float  # from its origin to the furthest of them
    age: float  # the age of the ellipses at the first pose
    step: float
    ellipses: Matrix
    far: float
    distances: Vector


class Clearance:
    """Poses are rows of x, y and yaw. Beyond `far`, gaps are lower bounds, which cost little."""

    def __init__(self, step: float) -> None:
        self._moving = _Query(step=step)
        self._standing = _Query(poses=np.zeros((1, 3)), distances=np.zeros(1))
        self._by_obstacle = bind(_by_obstacle, self._moving)
        self.standing_gap = bind(_standing_gap, self._standing)  # from `pose`, into `gap`
        self.pose, self.gap = self._standing.poses[0], self._standing.distances
        self.stamp = 0.0
        self._take([])

    def set_body(self, body: Body, far: float = math.inf) -> None:
        for query in (self._moving, self._standing):
            query.discs, query.far = np.ascontiguousarray(body.sample_points), far + body.radius
            query.spread, query.radius = body.reach - body.radius, body.radius

    def set_obstacles(self, stamp: float, obstacles: Sequence[Obstacle]) -> None:
        self.stamp = stamp
        if obstacles or self.obstacles:
            self._take(obstacles)

    def _take(self, obstacles: Sequence[Obstacle]) -> None:
        self.obstacles: Sequence[Obstacle] = obstacles
        self.ellipses: Array = np.array([o.ellipse for o in obstacles], float).reshape(-1, 7)
        self.speeds: Array = np.hypot(self.ellipses[:, 5], self.ellipses[:, 6])
        self.is_standing, self.has_moving = self.speeds < _STANDING, bool(self.speeds.any())
        self._standing.ellipses = self.standing_ellipses = self.ellipses[self.is_standing]
        self._moving.ellipses, self._moving.distances = self.ellipses, np.zeros(len(obstacles))

    def gaps(self, poses: Array, start: float) -> Array:
        """The least gap to each obstacle, for poses a step apart from the time `start`."""
        self._moving.poses, self._moving.age = np.ascontiguousarray(poses), start - self.stamp
        self._by_obstacle.run()
        return self._moving.distances - self._moving.radius


@kernel
def disc_centre(pose: Vector, disc: Vector) -> tuple[float, float]:
    if disc[0] == 0.0 and disc[1] == 0.0:
        return pose[0], pose[1]
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return pose[0] + cos * disc[0] - sin * disc[1], pose[1] + sin * disc[0] + cos * disc[1]


def _by_obstacle(query: _Query) -> int:
    last = query.poses.shape[0] - 1
    for i in range(query.distances.size):
        ellipse, least = query.ellipses[i], math.inf
        for k in range(max(last, 1)):
            after = min(k + 1, last)
            times = query.age + k * query.step, (after - k) * query.step
            least = _least_between(query, ellipse, query.poses[k], query.poses[after], times, least)
        query.distances[i] = least
    return 0


@kernel
def _least_between(
    query: _Query,
    ellipse: Vector,
    pose: Vector,
    later: Vector,
    times: tuple[float, float],
    least: float,
) -> float:
    """`times` are the ellipse's age at the first pose, and how much later the second is."""
    (age, span), (x, y, a, b, _, vx, vy) = times, ellipse
    x, y = x + age * vx, y + age * vy
    move = abs(later[0] - pose[0] - span * vx) + abs(later[1] - pose[1] - span * vy)
    bound = math.sqrt((pose[0] - x) ** 2 + (pose[1] - y) ** 2) - move - query.spread - max(a, b)
    if bound >= min(least, query.far):
        return min(least, float(bound))
    for disc in query.discs:
        (x0, y0), (x1, y1) = disc_centre(pose, disc), disc_centre(later, disc)
        along = x1 - x0 - span * vx, y1 - y0 - span * vy
        least = _least_along(ellipse, (x0 - x, y0 - y), along, least, query.far)
    return least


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


def _standing_gap(query: _Query) -> int:
    pose, least = query.poses[0], math.inf
    for ellipse in query.ellipses:
        least = _least_between(query, ellipse, pose, pose, (0.0, 0.0), least)
    query.distances[0] = least - query.radius
    return 0
