"""Backward correction and its parallel form. Deng and Ohtsuka (2018), Algorithms 1 and 2."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from nmpc_ros.core.kernels.dense import copy
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import empty_kkt
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.nlp import shift_plan
from nmpc_ros.core.solvers.common.options import Options
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.newton.barrier import empty_barrier, solve_with_barrier
from nmpc_ros.core.solvers.newton.corrections import Corrections, correct, empty_corrections


class _Newton(Struct):
    steps: Corrections
    correct: Routine
    serial_sweeps: int


class BackwardCorrection(Solver):
    name = "backward_correction"
    summary = "Newton's method on a barrier problem, stage by stage"
    hessians = ("exact", "gauss_newton")
    solves_qps = False
    _lagged: ClassVar[bool] = False

    def _build(self, options: Options) -> None:
        kkt = empty_kkt(self._nlp.qp)
        steps = empty_corrections(kkt, self._lagged, self.threads)
        self._newton = newton = _Newton(steps=steps, correct=bind(correct, steps))
        is_exact = options.hessian == "exact"
        self._barrier = empty_barrier(self._run, kkt, bind(_step, newton), is_exact)
        self._prepare = bind(shift_plan, self._nlp)
        self._feedback = self._solve = self._checked(
            bind(solve_with_barrier, self._barrier), StoppingTest.KKT
        )

    def _forget(self) -> None:
        self._barrier.slacks.warm = self._newton.steps.has_lambdas = False
        self._newton.serial_sweeps = 0


class ParallelNewton(BackwardCorrection):
    name = "parallel_newton"
    summary = "backward correction with the last iteration's Λ, so that stages run on threads"
    _lagged = True

    @property
    def details(self) -> dict[str, float]:
        return {"e_h": self._distance_from_newton(), "serial_sweeps": self._newton.serial_sweeps}

    def _distance_from_newton(self) -> float:
        """Equation (20): the error of the lagged Λ against the exact ones at this iterate."""
        steps, qp = self._newton.steps, self._nlp.qp
        nx, used = qp.x0.size, steps.used
        hessians = qp.H + np.einsum("kri,kr,krj->kij", qp.C, steps.kkt.D, qp.C)
        if not (steps.has_lambdas and np.isfinite(hessians).all() and np.isfinite(qp.F).all()):
            return math.nan
        exact, worst = hessians[-1, :nx, :nx], 0.0
        for k in range(len(qp.F), 0, -1):
            size = np.linalg.norm(exact, 2)
            worst = max(worst, float(np.linalg.norm(used[k] - exact, 2) / size) if size else 0.0)
            M = hessians[k - 1] + qp.F[k - 1].T @ exact @ qp.F[k - 1]
            gain = np.linalg.lstsq(M[nx:, nx:] + np.diag(qp.damping), M[nx:, :nx], rcond=0)[0]
            exact = M[:nx, :nx] - M[:nx, nx:] @ gain
        return worst


def _step(newton: _Newton, first: int, last: int) -> int:
    """Take a step, recomputing the Λ if the old ones gave a poor step or a nonconvex stage."""
    steps = newton.steps
    status: int = Status.SINGULAR.value
    if steps.lagged and steps.has_lambdas and not first:
        copy(steps.used, steps.lambdas)
        status = newton.correct.run()
    if status != Status.OK:
        steps.has_lambdas = False
        newton.serial_sweeps += 1
        status = newton.correct.run()
    steps.has_lambdas = status == Status.OK
    return status
