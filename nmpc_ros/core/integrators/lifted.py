"""Lifted collocation with exact Jacobians. Hespanhol and Quirynen (2018), section II-B.

The slopes K are part of the iterate. With the collocation equations G(z, K) = 0, D = ∂G/∂z,
C = ∂G/∂K and E = C⁻¹D, a linearisation is one Newton step, ΔK = -C⁻¹G - E Δz. Its first part is
taken at once; the second when the next z is known.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import IndexMatrix, Indices, Matrix, Tensor, Vector
from nmpc_ros.core.integrators.collocation import collocation_equations, point_count
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.newton import (
    LIMITED_ITERATIONS,
    LONGEST_STEP,
    NEWTON_ITERATIONS,
    relative_change,
)
from nmpc_ros.core.integrators.tableau import tableau_of
from nmpc_ros.core.kernels.dense import add_scaled, copy, fill, largest, lu_factor, lu_solve
from nmpc_ros.core.kernels.graph import pattern_of
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status

_LAST_STEP = 1e-7  # the error left is about its square


class Lifted(Struct):
    skip: int
    steps: Vector
    weights: Vector  # φ = x + h Σ weight_j K_j
    algebraic_guess: Vector  # for the entries of K that follow the slopes
    z: Matrix
    end: Matrix
    jacobian: Tensor

    # The graphs, and their rows for each interval.
    evaluate: Routine
    differentiate: Routine
    K: Matrix
    G: Matrix
    C: Tensor
    D: Tensor

    # From the last linearisation. `slots` maps intervals to rows, so that a shift copies little.
    started: Matrix
    slots: Indices
    last_z: Matrix
    next_K: Matrix  # at `last_z`
    E: Tensor

    # Scratch. A thread uses row `w`, its first interval.
    factors: Tensor
    pivots: IndexMatrix
    column: Tensor


def empty_lifted(intervals: Intervals) -> Lifted:
    problem, z = intervals.problem, intervals.variables
    slopes, residual, _ = collocation_equations(problem)
    count, nk, nz = len(intervals.end), slopes.numel(), z.numel()
    substeps = problem.integrator.substeps
    shapes = {"K": (nk,), "G": (nk,), "C": (nk, nk), "D": (nk, nz), "started": (1,)}
    shapes |= {"last_z": (nz,), "next_K": (nk,), "E": (nk, nz)}
    shapes |= {"factors": (nk, nk), "column": (nk, 1)}
    lifted = Lifted(
        weights=np.tile(tableau_of(problem.integrator).b / substeps, substeps),
        algebraic_guess=np.tile(problem.model.algebraic_guess, point_count(problem)),
        slots=np.arange(count),
        pivots=np.zeros((count, nk), np.int64),
        **{name: getattr(intervals, name) for name in ("skip", "steps", "z", "end", "jacobian")},
        **{name: np.zeros((count, *shape)) for name, shape in shapes.items()},
    )
    graphs = intervals.graph("lifted_residual"), intervals.graph("lifted_jacobians")
    for graph in graphs:
        graph.define(slopes, lifted.K)
        graph.write(lifted.G, residual)
    for array, variables in ((lifted.C, slopes), (lifted.D, z)):
        jacobian = ca.jacobian(residual, variables)
        graphs[1].write(array, jacobian, pattern_of(jacobian))
    lifted.evaluate, lifted.differentiate = (graph.compile() for graph in graphs)
    return lifted


def lifted_collocation(intervals: Intervals) -> Integration:
    lifted = empty_lifted(intervals)
    pattern = np.full(intervals.own(intervals.jacobian).shape[1:], np.nan)
    simulate, linearize, shift = (bind(step, lifted) for step in (_simulate, _linearize, _shift))
    return Integration(simulate, linearize, None, pattern, lifted.started, shift, roots=lifted.K)


def _simulate(lifted: Lifted, first: int, last: int) -> int:
    for k in range(first, last):
        if not converge(lifted, first, k):
            return Status.INTEGRATOR_FAILED
        write_end(lifted, k, lifted.K[k])
    return Status.OK


def _linearize(lifted: Lifted, first: int, last: int) -> int:
    for k in range(first, last):
        if lifted.started[k, 0]:
            expand(lifted, k)
            _newton_step(lifted, first, k, False)
        elif not converge(lifted, first, k):
            return Status.INTEGRATOR_FAILED
        anchor_exactly(lifted, first, k)
        write_linearization(lifted, k)
    return Status.OK


def _shift(lifted: Lifted) -> int:
    rotate_slots(lifted)
    return Status.OK


@kernel
def rotate_slots(lifted: Lifted) -> None:
    """The first interval's slot becomes the last one's, and a copy of the one before it."""
    slots, new = lifted.slots, lifted.slots[0]
    old = slots[-1]
    for k in range(slots.size - 1):
        slots[k] = slots[k + 1]
    slots[-1] = new
    copy(lifted.last_z[new], lifted.last_z[old])
    copy(lifted.next_K[new], lifted.next_K[old])
    copy(lifted.E[new], lifted.E[old])


@kernel
def expand(lifted: Lifted, k: int) -> None:
    """K for the present z, by equation (9)."""
    slot, z = lifted.slots[k], lifted.z[k][lifted.skip :]
    for i in range(lifted.K.shape[1]):
        total = lifted.next_K[slot, i]
        for j in range(z.size):
            total -= lifted.E[slot, i, j] * (z[j] - lifted.last_z[slot, j])
        lifted.K[k, i] = total


@kernel
def converge(lifted: Lifted, w: int, k: int) -> bool:
    """Newton's method from the expected K, and failing that from zero."""
    for attempt in range(0 if lifted.started[k, 0] else 1, 2):
        if attempt:
            fill(lifted.K[k], 0.0)
        else:
            expand(lifted, k)
        is_limited = attempt > 0 and lifted.algebraic_guess.size > 0
        for _ in range(LIMITED_ITERATIONS if is_limited else NEWTON_ITERATIONS):
            _newton_step(lifted, w, k, is_limited)
            if is_small(lifted, k, lifted.column[w], _LAST_STEP):
                return True
    return False


