"""Seeded tasks that are known to be feasible: across clutter, or between two places in a map.

A flood fill checks that a path exists. It shares no code with the controller's planner.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.occupancy import FREE, OCCUPIED, Occupancy
from nmpc_ros.robots.registry import find_robot

# In metres for the default differential drive, and in proportion for any other robot.
_SIZE, _CELL, _ROOM = (10.0, 6.0), 0.05, 1.0  # the last is round the start and the goal
_USUAL = 0.35, 0.7, 0.7  # half width and reach with the margin, and turning radius
_NEAREST, _FURTHEST = 2.0, 12.0  # from the start to a goal in a map
_SLACK = 1.2  # a corridor is this much wider than the robot with its margins
_ATTEMPTS = 10_000


class TaskRequirements(NamedTuple):
    """The space and time that a task must leave this robot to be feasible."""

    scale: float = 1.0
    corridor: float = _SLACK * _USUAL[0]  # m from the corridor's middle to any obstacle
    room: float = _ROOM  # m round the start and the goal
    speed: float = 1.0
    manoeuvres: bool = True  # otherwise it starts towards the goal, and arrives facing anywhere

    @classmethod
    def of(cls, settings: ControllerSettings) -> TaskRequirements:
        robot, body = find_robot(settings.robot), settings.body
        robot.build(settings.horizon, settings.step, settings.integration)
        robot.tune(settings.tuning)
        mobility, size = robot.mobility, body.half_width + settings.margin
        reach, radius = body.reach + settings.margin, mobility.turning_radius
        scale = max(size / _USUAL[0], reach / _USUAL[1], radius / _USUAL[2])
        manoeuvres = not radius or mobility.reverse > 0
        return cls(
            scale,
            _SLACK * size + (0.0 if manoeuvres else radius / 2),
            _SLACK * reach + radius / (2 if manoeuvres else 1),
            min(mobility.fastest, settings.cruise_speed),
            manoeuvres,
        )

    def task(self, start: list[float], goal: list[float], detour: float) -> dict[str, Any]:
        """Its duration allows for a path `detour` times as long as the straight line."""
        bearing, distance = (
            math.atan2(goal[1] - start[1], goal[0] - start[0]),
            math.dist(start[:2], goal[:2]),
        )
        if not self.manoeuvres:
            start, goal = [*start[:2], bearing + start[2] / 8], goal[:2]
        duration = min(round(20 + detour * distance / self.speed), 3600)
        return {"start": start, "goal": goal, "duration": duration}


_DEFAULT_REQUIREMENTS = TaskRequirements()


def cluttered_world(
    seed: Any, required: TaskRequirements = _DEFAULT_REQUIREMENTS, *, laser: bool = False
) -> dict[str, Any]:
    """Parameters for a run across 8 to 16 ellipses, between poses that face anywhere."""
    random, scale = np.random.default_rng(seed), required.scale
    for _ in range(_ATTEMPTS):
        start, goal = ([x, *random.uniform([1, -math.pi], [5, math.pi])] for x in (1.0, 9.0))
        count = random.integers(8, 17)
        ellipses = random.uniform([2, 0, 0.15, 0.1, 0], [8, 6, 0.9, 0.45, math.pi], (count, 5))
        if _has_path(
            ellipses, start, goal, required.corridor / scale, max(_ROOM, required.room / scale)
        ):
            break
    else:
        raise InputError("no cluttered world is passable for this robot: give it a map")
    ellipses[:, :4] *= scale
    start, goal = ([scale * x, scale * float(y), float(yaw)] for x, y, yaw in (start, goal))
    rows = np.pad(ellipses, ((0, 0), (0, 2 * laser))).ravel().tolist()
    return required.task(start, goal, 5.0) | {"things" if laser else "ellipses": rows}


def _has_path(
    ellipses: np.ndarray, start: list[float], goal: list[float], corridor: float, room: float
) -> bool:
    x, y = np.meshgrid(*(np.arange(0, size, _CELL) for size in _SIZE), indexing="ij")
    is_free = np.ones(x.shape, bool)
    for cx, cy, a, b, yaw in ellipses:
        local = (x - cx + 1j * (y - cy)) * np.exp(-1j * yaw)
        is_free &= np.hypot(local.real / a, local.imag / b) > 1
    distances = _CELL * ndimage.distance_transform_edt(is_free)
    regions, _ = ndimage.label(distances > corridor)
    ends = [(round(pose[0] / _CELL), round(pose[1] / _CELL)) for pose in (start, goal)]
    return all(distances[end] > room for end in ends) and regions[ends[0]] == regions[ends[1]]


class MapTasks:
    """Samples starts and goals from a map's free space. Unknown cells count as occupied."""

    def __init__(self, grid: Occupancy, required: TaskRequirements) -> None:
        self._grid, self._required = grid, required
        is_free = np.pad((grid.cells >= FREE) & (grid.cells < OCCUPIED), 1)
        # Less half a cell, from a wall's centre to its side.
        gaps = grid.resolution * (ndimage.distance_transform_edt(is_free)[1:-1, 1:-1] - 0.5)
        self._is_corridor, self._is_end = gaps > required.corridor, gaps > required.room
        self._ends = np.flatnonzero(self._is_end)

    def sample(self, seed: Any) -> dict[str, Any]:
        """Parameters for a run between two places, that a nearby path connects."""
        random, required, cell = np.random.default_rng(seed), self._required, self._grid.resolution
        reach = round(_FURTHEST * required.scale / cell)
        for _ in range(200 if len(self._ends) else 0):
            start = np.array(np.unravel_index(random.choice(self._ends), self._is_end.shape))
            corner = np.maximum(start - reach, 0)
            near = tuple(map(slice, corner, start + reach))
            regions, _ = ndimage.label(self._is_corridor[near])
            is_joined = regions == regions[tuple(start - corner)]
            goals = corner + np.argwhere(is_joined & self._is_end[near])
            goals = goals[cell * np.hypot(*(goals - start).T) >= _NEAREST * required.scale]
            if len(goals):
                first, last = (self._pose(end, random) for end in (start, random.choice(goals)))
                task = required.task(first, last, 5.0)
                search = 4 * _FURTHEST * required.scale / required.speed  # it does not know the map
                return task | {"duration": min(task["duration"] + round(search), 3600)}
        raise InputError(
            f"the map has no two places {_NEAREST * required.scale:.1f} m apart, with "
            f"{required.room:.2f} m free around each and a corridor "
            f"{2 * required.corridor:.2f} m wide between them"
        )

    def _pose(self, cell: np.ndarray, random: np.random.Generator) -> list[float]:
        grid = self._grid
        place = grid.resolution * complex(cell[1] + 0.5, cell[0] + 0.5) * np.exp(1j * grid.yaw)
        return [
            grid.x + float(place.real),
            grid.y + float(place.imag),
            random.uniform(-1, 1) * math.pi,
        ]
