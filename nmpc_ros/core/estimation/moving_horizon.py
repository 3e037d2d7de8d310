"""The most likely states and unknown parameters, given the latest samples and the limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.estimation.arrival import Belief, StageFilter
from nmpc_ros.core.estimation.noise import noise_root, whitening
from nmpc_ros.core.estimation.window import Window
from nmpc_ros.core.ocp.comparisons import has_comparison, refuse_truth_values
from nmpc_ros.core.ocp.integrator import Integrator, require_count
from nmpc_ros.core.ocp.model import Expression, Model, column, is_empty, symbol_column
from nmpc_ros.core.ocp.names import named_vector, names_outside
from nmpc_ros.core.ocp.problem import MAX_HORIZON
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.registry import make_solver

_OPTIONS = {"hessian": "gauss_newton", "tolerance": 1e-6, "max_iterations": 100}
_MIN_INDEPENDENT = 1e-7  # the share of a measurement's noise that the others do not explain
_MAX_WHITENINGS = 64


@dataclass(frozen=True)
class Estimate:
    """The estimate at the newest sample. If the solve failed, it is the model's prediction."""

    status: Status
    state: Array
    unknowns: dict[str, float]  # by their symbols' names
    iterations: int


class MovingHorizonEstimator:
    """Fits `model` to the last `window` samples of the expressions `measurements`.

    Each noise and spread is a standard deviation, one for each entry, or a covariance matrix.
    `process_noise` and `unknown_drift` are what one second adds, or one step of a discrete model.
    `constraints` are comparisons, and `options` are those of the solver sqp.
    """

    def __init__(
        self,
        model: Model,
        measurements: Expression,
        *,
        window: int,
        measurement_noise: ArrayLike,
        process_noise: ArrayLike,
        step: float | None = None,
        integrator: Integrator | str = "rk4",
        initial_state: ArrayLike = 0.0,
        initial_spread: ArrayLike = 1.0,
        unknowns: Expression | None = None,
        unknown_guess: ArrayLike | None = None,
        unknown_spread: ArrayLike | None = None,
        unknown_drift: ArrayLike = 0.0,
        parameters: Expression | None = None,
        constraints: Expression | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"the model must be a Model, not {type(model).__name__}")
        require_count("the window", window, MAX_HORIZON - 1)
        self._model, self._watch = model, model.watch()
        self._step = None if step is None else self._checked_step(step)
        measurements = column(measurements, "the measurements")
        unknowns = _symbols(unknowns, "the unknowns")
        parameters = _symbols(parameters, "the parameters")
        _require_values(model, measurements, unknowns, parameters)
        self._unknown_names, self._parameter_names = _names(unknowns), _names(parameters)
        self._measurement_names = _names(measurements)
        self._unknown_prior = self._prior_of_unknowns(unknown_guess, unknown_spread)
        self._initial = self._prior_of_states(initial_state, initial_spread)
        self._drift = noise_root("the unknowns' drift", unknown_drift, self._unknown_names)
        self._measurement_root = self._root_of_measurements(measurement_noise)
        self._process_root = self._root_of_process(process_noise)
        self._whitenings: dict[bytes, Array] = {}  # by which measurements are present

        given = ca.vertcat(model.inputs, parameters)
        self._window = Window(model, measurements, unknowns, given, window, integrator)
        if constraints is not None and not is_empty(constraints):
            steady = np.flatnonzero(~self._drift.any(axis=1)).tolist()
            self._window.constrain(_comparisons(constraints), ca.SX(unknowns)[steady, 0])
        self._solver = make_solver(self._window.problem, "sqp", **_OPTIONS | options)
        self._filter = StageFilter(self._window)
        self.reset()

    def _prior_of_states(self, state: ArrayLike, spread: ArrayLike) -> Belief:
        names = self._model.state_names
        mean = named_vector("the initial state", state, names)
        return Belief(mean, noise_root("the initial spread", spread, names))

    def _prior_of_unknowns(self, guess: ArrayLike | None, spread: ArrayLike | None) -> Belief:
        names = self._unknown_names
        if len(set(names)) < len(names):
            raise InputError(f"unknowns are reported by name, so {list(names)} must all differ")
        if not names and guess is None and spread is None:
            return Belief(np.zeros(0), np.zeros((0, 0)))
        if not names or guess is None or spread is None:
            raise InputError("unknowns, unknown_guess and unknown_spread go together")
        mean = named_vector("the unknowns' guess", guess, names)
        return Belief(mean, noise_root("the unknowns' spread", spread, names))

    def set_noise(
        self, *, measurement_noise: ArrayLike | None = None, process_noise: ArrayLike | None = None
    ) -> None:
        """Change the noise of future samples."""
        measurement, process = self._measurement_root, self._process_root
        if measurement_noise is not None:
            measurement = self._root_of_measurements(measurement_noise)
        if process_noise is not None:
            process = self._root_of_process(process_noise)
        self._measurement_root, self._process_root, self._whitenings = measurement, process, {}

    def _root_of_measurements(self, noise: ArrayLike) -> Array:
        root = noise_root("the measurement noise", noise, self._measurement_names)
        if not (np.abs(np.diag(root)) > _MIN_INDEPENDENT * np.abs(root).sum(axis=1)).all():
            raise InputError("every measurement needs some noise of its own, however little")
        return root

    def _root_of_process(self, noise: ArrayLike) -> Array:
        states = noise_root("the process noise", noise, self._model.state_names)
        return _on_diagonal(states, self._drift)

    def reset(self, state: ArrayLike | None = None, spread: ArrayLike | None = None) -> None:
        """Forget every sample. `state` and `spread` replace the initial ones."""
        names, (mean, root) = self._model.state_names, self._initial
        mean = mean if state is None else named_vector("the state", state, names)
        root = root if spread is None else noise_root("the spread", spread, names)
        self._first_root = _on_diagonal(root, self._unknown_prior.root)
        self._start_at(np.append(mean, self._unknown_prior.mean))

    def _start_at(self, mean: Array) -> None:
        self._arrival, self._samples = Belief(mean, self._first_root), 0
        self._window.data.value = 0.0
        self._solver.reset(mean)
        self._filter.forget()

    @property
    def states(self) -> Array:
        """The smoothed states at the samples in the window, oldest first."""
        rows = self._solver.states[-1 - self._samples : -1]
        return rows[:, : len(self._model.state_names)].copy()

    def covariance(self) -> Array:
        """The linearised covariance of the newest states, then the unknowns, ignoring limits."""
        belief, solver, newest = self._arrival, self._solver, self._window.newest
        for stage in range(newest + 1 - self._samples, newest + 1):
            point = solver.states[stage], solver.inputs[stage]
            belief = self._filter.next_belief(stage, belief, *point)
        return belief.root @ belief.root.T + (0.0 if belief.is_finite else math.nan)

    def update(
        self,
        measurement: ArrayLike,
        inputs: ArrayLike,
        *,
        step: float | None = None,
        parameters: ArrayLike = (),
    ) -> Estimate:
        """Take a sample, with NaN for what is missing, `step` seconds after the last.

        `inputs` and `parameters` are those that have held since then, and still do.
        """
        if self._watch.change:
            raise InputError(f"{self._watch.change} has changed: make a new estimator")
        measured = self._checked_measurement(measurement)
        given = np.append(
            named_vector("the inputs", inputs, self._model.input_names),
            named_vector("the parameters", parameters, self._parameter_names),
        )
        newest, status = self._solver.states[self._window.newest], Status.INTEGRATOR_FAILED
        if self._predict(given, self._elapsed(step)):
            self._shift_window(measured, given)
            status = self._solve()
        else:  # no solve could succeed with this interval in the window
            self._start_at(newest.copy())
        state, unknowns = np.split(newest.copy(), [len(self._model.state_names)])
        named = dict(zip(self._unknown_names, unknowns.tolist(), strict=True))
        return Estimate(status, state, named, self._solver.iterations if self._samples else 0)

    def _checked_measurement(self, measurement: ArrayLike) -> Array:
        names = self._measurement_names
        try:
            numbers = np.array(measurement, dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"a measurement must be numbers, not {measurement!r}") from None
        if len(numbers) != len(names) or np.isinf(numbers).any():
            raise InputError(
                f"a measurement needs {len(names)} numbers ({', '.join(names)}), each finite or "
                f"NaN if it is missing, not {numbers.tolist()}"
            )
        return numbers

    def _checked_step(self, step: object) -> float:
        if not isinstance(step, Real) or not 0 <= float(step) < math.inf:
            raise InputError(f"the step must be a time of zero or more, not {step!r}")
        return float(step)

    def _elapsed(self, step: float | None) -> float:
        """The time since the last sample: in seconds, or in steps of a discrete model."""
        seconds = self._step if step is None else self._checked_step(step)
        if not self._samples or seconds == 0:
            return 0.0
        if self._model.discrete:
            if step is not None and not math.isclose(step, self._step or math.inf):
                raise InputError(f"a discrete model moves by its own step or by 0, not by {step}")
            return 1.0
        if seconds is None:
            raise InputError("give the time between samples as step, to the estimator or to update")
        return seconds

    def _predict(self, given: Array, elapsed: float) -> bool:
        """Fill in the interval after the newest sample, if the model can be integrated over it."""
        window, newest = self._window, self._window.newest
        states, inputs = self._solver.states, self._solver.inputs
        if not self._samples:  # stages with no sample are evaluated too, so need valid values
            window.given_in_interval[:] = window.given_at_sample[:] = given
        window.elapsed[newest], window.given_in_interval[newest] = elapsed, given
        window.gain[newest] = math.sqrt(elapsed) * self._process_root
        states[-1] = self._filter.next_state(newest, states[newest], inputs[newest])
        return bool(np.isfinite(states[-1]).all())

    def _shift_window(self, measured: Array, given: Array) -> None:
        window, states, inputs = self._window, self._solver.states, self._solver.inputs
        if self._samples == window.newest:
            arrival = self._filter.next_belief(1, self._arrival, states[1], inputs[1])
            restart = Belief(states[2].copy(), self._first_root)
            self._arrival = arrival if arrival.is_finite else restart
        else:
            self._samples += 1
            window.apply_limits(self._samples)

        is_present = ~np.isnan(measured)
        window.given_in_interval[-1] = window.given_at_sample[-1] = given
        window.measured[-1] = np.where(is_present, measured, 0.0)
        window.whitening[-1] = self._whitening(is_present)
        window.data.value[:-1] = window.data.value[1:]
        window.elapsed[0], window.gain[0] = 0.0, self._arrival.root
        self._solver.prepare(shift=True)
        # Stage 0 starts at the estimate, where the model is surely valid, and not at the mean.
        states[0], window.jump[0] = states[1], self._arrival.mean - states[1]
        inputs[0, : states.shape[1]] = self._arrival.noise_to_reach(states[1])

    def _whitening(self, is_present: np.ndarray) -> Array:
        if (key := is_present.tobytes()) not in self._whitenings:
            if len(self._whitenings) >= _MAX_WHITENINGS:
                self._whitenings.clear()
            self._whitenings[key] = whitening(self._measurement_root, is_present)
        return self._whitenings[key]

    def _solve(self) -> Status:
        """Solve the window. A sample that makes it fail is dropped, to protect later solves."""
        solver = self._solver
        states, inputs = solver.states.copy(), solver.inputs.copy()
        status = solver.feedback(states[0]).status
        if status > Status.TIME_LIMIT:
            solver.reset(states, inputs)
            self._window.whitening[self._window.newest] = 0.0
        return status


