"""Hybrid A*, for a car or for a long body that lacks room to turn.

It expands short arcs, forwards and in reverse, and keeps one node per cell of (x, y, yaw). It
searches from the target back to the robot. So the path ends exactly on the target, and its small
error is at the start, where the controller has the whole path to remove it.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Indices, Matrix
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.footprint import Footprint, unseen_under
from nmpc_ros.navigation.grid_astar import (
    FAILED,
    FOUND,
    UNFINISHED,
    GridAStar,
    cost_from_start,
    cost_per_metre,
)
from nmpc_ros.navigation.heap import pop, push
from nmpc_ros.navigation.local_map import distance_from

_HEADINGS = 36
_MOST_NODES, _TABLE = 150_000, 1 << 19
_X, _Y, _YAW, _COST, _BEND, _SIGN, _LENGTH, _PARENT = range(8)
_REVERSE, _CUSP, _STEERING = 1.7, 1.2, 0.15  # a factor on length; then costs in turning radii
# The search restarts with the greedier weight if this many nodes find no path.
_HEURISTIC_WEIGHTS, _PATIENCE = (1.4, 3.0), 25_000
_RUN_IN = 2  # this many final arcs are straight if there is room, so that a car arrives aligned
_UNSEEN_COST = 10.0  # per metre
_WORK = 10  # the budget that a node uses, in grid A* cells


class HybridAStar(Struct):
    astar: GridAStar
    footprint: Footprint
    sample_points: Matrix
    radius: float  # of the tightest arc
    can_reverse: int
    can_spin: int
    may_reverse_unseen: int
    shortest: float  # the minimum path length, for another attempt at a goal
    aim: float  # rad by which it may miss the heading at the start
    step: float
    heuristic_weight: float
    nodes: Matrix
    size: int
    table: Indices  # the best node in each cell of poses, hashed


def empty_hybrid_astar(astar: GridAStar, footprint: Footprint) -> HybridAStar:
    nodes, table = np.zeros((_MOST_NODES, 8)), np.zeros(_TABLE, np.int64)
    return HybridAStar(astar=astar, footprint=footprint, nodes=nodes, table=table)


def search(hybrid: HybridAStar) -> int:
    """Run grid A* first, as the heuristic, and set `size` to 0. The target's yaw may be NaN."""
    astar, heap, nodes = hybrid.astar, hybrid.astar.heap, hybrid.nodes
    if hybrid.size == 0:
        _begin(hybrid, _HEURISTIC_WEIGHTS[0])
    while heap.size and hybrid.size < _MOST_NODES - 12:
        if astar.budget <= 0:
            return UNFINISHED
        if hybrid.size > _PATIENCE and hybrid.heuristic_weight == _HEURISTIC_WEIGHTS[0]:
            _begin(hybrid, _HEURISTIC_WEIGHTS[1])
        index = pop(heap)
        x, y, yaw = nodes[index, _X], nodes[index, _Y], nodes[index, _YAW]
        if _meets_robot(hybrid, index):
            return _trace(hybrid, index)
        if hybrid.table[_slot(hybrid, (x, y, yaw), nodes[index, _LENGTH])] == index:
            astar.budget -= _WORK
            for sign in (1.0, -1.0):
                for bend in (0.0, 0.5, -0.5, 1.0, -1.0):
                    if sign > 0.0 or hybrid.can_reverse:
                        _extend(
                            hybrid, index, sign, bend, -sign * hybrid.step * bend / hybrid.radius
                        )
                if hybrid.can_spin:
                    _extend(hybrid, index, 0.0, 0.0, sign * math.tau / _HEADINGS)
    return FAILED


@kernel
def _begin(hybrid: HybridAStar, heuristic_weight: float) -> None:
    target, hybrid.astar.heap.size, hybrid.size, hybrid.heuristic_weight = (
        hybrid.astar.target,
        0,
        0,
        heuristic_weight,
    )
    for i in range(_TABLE):
        hybrid.table[i] = -1
    is_free = math.isnan(target[2])
    for heading in range(_HEADINGS if is_free else 1):
        yaw = math.tau * heading / _HEADINGS if is_free else float(target[2])
        _add(hybrid, -1, (float(target[0]), float(target[1]), yaw), 0.0, 0.0, 0.0)


