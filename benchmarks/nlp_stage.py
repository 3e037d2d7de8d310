"""A stage of a problem as CasADi expressions. It uses none of the package's integrators."""

from __future__ import annotations

from itertools import groupby
from math import inf

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros import InputError, Problem
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.terms import Constraint, MatrixLeastSquares


def require_supported(problem: Problem) -> None:
    """A feature that was ignored would set the peers another problem."""
    features = {
        "algebraic variables": problem.model.algebraic_names,
        "constants or a free duration": problem.constants,
        "free initial states": problem.free_states.numel(),
        "weight matrices": any(isinstance(t, MatrixLeastSquares) for t in problem.least_squares),
    }
    for feature, is_used in features.items():
        if is_used:
            raise InputError(f"the program for IPOPT and Fatrop cannot have {feature}")


def spans_of_like_stages(problem: Problem) -> list[range]:
    """Runs of stages that differ only in their numbers, and so can share their functions."""

    def structure(k: int) -> list[object]:
        finite = [
            np.isfinite(term.storage[name][k]).tolist()
            for term in problem.constraints
            for name in ("lower", "upper", "l1")
        ]
        return [k == 0, k == problem.horizon, [k in term.stages for term in problem.terms], finite]

    runs = [list(run) for _, run in groupby(range(problem.horizon + 1), structure)]
    return [range(run[0], run[-1] + 1) for run in runs]


def remembered_inputs(problem: Problem) -> list[int]:
    """The inputs whose previous value some term uses."""
    used = ca.vertcat(*[term.expression for term in problem.terms])
    previous = problem.previous_input_symbols.nonzeros()
    return [index for index, symbol in enumerate(previous) if ca.depends_on(used, symbol)]


