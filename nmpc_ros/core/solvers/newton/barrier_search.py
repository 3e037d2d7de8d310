"""The line search of the barrier method: it keeps slacks positive and lowers the merit."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import add_scaled, copy, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.slacks import EQUALITY, LAMBDA, NU, SOFT, E, S, Slacks, longest_step
from nmpc_ros.core.solvers.common.line_search import (
    SHORTEST_STEP,
    LineSearch,
    empty_line_search,
    mark_start,
    nearly_linear,
    restart,
    return_to_start,
    update_defect_penalties,
    worst_recent,
)
from nmpc_ros.core.solvers.common.nlp import Nlp, over_horizon
from nmpc_ros.core.solvers.common.optimality import largest_in_units

_TO_BOUNDARY = 0.995
_MAX_NONLINEARITY = 0.06  # at twice this, SUMMIT tracking often ends in a poorer minimum
_SPREAD = 1e6  # how far a product s λ may stray from μ


class BarrierSearch(Struct):
    line: LineSearch
    slacks: Slacks
    is_new: int  # the merit function has changed
    costates: Matrix  # before the Newton step
    penalties: Vector  # on the defect of each slack's equation


def empty_barrier_search(nlp: Nlp, slacks: Slacks) -> BarrierSearch:
    return BarrierSearch(
        line=empty_line_search(nlp),
        slacks=slacks,
        costates=np.zeros_like(nlp.qp.costates),
        penalties=np.zeros_like(slacks.W),
    )


@kernel
def search_line(search: BarrierSearch, mu: float) -> float:
    """Take the step. Returns its share of the longest that the slacks allow; zero if it failed."""
    line, slacks, nlp, qp = search.line, search.slacks, search.line.nlp, search.line.nlp.qp
    if search.is_new:
        restart(line)
        fill(search.penalties, 0.0)
        search.is_new = False
    dual_size = largest_in_units(qp.costates, qp.units)
    update_defect_penalties(line, qp.costates, dual_size)
    for i in range(slacks.count):
        needed = 1.1 * abs(slacks.now[i, LAMBDA] + slacks.step[i, LAMBDA])
        search.penalties[i] = max(needed, 0.5 * (search.penalties[i] + needed))
    reference = worst_recent(line, _merit(search, mu, 0.0))
    reference += 1e-12 * (abs(reference) + dual_size)

    mark_start(line)
    length = longest = longest_step(slacks, S, _TO_BOUNDARY)
    while length >= SHORTEST_STEP * longest:
        add_scaled(nlp.z, length, qp.z)
        if over_horizon(nlp, nlp.evaluate) == Status.OK and nearly_linear(
            line, length, _MAX_NONLINEARITY
        ):
            _read_limits(slacks)
            if _merit(search, mu, length) <= reference:
                _move(search, mu, length)
                return length / longest
        return_to_start(line)
        length *= 0.5
    over_horizon(nlp, nlp.evaluate)
    _read_limits(slacks)
    copy(qp.costates, search.costates)
    return 0.0


@kernel
def _read_limits(slacks: Slacks) -> None:
    qp = slacks.kkt.qp
    for i in range(slacks.count):
        row = slacks.row[i]
        slacks.limit[i] = qp.upper.flat[row] if slacks.sign[i] > 0.0 else -qp.lower.flat[row]


@kernel
def _slack_after(slacks: Slacks, i: int, length: float) -> float:
    """A slack after the step, reset upwards to its row's margin, which only lowers the merit."""
    if slacks.kind[i] == EQUALITY:
        return 0.0
    margin = slacks.limit[i] + slacks.now[i, E] + length * slacks.step[i, E]
    return float(max(slacks.now[i, S] + length * slacks.step[i, S], margin))


@kernel
def _merit(search: BarrierSearch, mu: float, length: float) -> float:
    slacks, nlp, qp, merit = search.slacks, search.line.nlp, search.line.nlp.qp, 0.0
    for k in range(nlp.stage_costs.size):
        merit += nlp.stage_costs[k]
    for i in range(qp.b.size):
        merit += search.line.defect_penalties.flat[i] * abs(qp.b.flat[i])
    for i in range(slacks.count):
        s, e = _slack_after(slacks, i, length), slacks.now[i, E] + length * slacks.step[i, E]
        merit += search.penalties[i] * abs(s - e - slacks.limit[i])
        if slacks.kind[i] != EQUALITY:
            merit -= mu * math.log(s)
        if slacks.kind[i] == SOFT:
            row = slacks.row[i]
            merit += e * (qp.l1.flat[row] + qp.l2.flat[row] * e) - mu * math.log(e)
    return merit


@kernel
def _move(search: BarrierSearch, mu: float, length: float) -> None:
    slacks, costates = search.slacks, search.line.nlp.qp.costates
    dual_length = longest_step(slacks, LAMBDA, _TO_BOUNDARY)
    for i in range(costates.size):
        costates.flat[i] += (length - 1.0) * (costates.flat[i] - search.costates.flat[i])
    for i in range(slacks.count):
        now, step = slacks.now[i], slacks.step[i]
        now[S] = _slack_after(slacks, i, length)
        now[E] += length * step[E]
        now[LAMBDA] += (length if slacks.kind[i] == EQUALITY else dual_length) * step[LAMBDA]
        now[NU] += dual_length * step[NU]
        for j in range(0, 2 * slacks.kind[i], 2):
            now[j + 1] = max(now[j + 1], mu / (_SPREAD * now[j]))
