"""A grid of distances to the obstacles round the robot, and the cheapest way to each cell."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import IndexMatrix, Indices, Matrix, Vector
from nmpc_ros.kernels.dense import fill
from nmpc_ros.kernels.loops import kernel
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.navigation.heap import Heap, empty_heap, pop, push
from nmpc_ros.world.ellipse import measure

MOST_CELLS = 160_000
_COMFORT = 0.25  # m beyond the need, within which a way costs more
_measure_point = kernel(measure)


class Grid(Struct):
    ellipses: Matrix
    left: float
    bottom: float
    cell: float
    across: int
    up: int
    need: float  # the distance that a disc's centre must keep
    start: Vector  # the robot's pose
    start_need: float  # near there it may be as close as it is now
    start_reach: float
    target: Vector
    stop_at_target: int

    distances: Vector
    costs: Vector
    parents: Indices
    moves: IndexMatrix
    heap: Heap
    way: Matrix  # the result: rows of x, y and the sign of the piece that follows
    count: int


def empty_grid() -> Grid:
    moves = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if math.gcd(i, j) == 1]
    return Grid(
        start=np.zeros(3),
        target=np.zeros(3),
        distances=np.zeros(MOST_CELLS),
        costs=np.zeros(MOST_CELLS),
        parents=np.zeros(MOST_CELLS, np.int64),
        moves=np.array(moves),
        heap=empty_heap(2 * MOST_CELLS),
        way=np.zeros((4000, 3)),
    )


@kernel
def cell_of(grid: Grid, x: float, y: float) -> int:
    """-1 outside."""
    i, j = (
        math.floor((x - grid.left) / grid.cell + 0.5),
        math.floor((y - grid.bottom) / grid.cell + 0.5),
    )
    return j * grid.across + i if 0 <= i < grid.across and 0 <= j < grid.up else -1


@kernel
def price(grid: Grid, x: float, y: float) -> float:
    """Of a metre for a disc centred there; infinite where it may not be."""
    cell = cell_of(grid, x, y)
    if cell < 0:
        return math.inf
    distance = float(grid.distances[cell])
    if distance >= grid.need:
        return 1.0 + 2.0 * max(1.0 - (distance - grid.need) / _COMFORT, 0.0) ** 2
    is_near = (x - grid.start[0]) ** 2 + (y - grid.start[1]) ** 2 < grid.start_reach**2
    return (
        3.0 + 100.0 * (grid.need - distance)
        if is_near and distance >= grid.start_need
        else math.inf
    )


def flood(grid: Grid) -> int:
    """Dijkstra's method from the start. Returns whether it reached the target."""
    _measure(grid)
    costs, heap = grid.costs[: grid.across * grid.up], grid.heap
    fill(costs, math.inf)
    start, target = (
        cell_of(grid, grid.start[0], grid.start[1]),
        cell_of(grid, grid.target[0], grid.target[1]),
    )
    costs[start], grid.parents[start], heap.size = 0.0, -1, 0
    push(heap, 0.0, start)
    while heap.size:
        key, cell = heap.keys[0], pop(heap)
        if cell == target and grid.stop_at_target:
            break
        x, y = (
            grid.left + cell % grid.across * grid.cell,
            grid.bottom + cell // grid.across * grid.cell,
        )
        for move in range(grid.moves.shape[0] if key <= costs[cell] else 0):
            i, j = grid.moves[move, 0], grid.moves[move, 1]
            neighbour = cell + j * grid.across + i
            if 0 <= neighbour < costs.size and costs[neighbour] > key:
                length = grid.cell * math.sqrt(i * i + j * j)
                cost = key + length * price(grid, x + i * grid.cell, y + j * grid.cell)
                if cost < costs[neighbour]:
                    costs[neighbour], grid.parents[neighbour] = cost, cell
                    push(heap, cost, neighbour)
    return costs[target] < math.inf  # type: ignore[no-any-return]


@kernel
def _measure(grid: Grid) -> None:
    far = grid.need + _COMFORT
    fill(grid.distances[: grid.across * grid.up], far)
    for x, y, a, b, yaw, _, _ in grid.ellipses:
        cos, sin = math.cos(yaw), math.sin(yaw)
        wide, high = (
            math.sqrt((a * cos) ** 2 + (b * sin) ** 2) + far,
            math.sqrt((a * sin) ** 2 + (b * cos) ** 2) + far,
        )
        for j in range(
            max(int((y - high - grid.bottom) / grid.cell), 0),
            min(int((y + high - grid.bottom) / grid.cell) + 1, grid.up),
        ):
            for i in range(
                max(int((x - wide - grid.left) / grid.cell), 0),
                min(int((x + wide - grid.left) / grid.cell) + 1, grid.across),
            ):
                dx, dy, cell = (
                    grid.left + i * grid.cell - x,
                    grid.bottom + j * grid.cell - y,
                    j * grid.across + i,
                )
                bound = max(abs(cos * dx + sin * dy) - a, abs(cos * dy - sin * dx) - b)
                if bound < grid.distances[cell]:
                    grid.distances[cell] = min(
                        grid.distances[cell], _measure_point(dx, dy, a, b, yaw)[0]
                    )


def trace(grid: Grid) -> int:
    """The way to the target after a flood, smoothed where that costs no clearance."""
    way, cell, count = grid.way, cell_of(grid, grid.target[0], grid.target[1]), 0
    while cell >= 0 and count < way.shape[0] - 1:
        way[count, 0] = grid.left + cell % grid.across * grid.cell
        way[count, 1], way[count, 2] = grid.bottom + cell // grid.across * grid.cell, 1.0
        cell, count = grid.parents[cell], count + 1
    grid.count = count = max(count, 2)
    for axis in range(2):
        for i in range(count // 2):
            way[i, axis], way[count - 1 - i, axis] = way[count - 1 - i, axis], way[i, axis]
        way[0, axis], way[count - 1, axis] = grid.start[axis], grid.target[axis]
    way[0, 2] = 1.0
    for _ in range(30):
        for i in range(1, count - 1):
            x, y = (
                0.25 * (way[i - 1, 0] + way[i + 1, 0]) + 0.5 * way[i, 0],
                0.25 * (way[i - 1, 1] + way[i + 1, 1]) + 0.5 * way[i, 1],
            )
            if price(grid, x, y) <= max(price(grid, way[i, 0], way[i, 1]), 1.5):
                way[i, 0], way[i, 1] = x, y
    return cell < 0