class Stage:
    """The cost and rows of each stage in `span`, in terms of `variables` and `data`.

    Its own variables are the states, the carried inputs, the inputs, the collocation points and
    the slacks. With `carries_inputs`, previous inputs are extra states, so that stages are coupled
    by the dynamics alone. Otherwise they are read from the stage before.
    """

    def __init__(self, problem: Problem, span: range, carries_inputs: bool) -> None:
        self._problem, self.span, model = problem, span, problem.model
        self.is_last = span.start == problem.horizon
        remembered, nothing = remembered_inputs(problem), ca.SX(0, 1)
        previous = ca.vertcat(*[problem.previous_input_symbols[i] for i in remembered], nothing)
        self._data, self._data_values = [nothing], [np.empty((len(span), 0))]
        self._given = [(problem.step_symbol, self._numbers(problem.steps[span, None]))]
        self._given += [
            (term.expression, self._numbers(term.storage["value"][span]))
            for term in problem.parameters
        ]
        self.borrowed = [] if carries_inputs or span.start == 0 else remembered
        if span.start == 0:
            self._given.append((problem.previous_input_symbols, ca.SX(problem.input_guess)))
        self.carried = remembered if carries_inputs else []
        self.states = ca.vertcat(model.states, previous if self.carried else nothing)
        self.inputs = nothing if self.is_last else model.inputs
        self._plain = ca.vertcat(self.states, self.inputs).nonzeros()
        self._bounds = np.full((len(span), len(self._plain), 2), [-inf, inf])
        self._rows, self._limits = [nothing], [np.empty((len(span), 0, 2))]
        self._points, self._slacks, self._excesses = [nothing], [nothing], [nothing]
        self.point_times: list[float] = []  # as shares of the step
        following = nothing if self.is_last else self._add_dynamics()
        self.dynamics_count = sum(row.numel() for row in self._rows)
        self.cost = self._cost()
        for term in problem.constraints:
            if span.start in term.stages:
                self._add_constraint(term)
        self.own = ca.vertcat(self.states, self.inputs, *self._points, *self._slacks)
        self.variables = ca.vertcat(previous if self.borrowed else nothing, self.own, following)
        self.rows, self.excesses = ca.vertcat(*self._rows), ca.vertcat(*self._excesses)
        self.data, self.data_values = ca.vertcat(*self._data), np.hstack(self._data_values)
        self.limits = np.hstack(self._limits)  # by stage, row and side; as are the bounds
        free = np.full((len(span), ca.vertcat(*self._points).numel(), 2), [-inf, inf])
        positive = np.full((len(span), self.excesses.numel(), 2), [0, inf])
        self.bounds = np.hstack([self._bounds, free, positive])

    def _numbers(self, values: Array) -> ca.SX:
        """Constants where the whole span agrees, so that CasADi can simplify; else data."""
        entries = ca.SX(ca.DM(values[0]))
        for index in np.flatnonzero((values != values[0]).any(axis=0)).tolist():
            entries[index] = symbol = ca.SX.sym("datum")
            self._data.append(symbol)
            self._data_values.append(values[:, [index]])
        return entries

    def _with_numbers(self, expression: ca.SX) -> ca.SX:
        symbols, values = (ca.vertcat(*side) for side in zip(*self._given, strict=True))
        return ca.substitute(expression, symbols, values)

    def _require(self, rows: ca.SX, lower: ArrayLike, upper: ArrayLike) -> None:
        limits = np.empty((len(self.span), rows.numel(), 2))
        limits[..., 0], limits[..., 1] = lower, upper
        self._rows.append(rows)
        self._limits.append(limits)

    def _add_dynamics(self) -> ca.SX:
        """Returns the next stage's states. The gap to them comes first, as Fatrop needs."""
        model, integrator = self._problem.model, self._problem.integrator
        dynamics, end, equations = self._with_numbers(model.dynamics), model.states, []
        step = self._with_numbers(self._problem.step_symbol) / integrator.substeps

        def change(state: ca.SX) -> ca.SX:
            return step * ca.substitute(dynamics, model.states, state)

        for substep in range(0 if model.discrete else integrator.substeps):
            if integrator.method == "euler":
                end = end + change(end)
            elif integrator.method == "rk4":
                first = change(end)
                second = change(end + first / 2)
                third = change(end + second / 2)
                end = end + (first + 2 * (second + third) + change(end + third)) / 6
            else:
                times = self._collocation_times()
                slopes, at_end, _ = ca.collocation_coeff(times)
                points = [ca.SX.sym("point", end.numel()) for _ in times]
                polynomial = ca.horzcat(end, *points)
                equations += [polynomial @ slopes[:, i] - change(p) for i, p in enumerate(points)]
                end = polynomial @ at_end
                self._points += points
                self.point_times += [(substep + time) / integrator.substeps for time in times]
        following = ca.SX.sym("following", self.states.numel())
        held = [model.inputs[index] for index in self.carried]
        gap = following - ca.vertcat(dynamics if model.discrete else end, *held)
        self._require(ca.vertcat(gap, *equations), 0, 0)
        return following

    def _collocation_times(self) -> list[float]:
        integrator = self._problem.integrator
        if integrator.method == "implicit_euler":
            return [1.0]
        family = {"radau": "radau", "gauss": "legendre"}[integrator.method]
        return list(ca.collocation_points(integrator.points, family))

    def _cost(self) -> ca.SX:
        cost = ca.SX(0)
        for term in (*self._problem.least_squares, *self._problem.costs):
            if self.span.start in term.stages:
                value = self._with_numbers(term.expression)
                if "reference" in term.storage:
                    value = (value - self._numbers(term.storage["reference"][self.span])) ** 2
                cost += ca.dot(self._numbers(term.storage["weight"][self.span]), value)
        return cost

    def _add_constraint(self, term: Constraint) -> None:
        for row, value in enumerate(ca.vertsplit(self._with_numbers(term.expression))):
            lower, upper, l1, l2 = (
                term.storage[name][self.span, row, None] for name in ("lower", "upper", "l1", "l2")
            )
            if np.isinf([lower, upper]).all():
                continue
            places = [i for i, symbol in enumerate(self._plain) if ca.is_equal(value, symbol)]
            if np.isfinite(l1).all():
                self._add_soft(value, lower, upper, self._numbers(np.hstack([l1, l2])))
            elif places:
                bounds = self._bounds[:, places[0]]
                bounds[:, :1] = np.maximum(bounds[:, :1], lower)
                bounds[:, 1:] = np.minimum(bounds[:, 1:], upper)
            else:
                self._require(value, lower, upper)

    def _add_soft(self, value: ca.SX, lower: Array, upper: Array, prices: ca.SX) -> None:
        slack, excess = ca.SX.sym("slack"), ca.SX(0)
        if np.isfinite(lower).all():
            self._require(value + slack, lower, inf)
            excess = ca.fmax(excess, self._numbers(lower) - value)
        if np.isfinite(upper).all():
            self._require(value - slack, -inf, upper)
            excess = ca.fmax(excess, value - self._numbers(upper))
        self._slacks.append(slack)
        self._excesses.append(excess)
        self.cost += slack * (prices[0] + prices[1] * slack)
