"""A system's solver in the cycle."""

from __future__ import annotations

import time
from collections.abc import Iterator

from nmpc_ros.control.optimiser import Plan, PlanKeeping, cycle_solver
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.timing import Timing
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.robots.user_system import UserSystem


class SystemOptimiser(PlanKeeping):
    def __init__(self, system: UserSystem, settings: ControllerSettings, real_time: bool) -> None:
        self._solver = cycle_solver(system.problem, settings, real_time, tolerance=1e-4)
        self._shifts = settings.period == settings.step
        self.reset()

    def tune(self, settings: ControllerSettings) -> None:
        if self._solver.one_step:
            self._solver.damping = settings.damping

    def forget(self) -> None:
        self.has_plan = False

    def reset(self) -> None:
        self.forget()
        self.timing, self._preparing = Timing(), 0.0

    def prepare(self, state: Array, last_command: Array, *, is_routine: bool) -> None:
        solver, started = self._solver, time.perf_counter()
        solver.previous_input = last_command
        if not self.has_plan:
            solver.reset(state)
        solver.prepare(shift=is_routine and self._shifts)
        self.has_plan = True
        self._preparing += time.perf_counter() - started

    def attempts(self, start: float, state: Array) -> Iterator[tuple[Status, Plan]]:
        solver, started = self._solver, time.perf_counter()
        status, _ = solver.feedback(state)
        self.timing.add(self._preparing, time.perf_counter() - started)
        self._preparing = 0.0
        yield status, Plan(start, solver.states.copy(), solver.inputs.copy())
