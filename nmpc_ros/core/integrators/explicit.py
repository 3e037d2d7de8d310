"""Explicit methods and discrete models, each interval unrolled into one graph."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.tableau import Tableau, tableau_of
from nmpc_ros.core.kernels.graph import pattern_of
from nmpc_ros.core.ocp.problem import Problem


def slope_at(problem: Problem, point: ca.SX) -> ca.SX:
    return ca.substitute(problem.model.dynamics, problem.model.states, point)


def advanced(start: ca.SX, step: ca.SX, weights: np.ndarray, slopes: list[ca.SX]) -> ca.SX:
    """x + h Σ w_i K_i, over the slopes known so far."""
    terms = [float(w) * slope for w, slope in zip(weights, slopes, strict=False) if w != 0]
    return start + step * sum(terms[1:], terms[0]) if terms else start


def substep_map(problem: Problem, state: ca.SX) -> ca.SX:
    """Where one substep from `state` ends."""
    if problem.model.discrete:
        return slope_at(problem, state)
    tableau: Tableau = tableau_of(problem.integrator)
    step = problem.step_symbol / problem.integrator.substeps
    slopes: list[ca.SX] = []
    for weights in tableau.a:
        slopes.append(slope_at(problem, advanced(state, step, weights, slopes)))
    return advanced(state, step, tableau.b, slopes)


def substep_count(problem: Problem) -> int:
    return 1 if problem.model.discrete else problem.integrator.substeps


def explicit_map(problem: Problem) -> ca.SX:
    """φ(x, u) as an expression."""
    state = problem.model.states
    for _ in range(substep_count(problem)):
        state = substep_map(problem, state)
    return ca.cse(state)


def unrolled_explicit(intervals: Intervals) -> Integration:
    end = explicit_map(intervals.problem)
    jacobian = ca.jacobian(end, intervals.variables)
    pattern = pattern_of(jacobian)

    simulate, linearize = intervals.graph("explicit_step"), intervals.graph("explicit_jacobian")
    for graph in (simulate, linearize):
        graph.write(intervals.own(intervals.end), end)
    linearize.write(intervals.own(intervals.jacobian), jacobian, pattern)

    curvature = None
    if intervals.curvature is not None:
        graph = intervals.graph("explicit_curvature")
        adjoint = graph.read(intervals.own(intervals.adjoint))
        hessian, _ = ca.hessian(ca.dot(adjoint, end), intervals.variables)
        graph.write(intervals.own(intervals.curvature), hessian, pattern_of(hessian))
        curvature = graph.compile(lanes=intervals.lanes)

    no_slopes = np.zeros((len(intervals.end), 0))
    return Integration(
        simulate.compile(),
        linearize.compile(lanes=intervals.lanes),
        curvature,
        pattern,
        no_slopes,
        simulate_runs=simulate.compile(lanes=intervals.lanes),
    )
