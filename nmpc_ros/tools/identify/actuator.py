"""An actuator's response to its commands, with a delay, a first-order lag and limits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array, Vector
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.struct import Struct

_STEP = 0.004  # s
_LONGEST = 5.0  # s of silence that are stepped through finely; by then all has settled


class Actuator(NamedTuple):
    delay: float = 0.05
    lag: float = 0.1
    gain: float = 1.0
    max_forward: float = math.inf
    max_reverse: float = math.inf
    rate: float = math.inf
    braking: float = math.nan  # the rate towards zero, where that differs
    deadband: float = 0.0
    timeout: float = math.inf  # of a command
    ramps: bool = False  # the rate limits the command ahead of the lag, and not the motion
    offset: float = 0.0  # of a steering angle
    wheelbase: float = 1.0


class _Response(Struct):
    steps: Vector
    targets: Vector
    values: Vector
    lag: float
    rate: float
    braking: float
    ramps: int


class Commands:
    """The time series of one input, with a zero-order hold."""

    def __init__(self, times: Array, values: Array) -> None:
        self.times, self.values = times, values
        spans = np.minimum(np.diff(times, append=math.inf), _LONGEST)
        counts = np.maximum(np.ceil(spans / _STEP).astype(int), 1)
        self._held = np.repeat(np.arange(len(times)), counts)
        self._ages = _STEP * (np.arange(counts.sum()) - (np.cumsum(counts) - counts)[self._held])
        self._grid = times[self._held] + self._ages
        steps = np.diff(self._grid, append=self._grid[-1])
        self._response = _Response(steps=steps, targets=0 * steps, values=0 * steps)
        self._respond = bind(_respond, self._response)

    def response_to(self, actuator: Actuator, stamps: Array) -> Array:
        response, wanted = self._response, self.values
        wanted = np.where(np.abs(wanted) < actuator.deadband, 0.0, actuator.gain * wanted)
        response.targets[:] = np.clip(wanted, -actuator.max_reverse, actuator.max_forward)[
            self._held
        ]
        if actuator.timeout < math.inf:
            response.targets[:] *= np.clip((actuator.timeout - self._ages) / _STEP, 0.0, 1.0)
        response.lag, response.rate, response.ramps = actuator.lag, actuator.rate, actuator.ramps
        response.braking = actuator.rate if math.isnan(actuator.braking) else actuator.braking
        self._respond.run()
        return np.interp(stamps - actuator.delay, self._grid, response.values)


def _respond(response: _Response) -> int:
    value = ramp = 0.0
    for k in range(response.steps.size):
        response.values[k], step, target = value, response.steps[k], response.targets[k]
        share = 1.0 - math.exp(-step / response.lag)
        limited = ramp if response.ramps else value
        change = target - ramp if response.ramps else share * (target - value)
        most = (response.braking if change * limited < 0.0 else response.rate) * (step + 1e-12)
        if abs(change) <= most:
            value += share * (target - value)
            ramp = target
        elif response.ramps:
            value += share * (ramp + math.copysign(most, change) / 2 - value)
            ramp += math.copysign(most, change)
        else:
            value += math.copysign(most, change)
    return 0
