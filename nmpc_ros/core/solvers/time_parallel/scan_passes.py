"""The three passes of a Newton step as associative scans. Iacob et al., section III.

Costates and closed-loop states are scans of affine maps v ↦ M v + c. The value functions are a scan
of elements (A, b, C, η, J), each the least cost of getting from one stage's state to a later one's.
An element that reaches the end is the cost to go, ½ xᵀJx - ηᵀx.
"""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor
from nmpc_ros.core.kernels.dense import (
    add_matvec,
    add_product,
    add_scaled,
    add_transposed_matvec,
    copy,
    dot,
    fill,
    ldl_factor,
    ldl_solve,
)
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.scan import Scan, run_scan, target_and_source
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, find_rows
from nmpc_ros.core.solvers.time_parallel.value_elements import (
    ValueElements,
    combine_values,
    empty_value_elements,
    form_values,
)


class Passes(Struct):
    kkt: Kkt
    maps: Scan
    M: Tensor
    c: Matrix
    product: Tensor
    values: ValueElements
    gains: Tensor  # a row for each state, then the feedforward
    factors: Tensor
    JF: Tensor
    form_costate_maps: Routine
    form_values: Routine
    form_closed_loop: Routine
    find_inputs: Routine


def scan_passes(kkt: Kkt, threads: int) -> tuple[Routine, Routine]:
    """A routine for the costates of the present trajectory, and one for the Newton step."""
    horizon, nx, nz = kkt.qp.F.shape
    shapes: dict[str, tuple[int, ...]] = {"M": (nx, nx), "c": (nx,), "product": (nx, nx)}
    shapes |= {"gains": (nx + 1, nz - nx), "factors": (nz - nx, nz - nx), "JF": (nx, nz)}
    passes = Passes(
        kkt=kkt,
        maps=Scan(count=horizon + 1),
        values=empty_value_elements(kkt),
        **{name: np.zeros((horizon + 1, *shape)) for name, shape in shapes.items()},
    )
    for scan, routine in (
        (passes.maps, bind(_compose_maps, passes)),
        (passes.values.scan, bind(combine_values, passes.values)),
    ):
        scan.combine, scan.combine_on_threads = routine, on_threads(routine, threads)
    passes.form_values = on_threads(bind(form_values, passes.values), threads)
    for work in (_form_costate_maps, _form_closed_loop, _find_inputs):
        setattr(passes, work.__name__[1:], on_threads(bind(work, passes), threads))
    return bind(_find_costates, passes), bind(_find_step, passes)


def _find_costates(passes: Passes) -> int:
    passes.form_costate_maps.run(0, passes.maps.count)
    passes.maps.reverse = True
    run_scan(passes.maps)
    copy(passes.kkt.qp.costates, passes.c)
    return Status.OK


def _find_step(passes: Passes) -> int:
    stages = passes.maps.count
    status = passes.form_values.run(0, stages)
    if status != Status.OK:
        return status
    run_scan(passes.values.scan)
    status = passes.form_closed_loop.run(0, stages - 1)
    if status != Status.OK:
        return status
    fill(passes.M[0], 0.0)
    copy(passes.c[0], passes.kkt.qp.x0)
    passes.maps.reverse = False
    run_scan(passes.maps)
    return passes.find_inputs.run(0, stages)


def _compose_maps(passes: Passes, first: int, last: int) -> int:
    for job in range(first, last):
        outer, inner = target_and_source(passes.maps, job)
        product = passes.product[first]
        add_matvec(passes.c[outer], 1.0, passes.M[outer], passes.c[inner])
        fill(product, 0.0)
        add_product(product, passes.M[outer], passes.M[inner])
        copy(passes.M[outer], product)
    return Status.OK


def _form_costate_maps(passes: Passes, first: int, last: int) -> int:
    """λ_k = l_x + f_xᵀ λ_(k+1)"""
    qp = passes.kkt.qp
    horizon, nx, _ = qp.F.shape
    for k in range(first, last):
        copy(passes.c[k], qp.q[k])
        add_transposed_matvec(passes.c[k], 1.0, qp.C[k], passes.kkt.g[k])
        for i in range(nx):
            for j in range(nx):
                passes.M[k, i, j] = qp.F[k, j, i] if k < horizon else 0.0
    return Status.OK


def _form_closed_loop(passes: Passes, first: int, last: int) -> int:
    """Each stage's control law from the next cost to go, and the map to the next state."""
    qp, values = passes.kkt.qp, passes.values
    _, nx, nz = qp.F.shape
    for k in range(first, last):
        F, JF, gains, factors = qp.F[k], passes.JF[first], passes.gains[k], passes.factors[first]
        fill(JF, 0.0)
        add_product(JF, values.J[k + 1], F)
        for i in range(nz - nx):
            row = values.hessians[k, nx + i]
            rhs = values.gradients[k, nx + i]
            for j in range(nx):
                add_scaled(row, F[j, nx + i], JF[j])
                rhs += JF[j, nx + i] * qp.b[k, j] - F[j, nx + i] * values.eta[k + 1, j]
            copy(factors[i], row[nx:])
            for j in range(nx + 1):
                gains[j, i] = -row[j] if j < nx else -rhs
        if ldl_factor(factors, 0.0):
            return Status.SINGULAR
        for j in range(nx + 1):
            ldl_solve(factors, gains[j])
        for i in range(nx):
            passes.c[k + 1, i] = qp.b[k, i] + dot(F[i][nx:], gains[nx])
            for j in range(nx):
                passes.M[k + 1, i, j] = F[i, j] + dot(F[i][nx:], gains[j])
    return Status.OK


def _find_inputs(passes: Passes, first: int, last: int) -> int:
    qp = passes.kkt.qp
    nx = qp.x0.size
    for k in range(first, last):
        copy(qp.z[k][:nx], passes.c[k])
        copy(qp.z[k][nx:], passes.gains[k, nx])
        add_transposed_matvec(qp.z[k][nx:], 1.0, passes.gains[k][:nx], passes.c[k])
        find_rows(qp, k)
    return Status.OK
