"""OSQP on the sparse QP. Compiled code calls back into Python for it."""

from __future__ import annotations

from typing import Any

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.routine import python_routine
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import QpMethod, StageQp, Structure

# A rough solution is enough for polishing to find the exact one. If that fails, OSQP goes on to the
# second tolerance.
_SETTINGS = {"polishing": True, "polish_refine_iter": 20, "max_iter": 10_000}
_TOLERANCES = 1e-5, 1e-8
_STATUSES = {
    "solved": Status.OK,
    "solved inaccurate": Status.OK,
    "primal infeasible": Status.INFEASIBLE,
    "primal infeasible inaccurate": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
    "dual infeasible inaccurate": Status.UNBOUNDED,
    "problem non convex": Status.SINGULAR,
}


def osqp_method(qp: StageQp, structure: Structure, threads: int = 1) -> QpMethod:
    """The OSQP library."""
    method = _Osqp(qp, structure)
    steps = {"prepare": method.prepare, "solve": method.solve, "find_costates": lambda: Status.OK}
    return QpMethod(**{n: python_routine(step, Status.SINGULAR) for n, step in steps.items()})


class _Osqp:
    """The unknowns are z, then the violations of the soft rows upwards and downwards."""

    def __init__(self, qp: StageQp, structure: Structure) -> None:
        self._qp = qp
        self._patterns = structure.H != 0, structure.F != 0, structure.C != 0
        self._solver: Any = None
        self._soft = np.zeros(0, int)
        self._matrices: list[Array] = []

    def prepare(self) -> Status:
        qp = self._qp
        if not all(np.isfinite(part).all() for part in (qp.H, qp.q, qp.F, qp.b, qp.C)):
            return Status.NOT_FINITE
        if not ((qp.lower <= qp.upper) & (qp.lower < np.inf) & (qp.upper > -np.inf)).all():
            return Status.INFEASIBLE if (qp.lower > qp.upper).any() else Status.NOT_FINITE
        l1 = np.minimum(qp.l1, qp.elastic_l1).ravel()
        soft = np.flatnonzero(np.isfinite(l1))
        if not np.array_equal(soft, self._soft):
            self._solver, self._soft = None, soft
        gradient = qp.q.copy()
        gradient[-1, qp.x0.size :] = 0.0
        # OSQP's tolerances are absolute, so it sees a cost of about unit size.
        self._scale = 2.0 ** np.ceil(np.log2(max(np.abs(qp.H).max(), 1e-12)))
        self._gradient = np.concatenate([gradient.ravel(), l1[soft], l1[soft]]) / self._scale
        self._hessian, self._constraints = self._assemble()
        return Status.OK

    def solve(self) -> Status:
        qp = self._qp
        status = self._run() if np.isfinite(qp.x0).all() else Status.NOT_FINITE
        if status is not Status.OK:
            self._solver, qp.y[:], qp.costates[:] = None, 0.0, 0.0
        return status

    def _run(self) -> Status:
        import osqp  # slow to import

        qp, slacks = self._qp, 2 * len(self._soft)
        fixed = np.concatenate([-qp.x0, -qp.b.ravel()])
        lower = np.concatenate([fixed, qp.lower.ravel(), np.zeros(slacks)])
        upper = np.concatenate([fixed, qp.upper.ravel(), np.full(slacks, np.inf)])
        matrices = [self._hessian.data, self._constraints.data]
        is_new = self._solver is None or not all(map(np.array_equal, matrices, self._matrices))
        if is_new and np.linalg.eigvalsh(self._blocks).min() < -1e-9:
            return Status.SINGULAR
        if self._solver is None:
            self._solver = osqp.OSQP()
            problem = self._hessian, self._gradient, self._constraints, lower, upper
            self._solver.setup(*problem, verbose=False, **_SETTINGS)
        elif is_new:
            self._solver.update(Px=matrices[0], Ax=matrices[1])
        self._matrices = matrices
        self._solver.update(q=self._gradient, l=lower, u=upper)
        multipliers = np.concatenate([qp.costates.ravel(), qp.y.ravel(), np.zeros(slacks)])
        self._solver.warm_start(np.zeros(len(self._gradient)), multipliers / self._scale)
        qp.iterations = 0
        for tolerance in _TOLERANCES:
            self._solver.update_settings(eps_abs=tolerance, eps_rel=tolerance)
            result = self._solver.solve(raise_error=False)
            qp.iterations += result.info.iter
            status = _STATUSES.get(result.info.status, Status.QP_ITERATION_LIMIT)
            is_exact = max(result.info.prim_res, result.info.dual_res) < _TOLERANCES[-1]
            if status is not Status.OK or is_exact:
                break
        if status is Status.OK:
            qp.z.flat[:] = result.x[: qp.z.size]
            qp.rows[:] = np.einsum("kij,kj->ki", qp.C, qp.z)
            y = self._scale * np.where(np.abs(result.y) > 1e-12, result.y, 0.0)
            qp.costates.flat[:], qp.y.flat[:] = y[: len(fixed)], y[len(fixed) :][: qp.y.size]
        return status

    def _assemble(self) -> tuple[Any, Any]:
        """Build the matrices. Varying entries are stored even when zero, to fix the sparsity."""
        qp, soft = self._qp, self._soft
        horizon, nx, nz = qp.F.shape
        (in_H, in_F, in_C), rows = self._patterns, qp.y.shape[1]
        H, C = (qp.H + np.diag(np.pad(qp.damping, (nx, 0)))) / self._scale, qp.C.copy()
        H[-1, nx:] = H[-1, :, nx:] = C[-1, :, nx:] = 0.0
        H[-1, nx:, nx:] = np.eye(nz - nx)
        self._blocks, slacks = H, qp.z.size + np.arange(2 * len(soft))
        hessian = [
            _entries(H, np.triu(in_H | np.eye(nz, dtype=bool)), 0),
            (np.tile(2 * qp.l2.flat[soft] / self._scale, 2), slacks, slacks),
        ]
        first_row, minus_x = qp.costates.size, -np.eye(nx, nz)
        end = first_row + (horizon + 1) * rows
        constraints = [
            _entries(np.tile(minus_x, (horizon + 1, 1, 1)), minus_x != 0, 0),
            _entries(qp.F, in_F, nx),
            _entries(C, in_C, first_row),
            (np.repeat([-1.0, 1.0], len(soft)), first_row + np.tile(soft, 2), slacks),
            (np.ones(len(slacks)), end + np.arange(len(slacks)), slacks),
        ]
        size = qp.z.size + len(slacks)
        return _matrix(hessian, (size, size)), _matrix(constraints, (end + len(slacks), size))


def _entries(blocks: Array, pattern: Any, first_row: int) -> tuple[Any, Any, Any]:
    """The values, rows and columns of blocks along a diagonal."""
    k, i, j = np.nonzero(np.broadcast_to(pattern, blocks.shape))
    return blocks[k, i, j], first_row + k * blocks.shape[1] + i, k * blocks.shape[2] + j


def _matrix(parts: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Any:
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    from scipy import sparse  # large, and no other method needs it

    return sparse.csc_matrix((values, (rows, columns)), shape)
