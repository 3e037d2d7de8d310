"""What holds for every solver."""

from importlib.util import find_spec

import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt
from problems import OPTIMA, integrator_chain, unicycle
from support import closed_loop, thorough

from benchmarks.nlp_check import Check
from nmpc_ros import InputError, Integrator, Status, make_solver
from nmpc_ros.core.solvers.registry import SOLVERS
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import loop_options, run_loop

ALL = [name for name in SOLVERS if name != "cmsc" or find_spec("cyipopt")]
NONLINEAR = [name for name in ALL if name != "linear"]
LINEAR_CASES = {"double_integrator", "linear_pendulum", "car_tracking", "single_track"}
EXPLICIT_CASES = LINEAR_CASES | {"torque_pendulum", "cart_pole", "chain", "water_network"}


def is_taken(method, case, integrator=None):
    """What docs/solvers.md promises."""
    is_explicit = case in EXPLICIT_CASES or integrator == "rk4"
    has_curvature = case != "stirred_tank"
    return {
        "rti": has_curvature,
        "tr1": is_explicit,
        "tr1_collocation": has_curvature and not is_explicit,
        "parallel_shooting": has_curvature,
        "time_parallel_ip": case not in ("satellite_rest", "water_network"),
        "cmsc": not is_explicit,
        "linear": case in LINEAR_CASES,
    }.get(method, True)


def assert_all_reach(cost, problem, case, integrator=None, state=None):
    if state is not None:
        problem.initial_state = state
    check = Check(problem)
    for method in ALL:
        if not is_taken(method, case, integrator):
            with pytest.raises(InputError, match=f"{method} cannot take"):
                make_solver(problem, method)
            continue
        solution = make_solver(problem, method).solve()
        assert solution.status is Status.CONVERGED, method
        assert check.violation(solution.states, solution.inputs) < 1e-5, method
        # Only the swing-up has a better local optimum than IPOPT's within reach.
        least = 0.8 if case == "cart_pendulum" else 1 - 1e-4
        assert least <= 1 + (solution.cost - cost) / abs(cost) <= 1 + 1e-4, method


@pytest.mark.parametrize("known", OPTIMA, ids=lambda entry: f"{entry['case']}{entry['cost']:.5g}")
def test_every_solver_that_takes_a_case_reaches_its_optimum(known):
    shape = {key: known[key] for key in ("horizon", "integrator") if key in known}
    problem = CASES[known["case"]](**shape)
    assert_all_reach(
        known["cost"], problem, known["case"], shape.get("integrator"), known.get("x0")
    )


@pytest.mark.parametrize(
    ("case", "horizon", "state"),
    [
        ("quadrotor", 12, [-2, 0, 0.5, 0, -1, 0, 0, 0, 0.5]),
        ("cart_pendulum", 25, [0.2, 0, 1, 0]),
        ("torque_pendulum", 50, [1, 0]),
        ("cart_pole", 50, [0, 2.8, 0, 0]),
        thorough("stirred_tank", 20, None),
        thorough("satellite", 20, [0, 0, 0, 1, 0, 0, 0]),
        thorough("satellite_rest", 30, [0, 0, 0, 1, 0.005, 0, 0]),
        ("crane", 12, [0.1, 0, -0.01, 0]),
        ("summit_tracking", 32, [0, 0.2, 0, 0, -0.2]),
        ("double_integrator", 60, [-0.8, 0.3]),
        ("linear_pendulum", 60, [0, 0, -0.05, 0]),
        ("car_tracking", 20, None),
        ("single_track", 60, [0, 0.1, 0, 0, 0.2]),
        thorough("chain", 5, None),
        thorough("snow_lane_change", 20, None),
        ("water_network", 24, None),
    ],
)
@pytest.mark.thorough
def test_other_starts_and_horizons_match_ipopt(case, horizon, state):
    problem = CASES[case](horizon=horizon, **({"masses": 2} if case == "chain" else {}))
    assert_all_reach(solve_with_ipopt(problem, state)[0], problem, case, state=state)


def integrator_for(method):
    return "implicit_euler" if method in ("tr1_collocation", "cmsc") else "rk4"


