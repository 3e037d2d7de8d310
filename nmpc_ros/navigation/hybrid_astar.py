"""A way for a car, or for a long body that lacks room to turn: A* over short arcs, forwards and in
reverse, one to a cell of poses.

It searches from the target back to the robot. So the way ends exactly on the target, and its small
error is at the start, where the controller has the whole way to remove it.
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
    price,
)
from nmpc_ros.navigation.heap import pop, push
from nmpc_ros.navigation.local_map import distance_from

_HEADINGS = 36
_MOST_NODES, _TABLE = 150_000, 1 << 19
_X, _Y, _YAW, _COST, _BEND, _SIGN, _LENGTH, _PARENT = range(8)
_REVERSE, _CUSP, _STEERING = 1.7, 1.2, 0.15  # a factor on length; then costs in turning radii
# It makes for the robot more greedily if the first so many nodes find no way.
_GREEDS, _PATIENCE = (1.4, 3.0), 25_000
_RUN_IN = 2  # arcs at the end are straight where there is room, so that a car arrives true
_BLIND = 10.0  # a price
_WORK = 10  # of a node, in cells of the flood


class HybridAStar(Struct):
    astar: GridAStar
    shape: Footprint
    probes: Matrix
    radius: float  # of the tightest arc
    can_reverse: int
    can_spin: int
    backs_blindly: int
    shortest: float  # a way must be this long, for a second try at a goal
    aim: float  # rad by which it may miss the heading at the start
    step: float
    greed: float
    nodes: Matrix
    size: int
    table: Indices  # the best node in each cell of poses, hashed


def empty_hybrid_astar(astar: GridAStar, shape: Footprint) -> HybridAStar:
    nodes, table = np.zeros((_MOST_NODES, 8)), np.zeros(_TABLE, np.int64)
    return HybridAStar(astar=astar, shape=shape, nodes=nodes, table=table)


def search(poses: HybridAStar) -> int:
    """After a flood, and with `size` at zero to begin. The target's yaw may be NaN."""
    astar, heap, nodes = poses.astar, poses.astar.heap, poses.nodes
    if poses.size == 0:
        _begin(poses, _GREEDS[0])
    while heap.size and poses.size < _MOST_NODES - 12:
        if astar.budget <= 0:
            return UNFINISHED
        if poses.size > _PATIENCE and poses.greed == _GREEDS[0]:
            _begin(poses, _GREEDS[1])
        index = pop(heap)
        x, y, yaw = nodes[index, _X], nodes[index, _Y], nodes[index, _YAW]
        if _meets_robot(poses, index):
            return _trace(poses, index)
        if poses.table[_slot(poses, (x, y, yaw), nodes[index, _LENGTH])] == index:
            astar.budget -= _WORK
            for sign in (1.0, -1.0):
                for bend in (0.0, 0.5, -0.5, 1.0, -1.0):
                    if sign > 0.0 or poses.can_reverse:
                        _extend(poses, index, sign, bend, -sign * poses.step * bend / poses.radius)
                if poses.can_spin:
                    _extend(poses, index, 0.0, 0.0, sign * math.tau / _HEADINGS)
    return FAILED


@kernel
def _begin(poses: HybridAStar, greed: float) -> None:
    target, poses.astar.heap.size, poses.size, poses.greed = poses.astar.target, 0, 0, greed
    for i in range(_TABLE):
        poses.table[i] = -1
    is_free = math.isnan(target[2])
    for heading in range(_HEADINGS if is_free else 1):
        yaw = math.tau * heading / _HEADINGS if is_free else float(target[2])
        _add(poses, -1, (float(target[0]), float(target[1]), yaw), 0.0, 0.0, 0.0)


