"""Checks for the features of a problem that a method cannot handle. Each error names one."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.degree import is_linear, is_quadratic
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.solvers.common.stage_terms import stage_variables


def refuse(method: str, feature: str, advice: str) -> InputError:
    return InputError(f"{method} cannot take {feature}: {advice}")


def require_standard_form(method: str, qp: str, problem: Problem) -> None:
    """Only sqp and rti take a `StandardForm`, and only the QP method riccati can choose x_0."""
    for feature, is_used, frees_start in (
        ("a free duration", problem.has_free_duration, True),
        ("constants to choose", bool(problem.constants), True),
        ("free initial states", not problem.free_states.is_empty(), True),
        ("algebraic variables in costs or constraints", problem.terms_use_algebraic, False),
    ):
        if is_used and method not in ("sqp", "rti"):
            raise refuse(method, feature, "use the solver sqp or rti")
        if is_used and frees_start and qp != "riccati":
            raise refuse(f"the QP method {qp}", feature, "use riccati")


def require_explicit(method: str, problem: Problem, instead: str) -> None:
    if problem.model.algebraic_names:
        raise refuse(method, "algebraic variables", f"use the solver {instead}")
    if problem.integrator.implicit and not problem.model.discrete:
        feature = f"the implicit integrator {problem.integrator.method}"
        raise refuse(method, feature, f"use the integrator rk4 or euler, or the solver {instead}")


def require_collocation(method: str, problem: Problem, instead: str) -> None:
    if problem.model.discrete:
        raise refuse(method, "a discrete model", f"use the solver {instead}")
    if not problem.integrator.implicit:
        feature = f"the explicit integrator {problem.integrator.method}"
        advice = f"use the integrator radau, gauss or implicit_euler, or the solver {instead}"
        raise refuse(method, feature, advice)


def require_curvature(method: str, problem: Problem) -> None:
    """Refuse a cost with no curvature, since a Gauss-Newton Hessian comes from the cost alone."""
    variables = stage_variables(problem)
    has_no_curvature = all(is_linear(cost.expression, variables) for cost in problem.costs)
    if has_no_curvature and not problem.least_squares:
        feature = "a linear cost, whose Gauss-Newton Hessian is zero"
        raise refuse(method, feature, "use the solver sqp with its default options")


def require_interior(method: str, problem: Problem, instead: str) -> None:
    for term in problem.constraints:
        if ((term.lower == term.upper) & np.isinf(term.l1)).any():
            raise refuse(method, "an equality constraint", f"make it soft, or use {instead}")


def require_linear_quadratic(method: str, problem: Problem) -> None:
    variables = stage_variables(problem)
    rows = ca.vertcat(problem.model.dynamics, problem.model.equations)
    if not is_linear(rows, ca.vertcat(variables, problem.model.algebraic)):
        raise refuse(method, "a nonlinear model", "use Model.linearized, or the solver rti")
    for feature, terms, fits in (
        ("a nonlinear least-squares cost", problem.least_squares, is_linear),
        ("a cost that is not quadratic", problem.costs, is_quadratic),
        ("a nonlinear constraint", problem.constraints, is_linear),
    ):
        if not all(fits(term.expression, variables) for term in terms):
            raise refuse(method, feature, "use the solver rti or sqp")
