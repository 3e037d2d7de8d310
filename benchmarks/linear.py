"""Linear MPC beside OSQP, warm-started from its shifted solution, in alternating laps."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
import osqp
from scipy import sparse

from benchmarks.drive import drive
from benchmarks.results import Table
from benchmarks.rti import Ours, compare
from benchmarks.tasks import Task, from_case
from nmpc_ros import Problem
from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.cases.registry import CASES, LOOPS

_CASES = "double_integrator", "linear_pendulum", "car_tracking", "single_track"


class Osqp:
    """Its time is its own clock's, for the update and the solve. Forming the QP is free."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, self._form = problem, tolerance, _qp_function(problem)

    def restart(self) -> None:
        self._solver: Any = None

    def step(self, state: Array, shift: bool) -> tuple[Array, float, float]:
        problem, nx = self._problem, len(state)
        data = [
            array
            for term in (*problem.parameters, *problem.terms)
            for array in term.storage.values()
        ]
        P, q, A, lower, upper = self._form(state, *data)
        vectors = {"q": q.full().ravel(), "l": lower.full().ravel(), "u": upper.full().ravel()}
        entries, is_first = np.array(A.nonzeros()), self._solver is None
        if is_first:
            self._solver = osqp.OSQP()
            limits = {
                "eps_abs": self._tolerance,
                "eps_rel": self._tolerance,
                "check_termination": 5,
            }
            matrices = {"P": sparse.csc_matrix(P.sparse()), "A": sparse.csc_matrix(A.sparse())}
            self._solver.setup(**matrices, **vectors, verbose=False, max_iter=100_000, **limits)
        else:
            is_new = not np.array_equal(entries, self._entries)
            self._solver.update(**vectors, **({"Ax": entries} if is_new else {}))
            stages = problem.horizon + 1
            self._solver.warm_start(*(_shifted(v.reshape(stages, -1)) for v in self._last))
        result = self._solver.solve(raise_error=False)
        self._entries: Array = entries
        self._last: tuple[Array, Array] = result.x.copy(), result.y.copy()
        command = result.x[nx : nx + len(problem.input_guess)]
        return command, 0.0 if is_first else result.info.update_time, result.info.solve_time


def _shifted(rows: Array) -> Array:
    return np.vstack([rows[1:-1], rows[-2:]]).ravel()


def _qp_function(problem: Problem) -> ca.Function:
    """From the state and the problem's numbers to P, q, A, l and u. The integrator is Euler's."""
    model, terms = problem.model, (*problem.parameters, *problem.terms)
    nx, stages = model.states.numel(), problem.horizon + 1
    start, z = ca.SX.sym("start", nx), ca.SX.sym("z", nx + model.inputs.numel(), stages)
    data = [
        {name: ca.SX.sym(name, *array.shape) for name, array in t.storage.items()} for t in terms
    ]
    symbols = ca.vertcat(model.states, model.inputs, *[p.expression for p in problem.parameters])
    cost, arrival = ca.sumsqr(z[nx:, -1]), start
    rows = lower = upper = list[ca.SX]()
    for k in range(stages):
        values = ca.vertcat(z[:, k], *[d["value"][k, :].T for d in data if "value" in d])
        rows, lower, upper = (
            [*rows, z[:nx, k] - arrival],
            [*lower, ca.SX(nx, 1)],
            [*upper, ca.SX(nx, 1)],
        )
        arrival = z[:nx, k] + problem.step * ca.substitute(model.dynamics, symbols, values)
        for term, numbers in zip(terms, data, strict=True):
            value, here = (
                ca.substitute(term.expression, symbols, values),
                {n: a[k, :].T for n, a in numbers.items()},
            )
            if "lower" in here:
                rows, lower, upper = (
                    [*rows, value],
                    [*lower, here["lower"]],
                    [*upper, here["upper"]],
                )
            elif "weight" in here and k in term.stages:
                cost += ca.dot(
                    here["weight"],
                    (value - here["reference"]) ** 2 if "reference" in here else value,
                )
    unknowns, g = ca.vec(z), ca.vertcat(*rows)
    P, gradient = ca.hessian(cost, unknowns)
    outputs = [
        ca.triu(P),
        gradient,
        ca.jacobian(g, unknowns),
        *(ca.vertcat(*v) - g for v in (lower, upper)),
    ]
    at_zero = ca.substitute(outputs, [unknowns], [ca.SX.zeros(unknowns.shape)])
    return ca.Function(
        "qp", [start, *[array for numbers in data for array in numbers.values()]], at_zero
    )


def run() -> list[Table]:
    tables = []
    for tolerance in (1e-6, 1e-3):
        table = Table(
            f"Linear MPC, N 60, OSQP to {tolerance:g} (µs)",
            ("our median", "OSQP median", "our p99", "OSQP p99"),
            "µs",
        )
        for case in _CASES:
            task: Task = from_case(CASES[case](60), LOOPS[case])
            ours, peer = Ours(task, "linear"), Osqp(task.problem, tolerance)
            laps = [(drive(task, ours), drive(task, peer)) for _ in range(2)]
            table.rows.append({"case": case, **compare(laps, "OSQP")})
        tables.append(table)
    tables[0].notes.append(
        f"OSQP {osqp.__version__}. Our answers are exact to 1e-8 in both tables."
    )
    return tables
