"""What may be done to a problem that has a solver."""

import copy

import numpy as np
import pytest

from nmpc_ros import InputError, Model, Problem, make_solver, symbols

x, v, u, p = symbols("x v u p")


def cart(horizon=20):
    problem = Problem(Model([x, v], u, [v, u]), horizon=horizon, step=0.1, initial_state=[1, 0])
    problem.add_least_squares([x, u], [1, 0.01])
    problem.add_constraint(v, -0.5)
    return problem


CHANGES = {
    "a constraint": lambda problem: problem.add_constraint(u, -1),
    "a cost": lambda problem: problem.add_cost(v**2),
    "least squares": lambda problem: problem.add_least_squares(v),
    "a parameter": lambda problem: problem.add_parameter(p, 1),
    "a constant": lambda problem: problem.add_constant(p, 1),
    "a term removed": lambda problem: problem.constraints.pop(),
    "a list replaced": lambda problem: setattr(problem, "constraints", []),
    "the integrator": lambda problem: setattr(problem, "integrator", "euler"),
    "the model": lambda problem: setattr(problem, "model", Model([x, v], u, [v, -u])),
    "the dynamics": lambda problem: setattr(problem.model, "dynamics", -problem.model.dynamics),
    "a row of the dynamics": lambda problem: problem.model.dynamics.__setitem__(1, -u),
    "an expression": lambda problem: setattr(problem.constraints[0], "expression", x),
    "a row of one": lambda problem: problem.constraints[0].expression.__setitem__(0, x),
    "stages": lambda problem: setattr(problem.constraints[0], "stages", range(3)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_every_solver_made_before_a_change_refuses_to_go_on(change):
    problem = cart()
    solvers = make_solver(problem, "rti"), make_solver(problem, "sqp")
    solvers[0].prepare()
    CHANGES[change](problem)
    for solver in solvers:
        for call in ("solve", "prepare", "assess", "roll_out", "reset"):
            with pytest.raises(InputError, match="has changed since this solver was made"):
                getattr(solver, call)()
        with pytest.raises(InputError, match="make_solver again"):
            solver.feedback([1, 0])


def test_a_new_solver_takes_the_changed_problem():
    problem = cart()
    make_solver(problem)
    problem.constraints[0].stages = range(1, 6)
    speeds = make_solver(problem).solve().states[:, 1]
    assert speeds[:6].min() == pytest.approx(-0.5, abs=1e-6)
    assert speeds.min() < -0.7
    problem.constraints[0].stages = range(20)
    problem.constraints[0].expression = u
    assert problem.input_limits()[0].ravel().tolist() == [-0.5] * 20
    assert make_solver(problem).solve().inputs.min() == pytest.approx(-0.5, abs=1e-6)


def test_numbers_that_are_assigned_reach_the_solver():
    problem, fresh = cart(), cart()
    solver = make_solver(problem)
    problem.steps, problem.initial_state = np.full(21, 0.2), [2, 0]
    problem.horizon, problem.integrator, problem.notes = 20, "rk4", "no change to the statement"
    fresh.steps[:], fresh.initial_state[0] = 0.2, 2
    assert solver.solve().cost == pytest.approx(make_solver(fresh).solve().cost)


def test_a_copy_changes_apart_from_its_original():
    problem = cart()
    solver, other = make_solver(problem), copy.deepcopy(problem)
    other.add_constraint(u, -1)
    assert other.input_limits()[0].max() == -1
    assert solver.solve().inputs.min() < -2


def edited(**changes):
    problem = cart()
    for name, value in changes.items():
        setattr(problem.constraints[0], name, value)
    return problem


def with_a_foreign_term():
    problem = cart()
    problem.constraints += cart(5).constraints
    return problem


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: setattr(cart(), "horizon", 40), "horizon cannot change"),
        (lambda: setattr(cart(), "model", Model(x, u, u)), "needs a new Problem"),
        (lambda: setattr(cart(), "integrator", 4), "a name or an Integrator"),
        (lambda: setattr(cart(), "steps", [0.1, 0.2]), "each of 20 stages"),
        (lambda: setattr(cart(), "initial_state", [1, 2, 3]), "needs 2 numbers"),
        (lambda: setattr(cart(), "intial_state", [1, 2]), "Did you mean 'initial_state'"),
        (lambda: setattr(cart(), "x0", [1, 2]), "called initial_state"),
        (lambda: setattr(cart().least_squares[0], "wieght", 3), "Did you mean 'weight'"),
        (lambda: setattr(cart(), "duration", 3), "call free_duration"),
        (lambda: edited(name="speed"), "named when it is added"),
        (lambda: edited(weight=3), "Choose from: lower, upper"),
        (lambda: edited(stages=range(40)), "within 0 to 20"),
        (lambda: edited(lower=np.arange(20), stages=range(21)), "no one row of numbers"),
        (lambda: make_solver(edited(expression=[x, v])), "another size or horizon"),
        (lambda: make_solver(edited(expression=u)), "last stage has no input"),
        (lambda: make_solver(edited(expression=v >= 0)), "no gradient"),
        (lambda: make_solver(with_a_foreign_term()), "another size or horizon"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
