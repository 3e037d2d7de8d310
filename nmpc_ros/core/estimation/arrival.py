"""The arrival cost, which sums up the samples that have left the window as a prior on its start.

It is a square-root Kalman filter, linearised along the window's own estimates. On a linear model
without active constraints, the window therefore loses nothing by moving on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.estimation.noise import triangular
from nmpc_ros.core.estimation.window import Window
from nmpc_ros.core.integrators.build import build_integration
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.ocp.solution import Status


class Belief(NamedTuple):
    mean: Array
    root: Array  # of the covariance, lower triangular

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.mean).all() and np.isfinite(self.root).all())

    def noise_to_reach(self, state: Array) -> Array:
        """The smallest w that brings mean + root w as close to `state` as possible."""
        sizes = np.abs(self.root).sum(axis=1) + np.finfo(float).tiny
        wanted = np.where(sizes > np.finfo(float).tiny, state - self.mean, 0.0) / sizes
        result: Array = np.linalg.lstsq(self.root / sizes[:, None], wanted, rcond=1e-8)[0]
        return result


class StageFilter:
    """Prediction and Kalman steps over single stages of a window, outside its solver."""

    def __init__(self, window: Window) -> None:
        problem, count = window.problem, window.residual.numel()
        horizon, size = problem.horizon, window.noise.numel()
        width = size + problem.model.inputs.numel()
        z, end = np.zeros((horizon + 1, width)), np.zeros((horizon, size))
        jacobian = np.zeros((horizon, size, width))
        self._intervals = Intervals(problem, problem.steps, z, end, jacobian, end, None)
        self._integration = build_integration(self._intervals)
        self._residuals = np.zeros((horizon, count))
        self._slopes = np.zeros((horizon, count, size))
        graph = self._intervals.graph("measurement")
        graph.write(self._residuals, window.residual)
        graph.write(self._slopes, window.residual_slopes())
        self._measure = graph.compile()
        self._roots = np.eye(count + size, count + 2 * size)
        self._roots[count:] = 0.0

    def forget(self) -> None:
        self._integration.slopes[:] = 0.0

    def next_state(self, stage: int, state: Array, inputs: Array) -> Array:
        """Integrate over one stage. The result is NaN if the integrator fails."""
        self._place(stage, state, inputs)
        has_failed = self._integration.simulate.run(stage, stage + 1) != Status.OK
        return np.full_like(state, np.nan) if has_failed else self._intervals.end[stage].copy()

    def next_belief(self, stage: int, belief: Belief, state: Array, inputs: Array) -> Belief:
        """Update with the stage's sample and predict the next stage, linearised at the point."""
        self._place(stage, state, inputs)
        if self._integration.linearize.run(stage, stage + 1) != Status.OK:
            return Belief(np.full_like(state, np.nan), belief.root)
        self._measure.run(stage, stage + 1)
        H, jacobian = self._slopes[stage], self._intervals.jacobian[stage]
        (count, size), offset, roots = H.shape, belief.mean - state, self._roots
        F, G = jacobian[:, :size], jacobian[:, size : 2 * size]
        with np.errstate(all="ignore"):
            # [I, H L, 0; 0, F L, G] is a root of the joint covariance of residual and next state.
            roots[:count, count:-size] = H @ belief.root
            roots[count:, count:-size], roots[count:, -size:] = F @ belief.root, G
            joint = triangular(roots)
            if not np.isfinite(joint).all():
                return Belief(np.full_like(state, np.nan), belief.root)
            innovation = np.linalg.solve(joint[:count, :count], self._residuals[stage] + H @ offset)
            mean = self._intervals.end[stage] + F @ offset - G @ inputs[:size]
            return Belief(mean - joint[count:, :count] @ innovation, joint[count:, count:])

    def _place(self, stage: int, state: Array, inputs: Array) -> None:
        point = self._intervals.z[stage]
        point[: len(state)], point[len(state) :] = state, inputs
