"""`rti` with default options, controlling a plant that LSODA integrates."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.public.case import Loop
from benchmarks.results import Table
from nmpc_ros import Problem, Status, make_solver
from nmpc_ros.core.arrays import Array

_TIME_LIMIT = 5.0


class LoopRun(NamedTuple):
    is_done: bool
    failures: dict[int, Status]  # by step
    microseconds: list[float]  # of each step

    @property
    def holds(self) -> bool:
        return self.is_done and not self.failures


class Plant:
    """The problem's own model, with the parameters of its first stage."""

    def __init__(self, problem: Problem) -> None:
        model, self._step = problem.model, problem.step
        dynamics = model.dynamics
        for term in problem.parameters:
            dynamics = ca.substitute(dynamics, term.expression, ca.SX(term.value[0]))
        self._dynamics = ca.Function("dynamics", [model.states, model.inputs], [dynamics])

    def advance(self, state: Array, command: Array) -> Array | None:
        """The state a step later, unless the motion leaves the model's domain."""

        def rates(_: float, x: Array) -> Array:
            return np.ravel(self._dynamics(x, command).full())

        motion = solve_ivp(rates, (0, self._step), state, "LSODA", rtol=1e-8, atol=1e-10)
        return motion.y[:, -1] if motion.success and np.isfinite(motion.y).all() else None


def close_loop(problem: Problem, loop: Loop) -> LoopRun:
    """A step that fails repeats the last command."""
    solver, plant = make_solver(problem, "rti", time_limit=_TIME_LIMIT), Plant(problem)
    states, held = [problem.initial_state], problem.input_guess
    failures: dict[int, Status] = {}
    microseconds: list[float] = []
    for step in range(loop.steps):
        loop.aim(step, states[-1])
        started = time.perf_counter()
        solver.prepare(shift=step > 0)
        status, command = solver.feedback(states[-1])
        microseconds.append(1e6 * (time.perf_counter() - started))
        if status.succeeded:
            held = command.copy()
        else:
            failures[step] = status
        state = plant.advance(states[-1], held)
        if state is None:
            return LoopRun(False, failures, microseconds)
        states.append(state)
    return LoopRun(bool(loop.is_done(np.array(states))), failures, microseconds)


def table(runs: Mapping[str, LoopRun]) -> Table:
    result = Table("Public problems in closed loop, by rti")
    for problem, run in runs.items():
        first = min(run.failures, default=None)
        result.rows.append(
            {
                "problem": problem,
                "task": "done" if run.is_done else "missed",
                "failed steps": f"{len(run.failures)} of {len(run.microseconds)}",
                "first failure": None if first is None else f"{run.failures[first]} at {first}",
                "first step (µs)": run.microseconds[0],
                "median (µs)": float(np.median(run.microseconds)),
                "longest later (µs)": max(run.microseconds[1:], default=None),
            }
        )
    held = sum(run.holds for run in runs.values())
    result.notes.append(f"rti holds {held} of {len(runs)}: the task is done and no step fails.")
    return result
