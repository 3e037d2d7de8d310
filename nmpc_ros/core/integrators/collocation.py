"""Implicit methods for small models: a Newton step on G(K, z) = 0 is one graph.

K holds the slopes at all collocation points of an interval, and z = (x, u). At the root,
dK/dz = -(∂G/∂K)⁻¹ ∂G/∂z, from the elimination that also gives the Newton step.

After the slopes, K holds the algebraic variables at those points as offsets from their guess, so
K = 0 is a cold start for both.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.integrators.explicit import advanced
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.newton import LIMITED_ITERATIONS, LONGEST_STEP, NEWTON_ITERATIONS
from nmpc_ros.core.integrators.tableau import tableau_of
from nmpc_ros.core.kernels.dense import fill
from nmpc_ros.core.kernels.graph import Graph, nothing_to_do, pattern_of
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.symbolic import solve_near_identity, solve_pivoted, symmetric
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.solution import Status

# Newton converges quadratically, so a last step this small leaves an error of about 1e-10.
_LAST_STEP = 1e-5


def collocation_equations(problem: Problem) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The symbols K, the residual G(K, z) and the end state φ(K, z)."""
    tableau = tableau_of(problem.integrator)
    state, step = problem.model.states, problem.step_symbol / problem.integrator.substeps
    model, rates = problem.model, ca.vertcat(problem.model.dynamics, problem.model.equations)
    arguments, nx = ca.vertcat(state, model.algebraic), state.numel()
    unknowns, residuals, offsets, equations = [], [], [], []
    for _ in range(problem.integrator.substeps):
        slopes = [ca.SX.sym("slope", state.numel()) for _ in tableau.b]
        for weights, slope in zip(tableau.a, slopes, strict=True):
            offsets.append(ca.SX.sym("offset", model.algebraic.numel()))
            algebraic = offsets[-1] + ca.DM(model.algebraic_guess)
            point = ca.vertcat(advanced(state, step, weights, slopes), algebraic)
            f, g = ca.vertsplit(ca.substitute(rates, arguments, point), [0, nx, rates.numel()])
            residuals.append(slope - f)
            equations.append(g)
        unknowns += slopes
        state = advanced(state, step, tableau.b, slopes)
    return ca.vertcat(*unknowns, *offsets), ca.cse(ca.vertcat(*residuals, *equations)), state


def needs_newton(problem: Problem) -> bool:
    """Algebraic variables must be solved for, even at the points of an explicit method."""
    return problem.integrator.implicit or bool(problem.model.algebraic_names)


def point_count(problem: Problem) -> int:
    return len(tableau_of(problem.integrator).b) * problem.integrator.substeps


def _solve_collocation(problem: Problem, matrix: ca.SX, right: ca.SX) -> ca.SX:
    """Solve with ∂G/∂K or its transpose. Without the algebraic variables it is an ODE's I - hJ."""
    if not problem.model.algebraic_names:
        return solve_near_identity(matrix, right)
    n = point_count(problem) * problem.model.states.numel()
    solved = solve_pivoted(matrix[n:, n:], ca.horzcat(matrix[n:, :n], right[n:, :]))
    reduced = ca.horzcat(matrix[:n, :n], right[:n, :]) - matrix[:n, n:] @ solved
    slopes = solve_near_identity(reduced[:, :n], reduced[:, n:])
    return ca.vertcat(slopes, solved[:, n:] - solved[:, :n] @ slopes)


