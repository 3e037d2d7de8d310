"""A* over the local map for a disc as wide as the robot. It can be paused between cycles."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import ByteMatrix, IndexMatrix, Matrix, SingleMatrix, Vector
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.heap import Heap, empty_heap, pop, push
from nmpc_ros.navigation.local_map import (
    SIZE,
    Cells,
    cell_at,
    centre_of,
    distance_at,
    distance_from,
)

FAILED, FOUND, UNFINISHED = 0, 1, 2
_TIGHT_COST, _BLACKLIST_COST = (
    20.0,
    100.0,
)  # per metre, in a tight gap and in a blacklisted one
_SMOOTHING = 30  # passes
_OPEN, _CLOSED = 1, 32  # flags, added to a cell's entry in `parents`


class GridAStar(Struct):
    cells: Cells
    half_width: float
    margin: float  # the gap that the body should keep
    allowance: float  # tolerance on the margin, since cell centres miss the middle of a gap
    blacklist: Matrix  # rows of x, y and radius: where the robot has failed to get through
    comfort: float  # a path costs more within this distance beyond the margin
    start: Vector  # a pose
    start_gap: float  # near the start, the path may be as close to obstacles as the robot is
    start_reach: float
    turning: float  # the extra cost of setting off backwards
    target: Vector
    near_enough: float
    box: Vector  # left, bottom, right and top of the search
    heuristic_weight: float
    beyond: float  # keep expanding until the estimate exceeds the best cost by this much

    costs: SingleMatrix  # of the cells that have been reached
    parents: ByteMatrix  # the move that led here
    moves: IndexMatrix
    heap: Heap
    frontier: float  # the lowest estimate in the open set
    end: int  # the cell where the path ends, or -1
    last: float  # the estimate at which the search ends
    budget: int

    path: Matrix  # rows of x, y and the sign of the piece that follows
    count: int
    cost: float


def empty_grid_astar(cells: Cells) -> GridAStar:
    moves = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if math.gcd(i, j) == 1]
    return GridAStar(
        cells=cells,
        start=np.zeros(3),
        target=np.zeros(3),
        box=np.zeros(4),
        blacklist=np.zeros((0, 3)),
        costs=np.zeros((SIZE, SIZE), np.float32),
        parents=np.zeros((SIZE, SIZE), np.int8),
        moves=np.array(moves),
        heap=empty_heap(SIZE * SIZE // 4),
        path=np.zeros((8 * SIZE, 3)),
    )


@kernel
def cost_per_metre(astar: GridAStar, gap: float, x: float, y: float) -> float:
    """The cost of a metre at this position and gap; infinite where the robot may not be."""
    deficit = astar.margin - gap
    if deficit > astar.allowance:
        is_near = (x - astar.start[0]) ** 2 + (y - astar.start[1]) ** 2 < astar.start_reach**2
        return (
            3.0 + _TIGHT_COST + 100.0 * deficit if is_near and gap >= astar.start_gap else math.inf
        )
    each = 1.0 + 2.0 * min(max(1.0 + deficit / astar.comfort, 0.0), 1.0) ** 2
    if deficit > -astar.allowance:
        each += _TIGHT_COST * 0.25 * (1.0 + deficit / astar.allowance) ** 2
    if deficit > -astar.comfort:
        for cx, cy, radius in astar.blacklist:
            each += _BLACKLIST_COST * ((x - cx) ** 2 + (y - cy) ** 2 < radius**2)
    return each


@kernel
def cost_from_start(astar: GridAStar, x: float, y: float) -> float:
    """After a search, this is exact for a closed cell and a lower bound for any other."""
    (i, j), (left, bottom, right, top) = cell_at(astar.cells, x, y), _box(astar)
    if not (left <= i <= right and bottom <= j <= top):
        return math.inf
    if astar.parents[j, i] >= _CLOSED:
        return float(astar.costs[j, i])
    straight = math.sqrt((x - astar.start[0]) ** 2 + (y - astar.start[1]) ** 2)
    return max(astar.frontier - _to_target(astar, x, y), straight)


@kernel
def _box(astar: GridAStar) -> tuple[int, int, int, int]:
    left, bottom = cell_at(astar.cells, astar.box[0], astar.box[1])
    right, top = cell_at(astar.cells, astar.box[2], astar.box[3])
    return max(left, 0), max(bottom, 0), min(right, SIZE - 1), min(top, SIZE - 1)


@kernel
def _to_target(astar: GridAStar, x: float, y: float) -> float:
    return math.sqrt((x - astar.target[0]) ** 2 + (y - astar.target[1]) ** 2)


def begin(astar: GridAStar) -> int:
    left, bottom, right, top = _box(astar)
    for j in range(bottom, top + 1):
        row = astar.parents[j, left : right + 1]
        for i in range(row.size):
            row[i] = 0
    i, j = cell_at(astar.cells, astar.start[0], astar.start[1])
    astar.heap.size, astar.end, astar.last = 0, -1, math.inf
    if left <= i <= right and bottom <= j <= top:
        astar.costs[j, i], astar.parents[j, i] = 0.0, _OPEN
        push(astar.heap, 0.0, j * SIZE + i)
    return 0


def expand(astar: GridAStar) -> int:
    """Expand cells until the budget is spent. For a target off the map, it ends at the edge."""
    cells, heap, box = astar.cells, astar.heap, _box(astar)
    target_i, target_j = cell_at(cells, astar.target[0], astar.target[1])
    while heap.size and heap.keys[0] <= astar.last:
        if astar.budget <= 0:
            return UNFINISHED
        key, cell = heap.keys[0], pop(heap)
        j, i = cell // SIZE, cell % SIZE
        if astar.parents[j, i] >= _CLOSED:
            continue
        astar.parents[j, i] += _CLOSED
        astar.budget -= 1
        x, y = centre_of(cells, i, j)
        leaves = (i == 0 > target_i or i == SIZE - 1 < target_i) or (
            j == 0 > target_j or j == SIZE - 1 < target_j
        )
        if astar.end < 0 and (leaves or _to_target(astar, x, y) <= astar.near_enough):
            astar.end, astar.last = cell, key + astar.beyond if astar.beyond else -1.0
        _relax(astar, i, j, box)
    astar.frontier = heap.keys[0] if heap.size else math.inf
    return FOUND if astar.end >= 0 else FAILED


@kernel
def _relax(astar: GridAStar, i: int, j: int, box: tuple[int, int, int, int]) -> None:
    cells, (left, bottom, right, top), here = astar.cells, box, float(astar.costs[j, i])
    x, y = centre_of(cells, i, j)
    is_near = (x - astar.start[0]) ** 2 + (y - astar.start[1]) ** 2 < astar.start_reach**2
    for move in range(astar.moves.shape[0]):
        across, up = astar.moves[move, 0], astar.moves[move, 1]
        a, b = i + across, j + up
        if not (left <= a <= right and bottom <= b <= top) or astar.parents[b, a] >= _CLOSED:
            continue
        length, (x, y) = math.sqrt(across * across + up * up), centre_of(cells, a, b)
        each = cost_per_metre(astar, distance_at(cells, a, b) - astar.half_width, x, y)
        if is_near:
            ahead = across * math.cos(astar.start[2]) + up * math.sin(astar.start[2])
            each += 0.5 * astar.turning * (1.0 - ahead / length)
        cost = here + cells.cell * length * each
        if cost < (astar.costs[b, a] - 1e-4 if astar.parents[b, a] else math.inf):
            astar.costs[b, a], astar.parents[b, a] = cost, move + _OPEN
            push(astar.heap, cost + astar.heuristic_weight * _to_target(astar, x, y), b * SIZE + a)


def trace(astar: GridAStar) -> int:
    """Append the found path to the `count` rows that lead to its start, and smooth the whole."""
    path, first, count = astar.path, astar.count, astar.count
    j, i = astar.end // SIZE, astar.end % SIZE
    while (astar.costs[j, i] > 0.0 or count == first) and count < path.shape[0]:
        path[count, 0], path[count, 1] = centre_of(astar.cells, i, j)
        path[count, 2], count = 1.0, count + 1
        if astar.costs[j, i] > 0.0:
            across, up = astar.moves[astar.parents[j, i] - _CLOSED - _OPEN]
            i, j = i - across, j - up
    if _to_target(astar, path[first, 0], path[first, 1]) <= astar.near_enough:
        path[first, 0], path[first, 1] = astar.target[0], astar.target[1]
    for k in range((count - first) // 2):
        near, far = path[first + k], path[count - 1 - k]
        near[0], far[0], near[1], far[1] = far[0], near[0], far[1], near[1]
    for _ in range(_SMOOTHING):
        for k in range(1, count - 1):
            x = 0.25 * (path[k - 1, 0] + path[k + 1, 0]) + 0.5 * path[k, 0]
            y = 0.25 * (path[k - 1, 1] + path[k + 1, 1]) + 0.5 * path[k, 1]
            if _cost_at(astar, x, y) <= max(_cost_at(astar, path[k, 0], path[k, 1]) + 0.005, 1.5):
                path[k, 0], path[k, 1] = x, y
    astar.count = count
    return astar.costs[j, i] == 0.0  # type: ignore[no-any-return]


def path_cost(astar: GridAStar) -> int:
    """The cost of the first `count` rows of `path`."""
    path, astar.cost = astar.path, 0.0
    for k in range(1, astar.count):
        length = math.sqrt((path[k, 0] - path[k - 1, 0]) ** 2 + (path[k, 1] - path[k - 1, 1]) ** 2)
        astar.cost += length * min(_cost_at(astar, path[k, 0], path[k, 1]), 10.0)
    return 0


@kernel
def _cost_at(astar: GridAStar, x: float, y: float) -> float:
    return cost_per_metre(astar, distance_from(astar.cells, x, y) - astar.half_width, x, y)
