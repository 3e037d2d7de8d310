"""The real-time iteration: one Newton-type step a sample, split around the measurement.

Hespanhol and Quirynen (2018), section II-C.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.integrators.secant import Secant
from nmpc_ros.core.kernels.dense import add_scaled, all_finite, copy, fill
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.degree import is_quadratic
from nmpc_ros.core.ocp.integrator import require_count
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import QpMethod, scale_in_units
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.nlp import embed_initial_state, over_horizon, set_damping, shift
from nmpc_ros.core.solvers.common.options import Options
from nmpc_ros.core.solvers.common.run import Run
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.common.stage_terms import stage_variables
from nmpc_ros.core.solvers.sqp.iteration import safeguarded_steps
from nmpc_ros.core.solvers.sqp.restarts import forget_multipliers

_LARGE_DRIFT = 0.02  # in units of the state that the cost weights most
_DAMPING_GROWTH, _MAX_DAMPING_FACTOR = 5.0, 100.0
# These are relative to the cost's scale, divided among the stages.
_AUTOMATIC_DAMPING = 0.01
_MIN_REGULARIZATION, _MAX_REGULARIZATION = 1e-2, 1e8


@dataclass(frozen=True)
class RtiOptions(Options):
    start_iterations: int = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start_iterations != 0:
            require_count("start_iterations, unless it is 0,", self.start_iterations, 1_000_000)


class _Rti(Struct):
    run: Run
    qp_method: QpMethod
    exact_hessian: int
    inexact_jacobians: int
    costates_are_due: int

    is_linear: int  # then every step is exact, and needs no safeguard
    has_stepped: int  # since the last linearisation
    damping_factor: float  # on the Levenberg-Marquardt damping; it grows while steps overshoot
    drifts: Matrix  # the defects, propagated through the linearised dynamics
    regularization: float  # the damping that recent QPs needed to be convex
    start_iterations: int
    converge: Routine
    guess: Vector  # a row of z


class Rti(Solver):
    name = "rti"
    summary = "one Gauss-Newton step a sample, split into preparation and feedback"
    defaults: ClassVar[Options] = RtiOptions()
    one_step = True
    _secant: Secant | None = None  # where the Jacobians are updated instead of evaluated

    def _preferred_hessians(self) -> list[str]:
        """Prefer Gauss-Newton only for a tracking cost, because it assumes small costates."""
        problem = self._form.problem
        variables = stage_variables(problem)
        is_tracking = all(is_quadratic(cost.expression, variables) for cost in problem.costs)
        return list(self.hessians if is_tracking else reversed(self.hessians))

    def _build(self, options: Options) -> None:
        self._share_units_with_qp()
        self._rti = rti = _Rti(
            run=self._run,
            qp_method=self._qp_method(self._nlp),
            exact_hessian=options.hessian == "exact",
            inexact_jacobians=self._secant is not None,
            is_linear=not self.one_step,
            start_iterations=options.start_iterations if isinstance(options, RtiOptions) else 0,
            drifts=np.zeros_like(self._nlp.qp.costates),
            guess=np.zeros_like(self._nlp.z[0]),
        )
        if rti.start_iterations:
            rti.converge = self._solve
        self._prepare, self._feedback = bind(_prepare, rti), bind(_feedback, rti)

    def _forget(self) -> None:
        rti = self._rti
        rti.costates_are_due = rti.has_stepped = False
        rti.damping_factor, rti.regularization, rti.guess[:] = 1.0, 0.0, self._nlp.z[0]

    @property
    def _adaptation(self) -> tuple[float, ...]:
        return self._rti.damping_factor, self._rti.regularization, self._rti.has_stepped

    @_adaptation.setter
    def _adaptation(self, values: tuple[float, ...]) -> None:
        if values:
            self._rti.damping_factor, self._rti.regularization = values[:2]
            self._rti.has_stepped = int(values[2])

    @cached_property
    def _solve(self) -> Routine:  # type: ignore[override]
        """The same steps, shortened or damped where full ones would not converge."""
        rti = self._rti
        steps = safeguarded_steps(rti.run, rti.qp_method, rti.exact_hessian, self._secant)
        return self._checked(steps, StoppingTest.KKT)


def _prepare(rti: _Rti, first: int, last: int) -> int:
    if rti.costates_are_due:
        rti.qp_method.find_costates.run()
        rti.costates_are_due = False
    if first:
        shift(rti.run.nlp)
    return _linearize(rti)


def _feedback(rti: _Rti) -> int:
    run = rti.run
    run.iterations, status = 0, run.prepared
    if run.has_plan or not rti.start_iterations:
        status = _step(rti) if status == Status.OK else status
        if status == Status.OK:
            return status
    if not all_finite(run.nlp.x0):
        return Status.NOT_FINITE.value
    if rti.start_iterations:
        return _start(rti)
    if not rti.is_linear:
        _fall_back_on_guess(rti)
    return status


@kernel
def _linearize(rti: _Rti) -> int:
    nlp = rti.run.nlp
    status = over_horizon(nlp, nlp.linearize)
    if status == Status.OK and rti.has_stepped:
        status = _adapt_damping(rti)
    if status == Status.OK and rti.exact_hessian:
        status = over_horizon(nlp, nlp.add_curvature)
    return _factorize(rti) if status == Status.OK else status


@kernel
def _factorize(rti: _Rti) -> int:
    nlp, extra = rti.run.nlp, rti.regularization
    # One long step, as after a new reference, leaves defects that the next removes undamped.
    if not rti.run.damping and rti.damping_factor > _DAMPING_GROWTH:
        extra += _AUTOMATIC_DAMPING * (rti.damping_factor - _DAMPING_GROWTH)
    if extra:
        extra *= scale_in_units(nlp.qp, nlp.qp.units) / nlp.end.shape[0]
    set_damping(nlp, rti.damping_factor * rti.run.damping, extra)
    return rti.qp_method.prepare.run()


@kernel
def _step(rti: _Rti) -> int:
    nlp = rti.run.nlp
    rti.run.iterations += 1
    embed_initial_state(nlp)
    status = rti.qp_method.solve.run()
    while (
        status == Status.SINGULAR and not rti.is_linear and rti.regularization < _MAX_REGULARIZATION
    ):
        rti.regularization = max(8.0 * rti.regularization, _MIN_REGULARIZATION)
        status = _factorize(rti)
        if status == Status.OK:
            status = rti.qp_method.solve.run()
    if status == Status.OK:
        add_scaled(nlp.z, 1.0, nlp.qp.z)
        rti.costates_are_due = rti.exact_hessian or rti.inexact_jacobians
        rti.has_stepped = not rti.is_linear
    return status


@kernel
def _adapt_damping(rti: _Rti) -> int:
    """Raise the damping if the last step overshot and left large defects, and lower it if not."""
    nlp = rti.run.nlp
    rti.has_stepped = False
    rti.regularization *= 0.8 if rti.regularization > 1e-3 * _MIN_REGULARIZATION else 0.0
    if not _has_large_drift(rti):
        rti.damping_factor = max(0.7 * rti.damping_factor, 1.0)
        return Status.OK.value
    is_first = rti.damping_factor == 1.0
    rti.damping_factor = min(_DAMPING_GROWTH * rti.damping_factor, _MAX_DAMPING_FACTOR)
    if is_first or not rti.inexact_jacobians:
        return Status.OK.value
    fill(nlp.slopes, 0.0)  # the updates have fallen behind the model: take exact Jacobians again
    return over_horizon(nlp, nlp.linearize)


@kernel
def _has_large_drift(rti: _Rti) -> bool:
    """Whether the defects, propagated along the plan, move the states that the cost weights."""
    qp, drifts = rti.run.nlp.qp, rti.drifts
    horizon, nx = qp.b.shape
    total, least = 0.0, math.inf
    for i in range(qp.b.size):
        total += abs(qp.b.flat[i])
    for i in range(nx):
        least = min(least, qp.units[i])
    if total < 0.1 * _LARGE_DRIFT * least:
        return False
    for k in range(horizon):
        for i in range(nx):
            drift = qp.b[k, i]
            for j in range(nx):
                drift += qp.F[k, i, j] * drifts[k, j]
            drifts[k + 1, i] = drift
    worst = most = 0.0
    for i in range(nx):
        weight, drift, unit = 0.0, 0.0, qp.units[i]
        for k in (horizon // 2, horizon):
            weight += unit * (abs(qp.q[k, i]) + unit * abs(qp.H[k, i, i]))
        for k in range(horizon + 1):
            drift = max(drift, abs(drifts[k, i]))
        worst, most = max(worst, weight * (drift / unit) ** 2), max(most, weight)
    return worst > _LARGE_DRIFT**2 * most


@kernel
def _start(rti: _Rti) -> int:
    """Converge from the current plan, or from the initial guess if that fails."""
    run = rti.run
    most, time_limit, started = run.max_iterations, run.time_limit, monotonic_seconds()
    run.max_iterations, run.has_plan = rti.start_iterations, False
    rti.damping_factor, rti.regularization, rti.has_stepped = 1.0, 0.0, False
    status = rti.converge.run()
    if status > Status.TIME_LIMIT and status != Status.INFEASIBLE:
        _fall_back_on_guess(rti)
        run.time_limit -= monotonic_seconds() - started
        status = rti.converge.run()
    run.max_iterations, run.time_limit = most, time_limit
    if status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STALLED):
        status = _linearize(rti)  # ordinary steps may still converge from here
        status = _step(rti) if status == Status.OK else status
    run.has_plan = status <= Status.CONVERGED
    return Status.OK.value if run.has_plan else status


@kernel
def _fall_back_on_guess(rti: _Rti) -> None:
    nlp, nx = rti.run.nlp, rti.run.nlp.x0.size
    for i in nlp.qp.free:
        nlp.x0[i] = rti.guess[i]
    copy(rti.guess[:nx], nlp.x0)
    for k in range(nlp.z.shape[0]):
        copy(nlp.z[k][: nx if k == nlp.end.shape[0] else nlp.z.shape[1]], rti.guess)
    forget_multipliers(nlp)
    rti.damping_factor, rti.regularization, rti.has_stepped = 1.0, 0.0, False
