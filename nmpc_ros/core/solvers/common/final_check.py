"""The last word on a status: `converged` must hold when the point returned is tried afresh."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from nmpc_ros.core.arrays import Matrix
from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.numba_internals import monotonic_seconds
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.common.nlp import Nlp, over_horizon, total_cost
from nmpc_ros.core.solvers.common.optimality import (
    feasibility_error,
    find_gradient,
    optimality_error,
)
from nmpc_ros.core.solvers.common.run import Run
from nmpc_ros.core.solvers.common.units import keep_units, refresh_units

_ROUNDS = 4
_LEEWAY = 3.0  # times the tolerance, which each method measures in its own way
_ROUGH = 30.0  # times the root of the tolerance
_NEAR = 0.25  # units; a root that keeps so near its interval's start is the one that Newton finds
_FALSE_ROOT = 30.0  # times the tolerance


class Ending(IntEnum):
    """What a method knows of the point at which it says `converged`."""

    TESTED = 0  # it has passed `is_solved`
    STATIONARY = 1  # by its own measure, which has no unit
    SETTLED = 2  # by a measure of its own, and its multipliers are only roughly right


class _Verdict(Struct):
    run: Run
    iterate: Routine
    ending: int
    has_roots: int
    has_algebraic: int
    slopes: Matrix


def checked(
    run: Run, iterate: Routine, ending: Ending, has_roots: bool, has_algebraic: bool
) -> Routine:
    """`iterate`, sent back to work for as long as its answer fails the check."""
    verdict = _Verdict(
        run=run,
        iterate=iterate,
        ending=ending,
        has_roots=has_roots,
        has_algebraic=has_algebraic,
        slopes=np.zeros_like(run.nlp.slopes),
    )
    return bind(_solve, verdict)


def breaks_a_limit(nlp: Nlp, tolerance: float) -> bool:
    """A hard one, at the point last evaluated."""
    excesses = np.maximum(nlp.qp.lower, -nlp.qp.upper) / np.minimum(nlp.row_units, 1.0)
    return bool((excesses[np.isinf(nlp.qp.l1)] > tolerance).any())


def _solve(verdict: _Verdict) -> int:
    run = verdict.run
    tolerance, most, time_limit = run.tolerance, run.max_iterations, run.time_limit
    deadline, iterations, status = monotonic_seconds() + time_limit, 0, Status.OK.value
    for _ in range(_ROUNDS):
        status = verdict.iterate.run()
        iterations += max(run.iterations, 1)
        if status != Status.CONVERGED:
            break
        status = _check(verdict, tolerance)
        if status == Status.CONVERGED or iterations >= most:
            break
        run.tolerance *= 0.01 if status == Status.STALLED else 1.0
        run.max_iterations, run.time_limit = most - iterations, deadline - monotonic_seconds()
    run.tolerance, run.max_iterations, run.time_limit = tolerance, most, time_limit
    run.iterations, run.has_plan = iterations, status == Status.CONVERGED
    if run.has_plan:
        run.cost = total_cost(run.nlp)
        keep_units(run.nlp, 0.1)  # a loop that comes to rest must not take ripples for its scale
    return status


@kernel
def _check(verdict: _Verdict, tolerance: float) -> int:
    nlp = verdict.run.nlp
    if verdict.ending != Ending.TESTED:
        status = over_horizon(nlp, nlp.evaluate)
        if status != Status.OK:
            return status
        refresh_units(nlp)
        if feasibility_error(nlp) > _LEEWAY * tolerance:
            return Status.STALLED.value
    if verdict.ending == Ending.SETTLED:
        find_gradient(nlp)
        if optimality_error(nlp) > _ROUGH * math.sqrt(tolerance):
            return Status.STALLED.value
    if verdict.has_roots and _forget_far_roots(verdict):
        status = over_horizon(nlp, nlp.evaluate)
        if status != Status.OK or feasibility_error(nlp) > _FALSE_ROOT * tolerance:
            return Status.INTEGRATOR_FAILED.value
        copy(nlp.slopes, verdict.slopes)
    return Status.CONVERGED.value


@kernel
def _forget_far_roots(verdict: _Verdict) -> bool:
    """Collocation equations have several roots. The true one is found with no guess to mislead."""
    nlp, found = verdict.run.nlp, False
    states = nlp.x0.size - nlp.carried
    copy(verdict.slopes, nlp.slopes)
    for k in range(nlp.roots.shape[0]):
        is_far = verdict.has_algebraic != 0
        for first in range(0, 0 if is_far else nlp.roots.shape[1], states):
            for i in range(states):
                move = verdict.run.steps[k] * abs(nlp.roots[k, first + i])
                is_far |= move > _NEAR * nlp.units[nlp.carried + i]
        if is_far:
            fill(nlp.slopes[k], 0.0)
            found = True
    return found
