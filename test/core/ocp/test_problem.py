import casadi as ca
import numpy as np
import pytest

from nmpc_ros import InputError, Integrator, Model, Problem, make_solver, symbols

x, v, u, stray = symbols("x v u stray")
MODEL = Model([x, v], u, [v, u])


def problem(**options):
    return Problem(MODEL, **{"horizon": 5, "step": 0.1, **options})


def with_cost(expression=x):
    result = problem()
    result.add_least_squares(expression)
    return result


def test_terms_default_to_the_stages_where_they_mean_something():
    p = problem()
    assert p.add_least_squares(x).stages == range(6)
    assert p.add_least_squares([x, u]).stages == range(5)
    assert p.add_constraint(x, 0).stages == range(1, 6)
    assert p.add_constraint(p.input_rate, 0).stages == range(5)
    assert p.add_cost(x, stages="terminal").weight.shape == (1, 1)


def test_input_limits_are_the_tightest_hard_bounds():
    p = problem()
    p.add_constraint([x, u], -2, 2)
    p.add_constraint(u, upper=1, stages=range(2))
    p.add_constraint(u, 0, 0, l1=1)
    lower, upper = p.input_limits()
    assert (lower.ravel().tolist(), upper.ravel().tolist()) == ([-2] * 5, [1, 1, 2, 2, 2])


def test_terms_are_found_by_their_names():
    p = problem()
    terms = {
        "aim": p.add_least_squares(x, name="aim"),
        "fuel": p.add_cost(u, name="fuel"),
        "speed": p.add_constraint(v, 0, name="speed"),
        "wind": p.add_parameter(stray, 1, name="wind"),
    }
    assert p.add_cost(x).name == ""
    assert p.named == terms
    with pytest.raises(InputError, match="already has a term named wind"):
        p.add_cost(x, name="wind")


def test_a_safe_action_is_numbers_or_a_law():
    p = problem()
    assert p.safe_action is None
    p.add_parameter(stray, 2)
    for action, wanted in ((0.5, 0.5), (np.ones(1), 1), ([-stray * v], -6), (x - v, -2)):
        p.safe_action = action
        assert ca.Function("law", [x, v, stray], [p.safe_action])(1, 3, 2) == wanted


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Model([x, v], u, [v]), "1 rows for 2 states"),
        (lambda: Model([x, 2 * v], u, [v, u]), "plain symbols"),
        (lambda: Model([x, v], x, [v, x]), "distinct"),
        (lambda: Model(ca.MX.sym("x"), u, u), "SX expressions, not MX"),
        (lambda: Integrator("rk45"), "Did you mean 'rk4'"),
        (lambda: problem(horizon=0), "horizon must be a whole number"),
        (lambda: problem(step=-1), "positive time"),
        (lambda: problem(initial_state=[1, 2, 3]), r"2 numbers \(x, v\)"),
        (lambda: problem().add_least_squares(x, -1), "not negative"),
        (lambda: problem().add_least_squares([x, v], [1, 2, 3]), "a row of 2"),
        (lambda: problem().add_least_squares(x, 1, np.nan), "reference must be finite"),
        (lambda: problem().add_constraint(x, 1, 0), "above its upper limit"),
        (lambda: problem().add_cost(u, stages="terminal"), "last stage has no input"),
        (lambda: problem().add_parameter(x, 1), "distinct"),
        (lambda: problem().add_cost(x, name="my cost"), "letters, digits"),
        (lambda: setattr(problem(), "safe_action", [x, v]), r"needs 1 numbers \(u\)"),
        (lambda: setattr(problem(), "safe_action", np.nan), "must be finite"),
        (lambda: setattr(problem(), "safe_action", u + stray), "not u, stray"),
        (lambda: make_solver(problem()), "no cost"),
        (lambda: make_solver(with_cost(x - stray)), "no value for the symbols stray"),
        (lambda: make_solver(with_cost(), "sqq"), "Did you mean 'sqp'"),
        (lambda: make_solver(with_cost(), tolerence=1), "Did you mean 'tolerance'"),
        (lambda: make_solver(with_cost(), damping="high"), "damping must be zero or more"),
        (lambda: make_solver(with_cost(), threads=999), "threads must be from 1 to"),
        (lambda: make_solver(with_cost()).solve([1]), "needs 2 numbers"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
