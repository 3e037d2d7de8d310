"""The true clearance between a robot's body and the obstacles. It is negative in a collision."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nmpc_ros.core.arrays import Array
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.occupancy import OCCUPIED, Occupancy
from nmpc_ros.robots.body import Body

Pose = tuple[float, float, float]
Points = NDArray[Any]  # as x + iy


def clearance_to_ellipses(body: Body, pose: Pose, ellipses: Sequence[Ellipse]) -> float:
    if not ellipses:
        return math.inf
    probes, rows, least = _in_world(body.sample_points, pose), np.array(ellipses, float), math.inf
    centres = rows[:, 0] + 1j * rows[:, 1]
    bounds = np.abs(probes[:, None] - centres) - rows[:, 2:4].max(axis=1)
    for index in np.argsort(bounds, axis=None):
        probe, number = divmod(int(index), len(ellipses))
        if bounds[probe, number] >= least:
            break
        point = complex(probes[probe])
        least = min(least, ellipses[number].distance(point.real, point.imag))
    return _signed(least, body, pose, centres) - body.radius


class MapClearance:
    """Occupied cells are solid squares."""

    def __init__(self, grid: Occupancy) -> None:
        self._grid = grid
        solid = np.pad(grid.cells >= OCCUPIED, 2)
        inner = solid[1:-1, 1:-1]
        sides = solid[:-2, 1:-1], solid[2:, 1:-1], solid[1:-1, :-2], solid[1:-1, 2:]
        is_edge = np.logical_or.reduce([side != inner for side in sides])
        self._walls, self._beside = _Squares(is_edge & inner), _Squares(is_edge & ~inner)

    def clearance(self, body: Body, pose: Pose) -> float:
        grid = self._grid
        if not len(self._walls.centres):
            return math.inf
        origin = complex(pose[0] - grid.x, pose[1] - grid.y) * cmath.exp(-1j * grid.yaw)
        pose = origin.real, origin.imag, pose[2] - grid.yaw
        probes = _in_world(body.sample_points, pose) / grid.resolution
        rows, columns = np.floor([probes.imag, probes.real]).astype(int)
        on_map = (rows >= 0) & (rows < len(grid.cells)) & (columns >= 0)
        on_map &= columns < grid.cells.shape[1]
        inside = probes[on_map][grid.cells[rows[on_map], columns[on_map]] >= OCCUPIED]
        if len(inside):
            depth = max(self._beside.distance(probe) for probe in inside[:, None])
            return -grid.resolution * depth - body.radius
        gap = grid.resolution * self._walls.distance(probes)
        if body.is_polygon:
            near = self._walls.near(origin / grid.resolution, body.reach / grid.resolution)
            return _signed(gap, body, pose, near * grid.resolution)
        return gap - body.radius


class _Squares:
    """In units of a cell. The mask has a border of one cell round the map."""

    _CORNER = math.sqrt(0.5) - 0.5  # how much further from its centre a corner is than a side

    def __init__(self, mask: NDArray[np.bool_]) -> None:
        from scipy.spatial import cKDTree  # slow to import, and most runs have no map

        points = np.argwhere(mask)[:, ::-1] - 0.5
        self.centres: Points = points @ [1, 1j]
        self._tree: Any = cKDTree(points)

    def near(self, point: complex, reach: float) -> Points:
        centres: Points = self.centres[self._tree.query_ball_point((point.real, point.imag), reach)]
        return centres

    def distance(self, points: Points) -> float:
        """The least distance from any of the points to any square."""
        to_centres = self._tree.query(np.column_stack([points.real, points.imag]))[0]
        reach = to_centres.min() + self._CORNER + 1e-9
        offsets = np.concatenate([self.near(p, reach) - p for p in points[to_centres <= reach]])
        return float(np.hypot(*np.maximum(np.abs([offsets.real, offsets.imag]) - 0.5, 0)).min())


def _in_world(points: Array, pose: Pose) -> Points:
    placed: Points = complex(*pose[:2]) + cmath.exp(1j * pose[2]) * (points @ [1, 1j])
    return placed


def _signed(gap: float, body: Body, pose: Pose, centres: Points) -> float:
    """A polygon's probes are on its outline, so they cannot tell that a post is wholly inside."""
    if not body.is_polygon:
        return gap
    rays = _in_world(body.points, pose) - centres[:, None]
    windings = np.angle(np.roll(rays, -1, axis=1) * rays.conj()).sum(axis=1)
    return -abs(gap) if (np.abs(windings) > math.pi).any() else gap