@kernel
def _extend(hybrid: HybridAStar, index: int, sign: float, bend: float, turn: float) -> None:
    """Add the pose from which this arc leads to the node. With no sign it turns on the spot."""
    node, astar, step = hybrid.nodes[index], hybrid.astar, hybrid.step
    x = node[_X] - sign * step * math.cos(node[_YAW] + 0.5 * turn)
    y = node[_Y] - sign * step * math.sin(node[_YAW] + 0.5 * turn)
    pose = x, y, node[_YAW] + turn
    length = abs(turn) * hybrid.footprint.reach if sign == 0.0 else step
    cost = (
        length * cost_per_metre(astar, _gap(hybrid, pose), x, y) * (_REVERSE if sign < 0.0 else 1.0)
    )
    is_cusp = sign != node[_SIGN] and node[_PARENT] >= 0
    cost += hybrid.radius * _STEERING * abs(bend - node[_BEND])
    cost += hybrid.radius * _CUSP * is_cusp * (0.5 if sign * node[_SIGN] == 0.0 else 1.0)
    is_running_in = node[_LENGTH] < (_RUN_IN - 0.5) * step and not hybrid.can_spin
    if is_running_in and (bend != 0.0 or is_cusp):
        cost += 3.0 * hybrid.radius
    if cost == math.inf:
        return
    # The sensors may never see behind the robot, or the unseen space right beside it.
    is_beside = (x - astar.start[0]) ** 2 + (y - astar.start[1]) ** 2 < (
        2 * hybrid.footprint.reach
    ) ** 2
    if (sign < 0.0 or is_beside) and not hybrid.may_reverse_unseen:
        after, room = (node[_X], node[_Y], node[_YAW]), 0.5 * step * (sign > 0.0)
        if not math.isnan(unseen_under(astar.cells, hybrid.footprint, after, room)[0]):
            if sign < 0.0:
                return
            cost += _UNSEEN_COST * length
    _add(hybrid, index, pose, node[_COST] + cost, bend, sign)


@kernel
def _gap(hybrid: HybridAStar, pose: tuple[float, float, float]) -> float:
    (x, y, yaw), astar = pose, hybrid.astar
    least = distance_from(astar.cells, x, y) - hybrid.footprint.reach
    if least >= astar.margin + astar.comfort:
        return least
    cos, sin, least = math.cos(yaw), math.sin(yaw), math.inf
    for ahead, aside in hybrid.sample_points:
        at_x, at_y = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        least = min(least, distance_from(astar.cells, at_x, at_y))
    return least - hybrid.footprint.radius


@kernel
def _add(
    hybrid: HybridAStar,
    parent: int,
    pose: tuple[float, float, float],
    cost: float,
    bend: float,
    sign: float,
) -> None:
    (x, y, yaw), astar = pose, hybrid.astar
    length = hybrid.nodes[parent, _LENGTH] + abs(sign) * hybrid.step if parent >= 0 else 0.0
    slot = _slot(hybrid, pose, length)
    if hybrid.table[slot] >= 0 and hybrid.nodes[hybrid.table[slot], _COST] <= cost:
        return
    to_go = cost_from_start(astar, x, y)
    if to_go == math.inf:
        return
    node = hybrid.nodes[hybrid.size]
    node[_X], node[_Y], node[_YAW], node[_PARENT] = x, y, yaw, parent
    node[_COST], node[_BEND], node[_SIGN] = cost, bend, sign
    node[_LENGTH] = length
    turning = math.acos(min(max(math.cos(yaw - astar.start[2]), -1.0), 1.0))
    turning *= hybrid.footprint.reach if hybrid.can_spin else hybrid.radius
    push(
        astar.heap,
        cost + hybrid.heuristic_weight * (max(to_go, turning) + 0.3 * turning),
        hybrid.size,
    )
    hybrid.table[slot] = hybrid.size
    hybrid.size += 1


@kernel
def _slot(hybrid: HybridAStar, pose: tuple[float, float, float], length: float) -> int:
    """The pose's hash. A path that is still too short may revisit its own poses."""
    (x, y, yaw), size = pose, 0.7 * hybrid.step
    lacking = int(max(hybrid.shortest - length, 0.0) / hybrid.step + 0.999)
    i, j = int((x - hybrid.astar.box[0]) / size), int((y - hybrid.astar.box[1]) / size)
    heading = math.floor(yaw / math.tau * _HEADINGS + 0.5) % _HEADINGS
    return (i * 73856093 ^ j * 19349663 ^ heading * 83492791 ^ lacking * 49979687) % _TABLE


@kernel
def _meets_robot(hybrid: HybridAStar, index: int) -> bool:
    node, (x, y, yaw), step = hybrid.nodes[index], hybrid.astar.start, hybrid.step
    dx, dy, cos, sin = node[_X] - x, node[_Y] - y, math.cos(yaw), math.sin(yaw)
    is_near = abs(cos * dx + sin * dy) < 0.6 * step and abs(cos * dy - sin * dx) < 0.35 * step
    return bool(
        is_near
        and math.cos(node[_YAW] - yaw) > math.cos(hybrid.aim)
        and node[_LENGTH] > max(hybrid.shortest, (0.5 if hybrid.can_spin else 1.5) * step)
    )


@kernel
def _trace(hybrid: HybridAStar, index: int) -> int:
    """Append the path to the rows that lead to the start. Turns on the spot have sign 0."""
    astar = hybrid.astar
    count = astar.count - 1
    while index >= 0 and count < astar.path.shape[0]:
        node, row = hybrid.nodes[index], astar.path[count]
        row[0], row[1], row[2] = node[_X], node[_Y], node[_SIGN]
        index, count = int(node[_PARENT]), count + 1
    astar.count = count
    return FOUND if index < 0 else FAILED
