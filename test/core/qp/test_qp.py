import numpy as np
import pytest
from random_qp import optimality_error, randomize, shaped_qp, solve
from spies import record_shared_work, split_loops
from support import needs_two_threads

from nmpc_ros import Status, make_solver
from nmpc_ros.core.qp.common.stage_qp import Structure
from nmpc_ros.core.qp.methods import QP_METHODS
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import run_loop

every_method = pytest.mark.parametrize("name", QP_METHODS)


def with_method(name="riccati", threads=1, **shape):
    qp = shaped_qp(**shape)
    return qp, QP_METHODS[name](qp, Structure.dense(qp), threads)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@every_method
def test_random_qps_meet_the_optimality_conditions_and_agree(name, scale):
    (qp, method), (other, riccati) = with_method(name), with_method()
    for seed in range(60):
        randomize(qp, seed, scale)
        randomize(other, seed, scale)
        assert (solve(method), solve(riccati)) == (Status.OK, Status.OK), seed
        assert optimality_error(qp, scale) < 2e-5, seed
        np.testing.assert_allclose(qp.z, other.z, atol=3e-4)


def test_stages_too_big_to_unroll():
    qp, method = with_method(nx=24, nu=3)
    for seed in range(40):
        randomize(qp, seed)
        assert solve(method) == Status.OK, seed
        assert optimality_error(qp) < 2e-5, seed


@needs_two_threads
@pytest.mark.parametrize(
    ("name", "loops"),
    [
        ("schur", {"eliminate_stages", "solve_stages", "correct_stages"}),
        ("dual_bfgs", {"eliminate_stages", "factorize_stages", "solve_stages"}),
        ("admm", {"project"}),
    ],
)
def test_threads_share_the_stages_and_do_not_change_the_result(name, loops, monkeypatch):
    results, runs = [], record_shared_work(monkeypatch)
    for threads in (1, 2):
        qp, method = with_method(name, threads)
        randomize(qp, 3)
        assert solve(method) == Status.OK
        assert split_loops(runs) == (loops if threads > 1 else set())
        results.append(qp.z)
    np.testing.assert_array_equal(*results)


@every_method
def test_a_warm_start_saves_iterations(name):
    def iterations(solver):
        assert solver.feedback(state).status is Status.CONVERGED
        return solver._nlp.qp.iterations

    warm, cold = (make_solver(CASES["double_integrator"](), "linear", qp=name) for _ in range(2))
    state = [0.8, 0.3]
    warm.solve(state)
    state = [0.79, 0.3]
    assert iterations(warm) < iterations(cold)


@every_method
@pytest.mark.parametrize("case", ["quadrotor", "satellite_rest", "crane", "water_network"])
@pytest.mark.thorough
def test_every_method_serves_sqp(name, case):
    solution = make_solver(CASES[case](), "sqp", qp=name).solve()
    assert solution.status is Status.CONVERGED
    assert solution.cost == pytest.approx(make_solver(CASES[case]()).solve().cost, rel=1e-6)


@every_method
def test_every_method_closes_a_linear_loop_alike(name):
    def inputs(qp):
        solver = make_solver(CASES["linear_pendulum"](), "linear", qp=qp)
        return [sample.input for sample in run_loop(solver, LOOPS["linear_pendulum"])]

    np.testing.assert_allclose(inputs(name), inputs("riccati"), atol=1e-4)


def test_a_known_active_set_takes_one_substitution():
    qp, method = with_method()
    counts = []
    for seed in range(20):
        randomize(qp, seed)
        solve(method)
        solve(method)  # settles the interior point's multipliers
        active = np.sign(qp.y)
        assert active.any()
        qp.x0[:] += 1e-5
        assert solve(method) == Status.OK
        assert optimality_error(qp) < 1e-5
        if np.array_equal(np.sign(qp.y), active):
            counts.append(qp.iterations)
    assert len(counts) >= 15
    assert set(counts) == {1}


@every_method
def test_a_wrong_warm_start_changes_nothing(name):
    qp, method = with_method(name)
    for seed in range(20):
        randomize(qp, seed)
        qp.y[:] = 10 * np.random.default_rng(seed).normal(size=qp.y.shape)
        assert solve(method) == Status.OK
        assert optimality_error(qp) < 2e-5


def unreachable(qp):
    qp.lower[0, 2], qp.upper[0, 2] = 1e3, np.inf


def crossed(qp):
    qp.lower[2, 0] = qp.upper[2, 0] + 1


def concave(qp):
    qp.H[:] *= -1
    qp.lower[:], qp.upper[:] = -np.inf, np.inf


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (unreachable, Status.INFEASIBLE),
        (crossed, Status.INFEASIBLE),
        (concave, Status.SINGULAR),
        *[
            (lambda qp, name=name: getattr(qp, name).fill(np.nan), Status.NOT_FINITE)
            for name in ("H", "q", "F", "b", "C", "lower", "x0")
        ],
    ],
)
@every_method
def test_a_failure_is_named_and_the_next_solve_succeeds(name, spoil, status):
    qp, method = with_method(name)
    for seed in range(5):
        randomize(qp, seed)
        spoil(qp)
        assert solve(method) == status
        randomize(qp, seed)
        assert solve(method) == Status.OK
