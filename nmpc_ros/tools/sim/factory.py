"""The simulation, and the closed loop, of a machine of either kind."""

from __future__ import annotations

from collections.abc import Sequence

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings, SystemSimulatorSettings
from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.tools.sim.closed_loop import ClosedLoop
from nmpc_ros.tools.sim.simulator import Simulator
from nmpc_ros.tools.sim.system_loop import SystemLoop
from nmpc_ros.tools.sim.system_simulator import SystemSimulator


def make_simulator(
    settings: SimulatorSettings, now: float, engine: str, fixed: Sequence[Ellipse]
) -> Simulator | SystemSimulator:
    system = find_system(settings.robot)
    if not isinstance(system, UserSystem):
        return Simulator(settings, now, engine, fixed)
    if engine != "builtin":
        raise InputError(f"a Problem has no body for {engine}: use the simulator builtin")
    return SystemSimulator(system, settings, now)


def make_loop(scenario: Scenario, engine: str = "builtin") -> ClosedLoop | SystemLoop:
    if isinstance(scenario.simulator, SystemSimulatorSettings):
        return SystemLoop(scenario)
    return ClosedLoop(scenario, engine=engine)
