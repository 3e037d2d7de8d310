"""Moving-horizon estimation in the control cycle.

The Kalman filter still rejects outliers, estimates the offset and predicts. The measurements that
it accepts go to the moving-horizon estimator, whose estimate then replaces the filter's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.control.estimator import Estimator
from nmpc_ros.control.kalman import MOST_REJECTIONS
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.estimation.moving_horizon import MovingHorizonEstimator
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.robots.controlled_system import ControlledSystem

_ITERATIONS = 5  # per sample; the next sample continues from there


class HorizonEstimator(Estimator):
    def __init__(self, system: ControlledSystem, window: int) -> None:
        problem, sensing = system.problem, system.sensing
        states = problem.model.states.nonzeros()
        lower, upper = (np.broadcast_to(limit, len(states)) for limit in sensing.bounds)
        given = [problem.step_symbol, *(parameter.expression for parameter in problem.parameters)]
        self._window = MovingHorizonEstimator(
            problem.model,
            [states[index] for index in sensing.measured],
            window=window,
            step=problem.step,
            integrator=replace(problem.integrator, lifted=False),
            measurement_noise=sensing.measurement_noise,
            process_noise=sensing.process_noise,
            initial_state=problem.initial_state,
            parameters=ca.vertcat(*given),
            constraints=[
                *(x >= limit for x, limit in zip(states, lower, strict=True) if limit > -np.inf),
                *(x <= limit for x, limit in zip(states, upper, strict=True) if limit < np.inf),
            ],
            max_iterations=_ITERATIONS,
        )
        self._no_measurement = np.full(len(sensing.measured), np.nan)
        super().__init__(system)

    def tune(self) -> None:
        super().tune()
        problem, sensing = self._system.problem, self._system.sensing
        share = np.sqrt(problem.step) if problem.model.discrete else 1.0
        self._window.set_noise(
            measurement_noise=sensing.measurement_noise, process_noise=share * sensing.process_noise
        )

    def update(self, stamp: float, measurement: ArrayLike) -> None:
        self._was_rejecting = self._filter.rejections >= MOST_REJECTIONS
        super().update(stamp, measurement)

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        self._follow_filter()

    def _refine(self) -> None:
        ekf = self._filter
        has_accepted_again = (self._was_rejecting & (ekf.rejections == 0)).any()
        if has_accepted_again or ekf.piece_count > len(ekf.pieces):
            self._follow_filter()
            return
        unwrapped = ekf.predicted[ekf.measured] + ekf.innovation
        accepted = np.where(ekf.rejections > 0, np.nan, unwrapped)
        # An empty sample marks each change of command between two measurements.
        pieces = ekf.pieces[: ekf.piece_count] if ekf.piece_count else 0 * ekf.pieces[:1]
        for number, piece in enumerate(pieces, start=1):
            sample = accepted if number == len(pieces) else self._no_measurement
            if not self._sample(sample, piece[0], piece[1:]):
                self._follow_filter()
                return
        self.state[:] = self._estimate

    def _reinitialise(self) -> None:
        super()._reinitialise()
        self._follow_filter()

    def _follow_filter(self) -> None:
        self._window.reset(self.state, np.sqrt(np.abs(np.diag(self._filter.covariance)[:-1])))
        self._sample(self._no_measurement, 0.0, self._system.rest)

    def _sample(self, measurement: ArrayLike, duration: float, inputs: ArrayLike) -> bool:
        problem = self._system.problem
        values = np.concatenate([[problem.step], *(p.value[0] for p in problem.parameters)])
        estimate = self._window.update(measurement, inputs, step=duration, parameters=values)
        self._estimate = estimate.state
        return estimate.status <= Status.TIME_LIMIT


def make_estimator(system: ControlledSystem, settings: ControllerSettings) -> Estimator:
    if settings.estimator.method == "kalman":
        return Estimator(system)
    return HorizonEstimator(system, settings.estimator.window)
