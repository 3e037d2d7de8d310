"""A way from the robot to a target, round the obstacles that stand still.

The optimiser looks only a few seconds ahead, so it cannot find its way out of a pocket or choose a
manoeuvre. The guide gives it a way that needs neither. It takes unseen space for free, and works
for a fixed number of steps in each cycle, so that runs repeat on any computer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.navigation import flood as flooding
from nmpc_ros.navigation.flood import FAILED, FOUND, UNFINISHED
from nmpc_ros.navigation.pose_search import PoseSearch, empty_pose_search, search
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.navigation.way import Detour
from nmpc_ros.robots.robot import Mobility

_WORK = 300_000  # cells of the flood for each second
_GREED = 1.1
_WIDER_ARCS = 1.25  # than the tightest, so that some steering is left for corrections
_AIM = 0.13  # rad; a short way leaves less room to make that up
_SPIN = 3  # rows of a turn on the spot, from which the robot stops for it


class Request(NamedTuple):
    lead: Array  # points that the robot drives while the guide works; the search starts at the last
    sign: float  # of the lead
    yaw: float  # at the start
    target: Array  # a pose, whose yaw may be NaN and matters only `by_poses`
    near_enough: float
    border: float  # of the search, round the start and the target
    turning: float  # the price of setting off backwards, on top of 1 for each metre
    by_poses: bool
    shortest: float = 0.0
    backs_blindly: bool = False
    shunned: Sequence[tuple[float, float, float]] = ()


class Guide:
    def __init__(self, surroundings: Surroundings, period: float, needs_poses: bool) -> None:
        self._surroundings, self._budget = surroundings, round(_WORK * period)
        self._flood = flood = flooding.empty_flood(surroundings.chart.cells)
        steps = flooding.begin, flooding.spread, flooding.trace, flooding.appraise
        self._begin, self._spread, self._trace, self._appraise = (bind(s, flood) for s in steps)
        if needs_poses:
            self._search = bind(search, self._poses)

    @cached_property
    def _poses(self) -> PoseSearch:
        return empty_pose_search(self._flood, self._surroundings.shape)

    def new_cycle(self) -> None:
        self._flood.budget = self._budget

    def start(self, request: Request, mobility: Mobility) -> None:
        surroundings, flood, body = self._surroundings, self._flood, self._surroundings.body
        self._request, self._mobility, self._has_flooded = request, mobility, False
        self._placement, cell = surroundings.chart.placement, flood.cells.cell
        flood.start[:], flood.target[:] = (*request.lead[-1], request.yaw), request.target
        corners = np.array([flood.start[:2], flood.target[:2]])
        flood.box[:] = *corners.min(axis=0) - request.border, *corners.max(axis=0) + request.border
        flood.half_width, flood.margin = body.half_width, surroundings.margin
        flood.allowance, flood.shunned = 0.5 * cell, np.array(request.shunned).reshape(-1, 3)
        flood.comfort, flood.turning = max(surroundings.comfort, cell), request.turning
        gap = surroundings.standing(flood.start[None], surroundings.margin).gaps[0]
        self._gap, flood.start_gap = gap, gap - 0.8 * cell
        flood.start_reach = body.reach + body.half_width + 2 * surroundings.margin
        flood.near_enough = max(request.near_enough, 0.71 * cell)
        flood.greed, flood.beyond = _GREED, 0.0
        if request.by_poses:
            poses = self._poses
            poses.size, poses.shortest = 0, request.shortest
            poses.can_reverse, poses.can_spin = mobility.reverse > 0, not mobility.turning_radius
            poses.radius = _WIDER_ARCS * mobility.turning_radius or 1.5 * body.reach
            poses.step = max(0.22 * poses.radius, 2.4 * cell)
            poses.probes, poses.backs_blindly = body.outline(32), request.backs_blindly
            poses.aim = _AIM / (2 if request.shortest else 1)
            flood.greed, flood.beyond = 1.0, 4 * poses.radius
        self._begin.run()

    def work(self) -> int:
        """FOUND, FAILED or UNFINISHED."""
        flood, request = self._flood, self._request
        if self._surroundings.chart.placement != self._placement:
            self.start(request, self._mobility)
        if not self._has_flooded:
            if (status := self._spread.run()) != FOUND:
                return status
            self._has_flooded = True
            self._set_way(request.lead, request.sign)
            if not self._trace.run():
                return FAILED
            if not request.by_poses:
                return FOUND
            # Poses lie between the cells, so they need less allowance for them.
            flood.allowance = 0.2 * flood.cells.cell
            flood.start_gap = self._gap - 0.3 * flood.cells.cell
            if math.dist(end := flood.way[flood.count - 1, :2], flood.target[:2]):  # off the chart
                before = flood.way[max(flood.count - 40, 0), :2]
                flood.target[:] = *before, math.atan2(*(end - before)[::-1])
        if flood.budget <= 0:
            return UNFINISHED
        self._set_way(request.lead, request.sign)
        return self._search.run()

    def detour(self) -> Detour:
        """The one that was found."""
        rows = self._flood.way[: self._flood.count]
        kept = np.append(np.flatnonzero(rows[:-1, 2]), len(rows) - 1)
        stops = np.flatnonzero(np.diff(kept) > _SPIN) + 1
        return Detour(rows[kept, :2], rows[kept[:-1], 2], stops)

    def cost(self, points: Array) -> float:
        """By the prices of the last search."""
        self._set_way(points, 1.0)
        self._appraise.run()
        return self._flood.cost

    def _set_way(self, points: Array, sign: float) -> None:
        flood = self._flood
        flood.count = count = min(len(points), len(flood.way) // 2)
        flood.way[:count, :2], flood.way[:count, 2] = points[:count], sign
