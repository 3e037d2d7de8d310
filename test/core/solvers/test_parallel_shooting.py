import numpy as np
import pytest

from benchmarks.nlp_check import Check
from nmpc_ros import Status, make_solver
from nmpc_ros.robots.cases.registry import CASES


def after(iterations, case="quadrotor", **options):
    solver = make_solver(CASES[case](), "parallel_shooting", max_iterations=iterations, **options)
    solver.solve()
    return solver, solver._shooting.shared


def first_guesses(**options):
    """Phase 1 has moved each guess by its whole step."""
    solver, shared = after(1, **options)
    return solver, (shared.plans - shared.steps)[:-1]


def test_guesses_differ_by_offsets_in_the_null_space_of_the_linear_dynamics():
    solver, guesses = first_guesses(candidates=5)
    offsets, F = guesses[1:] - guesses[0], solver._nlp.qp.F
    assert np.linalg.matrix_rank(offsets.reshape(4, -1), tol=0.1) == 4
    np.testing.assert_allclose(offsets[:, 0, :9], 0, atol=1e-12)
    followed = np.einsum("kij,mkj->mki", F, offsets[:, :-1])
    np.testing.assert_allclose(offsets[:, 1:, :9], followed, atol=1e-10)


def test_guesses_by_rollout_obey_the_nonlinear_dynamics():
    solver, guesses = first_guesses(guesses="rollout")
    assert np.abs(guesses[1] - guesses[2]).max() > 0.1
    bounds = solver.problem.constraints[0]
    bounds.lower, bounds.upper = -np.inf, np.inf
    for guess in guesses:
        assert Check(solver.problem).violation(guess[:, :9], guess[:-1, 9:]) < 1e-8


def test_the_seed_decides_the_guesses():
    first, again, other = (first_guesses(seed=seed)[1] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > 0.1


@pytest.mark.parametrize("case", ["cart_pendulum", "quadrotor"], ids=["growth", "meeting"])
def test_the_second_phase_tries_the_step_sizes_j_over_m_from_the_best(case):
    solver, _ = after(1000, case, candidates=5)
    start = solver.details["second_phase_from"]
    assert 1 < start < solver.iterations
    solver, shared = after(start, case, candidates=5)
    best, shooting = shared.residuals[:5].argmin(), solver._shooting
    has_grown = (shared.residuals > shooting.last_residuals)[:5].any()
    assert has_grown == (case == "cart_pendulum")
    sizes = np.arange(1, 6)[:, None, None] / 5
    np.testing.assert_allclose(
        shared.plans[:5], solver._nlp.z + sizes * shared.steps[best], atol=1e-9
    )


def test_it_converges_where_full_steps_alone_do_not():
    problem = CASES["summit_tracking"]()
    full_steps = make_solver(problem, "rti", start_iterations=0)
    for _ in range(300):
        full_steps.reset(full_steps.states, full_steps.inputs)  # or it would damp its steps
        full_steps.feedback(problem.initial_state)
    assert Check(problem).violation(full_steps.states, full_steps.inputs) > 1e-2
    assert make_solver(problem, "parallel_shooting").solve().status is Status.CONVERGED
