"""A problem's costs and constraints as the expressions of one stage."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.graph import Graph
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import Constraint, LeastSquares, MatrixLeastSquares, Term

_NOTHING = ca.SX(0, 1)
_LIMITS = "lower", "upper", "l1", "l2"


def stage_variables(problem: Problem) -> ca.SX:
    """z = (x, u). Where input rates are used, x begins with the previous input."""
    previous = problem.previous_input_symbols
    uses_rates = any(ca.depends_on(term.expression, previous) for term in problem.terms)
    carried = previous if uses_rates else _NOTHING
    return ca.vertcat(carried, problem.model.states, problem.model.inputs)


def is_inactive(term: Term, variables: ca.SX) -> bool:
    """Whether it is switched off at present, and costs enough to be worth skipping."""
    if type(term) is Constraint:
        is_off = bool(np.isinf(term.lower).all() and np.isinf(term.upper).all())
    else:
        is_off = type(term) is LeastSquares and not term.weight.any()
    return is_off and not ca.jacobian(term.expression, variables).is_constant()


@dataclass(frozen=True)
class StageTerms:
    graph: Graph
    cost: ca.SX
    gradient: ca.SX
    hessian: ca.SX  # Gauss-Newton for least squares, exact for general costs
    rows: ca.SX  # every constraint of the problem; zero for one that does not hold here
    limits: list[tuple[slice, dict[str, ca.SX]]]  # each kept constraint's rows, and its numbers


def stage_terms(
    problem: Problem, name: str, z: Array, *, terminal: bool, with_inactive: bool
) -> StageTerms:
    """The terms at the points `z`, for stage N or for the stages before it."""
    graph, variables = Graph(name), stage_variables(problem)
    graph.define(variables, z)
    graph.define(problem.step_symbol, problem.steps)

    def is_kept(term: Term) -> bool:
        return with_inactive or not is_inactive(term, variables)

    def holds(term: Term) -> bool:
        if not is_kept(term):
            return False
        if terminal:
            return problem.horizon in term.stages
        return term.stages.start < min(term.stages.stop, problem.horizon)

    expressions = ca.vertcat(_NOTHING, *[term.expression for term in filter(holds, problem.terms)])
    for parameter in problem.parameters:
        if ca.depends_on(expressions, parameter.expression):
            graph.define(parameter.expression, parameter.storage["value"])

    size = variables.numel()
    cost, gradient, hessian = ca.SX(1, 1), ca.SX(size, 1), ca.SX(size, size)
    for square in filter(holds, problem.least_squares):
        weight = graph.read(square.storage["weight"])
        residual = square.expression - graph.read(square.storage["reference"])
        jacobian = ca.jacobian(square.expression, variables)
        if isinstance(square, MatrixLeastSquares):
            matrix, roots = graph.read(square.storage["matrix"]), ca.diag(ca.sqrt(weight))
            doubled = roots @ (matrix + matrix.T) @ roots
            cost += ca.dot(doubled @ residual, residual) / 2
            gradient += jacobian.T @ (doubled @ residual)
            hessian += jacobian.T @ (doubled @ jacobian)
            continue
        cost += ca.dot(weight * residual, residual)
        gradient += jacobian.T @ (2 * (weight * residual))
        hessian += jacobian.T @ (ca.diag(2 * weight) @ jacobian)
    for general in filter(holds, problem.costs):
        value = ca.dot(graph.read(general.storage["weight"]), general.expression)
        second, first = ca.hessian(value, variables)
        cost, gradient, hessian = cost + value, gradient + first, hessian + second

    constraints = problem.constraints
    rows = [c.expression if holds(c) else ca.SX(*c.expression.shape) for c in constraints]
    starts = accumulate((row.numel() for row in rows), initial=0)
    kept = [
        (slice(*ends), {name: graph.read(c.storage[name]) for name in _LIMITS})
        for c, ends in zip(constraints, pairwise(starts), strict=True)
        if is_kept(c)
    ]
    return StageTerms(graph, cost, gradient, hessian, ca.vertcat(_NOTHING, *rows), kept)
