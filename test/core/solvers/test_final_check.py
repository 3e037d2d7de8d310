"""A status is true of the point that is returned, whatever the scales."""

import casadi as ca
import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt
from test_solvers import NONLINEAR, integrator_for

from benchmarks.nlp_check import Check
from benchmarks.public import PROBLEMS
from nmpc_ros import Model, Problem, Status, make_solver, symbols


def swing(integrator, cost=1.0, angle=1.0, rate=1.0, torque=1.0, origin=0.0):
    """One problem in any units. Returns it, and the function that takes states back to radians."""
    a, w, u = symbols("a w u")
    true = (a - origin) / angle, w / rate, u / torque
    model = Model([a, w], u, [angle * true[1], rate * (true[2] - ca.sin(true[0]))])
    problem = Problem(model, horizon=20, step=0.2, integrator=integrator, initial_state=[origin, 0])
    weights = cost * np.array([1 / angle**2, 0.1 / rate**2, 0.05 / torque**2])
    problem.add_least_squares([a, w], weights[:2], [origin + angle, 0])
    problem.add_least_squares(u, weights[2])
    problem.add_constraint([u, w], [-torque, -rate], [torque, 0.5 * rate])
    return problem, lambda states: (states - [origin, 0]) / [angle, rate]


@pytest.mark.parametrize("cost", [1e-9, 1e-4, 1e6])
@pytest.mark.parametrize("method", NONLINEAR)
@pytest.mark.thorough
def test_the_scale_of_the_cost_does_not_change_the_answer(method, cost):
    best, states, _ = solve_with_ipopt(swing(integrator_for(method))[0])
    solution = make_solver(swing(integrator_for(method), cost)[0], method).solve()
    assert solution.status is Status.CONVERGED
    assert solution.cost / cost == pytest.approx(best, rel=1e-4)
    np.testing.assert_allclose(solution.states, states, atol=3e-3)


def odd_units(seed):
    sizes = 10 ** np.random.default_rng(seed).uniform(-6, 6, 4)
    return dict(zip(("cost", "angle", "rate", "torque"), sizes, strict=True))


@pytest.mark.parametrize("units", [*map(odd_units, range(8)), {"origin": 5e6}], ids=range(9))
@pytest.mark.thorough
def test_units_and_origins_do_not_change_the_answer(units):
    best, states, _ = solve_with_ipopt(swing("rk4")[0])
    for method in ("sqp", "rti"):
        problem, in_radians = swing("rk4", **units)
        solution = make_solver(problem, method).solve()
        assert solution.status is Status.CONVERGED, method
        assert solution.iterations < 40
        assert solution.cost / units.get("cost", 1) == pytest.approx(best, rel=1e-5)
        np.testing.assert_allclose(in_radians(solution.states), states, atol=1e-3)


@pytest.mark.parametrize("method", NONLINEAR)
@pytest.mark.thorough
def test_no_solver_is_wrong_in_odd_units(method):
    """Only `sqp` and `rti` scale their steps, so the others may fail. They may not pretend."""
    best, states, _ = solve_with_ipopt(swing(integrator_for(method))[0])
    for seed in range(3):
        units = odd_units(seed)
        problem, in_radians = swing(integrator_for(method), **units)
        solution = make_solver(problem, method, max_iterations=500).solve()
        if solution.status.succeeded:
            assert solution.cost / units["cost"] == pytest.approx(best, rel=1e-3), seed
            np.testing.assert_allclose(in_radians(solution.states), states, atol=1e-2)


@pytest.mark.parametrize("method", ["sqp", "rti", "parallel_shooting", "backward_correction"])
def test_a_false_root_of_the_collocation_equations_is_not_returned(method):
    """One implicit Euler step of x' = x² + u has two roots, and the far one lowers the cost."""
    x, u = symbols("x u")
    problem = Problem(Model(x, u, x**2 + u), horizon=1, step=0.1, integrator="implicit_euler")
    problem.add_least_squares(x, 1, 10, stages="terminal")
    problem.add_least_squares(u, 1)
    solver = make_solver(problem, method)
    solver.reset([[0], [10]])
    solver._nlp.slopes[:] = 100.0  # as a wild step might leave them
    solution = solver.solve()
    near_root = 5 - np.sqrt(25 - solution.inputs[0, 0])
    assert solution.status is Status.CONVERGED
    assert solution.states[1, 0] == pytest.approx(near_root, abs=1e-6)


@pytest.mark.parametrize("method", ["parallel_shooting", "sqp"])
def test_a_stiff_reactor_obeys_its_model(method):
    case = PROBLEMS["exothermic_tank"]()
    solution = make_solver(case.problem, method).solve()
    assert solution.status is Status.CONVERGED
    assert Check(case.problem).violation(solution.states, solution.inputs) < 1e-5


@pytest.mark.parametrize("method", NONLINEAR)
def test_bounds_on_inputs_alone_are_never_infeasible(method):
    """Whatever the input, this state runs away, and QPs and multipliers with it."""
    x, u = symbols("x u")
    model = Model(x, u, 12 * x + ca.sin(x) + u)
    problem = Problem(model, horizon=60, step=0.05, integrator=integrator_for(method))
    problem.add_least_squares([x, u])
    problem.add_constraint(u, -1, 1)
    solver = make_solver(problem, method, max_iterations=200)
    assert solver.solve([1.0]).status is not Status.INFEASIBLE
    solver.reset()
    assert solver.feedback([1.0]).status is not Status.INFEASIBLE


def test_a_goal_out_of_reach_is_infeasible():
    problem, _ = swing("rk4")
    problem.add_constraint(problem.model.states[0], 3, 3, stages="terminal")
    assert make_solver(problem).solve().status is Status.INFEASIBLE


def test_a_kink_at_the_minimum_is_a_stall_and_not_twenty_thousand_iterations():
    x, u = symbols("x u")
    problem = Problem(Model(x, u, u), horizon=5, step=0.1, initial_state=1, input_guess=0.3)
    problem.add_cost(ca.fabs(u - 0.1) + 0.01 * x**2)
    solution = make_solver(problem).solve()
    assert solution.status in (Status.STALLED, Status.LINE_SEARCH_FAILED)
    assert solution.iterations < 5000


def test_a_guess_where_the_model_has_no_derivative():
    level, inflow = symbols("level inflow")
    problem = Problem(
        Model(level, inflow, ca.sqrt(inflow) - level), horizon=10, step=0.1, initial_state=0.2
    )
    problem.add_least_squares([level, inflow], [1, 0.01], [1, 0])
    problem.add_constraint(inflow, 0, 4)
    solution = make_solver(problem).solve()
    assert solution.status is Status.CONVERGED
    best = solve_with_ipopt(problem, guess=(0.2, 1.0))[0]
    assert solution.cost == pytest.approx(best, rel=1e-6)
