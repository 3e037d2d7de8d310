"""A whole problem as a sparse nonlinear program, in the form that IPOPT or Fatrop takes.

Each kind of stage is differentiated once and mapped over its span. That runs as fast as the
expanded horizon would, and its code does not grow with the horizon.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from benchmarks.nlp_stage import Stage, require_supported, spans_of_like_stages
from nmpc_ros import Problem
from nmpc_ros.core.arrays import Array

PeerName = Literal["ipopt", "fatrop"]
Indices = NDArray[np.int64]


class Span(NamedTuple):
    """Where like stages lie in the program. Each array has a row for each stage."""

    stage: Stage
    variables: Indices
    own: Indices
    rows: Indices


class Program:
    def __init__(self, problem: Problem, peer: PeerName) -> None:
        require_supported(problem)
        self.problem, self.peer = problem, peer
        self.spans: list[Span] = []
        stages = [Stage(problem, span, peer == "fatrop") for span in spans_of_like_stages(problem)]
        self._each = [stage for stage in stages for _ in stage.span]
        starts = np.cumsum([0, *[stage.own.numel() for stage in self._each]])[:, None]
        row_starts = np.cumsum([0, *[stage.rows.numel() for stage in self._each]])[:, None]
        width = stages[0].states.numel()
        self.state_places = starts[:-1] + np.arange(len(problem.initial_state))
        self._input_places = starts[:-2] + width + np.arange(len(problem.input_guess))
        for stage in stages:
            k = np.array(stage.span)
            before = self._input_places[k - 1][:, stage.borrowed]
            own = starts[k] + np.arange(stage.own.numel())
            after = starts[k + 1] + np.arange(0 if stage.is_last else width)
            rows = row_starts[k] + np.arange(stage.rows.numel())
            self.spans.append(Span(stage, np.hstack([before, own, after]), own, rows))
        self.bounds = np.vstack([stage.bounds.reshape(-1, 2) for stage in stages])
        self.limits = np.vstack([stage.limits.reshape(-1, 2) for stage in stages])
        start = np.append(problem.initial_state, problem.input_guess[stages[0].carried])
        self.bounds[:width, 0] = np.maximum(self.bounds[:width, 0], start)
        self.bounds[:width, 1] = np.minimum(self.bounds[:width, 1], start)
        self._x = ca.MX.sym("x", len(self.bounds))
        self._multipliers = ca.MX.sym("lam_g", len(self.limits))
        self._cost_weight = ca.MX.sym("lam_f")

    def point(self, states: Array, inputs: Array) -> Array:
        """All variables for a plan: collocation points on straight lines, and the least slacks."""
        point, previous = np.zeros(len(self.bounds)), np.vstack([self.problem.input_guess, inputs])
        for stage, _, own, _ in self.spans:
            k = stage.span
            parts = [states[k], previous[k][:, stage.carried]]
            if not stage.is_last:
                change = np.diff(states, axis=0)[k]
                parts += [inputs[k], *[states[k] + time * change for time in stage.point_times]]
            known = np.hstack(parts)
            point[own[:, : known.shape[1]]] = known
        for stage, variables, own, _ in self.spans:
            if count := stage.excesses.numel():
                excess = ca.Function("excess", [stage.variables, stage.data], [stage.excesses])
                values = excess.map(len(own))(point[variables].T, stage.data_values.T)
                point[own[:, -count:]] = values.full().T
        return point

    def plan(self, point: Array) -> tuple[Array, Array]:
        return point[self.state_places], point[self._input_places]

    def arguments(self, point: Array) -> dict[str, Array]:
        """For a call of the solver, from `point`."""
        (lbx, ubx), (lbg, ubg) = self.bounds.T, self.limits.T
        return {"x0": point, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}

    def options(self) -> dict[str, Any]:
        """What `nlpsol` must be told of this form, and what it need not compute."""
        options = {"print_time": False, "record_time": True, "show_eval_warnings": False}
        if self.peer == "ipopt":
            return options | {"calc_lam_p": False, "no_nlp_grad": True}
        each = self._each
        gaps = [following.states.numel() for _, following in pairwise(each)]
        return options | {
            "structure_detection": "manual",
            "N": self.problem.horizon,
            "nx": [stage.states.numel() for stage in each],
            "nu": [stage.own.numel() - stage.states.numel() for stage in each],
            "ng": [stage.rows.numel() - gap for stage, gap in zip(each, [*gaps, 0], strict=True)],
            "equality": (self.limits[:, 0] == self.limits[:, 1]).tolist(),
        }

    def oracle(self) -> ca.Function:
        outputs = [self._assemble(_cost)[0], self._assemble(_rows)[0]]
        return ca.Function("nlp", [self._x, ca.MX(0, 1)], outputs, ["x", "p"], ["f", "g"])

    def functions(self) -> dict[str, ca.Function]:
        """The functions that `nlpsol` would derive itself, by the names in its cache."""
        plain = [self._x, ca.MX.sym("p", 0)]
        weighted = [*plain, self._cost_weight, self._multipliers]
        is_ipopt = self.peer == "ipopt"
        cost_and_gradient = self._assemble(_cost_and_gradient if is_ipopt else _gradient)
        hessian = self._assemble(_upper_hessian if is_ipopt else _gradient_and_hessian)
        made = [
            ca.Function("nlp_f", plain, self._assemble(_cost)),
            ca.Function("nlp_g", plain, self._assemble(_rows)),
            ca.Function("nlp_grad_f", plain, cost_and_gradient),
            ca.Function("nlp_jac_g", plain, self._assemble(_rows_and_jacobian)),
            ca.Function("nlp_hess_l", weighted, hessian),
        ]
        return {function.name(): function for function in made}

    def _assemble(self, blocks_of: Callable[[Stage, ca.SX, ca.SX], list[_Block]]) -> list[ca.MX]:
        """Each of a stage's blocks, summed over the horizon."""
        pieces = []
        for stage, variables, _, rows in self.spans:
            weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("lam", stage.rows.numel())
            blocks = blocks_of(stage, weight, multipliers)
            symbols = [stage.variables, stage.data, weight, multipliers]
            given = [_gather(self._x, variables), ca.DM(stage.data_values.T), self._cost_weight]
            given.append(_gather(self._multipliers, rows))
            entries = [ca.vertcat(ca.SX(0, 1), *block.value.nonzeros()) for block in blocks]
            used = [i for i, s in enumerate(symbols) if i == 0 or _needs(entries, s)]
            function = ca.Function("stage", [symbols[i] for i in used], entries, {"cse": True})
            values = function.map(len(rows)).call([given[i] for i in used])
            places = {"one": np.zeros((len(rows), 1), int), "variables": variables, "rows": rows}
            pieces.append(
                [
                    (
                        ca.vec(value),
                        places[block.down][:, block.value.sparsity().row()].ravel(),
                        places[block.across][:, block.value.sparsity().get_col()].ravel(),
                    )
                    for block, value in zip(blocks, values, strict=True)
                ]
            )
        sizes = {"one": 1, "variables": len(self.bounds), "rows": len(self.limits)}
        matrices = []
        for block, parts in zip(blocks, zip(*pieces, strict=True), strict=True):
            values, down, across = zip(*parts, strict=True)
            shape = sizes[block.down], sizes[block.across]
            total = _scatter(ca.vertcat(*values), np.hstack(down), np.hstack(across), shape)
            matrices.append(ca.densify(total) if block.across == "one" else total)
        return matrices


