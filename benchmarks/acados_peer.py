"""acados on one of our tasks. It runs in its own Python, and `acados_worker` drives it."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.acados_installation import interface
from benchmarks.tasks import Task
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import Term

_NO_LIMIT = 1e3  # acados has no one-sided limits, and a larger number slows HPIPM
_numbers = itertools.count()


def candidate_settings(problem: Problem) -> list[dict[str, Any]]:
    sizes = sorted({max(1, round(problem.horizon / block)) for block in (1, 2, 4, 8, 16)})
    partial = {"qp_solver": "PARTIAL_CONDENSING_HPIPM", "hpipm_mode": "SPEED"}
    settings: list[dict[str, Any]] = [
        *[
            {**partial, "qp_solver_cond_N": size, "qp_solver_warm_start": warm}
            for size in sizes
            for warm in (0, 1)
        ],
        {"qp_solver": "FULL_CONDENSING_HPIPM", "hpipm_mode": "SPEED"},
        {"qp_solver": "FULL_CONDENSING_QPOASES", "qp_solver_warm_start": 1},
    ]
    if problem.integrator.method == "rk4":
        return settings
    return [{**s, "sim_method_jac_reuse": reuse} for s in settings for reuse in (0, 1)]


class AcadosRti:
    """Its time is its own internal clock's: setting data and shifting the plan are free."""

    def __init__(self, task: Task, setting: dict[str, Any], folder: Path) -> None:
        self._task, self._problem = task, task.problem
        name = f"task{next(_numbers)}"
        ocp = self._describe(name)
        generation = getattr(ocp, "code_gen_options", None)  # old versions have none
        (generation or ocp).code_export_directory = str(folder / name)
        (generation or ocp.solver_options).ext_fun_compile_flags = "-O3 -march=native"
        for option, value in setting.items():
            setattr(ocp.solver_options, option, value)
        self._solver = interface().AcadosOcpSolver(ocp, f"{name}.json", verbose=False)

    def restart(self) -> None:
        problem, solver = self._problem, self._solver
        solver.reset()
        weights = self._weights()
        for k in range(problem.horizon + 1):
            solver.set(k, "x", problem.initial_state)
            if k < problem.horizon:
                solver.set(k, "u", problem.input_guess)
                solver.cost_set(k, "W", np.diag(2 * weights[k] / problem.step), api="new")
        solver.cost_set(problem.horizon, "W", np.diag(2 * weights[-1, self._last]), api="new")
        self._references = np.full_like(weights, np.nan)

    def step(self, state: Array, shift: bool) -> tuple[Array, float, float]:
        solver, horizon = self._solver, self._problem.horizon
        for field, count in (("x", horizon), ("u", horizon - 1)) if shift else ():
            for k in range(count):
                solver.set(k, field, solver.get(k + 1, field))
        self._set_references()
        solver.options_set("rti_phase", 1)
        solver.solve()
        preparation = self._seconds()
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        solver.options_set("rti_phase", 2)
        failed = solver.solve() not in (0, 2)
        command = solver.get(0, "u") * (math.nan if failed else 1)
        return command, preparation, self._seconds()

    def _seconds(self) -> float:
        return float(np.ravel(self._solver.get_stats("time_tot"))[0])

    def _weights(self) -> Array:
        """acados damps states as well. Our damping of the inputs goes into its cost instead."""
        weights = _stacked(self._problem.least_squares, "weight")
        lower, upper = self._problem.input_limits()
        weights[:-1, self._input_rows] += 0.5 * self._task.damping / (upper - lower) ** 2
        return weights

    def _set_references(self) -> None:
        problem, solver, rows = self._problem, self._solver, self._input_rows
        references = _stacked(problem.least_squares, "reference")
        if self._task.damping:
            inputs = np.array([solver.get(k, "u") for k in range(problem.horizon)])
            share = (
                _stacked(problem.least_squares, "weight")[:-1, rows] / self._weights()[:-1, rows]
            )
            references[:-1, rows] = inputs + share * (references[:-1, rows] - inputs)
        for k in np.flatnonzero((references != self._references).any(axis=1)).tolist():
            solver.set(
                k, "yref", references[k] if k < problem.horizon else references[k, self._last]
            )
        self._references = references

    def _describe(self, name: str) -> Any:
        problem, ocp = self._problem, interface().AcadosOcp()
        model, integrator, options = problem.model, problem.integrator, ocp.solver_options
        ocp.model.name, ocp.model.x, ocp.model.u = name, model.states, model.inputs
        ocp.model.xdot = ca.SX.sym("xdot", model.states.numel())
        ocp.model.f_expl_expr = model.dynamics
        ocp.model.f_impl_expr = ocp.model.xdot - model.dynamics
        ocp.dims.N, options.tf = problem.horizon, problem.horizon * problem.step
        options.nlp_solver_type = "SQP_RTI"
        options.sim_method_num_steps = integrator.substeps
        if integrator.method != "rk4":
            options.integrator_type = "IRK"
            is_euler = integrator.method == "implicit_euler"
            options.sim_method_num_stages = 1 if is_euler else integrator.points
            is_gauss = integrator.method == "gauss"
            options.collocation_type = "GAUSS_LEGENDRE" if is_gauss else "GAUSS_RADAU_IIA"
        self._describe_cost(ocp.cost)
        _describe_constraints(problem, ocp)
        return ocp

    def _describe_cost(self, cost: Any) -> None:
        model = self._problem.model
        residual = ca.vertcat(*[term.expression for term in self._problem.least_squares])
        cost.Vx, cost.Vu = (
            ca.evalf(ca.jacobian(residual, v)).full() for v in (model.states, model.inputs)
        )
        self._input_rows, self._last = cost.Vu.argmax(axis=0), ~cost.Vu.any(axis=1)
        cost.Vx_e = cost.Vx[self._last]
        cost.W, cost.W_e = np.eye(len(cost.Vx)), np.eye(len(cost.Vx_e))
        cost.yref, cost.yref_e = np.zeros(len(cost.Vx)), np.zeros(len(cost.Vx_e))


