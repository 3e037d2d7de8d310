"""How a solve from a guess ended, in terms that fit our solvers and their peers."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, NamedTuple

from nmpc_ros import Status
from nmpc_ros.core.arrays import Array

if TYPE_CHECKING:  # a peer's process need not load the solvers
    from nmpc_ros.core.solvers.common.solver import Solver


class Attempt(NamedTuple):
    """The plan is there only if the solver claims to have converged."""

    status: str
    plan: tuple[Array, Array] | None = None
    cost: float | None = None
    iterations: int | None = None
    microseconds: float = math.inf


def cold_solve(solver: Solver, states: Array, inputs: Array) -> Attempt:
    solver.reset(states, inputs)
    started = time.perf_counter()
    solution = solver.solve()
    microseconds = 1e6 * (time.perf_counter() - started)
    plan = (solution.states, solution.inputs) if solution.status is Status.CONVERGED else None
    return Attempt(str(solution.status), plan, solution.cost, solution.iterations, microseconds)