class _Block(NamedTuple):
    value: ca.SX
    down: Literal["one", "variables", "rows"]
    across: Literal["one", "variables"] = "one"


def _cost(stage: Stage, *_: ca.SX) -> list[_Block]:
    return [_Block(stage.cost, "one")]


def _rows(stage: Stage, *_: ca.SX) -> list[_Block]:
    return [_Block(stage.rows, "rows")]


def _gradient(stage: Stage, *_: ca.SX) -> list[_Block]:
    return [_Block(ca.gradient(stage.cost, stage.variables), "variables")]


def _cost_and_gradient(stage: Stage, *_: ca.SX) -> list[_Block]:
    return _cost(stage) + _gradient(stage)


def _rows_and_jacobian(stage: Stage, *_: ca.SX) -> list[_Block]:
    return [*_rows(stage), _Block(ca.jacobian(stage.rows, stage.variables), "rows", "variables")]


def _gradient_and_hessian(stage: Stage, weight: ca.SX, multipliers: ca.SX) -> list[_Block]:
    lagrangian = weight * stage.cost + ca.dot(multipliers, stage.rows)
    hessian, gradient = ca.hessian(ca.cse(lagrangian), stage.variables)
    return [_Block(gradient, "variables"), _Block(hessian, "variables", "variables")]


def _upper_hessian(stage: Stage, weight: ca.SX, multipliers: ca.SX) -> list[_Block]:
    _, hessian = _gradient_and_hessian(stage, weight, multipliers)
    return [hessian._replace(value=ca.triu(hessian.value))]


def _needs(expressions: list[ca.SX], symbols: ca.SX) -> bool:
    return not symbols.is_empty() and bool(ca.depends_on(ca.vertcat(*expressions), symbols))


def _gather(vector: ca.MX, places: Indices) -> ca.MX:
    """A column for each row of `places`."""
    return ca.reshape(vector[places.ravel().tolist(), 0], places.shape[::-1])


def _scatter(values: ca.MX, down: Indices, across: Indices, shape: tuple[int, int]) -> ca.MX:
    """The sparse matrix with these entries. Those that share a place are summed."""
    if shape == (1, 1):
        return ca.sum1(values)
    if values.is_empty():
        return ca.MX(*shape)
    places, target = np.unique(across * shape[0] + down, return_inverse=True)
    _, chosen = np.unique(target, return_index=True)
    total, left = values[chosen.tolist()], np.setdiff1d(np.arange(len(target)), chosen)
    while left.size:
        shared, first = np.unique(target[left], return_index=True)
        total[shared.tolist()] += values[left[first].tolist()]
        left = np.delete(left, first)
    pattern = ca.Sparsity.triplet(
        *shape, *[side.tolist() for side in divmod(places, shape[0])[::-1]]
    )
    return ca.sparsity_cast(total, pattern)
