"""The line search of the barrier method: it keeps slacks positive and lowers the merit."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import add_scaled, copy, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.sides import EQUALITY, LAMBDA, NU, SOFT, E, S, Sides, longest_step
from nmpc_ros.core.solvers.common.line_search import (
    SHORTEST_STEP,
    LineSearch,
    empty_line_search,
    mark_start,
    nearly_linear,
    price_defects,
    restart,
    return_to_start,
    worst_recent,
)
from nmpc_ros.core.solvers.common.nlp import Nlp, over_horizon
from nmpc_ros.core.solvers.common.optimality import largest_in_units

_TO_BOUNDARY = 0.995
_MOST_NONLINEARITY = 0.06  # at twice this, SUMMIT tracking often ends in a poorer minimum
_SPREAD = 1e6  # how far a product s λ may stray from μ


class BarrierSearch(Struct):
    line: LineSearch
    sides: Sides
    is_new: int  # the merit function has changed
    costates: Matrix  # before the Newton step
    prices: Vector  # of each side's defect


def empty_barrier_search(nlp: Nlp, sides: Sides) -> BarrierSearch:
    return BarrierSearch(
        line=empty_line_search(nlp),
        sides=sides,
        costates=np.zeros_like(nlp.qp.costates),
        prices=np.zeros_like(sides.W),
    )


@kernel
def search_line(search: BarrierSearch, mu: float) -> float:
    """Take the step. Returns its share of the longest that the slacks allow; zero if it failed."""
    line, sides, nlp, qp = search.line, search.sides, search.line.nlp, search.line.nlp.qp
    if search.is_new:
        restart(line)
        fill(search.prices, 0.0)
        search.is_new = False
    pull = largest_in_units(qp.costates, qp.units)
    price_defects(line, qp.costates, pull)
    for i in range(sides.count):
        needed = 1.1 * abs(sides.now[i, LAMBDA] + sides.step[i, LAMBDA])
        search.prices[i] = max(needed, 0.5 * (search.prices[i] + needed))
    reference = worst_recent(line, _merit(search, mu, 0.0))
    reference += 1e-12 * (abs(reference) + pull)

    mark_start(line)
    length = longest = longest_step(sides, S, _TO_BOUNDARY)
    while length >= SHORTEST_STEP * longest:
        add_scaled(nlp.z, length, qp.z)
        if over_horizon(nlp, nlp.evaluate) == Status.OK and nearly_linear(
            line, length, _MOST_NONLINEARITY
        ):
            _read_limits(sides)
            if _merit(search, mu, length) <= reference:
                _move(search, mu, length)
                return length / longest
        return_to_start(line)
        length *= 0.5
    over_horizon(nlp, nlp.evaluate)
    _read_limits(sides)
    copy(qp.costates, search.costates)
    return 0.0


@kernel
def _read_limits(sides: Sides) -> None:
    qp = sides.kkt.qp
    for i in range(sides.count):
        row = sides.row[i]
        sides.limit[i] = qp.upper.flat[row] if sides.sign[i] > 0.0 else -qp.lower.flat[row]


@kernel
def _slack_after(sides: Sides, i: int, length: float) -> float:
    """A slack follows its row upwards for free: that lowers both the barrier and the defect."""
    if sides.kind[i] == EQUALITY:
        return 0.0
    room = sides.limit[i] + sides.now[i, E] + length * sides.step[i, E]
    return float(max(sides.now[i, S] + length * sides.step[i, S], room))


@kernel
def _merit(search: BarrierSearch, mu: float, length: float) -> float:
    sides, nlp, qp, merit = search.sides, search.line.nlp, search.line.nlp.qp, 0.0
    for k in range(nlp.stage_costs.size):
        merit += nlp.stage_costs[k]
    for i in range(qp.b.size):
        merit += search.line.defect_prices.flat[i] * abs(qp.b.flat[i])
    for i in range(sides.count):
        s, e = _slack_after(sides, i, length), sides.now[i, E] + length * sides.step[i, E]
        merit += search.prices[i] * abs(s - e - sides.limit[i])
        if sides.kind[i] != EQUALITY:
            merit -= mu * math.log(s)
        if sides.kind[i] == SOFT:
            row = sides.row[i]
            merit += e * (qp.l1.flat[row] + qp.l2.flat[row] * e) - mu * math.log(e)
    return merit


@kernel
def _move(search: BarrierSearch, mu: float, length: float) -> None:
    sides, costates = search.sides, search.line.nlp.qp.costates
    dual_length = longest_step(sides, LAMBDA, _TO_BOUNDARY)
    for i in range(costates.size):
        costates.flat[i] += (length - 1.0) * (costates.flat[i] - search.costates.flat[i])
    for i in range(sides.count):
        now, step = sides.now[i], sides.step[i]
        now[S] = _slack_after(sides, i, length)
        now[E] += length * step[E]
        now[LAMBDA] += (length if sides.kind[i] == EQUALITY else dual_length) * step[LAMBDA]
        now[NU] += dual_length * step[NU]
        for j in range(0, 2 * sides.kind[i], 2):
            now[j + 1] = max(now[j + 1], mu / (_SPREAD * now[j]))
