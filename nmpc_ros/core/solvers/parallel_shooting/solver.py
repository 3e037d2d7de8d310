"""Parallel shooting SQP. Verheijen, Haghi, Lazar and Goswami, Algorithm 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.kernels.clone import clone
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.threads import as_stages, on_threads
from nmpc_ros.core.ocp.degree import is_linear
from nmpc_ros.core.ocp.integrator import require_count
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.common.final_check import StoppingTest
from nmpc_ros.core.solvers.common.line_search import empty_line_search
from nmpc_ros.core.solvers.common.nlp import roll_out, shift_plan
from nmpc_ros.core.solvers.common.options import Options, require_choice, require_positive
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.parallel_shooting.candidates import (
    EXPLORE,
    Candidate,
    empty_candidate_set,
    work,
)
from nmpc_ros.core.solvers.parallel_shooting.phases import Shooting, shoot

_FEASIBLE = 1e-4


@dataclass(frozen=True)
class ShootingOptions(Options):
    candidates: int = 4
    guesses: str = "null_space"
    spread: float = 0.1
    seed: int = 0
    defect_weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("candidates", self.candidates, 256)
        require_choice("guesses", self.guesses, ("null_space", "rollout"))
        require_positive("spread", self.spread)
        require_positive("defect_weight", self.defect_weight)
        if self.seed != 0:
            require_count("seed", self.seed, 2**32)


class CandidatePlan(NamedTuple):
    cost: float  # infinite if it failed or breaks a hard constraint
    states: Array
    inputs: Array


class ParallelShooting(Solver):
    name = "parallel_shooting"
    summary = "SQP from several guesses at once, then with several step sizes at once"
    defaults = ShootingOptions()
    hessians = ("gauss_newton",)
    options: ShootingOptions

    @property
    def details(self) -> dict[str, float]:
        return {"second_phase_from": self._shooting.second_phase_from}

    def explore(
        self, guesses: Sequence[Array], state: Array, previous_input: Array, damping: float
    ) -> list[CandidatePlan]:
        """Run the first phase on these sequences of inputs instead of on random ones."""
        shared, nlp = self._shooting.shared, self._nlp
        if len(guesses) > self.options.candidates:
            raise InputError(f"{len(guesses)} guesses need as many candidates")
        self._set_state(state)
        self.previous_input = previous_input
        self._measure_inputs()
        nx = nlp.x0.size
        plans = shared.plans[: len(guesses)]
        plans[:, :, :nx], plans[:, :-1, nx:] = nlp.x0, guesses
        shared.multipliers[:], shared.slopes[:], shared.residuals[:] = 0.0, 0.0, math.inf
        shared.task, shared.elastic_l1, shared.damping = EXPLORE, math.inf, damping
        self._shooting.each.run(0, len(guesses))
        is_usable = (shared.statuses == Status.OK) & (shared.violations < _FEASIBLE)
        costs = np.where(is_usable, shared.costs, math.inf).tolist()
        return [
            CandidatePlan(cost, plan[:, nlp.carried : nx].copy(), plan[:-1, nx:].copy())
            for cost, plan in zip(costs, plans, strict=False)
        ]

    def _build(self, options: Options) -> None:
        problem, count = self.problem, self.options.candidates
        self._transcription.use_threads(1)  # the threads go to the candidates
        shared = empty_candidate_set(self._run, count + 1)
        shared.by_rollout = self.options.guesses == "rollout"
        shared.defect_weight = self.options.defect_weight
        shared.shares_slopes = not problem.integrator.lifted
        shared.max_steps = _max_steps(problem)
        random = np.random.default_rng(self.options.seed)
        shared.offsets = self.options.spread * random.standard_normal((count, *self.inputs.shape))
        terms = (*problem.parameters, *problem.terms)
        problem_data = [
            problem.steps,
            *(array for term in terms for array in term.storage.values()),
        ]
        self._programs = [clone(self._nlp, problem_data) for _ in range(count)]
        candidates = [
            Candidate(
                shared=shared,
                index=index,
                nlp=nlp,
                qp_method=self._qp_method(nlp, threads=1),
                roll_out=bind(roll_out, nlp),
            )
            for index, nlp in enumerate(self._programs)
        ]
        self._shooting = Shooting(
            shared=shared,
            each=on_threads(as_stages([bind(work, c) for c in candidates]), self.threads),
            count=count,
            search=empty_line_search(self._nlp),
            last_steps=np.zeros_like(shared.steps),
            **{name: np.zeros(count + 1) for name in ("last_residuals", "merits")},
        )
        self._prepare = bind(shift_plan, self._nlp)

    @cached_property
    def _solve(self) -> Routine:  # type: ignore[override]
        return self._checked(bind(shoot, self._shooting), StoppingTest.KKT)

    @cached_property
    def _feedback(self) -> Routine:  # type: ignore[override]
        return self._solve

    def _forget(self) -> None:
        for nlp in self._programs:
            nlp.slopes[:] = nlp.qp.costates[:] = 0.0


def _max_steps(problem: Problem) -> Array:
    """Limit the steps of inputs that enter nonlinearly, which could jump to a poor minimum."""
    dynamics = ca.vertcat(problem.model.dynamics, problem.model.equations)
    return np.array(
        [math.inf if is_linear(dynamics, u) else 0.15 for u in problem.model.inputs.nonzeros()]
    )
