"""An explicit method whose Jacobians are block-TR1 updates. Hespanhol and Quirynen, Algorithm 1.

A linearisation is one simulation and two adjoint sweeps: one along σ for the update, and one along
the costate λ for the gradient's correction (∂φ/∂z - A)ᵀλ.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor, Vector
from nmpc_ros.core.integrators.explicit import substep_count, substep_map
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.secant import Secant, secant_factor
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_scaled,
    add_transposed_matvec,
    all_finite,
    copy,
    fill,
)
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status


class _Tr1(Struct):
    rule: Secant
    skip: int
    z: Matrix
    end: Matrix
    jacobian: Tensor
    costates: Matrix
    correction: Matrix
    counts: Vector

    advance: Routine  # `point` over a substep
    pull_back: Routine  # `adjoints` over the substep that starts at `point`
    point: Matrix
    starts: Tensor
    adjoints: Tensor

    # From the last linearisation.
    started: Matrix
    A: Tensor
    last_z: Matrix
    last_end: Matrix
    last_costates: Matrix


def explicit_tr1(intervals: Intervals, rule: Secant, counts: Vector) -> Integration:
    """`counts` adds up each interval's exact Jacobians."""
    problem, z = intervals.problem, intervals.variables
    count, nx, nz = len(intervals.end), problem.model.states.numel(), z.numel()
    shapes = {"correction": (nz,), "point": (nx,), "adjoints": (2, nz)}
    shapes |= {"starts": (substep_count(problem), nx), "started": (1,), "A": (nx, nz)}
    shapes |= {"last_z": (nz,), "last_end": (nx,), "last_costates": (nx,)}
    tr1 = _Tr1(
        rule=rule,
        counts=counts,
        costates=intervals.adjoint,
        **{name: getattr(intervals, name) for name in ("skip", "z", "end", "jacobian")},
        **{name: np.zeros((count, *shape)) for name, shape in shapes.items()},
    )
    end = ca.cse(substep_map(problem, problem.model.states))
    advance, pull_back = (intervals.graph(name, tr1.point) for name in ("substep", "adjoints"))
    advance.write(tr1.point, end)
    adjoints = pull_back.read(tr1.adjoints).T
    pulled = ca.jtimes(end, z, adjoints[:nx, :], True)
    pull_back.write(tr1.adjoints, ca.vertcat(pulled[:nx, :], pulled[nx:, :] + adjoints[nx:, :]).T)
    tr1.advance, tr1.pull_back = advance.compile(), pull_back.compile()
    return Integration(
        bind(_simulate, tr1),
        bind(_linearize, tr1),
        None,
        np.full((nx, nz), np.nan),
        tr1.started,
        bind(_shift, tr1),
        tr1.correction,
    )


def _simulate(tr1: _Tr1, first: int, last: int) -> int:
    for k in range(first, last):
        _sweep_forward(tr1, k)
    return Status.OK


def _linearize(tr1: _Tr1, first: int, last: int) -> int:
    nx, skip = tr1.point.shape[1], tr1.skip
    for k in range(first, last):
        z, end, costates = tr1.z[k][skip:], tr1.end[k][skip:], tr1.costates[k][skip:]
        _sweep_forward(tr1, k)
        if not tr1.started[k, 0]:
            _start(tr1, k)
        # These three turn into -s, -y and -σ, which changes nothing in the update.
        A, s, left, sigma = tr1.A[k], tr1.last_z[k], tr1.last_end[k], tr1.last_costates[k]
        add_scaled(s, -1.0, z)
        add_scaled(left, -1.0, end)
        add_scaled(sigma, -1.0, costates)
        add_matvec(left, -1.0, A, s)
        if tr1.rule.repair:
            copy(sigma, left)
        right, gradient = tr1.adjoints[k, 0], tr1.adjoints[k, 1]
        fill(tr1.adjoints[k], 0.0)
        copy(right[:nx], sigma)
        copy(gradient[:nx], costates)
        _sweep_backward(tr1, k)

        add_transposed_matvec(right, -1.0, A, sigma)
        alpha = secant_factor(tr1.rule, s, sigma, left, right)
        for i in range(nx):
            add_scaled(A[i], alpha * left[i], right)
            copy(tr1.jacobian[k, skip + i][skip:], A[i])
        copy(tr1.correction[k], gradient)
        add_transposed_matvec(tr1.correction[k], -1.0, A, costates)
        _remember(tr1, k)
        tr1.started[k, 0] = all_finite(A)
    return Status.OK


@kernel
def _sweep_forward(tr1: _Tr1, k: int) -> None:
    copy(tr1.point[k], tr1.z[k][tr1.skip :])
    for substep in range(tr1.starts.shape[1]):
        copy(tr1.starts[k, substep], tr1.point[k])
        tr1.advance.run(k, k + 1)
    copy(tr1.end[k][tr1.skip :], tr1.point[k])


@kernel
def _sweep_backward(tr1: _Tr1, k: int) -> None:
    for substep in range(tr1.starts.shape[1] - 1, -1, -1):
        copy(tr1.point[k], tr1.starts[k, substep])
        tr1.pull_back.run(k, k + 1)


@kernel
def _start(tr1: _Tr1, k: int) -> None:
    """The exact Jacobian, two rows to a sweep."""
    nx = tr1.point.shape[1]
    for row in range(0, nx, 2):
        fill(tr1.adjoints[k], 0.0)
        tr1.adjoints[k, 0, row] = tr1.adjoints[k, 1, min(row + 1, nx - 1)] = 1.0
        _sweep_backward(tr1, k)
        copy(tr1.A[k][row : row + 2], tr1.adjoints[k])
    tr1.counts[k] += 1
    _remember(tr1, k)


@kernel
def _remember(tr1: _Tr1, k: int) -> None:
    copy(tr1.last_z[k], tr1.z[k][tr1.skip :])
    copy(tr1.last_end[k], tr1.end[k][tr1.skip :])
    copy(tr1.last_costates[k], tr1.costates[k][tr1.skip :])


def _shift(tr1: _Tr1) -> int:
    copy(tr1.A[:-1], tr1.A[1:])
    for last in (tr1.last_z, tr1.last_end, tr1.last_costates):
        copy(last[:-1], last[1:])
    return Status.OK
