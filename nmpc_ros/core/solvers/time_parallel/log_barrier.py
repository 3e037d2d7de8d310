"""The time-parallel Newton method inside a primal log barrier. Iacob et al., section II-B.

A side with slack s costs the least, over a violation e ≥ 0, of -μ log(s + e) + l1 e + l2 e². For a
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
from nmpc_ros.core.solvers.common.final_check import Ending
from nmpc_ros.core.solvers.common.options import require_positive
from nmpc_ros.core.solvers.time_parallel.newton import Penalty, TimeParallel, TimeParallelOptions

_FALL = 5.0
_WARM_SHARE = _FALL**-5  # of the first barrier, when starting from a solution
_INFEASIBLE = 1e10  # a multiplier, over the cost's scale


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
    price: float  # the l1 of hard rows
    most_pull: float  # among hard rows
    has_just_fallen: int


class TimeParallelIp(TimeParallel):
    name = "time_parallel_ip"
    summary = "Newton by associative scans, inside a log barrier"
    defaults = IpOptions()
    options: IpOptions
    _ending = Ending.STATIONARY  # what Newton promises does not depend on the variables' units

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
    barrier.price = 10.0 * max(
        penalty.scale, 1.0 * largest(penalty.kkt.qp.y) if penalty.warm else 0.0
    )
    barrier.has_just_fallen = False
    penalty.accuracy = barrier.mu
    return Status.OK


def _evaluate(barrier: _LogBarrier) -> int:
    penalty, kkt, qp, mu = barrier.penalty, barrier.penalty.kkt, barrier.penalty.kkt.qp, barrier.mu
    # Straight after μ falls, the old curvature gives the tangent of the central path.
    stiffening = _FALL if barrier.has_just_fallen else 1.0
    barrier.has_just_fallen = False
    total = barrier.most_pull = 0.0
    for row in range(qp.y.size):
        l1, l2, slope, curvature = float(qp.l1.flat[row]), float(qp.l2.flat[row]), 0.0, 0.0
        is_hard = l1 == math.inf
        if is_hard:
            l1, l2 = barrier.price, 0.5 * barrier.price**2 / mu
        for sign in (1.0, -1.0):
            s = qp.upper.flat[row] if sign > 0.0 else -qp.lower.flat[row]
            if s == math.inf or l1 + l2 == 0.0:
                continue
            room, compliance = s, 0.0
            if l1 * s < mu:
                half = 0.5 * l1 - l2 * s
                root = math.sqrt(half * half + 2.0 * l2 * mu)
                room = mu / (half + root) if half > 0.0 else (root - half) / (2.0 * l2)
                total += (room - s) * (l1 + l2 * (room - s))
                compliance = 0.5 / l2
            total -= mu * math.log(room)
            slope += sign * mu / room
            curvature += 1.0 / (room * room / mu + compliance)
            if is_hard:
                barrier.most_pull = max(barrier.most_pull, mu / room)
        kkt.g.flat[row], kkt.D.flat[row] = slope, stiffening * curvature
    penalty.value = total
    return Status.OK


def _tighten(barrier: _LogBarrier) -> int:
    penalty = barrier.penalty
    penalty.evaluate.run()
    if barrier.most_pull > barrier.price:
        barrier.price = min(3.0 * barrier.most_pull, 30.0 * barrier.price)
        is_hopeless = barrier.price > _INFEASIBLE * penalty.scale
        return Status.INFEASIBLE if is_hopeless else Status.OK
    if barrier.mu <= penalty.run.tolerance * penalty.unit:
        return Status.CONVERGED
    barrier.mu /= _FALL
    barrier.has_just_fallen, penalty.accuracy = True, barrier.mu
    return Status.OK
