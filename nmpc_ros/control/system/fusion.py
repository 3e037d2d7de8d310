"""Feeds one estimator from topics that each give some of the states, with different delays."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from nmpc_ros.control.estimator import Estimator
from nmpc_ros.control.supervisor import NO_DATA, staleness
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.robots.reading import ANGLES, Reading
from nmpc_ros.robots.user_system import UserSystem

_MOST_REMEMBERED = 4096  # readings


class Fusion(Checkpointed):
    _checkpointed = "_latest _stamps"

    def __init__(self, system: UserSystem, estimator: Estimator) -> None:
        self._system, self._estimator, names = system, estimator, system.model.state_names
        self._measured = np.array(system.wiring.measured)
        self._angles = [index for index, name in enumerate(names) if name in ANGLES]
        self.reset()

    def reset(self) -> None:
        self._latest = self._system.problem.initial_state.copy()
        self._stamps = np.full(len(self._latest), -math.inf)
        self._topics = np.full(len(self._latest), "", object)
        # The state's cumulative change under the model alone, at each stamp.
        self._motion: deque[tuple[float, Array]] = deque(maxlen=_MOST_REMEMBERED)

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Restore the estimator first."""
        super().restore(checkpoint)
        self._motion.append((self._estimator.stamp, np.zeros(len(self._latest))))

    def take(self, reading: Reading, timeout: float) -> None:
        """A state's value is ignored unless it is newer than that state's last."""
        estimator, stamp = self._estimator, reading.stamp
        is_new = ~np.isnan(reading.values) & (stamp > self._stamps)
        if not is_new.any():
            return
        values = self._continued(np.where(is_new, reading.values, np.nan), reading.topic)
        self._latest[is_new], self._stamps[is_new] = values[is_new], stamp
        self._topics[is_new] = reading.topic
        time = max(stamp, estimator.stamp)
        is_running = time - estimator.stamp < estimator.longest_gap
        if is_running and time - stamp <= timeout:
            moved = self._motion[-1][1] + estimator.predict(time) - estimator.state
            if is_running := bool(np.isfinite(moved).all()):
                self._motion.append((time, moved))
                estimator.update(time, (values + moved - self._moved_by(stamp))[self._measured])
                is_running = estimator.stamp == time
        if not is_running and time - self._stamps[self._measured].min() <= timeout:
            estimator.start_from(time, self._latest[self._measured])
            self._motion.clear()
            self._motion.append((time, np.zeros(len(values))))
        if (quaternion := self._system.quaternion) and self._motion:
            estimator.state[quaternion] /= np.linalg.norm(estimator.state[quaternion]) or 1.0

    def fault(self, now: float, timeout: float) -> str:
        """Why a measured state is missing or too old, or an empty string."""
        stamps, system = self._stamps[self._measured], self._system
        if np.isinf(stamps).all():
            return staleness(" or ".join(system.wiring.topics), math.inf, timeout)
        if len(missing := self._measured[np.isinf(stamps)]):
            names = ", ".join(system.model.state_names[index] for index in missing)
            return f"{NO_DATA} for {names}: if no sensor measures it, remove it from `measured`"
        oldest = self._measured[stamps.argmin()]
        fault = staleness(self._topics[oldest], now - stamps.min(), timeout)
        if not fault and not now - self._estimator.stamp <= timeout:
            return "the states' stamps are too far apart: check use_sim_time and the clocks"
        is_alone = fault and now - stamps.max() <= timeout
        return f"{fault}, for {system.model.state_names[oldest]}" if is_alone else fault

    def _continued(self, values: Array, topic: str) -> Array:
        """Unwrap angles and choose the quaternion's sign, so that the attitude is continuous."""
        if quaternion := self._system.quaternion:
            turn = values[quaternion]
            sign = -1.0 if turn @ self._latest[quaternion] < 0 else 1.0
            values[quaternion] = sign * turn / np.linalg.norm(turn)
        if topic == "odom":
            angles = self._angles
            values[angles] -= math.tau * np.round((values - self._latest)[angles] / math.tau)
        return values

    def _moved_by(self, stamp: float) -> Array:
        """The model's cumulative motion at `stamp`, used to bring a late reading up to date."""
        later, after = self._motion[-1]
        for earlier, before in reversed(self._motion):
            if earlier <= stamp:
                share = (stamp - earlier) / (later - earlier) if later > earlier else 0.0
                return before + share * (after - before)
            later, after = earlier, before
        return after
