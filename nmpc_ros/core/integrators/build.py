"""Pick the implementation of a problem's integrator."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from nmpc_ros.core.integrators.collocation import needs_newton, unrolled_collocation
from nmpc_ros.core.integrators.explicit import unrolled_explicit
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.looped import looped
from nmpc_ros.core.integrators.substeps import linearize_by_substeps
from nmpc_ros.core.integrators.tableau import tableau_of

# A graph takes about a second to compile for each 10,000 operations.
_MAX_OPERATIONS = 25_000


def build_integration(intervals: Intervals) -> Integration:
    problem = intervals.problem
    if problem.model.discrete:
        return unrolled_explicit(intervals)
    if _unrolled_size(intervals) > _MAX_OPERATIONS:
        if needs_newton(problem) or _substep_size(intervals) > _MAX_OPERATIONS:
            return looped(intervals)
        return replace(looped(intervals), linearize=linearize_by_substeps(intervals))
    return (
        unrolled_collocation(intervals) if needs_newton(problem) else unrolled_explicit(intervals)
    )


def _substep_size(intervals: Intervals) -> float:
    """A rough count of the operations in one explicit substep with one sensitivity column."""
    f, points = intervals.problem.model.dynamics, len(tableau_of(intervals.problem.integrator).b)
    nonzeros = ca.jacobian_sparsity(f, intervals.variables).nnz()
    return float(points * (3 * ca.n_nodes(f) + 2 * nonzeros))


def _unrolled_size(intervals: Intervals) -> float:
    """A rough count of the operations in one interval with its sensitivities."""
    problem, nz = intervals.problem, intervals.variables.numel()
    tableau, model = tableau_of(problem.integrator), problem.model
    f = ca.vertcat(model.dynamics, model.equations)
    nonzeros = ca.jacobian_sparsity(f, ca.vertcat(intervals.variables, model.algebraic)).nnz()
    size = len(tableau.b) * (3 * ca.n_nodes(f) + 2 * nonzeros * nz)
    if needs_newton(problem):
        unknowns, algebraic = len(tableau.b) * model.states.numel(), model.algebraic.numel()
        size += unknowns**2 * (unknowns / 3 + nz)
        size += len(tableau.b) * 3 * algebraic**2 * (algebraic + unknowns + nz)
    return float(size * problem.integrator.substeps)
