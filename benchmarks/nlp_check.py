"""Whether a plan is a feasible local optimum, judged by none of our solvers or integrators."""

from __future__ import annotations

from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import diags
from scipy.sparse.linalg import spsolve

from benchmarks.nlp_program import Program
from nmpc_ros import Problem
from nmpc_ros.core.arrays import Array

MOST_VIOLATION = 1e-5
_FITTING_STEPS = 30
# With so small a barrier, and no push away from the bounds, IPOPT stays at a true optimum.
_STAY_NEAR = {
    **dict.fromkeys(["mu_init", "bound_push", "bound_frac"], 1e-8),
    "bound_mult_init_method": "mu-based",
    "bound_relax_factor": 0,
    "max_iter": 300,
}


class Verdict(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    IMPROVABLE = "not optimal"
    UNCONFIRMED = "unconfirmed"  # IPOPT, started there, did not converge


class Optimum(NamedTuple):
    states: Array
    inputs: Array
    cost: float


def is_same_cost(one: float, other: float) -> bool:
    return abs(one - other) <= 1e-4 * max(abs(one), abs(other)) + 1e-7


class Check:
    """It takes the problem's numbers as they are when it is made, and needs no compiler."""

    def __init__(self, problem: Problem) -> None:
        self._program = program = Program(problem, "ipopt")
        self._functions = program.functions()
        width = len(problem.initial_state)
        first = width + len(problem.input_guess)
        running = program.spans[:-1]
        self._equations = np.hstack([s.rows[:, : s.stage.dynamics_count].ravel() for s in running])
        self._points = np.hstack(
            [s.own[:, first : first + width * len(s.stage.point_times)].ravel() for s in running]
        )

    def verdict(self, states: Array, inputs: Array, known_cost: float | None = None) -> Verdict:
        """A feasible plan at `known_cost`, the cost of an optimum, needs no further proof."""
        if not self.violation(states, inputs) <= MOST_VIOLATION:
            return Verdict.INFEASIBLE
        cost = self.cost(states, inputs)
        if known_cost is not None and is_same_cost(cost, known_cost):
            return Verdict.OPTIMAL
        nearby = self._solve(self._staying_ipopt, self._fitted(states, inputs))
        if nearby is None:
            return Verdict.UNCONFIRMED
        is_improved = nearby.cost < cost and not is_same_cost(nearby.cost, cost)
        return Verdict.IMPROVABLE if is_improved else Verdict.OPTIMAL

    def cost(self, states: Array, inputs: Array) -> float:
        return float(self._functions["nlp_f"](self._program.point(states, inputs), []))

    def violation(self, states: Array, inputs: Array) -> float:
        """The worst error in dynamics and hard limits, relative to states and limits beyond 1."""
        if not (np.isfinite(states).all() and np.isfinite(inputs).all()):
            return np.inf
        point = self._fitted(states, inputs)
        rows = self._functions["nlp_g"](point, []).full().ravel()
        rows[self._equations] /= self._equation_sizes(states)
        values = np.append(point, rows)
        allowed = np.clip(values, *np.vstack([self._program.bounds, self._program.limits]).T)
        errors = np.abs(values - allowed) / np.maximum(1, np.abs(allowed))
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def solve(self, states: Array, inputs: Array) -> Optimum | None:
        """IPOPT's answer from this guess, if it converges."""
        return self._solve(self._ipopt({}), self._program.point(states, inputs))

    def _equation_sizes(self, states: Array) -> Array:
        """An interval's gap and collocation equations come in blocks as wide as the state."""
        sizes = np.maximum(1, np.maximum(np.abs(states[:-1]), np.abs(states[1:])))
        return np.tile(sizes, len(self._equations) // sizes.size).ravel()

    def _fitted(self, states: Array, inputs: Array) -> Array:
        """A plan leaves out its collocation points: Gauss-Newton steps fit them to it."""
        point, weights = self._program.point(states, inputs), 1 / self._equation_sizes(states)
        for _ in range(_FITTING_STEPS if self._points.size else 0):
            rows, jacobian = self._functions["nlp_jac_g"](point, [])
            errors = weights * rows.full().ravel()[self._equations]
            slopes = diags(weights) @ jacobian.sparse()[self._equations][:, self._points]
            if not np.isfinite(errors).all():
                break
            point[self._points] -= spsolve((slopes.T @ slopes).tocsc(), slopes.T @ errors)
        return point

    @cached_property
    def _staying_ipopt(self) -> ca.Function:
        return self._ipopt(_STAY_NEAR)

    def _ipopt(self, settings: dict[str, Any]) -> ca.Function:
        own = {"cache": self._functions, "ipopt": {"print_level": 0, "sb": "yes", **settings}}
        return ca.nlpsol("check", "ipopt", self._program.oracle(), self._program.options() | own)

    def _solve(self, ipopt: ca.Function, point: Array) -> Optimum | None:
        result = ipopt(**self._program.arguments(point))
        if not ipopt.stats()["success"]:
            return None
        return Optimum(*self._program.plan(result["x"].full().ravel()), float(result["f"]))
