"""A simulated system: its plant, and noise on what is measured."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings, SystemSimulatorSettings
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import values
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.tools.sim.simulation import Simulation
from nmpc_ros.tools.sim.system_plant import SystemPlant


class SystemSimulator(Simulation[Reading]):
    def __init__(self, system: UserSystem, settings: SimulatorSettings, now: float) -> None:
        super().__init__(system, settings, now)
        self._system, self._first = system, now
        state = np.array(settings.start or system.problem.initial_state)
        if system.quaternion and not state[system.quaternion].any():
            raise InputError("the first state's quaternion is zero: make qw 1")
        self._plant = SystemPlant(system, state)
        self._random = np.random.default_rng(settings.seed)
        self.tune(settings)

    def tune(self, settings: SimulatorSettings) -> None:
        assert isinstance(settings, SystemSimulatorSettings)
        super().tune(settings)
        self._system.tune(settings.tuning)
        self._noise = np.array(values(settings)["noise.states"])

    def sense(self, truth: Reading) -> Reading:
        noisy = truth.values + self._noise * self._random.standard_normal(len(self._noise))
        measured, sensed = self._system.wiring.measured, np.full(len(noisy), math.nan)
        sensed[measured] = noisy[measured]
        return Reading(truth.stamp, sensed)

    def _truth(self, stamp: float) -> Reading:
        return Reading(stamp, self._plant.state)

    def _longest_step(self) -> float:
        """The safe action is a feedback."""
        return self._system.problem.step

    def _move(self, command: list[float], since: float, until: float) -> None:
        self._plant.advance(command, since - self._first, until - self._first)
