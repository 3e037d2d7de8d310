"""The default QP method: the last active set first, an interior point when that fails."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.kernels.dense import all_finite, fill
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.interior_point import solve_interior_point
from nmpc_ros.core.qp.common.slacks import Slacks, empty_slacks
from nmpc_ros.core.qp.common.stage_qp import (
    QpMethod,
    StageQp,
    Structure,
    check_limits,
    scale_in_units,
)
from nmpc_ros.core.qp.riccati.active_set import ActiveSet, prepare_active_set, solve_active_set
from nmpc_ros.core.qp.riccati.looped_passes import use_looped_passes
from nmpc_ros.core.qp.riccati.recursion import Recursion, riccati_kkt
from nmpc_ros.core.qp.riccati.unrolled_passes import use_unrolled_passes

_MAX_OPERATIONS = 20_000


class _Riccati(Struct):
    qp: StageQp
    guess: ActiveSet
    guess_is_factorized: int
    slacks: Slacks
    solve_interior_point: Routine


def riccati(qp: StageQp, structure: Structure, threads: int = 1) -> QpMethod:
    """Riccati recursion: the last active set, or an interior point when that fails."""
    recursion = build_recursion(qp, structure)
    slacks = empty_slacks(riccati_kkt(recursion))
    states, limited = np.zeros((2, qp.y.size), np.int64)
    method = _Riccati(
        qp=qp,
        guess=ActiveSet(recursion=recursion, states=states, limited=limited),
        slacks=slacks,
        solve_interior_point=bind(solve_interior_point, slacks),
    )
    return QpMethod(
        prepare=bind(_prepare, method),
        solve=bind(_solve, method),
        find_costates=slacks.kkt.find_costates,
    )


def build_recursion(qp: StageQp, structure: Structure) -> Recursion:
    horizon, nx, nz = qp.F.shape
    nu, nc = nz - nx, qp.C.shape[1]
    shapes = {"D": (nc,), "g": (nc,), "P": (nx, nx), "p": (nx,), "Pb": (nx,)}
    shapes |= {"L": (nu, nu), "r": (nu,), "W": (nu, nx), "w": (nu,)}
    arrays = {name: np.zeros((horizon + 1, *shape)) for name, shape in shapes.items()}
    arrays |= {"free_factors": np.zeros((qp.free.size,) * 2), "free_step": np.zeros(qp.free.size)}
    recursion = Recursion(qp=qp, **arrays)
    operations = (2 * nx + nz) * np.count_nonzero(structure.F) + nz * nz * (nu + 1)
    operations += (np.count_nonzero(structure.C, axis=1) ** 2).sum()
    if operations <= _MAX_OPERATIONS:
        use_unrolled_passes(recursion, structure)
    else:
        use_looped_passes(recursion)
    return recursion


def _prepare(method: _Riccati) -> int:
    status = check_limits(method.qp)
    if status != Status.OK:
        return status
    if not method.qp.resumes:
        method.guess.scale = method.slacks.scale = scale_in_units(method.qp, method.qp.units)
    status = prepare_active_set(method.guess)
    method.guess_is_factorized = status == Status.OK
    # Limits that the guess leaves out may still make the QP convex: the interior point decides.
    return Status.OK if status == Status.SINGULAR else status


def _solve(method: _Riccati) -> int:
    qp = method.qp
    qp.iterations = 0
    status: int = Status.SINGULAR.value
    if method.guess_is_factorized:
        status = solve_active_set(method.guess)
    if status != Status.OK:
        method.guess_is_factorized = False
        status = method.solve_interior_point.run()
    if status == Status.OK and not all_finite(qp.z):
        status = Status.NOT_FINITE.value
    if status != Status.OK:
        fill(qp.y, 0.0)
    return status