def _stacked(terms: list[Any], name: str) -> Array:
    return np.hstack([term.storage[name] for term in terms])


def _describe_constraints(problem: Problem, ocp: Any) -> None:
    """Bounds stay bounds, which is what HPIPM is fastest at. Other rows must be soft."""
    model, constraints = problem.model, ocp.constraints
    constraints.x0 = problem.initial_state
    penalties = []
    for term in problem.constraints:
        lower, upper = (
            np.clip(limit[1], -_NO_LIMIT, _NO_LIMIT) for limit in (term.lower, term.upper)
        )
        kind = "h" if not term.expression.is_symbolic() else "bx"
        kind = "bu" if ca.depends_on(term.expression, model.inputs) else kind
        for end in ("",) if kind == "bu" else ("", "_e"):
            setattr(constraints, f"l{kind}{end}", lower)
            setattr(constraints, f"u{kind}{end}", upper)
            if kind == "h":
                setattr(ocp.model, f"con_h_expr{end}", term.expression)
            else:
                variables = model.inputs if kind == "bu" else model.states
                setattr(constraints, f"idx{kind}{end}", _indices(term, variables))
            if np.isfinite(term.l1).all():
                setattr(constraints, f"idxs{kind}{end}", np.arange(len(lower)))
        if np.isfinite(term.l1).all():
            penalties.append((term.l1[0], 2 * term.l2[0]))
    for linear, quadratic in penalties[:1]:
        for end, scale in (("", problem.step), ("_e", 1.0)):
            for side in "lu":
                setattr(ocp.cost, f"z{side}{end}", linear / scale)
                setattr(ocp.cost, f"Z{side}{end}", quadratic / scale)


def _indices(term: Term, variables: ca.SX) -> Array:
    indices: Array = ca.evalf(ca.jacobian(term.expression, variables)).full().argmax(axis=1)
    return indices