@kernel
def is_small(lifted: Lifted, k: int, change: Matrix, size: float) -> bool:
    for i in range(change.size - lifted.algebraic_guess.size):
        if not lifted.steps[k] * abs(change.flat[i]) < size * (1.0 + largest(lifted.z[k])):
            return False
    return relative_change(change, lifted.K[k], lifted.algebraic_guess) < size


@kernel
def _newton_step(lifted: Lifted, w: int, k: int, is_limited: bool) -> None:
    lifted.differentiate.run(k, k + 1)
    copy(lifted.factors[w], lifted.C[k])
    lu_factor(lifted.factors[w], lifted.pivots[w])
    copy(lifted.column[w], lifted.G[k])
    lu_solve(lifted.factors[w], lifted.pivots[w], lifted.column[w])
    size = relative_change(lifted.column[w], lifted.K[k], lifted.algebraic_guess)
    share = min(LONGEST_STEP / size, 1.0) if is_limited else 1.0
    add_scaled(lifted.K[k], -share, lifted.column[w])


@kernel
def anchor_exactly(lifted: Lifted, w: int, k: int) -> None:
    """After a Newton step, store its K and the exact E as the next linearisation point."""
    slot = lifted.slots[k]
    copy(lifted.E[slot], lifted.D[k])
    lu_solve(lifted.factors[w], lifted.pivots[w], lifted.E[slot])
    copy(lifted.last_z[slot], lifted.z[k][lifted.skip :])
    copy(lifted.next_K[slot], lifted.K[k])
    lifted.started[k, 0] = 1.0


@kernel
def write_end(lifted: Lifted, k: int, K: Vector) -> None:
    end = lifted.end[k][lifted.skip :]
    copy(end, lifted.z[k][lifted.skip :])
    for j in range(lifted.weights.size):
        add_scaled(end, lifted.steps[k] * lifted.weights[j], K[j * end.size :])


@kernel
def write_linearization(lifted: Lifted, k: int) -> None:
    """The condensed dynamics (10c)."""
    slot, skip = lifted.slots[k], lifted.skip
    nx = lifted.end.shape[1] - skip
    write_end(lifted, k, lifted.next_K[slot])
    for i in range(nx):
        row = lifted.jacobian[k, skip + i][skip:]
        fill(row, 0.0)
        row[i] = 1.0
        for j in range(lifted.weights.size):
            add_scaled(row, -lifted.steps[k] * lifted.weights[j], lifted.E[slot, j * nx + i])
