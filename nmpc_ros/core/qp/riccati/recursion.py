"""The Riccati recursion for the KKT system.

Going backwards, the cost to go is ½ xᵀPx + pᵀx. At each stage
    M = H + CᵀDC + FᵀP⁺F                      m = q + Cᵀg + Fᵀ(P⁺b + p⁺)
    M_uu + diag(damping) = L diag(1/r) Lᵀ
    W = L⁻¹ M_ux                              w = L⁻¹ m_u
    P = M_xx - Wᵀ diag(r) W                   p = m_x - Wᵀ diag(r) w
and going forwards, u = -L⁻ᵀ diag(r) (W x + w). Free entries of x_0 minimise the first cost to go.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix, Tensor, Vector
from nmpc_ros.core.kernels.dense import copy, ldl_factor, ldl_solve
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt
from nmpc_ros.core.qp.common.stage_qp import StageQp


class Recursion(Struct):
    qp: StageQp
    D: Matrix
    g: Matrix
    P: Tensor  # the lower triangle
    p: Matrix
    Pb: Matrix  # P⁺b
    L: Tensor  # below the diagonal
    r: Matrix
    W: Tensor
    w: Matrix
    free_factors: Matrix
    free_step: Vector

    # Each pass is a routine for stages 0 to N - 1 and one for stage N.
    factor: Routine
    factor_terminal: Routine
    backward: Routine
    backward_terminal: Routine
    forward: Routine
    forward_terminal: Routine
    # Stages 0 to N - 1 again, without the rows from `first_optional` to `last_spare - 1`.
    reduced_factor: Routine
    reduced_backward: Routine
    reduced_forward: Routine
    first_optional: int
    last_optional: int
    is_reduced: int  # none of those rows has a limit


def riccati_kkt(recursion: Recursion) -> Kkt:
    passes = {"factorize": _factorize, "backward": _backward, "forward": _forward}
    return Kkt(
        **{name: getattr(recursion, name) for name in ("qp", "D", "g")},
        **{name: bind(function, recursion) for name, function in passes.items()},
        find_costates=bind(_find_costates, recursion),
    )


def _factorize(recursion: Recursion) -> int:
    return factorize(recursion)


def _backward(recursion: Recursion) -> int:
    sweep_backward(recursion)
    return Status.OK


def _forward(recursion: Recursion) -> int:
    sweep_forward(recursion)
    return Status.OK


@kernel
def factorize(recursion: Recursion) -> int:
    """Factorise for the present D. Fails unless the reduced Hessian is positive definite."""
    horizon, r = recursion.qp.b.shape[0], recursion.r
    recursion.factor_terminal.run(horizon, horizon + 1)
    (recursion.reduced_factor if recursion.is_reduced else recursion.factor).run(0, horizon)
    for k in range(horizon - 1, -1, -1):
        for i in range(r.shape[1]):
            if not 0.0 < r[k, i] < math.inf:
                return Status.NOT_FINITE if math.isnan(r[k, i]) else Status.SINGULAR
    return _factorize_free(recursion) if recursion.qp.free.size else Status.OK


@kernel
def _factorize_free(recursion: Recursion) -> Status:
    free, factors = recursion.qp.free, recursion.free_factors
    for i in range(free.size):
        for j in range(i + 1):
            factors[i, j] = recursion.P[0, max(free[i], free[j]), min(free[i], free[j])]
        factors[i, i] += recursion.qp.free_damping[free[i]]
    return Status.SINGULAR if ldl_factor(factors, 0.0) else Status.OK


@kernel
def _choose_free(recursion: Recursion) -> None:
    free, x, step = recursion.qp.free, recursion.qp.z[0], recursion.free_step
    for i in free:
        x[i] = 0.0
    for i in range(free.size):
        step[i] = -recursion.p[0, free[i]]
        for j in range(recursion.P.shape[1]):
            step[i] -= recursion.P[0, max(free[i], j), min(free[i], j)] * x[j]
    ldl_solve(recursion.free_factors, step)
    for i in range(free.size):
        x[free[i]] = step[i]


@kernel
def sweep_backward(recursion: Recursion) -> None:
    """The backward substitution, for the present g."""
    horizon = recursion.qp.b.shape[0]
    recursion.backward_terminal.run(horizon, horizon + 1)
    (recursion.reduced_backward if recursion.is_reduced else recursion.backward).run(0, horizon)


@kernel
def sweep_forward(recursion: Recursion) -> None:
    """The forward substitution from x0. Writes the QP's z and rows."""
    qp = recursion.qp
    horizon = qp.b.shape[0]
    copy(qp.z[0][: qp.x0.size], qp.x0)
    if qp.free.size:
        _choose_free(recursion)
    (recursion.reduced_forward if recursion.is_reduced else recursion.forward).run(0, horizon)
    recursion.forward_terminal.run(horizon, horizon + 1)


def _find_costates(recursion: Recursion) -> int:
    """π = P x + p, after a forward sweep."""
    qp, P = recursion.qp, recursion.P
    for k in range(P.shape[0]):
        for i in range(P.shape[1]):
            total = recursion.p[k, i]
            for j in range(P.shape[1]):
                total += P[k, max(i, j), min(i, j)] * qp.z[k, j]
            qp.costates[k, i] = total
    return Status.OK
