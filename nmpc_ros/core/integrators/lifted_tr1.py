"""Lifted collocation with block-TR1 updates. Hespanhol and Quirynen (2018), Algorithm 2.

D, C, C⁻¹ and E = C⁻¹D are approximations that each take a rank-one update, so nothing is factorised
after start-up. ω holds the multipliers of the collocation equations G, and v stands for (z, K).
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor, Vector
from nmpc_ros.core.integrators.collocation import collocation_equations
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.lifted import (
    Lifted,
    anchor_exactly,
    converge,
    empty_lifted,
    expand,
    is_small,
    rotate_slots,
    write_end,
    write_linearization,
)
from nmpc_ros.core.integrators.secant import Secant, secant_factor
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_scaled,
    add_transposed_matvec,
    all_finite,
    copy,
    dot,
    fill,
    largest,
    lu_solve,
    set_identity,
)
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status

_MAX_SWEEPS = 40
_LAST_STEP = 1e-10
_MIN_DETERMINANT = 0.1  # of C⁺ over that of C


class LiftedTr1(Struct):
    lifted: Lifted
    rule: Secant
    costates: Matrix
    correction: Matrix
    counts: Vector  # of exact Jacobians
    pull_back: Routine
    seeds: Tensor  # σ and ω
    adjoints: Tensor  # each times ∂G/∂v
    simulated: Matrix  # the z for which `lifted.K` is a root; else NaN

    # By slot.
    DC: Tensor  # [D C]
    inverse: Tensor  # C⁻¹
    last_v: Matrix
    last_G: Matrix
    omega: Matrix
    last_adjoint: Matrix  # (∂G/∂K)ᵀω

    scratch: Tensor


def empty_lifted_tr1(intervals: Intervals, rule: Secant) -> LiftedTr1:
    lifted = empty_lifted(intervals)
    count, nk, nz = lifted.E.shape
    shapes = {"correction": (nz,), "counts": (), "seeds": (2, nk), "adjoints": (2, nz + nk)}
    shapes |= {"simulated": (nz,), "DC": (nk, nz + nk), "inverse": (nk, nk), "last_v": (nz + nk,)}
    shapes |= {"last_G": (nk,), "omega": (nk,), "last_adjoint": (nk,), "scratch": (3, nk)}
    arrays = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
    tr1 = LiftedTr1(lifted=lifted, rule=rule, costates=intervals.adjoint, **arrays)
    slopes, residual, _ = collocation_equations(intervals.problem)
    graph, v = intervals.graph("lifted_adjoints"), ca.vertcat(intervals.variables, slopes)
    graph.define(slopes, lifted.K)
    graph.write(lifted.G, residual)
    graph.write(tr1.adjoints, ca.jtimes(residual, v, graph.read(tr1.seeds).T, True).T)
    tr1.pull_back = graph.compile()
    return tr1


def lifted_tr1(tr1: LiftedTr1) -> Integration:
    nx, nz = tr1.lifted.end.shape[1] - tr1.lifted.skip, tr1.correction.shape[1]
    simulate, linearize, shift = (bind(step, tr1) for step in (_simulate, _linearize, _shift))
    pattern, started = np.full((nx, nz), np.nan), tr1.lifted.started
    return Integration(
        simulate, linearize, None, pattern, started, shift, tr1.correction, roots=tr1.lifted.K
    )


def _simulate(tr1: LiftedTr1, first: int, last: int) -> int:
    """Newton's method with the C⁻¹ at hand."""
    lifted, step = tr1.lifted, tr1.lifted.column[min(first, tr1.counts.size - 1)]
    for k in range(first, last):
        if not (lifted.started[k, 0] or _start(tr1, first, k)):
            return Status.INTEGRATOR_FAILED
        fill(tr1.simulated[k], np.nan)
        expand(lifted, k)
        size = math.inf
        for _ in range(_MAX_SWEEPS):
            lifted.evaluate.run(k, k + 1)
            for i in range(step.size):
                step[i, 0] = dot(tr1.inverse[lifted.slots[k], i], lifted.G[k])
            add_scaled(lifted.K[k], -1.0, step)
            # Down to rounding, or a line search could not tell small steps apart.
            before, size = size, largest(step)
            if size >= before or is_small(lifted, k, step, 1e-16):
                break
        if not is_small(lifted, k, step, _LAST_STEP):
            return Status.INTEGRATOR_FAILED
        copy(tr1.simulated[k], lifted.z[k][lifted.skip :])
        write_end(lifted, k, lifted.K[k])
    return Status.OK


def _linearize(tr1: LiftedTr1, first: int, last: int) -> int:
    lifted, nz = tr1.lifted, tr1.correction.shape[1]
    for k in range(first, last):
        if not (lifted.started[k, 0] or _start(tr1, first, k)):
            return Status.INTEGRATOR_FAILED
        slot, z = lifted.slots[k], lifted.z[k][lifted.skip :]
        for i in range(nz):
            if tr1.simulated[k, i] != z[i]:
                expand(lifted, k)
                break
        fill(tr1.simulated[k], np.nan)
        _update_omega(tr1, first, k)
        _update_matrices(tr1, first, k)

        _remember(tr1, k)
        copy(tr1.last_adjoint[slot], tr1.adjoints[k, 1][nz:])
        copy(lifted.last_z[slot], z)
        copy(lifted.next_K[slot], lifted.K[k])
        add_matvec(lifted.next_K[slot], -1.0, tr1.inverse[slot], lifted.G[k])
        write_linearization(lifted, k)
        copy(tr1.correction[k], tr1.adjoints[k, 1])  # equation (11)
        add_transposed_matvec(tr1.correction[k], -1.0, lifted.E[slot], tr1.last_adjoint[slot])
        lifted.started[k, 0] = all_finite(lifted.next_K[slot]) and all_finite(tr1.correction[k])
    return Status.OK


