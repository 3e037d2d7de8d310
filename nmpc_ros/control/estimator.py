"""An extended Kalman filter on the controlled system's own model, with outlier rejection."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.control.kalman import empty_filter, predict, update
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpoint, Checkpointed
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.robots.controlled_system import ControlledSystem

LONGEST_GAP = 1.0  # s; after a longer silence the old estimate is worth nothing
# This many consistent outliers, over this many seconds, are taken as a real jump in pose.
_JUMP_COUNT, _JUMP_TIME = 3, 0.06


class Estimator(Checkpointed):
    """Holds the estimate at the last measurement, and the commands that act from then on."""

    _checkpointed = (
        "_filter.stamp _filter.state _filter.covariance _filter.rejections _filter.first_sample"
    )

    def __init__(self, system: ControlledSystem) -> None:
        self._system, self._filter = system, empty_filter(system)
        self.longest_gap = LONGEST_GAP
        self._predict, self._update = bind(predict, self._filter), bind(update, self._filter)
        self.state: Array = self._filter.state[:-1]
        self.jumps = self.outliers = 0
        self.tune()
        self.reset()

    @property
    def stamp(self) -> float:
        """The time of the last accepted measurement."""
        return self._filter.stamp

    @property
    def offset(self) -> float:
        """The estimated constant disturbance on the system's `offset_input`."""
        return float(self._filter.state[-1])

    def tune(self) -> None:
        ekf, sensing = self._filter, self._system.sensing
        ekf.most_offset, is_on = sensing.most_offset, sensing.most_offset > 0
        ekf.steady_range = sensing.steady_range
        self._first_offset_noise, drift = (is_on * noise for noise in sensing.offset_noise)
        ekf.measurement_noise[:] = sensing.measurement_noise
        ekf.process_noise[:] = *sensing.process_noise, drift
        if not is_on:
            ekf.state[-1] = ekf.covariance[-1] = ekf.covariance[:, -1] = 0.0

    def reset(self) -> None:
        ekf = self._filter
        ekf.stamp = ekf.starts[0] = -math.inf
        ekf.commands[0], ekf.count = self._system.rest, 1
        ekf.state[-1] = ekf.slopes[:] = ekf.rejections[:] = 0.0
        self._recent_outliers: list[tuple[float, Array]] = []

    def assume_until_now(self, command: Array) -> None:
        """Set the command that acted before the first recorded one."""
        self._filter.commands[0] = command

    def record(self, start: float, command: Array) -> None:
        """Note a command that will act from the time `start`."""
        ekf = self._filter
        if ekf.count == len(ekf.starts):
            spent = max(int(ekf.starts.searchsorted(ekf.stamp, "right")) - 1, ekf.count // 8)
            ekf.count -= spent
            ekf.starts[1 : ekf.count], ekf.commands[: ekf.count] = (
                ekf.starts[spent + 1 :],
                ekf.commands[spent:],
            )
        count = ekf.count
        ekf.starts[count], ekf.commands[count], ekf.count = (
            max(start, ekf.starts[count - 1]),
            command,
            count + 1,
        )

    def amend(self, command: Array) -> None:
        """Replace the last recorded command."""
        self._filter.commands[self._filter.count - 1] = command

    def checkpoint(self) -> Checkpoint:
        ekf = self._filter
        starts = ekf.starts[: ekf.count]
        recent = slice(max(int(starts.searchsorted(ekf.stamp - LONGEST_GAP)) - 1, 0), ekf.count)
        return super().checkpoint() | {"sent": (starts[recent].copy(), ekf.commands[recent].copy())}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        for start, command in zip(*checkpoint["sent"], strict=True):
            self.record(start, command)

    def update(self, stamp: float, measurement: ArrayLike) -> None:
        """Stamps must not decrease. NaN marks a missing entry, except after `longest_gap`."""
        ekf = self._filter
        ekf.time, ekf.measurement[:] = stamp, measurement
        if stamp - ekf.stamp >= self.longest_gap:
            self._reinitialise()
        elif self._update.run():
            self._recent_outliers.clear()
            self._refine()
        else:
            self._note_outlier(
                stamp, np.array([ekf.innovation, ekf.measurement])[:, ekf.is_pose > 0]
            )

    def start_from(self, stamp: float, measurement: ArrayLike) -> None:
        self._filter.time, self._filter.measurement[:] = stamp, measurement
        self._reinitialise()

    def predict(self, time: float) -> Array:
        """The state at `time`, including the effect of commands in flight; NaN on failure."""
        self._filter.time = time
        self._predict.run()
        return self._filter.predicted[:-1].copy()

    def _refine(self) -> None:
        """Called after each accepted measurement."""
        self._keep_within_bounds()

    def _keep_within_bounds(self) -> None:
        lower, upper = self._system.sensing.bounds
        np.minimum(np.maximum(self.state, lower), upper, out=self.state)

    def _note_outlier(self, stamp: float, signs: Array) -> None:
        """Outliers are consistent if either the pose or its innovation hardly changes."""
        self.outliers += 1
        if self._recent_outliers:
            change = np.abs(signs - self._recent_outliers[-1][1])
            is_steady = np.minimum(change, np.abs(change - math.tau)) < 0.2
            if not is_steady.all(axis=1).any():
                self._recent_outliers.clear()
        self._recent_outliers.append((stamp, signs))
        if (
            len(self._recent_outliers) >= _JUMP_COUNT
            and stamp - self._recent_outliers[0][0] >= _JUMP_TIME
        ):
            self._reinitialise()

    def _reinitialise(self) -> None:
        ekf, measured = self._filter, self._filter.measured
        sigma = ekf.process_noise.copy()
        self.state[:], sigma[-1] = self._system.problem.initial_state, self._first_offset_noise
        ekf.first_sample = ekf.time
        ekf.state[measured], sigma[measured] = ekf.measurement, ekf.measurement_noise
        implausible = measured[(ekf.is_pose == 0) & (np.abs(ekf.measurement) > ekf.max_plausible)]
        ekf.state[implausible], sigma[implausible] = 0.0, 0.1
        self._keep_within_bounds()
        self.jumps += ekf.stamp > -math.inf
        ekf.covariance[:], ekf.stamp = np.diag(sigma**2), ekf.time
        self._recent_outliers.clear()
