"""A program written against release 1's Python API. It imports nothing but `nmpc_ros`."""

import math

import numpy as np
import pytest
from support import thorough

import nmpc_ros
from nmpc_ros import (
    InputError,
    Integrator,
    Model,
    Problem,
    Solution,
    Status,
    WheeledBase,
    add_lqr_cost,
    make_solver,
    symbols,
)

COMMON_OPTIONS = {
    "qp": "riccati",
    "hessian": "auto",
    "damping": 0,
    "tolerance": 1e-6,
    "max_iterations": 5000,
    "time_limit": 600.0,
    "threads": 1,
}
SHOOTING = {"candidates": 3, "spread": 0.2, "seed": 1, "defect_weight": 2.0}
COST = 47.586702  # of `mass`


def mass(integrator="rk4"):
    """A linear problem whose first input is at its limit."""
    x, v, u = symbols("x v u")
    problem = Problem(
        Model([x, v], [u], [v, u]),
        horizon=10,
        step=0.2,
        integrator=integrator,
        initial_state=[1, 0],
    )
    problem.add_least_squares([x, v, u], [10, 1, 0.1])
    problem.add_constraint(u, -1, 1)
    return problem


def test_the_exported_names():
    assert set(nmpc_ros.__all__) >= {
        *("InputError", "Integrator", "Model", "Problem", "Solution", "Status", "WheeledBase"),
        *("add_lqr_cost", "make_solver", "symbols"),
    }
    assert isinstance(nmpc_ros.__version__, str)


def test_statuses_keep_their_names_numbers_and_text():
    names = """ok converged iteration_limit time_limit line_search_failed qp_iteration_limit
        infeasible unbounded singular integrator_failed not_finite"""
    for number, name in enumerate(names.split()):
        status = Status[name.upper()]
        assert (status, str(status), f"{status}") == (number, name, name)
        assert status.succeeded == (number < 2)


def test_each_term_by_keyword_and_its_numbers_changed_between_solves():
    x, u, push = symbols(names="x u push")
    model = Model(states=[x], inputs=[u], dynamics=[x + u + push], discrete=True)
    assert (model.state_names, model.input_names, model.discrete) == (("x",), ("u",), True)
    assert (model.states.numel(), model.inputs.numel(), model.dynamics.numel()) == (1, 1, 1)
    problem = Problem(model=model, horizon=2, step=0.5, initial_state=1, input_guess=0.1)
    assert (problem.model, problem.horizon, problem.step) == (model, 2, 0.5)
    assert (problem.initial_state, problem.input_guess) == ([1], [0.1])
    pushed = problem.add_parameter(symbols=push, value=0)
    end = problem.add_least_squares(expression=x, weight=1, reference=4, stages="terminal")
    effort = problem.add_cost(expression=u**2, weight=1, stages=range(2))
    limit = problem.add_constraint(expression=u, lower=-9, upper=9, stages=range(2), l1=100, l2=1)
    rate = problem.add_constraint(problem.input_rate, -100, 100)
    solver = make_solver(problem=problem, method="sqp")

    def inputs():
        solution = solver.solve()
        assert solution.status is Status.CONVERGED
        return pytest.approx(solution.inputs.ravel().tolist(), abs=1e-5)

    # Each input is w (r - 1 - 2 push) / (2 w + c), for the weights w on the end and c on effort.
    assert inputs() == [1, 1]
    end.reference = 7
    assert inputs() == [2, 2]
    pushed.value[:] = 1.5
    assert inputs() == [1, 1]
    end.weight, effort.weight = 2, 8
    assert inputs() == [0.5, 0.5]
    limit.upper[0] = 0.2
    assert inputs() == [0.2, 0.56]
    limit.l1, limit.l2 = 0, 1e-9
    assert inputs() == [0.5, 0.5]
    solver.previous_input, problem.step, rate.lower, rate.upper = [0.3], 0.1, 1, 1
    assert inputs() == [0.4, 0.5]


