"""A way that a car can drive, forwards and in reverse: A* over short arcs, one to a cell of poses.

It searches from the target back to the robot. So the way ends exactly on the target, and its small
error is at the start, where the controller has the whole way to remove it.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Indices, Matrix
from nmpc_ros.kernels.loops import kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.navigation.grid import Grid, cell_of, price
from nmpc_ros.navigation.heap import pop, push

_HEADINGS = 36
_MOST_NODES, _TABLE = 150_000, 1 << 19
_X, _Y, _YAW, _COST, _BEND, _SIGN, _LENGTH, _PARENT = range(8)
_REVERSE, _CUSP, _STEERING = 1.7, 1.2, 0.15  # a factor on length; then costs in turning radii
_GREED = 1.4
_RUN_IN = 2  # arcs at the end are straight where there is room, so that the car arrives true


class CarSearch(Struct):
    grid: Grid
    discs: Matrix
    radius: float  # of the tightest arc
    can_reverse: int
    shortest: float  # a way must be this long, for a second try at a goal
    step: float
    nodes: Matrix
    size: int
    table: Indices  # the best node in each cell of poses, hashed


def empty_car_search(grid: Grid) -> CarSearch:
    return CarSearch(grid=grid, nodes=np.zeros((_MOST_NODES, 8)), table=np.zeros(_TABLE, np.int64))


def search(car: CarSearch) -> int:
    """After a flood. The target's yaw may be NaN. Returns whether it found a way."""
    grid, heap, nodes = car.grid, car.grid.heap, car.nodes
    car.step, car.size, heap.size = max(0.22 * car.radius, 0.12), 0, 0
    for i in range(_TABLE):
        car.table[i] = -1
    is_free = math.isnan(grid.target[2])
    for heading in range(_HEADINGS if is_free else 1):
        yaw = math.tau * heading / _HEADINGS if is_free else float(grid.target[2])
        _add(car, -1, grid.target[0], grid.target[1], yaw, 0.0, 0.0, 0.0)
    while heap.size and car.size < _MOST_NODES - 10:
        index = pop(heap)
        x, y, yaw = nodes[index, _X], nodes[index, _Y], nodes[index, _YAW]
        if _meets_robot(car, index):
            return _trace(car, index)
        if car.table[_slot(car, x, y, yaw)] == index:
            for sign in (1.0, -1.0):
                for bend in (0.0, 0.5, -0.5, 1.0, -1.0):
                    if sign > 0.0 or car.can_reverse:
                        _extend(car, index, sign, bend)
    return False


@kernel
def _extend(car: CarSearch, index: int, sign: float, bend: float) -> None:
    """Add the pose from which driving this arc leads to the node."""
    node = car.nodes[index]
    turn = -sign * car.step * bend / car.radius
    x = node[_X] - sign * car.step * math.cos(node[_YAW] + 0.5 * turn)
    y = node[_Y] - sign * car.step * math.sin(node[_YAW] + 0.5 * turn)
    cos, sin, dearest = math.cos(node[_YAW] + turn), math.sin(node[_YAW] + turn), 0.0
    for ahead, aside in car.discs:
        dearest = max(
            dearest, price(car.grid, x + cos * ahead - sin * aside, y + sin * ahead + cos * aside)
        )
    cost = car.step * dearest * (1.0 if sign > 0.0 else _REVERSE)
    cost += car.radius * (_STEERING * abs(bend - node[_BEND]) + _CUSP * (sign * node[_SIGN] < 0.0))
    if node[_LENGTH] < (_RUN_IN - 0.5) * car.step and (bend != 0.0 or sign * node[_SIGN] < 0.0):
        cost += 3.0 * car.radius
    if cost < math.inf:
        _add(car, index, x, y, node[_YAW] + turn, node[_COST] + cost, bend, sign)


@kernel
def _add(
    car: CarSearch,
    parent: int,
    x: float,
    y: float,
    yaw: float,
    cost: float,
    bend: float,
    sign: float,
) -> None:
    grid, slot = car.grid, _slot(car, x, y, yaw)
    rival = car.table[slot]
    if (
        rival >= 0
        and car.nodes[rival, _COST] <= cost
        and car.shortest < car.nodes[rival, _LENGTH] + 1e-9
    ):
        return
    cos, sin, (ahead, aside) = math.cos(yaw), math.sin(yaw), car.discs[0]
    cell = cell_of(grid, x + cos * ahead - sin * aside, y + sin * ahead + cos * aside)
    if cell < 0 or grid.costs[cell] == math.inf:
        return
    node = car.nodes[car.size]
    node[_X], node[_Y], node[_YAW], node[_COST], node[_BEND], node[_SIGN] = (
        x,
        y,
        yaw,
        cost,
        bend,
        sign,
    )
    node[_LENGTH], node[_PARENT] = (
        car.nodes[parent, _LENGTH] + car.step if parent >= 0 else 0.0,
        parent,
    )
    turning = car.radius * math.acos(min(max(math.cos(yaw - grid.start[2]), -1.0), 1.0))
    estimate = max(grid.costs[cell], turning) + 0.3 * turning
    push(grid.heap, cost + _GREED * estimate, car.size)
    car.table[slot] = car.size
    car.size += 1


@kernel
def _slot(car: CarSearch, x: float, y: float, yaw: float) -> int:
    size = 0.7 * car.step
    i, j = int((x - car.grid.left) / size), int((y - car.grid.bottom) / size)
    heading = math.floor(yaw / math.tau * _HEADINGS + 0.5) % _HEADINGS
    return (i * 73856093 ^ j * 19349663 ^ heading * 83492791) % _TABLE


@kernel
def _meets_robot(car: CarSearch, index: int) -> bool:
    node, (x, y, yaw) = car.nodes[index], car.grid.start
    dx, dy, cos, sin = node[_X] - x, node[_Y] - y, math.cos(yaw), math.sin(yaw)
    is_near = (
        abs(cos * dx + sin * dy) < 0.6 * car.step and abs(cos * dy - sin * dx) < 0.35 * car.step
    )
    return bool(
        is_near
        and math.cos(node[_YAW] - yaw) > 0.992
        and node[_LENGTH] > max(car.shortest, 1.5 * car.step)
    )


@kernel
def _trace(car: CarSearch, index: int) -> bool:
    grid, count = car.grid, 0
    while index >= 0 and count < grid.way.shape[0]:
        node = car.nodes[index]
        grid.way[count, 0], grid.way[count, 1], grid.way[count, 2] = node[_X], node[_Y], node[_SIGN]
        index, count = int(node[_PARENT]), count + 1
    grid.count = count
    return index < 0