def _symbols(given: Any, what: str) -> ca.SX:
    return ca.SX(0, 1) if given is None or is_empty(given) else symbol_column(given, what)


def _names(expression: ca.SX) -> tuple[str, ...]:
    rows = enumerate(expression.nonzeros())
    return tuple(row.name() if row.is_symbolic() else f"row {i}" for i, row in rows)


def _require_values(model: Model, measurements: ca.SX, unknowns: ca.SX, parameters: ca.SX) -> None:
    symbols = [model.states, model.inputs, model.algebraic, unknowns, parameters]
    known = symbol_column(symbols, "states, inputs, unknowns and parameters")
    if others := names_outside(ca.vertcat(model.dynamics, model.equations, measurements), known):
        raise InputError(f"no value for the symbols {others}: list them as unknowns or parameters")


def _comparisons(constraints: Any) -> ca.SX:
    refuse_truth_values(constraints, "a constraint")
    comparisons = column(constraints, "the constraints")
    if not has_comparison(comparisons):
        raise InputError(f"constraints must be comparisons, such as x >= 0, not {comparisons}")
    return comparisons


def _on_diagonal(first: Array, second: Array) -> Array:
    above = np.zeros((len(first), second.shape[1]))
    return np.block([[first, above], [np.zeros((len(second), first.shape[1])), second]])
