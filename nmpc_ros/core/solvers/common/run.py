"""The limits and results of a solve, which a solver's Python and compiled code share."""

from __future__ import annotations

from nmpc_ros.core.arrays import Vector
from nmpc_ros.core.kernels.dense import largest
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.common.nlp import (
    DIVERGED,
    Nlp,
    over_horizon,
    total_cost,
    worst_violation,
)
from nmpc_ros.core.solvers.common.regrid import is_even, regrid


class Run(Struct):
    nlp: Nlp
    damping: float
    tolerance: float
    max_iterations: int
    time_limit: float
    steps: Vector
    duration: int  # the index in x of a free duration, or -1
    prepare: Routine
    prepared: int  # the status of the last preparation
    has_plan: int  # whether the iterate was solved for or given, and is not just a guess
    iterations: int
    cost: float
    violation: float


@kernel
def status_after_iteration(run: Run, status: int, deadline: float) -> int:
    """OK to go on, or why the solve ends."""
    if status != Status.OK:
        return status
    if largest(run.nlp.z) > DIVERGED:
        return Status.UNBOUNDED.value
    if run.iterations >= run.max_iterations:
        return Status.ITERATION_LIMIT.value
    return Status.TIME_LIMIT.value if monotonic_seconds() > deadline else Status.OK.value


def prepare_and_record(run: Run, first: int, last: int) -> int:
    if first and (run.duration >= 0 or not is_even(run.steps)):
        regrid(run.nlp, run.steps, run.duration)
        first = 0
    run.prepared = run.prepare.run(first, last)
    return run.prepared


def assess(run: Run) -> int:
    status = over_horizon(run.nlp, run.nlp.evaluate)
    run.cost, run.violation = total_cost(run.nlp), worst_violation(run.nlp)
    return status
