"""Our obstacles as Nav2's local costmap, for the collision checks of its behaviours and docking."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.settings.declare import setting
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.occupancy import FREE, OCCUPIED, UNSEEN, Occupancy
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.view import View
from nmpc_ros.robots.body import MOST_CORNERS, Body

LETHAL = 100
_SIDES = 16  # of the polygon round a disc


@dataclass(frozen=True)
class CostmapSettings(ObstacleSettings):
    outline: tuple[float, ...] = setting(
        (),
        "m",
        "The published footprint",
        columns=("x", "y"),
        rows=MOST_CORNERS,
        within=(-100, 100),
    )
    mask_topics: str = setting("", "", "Keep-out masks, used only if published", live=False)
    costmap_size: float = setting(6.0, "m", "The side length of the local costmap", within=(1, 30))


def outline_of(body: Body) -> tuple[float, ...]:
    """The body's polygon, or a convex polygon that encloses its discs."""
    corners = body.points
    if not body.is_polygon:
        angles = np.arange(_SIDES) * math.tau / _SIDES
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        reach = (normals @ body.points.T).max(axis=1) + body.radius
        sides = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
        offsets = np.column_stack([reach, np.roll(reach, -1)])
        corners = np.linalg.solve(sides, offsets[..., None])
    return tuple(np.round(corners, 4).ravel().tolist())


def costmap_of(view: View, centre: tuple[float, float], settings: CostmapSettings) -> Occupancy:
    """Unseen space is free, as it is in Nav2's. With a fault all is unknown, so nothing moves."""
    cell, grid = settings.resolution, view.grid
    size = math.ceil(settings.costmap_size / cell)
    left, bottom = (round(place / cell - size / 2) for place in centre)
    cells = np.full((size, size), UNSEEN if view.fault else FREE, np.int8)
    costmap = Occupancy(cells, cell, left * cell, bottom * cell)
    if view.fault:
        return costmap
    if grid is not None:
        shifts = bottom - round(grid.y / cell), left - round(grid.x / cell)
        target, source = zip(*map(_overlap, shifts, cells.shape, grid.cells.shape), strict=True)
        cells[target][grid.cells[source] >= OCCUPIED] = LETHAL
    for obstacle in view.obstacles:
        _draw(obstacle.ellipse.grown(cell / math.sqrt(2)), costmap)
    return costmap


def _overlap(shift: int, size: int, other_size: int) -> tuple[slice, slice]:
    start = max(-shift, 0)
    end = max(min(size, other_size - shift), start)
    return slice(start, end), slice(start + shift, end + shift)


def _draw(ellipse: Ellipse, costmap: Occupancy) -> None:
    centres = (np.arange(len(costmap.cells)) + 0.5) * costmap.resolution
    east, north = costmap.x + centres - ellipse.x, costmap.y + centres - ellipse.y
    columns, rows = (np.flatnonzero(np.abs(d) <= max(ellipse.a, ellipse.b)) for d in (east, north))
    offsets = (east[columns] + 1j * north[rows, None]) * np.exp(-1j * ellipse.yaw)
    row, column = np.nonzero(np.hypot(offsets.real / ellipse.a, offsets.imag / ellipse.b) <= 1)
    costmap.cells[rows[row], columns[column]] = LETHAL
