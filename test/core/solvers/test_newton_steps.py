"""The Newton steps of Deng and Ohtsuka and of Iacob et al., against dense algebra."""

import numpy as np
import pytest
from random_qp import randomize, shaped_qp
from scipy.linalg import block_diag

from nmpc_ros import Status, make_solver
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.qp.common.kkt import empty_kkt
from nmpc_ros.core.solvers.newton.corrections import correct, empty_corrections
from nmpc_ros.core.solvers.time_parallel.scan_passes import scan_passes
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import run_loop


def random_kkt(seed, horizon):
    qp, random = shaped_qp(horizon=horizon), np.random.default_rng(seed)
    randomize(qp, seed)
    kkt = empty_kkt(qp)
    kkt.D[:], kkt.g[:] = random.uniform(0, 3, qp.y.shape), random.normal(size=qp.y.shape)
    qp.damping[:], qp.costates[:] = 0.3, random.normal(size=qp.costates.shape)
    return kkt


def dense_step(kkt):
    """z and the costates, from the whole KKT matrix."""
    qp, (horizon, nx, nz) = kkt.qp, kkt.qp.F.shape
    size = horizon * nz + nx
    blocks = qp.H + np.einsum("kri,kr,krj->kij", qp.C, kkt.D, qp.C)
    H = block_diag(*(blocks + np.diag(np.pad(qp.damping, (nx, 0)))))[:size, :size]
    q = (qp.q + np.einsum("kri,kr->ki", qp.C, kkt.g)).ravel()[:size]
    G = -block_diag(*[np.eye(nx, nz)] * (horizon + 1))[:, :size]
    G[nx:, :-nx] += block_diag(*qp.F)
    matrix = np.block([[H, G.T], [G, np.zeros((len(G), len(G)))]])
    solution = np.linalg.solve(matrix, -np.concatenate([q, qp.x0, qp.b.ravel()]))
    return np.pad(solution[:size], (0, nz - nx)).reshape(-1, nz), solution[size:].reshape(-1, nx)


@pytest.mark.parametrize("seed", range(5))
def test_backward_correction_is_a_dense_newton_step(seed):
    kkt = random_kkt(seed, horizon=1 + 2 * seed)
    z, costates = dense_step(kkt)
    assert bind(correct, empty_corrections(kkt, False, 1)).run() == Status.OK
    np.testing.assert_allclose(kkt.qp.z, z, atol=1e-10)
    np.testing.assert_allclose(kkt.qp.costates, costates, atol=1e-9)


def test_parallel_stages_use_the_last_lambdas_so_a_change_travels_one_stage_an_iteration():
    kkt = random_kkt(0, horizon=6)
    steps = empty_corrections(kkt, True, 1)
    step = bind(correct, steps)
    step.run()
    before, steps.has_lambdas = steps.lambdas.copy(), True
    kkt.qp.H[-1] *= 5
    errors = []
    for iteration in range(7):
        steps.used[:] = steps.lambdas
        assert step.run() == Status.OK
        changed = np.flatnonzero(np.abs(steps.lambdas - before).max(axis=(1, 2)))
        assert changed.min() == 6 - iteration
        errors.append(np.abs(kkt.qp.z - dense_step(kkt)[0]).max())
    assert errors[0] > 1e-2
    assert errors[-1] < 1e-10


def test_e_h_is_large_after_a_change_of_target_and_small_at_rest():
    solver = make_solver(CASES["quadrotor"](), "parallel_newton", tolerance=1e-4)
    errors = [solver.details["e_h"] for s in run_loop(solver, LOOPS["quadrotor"]) if s.time > 9.5]
    assert max(errors) > 0.01
    assert 0 < errors[-1] < 1e-3
    assert solver.details["serial_sweeps"] < 100


@pytest.mark.parametrize("horizon", [1, 2, 3, 6, 7, 8, 13, 40])
def test_the_scans_equal_a_dense_solve_and_the_costate_recursion(horizon):
    kkt = random_kkt(horizon, horizon)
    qp, (find_costates, find_step) = kkt.qp, scan_passes(kkt, 1)
    assert find_step.run() == Status.OK
    np.testing.assert_allclose(qp.z, dense_step(kkt)[0], atol=1e-9)
    find_costates.run()
    expected = (qp.q + np.einsum("kri,kr->ki", qp.C, kkt.g))[:, :4]
    for k in reversed(range(horizon)):
        expected[k] += qp.F[k, :, :4].T @ expected[k + 1]
    np.testing.assert_allclose(qp.costates, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("method", ["time_parallel_ip", "time_parallel_admm"])
def test_scans_and_sequential_passes_take_the_same_steps(method):
    scan, sequential = (
        make_solver(CASES["crane"](), method, passes=passes, max_iterations=6).solve()
        for passes in ("scan", "sequential")
    )
    assert np.abs(scan.inputs).max() > 0.1
    np.testing.assert_allclose(scan.inputs, sequential.inputs, atol=1e-8)


def test_the_log_barrier_ends_strictly_inside_its_limits():
    solution = make_solver(CASES["torque_pendulum"](), "time_parallel_ip").solve()
    assert 5 - 1e-5 < solution.inputs.max() < 5
