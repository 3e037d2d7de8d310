import casadi as ca
import numpy as np
import pytest

from nmpc_ros import InputError, Model, Problem, make_solver, symbols

x, v, u, p = symbols("x v u p")
INF = np.inf


def cart():
    problem = Problem(Model([x, v], u, [v, u]), horizon=20, step=0.1, initial_state=[1, 0])
    problem.add_least_squares([x, u], [1, 0.01])
    return problem


@pytest.mark.parametrize(
    ("comparison", "expression", "lower", "upper"),
    [
        (v >= -0.1, [v], [-0.1], [INF]),
        (v > 0, [v], [0], [INF]),
        (v < 2, [v], [-INF], [2]),
        (v == 3, [v], [3], [3]),
        (ca.SX(3) == v, [v], [3], [3]),
        (x <= v, [x - v], [-INF], [0]),
        (x == v, [x - v], [0], [0]),
        (ca.vertcat(x, v) <= np.array([1, 2]), [x, v], [-INF, -INF], [1, 2]),
        (np.array([1, 2]) <= ca.vertcat(x, v), [x, v], [1, 2], [INF, INF]),
        ([u >= -1, x == 2, x**2 >= 0], [u, x, 1], [-1, 2, -INF], [INF, 2, INF]),
    ],
    ids=str,
)
def test_a_comparison_becomes_limits(comparison, expression, lower, upper):
    term = cart().add_constraint(comparison)
    assert ca.is_equal(term.expression, ca.vertcat(*expression), 2)
    assert (term.lower[0].tolist(), term.upper[0].tolist()) == (lower, upper)


def test_a_comparison_holds_and_its_limit_can_move():
    problem = cart()
    speed = problem.add_constraint(v >= -0.1)
    problem.add_constraint([u >= -5, u <= 4])
    assert np.array(problem.input_limits())[:, 0, 0].tolist() == [-5, 4]
    solver = make_solver(problem)
    assert solver.solve().states[:, 1].min() == pytest.approx(-0.1, abs=1e-6)
    speed.lower = -0.3
    assert solver.solve().states[:, 1].min() == pytest.approx(-0.3, abs=1e-6)


@pytest.mark.parametrize(
    ("add", "arguments", "cause"),
    [
        ("add_constraint", [ca.logic_and(v >= 0, v <= 1)], "list the conditions"),
        ("add_constraint", [ca.logic_or(v <= 0, v >= 1)], "solve for each side"),
        ("add_constraint", [ca.logic_not(v >= 0)], "opposite comparison"),
        ("add_constraint", [v != 0], "ask for a minimum distance"),
        ("add_constraint", [v >= 0, 1], "or limits, not both"),
        ("add_constraint", [[v >= 0, x]], "mixes comparisons with x"),
        ("add_constraint", [True], "Python has evaluated"),
        ("add_constraint", [[v >= 0, np.ones(2) > 0]], "Python has evaluated"),
        ("add_constraint", [2 * (v >= 0), 1], "no gradient"),
        ("add_constraint", [(v >= 0) * (x >= 0)], "no gradient"),
        ("add_constraint", [(v >= 0) + (x >= 0) >= 1], "no gradient"),
        ("add_cost", [v < 0], "no gradient"),
        ("add_cost", [u**2 + p * (v < 0)], "no gradient"),
        ("add_least_squares", [[x, v >= 0]], "no gradient"),
    ],
    ids=str,
)
def test_any_other_use_as_a_condition_is_refused(add, arguments, cause):
    problem = cart()
    problem.add_parameter(p, 1)
    with pytest.raises(InputError, match=cause):
        getattr(problem, add)(*arguments)


def test_a_comparison_may_choose_between_expressions():
    problem = cart()
    problem.add_parameter(p, 1)
    problem.add_cost((v > 0) * v**2 + (p > 0))
    problem.add_least_squares([x - (p > 0.5) + 1, ca.if_else(x > 9, 1, 0)])
    problem.add_constraint(ca.if_else(x > 0, v, 2 * v) >= -0.1)
    assert make_solver(problem).solve().states[:, 1].min() == pytest.approx(-0.1, abs=1e-6)
