"""A case study in closed loop, against a plant that LSODA integrates."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import odeint

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import choose
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.registry import SOLVERS
from nmpc_ros.robots.cases.loop import Loop


class Sample(NamedTuple):
    time: float
    state: Array
    input: Array  # after a failed solve, the previous input
    status: Status
    iterations: int
    preparation_us: float
    feedback_us: float


def loop_options(loop: Loop, method: str) -> dict[str, object]:
    is_one_step = choose("solver", method, SOLVERS).one_step
    return {"tolerance": loop.tolerance, "damping": loop.damping if is_one_step else 0.0}


def run_loop(solver: Solver, loop: Loop, start: Array | None = None) -> Iterator[Sample]:
    """As in the papers, the first problem is solved before the clock starts."""
    problem = solver.problem
    period, advance = loop.period or problem.step, loop.advance or _plant(problem, loop)
    state = np.array((loop.start or problem.initial_state) if start is None else start, float)
    command, status = problem.input_guess, Status.OK
    for cycle in range(round(loop.duration / period)):
        now = cycle * period
        if loop.aim:
            loop.aim(problem, now)
        if cycle == 0:
            solver.reset(state)
            solver.solve(state)
        elif status > Status.TIME_LIMIT:
            solver.reset(state)
        started = time.perf_counter()
        solver.prepare(shift=cycle > 0 and period == problem.step)
        prepared = time.perf_counter()
        status, wanted = solver.feedback(state)
        spans = 1e6 * (prepared - started), 1e6 * (time.perf_counter() - prepared)
        command = wanted if status.succeeded else command
        yield Sample(now, state, command, status, solver.iterations, *spans)
        state = advance(now, state, command)


def _plant(problem: Problem, loop: Loop) -> Callable[[float, Array, Array], Array]:
    model = loop.plant() if loop.plant else problem.model
    point, rates = (
        np.zeros(model.states.numel() + model.inputs.numel()),
        np.zeros(model.states.numel()),
    )
    function = ca.Function("f", [ca.vertcat(model.states, model.inputs)], [model.dynamics])
    buffer, evaluate = function.buffer()  # many times faster than calling it
    buffer.set_arg(0, point.data)
    buffer.set_res(0, rates.data)

    def slope(state: Array, _: float) -> Array:
        point[: len(state)] = state
        evaluate()
        return rates

    def advance(now: float, state: Array, command: Array, keep: object = buffer) -> Array:
        point[len(state) :] = command
        result: Array = odeint(
            slope, state, [0, loop.period or problem.step], rtol=1e-8, atol=1e-10
        )[-1]
        return result

    return advance
