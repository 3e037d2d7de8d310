"""Each QP method is the one that its name says. Correa, chapters 4 and 5, in dense algebra."""

import numpy as np
import pytest
from random_qp import randomize, shaped_qp, solve
from scipy.linalg import block_diag
from spies import struct_of, watched

from nmpc_ros import Status
from nmpc_ros.core.qp.common.stage_qp import Structure
from nmpc_ros.core.qp.methods import QP_METHODS

NX, NU, HORIZON = 4, 2, 8
NZ = NX + NU


def random_method(name, seed=0):
    qp = shaped_qp(NX, NU, HORIZON)
    method = QP_METHODS[name](qp, Structure.dense(qp), 1)
    randomize(qp, seed)
    return qp, method


def hessian(qp, weights):
    """M = H + CᵀDC. The last stage has no inputs."""
    blocks = qp.H + np.einsum("kri,kr,krj->kij", qp.C, weights, qp.C)
    blocks[-1] = block_diag(blocks[-1, :NX, :NX], np.eye(NU))
    return block_diag(*blocks)


def dynamics(qp):
    """G and g of G z + g = 0, whose first rows fix x_0."""
    G = -np.kron(np.eye(HORIZON + 1), np.eye(NX, NZ))
    G[NX:, :-NZ] += block_diag(*qp.F)
    return G, np.append(qp.x0, qp.b)


def schur_complement(complement):
    qp = complement.kkt.qp
    G, M = dynamics(qp)[0], hessian(qp, complement.kkt.D) + np.diag(complement.extra.ravel())
    return G @ np.linalg.solve(M, G.T)


def minimum_along_dynamics(qp, weights, slopes):
    (G, g), gradient = dynamics(qp), qp.q + np.einsum("kri,kr->ki", qp.C, slopes)
    gradient[-1, NX:] = 0
    matrix = np.block([[hessian(qp, weights), G.T], [G, np.zeros((len(G), len(G)))]])
    return np.linalg.solve(matrix, -np.append(gradient, g))[: qp.z.size].reshape(qp.z.shape)


def multiplied_out(factors):
    lower = np.tril(factors, -1) + np.eye(len(factors))
    return lower @ np.diag(np.diag(factors)) @ lower.T


def factorized_newton_system(name):
    """That of the method's interior point, with made-up weights on the rows."""
    qp, method = random_method(name)
    kkt, random = struct_of(method.solve).slacks.kkt, np.random.default_rng(0)
    kkt.D[:], kkt.g[:] = random.uniform(0, 3, (2, *kkt.D.shape))
    assert kkt.factorize.run() == Status.OK

    def step_is_right():
        kkt.backward.run()
        kkt.forward.run()
        return np.allclose(qp.z, minimum_along_dynamics(qp, kkt.D, kkt.g), atol=1e-8)

    return kkt, struct_of(kkt.factorize), step_is_right


def test_schur_steps_by_the_factors_of_the_schur_complement():
    _, method, step_is_right = factorized_newton_system("schur")
    complement = method.complement
    lower = np.eye((HORIZON + 1) * NX)
    lower[NX:, :-NX] += block_diag(*complement.multipliers[1:])
    product = lower @ block_diag(*map(multiplied_out, complement.own)) @ lower.T
    np.testing.assert_allclose(product, schur_complement(complement), atol=1e-10)
    assert step_is_right()
    complement.multipliers[:] = 0
    assert not step_is_right()


def test_condensed_steps_by_the_factors_of_the_hessian_in_the_inputs():
    kkt, method, step_is_right = factorized_newton_system("condensed")
    G, is_state = dynamics(kkt.qp)[0], np.arange(kkt.qp.z.size) % NZ < NX
    T = np.eye(len(is_state))[:, ~is_state][:, :-NU]
    T[is_state] = -np.linalg.solve(G[:, is_state], G @ T)
    expected = T.T @ hessian(kkt.qp, kkt.D) @ T
    np.testing.assert_allclose(multiplied_out(method.hessian), expected, atol=1e-9)
    assert step_is_right()
    method.hessian[:] = np.eye(HORIZON * NU)
    assert not step_is_right()


def test_admm_minimises_projects_and_updates_the_multipliers_in_turn():
    qp, method = random_method("admm")
    qp.l1[:], admm, iterates = 1e3, struct_of(method.solve), []
    qp.l2[:] = 0

    def record(*_):
        copies = admm.copies.reshape(qp.y.shape)
        iterates.append([part.copy() for part in (admm.kkt.D, qp.z, copies, qp.y)])

    admm.project = watched(admm.project, record)
    assert solve(method) == Status.OK
    assert len(iterates) > 20
    v, y = np.clip(0, qp.lower, qp.upper), np.zeros_like(qp.y)
    for rho, *iterate in iterates[:20]:
        z = minimum_along_dynamics(qp, rho, y - rho * v)
        rows = np.einsum("kri,ki->kr", qp.C, z)
        v = np.clip(rows + y / rho, qp.lower, qp.upper)
        y = y + rho * (rows - v)
        for ours, expected in zip(iterate, (z, v, y), strict=True):
            np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_dual_bfgs_solves_each_stage_alone_and_updates_the_costates_by_bfgs(seed):
    qp, method = random_method("dual_bfgs", seed)
    bfgs, (G, g), trials = struct_of(method.solve), dynamics(qp), []

    def record(*_):
        parts = bfgs.direction, qp.costates, qp.z, qp.y
        first_guess = np.linalg.inv(schur_complement(bfgs.first_guess))
        trials.append((bfgs.updates, first_guess, *[part.flatten() for part in parts]))

    bfgs.solve_stages = watched(bfgs.solve_stages, record)
    assert solve(method) == Status.OK
    for *_, costates, z, y in trials:  # each stage is stationary by itself, whatever the defects
        gradient = block_diag(*qp.H) @ z + qp.q.ravel() + block_diag(*qp.C).T @ y + G.T @ costates
        np.testing.assert_allclose(gradient[NZ:-NU], 0, atol=1e-7)

    # A line search keeps its last trial.
    accepted = list({trial[2].tobytes(): trial for trial in trials}.values())[:7]
    assert [updates for updates, *_ in accepted[1:]] == list(range(6))
    inverse, (*_, costates, z, _) = accepted[1][1], accepted[0]
    for _, _, direction, new_costates, new_z, _ in accepted[1:]:
        np.testing.assert_allclose(
            direction, inverse @ (G @ z + g), atol=1e-6 * abs(direction).max()
        )
        s, y = new_costates - costates, G @ (z - new_z)
        turn = np.eye(len(s)) - np.outer(s, y) / (s @ y)
        inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        costates, z = new_costates, new_z
