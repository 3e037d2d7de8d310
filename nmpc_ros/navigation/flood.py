"""The cheapest way over the chart for a disc as wide as the robot: A*, a budget at a time."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import ByteMatrix, IndexMatrix, Matrix, SingleMatrix, Vector
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.chart import SIZE, Cells, cell_at, centre_of, distance_at, distance_from
from nmpc_ros.navigation.heap import Heap, empty_heap, pop, push

FAILED, FOUND, UNFINISHED = 0, 1, 2
_SQUEEZE, _SHUNNING = 20.0, 100.0  # prices of a gap that may just do, and of one that did not
_SMOOTHING = 30  # passes
_REACHED, _SETTLED = 1, 32  # added to a cell's parent


class Flood(Struct):
    cells: Cells
    half_width: float
    margin: float  # the gap that the body should keep
    allowance: float  # by which a cell's centre may lack it, where the middle of a gap need not
    shunned: Matrix  # rows of x, y and radius: where the robot has failed to get through
    comfort: float  # beyond that, within which a way costs more
    start: Vector  # a pose
    start_gap: float  # near there it may be as close as it is now
    start_reach: float
    turning: float  # the price of setting off backwards
    target: Vector
    near_enough: float
    box: Vector  # left, bottom, right and top of the search
    greed: float
    beyond: float  # it goes on until ways are so much dearer than the best

    costs: SingleMatrix  # of the cells that have been reached
    parents: ByteMatrix  # the move that led here
    moves: IndexMatrix
    heap: Heap
    frontier: float  # the least estimate of a way through a cell that is not settled
    end: int  # the cell where the way ends, or -1
    last: float  # the estimate at which the search ends
    budget: int

    way: Matrix  # rows of x, y and the sign of the piece that follows
    count: int
    cost: float


def empty_flood(cells: Cells) -> Flood:
    moves = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if math.gcd(i, j) == 1]
    return Flood(
        cells=cells,
        start=np.zeros(3),
        target=np.zeros(3),
        box=np.zeros(4),
        shunned=np.zeros((0, 3)),
        costs=np.zeros((SIZE, SIZE), np.float32),
        parents=np.zeros((SIZE, SIZE), np.int8),
        moves=np.array(moves),
        heap=empty_heap(SIZE * SIZE // 4),
        way=np.zeros((8 * SIZE, 3)),
    )


@kernel
def price(flood: Flood, gap: float, x: float, y: float) -> float:
    """Of a metre with the body there, so far from an obstacle; infinite where it may not be."""
    lack = flood.margin - gap
    if lack > flood.allowance:
        is_near = (x - flood.start[0]) ** 2 + (y - flood.start[1]) ** 2 < flood.start_reach**2
        return 3.0 + _SQUEEZE + 100.0 * lack if is_near and gap >= flood.start_gap else math.inf
    each = 1.0 + 2.0 * min(max(1.0 + lack / flood.comfort, 0.0), 1.0) ** 2
    if lack > -flood.allowance:
        each += _SQUEEZE * 0.25 * (1.0 + lack / flood.allowance) ** 2
    if lack > -flood.comfort:
        for cx, cy, radius in flood.shunned:
            each += _SHUNNING * ((x - cx) ** 2 + (y - cy) ** 2 < radius**2)
    return each


@kernel
def cost_from_start(flood: Flood, x: float, y: float) -> float:
    """After a flood: exact for a cell that is settled, and a lower bound for any other."""
    (i, j), (left, bottom, right, top) = cell_at(flood.cells, x, y), _box(flood)
    if not (left <= i <= right and bottom <= j <= top):
        return math.inf
    if flood.parents[j, i] >= _SETTLED:
        return float(flood.costs[j, i])
    straight = math.sqrt((x - flood.start[0]) ** 2 + (y - flood.start[1]) ** 2)
    return max(flood.frontier - _to_target(flood, x, y), straight)


@kernel
def _box(flood: Flood) -> tuple[int, int, int, int]:
    left, bottom = cell_at(flood.cells, flood.box[0], flood.box[1])
    right, top = cell_at(flood.cells, flood.box[2], flood.box[3])
    return max(left, 0), max(bottom, 0), min(right, SIZE - 1), min(top, SIZE - 1)


@kernel
def _to_target(flood: Flood, x: float, y: float) -> float:
    return math.sqrt((x - flood.target[0]) ** 2 + (y - flood.target[1]) ** 2)


def begin(flood: Flood) -> int:
    left, bottom, right, top = _box(flood)
    for j in range(bottom, top + 1):
        row = flood.parents[j, left : right + 1]
        for i in range(row.size):
            row[i] = 0
    i, j = cell_at(flood.cells, flood.start[0], flood.start[1])
    flood.heap.size, flood.end, flood.last = 0, -1, math.inf
    if left <= i <= right and bottom <= j <= top:
        flood.costs[j, i], flood.parents[j, i] = 0.0, _REACHED
        push(flood.heap, 0.0, j * SIZE + i)
    return 0


def spread(flood: Flood) -> int:
    """A way to a target off the chart ends where it leaves the chart."""
    cells, heap, box = flood.cells, flood.heap, _box(flood)
    target_i, target_j = cell_at(cells, flood.target[0], flood.target[1])
    while heap.size and heap.keys[0] <= flood.last:
        if flood.budget <= 0:
            return UNFINISHED
        key, cell = heap.keys[0], pop(heap)
        j, i = cell // SIZE, cell % SIZE
        if flood.parents[j, i] >= _SETTLED:
            continue
        flood.parents[j, i] += _SETTLED
        flood.budget -= 1
        x, y = centre_of(cells, i, j)
        leaves = (i == 0 > target_i or i == SIZE - 1 < target_i) or (
            j == 0 > target_j or j == SIZE - 1 < target_j
        )
        if flood.end < 0 and (leaves or _to_target(flood, x, y) <= flood.near_enough):
            flood.end, flood.last = cell, key + flood.beyond if flood.beyond else -1.0
        _relax(flood, i, j, box)
    flood.frontier = heap.keys[0] if heap.size else math.inf
    return FOUND if flood.end >= 0 else FAILED


@kernel
def _relax(flood: Flood, i: int, j: int, box: tuple[int, int, int, int]) -> None:
    cells, (left, bottom, right, top), here = flood.cells, box, float(flood.costs[j, i])
    x, y = centre_of(cells, i, j)
    is_near = (x - flood.start[0]) ** 2 + (y - flood.start[1]) ** 2 < flood.start_reach**2
    for move in range(flood.moves.shape[0]):
        across, up = flood.moves[move, 0], flood.moves[move, 1]
        a, b = i + across, j + up
        if not (left <= a <= right and bottom <= b <= top) or flood.parents[b, a] >= _SETTLED:
            continue
        length, (x, y) = math.sqrt(across * across + up * up), centre_of(cells, a, b)
        each = price(flood, distance_at(cells, a, b) - flood.half_width, x, y)
        if is_near:
            ahead = across * math.cos(flood.start[2]) + up * math.sin(flood.start[2])
            each += 0.5 * flood.turning * (1.0 - ahead / length)
        cost = here + cells.cell * length * each
        if cost < (flood.costs[b, a] - 1e-4 if flood.parents[b, a] else math.inf):
            flood.costs[b, a], flood.parents[b, a] = cost, move + _REACHED
            push(flood.heap, cost + flood.greed * _to_target(flood, x, y), b * SIZE + a)


def trace(flood: Flood) -> int:
    """Append the way to the `count` rows that lead to its start, and smooth the whole."""
    way, first, count = flood.way, flood.count, flood.count
    j, i = flood.end // SIZE, flood.end % SIZE
    while (flood.costs[j, i] > 0.0 or count == first) and count < way.shape[0]:
        way[count, 0], way[count, 1] = centre_of(flood.cells, i, j)
        way[count, 2], count = 1.0, count + 1
        if flood.costs[j, i] > 0.0:
            across, up = flood.moves[flood.parents[j, i] - _SETTLED - _REACHED]
            i, j = i - across, j - up
    if _to_target(flood, way[first, 0], way[first, 1]) <= flood.near_enough:
        way[first, 0], way[first, 1] = flood.target[0], flood.target[1]
    for k in range((count - first) // 2):
        near, far = way[first + k], way[count - 1 - k]
        near[0], far[0], near[1], far[1] = far[0], near[0], far[1], near[1]
    for _ in range(_SMOOTHING):
        for k in range(1, count - 1):
            x = 0.25 * (way[k - 1, 0] + way[k + 1, 0]) + 0.5 * way[k, 0]
            y = 0.25 * (way[k - 1, 1] + way[k + 1, 1]) + 0.5 * way[k, 1]
            if _price_at(flood, x, y) <= max(_price_at(flood, way[k, 0], way[k, 1]) + 0.005, 1.5):
                way[k, 0], way[k, 1] = x, y
    flood.count = count
    return flood.costs[j, i] == 0.0  # type: ignore[no-any-return]


def appraise(flood: Flood) -> int:
    """The cost of the first `count` rows of `way`."""
    way, flood.cost = flood.way, 0.0
    for k in range(1, flood.count):
        length = math.sqrt((way[k, 0] - way[k - 1, 0]) ** 2 + (way[k, 1] - way[k - 1, 1]) ** 2)
        flood.cost += length * min(_price_at(flood, way[k, 0], way[k, 1]), 10.0)
    return 0


@kernel
def _price_at(flood: Flood, x: float, y: float) -> float:
    return price(flood, distance_from(flood.cells, x, y) - flood.half_width, x, y)
