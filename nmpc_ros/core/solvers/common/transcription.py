"""Transcribes a problem into a compiled multiple-shooting program."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.kernels.graph import nothing_to_do, pattern_of
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.symbolic import symmetric
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.qp.common.stage_qp import Structure, empty_qp
from nmpc_ros.core.solvers.common.inactive_terms import InactiveTerms
from nmpc_ros.core.solvers.common.nlp import Nlp, StagePass, run_stage_pass
from nmpc_ros.core.solvers.common.stage_terms import StageTerms, stage_terms, stage_variables
from nmpc_ros.core.solvers.common.units import empty_sizes

_LANES = 4  # intervals side by side in the vector registers


class Transcription:
    """Builds `nlp`, which has its own iterate and reads the problem's numbers in place."""

    def __init__(
        self, problem: Problem, integrate: Callable[[Intervals], Integration], exact_hessian: bool
    ) -> None:
        self._problem = problem
        self._variables = stage_variables(problem)
        horizon, nz, nu = problem.horizon, self._variables.numel(), problem.model.inputs.numel()
        nx, carried = nz - nu, nz - nu - problem.model.states.numel()
        qp = empty_qp(horizon, nx, nu, sum(c.expression.numel() for c in problem.constraints))
        self.nlp = nlp = Nlp(
            qp=qp,
            z=np.zeros((horizon + 1, nz)),
            x0=np.zeros(nx),
            carried=carried,
            end=np.zeros((horizon, nx)),
            stage_costs=np.zeros(horizon + 1),
            input_ranges=np.ones(nu),
            sizes=empty_sizes(nz),
            units=np.ones(nz),
            row_units=np.ones_like(qp.y),
            measured_at=np.full((horizon + 1, nz), np.inf),
            scratch=np.zeros(nz),
        )
        curvature = np.zeros((horizon, nz, nz)) if exact_hessian else None
        self.intervals = Intervals(
            problem,
            problem.steps,
            nlp.z,
            nlp.end,
            qp.F,
            qp.costates[1:],
            curvature,
            carried,
            _LANES,
        )
        self.integration = integration = integrate(self.intervals)
        nlp.shift_integrator = integration.shift or nothing_to_do()
        nlp.simulate, nlp.slopes = integration.simulate, integration.slopes
        nlp.roots = integration.slopes if integration.roots is None else integration.roots

        dynamics = np.eye(nx, nz, nx)  # the carried states take the input
        dynamics[carried:] = np.pad(integration.pattern, ((0, 0), (carried, 0)))
        qp.F[:, :carried] = dynamics[:carried]
        models = self._both_stages("model")
        jacobians = [ca.jacobian(terms.rows, self._variables) for terms in models]
        hessian = pattern_of(*[symmetric(terms.hessian) for terms in models])
        inactive, rows = InactiveTerms(problem, nlp), _varying_or_shared(jacobians)
        self.structure = Structure(
            H=np.where(inactive.in_hessian | exact_hessian, np.nan, hessian),
            F=dynamics,
            C=np.where(inactive.in_jacobian, np.nan, rows),
            optional_rows=inactive.longest_rows,
        )
        for terms, jacobian in zip(models, jacobians, strict=True):
            gradient = ca.SX(terms.gradient)
            if terms is models[0] and integration.correction is not None:
                gradient[carried:] += terms.graph.read(integration.correction)
            terms.graph.write(qp.q, gradient)
            terms.graph.write(qp.H, symmetric(terms.hessian), self.structure.H)
            terms.graph.write(qp.C, jacobian, rows)
        simulate = integration.simulate_runs or integration.simulate
        self._passes = {
            "evaluate": self._value_pass(simulate, self._both_stages("values"), inactive.evaluate),
            "linearize": self._value_pass(integration.linearize, models, inactive.linearize),
        }
        if integration.curvature is not None:
            self._passes["add_curvature"] = self._curvature_pass(integration.curvature)
        self.use_threads(1)

    def use_threads(self, threads: int) -> None:
        for name, work in self._passes.items():
            setattr(self.nlp, name, on_threads(work, threads))

    def _both_stages(self, name: str, with_inactive: bool = False) -> list[StageTerms]:
        problem, z = self._problem, self.nlp.z
        return [
            stage_terms(
                problem, f"{stage}_{name}", z, terminal=is_last, with_inactive=with_inactive
            )
            for stage, is_last in (("running", False), ("terminal", True))
        ]

    def _value_pass(
        self, dynamics: Routine, stages: list[StageTerms], inactive: Routine
    ) -> Routine:
        nlp, qp, nx = self.nlp, self.nlp.qp, self.nlp.x0.size
        for terms in stages:
            terms.graph.write(nlp.stage_costs, terms.cost)
            for rows, numbers in terms.limits:
                for name, value in numbers.items():
                    offset = terms.rows[rows, :] if name in ("lower", "upper") else 0
                    terms.graph.write(getattr(qp, name)[:, rows], value - offset)
        running = stages[0].graph
        carried = running.read(nlp.z[:, nx : nx + nlp.carried])
        end = ca.vertcat(carried, running.read(nlp.end[:, nlp.carried :]))
        running.write(qp.b, end - running.read(nlp.z[1:, :nx]))
        return self._compile_pass(dynamics, stages, inactive)

    def _curvature_pass(self, dynamics: Routine) -> Routine:
        qp, stages = self.nlp.qp, self._both_stages("curvature", with_inactive=True)
        for terms in stages:
            lagrangian = terms.cost + ca.dot(terms.graph.read(qp.y), terms.rows)
            hessian, _ = ca.hessian(lagrangian, self._variables)
            if terms is stages[0] and self.intervals.curvature is not None:
                hessian += terms.graph.read(self.intervals.curvature)
            terms.graph.write(qp.H, symmetric(hessian))
        return self._compile_pass(dynamics, stages, nothing_to_do())

    def _compile_pass(
        self, dynamics: Routine, stages: list[StageTerms], inactive: Routine
    ) -> Routine:
        running, terminal = (terms.graph.compile() for terms in stages)
        horizon = self._problem.horizon
        work = StagePass(
            dynamics=dynamics,
            running=running,
            terminal=terminal,
            inactive=inactive,
            horizon=horizon,
        )
        return bind(run_stage_pass, work)


def _varying_or_shared(jacobians: list[ca.SX]) -> np.ndarray:
    """The pattern of C. A row that holds at only one kind of stage keeps its constants.

    That is safe because its limits are infinite at the other kind.
    """
    running, terminal = (pattern_of(jacobian) for jacobian in jacobians)
    return np.where(running.any(axis=1, keepdims=True), running, terminal)
