"""An optimal control problem, stated apart from any solver."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from typing import Any, Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.ocp.algebraic import algebraic_moved_by
from nmpc_ros.core.ocp.changes import Watched
from nmpc_ros.core.ocp.comparisons import (
    as_limits,
    has_comparison,
    refuse_switches,
    refuse_truth_values,
)
from nmpc_ros.core.ocp.integrator import Integrator, require_count
from nmpc_ros.core.ocp.model import Expression, Model, column, is_empty, symbol_column
from nmpc_ros.core.ocp.names import named_vector, names_outside
from nmpc_ros.core.ocp.terms import (
    Constant,
    Constraint,
    Cost,
    LeastSquares,
    MatrixLeastSquares,
    Parameter,
    Term,
    stage_range,
)

MAX_HORIZON = 10_000

Stages = range | Literal["terminal"] | None

_SETTABLE = "step", "steps", "initial_state", "input_guess", "safe_action", "integrator", "model"
_FIXED = "horizon", "free_states", "step_symbol", "previous_input_symbols"
_COMMON_SYNONYMS = {"x0": "initial_state", "dt": "step", "N": "horizon"}


class Problem(Watched):
    """States x_0 to x_N and inputs u_0 to u_(N-1), `step` seconds apart, with N the `horizon`.

    `step` may be N times, one for each stage. The solver chooses where the `free_states` start.

    By default a term holds at every stage where it means something: one with an input stops at
    N - 1, a constraint on given states alone starts at 1, and a term on constants alone holds
    once. Pass `stages` as a range or "terminal" to say otherwise. A solver takes the terms that
    the problem has when it is made, and refuses to go on after they change.
    """

    _compiled = (
        *("model", "integrator", "parameters", "constants"),
        *("least_squares", "costs", "constraints"),
    )

    def __init__(
        self,
        model: Model,
        *,
        horizon: int,
        step: ArrayLike,
        integrator: Integrator | str = "rk4",
        initial_state: ArrayLike = 0.0,
        input_guess: ArrayLike = 0.0,
        free_states: Expression = (),
    ) -> None:
        require_count("the horizon", horizon, MAX_HORIZON)
        self.model = model
        self.horizon = horizon
        self.integrator = _as_integrator(integrator)
        self._steps = np.empty(horizon + 1)
        self.step = step
        self.initial_state = initial_state
        self.input_guess = input_guess
        self.free_states = _states_among(free_states, model)
        self.parameters: list[Parameter] = []
        self.constants: list[Constant] = []
        self.least_squares: list[LeastSquares] = []
        self.costs: list[Cost] = []
        self.constraints: list[Constraint] = []
        self.step_symbol = ca.SX.sym("step")
        self.previous_input_symbols = ca.SX.sym("previous_input", model.inputs.numel())
        self._duration = ca.SX.sym("duration")
        self._safe_action: ca.SX | None = None
        self._input_bounds: list[tuple[Constraint, int, int]] = []  # term, its row, the input
        self._since_input_bounds = self.watch()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and name in vars(self):
            if not (name == "horizon" and np.array_equal(value, self.horizon)):
                raise InputError(f"a problem's {name} cannot change: make a new Problem")
            return
        if name == "integrator":
            value = _as_integrator(value)
            if value == vars(self).get(name):
                return
        elif name == "model":
            self._check_model(value)
        elif name not in (*_SETTABLE, *_FIXED, *self._compiled) and type(self) is Problem:
            _refuse_misspelling(name)
        super().__setattr__(name, value)

    def _check_model(self, model: object) -> None:
        if not isinstance(model, Model):
            raise InputError(f"the model must be a Model, not {type(model).__name__}")
        old = vars(self).get("model", model)
        if (model.states.shape, model.inputs.shape) != (old.states.shape, old.inputs.shape):
            raise InputError("a model with other numbers of states or inputs needs a new Problem")

    @property
    def initial_state(self) -> Array:
        return self._initial_state

    @initial_state.setter
    def initial_state(self, state: ArrayLike) -> None:
        self._initial_state = named_vector("the initial state", state, self.model.state_names)

    @property
    def input_guess(self) -> Array:
        return self._input_guess

    @input_guess.setter
    def input_guess(self, inputs: ArrayLike) -> None:
        self._input_guess = named_vector("the input guess", inputs, self.model.input_names)

    @property
    def step(self) -> float:
        """The first stage's step. Assign one time for all stages, or one for each."""
        return float(self._steps[0])

    @step.setter
    def step(self, seconds: ArrayLike) -> None:
        try:
            steps = np.array(seconds, dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"the step must be a positive time, not {seconds!r}") from None
        if not ((steps > 0) & (steps < math.inf)).all():
            raise InputError(f"the step must be a positive time, not {seconds!s}")
        if steps.size not in (1, self.horizon):
            raise InputError(
                f"the step must be one time, or one for each of {self.horizon} stages, "
                f"not {steps.size}"
            )
        self._steps[:-1], self._steps[-1] = steps, steps[-1]

    @property
    def steps(self) -> Array:
        """Each stage's step. Stage N repeats the one before."""
        return self._steps

    @steps.setter
    def steps(self, seconds: ArrayLike) -> None:
        is_whole = isinstance(seconds, np.ndarray) and seconds.shape == self._steps.shape
        self.step = np.asarray(seconds)[:-1] if is_whole else seconds

    def share_grid(self, other: Problem) -> None:
        """Share the steps, and the symbols of input rates, with the problem that this restates."""
        self._steps = other.steps
        vars(self).update({n: getattr(other, n) for n in ("step_symbol", "previous_input_symbols")})

    @property
    def duration(self) -> ca.SX:
        """The time from stage 0 to stage N, for costs and limits after `free_duration`."""
        return self._duration

    @duration.setter
    def duration(self, seconds: object) -> None:
        raise InputError("the duration follows from the steps: set step, or call free_duration")

    @property
    def has_free_duration(self) -> bool:
        return bool(ca.depends_on(self.constant_symbols, self._duration))

    @property
    def terms_use_algebraic(self) -> bool:
        return bool(ca.depends_on(_stacked(self.terms), self.model.algebraic))

    @property
    def constant_symbols(self) -> ca.SX:
        return _stacked(self.constants)

    @property
    def input_rate(self) -> ca.SX:
        """(u_k - u_(k-1)) / step, for costs and limits. u_(-1) is the solver's `previous_input`."""
        return (self.model.inputs - self.previous_input_symbols) / self.step_symbol

    @property
    def safe_action(self) -> ca.SX | None:
        """The inputs to apply when no plan can be trusted, from the states and parameters."""
        return self._safe_action

    @safe_action.setter
    def safe_action(self, action: Expression | ArrayLike | None) -> None:
        self._safe_action = None if action is None else self._checked_action(action)

    def _checked_action(self, action: Any) -> ca.SX:
        what, names = "the safe action", self.model.input_names
        parts = list(action) if isinstance(action, list | tuple) else [action]
        if not any(isinstance(part, ca.SX | ca.MX) for part in parts):
            return ca.SX(named_vector(what, action, names))
        result = column(parts, what)
        fixed = [float(entry) if entry.is_constant() else 0.0 for entry in result.nonzeros()]
        named_vector(what, fixed, names)
        if others := names_outside(
            result, ca.vertcat(self.model.states, _stacked(self.parameters))
        ):
            raise InputError(f"{what} may use only states and added parameters, not {others}")
        return result

    @property
    def named(self) -> dict[str, Term]:
        """The terms, parameters and constants that were given a name."""
        return {term.name: term for term in self._parts if term.name}

    def _new_name(self, name: str) -> str:
        if not isinstance(name, str) or (name and not (name.isidentifier() and name.isascii())):
            raise InputError(
                f"a name must be letters, digits and _, like a variable's, not {name!r}"
            )
        if name in self.named:
            raise InputError(f"the problem already has a term named {name}")
        return name

    def add_parameter(self, symbols: Expression, value: ArrayLike, *, name: str = "") -> Parameter:
        symbols, stages = self._new_symbols(symbols, "a parameter"), range(self.horizon + 1)
        term = Parameter(symbols, stages, self.horizon, self._new_name(name), value=value)
        self.parameters.append(term)
        return term

    def add_constant(
        self,
        symbols: Expression,
        guess: ArrayLike,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        *,
        name: str = "",
    ) -> Constant:
        """Let the solver choose one value of each symbol for the whole horizon."""
        symbols = self._new_symbols(symbols, "a constant")
        names = [s.name() for s in ca.vertcat(self.constant_symbols, symbols).nonzeros()]
        if len(set(names)) < len(names):
            raise InputError(f"constants are reported by name, so {names} must all differ")
        if ca.depends_on(_stacked(self.terms), symbols):
            raise InputError(f"make {symbols} free before adding the terms that use it")
        numbers = {"guess": guess, "lower": lower, "upper": upper}
        term = Constant(symbols, range(1), self.horizon, self._new_name(name), **numbers)
        _require_ordered_limits(term)
        self.constants.append(term)
        return term

    def free_duration(
        self, lower: float = 0.0, upper: float = math.inf, *, name: str = ""
    ) -> Constant:
        """Let the solver choose `duration`. The steps give its proportions and its guess."""
        if self.model.discrete:
            raise InputError("a discrete model has no time to stretch, so no free duration")
        if self.has_free_duration:
            raise InputError("the duration is free already")
        if not named_vector("the least duration", lower, ("seconds",))[0] >= 0:
            raise InputError(f"the least duration must be zero or more, not {lower}")
        return self.add_constant(self._duration, self.steps[:-1].sum(), lower, upper, name=name)

    def _new_symbols(self, symbols: Expression, what: str) -> ca.SX:
        result = symbol_column(symbols, what)
        symbol_column([self._known_symbols(), result], "states, inputs, parameters and constants")
        return result

    def add_least_squares(
        self,
        expression: Expression,
        weight: ArrayLike = 1.0,
        reference: ArrayLike = 0.0,
        *,
        matrix: ArrayLike | None = None,
        stages: Stages = None,
        name: str = "",
    ) -> LeastSquares:
        """Add Σ weight (expression - reference)², with no factor of a half.

        With a `matrix`, add Σ rᵀ matrix r instead, where r = √weight (expression - reference).
        """
        expression = self._smooth(expression, "a least-squares cost")
        place = expression, self._stages(expression, stages), self.horizon, self._new_name(name)
        term = (
            LeastSquares(*place, weight=weight, reference=reference)
            if matrix is None
            else MatrixLeastSquares(*place, weight=weight, reference=reference, matrix=matrix)
        )
        self.least_squares.append(term)
        return term

    def add_cost(
        self,
        expression: Expression,
        weight: ArrayLike = 1.0,
        *,
        stages: Stages = None,
        name: str = "",
    ) -> Cost:
        """Add Σ weight expression, for any twice differentiable expression."""
        expression = self._smooth(expression, "a cost", is_summed=True)
        span = self._stages(expression, stages)
        term = Cost(expression, span, self.horizon, self._new_name(name), weight=weight)
        self.costs.append(term)
        return term

    def add_constraint(
        self,
        expression: Expression,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        *,
        stages: Stages = None,
        l1: ArrayLike | None = None,
        l2: ArrayLike | None = None,
        name: str = "",
    ) -> Constraint:
        """Require lower ≤ expression ≤ upper; equal limits make an equality.

        Comparisons, such as `v >= -0.1`, bring their own limits.
        Giving `l1` or `l2` makes it soft: a violation e then costs l1 e + l2 e² at each stage.
        """
        refuse_truth_values(expression, "a constraint")
        expression = column(expression, "a constraint")
        if has_comparison(expression):
            if not (np.array_equal(lower, -math.inf) and np.array_equal(upper, math.inf)):
                raise InputError(f"give the comparison {expression} or limits, not both")
            expression, lower, upper = as_limits(expression)
        expression = self._smooth(expression, "a constraint")
        chosen = ca.vertcat(self.model.inputs, self.free_states, self.constant_symbols)
        moved = algebraic_moved_by(chosen, self.model.equations, self.model.algebraic)
        chosen = ca.vertcat(chosen, moved)
        term = Constraint(
            expression,
            self._stages(expression, stages, first=0 if ca.depends_on(expression, chosen) else 1),
            self.horizon,
            self._new_name(name),
            lower=lower,
            upper=upper,
            l1=(math.inf if l2 is None else 0.0) if l1 is None else l1,
            l2=0.0 if l2 is None else l2,
        )
        _require_ordered_limits(term)
        self.constraints.append(term)
        return term

    def _smooth(self, given: Expression, what: str, *, is_summed: bool = False) -> ca.SX:
        refuse_truth_values(given, what)
        expression = column(given, what)
        refuse_switches(expression, _stacked(self.parameters), what, is_summed=is_summed)
        return expression

    @property
    def terms(self) -> list[Term]:
        return [*self.least_squares, *self.costs, *self.constraints]

    @property
    def _parts(self) -> list[Term]:
        return [*self.terms, *self.parameters, *self.constants]

    def input_limits(self) -> tuple[Array, Array]:
        """The lower and upper hard bounds on the inputs themselves, a row for each stage."""
        shape = self.horizon + 1, self.model.inputs.numel()
        lower, upper = np.full(shape, -math.inf), np.full(shape, math.inf)
        for term, row, index in self._find_input_bounds():
            hard = np.isinf(term.storage["l1"][:, row])
            np.maximum(
                lower[:, index], term.storage["lower"][:, row], out=lower[:, index], where=hard
            )
            np.minimum(
                upper[:, index], term.storage["upper"][:, row], out=upper[:, index], where=hard
            )
        return lower[:-1], upper[:-1]

    def _find_input_bounds(self) -> list[tuple[Constraint, int, int]]:
        if self._since_input_bounds.change:
            self._since_input_bounds = self.watch()
            inputs = {u.element_hash(): i for i, u in enumerate(self.model.inputs.nonzeros())}
            self._input_bounds = [
                (term, row, inputs[entry.element_hash()])
                for term in self.constraints
                for row, entry in enumerate(term.expression.nonzeros())
                if entry.element_hash() in inputs
            ]
        return self._input_bounds

    def check(self) -> None:
        """Raise InputError unless the problem is complete, and still valid after any edits."""
        if not (self.least_squares or self.costs):
            raise InputError("the problem has no cost: call add_least_squares or add_cost")
        used = ca.vertcat(self.model.dynamics, self.model.equations, _stacked(self.terms))
        if ca.depends_on(used, self._duration) and not self.has_free_duration:
            raise InputError("the duration is fixed: call free_duration before using it")
        if free := names_outside(used, self._known_symbols()):
            raise InputError(f"no value for the symbols {free}: pass them to add_parameter")
        symbol_column(self._known_symbols(), "states, inputs, parameters and constants")
        _states_among(self.free_states.nonzeros(), self.model)
        for part in self._parts:
            part.check_size(self.horizon)
        for term in self.terms:
            self._stages(self._smooth(term.expression, "a term"), term.stages)

    def _known_symbols(self) -> ca.SX:
        model = self.model
        given = [model.states, model.inputs, model.algebraic, self.previous_input_symbols]
        return ca.vertcat(*given, self.step_symbol, _stacked([*self.parameters, *self.constants]))

    def _stages(self, expression: ca.SX, stages: Stages, first: int = 0) -> range:
        has_input = ca.depends_on(expression, ca.vertcat(self.model.inputs, self.model.algebraic))
        if stages is not None:
            return stage_range(stages, self.horizon, has_input=has_input)
        constants = self.constant_symbols
        if ca.depends_on(expression, constants) and not names_outside(expression, constants):
            return range(1)
        return range(first, self.horizon if has_input else self.horizon + 1)


def _as_integrator(choice: object) -> Integrator:
    if not isinstance(choice, Integrator | str):
        raise InputError(f"the integrator must be a name or an Integrator, not {choice!r}")
    return Integrator(choice) if isinstance(choice, str) else choice


def _states_among(chosen: Expression, model: Model) -> ca.SX:
    if is_empty(chosen):
        return ca.SX(0, 1)
    states = symbol_column(chosen, "the free states")
    if others := names_outside(states, model.states):
        raise InputError(f"the free states must be states of the model, not {others}")
    return states


def _refuse_misspelling(name: str) -> None:
    """Users may add attributes of their own, but a misspelt one would silently do nothing."""
    names = [*_SETTABLE, "horizon", "free_states"]
    if name in _COMMON_SYNONYMS:
        raise InputError(f"a problem has no {name}: it is called {_COMMON_SYNONYMS[name]}")
    if not name.startswith("_") and difflib.get_close_matches(name, names, cutoff=0.75):
        raise unknown("attribute of a problem", name, names)


def _require_ordered_limits(term: Constraint) -> None:
    if (term.lower > term.upper).any():
        raise InputError(f"the lower limit of {term.expression} is above its upper limit")


def _stacked(terms: Sequence[Term]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *[term.expression for term in terms])
