"""Integrates a problem's model outside any solver, to check a plan."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Array, Matrix
from nmpc_ros.core.integrators.build import build_integration
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.kernels.dense import copy
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.solution import Status


class _Chain(Struct):
    simulate: Routine
    z: Matrix
    end: Matrix


class Stepper:
    def __init__(self, problem: Problem) -> None:
        self._nx = nx = problem.model.states.numel()
        horizon, nz = problem.horizon, nx + problem.model.inputs.numel()
        z, end = np.zeros((horizon + 1, nz)), np.zeros((horizon, nx))
        jacobian = np.zeros((horizon, nx, nz))
        self._data = Intervals(problem, problem.steps, z, end, jacobian, end, None)
        self._integration = build_integration(self._data)
        self._chain = bind(_chain, _Chain(simulate=self._integration.simulate, z=z, end=end))

    def forget(self) -> None:
        """Clear the integrator's warm start, which affects the last digits of later results."""
        self._integration.slopes[:] = 0.0

    def roll_out(self, state: Array, inputs: Array) -> Array:
        """The states over the whole horizon; NaN if integration fails."""
        data, nx = self._data, self._nx
        data.z[0, :nx], data.z[:-1, nx:] = state, inputs
        failed = self._chain.run()
        return np.full_like(data.z[:, :nx], np.nan) if failed else data.z[:, :nx].copy()


def _chain(chain: _Chain) -> int:
    for k in range(chain.end.shape[0]):
        if chain.simulate.run(k, k + 1) != Status.OK:
            return Status.INTEGRATOR_FAILED
        copy(chain.z[k + 1][: chain.end.shape[1]], chain.end[k])
    return Status.OK
