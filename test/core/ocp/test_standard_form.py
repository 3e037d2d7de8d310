"""Uneven steps, weight matrices, free states, constants, a free duration, algebraic terms."""

import casadi as ca
import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt
from scipy.optimize import brentq

from nmpc_ros import InputError, Model, Problem, Status, add_lqr_cost, make_solver, symbols

x, v, u, c, d = symbols("x v u c d")
CART, SWING = Model([x, v], u, [v, u]), Model([x, v], u, [v, u - ca.sin(x)])
UNEVEN = [0.1] * 4 + [0.2] * 3 + [0.5] * 3
MATRIX = np.array([[2.0, -1.2], [-1.2, 1.0]])


def stated(model=SWING, **options):
    return Problem(model, **{"horizon": 10, "step": 0.2, "initial_state": [1, 0], **options})


def regulator(**options):
    problem = stated(**options)
    problem.add_least_squares([x, v, u], [1, 0.1, 0.1])
    return problem


def solved_as_by_ipopt(problem, solver=None):
    solution = (solver or make_solver(problem)).solve()
    cost, states, inputs, *constants = solve_with_ipopt(problem)
    assert solution.status is Status.CONVERGED
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(solution.states, states, atol=1e-4)
    np.testing.assert_allclose(solution.inputs, inputs, atol=1e-4)
    assert list(solution.constants.values()) == pytest.approx(np.hstack([[], *constants]), abs=1e-4)
    return solution


def test_each_stage_has_its_own_step():
    problem = regulator(step=UNEVEN)
    problem.add_constraint(problem.input_rate, -2, 2)
    solver = make_solver(problem)
    solution = solved_as_by_ipopt(problem, solver)
    assert solution.times == pytest.approx(np.cumsum([0, *UNEVEN]))
    problem.step = UNEVEN[::-1]
    assert solved_as_by_ipopt(problem, solver).times[1] == 0.5


def test_a_shift_on_an_uneven_grid_moves_the_plan_by_the_first_step():
    problem = regulator(step=UNEVEN)
    problem.add_least_squares(problem.input_rate, 0.01)
    solver = make_solver(problem)
    old = solver.solve()
    solver.prepare(shift=True)
    later = [np.interp(old.times[:-1] + 0.1, old.times, column) for column in old.states.T]
    np.testing.assert_allclose(solver.states[:-1].T, later, atol=1e-12)
    np.testing.assert_array_equal(solver.inputs[[0, 1, 2, 3, 7, 8]], old.inputs[[1, 2, 3, 4, 7, 8]])
    np.testing.assert_array_equal(solver.previous_input, old.inputs[0])
    assert solver.assess()[1] < 0.05


def test_a_weight_matrix_can_change_between_solves():
    problem = stated()
    term = problem.add_least_squares([ca.sin(x), v], [1, 3], [0.2, 0], matrix=MATRIX)
    problem.add_least_squares(u, 0.1)
    solver = make_solver(problem)
    first = solved_as_by_ipopt(problem, solver)
    term.matrix = [np.outer([1, k / 5], [1, k / 5]) for k in range(11)]
    assert abs(solved_as_by_ipopt(problem, solver).cost - first.cost) > 0.1


def test_a_square_weight_is_still_a_row_for_each_stage():
    term = stated().add_least_squares([x, v], [[1, 2], [3, 4]], stages=range(2))
    assert term.weight.tolist() == [[1, 2], [3, 4]]


def test_the_lqr_cost_takes_a_matrix_and_makes_the_horizon_irrelevant():
    costs = []
    for horizon in (1, 10):
        problem = stated(CART, horizon=horizon)
        problem.add_least_squares([x, v], 2, matrix=MATRIX, stages=range(horizon))
        problem.add_least_squares(u)
        add_lqr_cost(problem)
        costs.append(make_solver(problem, "linear").solve().cost)
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize("method", ["sqp", "rti"])
def test_a_free_state_starts_where_it_is_best_within_its_limits(method):
    problem = regulator(free_states=v)
    problem.add_least_squares(problem.input_rate, 0.01)
    problem.add_least_squares(v, 1, -2, stages=range(1))
    assert problem.add_constraint(x <= 0.95).stages == range(1, 11)
    speed = problem.add_constraint(v >= -0.5)
    solver = make_solver(problem, method)
    assert solved_as_by_ipopt(problem, solver).states[0] == pytest.approx([1, -0.5], abs=1e-6)
    speed.lower = -9
    best = solved_as_by_ipopt(problem, solver)
    solver.reset()
    for _ in range(20):
        assert solver.feedback([1, 5]).status.succeeded
    np.testing.assert_allclose(solver.states, best.states, atol=1e-4)


