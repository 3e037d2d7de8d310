"""The real-time iteration: one Newton-type step a sample, split around the measurement.

Hespanhol and Quirynen (2018), section II-C.
"""

from __future__ import annotations

from functools import cached_property

from nmpc_ros.integrators.secant import Secant
from nmpc_ros.kernels.dense import add_scaled
from nmpc_ros.kernels.loops import bind
from nmpc_ros.kernels.routine import Routine
from nmpc_ros.kernels.struct import Struct
from nmpc_ros.ocp.solution import Status
from nmpc_ros.qp.common.stage_qp import QpMethod
from nmpc_ros.solvers.common.nlp import embed_initial_state, over_horizon, set_damping, shift
from nmpc_ros.solvers.common.options import Options
from nmpc_ros.solvers.common.solver import Run, Solver
from nmpc_ros.solvers.sqp import safeguarded_steps


class _Rti(Struct):
    run: Run
    qp_method: QpMethod
    exact_hessian: int
    inexact_jacobians: int
    costates_are_due: int


class Rti(Solver):
    name = "rti"
    summary = "one Gauss-Newton step a sample, split into preparation and feedback"
    one_step = True
    _secant: Secant | None = None  # where the Jacobians are updated instead of evaluated

    def _build(self, options: Options) -> None:
        self._rti = rti = _Rti(
            run=self._run,
            qp_method=self._qp_method(self._nlp),
            exact_hessian=options.hessian == "exact",
            inexact_jacobians=self._secant is not None,
        )
        self._prepare, self._feedback = bind(_prepare, rti), bind(_feedback, rti)

    def _forget(self) -> None:
        self._rti.costates_are_due = False

    @cached_property
    def _solve(self) -> Routine:  # type: ignore[override]
        """The same steps, shortened or damped where full ones would not converge."""
        rti = self._rti
        return safeguarded_steps(rti.run, rti.qp_method, rti.exact_hessian, self._secant)


def _prepare(rti: _Rti, first: int, last: int) -> int:
    nlp = rti.run.nlp
    if rti.costates_are_due:
        rti.qp_method.find_costates.run()
        rti.costates_are_due = False
    if first:
        shift(nlp)
    status = over_horizon(nlp, nlp.linearize)
    if status == Status.OK and rti.exact_hessian:
        status = over_horizon(nlp, nlp.add_curvature)
    if status != Status.OK:
        return status
    set_damping(nlp, rti.run.damping)
    return rti.qp_method.prepare.run()


def _feedback(rti: _Rti) -> int:
    nlp = rti.run.nlp
    if rti.run.prepared != Status.OK:
        return rti.run.prepared
    rti.run.iterations = 1
    embed_initial_state(nlp)
    status = rti.qp_method.solve.run()
    if status == Status.OK:
        add_scaled(nlp.z, 1.0, nlp.qp.z)
        rti.costates_are_due = rti.exact_hessian or rti.inexact_jacobians
    return status
