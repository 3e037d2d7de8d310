"""Terms that are off when the solver is made act as any other once they are on."""

import math

import casadi as ca
import numpy as np
import pytest

from nmpc_ros import Model, Problem, Status, make_solver, symbols

SLOTS = 9  # more than are compiled together, and enough for the QP to leave them out


def course():
    x, y = states = symbols("x y")
    inputs = symbols("vx vy")
    problem = Problem(Model(states, inputs, inputs), horizon=12, step=0.25)
    problem.add_least_squares(states, 1.0, [3, 0], stages=range(1, 13))
    problem.add_least_squares(inputs, 0.5)
    centres = ca.SX.sym("centre", 2, SLOTS)
    squares = ((x - centres[0, :]) ** 2 + (y - centres[1, :]) ** 2).T
    problem.add_parameter(centres, np.tile([1.5, -0.3], SLOTS))
    problem.add_least_squares(1 / (1 + squares), 0, stages=range(1, 13))
    problem.add_constraint(ca.sqrt(squares), l1=50.0, l2=5.0)
    problem.add_constraint(inputs, -2, 2)
    return problem


def switch_on(problem, slot):
    problem.constraints[0].lower[2:, slot] = 0.6
    problem.least_squares[2].weight[:9, SLOTS - 1 - slot] = 2.0
    return problem


def switch_off(problem):
    problem.constraints[0].lower, problem.least_squares[2].weight = -math.inf, 0
    return problem


def plan(solver):
    solver.reset()
    solution = solver.solve()
    assert solution.status is Status.CONVERGED
    return np.append(solution.inputs, solution.cost)


@pytest.mark.parametrize(
    ("method", "options"),
    [("sqp", {"hessian": "exact"}), ("rti", {}), ("parallel_shooting", {})],
)
def test_switching_on_and_off_gives_the_plans_of_a_solver_made_so(method, options):
    problem, always = course(), switch_on(course(), 0)
    skipping, plain = (make_solver(each, method, **options) for each in (problem, always))
    free = plan(skipping)
    for slot in (0, SLOTS - 1):
        switch_on(switch_off(problem), slot), switch_on(switch_off(always), slot)
        np.testing.assert_allclose(plan(skipping), plan(plain), atol=1e-4)
        assert np.abs(plan(skipping) - free).max() > 0.1
    switch_off(problem)
    np.testing.assert_array_equal(plan(skipping), free)


def test_what_is_off_is_not_evaluated_and_leaves_nothing_behind():
    problem = course()
    solver = make_solver(problem, "rti")
    free = plan(solver)
    problem.parameters[0].value[:] = math.nan
    switch_on(problem, 0)
    assert solver.solve().status is Status.NOT_FINITE
    switch_off(problem)
    np.testing.assert_array_equal(plan(solver), free)
