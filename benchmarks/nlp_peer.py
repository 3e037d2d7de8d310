"""Fatrop and IPOPT through CasADi, with compiled functions, on one of our problems."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from nmpc_ros import Problem
from nmpc_ros.arrays import Array
from nmpc_ros.integrators.tableau import tableau_of


class PeerSolve(NamedTuple):
    microseconds: float  # by its own clock
    cost: float
    iterations: int


class NlpPeer:
    """Multiple shooting. An implicit step's inner states are extra inputs, with their equations."""

    def __init__(self, problem: Problem, name: str, tolerance: float, folder: Path) -> None:
        self._name, nx, horizon = name, problem.model.states.numel(), problem.horizon
        step, inner = _interval(problem)
        states = [ca.MX.sym("x", nx) for _ in range(horizon + 1)]
        unknowns, rows, cost = [], [], 0
        self._data: dict[str, list[Any]] = {key: [] for key in ("x0", "lbx", "ubx", "lbg", "ubg")}
        terms = [_terms(problem, is_last) for is_last in (False, True)]
        for k, state in enumerate(states):
            guess = [problem.initial_state]
            if k < horizon:
                guess += [problem.input_guess, np.tile(problem.initial_state, inner)]
            rest = ca.MX.sym("u", sum(map(len, guess)) - nx)
            unknowns += [state, rest]
            self._bound(problem, k, np.concatenate(guess))
            cost += terms[k == horizon](
                state, rest[: len(problem.input_guess)] if k < horizon else 0, _numbers(problem, k)
            )
            if k < horizon:
                end, equations = step(state, rest)
                rows += [states[k + 1] - end, equations]
            if k == 0:
                rows.append(state - problem.initial_state)
        equations = ca.vertcat(*rows)
        program = {"x": ca.vertcat(*unknowns), "f": cost, "g": equations}
        options: dict[str, Any] = {
            "print_time": False,
            "record_time": True,
            "expand": True,
            "jit": True,
            "compiler": "shell",
            "jit_options": {"flags": ["-O2", "-march=native"], "directory": f"{folder}/"},
            name: {"tol": tolerance, "print_level": 0},
        }
        if name == "fatrop":
            options |= {"structure_detection": "auto", "equality": [True] * equations.numel()}
        else:
            options[name]["sb"] = "yes"
        self._solver = ca.nlpsol(name, name, program, options)

    def solve(self) -> PeerSolve:
        given = {key: np.concatenate(self._data[key]) for key in ("x0", "lbx", "ubx")}
        result = self._solver(**given, lbg=0, ubg=0)
        stats = self._solver.stats()
        if not stats["success"]:
            raise SystemExit(f"{self._name} ended with {stats['return_status']}")
        own = stats["fatrop"] if self._name == "fatrop" else {}
        seconds = own.get("time_total", stats["t_wall_total"])
        return PeerSolve(
            1e6 * seconds, float(result["f"]), own.get("iterations_count", stats["iter_count"])
        )

    def _bound(self, problem: Problem, k: int, guess: Array) -> None:
        """Every constraint of the benchmarked problems is a hard bound."""
        lower, upper = np.full((2, len(guess)), [[-np.inf], [np.inf]])
        variables = ca.vertcat(problem.model.states, problem.model.inputs)
        for term in (term for term in problem.constraints if k in term.stages):
            places = ca.evalf(ca.jacobian(term.expression, variables)).full().argmax(axis=1)
            lower[places], upper[places] = term.storage["lower"][k], term.storage["upper"][k]
        for key, values in (("x0", guess), ("lbx", lower), ("ubx", upper)):
            self._data[key].append(values)


def _interval(problem: Problem) -> tuple[ca.Function, int]:
    model, (a, b, *_), h = problem.model, tableau_of(problem.integrator), problem.step
    f, x, u = (
        ca.Function("f", [model.states, model.inputs], [model.dynamics]),
        model.states,
        model.inputs,
    )
    inner = ca.SX.sym("inner", x.numel(), len(b))
    slopes = ca.horzcat(*[f(point, u) for point in ca.horzsplit(inner)])
    equations = ca.vec(inner - ca.repmat(x, 1, len(b)) - h * slopes @ a.T)
    end = inner[:, -1]  # true of Radau IIA and implicit Euler
    return ca.Function("interval", [x, ca.vertcat(u, ca.vec(inner))], [end, equations]), len(b)


def _terms(problem: Problem, is_last: bool) -> ca.Function:
    residuals = ca.vertcat(*[term.expression for term in problem.least_squares])
    numbers = ca.SX.sym("numbers", residuals.numel(), 2)
    cost = ca.dot(numbers[:, 0], (residuals - numbers[:, 1]) ** 2)
    arguments = [problem.model.states, problem.model.inputs, numbers]
    return ca.Function("last" if is_last else "running", arguments, [cost])


def _numbers(problem: Problem, k: int) -> Array:
    return np.column_stack(
        [
            np.concatenate([t.storage[name][k] for t in problem.least_squares])
            for name in ("weight", "reference")
        ]
    )
