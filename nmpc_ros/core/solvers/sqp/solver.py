"""The solver `sqp`."""

from __future__ import annotations

from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.nlp import shift_plan
from nmpc_ros.core.solvers.common.options import Options
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.sqp.iteration import safeguarded_steps


class Sqp(Solver):
    name = "sqp"
    summary = "converged and globalised, with a regularised exact or a Gauss-Newton Hessian"
    hessians = ("exact", "gauss_newton")

    def _build(self, options: Options) -> None:
        self._share_units_with_qp()
        self._prepare = bind(shift_plan, self._nlp)
        method, is_exact = self._qp_method(self._nlp), options.hessian == "exact"
        steps = safeguarded_steps(self._run, method, is_exact, None)
        self._feedback = self._solve = self._checked(steps, StoppingTest.KKT)