@kernel
def _extend(poses: HybridAStar, index: int, sign: float, bend: float, turn: float) -> None:
    """Add the pose from which this arc leads to the node. With no sign it turns on the spot."""
    node, astar, step = poses.nodes[index], poses.astar, poses.step
    x = node[_X] - sign * step * math.cos(node[_YAW] + 0.5 * turn)
    y = node[_Y] - sign * step * math.sin(node[_YAW] + 0.5 * turn)
    pose = x, y, node[_YAW] + turn
    length = abs(turn) * poses.shape.reach if sign == 0.0 else step
    cost = length * price(astar, _gap(poses, pose), x, y) * (_REVERSE if sign < 0.0 else 1.0)
    is_cusp = sign != node[_SIGN] and node[_PARENT] >= 0
    cost += poses.radius * _STEERING * abs(bend - node[_BEND])
    cost += poses.radius * _CUSP * is_cusp * (0.5 if sign * node[_SIGN] == 0.0 else 1.0)
    is_running_in = node[_LENGTH] < (_RUN_IN - 0.5) * step and not poses.can_spin
    if is_running_in and (bend != 0.0 or is_cusp):
        cost += 3.0 * poses.radius
    if cost == math.inf:
        return
    # Its sensors may never show what lies behind it, or what is unseen though right beside it.
    is_beside = (x - astar.start[0]) ** 2 + (y - astar.start[1]) ** 2 < (2 * poses.shape.reach) ** 2
    if (sign < 0.0 or is_beside) and not poses.backs_blindly:
        after, room = (node[_X], node[_Y], node[_YAW]), 0.5 * step * (sign > 0.0)
        if not math.isnan(unseen_under(astar.cells, poses.shape, after, room)[0]):
            if sign < 0.0:
                return
            cost += _BLIND * length
    _add(poses, index, pose, node[_COST] + cost, bend, sign)


@kernel
def _gap(poses: HybridAStar, pose: tuple[float, float, float]) -> float:
    (x, y, yaw), astar = pose, poses.astar
    least = distance_from(astar.cells, x, y) - poses.shape.reach
    if least >= astar.margin + astar.comfort:
        return least
    cos, sin, least = math.cos(yaw), math.sin(yaw), math.inf
    for ahead, aside in poses.probes:
        at_x, at_y = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        least = min(least, distance_from(astar.cells, at_x, at_y))
    return least - poses.shape.radius


@kernel
def _add(
    poses: HybridAStar,
    parent: int,
    pose: tuple[float, float, float],
    cost: float,
    bend: float,
    sign: float,
) -> None:
    (x, y, yaw), astar = pose, poses.astar
    length = poses.nodes[parent, _LENGTH] + abs(sign) * poses.step if parent >= 0 else 0.0
    slot = _slot(poses, pose, length)
    if poses.table[slot] >= 0 and poses.nodes[poses.table[slot], _COST] <= cost:
        return
    to_go = cost_from_start(astar, x, y)
    if to_go == math.inf:
        return
    node = poses.nodes[poses.size]
    node[_X], node[_Y], node[_YAW], node[_PARENT] = x, y, yaw, parent
    node[_COST], node[_BEND], node[_SIGN] = cost, bend, sign
    node[_LENGTH] = length
    turning = math.acos(min(max(math.cos(yaw - astar.start[2]), -1.0), 1.0))
    turning *= poses.shape.reach if poses.can_spin else poses.radius
    push(astar.heap, cost + poses.greed * (max(to_go, turning) + 0.3 * turning), poses.size)
    poses.table[slot] = poses.size
    poses.size += 1


@kernel
def _slot(poses: HybridAStar, pose: tuple[float, float, float], length: float) -> int:
    """A way that is still too short may come back over its own poses."""
    (x, y, yaw), size = pose, 0.7 * poses.step
    lacking = int(max(poses.shortest - length, 0.0) / poses.step + 0.999)
    i, j = int((x - poses.astar.box[0]) / size), int((y - poses.astar.box[1]) / size)
    heading = math.floor(yaw / math.tau * _HEADINGS + 0.5) % _HEADINGS
    return (i * 73856093 ^ j * 19349663 ^ heading * 83492791 ^ lacking * 49979687) % _TABLE


@kernel
def _meets_robot(poses: HybridAStar, index: int) -> bool:
    node, (x, y, yaw), step = poses.nodes[index], poses.astar.start, poses.step
    dx, dy, cos, sin = node[_X] - x, node[_Y] - y, math.cos(yaw), math.sin(yaw)
    is_near = abs(cos * dx + sin * dy) < 0.6 * step and abs(cos * dy - sin * dx) < 0.35 * step
    return bool(
        is_near
        and math.cos(node[_YAW] - yaw) > math.cos(poses.aim)
        and node[_LENGTH] > max(poses.shortest, (0.5 if poses.can_spin else 1.5) * step)
    )


@kernel
def _trace(poses: HybridAStar, index: int) -> int:
    """After the rows that lead to the start. A turn on the spot leaves rows with no sign."""
    astar = poses.astar
    count = astar.count - 1
    while index >= 0 and count < astar.path.shape[0]:
        node, row = poses.nodes[index], astar.path[count]
        row[0], row[1], row[2] = node[_X], node[_Y], node[_SIGN]
        index, count = int(node[_PARENT]), count + 1
    astar.count = count
    return FOUND if index < 0 else FAILED
