"""Kernels that check the robot's exact footprint against the local map."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.local_map import Cells, cells_round, centre_of, mark_at, trimmed
from nmpc_ros.robots.body import Body


class Footprint(Struct):
    points: Matrix
    radius: float
    is_polygon: int
    reach: float


def set_footprint(footprint: Footprint, body: Body) -> None:
    footprint.points, footprint.radius = np.ascontiguousarray(body.points), body.radius
    footprint.is_polygon, footprint.reach = body.is_polygon, body.reach


@kernel
def nearest_to(footprint: Footprint, x: float, y: float) -> tuple[float, float, float]:
    """For a point in the body frame, returns its gap (negative inside) and the nearest disc centre
    or the nearest point of the polygon's outline."""
    points, least, near_x, near_y, is_inside = footprint.points, math.inf, 0.0, 0.0, False
    for k in range(points.shape[0]):
        px, py = points[k, 0], points[k, 1]
        if footprint.is_polygon:
            dx, dy = points[k - 1, 0] - px, points[k - 1, 1] - py
            is_inside ^= (py > y) != (py + dy > y) and x < px + dx * (y - py) / dy
            along = min(max(((x - px) * dx + (y - py) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            px, py = px + along * dx, py + along * dy
        square = (x - px) ** 2 + (y - py) ** 2
        if square < least:
            least, near_x, near_y = square, px, py
    return (-1.0 if is_inside else 1.0) * math.sqrt(least) - footprint.radius, near_x, near_y


@kernel
def gap_at(
    cells: Cells, footprint: Footprint, pose: tuple[float, float, float], far: float
) -> float:
    """The gap to the nearest occupied cell, capped at `far`."""
    (x, y, yaw), least = pose, far
    cos, sin = math.cos(yaw), math.sin(yaw)
    left, right, bottom, top = cells_round(cells, x, y, footprint.reach + far)
    for j in range(bottom, top):
        for i in range(*trimmed(cells.mark_words[j], left, right)):
            if not cells.marks[j, i]:
                continue
            mx, my = mark_at(cells, i, j)
            dx, dy = mx - x, my - y
            if dx * dx + dy * dy < (footprint.reach + least) ** 2:
                least = min(
                    least, nearest_to(footprint, cos * dx + sin * dy, cos * dy - sin * dx)[0]
                )
    return least


@kernel
def unseen_under(
    cells: Cells, footprint: Footprint, pose: tuple[float, float, float], room: float
) -> tuple[float, float]:
    """The centre of an unseen cell that is within `room` of the body there, or NaN."""
    x, y, yaw = pose
    cos, sin = math.cos(yaw), math.sin(yaw)
    left, right, bottom, top = cells_round(cells, x, y, footprint.reach + room)
    if cells.grid.size and (left >= right or bottom >= top):
        return x, y
    for j in range(bottom, top if cells.grid.size else 0):
        for i in range(*trimmed(cells.unseen_words[j], left, right)):
            if not cells.unseen[j, i]:
                continue
            cx, cy = centre_of(cells, i, j)
            dx, dy = cx - x, cy - y
            if nearest_to(footprint, cos * dx + sin * dy, cos * dy - sin * dx)[0] < room:
                return cx, cy
    return math.nan, math.nan
