"""The quadratic program that every QP method takes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.arrays import Array, Indices, Matrix, Tensor, Vector
from nmpc_ros.core.kernels.dense import largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status

MAX_MULTIPLIER = 1e8


class StageQp(Struct):
    """With z_k = (x_k, u_k), for k = 0..N, where u_N is zero:

        minimise    Σ ½ z_kᵀ H_k z_k + q_kᵀ z_k + ½ u_kᵀ diag(damping) u_k + Σ (l1 e + l2 e²)
        subject to  x_0 = x0,  x_(k+1) = F_k z_k + b_k,  lower - e ≤ C_k z_k ≤ upper + e,  e ≥ 0

    A row is one scalar constraint. It is hard if its l1 is infinite, unless `elastic_l1` softens
    it. The entries of x_0 that `free` lists are unknowns too, and are damped as the inputs are;
    only `riccati` takes them.

    A Riccati recursion does not care how variables are scaled, so nothing is rescaled. The units
    are nominal sizes, which only set tolerances, damping and penalties.
    """

    H: Tensor
    damping: Vector
    q: Matrix
    F: Tensor
    b: Matrix
    C: Tensor
    lower: Matrix
    upper: Matrix
    l1: Matrix
    l2: Matrix
    elastic_l1: Matrix  # the l1 that softens hard rows in elastic mode; infinite otherwise
    x0: Vector
    free: Indices
    free_damping: Vector  # an entry for every state
    units: Vector  # the size of each entry of z
    row_units: Matrix
    max_multiplier: float  # relative to the cost's scale; more means infeasible
    resumes: int  # only the damping has changed since a solve ended as SINGULAR

    # The solution. H z + q + Cᵀy + Fᵀπ_(k+1) - (π_k, 0) = 0, so y is positive at an upper limit.
    z: Matrix
    rows: Matrix  # C z
    y: Matrix  # also the warm start: exactly zero where a row is not active
    costates: Matrix  # π
    iterations: int


class QpMethod(Struct):
    prepare: Routine  # all that can be done without x0
    solve: Routine  # writes z, rows and y
    find_costates: Routine


@dataclass(frozen=True)
class Structure:
    """The patterns of H, F and C that hold at every stage."""

    H: Array
    F: Array
    C: Array
    optional_rows: range = range(0)  # rows of C that are often off at every stage

    @classmethod
    def dense(cls, qp: StageQp) -> Structure:
        hessian, dynamics, rows = (np.full(part.shape[1:], np.nan) for part in (qp.H, qp.F, qp.C))
        return cls(hessian, dynamics, rows)


def empty_qp(horizon: int, nx: int, nu: int, nc: int) -> StageQp:
    stages, nz = horizon + 1, nx + nu
    return StageQp(
        H=np.zeros((stages, nz, nz)),
        damping=np.zeros(nu),
        q=np.zeros((stages, nz)),
        F=np.zeros((horizon, nx, nz)),
        b=np.zeros((horizon, nx)),
        C=np.zeros((stages, nc, nz)),
        lower=np.full((stages, nc), -math.inf),
        upper=np.full((stages, nc), math.inf),
        l1=np.full((stages, nc), math.inf),
        l2=np.zeros((stages, nc)),
        elastic_l1=np.full((stages, nc), math.inf),
        x0=np.zeros(nx),
        free=np.zeros(0, np.int64),
        free_damping=np.zeros(nx),
        units=np.ones(nz),
        row_units=np.ones((stages, nc)),
        max_multiplier=MAX_MULTIPLIER,
        z=np.zeros((stages, nz)),
        rows=np.zeros((stages, nc)),
        y=np.zeros((stages, nc)),
        costates=np.zeros((stages, nx)),
    )


@kernel
def l1_of(qp: StageQp, row: int) -> float:
    return float(min(qp.l1.flat[row], qp.elastic_l1.flat[row]))


@kernel
def row_resolution(qp: StageQp, row: int) -> float:
    """The size that the row's tolerance is relative to. Large rows get a tighter relative one."""
    unit: float = qp.row_units.flat[row]
    return max(min(unit, 1.0), 1e-3 * unit)


@kernel
def is_active(qp: StageQp, row: int) -> bool:
    """Whether its multiplier shows the row at a limit, and not beyond it."""
    return bool(0.0 < abs(qp.y.flat[row]) < 0.999999 * l1_of(qp, row))


@kernel
def check_limits(qp: StageQp) -> int:
    """Reject crossed limits, and NaN limits, which comparisons would silently ignore."""
    for row in range(qp.lower.size):
        lower, upper = qp.lower.flat[row], qp.upper.flat[row]
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            return Status.INFEASIBLE if lower > upper else Status.NOT_FINITE
    return Status.OK


@kernel
def cost_scale(qp: StageQp) -> float:
    """The size of the cost's coefficients, so that no method depends on their unit."""
    return max(largest(qp.q), curvature_scale(qp))


@kernel
def scale_in_units(qp: StageQp, units: Vector) -> float:
    """The cost's scale: the most that a change of one unit in any variable costs."""
    scale = 1e-30
    for i, unit in enumerate(units):
        slope = curvature = 0.0
        for k in range(qp.H.shape[0]):
            slope, curvature = max(slope, abs(qp.q[k, i])), max(curvature, abs(qp.H[k, i, i]))
        scale = max(scale, unit * max(slope, unit * curvature))
    return scale


@kernel
def curvature_scale(qp: StageQp) -> float:
    scale = 1e-12
    for k in range(qp.H.shape[0]):
        for i in range(qp.H.shape[1]):
            scale = max(scale, abs(qp.H[k, i, i]))
    return scale


@kernel
def nearest_allowed(qp: StageQp, row: int, value: float, rho: float) -> float:
    """The v that minimises the row's penalty plus ½ rho (v - value)²."""
    inside: float = min(max(value, qp.lower.flat[row]), qp.upper.flat[row])
    if inside == value:
        return value
    kept = max(abs(value - inside) - l1_of(qp, row) / rho, 0.0)
    return inside + math.copysign(kept / (1.0 + 2.0 * qp.l2.flat[row] / rho), value - inside)
