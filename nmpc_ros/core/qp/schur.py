"""An interior point whose Newton steps come from the Schur complement. Correa, Algorithm 12.

The thesis needs every stage's Hessian to be invertible. Here a zero pivot is raised, and iterative
refinement removes the error that this makes.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_scaled,
    add_transposed_matvec,
    copy,
    fill,
    largest,
    ldl_solve,
)
from nmpc_ros.core.kernels.graph import nothing_to_do
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import empty_kkt, find_defect, find_rows, stage_gradient
from nmpc_ros.core.qp.common.schur_complement import (
    SchurComplement,
    empty_schur_complement,
    factorize_schur_complement,
    solve_schur_complement,
)
from nmpc_ros.core.qp.common.stage_qp import QpMethod, StageQp, Structure, curvature_scale
from nmpc_ros.core.qp.common.warm_interior_point import warm_interior_point

_FLOOR = 1e-6  # times the largest curvature
_MAX_REFINEMENTS = 12


class _Schur(Struct):
    complement: SchurComplement
    factorize: Routine
    solve_stages: Routine
    correct_stages: Routine
    step: Matrix  # in z
    costate_step: Matrix


def schur(qp: StageQp, structure: Structure, threads: int = 1) -> QpMethod:
    """Interior point with a Schur complement; the stages are eliminated on threads."""
    kkt = empty_kkt(qp)
    complement = empty_schur_complement(kkt, threads)
    method = _Schur(
        complement=complement,
        factorize=bind(factorize_schur_complement, complement),
        step=np.zeros_like(qp.z),
        costate_step=np.zeros_like(qp.costates),
    )
    method.solve_stages = on_threads(bind(_solve_stages, method), threads)
    method.correct_stages = on_threads(bind(_correct_stages, method), threads)
    kkt.factorize, kkt.forward = bind(_factorize, method), bind(_solve, method)
    kkt.backward = kkt.find_costates = nothing_to_do()
    return warm_interior_point(kkt)


def _factorize(method: _Schur) -> int:
    complement, qp = method.complement, method.complement.kkt.qp
    scale = curvature_scale(qp)
    complement.floor = _FLOOR * scale
    fill(complement.extra[0][: qp.x0.size], scale)  # harmless, since x_0 never moves
    return method.factorize.run()


def _solve(method: _Schur) -> int:
    qp, costate_step = method.complement.kkt.qp, method.costate_step
    stages, nx = qp.costates.shape
    fill(qp.z, 0.0)
    fill(qp.costates, 0.0)
    copy(qp.z[0][:nx], qp.x0)
    size = math.inf
    for _ in range(_MAX_REFINEMENTS):
        method.solve_stages.run(0, stages)
        for k in range(stages):
            add_scaled(costate_step[k], -1.0, method.step[k])
            if k:
                add_matvec(costate_step[k], 1.0, qp.F[k - 1], method.step[k - 1])
        solve_schur_complement(method.complement, costate_step)
        method.correct_stages.run(0, stages)
        add_scaled(qp.costates, 1.0, costate_step)
        before, size = size, largest(method.step) / (1.0 + largest(qp.z))
        if size < 1e-9 or size > 0.5 * before:
            break
    return Status.SINGULAR if size > 1e-4 else Status.OK


def _solve_stages(method: _Schur, first: int, last: int) -> int:
    """Each stage's step if the costates stayed as they are."""
    kkt, qp = method.complement.kkt, method.complement.kkt.qp
    for k in range(first, last):
        gradient = method.complement.column[k]
        stage_gradient(kkt, k, qp.z[k], gradient)
        fill(method.step[k], 0.0)
        _step_against(method, k, gradient, qp.costates)
        find_defect(qp, k, method.costate_step[k])
    return Status.OK


def _correct_stages(method: _Schur, first: int, last: int) -> int:
    """Equation (5.10)."""
    qp = method.complement.kkt.qp
    for k in range(first, last):
        fill(method.complement.column[k], 0.0)
        _step_against(method, k, method.complement.column[k], method.costate_step)
        add_scaled(qp.z[k], 1.0, method.step[k])
        find_rows(qp, k)
    return Status.OK


@kernel
def _step_against(method: _Schur, k: int, gradient: Vector, costates: Matrix) -> None:
    F = method.complement.kkt.qp.F
    add_scaled(gradient[: F.shape[1]], -1.0, costates[k])
    if k < F.shape[0]:
        add_transposed_matvec(gradient, 1.0, F[k], costates[k + 1])
    ldl_solve(method.complement.M[k], gradient)
    add_scaled(method.step[k], -1.0, gradient)
