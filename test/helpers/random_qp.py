"""Seeded stage QPs, and their optimality conditions checked with dense algebra."""

import numpy as np

from nmpc_ros.core.qp.common.stage_qp import empty_qp


def shaped_qp(nx=4, nu=2, horizon=8):
    return empty_qp(horizon, nx, nu, nu + 3)


def randomize(qp, seed, scale=1.0):
    """Input bounds, a hard row, a soft row and an occasional equality, round a feasible path."""
    random = np.random.default_rng(seed)
    horizon, nx, nz = qp.F.shape
    nu = nz - nx
    root = random.normal(size=qp.H.shape) / np.sqrt(nz)
    qp.H[:] = scale * (root @ root.transpose(0, 2, 1) + 0.1 * np.eye(nz))
    qp.q[:] = scale * random.normal(size=qp.q.shape)
    qp.F[:] = 0.8 * np.eye(nx, nz) + random.normal(size=qp.F.shape) / np.sqrt(2 * nz)
    qp.b[:] = 0.1 * random.normal(size=qp.b.shape)
    qp.C[:] = random.normal(size=qp.C.shape)
    qp.C[:, :nu] = np.eye(nu, nz, nx)
    qp.x0[:] = random.normal(size=nx)

    z = np.zeros((horizon + 1, nz))
    z[0, :nx], z[:-1, nx:] = qp.x0, random.uniform(-0.3, 0.3, (horizon, nu))
    for k in range(horizon):
        z[k + 1, :nx] = qp.F[k] @ z[k] + qp.b[k]
    rows = np.einsum("kij,kj->ki", qp.C, z)
    qp.lower[:] = rows - random.uniform(0.05, 1, rows.shape)
    qp.upper[:] = rows + random.uniform(0.05, 1, rows.shape)
    qp.upper[::2, nu] = np.inf
    qp.l1[:, nu + 1] = scale * random.choice([0, 0.3, 5], horizon + 1)
    qp.l2[:, nu + 1] = scale * random.choice([0, 2], horizon + 1)
    shift = random.normal(size=horizon + 1)
    qp.lower[:, nu + 1] += shift
    qp.upper[:, nu + 1] += shift
    equal = np.arange(horizon + 1) % 4 == 3
    qp.lower[:, -1] = np.where(equal, rows[:, -1], -np.inf)
    qp.upper[:, -1] = np.where(equal, rows[:, -1], np.inf)
    qp.y[:] = 0


def optimality_error(qp, scale=1.0):
    """Zero only at the one minimum, since these QPs are strictly convex."""
    _, nx, _ = qp.F.shape
    z, y = qp.z, qp.y / scale
    rows = np.einsum("kij,kj->ki", qp.C, z)
    gradient = np.einsum("kij,kj->ki", qp.H, z) + qp.q + np.einsum("kij,ki->kj", qp.C, qp.y)
    gradient[:-1] += np.einsum("kij,ki->kj", qp.F, qp.costates[1:])
    gradient[:, :nx] -= qp.costates
    gradient[-1, nx:] = 0
    defects = np.einsum("kij,kj->ki", qp.F, z[:-1]) + qp.b - z[1:, :nx]
    # y is in the penalty's subdifferential at `rows` exactly when its proximal map returns there.
    shifted = rows + y
    excess = shifted - np.clip(shifted, qp.lower, qp.upper)
    kept = np.maximum(np.abs(excess) - qp.l1 / scale, 0) / (1 + 2 * qp.l2 / scale)
    proximal = shifted - excess + np.sign(excess) * kept
    parts = gradient / scale, defects, z[0, :nx] - qp.x0, proximal - rows, rows - qp.rows
    return max(np.abs(part).max() for part in parts)


def solve(method):
    status = method.prepare.run() or method.solve.run()
    method.find_costates.run()
    return status
