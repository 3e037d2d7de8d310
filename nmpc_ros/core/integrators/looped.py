"""Any Runge-Kutta method as loops, for models or substep counts too big to unroll.

Only f and its derivatives are graphs. With z = (x, u) at the start of the interval, S is dx/dz
along the way, and T_i is d(X_i, u)/dz at the point X_i where slope K_i is taken.

A model's algebraic variables, less their guess, follow the slope in K_i and follow (X_i, u) in T_i.
Their equations follow the rates in f.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import IndexMatrix, Indices, Matrix, Tensor, Tensor4, Vector
from nmpc_ros.core.integrators.collocation import needs_newton
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.newton import (
    LIMITED_ITERATIONS,
    LONGEST_STEP,
    NEWTON_ITERATIONS,
    relative_change,
)
from nmpc_ros.core.integrators.tableau import tableau_of
from nmpc_ros.core.kernels.dense import (
    add_product,
    add_scaled,
    add_transposed_product,
    all_finite,
    copy,
    fill,
    largest,
    lu_factor,
    lu_solve,
    set_identity,
)
from nmpc_ros.core.kernels.graph import pattern_of
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.products import set_sparse_product
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status

_LAST_STEP = 1e-10
_LAST_ALGEBRAIC_STEP = 1e-8  # no step length shrinks its rounding errors


class _Stepper(Struct):
    a: Matrix
    b: Vector
    explicit: int
    substeps: int
    skip: int
    order: int  # of the derivatives wanted
    steps: Vector
    z: Matrix
    end: Matrix
    jacobian: Tensor
    adjoint: Matrix
    curvature: Tensor
    slopes: Tensor4  # interval, substep, point, state or algebraic variable
    algebraic_guess: Vector

    # The graphs, and their rows for each interval.
    evaluate: Routine
    differentiate: Routine
    differentiate_twice: Routine
    point: Matrix  # X
    algebraic: Matrix
    mu: Matrix
    f: Matrix
    f_jacobian: Tensor
    row_starts: Indices  # of its entries that are not always zero
    columns: Indices
    f_curvature: Tensor  # of μᵀf

    # Scratch. A thread uses row `w`, its first interval; the other rows are never paged in.
    state: Matrix
    sensitivity: Tensor  # S
    jacobians: Tensor4  # of f at each point
    slope_sensitivities: Tensor4  # dK_i/dz
    stacked_sensitivities: Tensor  # the same memory, as one matrix
    newton_matrix: Tensor
    pivots: IndexMatrix
    column: Tensor
    starts: Tensor  # x at the start of each substep
    tangents: Tensor4  # T_i; of every substep when the curvature is wanted
    product: Tensor
    total: Tensor


def looped(intervals: Intervals) -> Integration:
    problem, z = intervals.problem, intervals.variables
    tableau, substeps = tableau_of(problem.integrator), problem.integrator.substeps
    count, s, nx, nz = len(intervals.end), len(tableau.b), problem.model.states.numel(), z.numel()
    model, na = problem.model, problem.model.algebraic.numel()
    nf, nv = nx + na, nz + na
    unknowns = s * nf if needs_newton(problem) else 0
    second = intervals.curvature is not None
    shapes = {
        "slopes": (substeps, s, nf),
        **dict.fromkeys(("point", "state"), (nx,)),
        **dict.fromkeys(("mu", "f"), (nf,)),
        "algebraic": (na,),
        "f_jacobian": (nf, nv),
        "sensitivity": (nx, nz),
        "f_curvature": (nv, nv),
        "jacobians": (s, nf, nv),
        "slope_sensitivities": (s, nf, nz),
        "newton_matrix": (unknowns, unknowns),
        "column": (s * nf, 1),
        "starts": (substeps, nx),
        "tangents": (s * substeps if second else 1, nv, nz),
        "product": (nv, nz),
        "total": (nz, nz),
    }
    arrays = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}

    f, variables = ca.vertcat(model.dynamics, model.equations), ca.vertcat(z, model.algebraic)
    graphs = [intervals.graph(f"slope_order_{order}", arrays["point"]) for order in range(3)]
    for graph in graphs:
        graph.define(model.algebraic, arrays["algebraic"])
    graphs[0].write(arrays["f"], f)
    graphs[1].write(arrays["f"], f)
    jacobian = ca.jacobian(f, variables)
    graphs[1].write(arrays["f_jacobian"], jacobian, pattern_of(jacobian))
    if second:
        hessian, _ = ca.hessian(ca.dot(graphs[2].read(arrays["mu"]), f), variables)
        graphs[2].write(arrays["f_curvature"], hessian, pattern_of(hessian))
    names = ("evaluate", "differentiate", "differentiate_twice")
    shared = {
        **arrays,
        **{name: graph.compile() for name, graph in zip(names, graphs, strict=True)},
        **{name: getattr(intervals, name) for name in ("skip", "steps", "z", "end", "jacobian")},
        **tableau._asdict(),
        "stacked_sensitivities": arrays["slope_sensitivities"].reshape(count, s * nf, nz),
        "row_starts": np.array(jacobian.T.colind(), np.int64),
        "columns": np.array(jacobian.T.row(), np.int64),
        "explicit": not needs_newton(problem),
        "algebraic_guess": model.algebraic_guess.copy(),
        "substeps": substeps,
        "adjoint": intervals.adjoint,
        "curvature": intervals.curvature if second else np.zeros((0, 0, 0)),
        "pivots": np.zeros((count, unknowns), np.int64),
    }
    simulate, linearize, curvature = (
        bind(_integrate, _Stepper(order=order, **shared)) for order in range(3)
    )
    pattern, slopes = np.full((nx, nz), np.nan), arrays["slopes"].reshape(count, -1)
    return Integration(simulate, linearize, curvature if second else None, pattern, slopes)


def _integrate(rk: _Stepper, first: int, last: int) -> int:
    w, skip = first, rk.skip
    for k in range(first, last):
        state, sensitivity = rk.state[w], rk.sensitivity[w]
        copy(state, rk.z[k][skip:])
        if rk.order > 0:
            set_identity(sensitivity)
        for substep in range(rk.substeps):
            copy(rk.starts[w, substep], state)
            if rk.explicit:
                _explicit_slopes(rk, w, k, substep)
            elif not (
                _implicit_slopes(rk, w, k, substep, False)
                or _implicit_slopes(rk, w, k, substep, rk.algebraic_guess.size > 0)
            ):
                return Status.INTEGRATOR_FAILED
            for i in range(rk.b.size):
                weight = rk.steps[k] / rk.substeps * rk.b[i]
                add_scaled(state, weight, rk.slopes[k, substep, i])
                if rk.order > 0:
                    add_scaled(sensitivity, weight, rk.slope_sensitivities[w, i])
        if rk.order == 2:
            _curvature(rk, w, k)
            continue
        copy(rk.end[k][skip:], state)
        if rk.order == 1:
            for i in range(state.size):
                copy(rk.jacobian[k, skip + i][skip:], sensitivity[i])
    return Status.OK


@kernel
def _explicit_slopes(rk: _Stepper, w: int, k: int, substep: int) -> None:
    for i in range(rk.b.size):
        _place_point(rk, w, k, substep, i)
        if rk.order == 0:
            rk.evaluate.run(k, k + 1)
        else:
            rk.differentiate.run(k, k + 1)
            _chain(rk, w, i, rk.f_jacobian[k], _form_tangent(rk, w, k, substep, i, i))
        copy(rk.slopes[k, substep, i], rk.f[k])


@kernel
def _implicit_slopes(rk: _Stepper, w: int, k: int, substep: int, is_limited: bool) -> bool:
    """Newton on K - f(X(K), u) = 0. A failure clears the guess, for a fresh start."""
    slopes, step, nx = rk.slopes[k, substep], rk.column[w], rk.state.shape[1]
    nf = slopes.shape[1]
    for _ in range(LIMITED_ITERATIONS if is_limited else NEWTON_ITERATIONS):
        for i in range(rk.b.size):
            _linearize_point(rk, w, k, substep, i)
            for row in range(nx):
                step[i * nf + row, 0] = rk.f[k, row] - slopes[i, row]
            for row in range(nx, nf):
                step[i * nf + row, 0] = rk.f[k, row]
        _factor_newton_matrix(rk, w, k, False)
        lu_solve(rk.newton_matrix[w], rk.pivots[w], step)
        change = algebraic = 0.0
        for i in range(rk.b.size):
            own = step[i * nf : (i + 1) * nf]
            change = max(change, rk.steps[k] * largest(own[:nx]))
            algebraic = max(algebraic, relative_change(own, slopes[i], rk.algebraic_guess))
        add_scaled(slopes, min(LONGEST_STEP / algebraic, 1.0) if is_limited else 1.0, step)
        if not all_finite(step):
            break
        if change < _LAST_STEP * (1.0 + largest(rk.state[w])) and algebraic < _LAST_ALGEBRAIC_STEP:
            _implicit_sensitivities(rk, w, k, substep)
            return True
    fill(slopes, 0.0)
    return False


@kernel
def _implicit_sensitivities(rk: _Stepper, w: int, k: int, substep: int) -> None:
    if rk.order > 0:
        for i in range(rk.b.size):
            _chain(rk, w, i, rk.jacobians[w, i], _form_tangent(rk, w, k, substep, i, 0))
        lu_solve(rk.newton_matrix[w], rk.pivots[w], rk.stacked_sensitivities[w])
    if rk.order == 2:
        for i in range(rk.b.size):
            _form_tangent(rk, w, k, substep, i, rk.b.size)


@kernel
def _curvature(rk: _Stepper, w: int, k: int) -> None:
    """Σ T_iᵀ ∇²(μ_iᵀf) T_i, with the slopes' adjoints μ carried back from π."""
    s, nx, h = rk.b.size, rk.state.shape[1], rk.steps[k] / rk.substeps
    adjoint, mu, product, total = rk.state[w], rk.column[w], rk.product[w], rk.total[w]
    nf = rk.f.shape[1]
    copy(adjoint, rk.adjoint[k][rk.skip :])
    fill(total, 0.0)
    for substep in range(rk.substeps - 1, -1, -1):
        for i in range(s):
            _linearize_point(rk, w, k, substep, i)
            for row in range(nf):
                mu[i * nf + row, 0] = h * rk.b[i] * adjoint[row] if row < nx else 0.0
        if not rk.explicit:
            _factor_newton_matrix(rk, w, k, True)
            lu_solve(rk.newton_matrix[w], rk.pivots[w], mu)
        for i in range(s - 1, -1, -1):
            copy(rk.mu[k], mu[i * nf :])
            for column in range(nx):
                pulled = 0.0
                for row in range(nf):
                    pulled += rk.jacobians[w, i, row, column] * rk.mu[k, row]
                adjoint[column] += pulled
                for j in range(i if rk.explicit else 0):
                    mu[j * nx + column, 0] += h * rk.a[i, j] * pulled
            _place_point(rk, w, k, substep, i)
            rk.differentiate_twice.run(k, k + 1)
            tangent = rk.tangents[w, substep * s + i]
            fill(product, 0.0)
            add_product(product, rk.f_curvature[k], tangent)
            add_transposed_product(total, tangent, product)
    for i in range(total.shape[0]):
        copy(rk.curvature[k, rk.skip + i][rk.skip :], total[i])


