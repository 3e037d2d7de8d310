"""The grid's obstacles in the optimal control problem, as half-planes.

At each stage, each quarter of the body gets one half-plane, which keeps it clear of the nearest
obstacle in that quarter. So a wall of any shape costs four rows, and the robot's true outline is
used.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array, Matrix, Tensor, Vector
from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.footprint import Footprint, nearest_to
from nmpc_ros.navigation.local_map import Cells, cells_round, mark_at, trimmed
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Robot

_QUARTERS = 4
_CORE = 0.2  # the least ρ in the field, which is singular at zero


class _Planes(Struct):
    cells: Cells
    footprint: Footprint
    middle: Vector  # the centre of the body's bounding box
    rollout: Matrix
    wanted: Matrix
    stray: float
    margin: float
    far: float
    penalty: float
    gain: float
    # By stage and quarter: the normal, the offset along it, and the point of the body.
    planes: Tensor
    gaps: Matrix
    lower: Matrix
    l1: Matrix
    l2: Matrix
    weights: Matrix


class CollisionConstraints:
    def __init__(
        self, robot: Robot, surroundings: Surroundings, rollout: Array, wanted: Array
    ) -> None:
        """`rollout` will hold the last plan's poses, and `wanted` the reference's."""
        self._surroundings, problem, body = surroundings, robot.problem, surroundings.body
        x, y, yaw = robot.model.states[robot.pose.tolist()].nonzeros()
        cos, sin, planes = ca.cos(yaw), ca.sin(yaw), ca.SX.sym("plane", 5, _QUARTERS)
        nx, ny, offset, ahead, aside = (row.T for row in ca.vertsplit(planes))
        spare = (
            nx * (x + cos * ahead - sin * aside) + ny * (y + sin * ahead + cos * aside) - offset
        )  # the gap less the margin
        size, reach = scales = ca.SX.sym("size"), ca.SX.sym("reach")
        field = ca.fmax(1 / ca.fmax(1 + spare / size, _CORE) - 1 / reach, 0)
        self._scales = problem.add_parameter(list(scales), 1).value
        constraints = problem.add_constraint(spare, l1=0.0)
        later = range(1, problem.horizon + 1)
        self._planes = _Planes(
            cells=surroundings.local_map.cells,
            footprint=surroundings.footprint,
            middle=(body.points.min(axis=0) + body.points.max(axis=0)) / 2,
            rollout=rollout,
            wanted=wanted,
            planes=problem.add_parameter(planes, 0).value.reshape(-1, _QUARTERS, 5),
            gaps=np.zeros((problem.horizon + 1, _QUARTERS)),
            weights=problem.add_least_squares(field, 0, stages=later).weight,
            **{name: getattr(constraints, name) for name in ("lower", "l1", "l2")},
        )
        self._fill, self._is_empty = bind(_fill, self._planes), True

    def place(self, settings: ControllerSettings) -> None:
        """Linearise around the last plan's poses. Where that plan has strayed from the reference,
        it may be on the wrong side of an obstacle, so the reference's poses are used instead."""
        surroundings, planes, body = self._surroundings, self._planes, self._surroundings.body
        if surroundings.local_map.grid is None and self._is_empty:
            return
        self._is_empty, is_field = (
            surroundings.local_map.grid is None,
            surroundings.avoidance == "potential",
        )
        size = surroundings.size
        self._scales[:] = size, settings.potential.reach
        planes.margin, planes.stray = surroundings.margin, body.half_width
        planes.far = planes.margin + size * (min(settings.potential.reach, 4) if is_field else 1)
        planes.penalty, planes.gain = settings.obstacle_penalty, is_field * settings.potential.gain
        self._fill.run()


def _fill(planes: _Planes) -> int:
    is_through = False
    stray = _distance_to_reference(planes, planes.rollout[0]) + planes.stray
    for k in range(planes.gaps.shape[0]):
        if not is_through:
            pose = planes.rollout[k]
            _find_planes(
                planes,
                k,
                pose if _distance_to_reference(planes, pose) <= stray else planes.wanted[k],
            )
            # Inside a wall, the nearest exit may be on the far side. So keep the last planes.
            is_through = (
                k > 0 and _least(planes.gaps[k]) < min(_least(planes.gaps[0]), 0.0) - planes.margin
            )
        if is_through:
            copy(planes.planes[k], planes.planes[k - 1])
            copy(planes.gaps[k], planes.gaps[k - 1])
        for quarter in range(_QUARTERS if k else 0):
            is_used = planes.gaps[k, quarter] < planes.far
            planes.lower[k - 1, quarter] = 0.0 if is_used else -math.inf
            planes.l1[k - 1, quarter] = planes.l2[k - 1, quarter] = planes.penalty
            planes.weights[k - 1, quarter] = planes.gain if is_used else 0.0
    return 0


@kernel
def _distance_to_reference(planes: _Planes, pose: Vector) -> float:
    least = math.inf
    for x, y, _ in planes.wanted:
        least = min(least, (x - pose[0]) ** 2 + (y - pose[1]) ** 2)
    return math.sqrt(least)


@kernel
def _least(gaps: Vector) -> float:
    return float(min(gaps[0], gaps[1], gaps[2], gaps[3]))


@kernel
def _find_planes(planes: _Planes, k: int, pose: Vector) -> None:
    cells, footprint, gaps = planes.cells, planes.footprint, planes.gaps[k]
    x, y, yaw = pose
    cos, sin = math.cos(yaw), math.sin(yaw)
    fill(gaps, planes.far)
    left, right, bottom, top = cells_round(cells, x, y, footprint.reach + planes.far)
    for j in range(bottom, top):
        for i in range(*trimmed(cells.mark_words[j], left, right)):
            if not cells.marks[j, i]:
                continue
            mx, my = mark_at(cells, i, j)
            ahead, aside = cos * (mx - x) + sin * (my - y), cos * (my - y) - sin * (mx - x)
            quarter = int(ahead > planes.middle[0]) + 2 * int(aside > planes.middle[1])
            if ahead * ahead + aside * aside > (footprint.reach + max(gaps[quarter], 0.0)) ** 2:
                continue
            gap, near_x, near_y = nearest_to(footprint, ahead, aside)
            distance = gap + footprint.radius
            if gap < gaps[quarter] and abs(distance) > 1e-6:
                u, v = (near_x - ahead) / distance, (near_y - aside) / distance
                plane, gaps[quarter] = planes.planes[k, quarter], gap
                plane[0], plane[1] = cos * u - sin * v, sin * u + cos * v
                plane[2] = plane[0] * mx + plane[1] * my + footprint.radius + planes.margin
                plane[3], plane[4] = near_x, near_y
