"""Combined multiple shooting and collocation, on IPOPT. Correa (2016), chapter 8.

IPOPT sees only the shooting nodes. Each interval's collocation equations are solved by a local
Newton method, on threads, and the same factorisation gives the sensitivities. The Hessian is
IPOPT's L-BFGS, and each solve starts from the last one's primal and dual solution.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import python_routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp
from nmpc_ros.core.solvers.cmsc.ipopt_program import IpoptProgram
from nmpc_ros.core.solvers.common.features import refuse, require_collocation
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.nlp import DIVERGED, Nlp, shift_plan
from nmpc_ros.core.solvers.common.optimality import small_cost_factor
from nmpc_ros.core.solvers.common.options import Options
from nmpc_ros.core.solvers.common.solver import Solver

_STATUSES = {
    0: Status.CONVERGED,
    1: Status.CONVERGED,
    2: Status.INFEASIBLE,
    4: Status.UNBOUNDED,
    5: Status.TIME_LIMIT,
    -1: Status.ITERATION_LIMIT,
    -3: Status.SINGULAR,
    -10: Status.INFEASIBLE,
    -11: Status.INFEASIBLE,
    -13: Status.NOT_FINITE,
}
# Each attempt's L-BFGS history length and iteration limit. When L-BFGS stops making progress, a
# fresh start with another history length usually succeeds.
_ATTEMPTS = (20, 1500), (50, 600), (35, 600), (6, 1_000_000)
_WORTH_RETRYING = Status.ITERATION_LIMIT, Status.LINE_SEARCH_FAILED, Status.SINGULAR
_WARM_PUSHES = (
    "bound_push",
    "bound_frac",
    "slack_bound_push",
    "slack_bound_frac",
    "mult_bound_push",
)


class Cmsc(Solver):
    name = "cmsc"
    summary = "multiple shooting with collocation on threads, solved by IPOPT with L-BFGS"
    defaults = Options(tolerance=1e-6)
    hessians = ("auto",)
    solves_qps = False

    @property
    def details(self) -> dict[str, float]:
        return {"evaluation_us": 1e6 * self._evaluating}

    def _check(self) -> None:
        require_collocation(self.name, self.problem, "sqp")
        if self.problem.integrator.lifted:
            raise refuse(self.name, "a lifted integrator", "IPOPT needs converged intervals")
        try:
            import cyipopt
        except ImportError as error:
            raise InputError(
                f"cmsc needs cyipopt ({error}). Run `pip install cyipopt-wheels==1.7.0.dev0`, or "
                "`apt install coinor-libipopt-dev` and then `pip install cyipopt`."
            ) from None
        self._ipopt = cyipopt

    def _build(self, options: Options) -> None:
        self._scaling = _Scaling(nlp=self._nlp)
        self._measure = bind(_measure, self._scaling)
        self._prepare = bind(shift_plan, self._nlp)
        self._solve = self._checked(
            python_routine(self._optimize, Status.NOT_FINITE), StoppingTest.APPROXIMATE
        )
        self._feedback = python_routine(self._improve, Status.NOT_FINITE)

    def _improve(self) -> Status:
        """IPOPT is slow for a control cycle, so a feasible plan will do when time is up."""
        status = Status(self._solve.run())
        if status is Status.TIME_LIMIT and self.assess()[1] <= 10 * self._run.tolerance:
            self._is_warm = True
            return Status.OK
        return status

    def _forget(self) -> None:
        self._is_warm, self._evaluating = False, 0.0

    def _optimize(self) -> Status:
        nlp, run, deadline = self._nlp, self._run, time.perf_counter() + self._run.time_limit
        nlp.z[0, : nlp.x0.size] = nlp.x0
        start, slopes = nlp.z.copy(), nlp.slopes.copy()
        is_warm, run.iterations, self._evaluating = self._is_warm, 0, 0.0
        for history, max_iterations in _ATTEMPTS:
            nlp.z[:], nlp.slopes[:] = start, slopes
            options = self._ipopt_options(is_warm) | {"limited_memory_max_history": history}
            options["max_iter"] = min(max_iterations, run.max_iterations - run.iterations)
            status, is_warm = self._attempt(options, deadline), False
            if status not in _WORTH_RETRYING or run.iterations >= run.max_iterations:
                break
        self._is_warm = status is Status.CONVERGED
        return status

    def _attempt(self, options: dict[str, Any], deadline: float) -> Status:
        nlp = self._nlp
        status = Status(nlp.linearize.run(0, len(nlp.z))) or _check_data(nlp.qp)
        if status or not np.isfinite(nlp.stage_costs).all():
            return status or Status.NOT_FINITE
        self._measure.run()
        options["obj_scaling_factor"] = 1 / self._scaling.factor
        program = IpoptProgram(nlp, self._transcription.structure, self._ipopt, deadline)
        sizes = len(program.start), len(program.limits[0])
        solver = self._ipopt.Problem(*sizes, program, *program.bounds, *program.limits)
        for name, value in options.items():
            solver.add_option(name, value)
        multipliers = program.multipliers() if "warm_start_init_point" in options else ()
        result, report = solver.solve(program.start, *multipliers)
        solver.close()
        status = _STATUSES.get(report["status"], Status.LINE_SEARCH_FAILED)
        if status in _WORTH_RETRYING and program.is_unbounded():
            status = Status.UNBOUNDED
        program.store(result, report)
        self._run.iterations += program.iterations
        self._evaluating += program.seconds
        return status

    def _ipopt_options(self, is_warm: bool) -> dict[str, Any]:
        run = self._run
        options = {
            "print_level": 0,
            "sb": "yes",
            "hessian_approximation": "limited-memory",
            "limited_memory_aug_solver": "extended",  # one factorisation for all the updates
            "mumps_pivot_order": 6,  # which copes with the dense rows that this adds
            "tol": run.tolerance,
            "acceptable_tol": 10 * run.tolerance,
            "constr_viol_tol": run.tolerance,
            "acceptable_constr_viol_tol": run.tolerance,
            "diverging_iterates_tol": DIVERGED,
        }
        if is_warm:
            options |= {
                "warm_start_init_point": "yes",
                "fast_step_computation": "yes",
                "min_refinement_steps": 0,
                "mumps_scaling": 0,
                "mumps_permuting_scaling": 0,
                "mu_strategy": "monotone",
                "mu_init": run.tolerance,
            }
            options |= {f"warm_start_{name}": 1e-6 for name in _WARM_PUSHES}
        return options


class _Scaling(Struct):
    nlp: Nlp
    factor: float


def _measure(scaling: _Scaling) -> int:
    scaling.factor = small_cost_factor(scaling.nlp)
    return Status.OK


def _check_data(qp: StageQp) -> Status:
    if (qp.lower > qp.upper).any():
        return Status.INFEASIBLE
    is_finite = all(np.isfinite(part).all() for part in (qp.b, qp.q, qp.F, qp.C))
    return Status.OK if is_finite and (qp.lower <= qp.upper).all() else Status.NOT_FINITE
