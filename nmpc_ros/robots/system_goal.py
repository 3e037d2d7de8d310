"""The distance of a user's system from the references of its problem."""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import LeastSquares, MatrixLeastSquares, Term
from nmpc_ros.robots.formula import Formula, uses_only


class Target(NamedTuple):
    """One entry of a term's numbers."""

    term: Term
    key: str
    row: int

    @property
    def expression(self) -> ca.SX:
        return self.term.expression[self.row]

    @property
    def numbers(self) -> Array:
        """A view, with one for each of the term's stages."""
        numbers: Array = getattr(self.term, self.key)[:, self.row]
        return numbers


class SystemGoal:
    """The rows of least-squares terms and terminal equalities that depend on no input."""

    def __init__(self, problem: Problem) -> None:
        def rows(terms: list[Term], key: str) -> list[Target]:
            kept = [term for term in terms if len(term.stages)]
            return [Target(t, key, row) for t in kept for row in range(t.expression.numel())]

        ends = [
            target
            for target in rows([*problem.constraints], "lower")
            if target.term.stages == range(problem.horizon, problem.horizon + 1)
            and target.numbers[0] == target.term.storage["upper"][-1, target.row]
        ]
        wanted = [*rows([*problem.least_squares], "reference"), *ends]
        parameters = rows([*problem.parameters], "value")
        self.targets = [*wanted, *parameters]

        states, values = problem.model.states, ca.SX.sym("values", len(wanted))
        symbols = ca.vertcat(ca.SX(0, 1), *[target.expression for target in parameters])
        self._rows = [
            index
            for index, target in enumerate(wanted)
            if ca.depends_on(target.expression, states)
            and uses_only(target.expression, ca.vertcat(states, symbols))
        ]
        errors = ca.vertcat(ca.SX(0, 1), *[wanted[i].expression - values[i] for i in self._rows])
        self._errors = Formula([states, ca.vertcat(values, symbols)], errors)
        self.weigh()

    def weigh(self) -> None:
        """Take the weights as they are now. An equality counts as much as the heaviest row."""
        weights = np.array([_weight(self.targets[index]) for index in self._rows])
        heaviest = weights[np.isfinite(weights)].max(initial=0.0)
        self._shares = np.minimum(weights / (heaviest or 1.0), 1.0)

    @property
    def exists(self) -> bool:
        return bool(self._shares.any())

    def stated(self) -> Array:
        """Each target as the problem has it now, at its last stage."""
        return np.array([target.numbers[-1] for target in self.targets])

    def distance(self, state: ArrayLike, targets: ArrayLike) -> float:
        """The weighted distance, in the heaviest row's units. Rows with unknown states are left
        out, and it is NaN if none remains."""
        squares = (self._shares * self._errors(state, targets) ** 2)[self._shares > 0]
        return math.nan if np.isnan(squares).all() else math.sqrt(np.nansum(squares))


def _weight(target: Target) -> float:
    term, row = target.term, target.row
    if not isinstance(term, LeastSquares):
        return math.inf
    factors = term.matrix[:, row, row] if isinstance(term, MatrixLeastSquares) else 1.0
    return float((factors * term.weight[:, row]).max())
