"""Linear MPC, time-varying too: the problem is one QP. Correa (2016), chapter 4 and section 6.3."""

from __future__ import annotations

from nmpc_ros.core.kernels.dense import largest
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.common.features import require_linear_quadratic
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.nlp import DIVERGED
from nmpc_ros.core.solvers.common.options import Options
from nmpc_ros.core.solvers.common.run import Run
from nmpc_ros.core.solvers.rti import Rti


class _Linear(Struct):
    run: Run
    prepare: Routine
    step: Routine


class Linear(Rti):
    name = "linear"
    summary = "one QP for a linear model, which may vary with time"
    hessians = ("gauss_newton",)
    defaults = Options()
    one_step = False

    def _check(self) -> None:
        require_linear_quadratic(self.name, self.problem)

    def _build(self, options: Options) -> None:
        super()._build(options)
        linear = _Linear(run=self._run, prepare=self._prepare, step=self._feedback)
        self._feedback = bind(_feedback, linear)
        self._solve = self._checked(bind(_solve, linear), StoppingTest.SCALE_FREE)


def _feedback(linear: _Linear) -> int:
    return _step(linear)


def _solve(linear: _Linear) -> int:
    run = linear.run
    damping, run.damping, run.iterations = run.damping, 0.0, 1
    run.prepared = linear.prepare.run()
    status = _step(linear)
    run.damping = damping
    return status


@kernel
def _step(linear: _Linear) -> int:
    status = linear.step.run()
    if status != Status.OK or linear.run.damping > 0.0:  # a damped step stops short
        return status
    is_unbounded = largest(linear.run.nlp.z) > DIVERGED
    return Status.UNBOUNDED.value if is_unbounded else Status.CONVERGED.value
