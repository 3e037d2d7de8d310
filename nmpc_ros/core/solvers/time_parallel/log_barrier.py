"""The time-parallel Newton method inside a primal log barrier. Iacob et al., section II-B.

A limit with slack s costs the least, over a violation e ≥ 0, of -μ log(s + e) + l1 e + l2 e². For a
soft row that is its own penalty, smoothed. A hard row gets an l1 above every multiplier, so it is a
plain log barrier at the solution, and yet a start outside the limits has a finite cost.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from nmpc_ros.core.kernels.dense import largest
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.common.features import require_interior
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.options import require_positive
from nmpc_ros.core.solvers.time_parallel.newton import Penalty, TimeParallel, TimeParallelOptions

_REDUCTION = 5.0
_WARM_SHARE = _REDUCTION**-5  # of the first barrier, when starting from a solution
_INFEASIBLE = 1e10  # a multiplier, relative to the cost's scale


@dataclass(frozen=True)
class IpOptions(TimeParallelOptions):
    barrier: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("barrier", self.barrier)


class _LogBarrier(Struct):
    penalty: Penalty
    first_mu: float
    mu: float
    hard_l1: float  # the l1 of hard rows
    max_multiplier: float  # among hard rows
    was_just_reduced: int


class TimeParallelIp(TimeParallel):
    name = "time_parallel_ip"
    summary = "Newton by associative scans, inside a log barrier"
    defaults = IpOptions()
    options: IpOptions
    _stopping_test = StoppingTest.SCALE_FREE  # the Newton decrement does not depend on scaling

    def _check(self) -> None:
        require_interior(self.name, self.problem, "time_parallel_admm")

    def _build_penalty(self, penalty: Penalty) -> None:
        barrier = _LogBarrier(penalty=penalty, first_mu=self.options.barrier)
        penalty.start, penalty.evaluate, penalty.tighten = (
            bind(step, barrier) for step in (_start, _evaluate, _tighten)
        )


def _start(barrier: _LogBarrier) -> int:
    penalty = barrier.penalty
    barrier.mu = barrier.first_mu * penalty.unit * (_WARM_SHARE if penalty.warm else 1.0)
    barrier.hard_l1 = 10.0 * max(
        penalty.scale, 1.0 * largest(penalty.kkt.qp.y) if penalty.warm else 0.0
    )
    barrier.was_just_reduced = False
    penalty.accuracy = barrier.mu
    return Status.OK


def _evaluate(barrier: _LogBarrier) -> int:
    penalty, kkt, qp, mu = barrier.penalty, barrier.penalty.kkt, barrier.penalty.kkt.qp, barrier.mu
    # Straight after μ falls, the old curvature gives the tangent of the central path.
    curvature_factor = _REDUCTION if barrier.was_just_reduced else 1.0
    barrier.was_just_reduced = False
    total = barrier.max_multiplier = 0.0
    for row in range(qp.y.size):
        l1, l2, slope, curvature = float(qp.l1.flat[row]), float(qp.l2.flat[row]), 0.0, 0.0
        is_hard = l1 == math.inf
        if is_hard:
            l1, l2 = barrier.hard_l1, 0.5 * barrier.hard_l1**2 / mu
        for sign in (1.0, -1.0):
            s = qp.upper.flat[row] if sign > 0.0 else -qp.lower.flat[row]
            if s == math.inf or l1 + l2 == 0.0:
                continue
            margin, inverse_curvature = s, 0.0
            if l1 * s < mu:
                half = 0.5 * l1 - l2 * s
                root = math.sqrt(half * half + 2.0 * l2 * mu)
                margin = mu / (half + root) if half > 0.0 else (root - half) / (2.0 * l2)
                total += (margin - s) * (l1 + l2 * (margin - s))
                inverse_curvature = 0.5 / l2
            total -= mu * math.log(margin)
            slope += sign * mu / margin
            curvature += 1.0 / (margin * margin / mu + inverse_curvature)
            if is_hard:
                barrier.max_multiplier = max(barrier.max_multiplier, mu / margin)
        kkt.g.flat[row], kkt.D.flat[row] = slope, curvature_factor * curvature
    penalty.value = total
    return Status.OK


def _tighten(barrier: _LogBarrier) -> int:
    penalty = barrier.penalty
    penalty.evaluate.run()
    if barrier.max_multiplier > barrier.hard_l1:
        barrier.hard_l1 = min(3.0 * barrier.max_multiplier, 30.0 * barrier.hard_l1)
        is_infeasible = barrier.hard_l1 > _INFEASIBLE * penalty.scale
        return Status.INFEASIBLE if is_infeasible else Status.OK
    if barrier.mu <= penalty.run.tolerance * penalty.unit:
        return Status.CONVERGED
    barrier.mu /= _REDUCTION
    barrier.was_just_reduced, penalty.accuracy = True, barrier.mu
    return Status.OK