@pytest.mark.parametrize("method", NONLINEAR)
def test_every_kind_of_term_matches_ipopt(method):
    problem = unicycle(integrator_for(method), equality=method != "time_parallel_ip")
    solution = make_solver(problem, method).solve()
    assert solution.status is Status.CONVERGED
    assert solution.cost == pytest.approx(solve_with_ipopt(problem)[0], rel=1e-4)


@pytest.mark.parametrize("method", NONLINEAR)
@pytest.mark.thorough
def test_the_quadrotor_flies_its_closed_loop(method):
    loop = LOOPS["quadrotor"]
    problem = CASES["quadrotor"](integrator=integrator_for(method))
    samples = list(run_loop(make_solver(problem, method, **loop_options(loop, method)), loop))
    assert len(samples) == 2000
    assert all(sample.status.succeeded for sample in samples)
    np.testing.assert_allclose(samples[999].state[[0, 2, 4]], 0, atol=0.02)
    np.testing.assert_allclose(samples[-1].state[[0, 2, 4]], 1.5, atol=0.02)
    assert np.abs([sample.input[1:] for sample in samples]).max() <= 1.01


@pytest.mark.parametrize("method", ["tr1_collocation", "parallel_shooting", "parallel_newton"])
@pytest.mark.thorough
def test_other_solvers_pass_the_obstacle(method):
    summary = closed_loop("summit_two_obstacles", solver=method).run().summary()
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert summary["min_clearance"] > 0.09


@pytest.mark.parametrize("method", ALL)
def test_failures_are_named_and_the_next_solve_succeeds(method):
    problem, square, linear, bounds, terminal = integrator_chain(integrator_for(method))
    solver, cost = make_solver(problem, method), solve_with_ipopt(problem, [1, 0])[0]

    def fails(*statuses, state=None):
        assert solver.solve(state).status in statuses
        square.weight, square.reference, linear.weight = 1, 0, 0
        bounds.lower, bounds.upper, terminal.lower = -1, 1, -np.inf
        solution = solver.solve([1, 0])
        assert (solution.status, solution.cost) == (Status.CONVERGED, pytest.approx(cost, rel=1e-4))

    terminal.lower = 5
    fails(Status.INFEASIBLE)
    bounds.lower = 2
    fails(Status.INFEASIBLE)
    fails(Status.NOT_FINITE, state=[np.inf, 0])
    square.reference[3] = np.nan
    fails(Status.NOT_FINITE)
    square.weight, linear.weight, bounds.lower, bounds.upper = 0, 1, -np.inf, np.inf
    fails(Status.UNBOUNDED, Status.SINGULAR)


@pytest.mark.parametrize("method", NONLINEAR)
def test_limits_on_iterations_and_time_end_a_solve(method):
    problem = CASES["quadrotor"](integrator=integrator_for(method))
    assert make_solver(problem, method, max_iterations=2).solve().status is Status.ITERATION_LIMIT
    assert make_solver(problem, method, time_limit=1e-9).solve().status is Status.TIME_LIMIT


@pytest.mark.parametrize(
    ("method", "case", "options", "cause"),
    [
        ("tr1", "crane", {}, "implicit integrator radau"),
        ("tr1_collocation", "water_network", {}, "discrete model"),
        ("rti", "stirred_tank", {}, "linear cost"),
        ("time_parallel_ip", "satellite_rest", {}, "equality"),
        ("linear", "crane", {}, "nonlinear model"),
        ("parallel_newton", "crane", {"qp": "osqp"}, "solves no QPs"),
        ("sqp", "crane", {"qp": "admm", "hessian": "exact"}, "exact Hessian"),
        ("sqp", "crane", {"candidates": 3}, "unknown option of sqp"),
        ("parallel_shooting", "crane", {"guesses": "nullspace"}, "Did you mean 'null_space'"),
        ("tr1", "cart_pole", {"skip": -1}, "skip must be a positive"),
    ],
)
def test_a_refusal_names_what_is_in_the_way(method, case, options, cause):
    with pytest.raises(InputError, match=cause):
        make_solver(CASES[case](), method, **options)


def test_lifted_collocation_reaches_the_same_optimum():
    problem = CASES["crane"](integrator=Integrator("gauss", 2, substeps=2, lifted=True))
    solution = make_solver(problem, "rti").solve()
    assert solution.cost == pytest.approx(solve_with_ipopt(problem)[0], rel=1e-7)
