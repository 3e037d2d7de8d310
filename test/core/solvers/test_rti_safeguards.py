"""How `rti` starts, damps itself and recovers."""

import casadi as ca
import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt

from nmpc_ros import InputError, Model, Problem, Status, make_solver, symbols
from nmpc_ros.robots.cases.cart_pendulum import cart_pendulum
from nmpc_ros.robots.cases.quadrotor import quadrotor


def test_the_first_command_is_the_optimal_one_and_later_ones_take_one_step():
    problem = quadrotor(12, "rk4")
    best = solve_with_ipopt(problem)[2][0]
    solver = make_solver(problem, "rti")
    for _ in range(2):
        status, command = solver.feedback(problem.initial_state)
        assert status is Status.OK
        np.testing.assert_allclose(command, best, atol=1e-4)
        solver.prepare(shift=True)
        assert (solver.feedback(solver.states[0].copy()).status, solver.iterations) == (0, 1)
        solver.reset()


def test_a_plan_that_is_given_is_taken_as_it_is():
    problem = quadrotor(12, "rk4")
    solver = make_solver(problem, "rti")
    solver.reset(problem.initial_state, problem.input_guess)
    assert (solver.feedback(problem.initial_state).status, solver.iterations) == (Status.OK, 1)


def test_steps_that_overshoot_are_damped_until_they_settle():
    """Newton's method on an arc tangent swings ever wider from here."""
    x, u = symbols("x u")
    problem = Problem(Model(x, u, ca.atan(u)), horizon=1, step=1, input_guess=1.42)
    problem.add_least_squares(x, stages="terminal")
    problem.add_constraint(u, -3, 3)
    solver = make_solver(problem, "rti", start_iterations=0)
    commands = [solver.feedback([0.0]).input[0] for _ in range(30)]
    assert abs(commands[0]) > 1.42
    assert abs(commands[-1]) < 1e-3


def test_one_long_step_after_a_new_reference_is_not_damped():
    problem = cart_pendulum(integrator="rk4")
    problem.least_squares[0].reference[:, 2] = 0.5
    solver, fresh = (make_solver(problem, "rti", start_iterations=0) for _ in range(2))
    solver.feedback(problem.initial_state)
    assert solver.assess()[1] > 0.1
    fresh.reset(solver.states, solver.inputs)
    second, undamped = (each.feedback(problem.initial_state).input for each in (solver, fresh))
    np.testing.assert_allclose(second, undamped, rtol=1e-6)


def test_a_concave_cost_is_regularised():
    x, u = symbols("x u")
    problem = Problem(Model(x, u, u), horizon=10, step=0.2, initial_state=0.3)
    problem.add_cost(ca.cos(x) + 0.05 * u**2)
    best = solve_with_ipopt(problem)[2][0]
    solver = make_solver(problem, "rti", start_iterations=0)
    for _ in range(200):
        status, command = solver.feedback(problem.initial_state)
        assert status is Status.OK
    np.testing.assert_allclose(command, best, atol=1e-3)


@pytest.mark.parametrize(("start_iterations", "failures"), [(500, 0), (0, 1)])
def test_a_ruined_plan_is_replaced(start_iterations, failures):
    problem = quadrotor(12, "rk4")
    solver = make_solver(problem, "rti", start_iterations=start_iterations)
    solver.feedback(problem.initial_state)
    solver.states[3:] = np.nan
    results = [solver.feedback(problem.initial_state) for _ in range(30)]
    assert sum(not status.succeeded for status, _ in results) == failures
    np.testing.assert_allclose(results[-1].input, solve_with_ipopt(problem)[2][0], atol=1e-3)


def test_limits_that_conflict_only_when_linearised_are_met():
    """At rest, a car cannot move sideways to first order."""
    x, y, yaw, speed, turn = symbols("x y yaw speed turn")
    model = Model([x, y, yaw], [speed, turn], [speed * ca.cos(yaw), speed * ca.sin(yaw), turn])
    problem = Problem(model, horizon=20, step=0.1)
    problem.add_least_squares(model.inputs)
    problem.add_constraint(y, 0.3, stages="terminal")
    bare, careful = (make_solver(problem, "rti", start_iterations=n) for n in (0, 500))
    careful.reset(0, 0)
    assert bare.feedback([0, 0, 0]).status is Status.INFEASIBLE
    assert careful.feedback([0, 0, 0]).status is Status.OK
    assert careful.states[-1, 1] == pytest.approx(0.3, abs=1e-5)


def test_start_iterations_are_checked():
    with pytest.raises(InputError, match="start_iterations"):
        make_solver(quadrotor(), "rti", start_iterations=-1)
