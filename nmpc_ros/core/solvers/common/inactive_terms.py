"""Terms that are switched off when the solver is made, such as slots for obstacles.

They are compiled apart, a few rows at a time, and evaluated only at the stages where their numbers
switch them on: a constraint by a limit, and a least-squares term by a weight.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array, Indices, Matrix
from nmpc_ros.core.kernels.dense import fill
from nmpc_ros.core.kernels.graph import Graph, nothing_to_do
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.symbolic import symmetric
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import Constraint, LeastSquares, Term
from nmpc_ros.core.qp.common.stage_qp import StageQp
from nmpc_ros.core.solvers.common.nlp import Nlp
from nmpc_ros.core.solvers.common.stage_terms import is_inactive, stage_variables

_ROWS_AT_A_TIME = 4


class _Gate(Struct):
    """Runs `work` only at the stages where some of its rows are switched on."""

    before: Routine  # the gates that come first
    work: Routine
    # The rows from `start` to `stop` are off at a stage where these hold only their idle values.
    lows: Matrix
    highs: Matrix
    idle_low: float
    idle_high: float
    start: int
    stop: int
    qp: StageQp
    first_row: int  # a constraint's first row in the QP
    is_written: Indices  # whether each stage's QP rows are filled in; empty for a cost


def _pass_gate(gate: _Gate, first: int, last: int) -> int:
    gate.before.run(first, last)
    for k in range(first, last):
        is_on = _is_on(gate, k)
        if is_on:
            gate.work.run(k, k + 1)
        if gate.is_written.size:
            if gate.is_written[k] and not is_on:
                _clear_rows(gate, k)
            gate.is_written[k] = is_on
    return 0


@kernel
def _is_on(gate: _Gate, k: int) -> bool:
    lows, highs = gate.lows[k][gate.start : gate.stop], gate.highs[k][gate.start : gate.stop]
    is_on = False
    for i in range(lows.size):
        is_on |= (lows[i] != gate.idle_low) | (highs[i] != gate.idle_high)
    return is_on


@kernel
def _clear_rows(gate: _Gate, k: int) -> None:
    qp = gate.qp
    for row in range(gate.first_row + gate.start, gate.first_row + gate.stop):
        qp.lower[k, row], qp.upper[k, row] = -math.inf, math.inf
        qp.l1[k, row], qp.l2[k, row] = 0.0, 0.0
        fill(qp.C[k, row], 0.0)


class InactiveTerms:
    """`evaluate` and `linearize` go over stages, and add to what the other terms have written."""

    def __init__(self, problem: Problem, nlp: Nlp) -> None:
        self._problem, self._nlp, self._variables = problem, nlp, stage_variables(problem)
        self.in_hessian = np.zeros(nlp.qp.H.shape[1:], bool)
        self.in_jacobian = np.zeros(nlp.qp.C.shape[1:], bool)
        self.longest_rows = range(0)  # the QP rows of the largest inactive constraint
        self.evaluate = self.linearize = nothing_to_do()
        for square in problem.least_squares:
            if is_inactive(square, self._variables):
                self._add(square, 0)
        rows = range(0)
        for constraint in problem.constraints:
            rows = range(rows.stop, rows.stop + constraint.expression.numel())
            if is_inactive(constraint, self._variables):
                self._add(constraint, rows.start)
                self.longest_rows = max(self.longest_rows, rows, key=len)

    def _add(self, term: Term, first_row: int) -> None:
        """Build a gate for each few rows, nested inside one gate for the whole term."""
        size = term.expression.numel()
        parts = nothing_to_do(), nothing_to_do()
        for start in range(0, size, _ROWS_AT_A_TIME):
            rows = slice(start, min(start + _ROWS_AT_A_TIME, size))
            evaluate, linearize = (self._compile(term, rows, first_row, d) for d in (False, True))
            parts = self._gates(term, rows, first_row, parts, (evaluate, linearize))
        self.evaluate, self.linearize = self._gates(
            term, slice(0, size), first_row, (self.evaluate, self.linearize), parts
        )

    def _gates(
        self,
        term: Term,
        rows: slice,
        first_row: int,
        before: tuple[Routine, Routine],
        work: tuple[Routine, Routine],
    ) -> tuple[Routine, Routine]:
        numbers = term.storage
        if isinstance(term, Constraint):
            shared = {"lows": numbers["lower"], "highs": numbers["upper"], "first_row": first_row}
            shared |= {"idle_low": -math.inf, "idle_high": math.inf}
            shared["is_written"] = np.ones(len(self._nlp.z), np.int64)
        else:
            shared = {"lows": numbers["weight"], "highs": numbers["weight"]}
            shared["is_written"] = np.zeros(0, np.int64)
        shared |= {"start": rows.start, "stop": rows.stop, "qp": self._nlp.qp}
        evaluate, linearize = (
            bind(_pass_gate, _Gate(before=earlier, work=own, **shared))
            for earlier, own in zip(before, work, strict=True)
        )
        return evaluate, linearize

    def _compile(self, term: Term, rows: slice, first_row: int, derives: bool) -> Routine:
        graph = Graph("inactive_model" if derives else "inactive_values")
        nlp, qp, expression = self._nlp, self._nlp.qp, term.expression[rows]
        for symbols, array in self._used_by(expression):
            graph.define(symbols, array)
        numbers = {name: graph.read(array[:, rows]) for name, array in term.storage.items()}
        jacobian = ca.jacobian(expression, self._variables) if derives else ca.SX()
        if isinstance(term, LeastSquares):
            weight, residual = numbers["weight"], expression - numbers["reference"]
            _add_to(graph, nlp.stage_costs[:, None, None], ca.dot(weight * residual, residual))
            if derives:
                hessian = jacobian.T @ (ca.diag(2 * weight) @ jacobian)
                _add_to(graph, qp.q[:, :, None], jacobian.T @ (2 * (weight * residual)))
                _add_to(graph, qp.H, symmetric(hessian))
                self.in_hessian[tuple(hessian.sparsity().get_triplet())] = True
            return graph.compile()
        place = slice(first_row + rows.start, first_row + rows.stop)
        for name in ("lower", "upper"):
            graph.write(getattr(qp, name)[:, place], numbers[name] - expression)
        for name in ("l1", "l2"):
            graph.write(getattr(qp, name)[:, place], numbers[name])
        if derives:
            self.in_jacobian[place][tuple(jacobian.sparsity().get_triplet())] = True
            graph.write(qp.C[:, place], jacobian, np.where(self.in_jacobian[place], np.nan, 0.0))
        return graph.compile()

    def _used_by(self, expression: ca.SX) -> Iterator[tuple[ca.SX, Array]]:
        """Each column of symbols with its numbers, cut down to the stretch that is needed."""
        problem = self._problem
        columns = [(self._variables, self._nlp.z), (problem.step_symbol, problem.steps[:, None])]
        columns += [(each.expression, each.storage["value"]) for each in problem.parameters]
        for symbols, array in columns:
            used = np.flatnonzero(ca.which_depends(expression, symbols, 1, False))
            if len(used):
                stretch = slice(int(used[0]), int(used[-1]) + 1)
                yield symbols[stretch], array[:, stretch]


def _add_to(graph: Graph, matrices: Array, value: ca.SX) -> None:
    for i, j, entry in zip(*value.sparsity().get_triplet(), value.nonzeros(), strict=True):
        graph.write(matrices[:, i, j], graph.read(matrices[:, i, j]) + entry)
