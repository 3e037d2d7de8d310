"""Verifies `converged` by evaluating the problem again at the point that a method returns."""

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
_FEASIBILITY_FACTOR = 3.0  # times the tolerance, which each method measures in its own way
_OPTIMALITY_FACTOR = 30.0  # times the square root of the tolerance
_NEAR_ROOT = 0.25  # in units; a root this near its interval's start is trusted
_FALSE_ROOT_FACTOR = 30.0  # times the tolerance


class StoppingTest(IntEnum):
    """The test by which a method says `converged`, which decides what is left to check."""

    KKT = 0  # it has passed `is_solved`, which tests the KKT conditions
    SCALE_FREE = 1  # its own test is scale-free, so only feasibility is checked
    APPROXIMATE = 2  # its multipliers are rough, so optimality is checked loosely too


class _FinalCheck(Struct):
    run: Run
    iterate: Routine
    stopping_test: int
    has_roots: int
    has_algebraic: int
    slopes: Matrix


def checked(
    run: Run, iterate: Routine, stopping_test: StoppingTest, has_roots: bool, has_algebraic: bool
) -> Routine:
    """Wrap `iterate` so that it runs again, up to a few times, if its answer fails the check."""
    check = _FinalCheck(
        run=run,
        iterate=iterate,
        stopping_test=stopping_test,
        has_roots=has_roots,
        has_algebraic=has_algebraic,
        slopes=np.zeros_like(run.nlp.slopes),
    )
    return bind(_solve, check)


def violates_hard_constraint(nlp: Nlp, tolerance: float) -> bool:
    """Whether a hard constraint is violated at the point last evaluated."""
    excesses = np.maximum(nlp.qp.lower, -nlp.qp.upper) / np.minimum(nlp.row_units, 1.0)
    return bool((excesses[np.isinf(nlp.qp.l1)] > tolerance).any())


def _solve(check: _FinalCheck) -> int:
    run = check.run
    tolerance, max_iterations, time_limit = run.tolerance, run.max_iterations, run.time_limit
    deadline, iterations, status = monotonic_seconds() + time_limit, 0, Status.OK.value
    for _ in range(_ROUNDS):
        status = check.iterate.run()
        iterations += max(run.iterations, 1)
        if status != Status.CONVERGED:
            break
        status = _check(check, tolerance)
        if status == Status.CONVERGED or iterations >= max_iterations:
            break
        run.tolerance *= 0.01 if status == Status.STALLED else 1.0
        run.max_iterations, run.time_limit = (
            max_iterations - iterations,
            deadline - monotonic_seconds(),
        )
    run.tolerance, run.max_iterations, run.time_limit = tolerance, max_iterations, time_limit
    run.iterations, run.has_plan = iterations, status == Status.CONVERGED
    if run.has_plan:
        run.cost = total_cost(run.nlp)
        # So that the units of a closed loop at rest do not shrink to noise.
        keep_units(run.nlp, 0.1)
    return status


@kernel
def _check(check: _FinalCheck, tolerance: float) -> int:
    nlp = check.run.nlp
    if check.stopping_test != StoppingTest.KKT:
        status = over_horizon(nlp, nlp.evaluate)
        if status != Status.OK:
            return status
        refresh_units(nlp)
        if feasibility_error(nlp) > _FEASIBILITY_FACTOR * tolerance:
            return Status.STALLED.value
    if check.stopping_test == StoppingTest.APPROXIMATE:
        find_gradient(nlp)
        if optimality_error(nlp) > _OPTIMALITY_FACTOR * math.sqrt(tolerance):
            return Status.STALLED.value
    if check.has_roots and _forget_far_roots(check):
        status = over_horizon(nlp, nlp.evaluate)
        if status != Status.OK or feasibility_error(nlp) > _FALSE_ROOT_FACTOR * tolerance:
            return Status.INTEGRATOR_FAILED.value
        copy(nlp.slopes, check.slopes)
    return Status.CONVERGED.value


@kernel
def _forget_far_roots(check: _FinalCheck) -> bool:
    """Clear the warm start of intervals that may have converged to a spurious root.

    Collocation equations have several roots, and the one that Newton finds from zero counts as
    true.
    """
    nlp, found = check.run.nlp, False
    states = nlp.x0.size - nlp.carried
    copy(check.slopes, nlp.slopes)
    for k in range(nlp.roots.shape[0]):
        is_far = check.has_algebraic != 0
        for first in range(0, 0 if is_far else nlp.roots.shape[1], states):
            for i in range(states):
                move = check.run.steps[k] * abs(nlp.roots[k, first + i])
                is_far |= move > _NEAR_ROOT * nlp.units[nlp.carried + i]
        if is_far:
            fill(nlp.slopes[k], 0.0)
            found = True
    return found