@kernel
def _update_omega(tr1: LiftedTr1, w: int, k: int) -> None:
    """Equation (12)."""
    lifted, slot = tr1.lifted, tr1.lifted.slots[k]
    costates, adjoint, sigma = tr1.costates[k][lifted.skip :], tr1.scratch[w, 0], tr1.seeds[k, 0]
    copy(adjoint, tr1.last_adjoint[slot])
    for j in range(lifted.weights.size):
        part = adjoint[j * costates.size : (j + 1) * costates.size]
        add_scaled(part, lifted.steps[k] * lifted.weights[j], costates)
    fill(sigma, 0.0)
    add_transposed_matvec(sigma, -1.0, tr1.inverse[slot], adjoint)
    add_scaled(tr1.omega[slot], 1.0, sigma)
    copy(tr1.seeds[k, 1], tr1.omega[slot])


@kernel
def _update_matrices(tr1: LiftedTr1, w: int, k: int) -> None:
    """Equations (14) to (16)."""
    lifted, slot, nz = tr1.lifted, tr1.lifted.slots[k], tr1.correction.shape[1]
    DC, inverse, E = tr1.DC[slot], tr1.inverse[slot], lifted.E[slot]
    s, U, sigma, V = tr1.last_v[slot], tr1.last_G[slot], tr1.seeds[k, 0], tr1.adjoints[k, 0]
    for i in range(s.size):
        s[i] = (lifted.z[k, lifted.skip + i] if i < nz else lifted.K[k, i - nz]) - s[i]
    if tr1.rule.repair:
        lifted.evaluate.run(k, k + 1)
        for i in range(U.size):
            sigma[i] = lifted.G[k, i] - U[i] - dot(DC[i], s)
    tr1.pull_back.run(k, k + 1)
    for i in range(U.size):
        U[i] = lifted.G[k, i] - U[i] - dot(DC[i], s)
        add_scaled(V, -sigma[i], DC[i])
    alpha = secant_factor(tr1.rule, s, sigma, U, V)
    if alpha == 0.0:
        return
    solved, row, V_C = tr1.scratch[w, 1], tr1.scratch[w, 2], V[nz:]
    fill(row, 0.0)
    for i in range(U.size):
        solved[i] = dot(inverse[i], U)
        add_scaled(row, V_C[i], inverse[i])
    ratio = 1.0 + alpha * dot(V_C, solved)
    if not ratio > _MIN_DETERMINANT:
        return
    row_of_E = s[:nz]
    copy(row_of_E, V)
    add_transposed_matvec(row_of_E, -1.0, E, V_C)
    for i in range(U.size):
        add_scaled(DC[i], alpha * U[i], V)
        add_scaled(inverse[i], -alpha / ratio * solved[i], row)
        add_scaled(E[i], alpha / ratio * solved[i], row_of_E)


@kernel
def _start(tr1: LiftedTr1, w: int, k: int) -> bool:
    lifted, slot, nz = tr1.lifted, tr1.lifted.slots[k], tr1.correction.shape[1]
    tr1.counts[k] += 1
    if not converge(lifted, w, k):
        return False
    anchor_exactly(lifted, w, k)
    set_identity(tr1.inverse[slot])
    lu_solve(lifted.factors[w], lifted.pivots[w], tr1.inverse[slot])
    for i in range(lifted.K.shape[1]):
        copy(tr1.DC[slot, i][:nz], lifted.D[k, i])
        copy(tr1.DC[slot, i][nz:], lifted.C[k, i])
    lifted.evaluate.run(k, k + 1)
    _remember(tr1, k)
    fill(tr1.omega[slot], 0.0)
    fill(tr1.last_adjoint[slot], 0.0)
    fill(tr1.simulated[k], np.nan)
    return True


@kernel
def _remember(tr1: LiftedTr1, k: int) -> None:
    lifted, slot, nz = tr1.lifted, tr1.lifted.slots[k], tr1.correction.shape[1]
    copy(tr1.last_v[slot][:nz], lifted.z[k][lifted.skip :])
    copy(tr1.last_v[slot][nz:], lifted.K[k])
    copy(tr1.last_G[slot], lifted.G[k])


def _shift(tr1: LiftedTr1) -> int:
    new, old = tr1.lifted.slots[0], tr1.lifted.slots[-1]
    rotate_slots(tr1.lifted)
    for matrices in (tr1.DC, tr1.inverse):
        copy(matrices[new], matrices[old])
    for vectors in (tr1.last_v, tr1.last_G, tr1.omega, tr1.last_adjoint):
        copy(vectors[new], vectors[old])
    fill(tr1.simulated, np.nan)
    return Status.OK