def _relative_sizes(problem: Problem, slopes: ca.SX, change: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The relative size of a change in the slopes, and that in the algebraic variables."""
    model, points = problem.model, point_count(problem)
    scale = ca.repmat(1 + ca.fabs(model.states), points)
    n = scale.numel()
    size = problem.step_symbol * ca.norm_2(change[:n] / scale)
    if not model.algebraic_names:
        return size, ca.SX(0)
    algebraic = slopes[n:] + np.tile(model.algebraic_guess, points)
    return size, ca.norm_inf(change[n:] / (1 + ca.fabs(algebraic)))


class _Newton(Struct):
    step: Routine
    finish: Routine  # one more step with the sensitivities, where they are wanted
    lanes: int
    slopes: Matrix
    change: Vector  # the relative size of each interval's last step
    is_algebraic: int
    longest: Vector  # the longest step allowed in each interval's algebraic variables


def unrolled_collocation(intervals: Intervals) -> Integration:
    problem, z = intervals.problem, intervals.variables
    slopes, residual, end = collocation_equations(problem)
    by_slopes = ca.jacobian(residual, slopes)
    right = -ca.horzcat(residual, ca.jacobian(residual, z))
    solved = _solve_collocation(problem, by_slopes, right)
    newton_step, slopes_by_z = solved[:, 0], solved[:, 1:]
    jacobian = ca.jacobian(end, z) + ca.jacobian(end, slopes) @ slopes_by_z
    pattern = pattern_of(jacobian)

    guess = np.zeros((len(intervals.end), slopes.numel()))
    change = np.zeros(len(guess))
    longest, is_algebraic = np.zeros(len(guess)), bool(problem.model.algebraic_names)
    size, algebraic_size = _relative_sizes(problem, slopes, newton_step)

    def newton_graph(name: str) -> Graph:
        graph = intervals.graph(name)
        graph.define(slopes, guess)
        return graph

    # An interval that has converged stays fixed, so that its SIMD neighbours cannot change it.
    step, finish = newton_graph("collocation_step"), newton_graph("collocation_jacobian")
    is_done = step.read(change) < _LAST_STEP
    step.write(change, ca.if_else(is_done, 0, size + algebraic_size))
    share = ca.fmin(step.read(longest) / algebraic_size, 1) if is_algebraic else 1
    for graph, move in ((step, ca.if_else(is_done, 0, share * newton_step)), (finish, newton_step)):
        graph.write(guess, slopes + move)
        graph.write(intervals.own(intervals.end), ca.substitute(end, slopes, slopes + move))
    finish.write(intervals.own(intervals.jacobian), jacobian, pattern)

    def newton(lanes: int, last: Routine) -> Routine:
        arrays = {"slopes": guess, "change": change, "longest": longest}
        return bind(
            _integrate,
            _Newton(
                step=step.compile(lanes=lanes),
                finish=last,
                lanes=lanes,
                is_algebraic=is_algebraic,
                **arrays,
            ),
        )

    simulate, simulate_runs = (newton(lanes, nothing_to_do()) for lanes in (1, intervals.lanes))
    linearize = newton(intervals.lanes, finish.compile(lanes=intervals.lanes))

    curvature = None
    if intervals.curvature is not None:
        # With μ chosen so that L = πᵀφ + μᵀG is stationary in K, ∂²(πᵀφ)/∂z² = Tᵀ ∇²L T,
        # where T = d(K, z)/dz. φ is linear, so only μᵀG has curvature.
        graph = intervals.graph("collocation_curvature")
        graph.define(slopes, guess)
        adjoint = graph.read(intervals.own(intervals.adjoint))
        mu = ca.SX.sym("mu", slopes.numel())
        inner, _ = ca.hessian(ca.dot(mu, residual), ca.vertcat(slopes, z))
        stationary = _solve_collocation(problem, by_slopes.T, -ca.jacobian(end, slopes).T @ adjoint)
        tangent = ca.vertcat(slopes_by_z, ca.SX.eye(z.numel()))
        hessian = symmetric(
            tangent.T @ (ca.substitute(inner, mu, ca.densify(stationary)) @ tangent)
        )
        graph.write(intervals.own(intervals.curvature), hessian, pattern_of(hessian))
        curvature = graph.compile(lanes=intervals.lanes)
    return Integration(simulate, linearize, curvature, pattern, guess, simulate_runs=simulate_runs)


def _integrate(newton: _Newton, first: int, last: int) -> int:
    for k in range(first, last, newton.lanes):
        stop = min(k + newton.lanes, last)
        fill(newton.change[k:stop], math.inf)
        # A guess left by another plan may be worse than none, so a failure gets a fresh start.
        if not (
            _converge(newton, k, stop, False) or _converge(newton, k, stop, newton.is_algebraic > 0)
        ):
            return Status.INTEGRATOR_FAILED
    newton.finish.run(first, last)
    return Status.OK


@kernel
def _converge(newton: _Newton, first: int, last: int, is_limited: bool) -> bool:
    if newton.is_algebraic:
        fill(newton.longest[first:last], LONGEST_STEP if is_limited else math.inf)
    for _ in range(LIMITED_ITERATIONS if is_limited else NEWTON_ITERATIONS):
        newton.step.run(first, last)
        waiting = 0
        for k in range(first, last):
            waiting += not newton.change[k] < _LAST_STEP
        if not waiting:
            return True
    for k in range(first, last):
        if not newton.change[k] < _LAST_STEP:
            fill(newton.slopes[k], 0.0)
    return False
