"""Newton's method on rolled-out trajectories, for a cost with the limits turned into a penalty.

Iacob, Abdulsamad and Särkkä, Algorithm 4, damped by Levenberg-Marquardt on the gain ratio. The log
barrier and ADMM each supply the penalty, and what to do when Newton has converged for it.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

from nmpc_ros.core.kernels.dense import (
    add_scaled,
    add_transposed_matvec,
    all_finite,
    copy,
    dot,
    fill,
)
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.kkt import Kkt, empty_kkt
from nmpc_ros.core.qp.common.stage_qp import check_limits, cost_scale
from nmpc_ros.core.qp.riccati.method import build_recursion
from nmpc_ros.core.qp.riccati.recursion import riccati_kkt
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.line_search import (
    LineSearch,
    empty_line_search,
    mark_start,
    return_to_start,
)
from nmpc_ros.core.solvers.common.nlp import Nlp, over_horizon, roll_out, set_damping, shift_plan
from nmpc_ros.core.solvers.common.optimality import small_cost_factor
from nmpc_ros.core.solvers.common.options import Options, require_choice
from nmpc_ros.core.solvers.common.run import Run, status_after_iteration
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.time_parallel.scan_passes import scan_passes

# Relative to the cost's scale:
_MIN_DAMPING, _MAX_DAMPING = 1e-8, 1e12
_SHORTEST_STEP, _MAX_ROW_STEP = 1e-3, 0.25


@dataclass(frozen=True)
class TimeParallelOptions(Options):
    passes: str = "scan"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("passes", self.passes, ("scan", "sequential"))


class Penalty(Struct):
    """A method supplies the routines. They see the limits at the point last evaluated."""

    run: Run
    kkt: Kkt
    scale: float
    unit: float  # of the options and tolerances that are costs
    warm: int
    value: float
    max_inner_steps: int  # the most Newton steps before `tighten` is called anyway
    accuracy: float  # Newton has converged when it predicts a smaller fall in cost than this
    start: Routine
    evaluate: Routine  # writes `value`, and the penalty's slopes g and curvatures D
    tighten: Routine  # returns OK to go on, or how the solve has ended


class _Newton(Struct):
    penalty: Penalty
    roll_out: Routine
    find_costates: Routine
    find_step: Routine
    exact_hessian: int
    damping: float
    inner_steps: int  # steps since the penalty changed
    search: LineSearch


class TimeParallel(Solver):
    hessians = ("exact", "gauss_newton")
    solves_qps = False
    _stopping_test = StoppingTest.APPROXIMATE
    options: TimeParallelOptions

    @abstractmethod
    def _build_penalty(self, penalty: Penalty) -> None: ...

    def _build(self, options: Options) -> None:
        nlp = self._nlp
        if self.options.passes == "scan":
            kkt = empty_kkt(nlp.qp)
            find_costates, find_step = scan_passes(kkt, self.threads)
        else:
            kkt = riccati_kkt(build_recursion(nlp.qp, self._transcription.structure))
            find_costates, find_step = bind(_costates_in_turn, kkt), bind(_step_in_turn, kkt)
        self._penalty = Penalty(run=self._run, kkt=kkt)
        self._build_penalty(self._penalty)
        self._newton = _Newton(
            penalty=self._penalty,
            roll_out=bind(roll_out, nlp),
            find_costates=find_costates,
            find_step=find_step,
            exact_hessian=options.hessian == "exact",
            search=empty_line_search(nlp),
        )
        self._prepare = bind(shift_plan, nlp)
        self._feedback = self._solve = self._checked(
            bind(_solve, self._newton), self._stopping_test
        )

    def _forget(self) -> None:
        self._penalty.warm = False


def _costates_in_turn(kkt: Kkt) -> int:
    qp = kkt.qp
    for k in range(qp.F.shape[0], -1, -1):
        copy(qp.costates[k], qp.q[k])
        add_transposed_matvec(qp.costates[k], 1.0, qp.C[k], kkt.g[k])
        if k < qp.F.shape[0]:
            add_transposed_matvec(qp.costates[k], 1.0, qp.F[k], qp.costates[k + 1])
    return Status.OK


def _step_in_turn(kkt: Kkt) -> int:
    status = kkt.factorize.run()
    kkt.backward.run()
    kkt.forward.run()
    return status


def _solve(newton: _Newton) -> int:
    penalty, run, nlp = newton.penalty, newton.penalty.run, newton.penalty.run.nlp
    deadline = monotonic_seconds() + run.time_limit
    run.iterations, newton.damping, newton.inner_steps = 0, 0.0, 0
    copy(nlp.z[0][: nlp.x0.size], nlp.x0)
    fill(nlp.qp.x0, 0.0)
    status = newton.roll_out.run() if all_finite(nlp.x0) else Status.NOT_FINITE.value
    while status == Status.OK:
        run.iterations += 1
        status = status_after_iteration(run, _iterate(newton), deadline)
    penalty.warm = status == Status.CONVERGED
    return status


@kernel
def _iterate(newton: _Newton) -> int:
    penalty, run = newton.penalty, newton.penalty.run
    nlp, qp = run.nlp, penalty.kkt.qp
    status = over_horizon(nlp, nlp.linearize)
    if status == Status.OK:
        status = check_limits(qp)
    if status != Status.OK:
        return status
    fill(qp.b, 0.0)  # a rollout has no defects; rounding would look like an ascent step
    if run.iterations == 1:
        penalty.scale, penalty.unit = cost_scale(qp), small_cost_factor(nlp)
        penalty.start.run()
    cost = _augmented_cost(penalty)
    copy(qp.y, penalty.kkt.g)
    newton.find_costates.run()
    if newton.exact_hessian:
        status = over_horizon(nlp, nlp.add_curvature)
    while status == Status.OK:
        set_damping(nlp, run.damping + newton.damping)
        status = newton.find_step.run()
        predicted = -0.5 * (dot(qp.q, qp.z) + dot(penalty.kkt.g, qp.rows))
        if status == Status.OK and predicted >= -1e-14 * abs(cost):
            break
        if status != Status.NOT_FINITE and _raise_damping(newton, 8.0):
            status = Status.OK.value
        elif status == Status.OK:
            status = Status.SINGULAR.value
    if status != Status.OK:
        return status
    has_converged = predicted <= max(penalty.accuracy, 1e-13 * abs(cost)) and _damping_is_slight(
        newton
    )
    if not _take_step(newton, cost, predicted) and not has_converged:
        return Status.OK.value if _raise_damping(newton, 8.0) else Status.LINE_SEARCH_FAILED.value
    newton.inner_steps += 1
    if not has_converged and newton.inner_steps != penalty.max_inner_steps:
        return Status.OK.value
    newton.inner_steps = 0
    status = penalty.tighten.run()
    return Status.OK.value if status == Status.CONVERGED and not has_converged else status


@kernel
def _augmented_cost(penalty: Penalty) -> float:
    penalty.evaluate.run()
    total = penalty.value
    for cost in penalty.run.nlp.stage_costs:
        total += cost
    return total


@kernel
def _damping_is_slight(newton: _Newton) -> bool:
    """Whether a short step really means convergence, and is not just due to heavy damping."""
    qp, ranges, damping_gradient = newton.penalty.kkt.qp, newton.penalty.run.nlp.input_ranges, 0.0
    for k in range(qp.F.shape[0]):
        for i in range(ranges.size):
            damping_gradient = max(
                damping_gradient, abs(qp.damping[i] * qp.z[k, qp.x0.size + i]) * ranges[i]
            )
    return damping_gradient**2 <= newton.penalty.accuracy * newton.penalty.scale


@kernel
def _take_step(newton: _Newton, cost: float, predicted: float) -> bool:
    """A step that fails is first shortened: a rollout costs less than the scans."""
    nlp, rounding = newton.penalty.run.nlp, 1e-13 * abs(cost)
    mark_start(newton.search)
    length = longest = _longest_step(nlp)
    while length >= _SHORTEST_STEP * longest:
        add_scaled(nlp.z, length, nlp.qp.z)
        if newton.roll_out.run() == Status.OK and over_horizon(nlp, nlp.evaluate) == Status.OK:
            fall = cost - _augmented_cost(newton.penalty)
            gain = (fall + rounding) / (length * (2.0 - length) * predicted + rounding + 1e-300)
            if gain > 0.25:
                if length == 1.0:
                    newton.damping *= max(0.1, 1.0 - (2.0 * gain - 1.0) ** 3)
                elif length < 0.1:
                    _raise_damping(newton, 2.0)
                return True
        return_to_start(newton.search)
        length *= 0.5
    over_horizon(nlp, nlp.evaluate)
    return False


@kernel
def _longest_step(nlp: Nlp) -> float:
    """Limit each row's move to part of its range, since a penalty ignores a distant limit."""
    qp, length = nlp.qp, 1.0
    for row in range(qp.y.size):
        max_move = _MAX_ROW_STEP * (qp.upper.flat[row] - qp.lower.flat[row])
        max_move += max(qp.lower.flat[row], -qp.upper.flat[row], 0.0)
        if qp.lower.flat[row] < qp.upper.flat[row] and length * abs(qp.rows.flat[row]) > max_move:
            length = max_move / abs(qp.rows.flat[row])
    return length


@kernel
def _raise_damping(newton: _Newton, factor: float) -> bool:
    scale = newton.penalty.scale
    newton.damping = max(factor * newton.damping, _MIN_DAMPING * scale)
    return newton.damping < _MAX_DAMPING * max(scale, 1.0)