def test_constants_are_chosen_within_their_limits():
    problem = regulator(model=Model([x, v], u, [v, u - c * ca.sin(x) - d * v]))
    constants = problem.add_constant([c, d], [1, 0.5], 0, [1.5, 9])
    assert problem.add_least_squares(d, 0.1).stages == range(1)
    solver = make_solver(problem)
    solution = solved_as_by_ipopt(problem, solver)
    assert (solution.states.shape, solution.constants["c"]) == ((11, 2), pytest.approx(1.5))
    constants.upper = [1.2, 9]
    solution = solved_as_by_ipopt(problem, solver)
    solver.reset()
    assert solver.constants == {"c": 1, "d": 0.5}
    solver.reset(solution.states, solution.inputs, solution.constants)
    assert solver.assess() == pytest.approx((solution.cost, 0), abs=1e-6)


def test_a_constant_closes_a_periodic_orbit_of_a_discrete_model():
    problem = Problem(Model(x, u, x / 2 + u, discrete=True), horizon=4, step=1, free_states=x)
    problem.add_constant(c, 0)
    problem.add_constraint(x == c, stages=range(1))
    problem.add_constraint(x == c, stages="terminal")
    problem.add_least_squares(u, 1, [1, 0, 0, 0])
    assert make_solver(problem).solve().states[[0, -1], 0] == pytest.approx([2 / 15] * 2, abs=1e-6)


def fastest(**options):
    problem = stated(CART, **options)
    problem.free_duration(0.1)
    problem.add_cost(problem.duration)
    problem.add_constraint(u, -1, 1)
    problem.add_constraint([x == 0, v == 0], stages="terminal")
    return problem


def test_the_least_time_of_a_double_integrator():
    problem = fastest(step=0.5)
    solver = make_solver(problem)
    solution = solver.solve()
    assert solution.status is Status.CONVERGED
    assert (solution.cost, solution.duration) == pytest.approx((2, 2), abs=1e-6)
    assert solution.inputs.ravel() == pytest.approx([-1] * 5 + [1] * 5, abs=1e-5)
    solver.prepare(shift=True)
    assert solver.constants == pytest.approx({"duration": 1.8})
    assert solver.states[0] == pytest.approx(solution.states[1])
    problem.step = [3] * 2 + [0.75] * 8
    assert solver.solve().times[[2, -1]] == pytest.approx([1, 2], abs=1e-6)


def test_the_brachistochrone():
    across, down, speed, slope = symbols("across down speed slope")
    rates = [speed * ca.cos(slope), speed * ca.sin(slope), 9.81 * ca.sin(slope)]
    model = Model([across, down, speed], slope, rates)
    problem = Problem(model, horizon=50, step=0.02, input_guess=0.5)
    problem.free_duration(0.1)
    problem.add_cost(problem.duration)
    problem.add_constraint([across == 2, down == 1], stages="terminal")
    solver = make_solver(problem)
    solver.roll_out()
    solution = solver.solve()
    turn = brentq(lambda a: (a - np.sin(a)) / (1 - np.cos(a)) - 2, 1, 6)
    assert solution.status is Status.CONVERGED
    assert solution.duration == pytest.approx(turn / np.sqrt(9.81 * (1 - np.cos(turn))), rel=2e-4)


def test_a_free_duration_stretches_rates_and_integrals():
    problem = stated(step=UNEVEN, integrator="radau")
    problem.free_duration(0.5, 10)
    problem.add_cost(problem.step_symbol * (1 + u**2))
    problem.add_constraint(problem.input_rate, -1, 1)
    problem.add_least_squares([x, v], 30, stages="terminal")
    assert abs(solved_as_by_ipopt(problem).duration - sum(UNEVEN)) > 0.05


