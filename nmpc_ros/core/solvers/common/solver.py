"""The interface that every solver offers."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.integrators.build import build_integration
from nmpc_ros.core.integrators.collocation import needs_newton
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.lifted import lifted_collocation
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.threads import fastest_thread_count
from nmpc_ros.core.ocp.names import named_vector
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.solution import Feedback, Solution, Status
from nmpc_ros.core.ocp.standard_form import StandardForm
from nmpc_ros.core.qp.common.stage_qp import QpMethod
from nmpc_ros.core.qp.methods import NEED_CONVEX_STAGES, QP_METHODS
from nmpc_ros.core.solvers.common.features import refuse, require_curvature, require_standard_form
from nmpc_ros.core.solvers.common.final_check import StoppingTest, checked, violates_hard_constraint
from nmpc_ros.core.solvers.common.nlp import Nlp, roll_out
from nmpc_ros.core.solvers.common.options import Options
from nmpc_ros.core.solvers.common.run import Run, assess, prepare_and_record
from nmpc_ros.core.solvers.common.transcription import Transcription
from nmpc_ros.core.solvers.common.units import forget_units

_STATUSES = tuple(Status)


class Solver(ABC):
    """Each cycle, call `prepare` while waiting for the state and `feedback` once it is known.

    `states` and `inputs` are the current plan, as views that the next call overwrites.
    `previous_input` is u_(-1), from which the first input's rate is measured.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    defaults: ClassVar[Options] = Options()
    hessians: ClassVar[tuple[str, ...]] = ("gauss_newton", "exact")  # its own comes first
    solves_qps: ClassVar[bool] = True
    one_step: ClassVar[bool] = False  # whether `feedback` takes one step instead of converging
    # The adaptive state that a checkpoint stores beside the plan.
    _adaptation: tuple[float, ...] = ()
    # A method supplies these three. Preparation shifts the plan by `first` stages, 0 or 1.
    _prepare: Routine
    _feedback: Routine
    _solve: Routine

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        problem.check()
        require_standard_form(self.name, options.qp, problem)
        self._watch, self._form = problem.watch(), StandardForm(problem)
        self._check()
        self.options = options = replace(options, hessian=self._choose_hessian(options))
        self._transcription = Transcription(
            self._form.problem, self._integrate, options.hessian == "exact"
        )
        self._nlp = nlp = self._transcription.nlp
        nx, carried = nlp.x0.size, nlp.carried
        nlp.qp.free = carried + self._form.free
        stated = carried + problem.model.states.numel()
        self.states: Array = nlp.z[:, carried:stated]
        self.inputs: Array = nlp.z[:-1, nx : nx + problem.model.inputs.numel()]
        self._constants = nlp.z[:, stated:nx]
        self._state = nlp.x0[carried:stated]
        self._state_buffer: Any = self._state.data
        self._previous_input = nlp.x0[:carried] if carried else np.zeros(self.inputs.shape[1])
        self._first_input = self.inputs[0]
        self._is_prepared = False
        limits = ("damping", "tolerance", "max_iterations", "time_limit")
        self._run = Run(nlp=nlp, **{name: getattr(options, name) for name in limits})
        self._run.steps = problem.steps[:-1]
        self._times = np.zeros(len(self.states))
        self._later_times = self._times[1:]
        self._has_free_duration = self._form.duration is not None
        self._run.duration = -1 if self._form.duration is None else carried + self._form.duration
        self._roll_out, self._assess = bind(roll_out, nlp), bind(assess, self._run)
        self.previous_input = problem.input_guess
        self._set_guess(None, None, None)
        threads = options.threads
        self.threads: int = (
            fastest_thread_count(nlp.linearize, len(nlp.z)) if threads == "auto" else threads
        )
        self._transcription.use_threads(self.threads)
        self._build(options)
        self._run.prepare = self._prepare
        self._prepare_and_record = bind(prepare_and_record, self._run).run
        self.reset()

    def _check(self) -> None:  # noqa: B027
        """Raise InputError, naming the feature, if the method cannot take the problem."""

    def _forget(self) -> None:  # noqa: B027
        """Clear what the method keeps between solves, apart from the iterate."""

    def _preferred_hessians(self) -> list[str]:
        return list(self.hessians)

    def _choose_hessian(self, options: Options) -> str:
        if options.qp != Options.qp and not self.solves_qps:
            raise refuse(self.name, f"the QP method {options.qp}", "it solves no QPs")
        if options.hessian not in ("auto", *self.hessians):
            raise refuse(self.name, f"hessian={options.hessian}", "leave that option out")
        choices = self._preferred_hessians() if options.hessian == "auto" else [options.hessian]
        for feature, rules_out_exact in (
            (f"the QP method {options.qp}", options.qp in NEED_CONVEX_STAGES),
            ("a lifted integrator", self.problem.integrator.lifted),
        ):
            if rules_out_exact and choices == ["exact"]:
                raise refuse(self.name, f"{feature} with an exact Hessian", "drop one of them")
            choices = [name for name in choices if not (rules_out_exact and name == "exact")]
        if choices[0] == "gauss_newton":
            require_curvature(self.name, self._form.problem)
        return choices[0]

    def _integrate(self, intervals: Intervals) -> Integration:
        is_lifted = self.problem.integrator.lifted and not self.problem.model.discrete
        return lifted_collocation(intervals) if is_lifted else build_integration(intervals)

    def _qp_method(self, nlp: Nlp, threads: int | None = None) -> QpMethod:
        build = QP_METHODS[self.options.qp]
        return build(nlp.qp, self._transcription.structure, threads or self.threads)

    def _checked(self, iterate: Routine, stopping_test: StoppingTest) -> Routine:
        model = self.problem.model
        has_roots = needs_newton(self.problem) and not model.discrete
        return checked(self._run, iterate, stopping_test, has_roots, bool(model.algebraic_names))

    def _share_units_with_qp(self) -> None:
        self._nlp.qp.units, self._nlp.qp.row_units = self._nlp.units, self._nlp.row_units

    @abstractmethod
    def _build(self, options: Options) -> None:
        """Compile the method's routines."""

    @property
    def iterations(self) -> int:
        """The number of iterations in the last solve or feedback."""
        return self._run.iterations

    @property
    def details(self) -> dict[str, float]:
        """Figures that only this method has."""
        return {}

    @property
    def constants(self) -> dict[str, float]:
        """The plan's constants, by their symbols' names. A free duration is among them."""
        names = self._form.constant_names
        return dict(zip(names, self._constants[0].tolist(), strict=True)) if names else {}

    @property
    def times(self) -> Array:
        """The times of the plan's states, starting from 0."""
        np.add.accumulate(self._run.steps, 0, None, self._later_times)
        times = self._times.copy()
        if self._has_free_duration:
            times *= self._nlp.z[0, self._run.duration] / times[-1]
        return times

    @property
    def previous_input(self) -> Array:
        return self._previous_input

    @previous_input.setter
    def previous_input(self, value: ArrayLike) -> None:
        self._previous_input[:] = value

    @property
    def damping(self) -> float:
        return self._run.damping

    @damping.setter
    def damping(self, value: float) -> None:
        self._run.damping = Options(damping=value).damping

    def reset(
        self,
        states: ArrayLike | None = None,
        inputs: ArrayLike | None = None,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        """Start afresh from a guess: one row for all stages, or a row for each."""
        self._follow_problem()
        self._set_guess(states, inputs, constants)
        self._run.has_plan = self.one_step and states is not None and inputs is not None
        self._forget()

    def _follow_problem(self) -> None:
        if self._watch.change:
            raise InputError(
                f"{self._watch.change} has changed since this solver was made, and only numbers "
                "may: call make_solver again"
            )
        self._form.refresh()

    def _set_constants(self, given: Mapping[str, float]) -> None:
        names = self._form.constant_names
        if not isinstance(given, Mapping):
            raise InputError(f"the constants must be a dict by name, not {given!r}")
        for name in given.keys() - set(names):
            raise unknown("constant", name, names)
        if names:
            guesses = np.concatenate([term.guess[0] for term in self.problem.constants])
            values = [given.get(name, guess) for name, guess in zip(names, guesses, strict=True)]
            self._constants[:] = named_vector("the constants", values, tuple(names))

    def _set_guess(
        self,
        states: ArrayLike | None,
        inputs: ArrayLike | None,
        constants: Mapping[str, float] | None,
    ) -> None:
        problem, nlp = self.problem, self._nlp
        try:
            self.states[:] = problem.initial_state if states is None else states
            self.inputs[:] = problem.input_guess if inputs is None else inputs
        except (TypeError, ValueError):
            raise InputError(
                f"a guess must fit states of {self.states.shape} and inputs of {self.inputs.shape}"
            ) from None
        self._set_constants({} if constants is None else constants)
        self._form.complete(nlp.z[:-1, nlp.carried :])
        if nlp.carried:
            nlp.z[0, : nlp.carried], nlp.z[1:, : nlp.carried] = self._previous_input, self.inputs
        self._measure_inputs()
        nlp.qp.y[:] = nlp.qp.costates[:] = nlp.slopes[:] = 0.0
        forget_units(nlp)
        self._is_prepared = self._last_solve_failed = False
        self._has_guess, self._run.has_plan = states is not None, False

    def _measure_inputs(self) -> None:
        lower, upper = self._form.problem.input_limits()
        ranges = (upper - lower).max(axis=0)
        self._nlp.input_ranges[:] = np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0)

    def roll_out(self) -> Status:
        """Replace the plan's later states by those that its first state and inputs lead to."""
        self._follow_problem()
        self._is_prepared, self._has_guess = False, True
        status = _STATUSES[self._roll_out.run()]
        self._form.complete(self._nlp.z[:-1, self._nlp.carried :])
        return status

    def prepare(self, shift: bool = False) -> None:
        """Do all that needs no state, with the problem's numbers as they are now.

        With `shift`, one step has passed: the plan moves on and its first input becomes
        `previous_input`. A failure here is reported by `feedback`.
        """
        if self._watch.change or self._has_free_duration:
            self._follow_problem()
        self._prepare_and_record(shift)
        self._is_prepared = self._has_guess = True

    def feedback(self, state: ArrayLike) -> Feedback:
        """Update the plan for `state`, preparing first if that has not been done."""
        if self._watch.change:
            self._follow_problem()
        try:  # a plain copy of memory, which with cold caches is far quicker than numpy's
            self._state_buffer[:] = state
        except (TypeError, ValueError, BufferError):
            self._set_state(state)
        if not self._is_prepared:
            self._guess_states()
            self.prepare()
        self._is_prepared = False
        status = self._feedback.run()
        if status > 1:
            return Feedback(
                self._verify_infeasible(_STATUSES[status]), np.full_like(self._first_input, np.nan)
            )
        return tuple.__new__(Feedback, (_STATUSES[status], self._first_input.copy()))

    def solve(self, state: ArrayLike | None = None) -> Solution:
        """Iterate to convergence from the current plan, for `state` or the problem's own."""
        if self._watch.change or self._has_free_duration:
            self._follow_problem()
        self._set_state(self.problem.initial_state if state is None else state)
        if self._last_solve_failed:
            self.reset()
        self._guess_states()
        iterate = self._solve  # perhaps compiled only now
        started = time.perf_counter()
        status = _STATUSES[iterate.run()]
        elapsed = time.perf_counter() - started
        cost, self._is_prepared, self._last_solve_failed = self._run.cost, False, False
        if status is not Status.CONVERGED:
            status = self._verify_infeasible(status)
            cost, self._last_solve_failed = self.assess()[0], status > Status.TIME_LIMIT
        return Solution(
            status,
            cost,
            self.states.copy(),
            self.inputs.copy(),
            self._run.iterations,
            1e6 * elapsed,
            self.details,
            self.times,
            self.constants,
        )

    def assess(self) -> tuple[float, float]:
        """The plan's cost, and its worst violation of the dynamics and the hard constraints."""
        self._follow_problem()
        self._is_prepared = False
        if self._assess.run() != Status.OK:
            return math.nan, math.nan
        return self._run.cost, self._run.violation

    def _verify_infeasible(self, status: Status) -> Status:
        """Keep INFEASIBLE only if a rollout of the clipped inputs violates a hard constraint."""
        if status is not Status.INFEASIBLE:
            return status
        nlp, (lower, upper) = self._nlp, self._form.problem.input_limits()
        if (lower > upper).any():
            return status
        plan, slopes = nlp.z.copy(), nlp.slopes.copy()
        given = np.setdiff1d(np.arange(nlp.x0.size), nlp.qp.free)
        nlp.z[0, given], inputs = nlp.x0[given], nlp.z[:-1, nlp.x0.size :]
        inputs[:] = np.clip(inputs, lower, upper)
        if failure := self._roll_out.run() or self._assess.run():
            status = _STATUSES[failure]
        elif not violates_hard_constraint(nlp, self._run.tolerance):
            status = Status.STALLED
        nlp.z[:], nlp.slopes[:] = plan, slopes
        return status

    def _guess_states(self) -> None:
        """Without a guess, start every stage at the given state, not at the problem's own."""
        if not self._has_guess and np.isfinite(self._state).all():
            self.states[:], self._has_guess = self._state, True

    def _set_state(self, state: ArrayLike) -> None:
        try:
            if len(state) == len(self._state):  # type: ignore[arg-type]
                self._state[:] = state
                return
        except (TypeError, ValueError):
            pass
        self._state[:] = named_vector("the state", state, self.problem.model.state_names)
