"""The multiple-shooting program in the form that cyipopt asks for."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.qp.common.stage_qp import Structure
from nmpc_ros.core.solvers.common.nlp import DIVERGED, Nlp


class IpoptProgram:
    """IPOPT's callbacks. Make it at a linearised iterate, from which it reads the limits.

    The unknowns are z, then each soft row's violations upwards and downwards. The constraints are
    the dynamics, then the rows that are not plain hard bounds, each as its change since the start.
    """

    def __init__(self, nlp: Nlp, structure: Structure, ipopt: Any, deadline: float) -> None:
        self._nlp, self._qp, self._error = nlp, nlp.qp, ipopt.CyIpoptEvaluationError
        self._deadline, self.iterations, self.seconds = deadline, 0, 0.0
        qp, (horizon, nx, nz) = nlp.qp, nlp.qp.F.shape
        self._size = size = nlp.z.size - (nz - nx)

        has_limit = (np.isfinite(qp.lower) | np.isfinite(qp.upper)) & (qp.l1 + qp.l2 > 0)
        is_unit = ((structure.C != 0).sum(axis=1) == 1) & (structure.C == 1).any(axis=1)
        variables = nz * np.arange(horizon + 1)[:, None] + (structure.C == 1).argmax(axis=1)
        is_bound = has_limit & is_unit & np.isinf(qp.l1) & (variables >= nx) & (variables < size)
        self._bound_rows, self._bounded = np.flatnonzero(is_bound), variables[is_bound]
        self._rows = rows = np.flatnonzero(has_limit & ~is_bound)
        self._soft = soft = np.flatnonzero(np.isfinite(qp.l1.flat[rows]))
        self._l1, self._l2 = (np.tile(weight.flat[rows[soft]], 2) for weight in (qp.l1, qp.l2))

        lower, upper = qp.lower.flat[rows], qp.upper.flat[rows]
        self._from_upper = np.isfinite(upper)
        self._origin = np.where(self._from_upper, upper, lower)
        excess = np.maximum(np.concatenate([-upper[soft], lower[soft]]), 0)
        self.start = np.concatenate([nlp.z.flat[:size], excess])
        self.limits = [np.concatenate([np.zeros(qp.b.size), limit]) for limit in (lower, upper)]
        self.bounds = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        for tighter, bound, limit in zip(
            (np.maximum, np.minimum), self.bounds, (qp.lower, qp.upper), strict=True
        ):
            tighter.at(bound, self._bounded, self.start[self._bounded] + limit[is_bound])
            bound[:nx] = nlp.x0
        self.bounds[0][size:] = 0.0
        self._list_entries(structure)
        self._slopes = nlp.slopes.copy()
        self._point, self._has_derivatives = self.start.copy(), True
        self._last_two = self.start, self.start

    def _list_entries(self, structure: Structure) -> None:
        qp, (horizon, nx, nz), rows = self._qp, self._qp.F.shape, self._rows
        k, i, j = np.nonzero(np.broadcast_to(structure.F != 0, qp.F.shape))
        stage, row = np.divmod(rows, max(qp.y.shape[1], 1))
        entry, column = np.nonzero(structure.C[row] != 0)
        is_variable = stage[entry] * nz + column < self._size
        entry, column = entry[is_variable], column[is_variable]
        self._in_F, self._in_C = (k * nx + i) * nz + j, rows[entry] * nz + column
        defects, slacks = np.arange(horizon * nx), np.arange(2 * len(self._soft))
        self._constants = np.repeat([-1.0, -1.0, 1.0], [len(defects), *[len(self._soft)] * 2])
        places = [
            (k * nx + i, k * nz + j),
            (len(defects) + entry, stage[entry] * nz + column),
            (defects, (defects // nx + 1) * nz + defects % nx),
            (len(defects) + np.tile(self._soft, 2), self._size + slacks),
        ]
        self._entries = tuple(map(np.concatenate, zip(*places, strict=True)))

    def multipliers(self) -> tuple[Array, Array, Array]:
        """The iterate's multipliers as IPOPT's: of constraints, lower bounds and upper bounds."""
        qp, bound_duals = self._qp, np.zeros(len(self.start))
        y = qp.y.flat[self._rows]
        np.add.at(bound_duals, self._bounded, qp.y.flat[self._bound_rows])
        bound_duals[self._size :] = np.minimum(
            np.concatenate([y[self._soft], -y[self._soft]]) - self._l1, 0
        )
        return (
            np.concatenate([qp.costates[1:].ravel(), y]),
            np.maximum(-bound_duals, 0),
            np.maximum(bound_duals, 0),
        )

    def store(self, result: Array, report: dict[str, Any]) -> None:
        qp = self._qp
        self._nlp.z.flat[: self._size], qp.y[:] = result[: self._size], 0.0
        qp.costates[1:].flat[:], qp.y.flat[self._rows] = np.split(report["mult_g"], [qp.b.size])
        qp.y.flat[self._bound_rows] = (report["mult_x_U"] - report["mult_x_L"])[self._bounded]

    def is_unbounded(self) -> bool:
        """Whether the last step, continued without end, stays feasible while the cost falls.

        With no curvature to learn, L-BFGS takes steps of one size and never gets that far itself.
        """
        before, last = self._last_two
        length = np.abs(last - before).max()
        if not length > 0:
            return False
        far = last + DIVERGED / length * (last - before)
        try:
            fall = self.objective(last) - self.objective(far)
            values = np.concatenate([self.constraints(far), far])
        except self._error:
            return False
        lower, upper = map(np.concatenate, zip(self.limits, self.bounds, strict=True))
        violation = np.abs(values - np.clip(values, lower, upper)).max()
        return bool(fall > DIVERGED**0.5 and violation < 1e-8 * DIVERGED)

    def objective(self, point: Array) -> float:
        self._move_to(point, derivatives=False)
        excess = point[self._size :]
        return float(self._nlp.stage_costs.sum() + excess @ (self._l1 + self._l2 * excess))

    def gradient(self, point: Array) -> Array:
        self._move_to(point, derivatives=True)
        slack_gradient = self._l1 + 2 * self._l2 * point[self._size :]
        return np.concatenate([self._qp.q.ravel()[: self._size], slack_gradient])

    def constraints(self, point: Array) -> Array:
        self._move_to(point, derivatives=False)
        qp, rows = self._qp, self._rows
        changes = self._origin - np.where(
            self._from_upper, qp.upper.take(rows), qp.lower.take(rows)
        )
        upwards, downwards = point[self._size :].reshape(2, -1)
        changes[self._soft] += downwards - upwards
        return np.concatenate([qp.b.ravel(), changes])

    def jacobian(self, point: Array) -> Array:
        self._move_to(point, derivatives=True)
        return np.concatenate(
            [self._qp.F.take(self._in_F), self._qp.C.take(self._in_C), self._constants]
        )

    def jacobianstructure(self) -> tuple[Any, ...]:
        return self._entries

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations, self._last_two = iteration, (self._last_two[1], self._point.copy())
        return iteration == 0 or time.perf_counter() < self._deadline

    def _move_to(self, point: Array, *, derivatives: bool) -> None:
        if np.array_equal(point, self._point) and (self._has_derivatives or not derivatives):
            return
        nlp, started = self._nlp, time.perf_counter()
        nlp.z.ravel()[: self._size] = point[: self._size]
        work: Routine = nlp.linearize if derivatives else nlp.evaluate
        nlp.slopes[:] = self._slopes  # those of a distant trial might lead to another root
        failed = work.run(0, len(nlp.z))
        if derivatives and not failed:
            self._slopes[:] = nlp.slopes
        self.seconds += time.perf_counter() - started
        self._point[:], self._has_derivatives = np.nan if failed else point, derivatives
        if failed:
            raise self._error
