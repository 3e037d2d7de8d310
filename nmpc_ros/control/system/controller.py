"""The control cycle of a user's system, which follows the references of its own problem."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from nmpc_ros.control.cycle import DEAD_RECKONING, Cycle
from nmpc_ros.control.estimator import LONGEST_GAP
from nmpc_ros.control.health import Health
from nmpc_ros.control.horizon_estimator import make_estimator
from nmpc_ros.control.optimiser import BaseOptimiser, Plan
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import GRACE, Command, Supervisor
from nmpc_ros.control.system.fusion import Fusion
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.navigation.goal_checker import SystemGoalChecker
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.references import References
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.user_system import UserSystem

_JITTER = 0.1  # of a period; a cycle further off its time resamples the reference trajectory


class SystemOptimiser(BaseOptimiser):
    def prepare(self, state: Array, last_command: Array, *, is_routine: bool) -> None:
        solver, started = self._solver, time.perf_counter()
        solver.previous_input = last_command
        if not self.has_plan:
            solver.reset(state)
        solver.prepare(shift=is_routine and self._shifts)
        self.has_plan = True
        self._preparing += time.perf_counter() - started

    def attempts(self, start: float, state: Array) -> Iterator[tuple[Status, Plan]]:
        status = self._feedback(state)
        yield status, Plan(start, self._solver.states.copy(), self._solver.inputs.copy())


class SystemSupervisor(Supervisor):
    """Keeps commands within the input limits, and applies the user's safe action."""

    def __init__(self, system: UserSystem, settings: ControllerSettings) -> None:
        self._system = system
        super().__init__(system, settings, max(GRACE, 1.5 * settings.period))

    def forget(self) -> None:
        super().forget()
        self._last_safe: Array | None = None

    def safe_action(self, state: Array | None) -> Array | None:
        """If the action needs an unknown state, its last value is held. At first that is None."""
        if (action := self._system.safe_action(state)) is not None:
            self._last_safe = action
        return None if self._last_safe is None else self._system.within_limits(self._last_safe)

    def brake(self, start: float, last_command: Array, state: Array | None) -> Command:
        action = self.safe_action(state)
        action = self._system.rest if action is None else action
        return Command(action, action)

    def _check(self, plan: Plan) -> Command:
        self.safe_action(plan.states[0])  # remembered in case the state is lost in the next cycle
        # The QP meets its bounds to a tolerance; an actuator gets them exactly.
        command = self._system.within_limits(plan.inputs[0])
        return Command(command, command)


class SystemController(Cycle):
    _optimiser: SystemOptimiser
    _supervisor: SystemSupervisor
    _checkpointed = f"{Cycle._checkpointed} references _fusion _settling"
    _logged_revision = -1

    def __init__(
        self, system: UserSystem, settings: ControllerSettings, *, real_time: bool = True
    ) -> None:
        self.system: UserSystem = system
        system.tune(settings.tuning)
        self._optimiser = SystemOptimiser(system.problem, settings, real_time, tolerance=1e-4)
        self._estimator = make_estimator(system, settings)
        self._supervisor = SystemSupervisor(system, settings)
        self._fusion, self._settling = Fusion(system, self._estimator), SystemGoalChecker(system)
        self.references = References(system)
        super().__init__(settings, real_time)

    def tune(self, settings: ControllerSettings) -> None:
        super().tune(settings)
        self._estimator.longest_gap = max(LONGEST_GAP, 2 * settings.odometry_timeout)
        self._dead_reckoning = max(DEAD_RECKONING, 2 * settings.odometry_timeout)

    def reset(self) -> None:
        self.references.reset(self.settings.tuning)
        super().reset()

    def restart(self) -> None:
        super().restart()
        self.mode, self.reason, self.is_silent = Mode.WAITING, "", True
        self._fusion.reset()
        self._settling.reset()
        self.references.restart()

    def observe(self, measurement: Reading) -> None:
        self.listener(("measurement", measurement))
        self._fusion.take(measurement, self.settings.odometry_timeout)
        if self.is_silent and self._estimator.stamp > -math.inf:
            # Nothing has been sent yet, so assume that the safe action has been acting.
            self._last_command, _ = self._supervisor.brake(
                measurement.stamp, self._last_command, self._estimator.state
            )
            self._estimator.assume_until_now(self._last_command)
            self.is_silent = False

    def command(self, now: float) -> Array:
        if self.references.revision != self._logged_revision:
            self._logged_revision = self.references.revision
            self.listener(("references", self.references.checkpoint()))
        return super().command(now)

    def parting_command(self, now: float) -> Array | None:
        return self._supervisor.safe_action(self._known_state(now + self.settings.delay))

    @property
    def health(self) -> Health:
        return super().health._replace(targets=tuple(self.references.present.tolist()))

    def figures(self) -> dict[str, object]:
        return {
            "goal_distance": f"{self._settling.distance:.4g}",
            "estimate": _listed(self._estimator.state) if not self.is_silent else "",
            "targets": _listed(self.references.present),
        }

    def _check_inputs(self, now: float, start: float) -> str:
        fault = self._fusion.fault(now, self.settings.odometry_timeout)
        if fault:
            self._settling.reset()
        return fault

    def _drive(self, start: float, state: Array) -> Command:
        references = self.references
        if references.is_moving and abs(start - references.aimed_for) > _JITTER * self._period:
            self._is_prepared = False
        verdict = self._solve(start, state)
        if isinstance(verdict, str):
            return self._without_plan(start, state, verdict, Mode.STOPPED)
        references.advance(start - self.settings.delay)
        self._settling.update(
            start, self._estimator.state, references.present, self.settings.goal_tolerance
        )
        is_there = self._settling.is_settled and not references.is_moving
        self.mode, self.reason = (Mode.REACHED, "at the goal") if is_there else (Mode.DRIVING, "")
        return verdict

    def _is_still_prepared(self) -> bool:
        return super()._is_still_prepared() and not self.references.is_changed

    def _prepare(self, start: float, state: Array, *, is_routine: bool) -> None:
        self.references.aim(start, start - self.settings.delay)
        self._optimiser.prepare(state, self._last_command, is_routine=is_routine)

    def _warm_up(self) -> None:
        state = self.system.problem.initial_state.copy()
        if (quaternion := self.system.quaternion) and not np.any(state[quaternion]):
            state[quaternion[-1]] = 1.0
        for now in (0.0, self._period):
            self.observe(Reading(now, state))
            self.command(now)
            self.prepare()


def _listed(numbers: Array) -> str:
    return " ".join(f"{number:.9g}" for number in numbers.tolist())
