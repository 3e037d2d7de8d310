"""The arrays that an integrator works on, and the routines that it provides."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.graph import Graph
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.ocp.problem import Problem


@dataclass(frozen=True)
class Intervals:
    """The arrays of x⁺ = φ(x, u), a row for each interval.

    The first `skip` entries along every axis belong to the caller, and are left alone.
    """

    problem: Problem
    steps: Array
    z: Array  # (x, u)
    end: Array  # φ
    jacobian: Array  # ∂φ/∂z
    adjoint: Array  # π
    curvature: Array | None  # ∂²(πᵀφ)/∂z², where wanted
    skip: int = 0
    lanes: int = 1  # SIMD lanes; more than 1 where many intervals are integrated at once

    @property
    def variables(self) -> ca.SX:
        return ca.vertcat(self.problem.model.states, self.problem.model.inputs)

    def own(self, array: Array) -> Array:
        """The model's part of one of the arrays."""
        return array[(slice(None), *[slice(self.skip, None)] * (array.ndim - 1))]

    def graph(self, name: str, states: Array | None = None) -> Graph:
        """A graph in which the model's symbols have their values."""
        model, graph = self.problem.model, Graph(name)
        own_states, inputs = np.hsplit(self.own(self.z), [model.states.numel()])
        graph.define(model.states, own_states if states is None else states)
        graph.define(model.inputs, inputs)
        graph.define(self.problem.step_symbol, self.steps)
        for parameter in self.problem.parameters:
            graph.define(parameter.expression, parameter.storage["value"])
        return graph


@dataclass(frozen=True)
class Integration:
    """Routines over independent intervals. They return OK or INTEGRATOR_FAILED."""

    simulate: Routine  # writes `end`
    linearize: Routine  # writes `end` and `jacobian`
    curvature: Routine | None  # writes `curvature`, at the point last linearised
    pattern: Array  # of the model's part of `jacobian`
    slopes: Array  # its warm start, a row for each interval: shift it with the plan, or zero it
    shift: Routine | None = None  # shifts any other warm-start data
    correction: Array | None = None  # with inexact Jacobians, to add to the cost's gradient
    # Like `simulate`, but quicker for many intervals and slower for one.
    simulate_runs: Routine | None = None
    roots: Array | None = None  # an implicit method's slopes, where `slopes` holds something else
