"""Plans a path from the robot to a target, around stationary obstacles.

The optimiser looks only a few seconds ahead, so it cannot leave a dead end or choose a manoeuvre.
The local planner gives it a path that needs neither. It treats unseen space as free. It does a
fixed amount of work in each cycle, so that runs repeat on any computer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.navigation import grid_astar
from nmpc_ros.navigation.grid_astar import FAILED, FOUND, UNFINISHED
from nmpc_ros.navigation.hybrid_astar import HybridAStar, empty_hybrid_astar, search
from nmpc_ros.navigation.local_path import Detour
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Mobility

_WORK = 300_000  # grid A* cells per second
_HEURISTIC_WEIGHT = 1.1
_WIDER_ARCS = 1.25  # times the turning radius, to leave some steering for corrections
_AIM = 0.13  # rad of heading error allowed at the start; half that for a short manoeuvre
_SPIN = 3  # the robot stops for a turn on the spot of at least this many rows


class Request(NamedTuple):
    lead: Array  # points driven during the search, which starts at the last of them
    sign: float  # of the lead
    yaw: float  # at the start
    target: Array  # a pose, whose yaw may be NaN and matters only to hybrid A*
    near_enough: float
    border: float  # of the search area, around the start and the target
    turning: float  # the extra cost per metre of setting off backwards
    is_hybrid: bool
    shortest: float = 0.0
    may_reverse_unseen: bool = False
    blacklist: Sequence[tuple[float, float, float]] = ()


class LocalPlanner:
    def __init__(self, surroundings: Surroundings, period: float, needs_hybrid: bool) -> None:
        self._surroundings, self._budget = surroundings, round(_WORK * period)
        self._astar = astar = grid_astar.empty_grid_astar(surroundings.local_map.cells)
        steps = grid_astar.begin, grid_astar.expand, grid_astar.trace, grid_astar.path_cost
        self._begin, self._expand, self._trace, self._path_cost = (bind(s, astar) for s in steps)
        if needs_hybrid:
            self._search = bind(search, self._hybrid)

    @cached_property
    def _hybrid(self) -> HybridAStar:
        return empty_hybrid_astar(self._astar, self._surroundings.footprint)

    def new_cycle(self) -> None:
        self._astar.budget = self._budget

    def start(self, request: Request, mobility: Mobility) -> None:
        surroundings, astar, body = self._surroundings, self._astar, self._surroundings.body
        self._request, self._mobility, self._is_grid_done = request, mobility, False
        self._map_origin, cell = surroundings.local_map.origin, astar.cells.cell
        astar.start[:], astar.target[:] = (*request.lead[-1], request.yaw), request.target
        corners = np.array([astar.start[:2], astar.target[:2]])
        astar.box[:] = *corners.min(axis=0) - request.border, *corners.max(axis=0) + request.border
        astar.half_width, astar.margin = body.half_width, surroundings.margin
        astar.allowance, astar.blacklist = 0.5 * cell, np.array(request.blacklist).reshape(-1, 3)
        astar.comfort, astar.turning = max(surroundings.comfort, cell), request.turning
        gap = surroundings.check_static(astar.start[None], surroundings.margin).gaps[0]
        self._gap, astar.start_gap = gap, gap - 0.8 * cell
        astar.start_reach = body.reach + body.half_width + 2 * surroundings.margin
        astar.near_enough = max(request.near_enough, 0.71 * cell)
        astar.heuristic_weight, astar.beyond = _HEURISTIC_WEIGHT, 0.0
        if request.is_hybrid:
            hybrid = self._hybrid
            hybrid.size, hybrid.shortest = 0, request.shortest
            hybrid.can_reverse, hybrid.can_spin = mobility.reverse > 0, not mobility.turning_radius
            hybrid.radius = _WIDER_ARCS * mobility.turning_radius or 1.5 * body.reach
            hybrid.step = max(0.22 * hybrid.radius, 2.4 * cell)
            hybrid.sample_points, hybrid.may_reverse_unseen = (
                body.outline(32),
                request.may_reverse_unseen,
            )
            hybrid.aim = _AIM / (2 if request.shortest else 1)
            astar.heuristic_weight, astar.beyond = 1.0, 4 * hybrid.radius
        self._begin.run()

    def work(self) -> int:
        """Continue the search. Returns FOUND, FAILED or UNFINISHED."""
        astar, request = self._astar, self._request
        if self._surroundings.local_map.origin != self._map_origin:
            self.start(request, self._mobility)
        if not self._is_grid_done:
            if (status := self._expand.run()) != FOUND:
                return status
            self._is_grid_done = True
            self._set_path(request.lead, request.sign)
            if not self._trace.run():
                return FAILED
            if not request.is_hybrid:
                return FOUND
            # Hybrid A* is not tied to cell centres, so it needs less tolerance.
            astar.allowance = 0.2 * astar.cells.cell
            astar.start_gap = self._gap - 0.3 * astar.cells.cell
            if math.dist(end := astar.path[astar.count - 1, :2], astar.target[:2]):  # off the map
                before = astar.path[max(astar.count - 40, 0), :2]
                astar.target[:] = *before, math.atan2(*(end - before)[::-1])
        if astar.budget <= 0:
            return UNFINISHED
        self._set_path(request.lead, request.sign)
        return self._search.run()

    def detour(self) -> Detour:
        """The detour that was found."""
        rows = self._astar.path[: self._astar.count]
        kept = np.append(np.flatnonzero(rows[:-1, 2]), len(rows) - 1)
        stops = np.flatnonzero(np.diff(kept) > _SPIN) + 1
        return Detour(rows[kept, :2], rows[kept[:-1], 2], stops)

    def cost(self, points: Array) -> float:
        """The cost of a path, with the last search's settings."""
        self._set_path(points, 1.0)
        self._path_cost.run()
        return self._astar.cost

    def _set_path(self, points: Array, sign: float) -> None:
        astar = self._astar
        astar.count = count = min(len(points), len(astar.path) // 2)
        astar.path[:count, :2], astar.path[:count, 2] = points[:count], sign
