import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt
from problems import OPTIMA, unicycle

from nmpc_ros import Status, make_solver
from nmpc_ros.robots.cases.quadrotor import quadrotor
from nmpc_ros.robots.cases.registry import CASES


@pytest.mark.parametrize(
    "known",
    [e for e in OPTIMA if e["case"] in ("quadrotor", "summit_tracking")],
    ids=lambda e: str(e["cost"]),
)
def test_sqp_reaches_the_known_optima(known):
    shape = {key: known[key] for key in ("horizon", "integrator") if key in known}
    solution = make_solver(CASES[known["case"]](**shape), "sqp").solve(known.get("x0"))
    assert solution.status is Status.CONVERGED
    assert solution.cost == pytest.approx(known["cost"], rel=1e-8)
    np.testing.assert_allclose(solution.inputs[0], known["u0"], atol=1e-6)


@pytest.mark.parametrize(
    ("method", "options", "integrator"),
    [
        ("sqp", {}, "rk4"),
        ("sqp", {}, "gauss"),
        ("sqp", {"hessian": "gauss_newton", "tolerance": 1e-6}, "rk4"),
        ("rti", {"damping": 1.0}, "rk4"),
    ],
)
def test_every_kind_of_term_matches_ipopt(method, options, integrator):
    problem = unicycle(integrator)
    cost, states, inputs = solve_with_ipopt(problem)
    solution = make_solver(problem, method, **options).solve()
    assert solution.status is Status.CONVERGED
    assert solution.cost == pytest.approx(cost, rel=1e-7)
    np.testing.assert_allclose(solution.states, states, atol=1e-4)
    np.testing.assert_allclose(solution.inputs, inputs, atol=1e-4)


def test_numbers_and_horizon_change_without_compiling(monkeypatch):
    problem = quadrotor(12, "rk4")
    solver = make_solver(problem)
    solver.solve()
    # What this process has compiled or loaded stays in its memory, and needs no cache.
    for module in ("linker", "loops"):
        monkeypatch.setattr(
            f"nmpc_ros.core.kernels.{module}.cache_entry", lambda *_: pytest.fail("it compiles")
        )
    problem.least_squares[0].reference = [0.5, 0, 0, 0, 2, 0, 0, 0, 0.3]
    problem.least_squares[1].weight = 0.2
    problem.constraints[0].upper = [12, 0.5, 0.5, 0.5]
    problem.step = 0.15
    assert solver.solve().cost == pytest.approx(solve_with_ipopt(problem)[0], rel=1e-8)
    make_solver(quadrotor(37, "rk4"))


def test_rti_repeated_at_a_fixed_state_reaches_the_optimum():
    problem = quadrotor()
    solver = make_solver(problem, "rti", start_iterations=0)
    errors = []
    for _ in range(25):
        solver.prepare()
        status, command = solver.feedback(problem.initial_state)
        assert status is Status.OK
        errors.append(np.abs(command - OPTIMA[1]["u0"]).max())
    assert errors[0] > 0.01
    assert errors[-1] < 1e-6


def test_feedback_uses_only_what_preparation_left():
    """Spoiling the problem between the phases shows that feedback evaluates none of it."""
    results = []
    for spoil in (False, True):
        problem = quadrotor()
        solver = make_solver(problem, "rti", start_iterations=0)
        solver.prepare()
        if spoil:
            problem.steps[:] = problem.least_squares[0].weight[:] = np.nan
        results.append(solver.feedback(problem.initial_state + 0.1).input)
    np.testing.assert_array_equal(*results)
    assert np.isfinite(results).all()


def test_a_shift_moves_the_plan_and_carries_the_input():
    solver = make_solver(unicycle(), "sqp")
    solution = solver.solve()
    solver.prepare(shift=True)
    np.testing.assert_array_equal(solver.previous_input, solution.inputs[0])
    np.testing.assert_array_equal(solver.states[:-1], solution.states[1:])
    np.testing.assert_array_equal(solver.inputs, solution.inputs[[*range(1, 15), 14]])
    assert solver.states[-1, 0] > solution.states[-1, 0]


def test_a_failed_feedback_gives_no_input():
    problem = quadrotor()
    solver = make_solver(problem, "rti")
    status, command = solver.feedback(np.full(9, np.nan))
    assert status is Status.NOT_FINITE
    assert np.isnan(command).all()
    assert solver.feedback(problem.initial_state).status is Status.OK
