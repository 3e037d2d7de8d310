"""Restates a problem so that its only decision variables are states and inputs.

Constants become extra states, with no dynamics and a free initial value. A free duration is one of
them, and scales the dynamics and the step. Algebraic variables that costs or constraints use become
extra inputs, hidden from the user.
"""

from __future__ import annotations

import copy
from typing import TypeVar

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import Parameter, Term

_NEWTON_ITERATIONS = 30

T = TypeVar("T", bound=Term)


class StandardForm:
    """`problem` shares its numbers with `stated`, and is `stated` if that needs no change."""

    def __init__(self, stated: Problem) -> None:
        self.problem = self._stated = stated
        constants = stated.constant_symbols
        states = ca.vertcat(stated.model.states, constants)
        self.constant_names = [symbol.name() for symbol in constants.nonzeros()]
        self.free = _places(ca.vertcat(stated.free_states, constants), states)
        self.duration: int | None = None  # its place among the states
        self._span: Parameter | None = None
        self._algebraic: _LiftedAlgebraic | None = None
        if stated.constants or stated.terms_use_algebraic:
            self._restate(states)

    def refresh(self) -> None:
        """Follow a change of the steps, which set the proportions of a free duration."""
        if self._span:
            self._span.value[:] = self._stated.steps[:-1].sum()

    def complete(self, plan: Array) -> None:
        """Fill in the hidden inputs of stages 0 to N - 1, a row of states and inputs each."""
        if self._algebraic:
            self._algebraic.solve(plan)

    def _restate(self, states: ca.SX) -> None:
        stated, model = self._stated, self._stated.model
        span, stretch = ca.SX.sym("span"), ca.SX(1)
        if stated.has_free_duration:
            stretch = stated.duration / span
            self.duration = int(_places(stated.duration, states)[0])

        lifted = model.algebraic if stated.terms_use_algebraic else ca.SX(0, 1)
        copies = ca.SX.sym("algebraic", lifted.numel())

        def stretched(expression: ca.SX) -> ca.SX:
            return ca.substitute(expression, stated.step_symbol, stretch * stated.step_symbol)

        def restated(term: T) -> T:
            result = copy.copy(term)
            result.expression = ca.substitute(stretched(term.expression), lifted, copies)
            return result

        constants = stated.constant_symbols
        held = constants if model.discrete else ca.SX.zeros(constants.numel())
        dynamics = [stretch * stretched(model.dynamics), held]
        self.problem = problem = Problem(
            Model(
                states,
                [model.inputs, copies],
                dynamics,
                discrete=model.discrete,
                algebraic=model.algebraic,
                equations=stretched(model.equations),
                algebraic_guess=model.algebraic_guess,
            ),
            horizon=stated.horizon,
            step=stated.step,
            integrator=stated.integrator,
        )
        problem.share_grid(stated)
        problem.parameters = stated.parameters
        problem.least_squares = [restated(term) for term in stated.least_squares]
        problem.costs = [restated(term) for term in stated.costs]
        problem.constraints = [restated(term) for term in stated.constraints]
        problem.constraints += stated.constants
        if stated.has_free_duration:
            self._span = problem.add_parameter(span, 1.0)
            self.refresh()
        if stated.terms_use_algebraic:
            self._algebraic = _LiftedAlgebraic(problem, copies)


class _LiftedAlgebraic:
    """Constrains `copies` of the algebraic variables, the last inputs, by the model's equations."""

    def __init__(self, problem: Problem, copies: ca.SX) -> None:
        self._problem, model = problem, problem.model
        equations = ca.substitute(model.equations, model.algebraic, copies)
        problem.add_constraint(equations, 0.0, 0.0)
        parameters = [parameter.expression for parameter in problem.parameters]
        point = ca.vertcat(model.states, model.inputs, problem.step_symbol, *parameters)
        newton_step = ca.solve(ca.jacobian(equations, copies), equations)
        self._newton_steps = ca.Function("newton_step", [point], [newton_step]).map(problem.horizon)

    def solve(self, plan: Array) -> None:
        """Solve for the copies in rows of states and inputs. Where that fails, keep the guess."""
        problem, guess = self._problem, self._problem.model.algebraic_guess
        data = np.column_stack([problem.steps, *[p.value for p in problem.parameters]])[:-1]
        copies = plan[:, -len(guess) :]
        copies[:] = guess
        for _ in range(_NEWTON_ITERATIONS):
            steps = self._newton_steps(np.hstack([plan, data]).T).full().T
            with np.errstate(invalid="ignore", over="ignore"):
                copies -= steps
            is_root = (np.abs(steps) < 1e-10 * (1 + np.abs(copies))).all(axis=1)
            if is_root.all():
                return
        copies[~is_root] = guess


def _places(symbols: ca.SX, among: ca.SX) -> np.ndarray:
    return np.flatnonzero([ca.depends_on(symbols, symbol) for symbol in among.nonzeros()])
