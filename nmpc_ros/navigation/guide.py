"""A way from the robot to a pose nearby, round the obstacles that stand still.

The optimiser looks only a few seconds ahead, so it cannot find its way out of a pocket or choose a
manoeuvre. The guide gives it a path that needs neither.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.kernels.loops import bind
from nmpc_ros.navigation.car_search import empty_car_search, search
from nmpc_ros.navigation.grid import MOST_CELLS, empty_grid, flood, trace
from nmpc_ros.robots.robot import Mobility

_BORDER = 4.0  # m of grid round the robot and the target
_WIDER_ARCS = 1.25  # than the tightest, so that some steering is left for corrections


class Body(NamedTuple):
    discs: Array
    need: float  # from each disc's centre to any obstacle
    now: float  # the least such distance at present


class Detour(NamedTuple):
    points: Array
    signs: Array


class Guide:
    def __init__(self, is_car: bool) -> None:
        self._grid = grid = empty_grid()
        self._flood = bind(flood, grid)
        self._car = empty_car_search(grid) if is_car else None
        self._finish = bind(search, self._car) if self._car else bind(trace, grid)

    def find(
        self,
        pose: Array,
        target: Array,
        ellipses: Array,
        body: Body,
        mobility: Mobility,
        shortest: float = 0.0,
    ) -> Detour | None:
        """The target's yaw matters to a car only, and may be NaN."""
        grid, car = self._grid, self._car
        border = max(_BORDER, 3 * mobility.turning_radius)
        low, high = np.minimum(pose, target)[:2] - border, np.maximum(pose, target)[:2] + border
        grid.cell = max(
            min(0.05, body.need / 5), 1.02 * math.sqrt(np.prod(high - low) / MOST_CELLS)
        )
        (grid.left, grid.bottom), (grid.across, grid.up) = low, (high - low) / grid.cell + 1
        grid.ellipses, grid.start[:], grid.target[:] = ellipses, pose, target
        grid.need, grid.start_need = body.need - 0.5 * grid.cell, body.now - 0.8 * grid.cell
        grid.start_reach = 2 * body.need + float(np.abs(body.discs).max())
        grid.stop_at_target = car is None
        if car is None:
            found = self._flood.run() and self._finish.run()
        else:
            # The flood is that of the first disc.
            cos, sin, (ahead, aside) = math.cos(pose[2]), math.sin(pose[2]), body.discs[0]
            grid.start[:2] += cos * ahead - sin * aside, sin * ahead + cos * aside
            self._flood.run()
            grid.start[:] = pose
            car.discs, car.radius = body.discs, _WIDER_ARCS * mobility.turning_radius
            car.can_reverse, car.shortest = mobility.reverse > 0, shortest
            found = self._finish.run()
        way = grid.way[: grid.count]
        return Detour(way[:, :2].copy(), way[:-1, 2].copy()) if found else None
