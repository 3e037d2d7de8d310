"""The trajectories of parallel shooting. Each has a program and a QP method of its own."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Tensor, Vector
from nmpc_ros.core.kernels.dense import add_matvec, add_scaled, copy, dot, fill, largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import QpMethod, StageQp
from nmpc_ros.core.solvers.common.nlp import (
    Nlp,
    over_horizon,
    row_excess,
    set_damping,
    total_cost,
    worst_violation,
)
from nmpc_ros.core.solvers.common.optimality import multiplier_unit
from nmpc_ros.core.solvers.common.run import Run

# The tasks that all candidates can be given.
SCATTER, STEP, EXPLORE = 0, 1, 2
_MAX_EXPLORE_ITERATIONS = 12  # in one call of `explore`
_CONVERGED_STEP = 1e-3  # a step, in the inputs' ranges


class CandidateSet(Struct):
    """The data of all candidates: a row for each, and a last one for the base point of phase 2."""

    run: Run
    task: int
    by_rollout: int
    shares_slopes: int  # false for a lifted integrator, which keeps its own warm start
    defect_weight: float  # γ
    damping: float
    elastic_l1: float  # softens the hard rows, if it is finite
    max_steps: Vector  # the most that each input moves in a step, in its range
    offsets: Tensor  # of the inputs, in their ranges
    plans: Tensor
    multipliers: Tensor
    slopes: Tensor  # the integrator's guess, which decides the root that it finds
    steps: Tensor
    statuses: Vector
    residuals: Vector  # e, equation (12); infinite after a failure
    costs: Vector
    violations: Vector
    defects: Tensor
    excesses: Tensor  # of the hard rows
    costates: Tensor


class Candidate(Struct):
    shared: CandidateSet
    index: int
    nlp: Nlp
    qp_method: QpMethod
    roll_out: Routine


def empty_candidate_set(run: Run, count: int) -> CandidateSet:
    return CandidateSet(
        run=run,
        slopes=np.zeros((count, *run.nlp.slopes.shape)),
        defects=np.zeros((count, *run.nlp.qp.b.shape)),
        costates=np.zeros((count, *run.nlp.qp.costates.shape)),
        **{name: np.zeros((count, *run.nlp.qp.y.shape)) for name in ("multipliers", "excesses")},
        **{name: np.zeros((count, *run.nlp.z.shape)) for name in ("plans", "steps")},
        **{name: np.zeros(count) for name in ("statuses", "residuals", "costs", "violations")},
    )


def work(candidate: Candidate) -> int:
    shared, nlp, j = candidate.shared, candidate.nlp, candidate.index
    copy(nlp.z, shared.plans[j])
    copy(nlp.qp.y, shared.multipliers[j])
    if shared.shares_slopes:
        copy(nlp.slopes, shared.slopes[j])
    copy(nlp.input_ranges, shared.run.nlp.input_ranges)
    if shared.task == SCATTER:
        _scatter(candidate)
    if shared.task == EXPLORE:
        _explore(candidate)
    else:
        shared.statuses[j] = _find_step(candidate, shared.run.damping + shared.damping)
    copy(shared.plans[j], nlp.z)
    copy(shared.multipliers[j], nlp.qp.y)
    copy(shared.slopes[j], nlp.slopes)
    return Status.OK


@kernel
def _scatter(candidate: Candidate) -> None:
    """Equation (9). Input offsets carried through the linear dynamics lie in their null space."""
    shared, nlp, qp = candidate.shared, candidate.nlp, candidate.nlp.qp
    offset, nx = shared.steps[candidate.index], nlp.x0.size
    if candidate.index == 0 or over_horizon(nlp, nlp.linearize) != Status.OK:
        return
    fill(offset, 0.0)
    for k in range(qp.F.shape[0]):
        for i in range(nlp.input_ranges.size):
            offset[k, nx + i] = shared.offsets[candidate.index, k, i] * nlp.input_ranges[i]
        add_matvec(offset[k + 1], 1.0, qp.F[k], offset[k])
    # Unstable dynamics would carry the states far away.
    size, room = 0.0, 1.0
    for k in range(offset.shape[0]):
        size, room = max(size, largest(offset[k][:nx])), max(room, largest(nlp.z[k][:nx]))
    add_scaled(nlp.z, min(1.0, 0.5 * room / size), offset)
    if shared.by_rollout:
        candidate.roll_out.run()


@kernel
def _find_step(candidate: Candidate, damping: float) -> int:
    shared, nlp, qp, j = candidate.shared, candidate.nlp, candidate.nlp.qp, candidate.index
    shared.residuals[j] = math.inf
    status = over_horizon(nlp, nlp.linearize)
    if status != Status.OK:
        return status
    set_damping(nlp, damping)
    fill(qp.elastic_l1, shared.elastic_l1)
    status = candidate.qp_method.prepare.run()
    if status == Status.OK:
        status = candidate.qp_method.solve.run()
    if status == Status.OK:
        candidate.qp_method.find_costates.run()
        shared.costs[j], shared.violations[j] = total_cost(nlp), worst_violation(nlp)
        shared.residuals[j] = max(_stationarity(qp), shared.defect_weight * shared.violations[j])
        fill(shared.steps[j], 0.0)
        add_scaled(shared.steps[j], _trusted_length(candidate), qp.z)
        copy(shared.defects[j], qp.b)
        for row in range(qp.y.size):
            is_hard = qp.l1.flat[row] == math.inf
            shared.excesses[j].flat[row] = row_excess(qp, row, 0.0) if is_hard else 0.0
        copy(shared.costates[j], qp.costates)
    return status


@kernel
def _stationarity(qp: StageQp) -> float:
    """The QP's own conditions make the Lagrangian's gradient -(H + damping) times the step."""
    error = 0.0
    horizon, nx, nz = qp.F.shape
    for k in range(horizon + 1):
        for i in range(nz if k < horizon else nx):
            damping = qp.damping[i - nx] if i >= nx else 0.0
            error = max(error, abs(dot(qp.H[k, i], qp.z[k]) + damping * qp.z[k, i]))
    for row in range(qp.y.size):
        error = max(error, min(abs(qp.y.flat[row]), 1.0) * abs(qp.rows.flat[row]))
    return error / multiplier_unit(qp)


@kernel
def _trusted_length(candidate: Candidate) -> float:
    nlp, length = candidate.nlp, 1.0
    for i in range(nlp.input_ranges.size):
        max_step = candidate.shared.max_steps[i] * nlp.input_ranges[i]
        for k in range(nlp.z.shape[0]):
            length = min(length, max_step / abs(nlp.qp.z[k, nlp.x0.size + i]))
    return length


@kernel
def _explore(candidate: Candidate) -> None:
    """Run only the first phase from given inputs, and record the true cost of the result."""
    shared, nlp, j = candidate.shared, candidate.nlp, candidate.index
    damping, status = shared.damping, candidate.roll_out.run()
    for _ in range(_MAX_EXPLORE_ITERATIONS if status == Status.OK else 0):
        before = shared.residuals[j]
        status = _find_step(candidate, damping)
        if status != Status.OK:
            break
        if shared.residuals[j] > before:
            damping = 4.0 * max(damping, 0.1)
        add_scaled(nlp.z, 1.0, shared.steps[j])
        if largest(nlp.qp.z) < _CONVERGED_STEP:
            break
    if status == Status.OK:
        status = candidate.roll_out.run()
    if status == Status.OK:
        status = over_horizon(nlp, nlp.evaluate)
    shared.statuses[j] = status
    shared.costs[j], shared.violations[j] = total_cost(nlp), worst_violation(nlp)
