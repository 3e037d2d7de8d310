"""A dynamic system as CasADi expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import casadi as ca

from nmpc_ros.errors import InputError

Expression: TypeAlias = ca.SX | Sequence[ca.SX | float]


def symbols(names: str) -> list[ca.SX]:
    """One scalar symbol for each word: `x, v = symbols("x v")`."""
    return [ca.SX.sym(name) for name in names.split()]


def column(expression: Expression, what: str) -> ca.SX:
    """A list of expressions, or one, as a dense column."""
    parts = expression if isinstance(expression, list | tuple) else [expression]
    try:
        result = ca.vertcat(ca.SX(0, 1), *[ca.vec(ca.SX(part)) for part in parts])
    except (NotImplementedError, RuntimeError, TypeError):
        kinds = ", ".join(sorted({type(part).__name__ for part in parts}))
        raise InputError(f"{what} must be CasADi SX expressions, not {kinds}") from None
    if result.is_empty():
        raise InputError(f"{what} must not be empty")
    return ca.densify(result)


def symbol_column(expression: Expression, what: str) -> ca.SX:
    result = column(expression, what)
    if not result.is_symbolic() or len(ca.symvar(result)) != result.numel():
        raise InputError(f"{what} must be distinct plain symbols, not {result}")
    return result


class Model:
    """dx/dt = dynamics(x, u), or with `discrete` the next state x⁺ = dynamics(x, u).

    States and inputs are named after their symbols. Any other symbol in `dynamics` must be given
    a value with `Problem.add_parameter`.
    """

    def __init__(
        self,
        states: Expression,
        inputs: Expression,
        dynamics: Expression,
        *,
        discrete: bool = False,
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

    def linearized(self, states: Expression, inputs: Expression) -> Model:
        """The first-order expansion about a point, which may be numbers or parameters' symbols."""
        variables = ca.vertcat(self.states, self.inputs)
        point = column([column(states, "the states"), column(inputs, "the inputs")], "the point")
        if point.numel() != variables.numel():
            raise InputError(f"the point needs {variables.numel()} entries, not {point.numel()}")
        value, jacobian = (
            ca.substitute(part, variables, point)
            for part in (self.dynamics, ca.jacobian(self.dynamics, variables))
        )
        dynamics = value + jacobian @ (variables - point)
        return Model(self.states, self.inputs, dynamics, discrete=self.discrete)