@kernel
def _place_point(rk: _Stepper, w: int, k: int, substep: int, i: int) -> None:
    copy(rk.point[k], rk.starts[w, substep])
    for j in range(rk.b.size):
        if rk.a[i, j] != 0.0:
            weight = rk.steps[k] / rk.substeps * rk.a[i, j]
            add_scaled(rk.point[k], weight, rk.slopes[k, substep, j])
    for j in range(rk.algebraic_guess.size):
        rk.algebraic[k, j] = rk.algebraic_guess[j] + rk.slopes[k, substep, i, rk.point.shape[1] + j]


@kernel
def _linearize_point(rk: _Stepper, w: int, k: int, substep: int, i: int) -> None:
    _place_point(rk, w, k, substep, i)
    rk.differentiate.run(k, k + 1)
    copy(rk.jacobians[w, i], rk.f_jacobian[k])


@kernel
def _form_tangent(rk: _Stepper, w: int, k: int, substep: int, i: int, known: int) -> int:
    """T_i, from the sensitivities of the first `known` slopes. Returns its place in `tangents`."""
    nx, place = rk.state.shape[1], substep * rk.b.size + i if rk.order == 2 else 0
    tangent = rk.tangents[w, place]
    copy(tangent[:nx], rk.sensitivity[w])
    nz = tangent.shape[1]
    for row in range(nx, nz):
        tangent[row, row] = 1.0
    if known > i:
        copy(tangent[nz:], rk.slope_sensitivities[w, i][nx:])
    else:
        fill(tangent[nz:], 0.0)
    for j in range(known):
        if rk.a[i, j] != 0.0:
            weight = rk.steps[k] / rk.substeps * rk.a[i, j]
            add_scaled(tangent[:nx], weight, rk.slope_sensitivities[w, j])
    return place