def cubic_spring(is_implicit, **options):
    """The pull solves pull³ + pull = x, which Cardano's formula does too."""
    pull, force = symbols("pull force")
    equations = [force + pull - u, pull**3 + pull - x]
    model = Model([x, v], u, [v, force], algebraic=[pull, force], equations=equations)
    if not is_implicit:
        root = ca.sqrt(x**2 / 4 + 1 / 27)
        pull = (root + x / 2) ** (1 / 3) - (root - x / 2) ** (1 / 3)
        force = u - pull
        model = Model([x, v], u, [v, force])
    problem = regulator(model=model, **options)
    problem.add_least_squares([force, problem.input_rate], [0.05, 0.001])
    assert problem.add_constraint(force >= -0.9).stages == range(10)
    assert problem.add_constraint(pull <= 0.68).stages.start == 1  # 0.682 at the start
    problem.add_constraint(pull >= 0.2, stages=range(1, 10))
    return problem


@pytest.mark.parametrize(("method", "is_timed"), [("sqp", False), ("rti", False), ("sqp", True)])
def test_terms_may_use_algebraic_variables(method, is_timed):
    problem, explicit = cubic_spring(True), cubic_spring(False)
    for each in (problem, explicit) * is_timed:
        each.free_duration(1.5, 3)
    solver = make_solver(problem, method)
    solution = solved_as_by_ipopt(explicit, solver)
    assert solution.states[:10, 0].min() == pytest.approx(0.208, abs=1e-6)
    solver.reset(solution.states, solution.inputs, solution.constants)
    assert solver.assess() == pytest.approx((solution.cost, 0), abs=1e-6)
    for _ in range(5):
        solver.prepare(shift=True)
        status, command = solver.feedback(solver.states[0].copy())
        assert (status.succeeded, command.shape) == (True, (1,))


def with_terms(*expressions):
    problem = stated()
    for expression in expressions:
        problem.add_cost(expression(problem))
    return problem


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: stated(step=[0.1] * 11), "one for each of 10 stages"),
        (lambda: stated(step=[0.1] * 9 + [0]), "positive time"),
        (lambda: stated().add_least_squares([x, v], np.eye(2)), "as matrix="),
        (lambda: stated().add_least_squares([x, v], matrix=[1, 2]), "2 by 2"),
        (lambda: stated().add_least_squares([x, v], matrix=[[1, 1], [0, 1]]), "symmetric"),
        (lambda: stated().add_least_squares([x, v], matrix=[[1, 2], [2, 1]]), "semidefinite"),
        (lambda: stated().add_least_squares([x, v], matrix=np.diag([1e9, -1])), "semidefinite"),
        (lambda: stated().add_least_squares(x, matrix=[[np.nan]]), "finite"),
        (lambda: stated(free_states=u), "states of the model, not u"),
        (lambda: stated().add_constant(x, 0), "distinct"),
        (lambda: stated().add_constant(c, 0, 1, 0), "above its upper limit"),
        (lambda: stated().add_constant([c, *symbols("c")], 0), "must all differ"),
        (lambda: with_terms(lambda _: c**2).add_constant(c, 0), "before adding the terms"),
        (lambda: make_solver(with_terms(lambda p: p.duration)), "call free_duration"),
        (lambda: stated().free_duration(-1), "zero or more"),
        (lambda: fastest().free_duration(), "free already"),
        (lambda: stated(Model([x, v], u, [v, u], discrete=True)).free_duration(), "discrete"),
        (lambda: add_lqr_cost(fastest()), "cannot take constants"),
        (lambda: make_solver(cubic_spring(True), "linear"), "algebraic variables in costs"),
        (lambda: make_solver(fastest(), "tr1"), "tr1 cannot take a free duration"),
        (lambda: make_solver(regulator(free_states=x), qp="osqp"), "osqp cannot take free initial"),
        (lambda: make_solver(fastest()).reset(constants={"time": 1}), "Choose from: duration"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