def test_a_solution_and_a_solver_in_a_control_loop():
    solution = make_solver(mass()).solve()
    assert isinstance(solution, Solution)
    assert (solution.states.shape, solution.inputs.shape) == ((11, 2), (10, 1))
    assert (solution.status, solution.details) == (Status.CONVERGED, {})
    assert min(solution.iterations, solution.time_us) > 0
    solver = make_solver(mass(), "rti")
    solver.reset(states=solution.states, inputs=solution.inputs)
    assert solver.assess() == pytest.approx((solution.cost, 0), abs=1e-6)
    solver.inputs[:] = 0
    assert solver.roll_out().succeeded
    assert solver.states[-1] == pytest.approx([1, 0])
    solver.damping, state = 0.01, [1, 0]
    for _ in range(40):
        status, command = solver.feedback(state=state)
        assert (status.succeeded, solver.iterations, solver.damping) == (True, 1, 0.01)
        state = solver.states[1].copy()
        solver.prepare(shift=True)
    assert [*state, *command] == pytest.approx([0, 0, 0], abs=1e-3)
    failed = solver.feedback([math.nan, 0])
    assert not failed.status.succeeded
    assert np.isnan(failed.input).all()
    assert solver.solve(state=[-1, 0]).inputs[0] == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "integrator", "options", "details"),
    [
        ("rti", "rk4", {"hessian": "gauss_newton", "damping": 1e-3}, []),
        ("sqp", "rk4", {"hessian": "exact", "threads": "auto"}, []),
        ("tr1", "rk4", {"variant": "adjoint", "skip": 0.2}, ["exact_jacobians"]),
        ("tr1_collocation", "radau", {"variant": "forward", "skip": 0.2}, ["exact_jacobians"]),
        ("backward_correction", "rk4", {}, []),
        ("parallel_newton", "rk4", {}, ["e_h", "serial_sweeps"]),
        ("parallel_shooting", "rk4", {"guesses": "null_space", **SHOOTING}, ["second_phase_from"]),
        thorough("parallel_shooting", "rk4", {"guesses": "rollout"}, []),
        ("time_parallel_ip", "rk4", {"passes": "scan", "barrier": 0.2}, []),
        ("time_parallel_admm", "rk4", {"passes": "sequential", "penalty": 2.0}, []),
        ("cmsc", "gauss", {}, ["evaluation_us"]),
        *[
            ("linear", "rk4", {"qp": qp}, [])
            for qp in ("riccati", "schur", "dual_bfgs", "admm", "condensed", "osqp")
        ],
    ],
)
@pytest.mark.thorough
def test_each_solver_with_its_options(method, integrator, options, details):
    if method == "cmsc":
        pytest.importorskip("cyipopt")
    solution = make_solver(mass(integrator), method, **COMMON_OPTIONS | options).solve()
    assert solution.status is Status.CONVERGED
    assert solution.cost == pytest.approx(COST, rel=1e-4)
    assert set(details) <= solution.details.keys()


@pytest.mark.thorough
def test_each_integrator():
    assert Integrator() == Integrator("rk4", 3, 1, False)
    for method in ("euler", "implicit_euler", "rk4", "radau", "gauss"):
        lifted = method in ("radau", "gauss")
        chosen = Integrator(method=method, points=2, substeps=200, lifted=False)
        assert (chosen.method, chosen.points, chosen.substeps) == (method, 2, 200)
        problem = mass(Integrator(method, 2, lifted=True) if lifted else chosen)
        assert (problem.integrator.method, problem.integrator.lifted) == (method, lifted)
        assert make_solver(problem).solve().cost == pytest.approx(COST, rel=5e-3)


def test_a_linearised_model_with_a_terminal_cost_whose_target_moves():
    x, u = symbols("x u")
    model = Model([x], [u], [x + u + u**3], discrete=True).linearized(states=[0], inputs=[0])
    problem = Problem(model, horizon=1, step=1, initial_state=1)
    problem.add_least_squares([x, u], stages=range(1))
    target = add_lqr_cost(problem=problem, state=0, inputs=0)
    solver, golden = make_solver(problem, "linear"), (1 + math.sqrt(5)) / 2  # Riccati's solution
    assert solver.solve().cost == pytest.approx(golden)
    target.value = 1
    assert solver.solve().cost == pytest.approx(1)


def test_a_wheeled_base_and_the_error_for_bad_input():
    x, y, yaw, speed, turn = symbols("x y yaw speed turn")
    fields = {
        "model": Model(
            [x, y, yaw], [speed, turn], [speed * np.cos(yaw), speed * np.sin(yaw), turn]
        ),
        "twist": lambda speed, turn: (speed, 0.0, turn),
        "inputs_for": lambda speed, curvature: (speed, speed * curvature),
        "lower": [-1, -1],
        "upper": [1, 1],
        "rates": [2, 2],
    }
    base = WheeledBase(**fields, turning_radius=0.5)
    assert {name: getattr(base, name) for name in fields} == fields
    assert (base.turning_radius, WheeledBase(**fields).turning_radius) == (0.5, 0)
    with pytest.raises(InputError) as caught:
        WheeledBase(**fields, turning_radius=-1)
    assert isinstance(caught.value, ValueError)
    with pytest.raises(InputError):
        make_solver(mass(), "sqp", tolerance=-1)
