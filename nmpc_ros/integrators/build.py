"""Pick the implementation of a problem's integrator."""

from __future__ import annotations

import casadi as ca

from nmpc_ros.integrators.collocation import unrolled_collocation
from nmpc_ros.integrators.explicit import unrolled_explicit
from nmpc_ros.integrators.intervals import Integration, Intervals
from nmpc_ros.integrators.looped import looped
from nmpc_ros.integrators.tableau import tableau_of

# A graph takes about a second to compile for each 10,000 operations.
_MOST_OPERATIONS = 25_000


def build_integration(intervals: Intervals) -> Integration:
    problem = intervals.problem
    if problem.model.discrete:
        return unrolled_explicit(intervals)
    tableau = tableau_of(problem.integrator)
    if _unrolled_size(intervals) > _MOST_OPERATIONS:
        return looped(intervals)
    return unrolled_explicit(intervals) if tableau.explicit else unrolled_collocation(intervals)


def _unrolled_size(intervals: Intervals) -> float:
    """A rough count of the operations in one interval with its sensitivities."""
    problem, nz = intervals.problem, intervals.variables.numel()
    tableau, f = tableau_of(problem.integrator), problem.model.dynamics
    nonzeros = ca.jacobian_sparsity(f, intervals.variables).nnz()
    size = len(tableau.b) * (3 * ca.n_nodes(f) + 2 * nonzeros * nz)
    if not tableau.explicit:
        unknowns = len(tableau.b) * f.numel()
        size += unknowns**2 * (unknowns / 3 + nz)
    return float(size * problem.integrator.substeps)
