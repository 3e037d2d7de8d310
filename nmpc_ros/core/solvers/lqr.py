"""The terminal weight of linear MPC: the cost of an unconstrained controller from there on."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.integrators.tableau import tableau_of
from nmpc_ros.core.ocp.names import named_vector
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import Parameter


def add_lqr_cost(problem: Problem, state: ArrayLike = 0.0, inputs: ArrayLike = 0.0) -> Parameter:
    """Add (x_N - state)ᵀ P (x_N - state), where P solves the discrete algebraic Riccati equation.

    P is fixed now, for the model and the least squares of stage N - 1 at the equilibrium given.
    Returns the parameter that holds `state`, so that the target can move.
    """
    model, last = problem.model, problem.horizon - 1
    if model.algebraic_names:
        raise InputError("add_lqr_cost cannot take algebraic variables: eliminate them first")
    if problem.constants:
        raise InputError("add_lqr_cost cannot take constants or a free duration, which move P")
    state = named_vector("the state", state, model.state_names)
    point = np.concatenate([state, named_vector("the inputs", inputs, model.input_names)])
    variables, nx = ca.vertcat(model.states, model.inputs), len(state)
    known = ca.vertcat(variables, *[parameter.expression for parameter in problem.parameters])
    numbers = np.concatenate([point, *[parameter.value[last] for parameter in problem.parameters]])
    known, numbers = ca.vertcat(known, problem.step_symbol), np.append(numbers, problem.steps[last])

    def jacobian(expression: ca.SX) -> Array:
        if ca.depends_on(expression, problem.previous_input_symbols):
            raise InputError("add_lqr_cost cannot take input rates: add their costs after it")
        slopes = ca.substitute(ca.jacobian(expression, variables), known, ca.SX(numbers))
        if missing := ca.symvar(slopes):
            raise InputError(f"add_lqr_cost needs values for {missing}: call add_parameter first")
        result: Array = ca.evalf(slopes).full()
        return result

    weights = np.zeros((len(point), len(point)))
    for term in problem.least_squares:
        rows = jacobian(term.expression)
        weights += rows.T @ term.weight_matrix(last) @ rows
    F = (
        jacobian(model.dynamics)
        if model.discrete
        else _discretized(problem, jacobian(model.dynamics))
    )
    try:
        P = solve_discrete_are(
            F[:, :nx], F[:, nx:], weights[:nx, :nx], weights[nx:, nx:], s=weights[:nx, nx:]
        )
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(f"no linear controller stabilises this model and cost ({error})") from None
    sizes, axes = np.linalg.eigh(P)
    target, turn = ca.SX.sym("target", nx), ca.SX.sym("axes", nx, nx)
    problem.add_parameter(turn, axes.ravel(order="F"))
    problem.add_least_squares(
        turn.T @ (model.states - target), np.maximum(sizes, 0), stages="terminal"
    )
    return problem.add_parameter(target, state)


def _discretized(problem: Problem, jacobian: Array) -> Array:
    """The Jacobian of one step of the problem's integrator, applied to a linear model."""
    (a, b), (nx, nz), count = (
        tableau_of(problem.integrator),
        jacobian.shape,
        problem.integrator.substeps,
    )
    rates = problem.steps[-2] / count * np.vstack([jacobian, np.zeros((nz - nx, nz))])
    slopes = np.linalg.solve(np.eye(len(b) * nz) - np.kron(a, rates), np.tile(rates, (len(b), 1)))
    substep = np.eye(nz) + np.kron(b, np.eye(nz)) @ slopes
    return np.linalg.matrix_power(substep, count)[:nx]
