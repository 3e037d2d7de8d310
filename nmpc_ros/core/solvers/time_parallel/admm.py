"""The time-parallel Newton method inside ADMM. Iacob et al., section II-C.

Each row c has a copy v that alone must obey its limits. Newton minimises the augmented Lagrangian,
cost + y (c - v) + ½ ρ (c - v)²; then v is projected and y updated. The paper has one fixed ρ. Here
each row's rises while its primal residual dominates, and falls while its dual residual does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.arrays import Vector
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp, nearest_allowed
from nmpc_ros.core.solvers.common.options import require_positive
from nmpc_ros.core.solvers.time_parallel.newton import Penalty, TimeParallel, TimeParallelOptions

_PENALTY_RANGE = 1e-6, 1e8  # times the first
_INFEASIBLE = 1e8  # a multiplier, relative to the cost's scale


@dataclass(frozen=True)
class AdmmOptions(TimeParallelOptions):
    penalty: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("penalty", self.penalty)


class _Admm(Struct):
    penalty: Penalty
    given_rho: float
    first_rho: float
    rho: Vector
    copies: Vector  # v, measured as `_level` measures c
    y: Vector
    updates: int
    next_rho_update: int


class TimeParallelAdmm(TimeParallel):
    name = "time_parallel_admm"
    summary = "Newton by associative scans, inside ADMM"
    defaults = AdmmOptions(tolerance=1e-6)
    options: AdmmOptions

    def _build_penalty(self, penalty: Penalty) -> None:
        arrays = {name: np.zeros(penalty.kkt.D.size) for name in ("rho", "copies", "y")}
        penalty.max_inner_steps = 3
        admm = _Admm(penalty=penalty, given_rho=self.options.penalty, **arrays)
        penalty.start, penalty.evaluate, penalty.tighten = (
            bind(step, admm) for step in (_start, _evaluate, _tighten)
        )


@kernel
def _level(qp: StageQp, row: int) -> float:
    """The row's value above one of its limits; NaN if it has none."""
    limit = qp.upper.flat[row] if qp.upper.flat[row] < math.inf else qp.lower.flat[row]
    return float(-limit) if abs(limit) < math.inf else math.nan


def _start(admm: _Admm) -> int:
    penalty, qp = admm.penalty, admm.penalty.kkt.qp
    admm.first_rho = admm.given_rho * penalty.unit
    for row in range(admm.y.size):
        admm.y[row] = qp.y.flat[row] if penalty.warm else 0.0
        is_inactive = penalty.warm and abs(admm.y[row]) < penalty.run.tolerance * penalty.unit
        rho = admm.rho[row] = admm.first_rho * (1e-3 if is_inactive else 1.0)
        admm.copies[row] = _level(qp, row) + nearest_allowed(qp, row, admm.y[row] / rho, rho)
    admm.updates, admm.next_rho_update = 0, 1
    penalty.accuracy = 1e-2 * penalty.scale
    return Status.OK


def _evaluate(admm: _Admm) -> int:
    kkt, total = admm.penalty.kkt, 0.0
    for row in range(admm.y.size):
        gap, rho = _level(kkt.qp, row) - admm.copies[row], admm.rho[row]
        if math.isnan(gap):
            kkt.D.flat[row] = kkt.g.flat[row] = 0.0
        else:
            kkt.D.flat[row], kkt.g.flat[row] = rho, admm.y[row] + rho * gap
            total += gap * (admm.y[row] + 0.5 * rho * gap)
    admm.penalty.value = total
    return Status.OK


def _tighten(admm: _Admm) -> int:
    penalty, qp, tolerance = admm.penalty, admm.penalty.kkt.qp, admm.penalty.run.tolerance
    admm.updates += 1
    adapts_rho = admm.updates == admm.next_rho_update
    if adapts_rho:
        admm.next_rho_update += 2 + admm.updates // 10  # less and less often, so that ρ settles
    error = progress = 0.0
    for row in range(admm.y.size):
        level, rho = _level(qp, row), admm.rho[row]
        if math.isnan(level):
            continue
        shifted = admm.y[row] / rho
        offset = nearest_allowed(qp, row, shifted, rho)
        primal_residual, moved = abs(offset), abs(level + offset - admm.copies[row])
        admm.copies[row], admm.y[row] = level + offset, rho * (shifted - offset)
        if abs(admm.y[row]) > _INFEASIBLE * penalty.scale:
            return Status.INFEASIBLE
        error = max(error, primal_residual, rho * moved / max(penalty.unit, penalty.scale))
        progress += rho * (primal_residual**2 + moved**2)
        span = qp.upper.flat[row] - qp.lower.flat[row]
        if 0.0 < 0.02 * span < primal_residual:  # ρ is too small for a nonconvex cost
            admm.rho[row] = min(10.0 * rho, _PENALTY_RANGE[1] * admm.first_rho)
        elif adapts_rho and max(primal_residual, moved) > 0.1 * tolerance:
            rho *= (
                3.0
                if primal_residual > 10.0 * moved
                else 1 / 3
                if moved > 10.0 * primal_residual
                else 1.0
            )
            admm.rho[row] = min(
                max(rho, _PENALTY_RANGE[0] * admm.first_rho), _PENALTY_RANGE[1] * admm.first_rho
            )
    least = tolerance**2 * max(penalty.unit, penalty.scale)
    if error <= tolerance and penalty.accuracy <= 1e3 * least:
        return Status.CONVERGED
    penalty.accuracy = max(progress, least)
    return Status.OK
