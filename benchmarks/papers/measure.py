"""Timing helpers that the papers' comparisons share."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros import Problem, Solution, Status, make_solver
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.threads import timing_shared_work
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import loop_options, run_loop


class Cycles(NamedTuple):
    preparation_us: Array
    feedback_us: Array
    iterations: Array
    states: Array
    failures: int
    shared: float  # the share of the solver's time that threads could split; on one thread only

    @property
    def mean_us(self) -> float:
        return float(np.mean(self.preparation_us + self.feedback_us))


def closed_loop(
    case: str, method: str, shape: dict[str, Any], duration: float | None = None, **options: Any
) -> Cycles:
    loop = replace(LOOPS[case], duration=duration or LOOPS[case].duration)
    with timing_shared_work() as shared:
        solver = make_solver(CASES[case](**shape), method, **loop_options(loop, method) | options)
    samples = run_loop(solver, loop)
    next(samples)  # the start-up
    shared[0] = 0.0
    _, states, _, statuses, *figures = zip(*samples, strict=True)
    iterations, preparation, feedback = map(np.array, figures)
    failures = sum(not status.succeeded for status in statuses)
    share = 1e6 * shared[0] / (preparation + feedback).sum()
    return Cycles(preparation, feedback, iterations, np.array(states), failures, float(share))


def cold_solve(problem: Problem, method: str, **options: Any) -> tuple[Solution, float]:
    """The median of a second's worth of solves, and the share that threads could split."""
    with timing_shared_work() as shared:
        solver: Solver = make_solver(problem, method, **options)
    solutions: list[Solution] = []
    shared[0], deadline = 0.0, time.perf_counter() + 1.0
    while not solutions or (time.perf_counter() < deadline and len(solutions) < 21):
        solver.reset()
        solutions.append(solver.solve())
    if solutions[0].status is not Status.CONVERGED:
        raise SystemExit(f"{method} ended with {solutions[0].status}")
    share = 1e6 * float(shared[0]) / sum(solution.time_us for solution in solutions)
    return sorted(solutions, key=lambda s: s.time_us)[len(solutions) // 2], min(share, 1.0)


def projected(microseconds: float, shared: float, cores: int) -> float:
    """Amdahl's law, with no cost for the threads themselves."""
    return microseconds * (1 - shared + shared / cores)
