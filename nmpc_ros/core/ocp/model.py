"""A dynamic system as CasADi expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.algebraic import algebraic_root, require_index_one
from nmpc_ros.core.ocp.casadi_internals import inline_calls
from nmpc_ros.core.ocp.changes import Watched

Expression: TypeAlias = ca.SX | Sequence[ca.SX | float]


def symbols(names: str) -> list[ca.SX]:
    """One scalar symbol for each word: `x, v = symbols("x v")`."""
    return [ca.SX.sym(name) for name in names.split()]


def column(expression: Expression, what: str) -> ca.SX:
    """A list of expressions, or one, as a dense column that can be compiled."""
    parts = expression if isinstance(expression, list | tuple) else [expression]
    try:
        result = ca.vertcat(ca.SX(0, 1), *[ca.vec(ca.SX(part)) for part in parts])
    except (NotImplementedError, RuntimeError, TypeError):
        kinds = ", ".join(sorted({type(part).__name__ for part in parts}))
        raise InputError(f"{what} must be CasADi SX expressions, not {kinds}") from None
    if result.is_empty():
        raise InputError(f"{what} must not be empty")
    return inline_calls(ca.densify(result))


def symbol_column(expression: Expression, what: str) -> ca.SX:
    result = column(expression, what)
    if not result.is_symbolic() or len(ca.symvar(result)) != result.numel():
        raise InputError(f"{what} must be distinct plain symbols, not {result}")
    return result


def is_empty(expression: Expression) -> bool:
    if isinstance(expression, ca.SX):
        return bool(expression.is_empty())
    return isinstance(expression, list | tuple) and not expression


def _algebraic_guess(guess: ArrayLike, count: int) -> Array:
    try:
        numbers = np.array(np.broadcast_to(np.ravel(guess), count), dtype=float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(
            f"algebraic_guess must be one finite number, or one for each of the {count} "
            f"algebraic variables, not {guess!r}"
        )
    numbers.flags.writeable = False  # it is compiled in
    return numbers


class Model(Watched):
    """dx/dt = dynamics(x, u), or with `discrete` the next state x⁺ = dynamics(x, u).

    States and inputs are named after their symbols. Any other symbol in `dynamics` must be given
    a value with `Problem.add_parameter`.

    The dynamics may use `algebraic` variables z, which solve `equations`(x, u, z) = 0. The search
    for them starts at `algebraic_guess`.
    """

    _compiled = (
        *("states", "inputs", "dynamics", "discrete"),
        *("algebraic", "equations", "algebraic_guess"),
    )

    def __init__(
        self,
        states: Expression,
        inputs: Expression,
        dynamics: Expression,
        *,
        discrete: bool = False,
        algebraic: Expression | None = None,
        equations: Expression | None = None,
        algebraic_guess: ArrayLike = 0.0,
    ) -> None:
        self.states = symbol_column(states, "the states")
        self.inputs = symbol_column(inputs, "the inputs")
        symbol_column([self.states, self.inputs], "the states and inputs")
        self.dynamics = column(dynamics, "the dynamics")
        self.discrete = discrete
        self.state_names = tuple(symbol.name() for symbol in self.states.nonzeros())
        self.input_names = tuple(symbol.name() for symbol in self.inputs.nonzeros())
        if self.dynamics.numel() != len(self.state_names):
            raise InputError(
                f"the dynamics have {self.dynamics.numel()} rows for {len(self.state_names)} states"
            )
        self.algebraic, self.equations = ca.SX(0, 1), ca.SX(0, 1)
        if algebraic is not None and not is_empty(algebraic):
            self.algebraic = symbol_column(algebraic, "the algebraic variables")
            everything = [self.states, self.inputs, self.algebraic]
            symbol_column(everything, "the states, inputs and algebraic variables")
        if equations is not None and not is_empty(equations):
            self.equations = column(equations, "the equations")
        self.algebraic_names = tuple(symbol.name() for symbol in self.algebraic.nonzeros())
        require_index_one(self.equations, self.algebraic)
        self.algebraic_guess = _algebraic_guess(algebraic_guess, len(self.algebraic_names))
        if discrete and self.algebraic_names:
            raise InputError(
                "a discrete model cannot have algebraic variables: make them inputs, "
                "and their equations constraints"
            )

    def linearized(
        self, states: Expression, inputs: Expression, algebraic: Expression | None = None
    ) -> Model:
        """The first-order expansion about a point, which may be numbers or parameters' symbols.

        Without `algebraic`, the equations are solved for it, which needs numbers.
        """
        variables = ca.vertcat(self.states, self.inputs)
        point = column([column(states, "the states"), column(inputs, "the inputs")], "the point")
        if algebraic is not None:
            variables = ca.vertcat(variables, self.algebraic)
            point = ca.vertcat(point, column(algebraic, "the algebraic variables"))
        if point.numel() != variables.numel():
            raise InputError(f"the point needs {variables.numel()} entries, not {point.numel()}")
        if algebraic is None and self.algebraic_names:
            equations = ca.substitute(self.equations, variables, point)
            if len(ca.symvar(ca.vertcat(equations, self.algebraic))) > self.algebraic.numel():
                raise InputError(
                    "the equations have symbols at this point, so they cannot be solved now: "
                    f"give linearized the values of {', '.join(self.algebraic_names)} as algebraic"
                )
            root = algebraic_root(equations, self.algebraic, self.algebraic_guess)
            return self.linearized(states, inputs, root.tolist())

        def expanded(rows: ca.SX) -> ca.SX:
            value, jacobian = (
                ca.substitute(part, variables, point)
                for part in (rows, ca.jacobian(rows, variables))
            )
            return value + jacobian @ (variables - point)

        return Model(
            self.states,
            self.inputs,
            expanded(self.dynamics),
            discrete=self.discrete,
            algebraic=self.algebraic,
            equations=expanded(self.equations),
            algebraic_guess=self.algebraic_guess,
        )