@kernel
def _chain(rk: _Stepper, w: int, i: int, jacobian: Matrix, place: int) -> None:
    target = rk.slope_sensitivities[w, i]
    set_sparse_product(target, jacobian, rk.row_starts, rk.columns, rk.tangents[w, place])


@kernel
def _factor_newton_matrix(rk: _Stepper, w: int, k: int, transposed: bool) -> None:
    """I - h a_ij ∂f/∂x(X_i), in blocks. The columns of algebraic variables have no I and no h."""
    matrix, nx, nf = rk.newton_matrix[w], rk.state.shape[1], rk.f.shape[1]
    nu = rk.sensitivity.shape[2] - nx
    set_identity(matrix)
    for i in range(rk.b.size):
        for column in range(nx, nf):
            for row in range(nf):
                matrix[i * nf + row, i * nf + column] = -rk.jacobians[w, i, row, nu + column]
        for j in range(rk.b.size):
            weight = -rk.steps[k] / rk.substeps * rk.a[i, j]
            for row in range(nf):
                block_row = matrix[i * nf + row][j * nf : j * nf + nx]
                add_scaled(block_row, weight, rk.jacobians[w, i, row])
    for row in range(matrix.shape[0] if transposed else 0):
        for column in range(row):
            matrix[row, column], matrix[column, row] = matrix[column, row], matrix[row, column]
    lu_factor(matrix, rk.pivots[w])
